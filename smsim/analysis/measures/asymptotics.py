"""Where the asymptotics have set in, and the rate of convergence fitted only there."""

from collections.abc import Mapping

import numpy as np

from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.measures.performance import Measures, pair, rate_weights
from smsim.arrays import Bools, Floats

# The RMSE of a ratio of counts differs from its limit by a share of about 1 / events.
RATE_EVENTS = 10.0
# With more undefined estimates, the RMSE is that of a selected part of the samples.
_MOST_UNDEFINED = 0.05
# Errors this far from their later shape are not yet in their limit law. The reciprocal of a count
# of 20 events is that far from it, and its RMSE is then 10% above the asymptotic one.
_SKEWNESS_CHANGE, _KURTOSIS_CHANGE = 0.75, 3.0
# A bias of this many standard deviations, if it later halves, adds 12% to the RMSE for a while.
_TRANSIENT_BIAS = 0.5
# Sizes closer than this factor give too noisy a slope.
_NARROWEST_SPAN = 2.0


def analytic_se(layout: Layout) -> Floats:
    """sqrt(asymptotic variance / exposure) as [estimator, size, point], or NaN."""
    if "exposure" in layout.data.variables:
        exposure = layout.fixed("exposure")
    else:
        exposure = layout.fixed("horizon") * layout.fixed("trajectories", 1.0)
    variance = layout.fixed("asymptotic_variance")
    return np.sqrt(np.where(np.isfinite(variance), np.maximum(variance, 0), np.nan) / exposure)


def reference_se(analytic: Floats, spread: Floats, model_se: Floats | float) -> Floats:
    """The standard error by which a point's events are counted.

    It is the analytic one where there is one, so that an estimator has no say in where it is
    judged. Otherwise it is the smaller of the real spread and the reported standard error, so that
    neither wild estimates nor wide errors hide a point.
    """
    return np.where(np.isfinite(analytic), analytic, np.fmin(spread, model_se))


def distance_to_end(layout: Layout) -> Floats:
    """How far the truth is from the nearest end of the quantity's range."""
    truth = layout.fixed("truth")
    low, high = layout.fixed("minimum", -np.inf), layout.fixed("maximum", np.inf)
    return np.maximum(np.minimum(truth - low, high - truth), 0)


def expected_events(layout: Layout, std_error: Floats) -> Floats:
    """(d / s)^2, with d the distance from the truth to the nearest end of its range or plateau.

    A Poisson count with mean n has d = n and s^2 = n, so this is its mean. It is infinite for a
    quantity without bounds.
    """
    distance = np.minimum(distance_to_end(layout), layout.fixed("plateau_distance", np.inf))
    return (np.maximum(distance, 0) / std_error) ** 2


def earlier_size(sizes: Floats, last: int) -> int:
    """The place of the size that size `last` is compared with: the first of its rate's fit."""
    return int(np.flatnonzero(rate_weights(sizes, last))[0])


def is_asymptotic(found: Mapping[str, Floats], events: Floats, total: int, last: int) -> Bools:
    """Whether the errors at each size behave as they do at size `last`, as [size, point].

    They do not with few events, with many undefined estimates, with another shape, or with a
    large bias that later fades. The size of the errors plays no part, since that is what the rate
    measures.
    """
    skewness, kurtosis = found["skewness"], found["excess_kurtosis"]
    bias = np.abs(found["standardised_bias"])
    early = (
        (events < RATE_EVENTS)
        | (found["undefined"] > _MOST_UNDEFINED * total)
        | (np.isnan(skewness) != np.isnan(skewness[last]))
        | (np.abs(skewness - skewness[last]) > _SKEWNESS_CHANGE)
        | (np.abs(kurtosis - kurtosis[last]) > _KURTOSIS_CHANGE)
        | ((bias > _TRANSIENT_BIAS) & (bias > 2 * bias[last]))
    )
    return ~early


def asymptotic_rate(
    sizes: Floats, found: Mapping[str, Floats], covariance: Floats, events: Floats, total: int
) -> Measures:
    """The least-squares slope of -log RMSE on log size, over the sizes that are asymptotic.

    It is `convergence_rate` with the early sizes left out at each point, and NaN where too few
    remain. `covariance` is that of log MSE, as [size, size, point].
    """
    rate, variance, first = np.full((3, *events.shape), np.nan)
    logs = np.log(sizes)[:, None]
    for last in range(1, len(sizes)):
        start = earlier_size(sizes, last)
        used = is_asymptotic(found, events, total, last)
        used[:start] = used[last + 1 :] = False
        # From the last early size on: an earlier one that looks settled does so by chance.
        used[last::-1] = np.logical_and.accumulate(used[last::-1])
        centred = np.where(used, logs - (logs * used).sum(axis=0) / used.sum(axis=0), 0.0)
        weights = -centred / (2 * (centred**2).sum(axis=0))
        smallest = sizes[used.argmax(axis=0)]
        wide = smallest <= max(sizes[start], sizes[last] / _NARROWEST_SPAN)
        first[last] = np.where(used[last] & wide, smallest, np.nan)
        rate[last] = np.where(used, weights * np.log(found["mse"]), 0.0).sum(axis=0)
        among_used = np.where(used[:, None] & used, covariance, 0.0)
        variance[last] = np.einsum("sp,tp,stp->p", weights, weights, among_used)
    rate[~np.isfinite(rate + first)] = np.nan
    fitted = pair("asymptotic_rate", rate, np.sqrt(np.maximum(variance, 0)))
    return fitted | {"rate_fitted_from": first}
