"""The numbers that a user's estimator returns, checked and put in the form of an `Estimate`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.estimators.intervals import OWN
from smsim.estimators.protocol import Estimate

PARTS = ("estimate", "std_error", "lower", "upper")


def read_estimate(returned: Any, coords: Mapping[str, Any], place: str) -> Estimate:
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
            "or (estimate, std_error, lower, upper), or a smsim.Model"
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
