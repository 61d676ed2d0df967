"""A user's function `(trajectories, target)` as an estimator."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from smsim.arrays import Floats
from smsim.errors import InputError, unknown
from smsim.estimators.intervals import OWN
from smsim.estimators.protocol import Data, Estimate, Estimator, MakeGenerator, Prepared, Task

PARTS = ("estimate", "std_error", "lower", "upper")


@dataclass(frozen=True, eq=False)
class Target:
    """What a user's estimator is asked for, in the forms that `smsim.estimate` takes.

    `times` and `levels` are None for a quantity that has none. `rng` is the estimator's own
    generator for this replication.
    """

    quantity: str
    times: Floats | None
    levels: Floats | None
    level: float
    states: tuple[str, ...]
    up: tuple[str, ...] | None
    absorbing: tuple[str, ...]
    initial: dict[str, float] | None
    reward: dict[str, float] | None
    rng: np.random.Generator


class UserEstimator(Estimator):
    """`function` is called once for each quantity, with `options` as keyword arguments."""

    name = "function"
    uses_begun_before = True
    function: Callable[..., Any]
    options: dict[str, Any] = {}
    analytic_variance: bool = False

    @property
    def claims_variance(self) -> bool:
        return self.analytic_variance

    @property
    def needs_paths(self) -> bool:
        return True

    def describe(self) -> dict[str, Any]:
        return {
            "name": function_name(self.function),
            "label": self.label,
            "rate": self.rate,
            "claims_variance": self.analytic_variance,
            **{key: _describe_option(value) for key, value in self.options.items()},
        }

    def prepare(self, task: Task) -> Prepared:
        _check_signature(self.function, self.options)
        return partial(self._run, task)

    def _run(self, task: Task, data: Data, rng: MakeGenerator) -> dict[str, Estimate]:
        question, estimates = task.question, {}
        for quantity in question.quantities:
            target = _target(task, quantity.name, rng())
            returned = self.function(data.trajectories, target, **self.options)
            coords = question.coords(quantity.name)
            estimates[quantity.name] = _read(returned, coords, f"{self.label}, {quantity.name}")
        return estimates


def function_name(function: Callable[..., Any]) -> str:
    """`module:name`, the same from one run to the next."""
    if isinstance(function, partial):
        return function_name(function.func)
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def _describe_option(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_describe_option(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _describe_option(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    if callable(value):
        return function_name(value)
    return type(value).__qualname__ if " at 0x" in repr(value) else repr(value)


def _check_signature(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may have none
        return
    place, parameters = f"estimator {function_name(function)!r}", signature.parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        known = ["label", "rate", "claims_variance", *list(parameters)[2:]]
        for key in options.keys() - parameters.keys():
            raise InputError(f"{place}: {unknown('option', key, known)}")
    try:
        signature.bind(None, None, **options)
    except TypeError as error:
        raise InputError(f"{place}: it must take (trajectories, target); {error}") from None


def _target(task: Task, name: str, rng: np.random.Generator) -> Target:
    """A target of fresh objects, so that a function that changes them harms no later call."""
    question = task.question
    states, coords = question.states, question.coords(name)

    def by_state(values: Floats | None) -> dict[str, float] | None:
        return None if values is None else dict(zip(states, values.tolist(), strict=True))

    up = None if question.up is None else tuple(states[i] for i in np.flatnonzero(question.up))
    return Target(
        quantity=name,
        times=np.array(coords["t"]) if "t" in coords else None,
        levels=np.array(coords["x"]) if "x" in coords else None,
        level=task.level,
        states=tuple(states),
        up=up,
        absorbing=task.absorbing,
        initial=by_state(question.initial),
        reward=by_state(question.reward),
        rng=rng,
    )


def _read(returned: Any, coords: Mapping[str, Any], place: str) -> Estimate:
    """Check what a function returned, and give it the form of every other estimate."""
    if hasattr(returned, "data_vars") and "estimate" in returned:  # as from smsim.estimate
        returned = tuple(returned.get(part) for part in PARTS)
    parts = returned if isinstance(returned, tuple) else (returned,)
    table = isinstance(returned, Mapping) or (hasattr(returned, "columns") and len(coords) != 2)
    if len(parts) not in (1, 2, 4) or parts[0] is None or table:
        got = "None" if returned is None else f"a tuple of {len(parts)}"
        got = f"a {type(returned).__name__}" if table else got
        raise InputError(
            f"{place}: the function returned {got}; return estimate, (estimate, std_error) "
            "or (estimate, std_error, lower, upper)"
        )
    given = dict(zip(PARTS, parts, strict=False))
    estimate, std_error, lower, upper = (
        _array(given.get(part), coords, f"{place}: {part}") for part in PARTS
    )
    if (std_error < 0).any():
        raise InputError(f"{place}: std_error is {np.nanmin(std_error):g}, which is below 0")
    if given.get("std_error") is not None and np.isnan([std_error, lower]).all():
        # NaN throughout is how results say "none given", which no check would hold against it.
        std_error = np.where(np.isfinite(estimate), np.inf, np.nan)
    if given.get("lower") is None and given.get("upper") is None:
        return Estimate(estimate, std_error)
    if ((lower > upper) & ~np.isclose(lower, upper, rtol=1e-12, atol=1e-12)).any():
        raise InputError(
            f"{place}: lower is above upper; return (estimate, std_error, lower, upper)"
        )
    return Estimate(estimate, std_error, {OWN: (lower, upper)})


def _array(values: Any, coords: Mapping[str, Any], place: str) -> Floats:
    shape = tuple(len(labels) for labels in coords.values())
    if values is None:
        return np.full(shape, np.nan)
    if set(getattr(values, "dims", ())) == set(coords) and len(coords) > 1:
        values = values.transpose(*coords)
    try:
        if np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"{place} is a {type(values).__name__}, not an array of real numbers"
        ) from None
    if array.shape == shape or array.size == np.prod(shape) == 1:
        return array.reshape(shape)
    wanted = f"the shape {shape}, for ({', '.join(coords)})" if shape else "a single number"
    hint = "; return several parts as a tuple" if array.shape[1:] == shape else ""
    raise InputError(f"{place} has the shape {array.shape}, but needs {wanted}{hint}")
