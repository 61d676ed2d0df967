"""An observation scheme: the table `[observation]`, checked against the model."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from smsim.arrays import Floats
from smsim.errors import InputError, unknown
from smsim.io.text import located, shown
from smsim.models import Law, Model
from smsim.models.laws.base import POSITIVE, Range
from smsim.models.laws.catalogue import LAWS, make_law
from smsim.models.state_tables import check_subset

# A visit that misses the horizon by less than this share of `every` is the visit at the horizon,
# so that six visits up to 1 can be written as `every = 0.1667`.
_AT_THE_HORIZON = 2e-3
MOST_VISITS = 1e8  # in one sample; they take 800 MB

_FROM_ZERO = Range(0, closed=(True, False))
_WHOLE = Range(1, closed=(True, False), whole=True)
_WHOLE_FROM_ZERO = Range(0, closed=(True, False), whole=True)


@dataclass(frozen=True)
class Visits:
    """When the state is seen: at listed `times`, `every` so often, or after random `gaps`."""

    times: tuple[float, ...] = ()
    every: float = 0.0
    jitter: float = 0.0
    gaps: Law | None = None

    def planned(self, horizon: float, discrete: bool) -> Floats:
        """The times up to the horizon, before any jitter."""
        if not self.every:
            return np.array([time for time in self.times if time <= horizon], dtype=float)
        slack = 0 if discrete else _AT_THE_HORIZON
        times: Floats = self.every * np.arange(1.0, math.floor(horizon / self.every + slack) + 1)
        if len(times) and horizon - times[-1] <= slack * self.every:
            times[-1] = horizon
        return times

    def about(self, horizon: float) -> float:
        """About the number of visits of one trajectory."""
        if self.gaps is not None:
            return 1 + horizon / min(self.gaps.mean, horizon or 1)
        return horizon / self.every if self.every else len(self.times)

    def to_table(self) -> Any:
        if self.gaps is not None:
            return {"gaps": self.gaps.to_dict()}
        return {"every": self.every, "jitter": self.jitter} if self.every else list(self.times)


@dataclass(frozen=True)
class Scheme:
    """What is seen of each trajectory. The fields are the keys of `[observation]`."""

    censoring: Law | None = None
    entry: Law | None = None
    start: str | None = None
    rounding: float | None = None
    visits: Visits | None = None
    exact_states: tuple[str, ...] = ()
    function: Callable[..., Any] | str | None = None

    @property
    def hides_something(self) -> bool:
        """Whether one of the built-in keys hides a part of each path."""
        return any(
            key is not None for key in (self.censoring, self.entry, self.rounding, self.visits)
        )

    def to_dict(self) -> dict[str, Any]:
        """The keys that are set, as JSON can hold them, with a function by its name."""
        table = {
            "censoring": self.censoring and self.censoring.to_dict(),
            "entry": self.entry and self.entry.to_dict(),
            "start": self.start,
            "rounding": self.rounding,
            "visits": self.visits and self.visits.to_table(),
            "exact_states": list(self.exact_states),
            "function": self.function and function_name(self.function),
        }
        return {key: value for key, value in table.items() if value}

    def check_size(self, horizon: float, trajectories: int) -> None:
        """Refuse a sample in which nobody could be seen, or whose visits would fill the memory."""
        if self.entry is not None and not self.entry.cdf(horizon) > 0:
            raise InputError(
                f"observation: entry: nobody enters by the horizon {horizon:g}; "
                "take a law of earlier times, or a longer horizon"
            )
        if self.visits and (count := trajectories * self.visits.about(horizon)) > MOST_VISITS:
            raise InputError(
                f"observation: visits: a sample would have about {count:.2g} of them, and the "
                f"limit is {MOST_VISITS:.0e}; check their unit of time"
            )


def function_name(function: Any) -> str:
    """`module:name`, as it was given or as the function knows itself.

    A name with "<" in it, as a lambda's has, cannot be imported.
    """
    if isinstance(function, str):
        return function
    if isinstance(function, partial):
        return f"<{function_name(function.func)} with arguments>"
    name = getattr(function, "__qualname__", f"<{type(function).__qualname__} object>")
    return f"{function.__module__}:{name}"


def check_function(given: Any) -> Any:
    """A callable or a `module:name`, which is not imported here."""
    if not (callable(given) or (isinstance(given, str) and ":" in given)):
        raise InputError(f'give a function, or name one as in "module:name", not {shown(given)}')
    return given


def make_scheme(table: Any, model: Model) -> Scheme:
    """Check the table `[observation]`. None stands for full observation."""
    if table is None:
        return Scheme()
    with located("observation"):
        if not isinstance(table, Mapping):
            raise InputError(f"write a table, such as {{ rounding = 1 }}, not {shown(table)}")
        step = _WHOLE if model.discrete else POSITIVE
        readers: dict[str, Callable[[Any], Any]] = {
            "censoring": lambda given: _law(given, model.discrete),
            "entry": lambda given: _law(given, model.discrete),
            "start": _start,
            "rounding": lambda given: float(step.check("the step", given)),
            "visits": lambda given: _visits(given, model.discrete),
            "exact_states": lambda given: (
                check_subset(given, model.states) if np.size(given) else ()
            ),
            "function": check_function,
        }
        keys = {}
        for key, given in table.items():
            if key not in readers:
                raise InputError(unknown("key", key, [field.name for field in fields(Scheme)]))
            if given is not None:
                with located(key):
                    keys[key] = readers[key](given)
        scheme = Scheme(**keys)
        _check_together(scheme, model)
    return scheme


def _check_together(scheme: Scheme, model: Model) -> None:
    if scheme.exact_states and scheme.visits is None:
        raise InputError("exact_states: without visits every jump is timed exactly; add visits")
    if scheme.start and scheme.entry is not None:
        raise InputError(
            "entry means that the age of the first sojourn is known, and start = 'stationary' "
            "that it is not; keep one of them"
        )
    for key in ("entry", "rounding", "visits") if model.emissions is not None else ():
        if getattr(scheme, key) is not None:
            raise InputError(
                f"{key}: a hidden model emits at every step from 0, and its states are never "
                "seen; it takes only censoring, start and function"
            )


def _start(given: Any) -> str:
    if not isinstance(given, str) or given != "stationary":
        raise InputError(f'write "stationary" or leave the key out, not {shown(given)}')
    return given


def _law(given: Any, discrete: bool) -> Law:
    """A law of either kind of time; the model's kind, where a name serves both."""
    if isinstance(given, int | float | str | list):
        raise InputError(
            f'write a law, such as {{ law = "exponential", rate = 0.1 }}, not {shown(given)}'
        )
    name = given.get("law") if isinstance(given, Mapping) else None
    if isinstance(name, str) and name not in LAWS["discrete" if discrete else "continuous"]:
        return make_law(given, discrete != any(name in laws for laws in LAWS.values()))
    try:
        return make_law(given, discrete)
    except InputError as error:
        try:
            return make_law(given, not discrete)
        except InputError:
            raise error from None


def _visits(given: Any, discrete: bool) -> Visits:
    from_zero = _WHOLE_FROM_ZERO if discrete else _FROM_ZERO
    if not isinstance(given, Mapping):
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(
                "write a list of times, { every = 0.25, jitter = 0.04 } or { gaps = LAW }, "
                f"not {shown(given)}"
            )
        times = sorted({float(from_zero.check("each time", time)) for time in given} - {0})
        if not times:
            raise InputError("list at least one time after 0")
        return Visits(times=tuple(times))
    for key in given.keys() - {"every", "jitter", "gaps"}:
        raise InputError(unknown("key", key, ["every", "jitter", "gaps"]))
    if set(given) == {"gaps"}:
        with located("gaps"):
            return Visits(gaps=_law(given["gaps"], discrete))
    if "gaps" in given or "every" not in given:
        raise InputError("give either every, with or without jitter, or gaps")
    every = float((_WHOLE if discrete else POSITIVE).check("every", given["every"]))
    jitter = float(from_zero.check("jitter", given.get("jitter", 0)))
    if jitter >= every:
        raise InputError(f"jitter must be less than every, which is {every:g}, not {jitter:g}")
    return Visits(every=every, jitter=jitter)
