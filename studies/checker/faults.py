"""The faults that are planted in the correct estimates of the reliability."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr

import smsim
from studies.checker.misprint import second_terms

_SAMPLED = ("estimate", "std_error")


class Source(NamedTuple):
    """What a fault may draw on: all of a run's datasets, its model, its tail time, a generator."""

    datasets: dict
    model: object
    tail: float | None
    rng: np.random.Generator


@dataclass(frozen=True)
class Fault:
    """`plant(curve, source)` gives the faulty curve, or None where the design has no room for it.

    A diagnosis is right if it names one of `causes`, and those in `also` are true as well. A
    `gross` fault is tried with "auto" too.
    """

    words: str
    causes: tuple[str, ...]
    plant: Callable[..., xr.Dataset | None]
    gross: bool = False
    also: tuple[str, ...] = ()


def _sd(curve):
    """The analytic standard deviation, or the measured one of an estimator that has another."""
    if "claims_variance" in curve.coords and not curve.claims_variance.all():
        largest = curve.isel(horizon=-1)
        variance = (largest.estimate.var("replication") * largest.horizon).reset_coords(drop=True)
        return np.sqrt(variance / curve.horizon)
    return np.sqrt(curve.asymptotic_variance.clip(0) / curve.horizon)


def _scaled_errors(factor):
    return lambda curve, source: curve.assign(std_error=factor * curve.std_error)


def _biased(size):
    def plant(curve, source):
        return curve.assign(estimate=curve.estimate + source.rng.choice([-size, size]) * _sd(curve))

    return plant


def _biased_once(curve, source):
    varying = curve.t[(curve.asymptotic_variance > 1e-9) & (curve.t != source.tail)].values
    bias = source.rng.choice([-1, 1]) * _sd(curve) * (curve.t == source.rng.choice(varying))
    return curve.assign(estimate=curve.estimate + bias)


def _constant_bias(curve, source):
    bias = source.rng.choice([-0.2, 0.2]) * _sd(curve).isel(horizon=-1, drop=True)
    return curve.assign(estimate=curve.estimate + bias)


def _replaced(curve, other):
    return curve.assign({name: other[name].variable for name in _SAMPLED})


def _shifted(curve, source):
    """By one step in discrete time, and by one entry of the times in continuous time."""
    if source.model.discrete:
        return _replaced(curve, source.datasets["reliability"].sel(t=curve.t + 1))
    last = curve.sizes["t"] - 1
    places = np.clip(np.arange(last + 1) + source.rng.choice([-1, 1]), 0, last)
    return _replaced(curve, curve.isel(t=places))


def _availability(curve, source):
    """Its estimates where the run has them, and else the reliability's errors around it."""
    if "availability" in source.datasets:
        return _replaced(curve, source.datasets["availability"].sel(t=curve.t))
    other = _solved(source.model, "availability", tuple(curve.t.values))["value"]
    return curve.assign(estimate=curve.estimate - curve.truth + other)


def _with_rate(rate):
    """The largest horizon is left as it is, so nothing but the rate shows the change."""

    def plant(curve, source):
        if curve.horizon[-2] < curve.horizon[-1] / 20:  # No rate can be told from three failures.
            return None
        factor = (curve.horizon / curve.horizon.max()) ** (1 / 2 - rate)
        estimate = (curve.estimate - curve.truth) * factor + curve.truth
        curve = curve.assign(estimate=estimate, std_error=curve.std_error * factor)
        return curve.assign_coords(claims_variance=0)

    return plant


def _skewed(curve, source):
    """Replace the errors, rank for rank, by a sample of the gamma law of shape 4."""
    estimate, rng = curve.estimate.transpose(..., "replication"), source.rng
    sample = np.sort(rng.choice([-1, 1]) * (rng.gamma(4.0, size=estimate.shape[-1]) - 4) / 2)
    errors = np.empty(estimate.shape)
    np.put_along_axis(errors, estimate.values.argsort(axis=-1), sample, axis=-1)
    skewed = estimate.copy(data=errors) * _sd(curve) + curve.truth
    return curve.assign(estimate=skewed.transpose(*curve.estimate.dims))


_second_terms, _solved = cache(second_terms), cache(smsim.solve)


def _unsquared(curve, source):
    """The second term is that of the true kernel, which the estimated one tends to."""
    if not source.model.discrete:
        return None
    with np.errstate(all="ignore"):
        squared, unsquared = _second_terms(source.model, int(curve.t.max()))["reliability"]
    change = xr.DataArray((squared - unsquared)[curve.t.values.astype(int)], dims="t")
    variance = curve.std_error**2 + change / curve.horizon
    return curve.assign(std_error=np.sqrt(variance.where(variance >= 0)))


def _in_the_tail(factor):
    def plant(curve, source):
        if source.tail is None:
            return None
        scale = xr.where(curve.t == source.tail, factor, 1.0)
        return curve.assign({name: curve[name] * scale for name in _SAMPLED})

    return plant


def _lost(curve, source):
    kept = xr.DataArray(source.rng.random(curve.sizes["replication"]) > 0.1, dims="replication")
    return curve.assign({name: curve[name].where(kept) for name in _SAMPLED})


def _variance(curve, source):
    return curve.assign(std_error=curve.std_error**2)


def _never_made(curve, source):
    return curve.assign_attrs(intervals="wald,bootstrap")


SMALL, LARGE, BIAS = ("std_error_too_small",), ("std_error_too_large",), ("bias_persists",)
FAULTS = {
    "small_errors": Fault("Standard errors 20% too small", SMALL, _scaled_errors(0.8)),
    "large_errors": Fault("Standard errors 30% too large", LARGE, _scaled_errors(1.3)),
    "bias": Fault("A bias of half a standard deviation", BIAS, _biased(0.5)),
    "off_by_one": Fault("A time index off by one", ("time_shift",), _shifted),
    "slow_rate": Fault("A rate of 1/3", ("slow_rate",), _with_rate(1 / 3)),
    "skewness": Fault("The right variance and a skewness of 1", ("one_sided_misses",), _skewed),
    "one_point": Fault("A bias of one standard deviation at one time", BIAS, _biased_once, True),
    "unsquared": Fault(
        "A variance with its second term unsquared", SMALL + LARGE, _unsquared, True
    ),
    "zero_in_tail": Fault("0 at a time with few events", BIAS, _in_the_tail(0.0), True),
    "triple_in_tail": Fault("Three times the estimate there", BIAS, _in_the_tail(3.0), True),
    "constant_bias": Fault(
        "A constant bias, 0.2 standard deviations at the largest horizon", BIAS, _constant_bias
    ),
    "variance": Fault(
        "The variance given as the standard error", ("variance_as_std_error",), _variance, True
    ),
    "half_errors": Fault("Standard errors of half the size", SMALL, _scaled_errors(0.5), True),
    "availability": Fault(
        "The availability in place of the reliability", ("other_quantity",), _availability, True
    ),
    "undefined": Fault("One estimate in ten undefined", ("undefined",), _lost, True),
    "never_made": Fault(
        "An interval that was asked for and never made", ("undefined",), _never_made
    ),
    "conservative": Fault(
        "An interval that covers 0.9865", ("conservative",), _scaled_errors(1.26), also=LARGE
    ),
    "fast_rate": Fault("No fault: a rate of 1", ("faster_than_claimed",), _with_rate(1.0)),
}
