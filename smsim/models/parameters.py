"""A model's `[parameters]`, and the places in its tables where arithmetic may stand."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from smsim.io.text import located, shown
from smsim.models.arithmetic import Parameters

LAW_WORDS = ("law", "scipy")  # the keys of a law's table whose values are names


def worked_out(keys: Mapping[str, Any], parameters: Parameters) -> dict[str, Any]:
    """The keys of a model with numbers for its arithmetic. What is malformed is left as it is."""

    def law(spec: Any) -> Any:
        return parameters.substitute(spec, LAW_WORDS) if isinstance(spec, Mapping) else spec

    found = dict(keys)
    for key, value in keys.items():
        if key == "transitions" and isinstance(value, list | tuple):
            found[key] = [_transition(n, entry, parameters) for n, entry in enumerate(value, 1)]
        elif isinstance(value, Mapping):
            with located(key):
                if key in ("initial", "reward"):
                    found[key] = parameters.substitute(value)
                elif key == "sojourn":
                    found[key] = law(value)
                elif key in ("sojourn_from", "sojourn_to", "emissions"):
                    found[key] = {state: law(spec) for state, spec in value.items()}
    return found


def _transition(number: int, entry: Any, parameters: Parameters) -> Any:
    if not isinstance(entry, Mapping):
        return entry
    written = {
        key: value
        for key, value in entry.items()
        if key in ("probability", "reward")
        or (key in ("sojourn", "clock") and isinstance(value, Mapping))
    }
    place = f"transition {number} (from {shown(entry.get('from'))} to {shown(entry.get('to'))})"
    with located(place):
        return {**entry, **parameters.substitute(written, LAW_WORDS)}
