"""The points at which a limit theorem says nothing, and which the checks therefore leave out."""

import numpy as np

from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.measures.intervals import rounding_of
from smsim.arrays import Bools, Floats

NO_TRUTH = "no finite exact value"
ZERO_VARIANCE = "zero variance"
FEW_EVENTS = "too few events expected"
COARSE_TRUTH = "an exact value too coarse to judge by"

# Below this many events, even a miss is no evidence against an asymptotic claim.
FEWEST_EVENTS = 5.0
# The solver's variances are differences of sums, so a zero comes out as rounding of this size.
_VARIANCE_ROUNDING = 1e-13


def empty_points(summary: Layout, events: float) -> dict[str, Bools]:
    """For each reason, the points left out for it, as [estimator, size, point].

    A count with mean n has variance n. So a quantity that lies d from the nearest end of its range,
    with standard error s, rests on about (d / s)^2 events. The analytic s is taken where there is
    one, so that an estimator has no say in where it is judged.
    """
    truth, analytic = summary.fixed("truth"), summary.fixed("analytic_se")
    variance, spread = summary.fixed("asymptotic_variance"), summary.fixed("empirical_se")
    scale = np.maximum(summary.over_curves(truth**2), summary.over_curves(variance))
    mostly_defined = 2 * summary.fixed("undefined") < summary.replications
    flat = np.where(
        np.isfinite(analytic),
        variance <= _VARIANCE_ROUNDING * scale,
        np.isfinite(spread) & np.isnan(summary.fixed("skewness")) & mostly_defined,
    )
    # The smaller of the two, so that neither wild estimates nor wide errors hide a point.
    observed = np.fmin(spread, summary.fixed("model_se"))
    std_error = np.where(np.isfinite(analytic), analytic, observed)
    low, high = summary.fixed("minimum", -np.inf), summary.fixed("maximum", np.inf)
    distance = np.maximum(np.minimum(truth - low, high - truth), 0)
    reasons = {
        NO_TRUTH: ~np.isfinite(truth),
        ZERO_VARIANCE: flat,
        FEW_EVENTS: distance**2 < events * std_error**2,
        COARSE_TRUTH: summary.fixed("truth_error") > 0.1 * np.fmax(std_error, spread),
    }
    taken = np.zeros(summary.shape, dtype=bool)
    for points in reasons.values():
        points &= ~taken
        taken |= points
    return reasons


def judged_points(summary: Layout, events: float) -> Bools:
    """The points that are left out for no reason."""
    return ~np.any(list(empty_points(summary, events).values()), axis=0)


def plain_errors(summary: Layout, judged: Bools) -> Floats:
    """The bias at the points left out, in units of what rare events could explain.

    The theory is empty there, but an estimate that is off by more than the widest spread of the
    whole quantity is wrong all the same. NaN where nothing gives a scale.
    """
    spreads = np.fmax(summary.fixed("empirical_se"), summary.fixed("analytic_se"))
    widest = np.fmax.reduce(spreads, axis=-1, keepdims=True)
    mean, rounding = summary.fixed("mean"), rounding_of(summary)
    ends = np.array([summary.fixed("minimum"), summary.fixed("maximum")])
    # With no event in any replication, every estimate lies on an end and none has a spread.
    eventless = (np.abs(mean - ends) <= rounding).any(axis=0) & ~(widest > rounding)
    numerical = np.maximum(1e6 * rounding, np.nan_to_num(summary.fixed("truth_error")))
    unit = widest + numerical + 10 * summary.fixed("bias_mcse")
    return np.where(judged | eventless, np.nan, np.abs(summary.fixed("bias")) / unit)
