"""The files and the command that repeat a run, from what its results record."""

from collections.abc import Mapping
from typing import Any

from smsim.errors import InputError
from smsim.io.ranges import inclusive_range
from smsim.models.writing import model_text, toml_lines


def files_to_repeat(study: Mapping[str, Any], model: Mapping[str, Any]) -> dict[str, Any]:
    """The texts of model.toml and study.toml, and what else a second run needs."""
    needs = [
        f"The estimator {table['label']} is the function {table['name']}, which is not stored here."
        for table in study["estimators"]
        if ":" in table["name"]
    ]
    generator = study.get("generator")
    others = [
        *(test["name"] for test in study.get("tests", ())),
        generator["name"] if isinstance(generator, Mapping) else generator,
        study.get("observation", {}).get("function"),
    ]
    needs += [f"The function {name} is not stored here." for name in others if name and ":" in name]
    try:
        files = {"model.toml": model_text(dict(model))}
    except InputError:
        files = {}
        needs.append("The model has a law that was made in Python, so no file can hold it.")
    keys: dict[str, Any] = {"model": "model.toml"}
    keys |= {key: value for key, value in study.items() if value}
    keys["seed"] = study["seed"]
    # With the number of replications that "auto" came to, a fixed run gives the same numbers.
    for key in ("auto", "max_replications"):
        keys.pop(key, None)
    for key in ("times", "levels"):
        if key in keys:
            keys[key] = _as_range(keys[key])
    return {"files": files | {"study.toml": toml_lines(keys)}, "needs": needs}


def _as_range(values: list[float]) -> list[float] | dict[str, float]:
    """Start, stop and step, if they give back exactly these values."""
    if len(values) > 5 and values[1] > values[0]:
        step = float(f"{values[1] - values[0]:.12g}")
        if abs((values[-1] - values[0]) / step + 1 - len(values)) < 0.5:
            again = inclusive_range(values[0], values[-1], step, place="times")
            if list(again) == values:
                return {"start": values[0], "stop": values[-1], "step": step}
    return values
