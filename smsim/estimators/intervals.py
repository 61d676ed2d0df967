"""Confidence intervals: their names, and those that an estimate and its error determine."""

from collections.abc import Callable, Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from smsim.arrays import Bools, Floats
from smsim.errors import InputError, unknown

Bounds = tuple[Floats, Floats]


def normal_quantile(level: float) -> float:
    """The z of a two-sided interval."""
    return NormalDist().inv_cdf((1 + level) / 2)


def transformed_bounds(estimate: Floats, half_width: Floats, low: Floats, high: Floats) -> Bounds:
    """Carry estimate +- half_width to the scale that makes (low, high) the whole line, and back.

    The scale is the logit between two finite ends, and the log beside one. An estimate on an end
    has no image there, and gets the plain interval cut to the range.
    """
    with np.errstate(all="ignore"):
        above, below = estimate - low, high - estimate
        # Written with the reciprocals, one formula serves finite and infinite ends alike.
        to_low, to_high = 1 / above, 1 / below
        slope = to_low + to_high
        growth = np.expm1(np.minimum(half_width * slope, 700.0))
        lower = estimate - 1 / (slope / growth + to_low)
        upper = estimate + 1 / (slope / growth + to_high)
        inside = _off_end(above, low, half_width) & _off_end(below, high, half_width) & (slope > 0)
        lower = np.where(inside, lower, estimate - half_width)
        upper = np.where(inside, upper, estimate + half_width)
    return np.clip(lower, low, high), np.clip(upper, low, high)


def _off_end(distance: Floats, end: Floats, half_width: Floats) -> Bools:
    """Whether an estimate is off an end of its range by more than the solver's rounding."""
    rounding = (distance < 1e-11 * np.maximum(1, np.abs(end))) & (distance < 1e-3 * half_width)
    return (distance > 1e-300) & ~rounding


def _wald(estimate: Floats, std_error: Floats, level: float, low: Floats, high: Floats) -> Bounds:
    half_width = normal_quantile(level) * std_error
    with np.errstate(invalid="ignore"):
        return estimate - half_width, estimate + half_width


def _transformed(
    estimate: Floats, std_error: Floats, level: float, low: Floats, high: Floats
) -> Bounds:
    return transformed_bounds(estimate, normal_quantile(level) * std_error, low, high)


_RULES: dict[str, Callable[[Floats, Floats, float, Floats, Floats], Bounds]] = {
    "wald": _wald,
    "transformed": _transformed,
}

DETERMINED = tuple(_RULES)
RESAMPLED = ("bootstrap", "studentized", "band")
OWN = "own"  # the bounds that a user's function returns
INTERVALS = (*DETERMINED, *RESAMPLED, OWN)


def interval_bounds(
    name: str,
    estimate: ArrayLike,
    std_error: ArrayLike,
    level: float,
    low: ArrayLike = -np.inf,
    high: ArrayLike = np.inf,
) -> Bounds:
    """The interval `name` of `DETERMINED`, for a quantity that lies in [low, high]."""
    estimate, std_error, low, high = (
        np.asarray(values, dtype=np.float64) for values in (estimate, std_error, low, high)
    )
    return _RULES[name](estimate, std_error, level, low, high)


def check_intervals(names: Sequence[str], level: float) -> None:
    """Refuse an unknown interval, or a level that is no probability."""
    for name in names:
        if name not in INTERVALS:
            raise InputError(unknown("interval", name, INTERVALS))
    if not isinstance(level, int | float | np.floating) or not 0 < level < 1:
        raise InputError(f"level: {level!r} is not between 0 and 1; write 0.95 for 95%")
