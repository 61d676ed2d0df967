"""The points at which a limit theorem says nothing, and which are judged for gross errors only."""

import numpy as np

from smsim.analysis.measures.asymptotics import distance_to_end, expected_events, reference_se
from smsim.analysis.measures.dimensions import Layout
from smsim.arrays import Bools, Floats

NO_TRUTH = "no finite exact value"
ZERO_VARIANCE = "zero variance"
FEW_EVENTS = "too few events expected"
COARSE_TRUTH = "an exact value too coarse to judge by"

# Below this many events, even a miss is no evidence against an asymptotic claim.
FEWEST_EVENTS = 5.0
# The solver's variances are differences of sums, so a zero comes out as rounding of this size.
_VARIANCE_ROUNDING = 1e-13
# An error of the truth up to this share of the standard error moves no measure by much.
_FINE_TRUTH = 0.1


def _std_error(summary: Layout) -> Floats:
    return reference_se(*map(summary.fixed, ("analytic_se", "empirical_se", "model_se")))


def events_of(summary: Layout) -> Floats:
    """The number of events that each point rests on, as [estimator, size, point]."""
    return expected_events(summary, _std_error(summary))


def left_out_points(summary: Layout, events: float) -> dict[str, Bools]:
    """For each reason, the points left out for it, as [estimator, size, point].

    A simulated truth leaves no point out, since the checks allow for its error.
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
    coarse = summary.fixed("truth_error") > _FINE_TRUTH * np.fmax(_std_error(summary), spread)
    counted = events_of(summary)
    few = counted < events
    # A plateau alone does not leave a quantity without a point that can pass.
    none_left = (few | flat | ~np.isfinite(truth)).all(axis=-1, keepdims=True)
    far_from_ends = distance_to_end(summary) >= np.sqrt(events) * _std_error(summary)
    few &= ~(none_left & far_from_ends & (counted >= FEWEST_EVENTS))
    reasons = {
        NO_TRUTH: ~np.isfinite(truth),
        ZERO_VARIANCE: flat,
        FEW_EVENTS: few,
        COARSE_TRUTH: coarse & (summary.data.attrs.get("truth_method") != "monte-carlo"),
    }
    taken = np.zeros(summary.shape, dtype=bool)
    for points in reasons.values():
        points &= ~taken
        taken |= points
    return reasons


def judged_points(summary: Layout, events: float) -> Bools:
    """The points that are left out for no reason."""
    return ~np.any(list(left_out_points(summary, events).values()), axis=0)
