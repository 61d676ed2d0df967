"""The faults that are planted in the correct estimates of one curve."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from studies.checker.misprint import second_terms


@dataclass(frozen=True)
class Fault:
    """`plant(curve, model, rng)` gives the faulty curve. `measure` is the check made to find it."""

    words: str
    measure: str
    plant: Callable[..., xr.Dataset]


def _sd(curve):
    return np.sqrt(curve.asymptotic_variance.clip(0) / curve.horizon)


def _scaled_errors(factor):
    return lambda curve, model, rng: curve.assign(std_error=factor * curve.std_error)


def _biased(curve, model, rng):
    return curve.assign(estimate=curve.estimate + rng.choice([-0.5, 0.5]) * _sd(curve))


def _biased_once(curve, model, rng):
    varying = curve.t[curve.asymptotic_variance > 1e-9].values
    bias = rng.choice([-1, 1]) * _sd(curve) * (curve.t == rng.choice(varying))
    return curve.assign(estimate=curve.estimate + bias)


def _shifted(curve, model, rng):
    last = curve.sizes["t"] - 1
    places = np.clip(np.arange(last + 1) + rng.choice([-1, 1]), 0, last)
    return curve.assign({name: curve[name].variable.isel(t=places) for name in _SAMPLED})


def _slow(curve, model, rng):
    """The largest horizon is left as it is, so nothing but the rate shows the fault."""
    factor = (curve.horizon / curve.horizon.max()) ** (1 / 2 - 1 / 3)
    estimate = (curve.estimate - curve.truth) * factor + curve.truth
    return curve.assign(estimate=estimate, std_error=curve.std_error * factor)


def _skewed(curve, model, rng):
    """Replace the errors, rank for rank, by a sample of the gamma law of shape 4."""
    estimate = curve.estimate.transpose(..., "replication")
    sample = np.sort(rng.choice([-1, 1]) * (rng.gamma(4.0, size=estimate.shape[-1]) - 4) / 2)
    errors = np.empty(estimate.shape)
    np.put_along_axis(errors, estimate.values.argsort(axis=-1), sample, axis=-1)
    skewed = estimate.copy(data=errors) * _sd(curve) + curve.truth
    return curve.assign(estimate=skewed.transpose(*curve.estimate.dims))


def _unsquared(curve, model, rng):
    """The second term is that of the true kernel, which the estimated one tends to."""
    squared, unsquared = second_terms(model, int(curve.t.max()))[curve.attrs["quantity"]]
    change = xr.DataArray((squared - unsquared)[curve.t.values.astype(int)], dims="t")
    variance = curve.std_error**2 + change / curve.horizon
    return curve.assign(std_error=np.sqrt(variance.where(variance >= 0)))


_SAMPLED = ("estimate", "std_error")

FAULTS = {
    "small_errors": Fault("Standard errors 20% too small", "std_error", _scaled_errors(0.8)),
    "large_errors": Fault("Standard errors 30% too large", "std_error", _scaled_errors(1.3)),
    "bias": Fault("A bias of half a standard deviation", "bias", _biased),
    "off_by_one": Fault("A time index off by one", "bias", _shifted),
    "slow_rate": Fault("A rate of 1/3", "rate", _slow),
    "skewness": Fault("The right variance and a skewness of 1", "skewness", _skewed),
    "one_point": Fault("A bias of one standard deviation at one time", "bias", _biased_once),
    "unsquared": Fault("A variance with its second term unsquared", "std_error", _unsquared),
}
