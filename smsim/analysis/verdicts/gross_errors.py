"""Rules that can only fail: gross errors at the points left out, and a bias that does not shrink.

None of them can make a verdict inconclusive, so none takes a pass away for lack of replications.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from smsim.analysis.measures import confidence_limits
from smsim.analysis.measures.asymptotics import distance_to_end, earlier_size
from smsim.analysis.measures.intervals import BAND, rounding_of
from smsim.analysis.verdicts.criteria import Case
from smsim.analysis.verdicts.judged_points import FEWEST_EVENTS
from smsim.analysis.verdicts.tolerances import band
from smsim.analysis.wording import number, size_text
from smsim.arrays import Bools, Floats

# A gross bias exceeds the tolerance by this many standard errors: one in all, by default.
_GROSS_BIAS = 0.75
# A gross spread is this many times what the tolerance and the lack of events explain.
_GROSS_SPREAD = 2.5
# A gross coverage lies this far under the tolerance. Wald's interval covers 0.87 with five events.
_GROSS_COVERAGE = 0.4
# With a larger kurtosis a few replications make up the spread, and its standard error is no guide.
_WILD_KURTOSIS = 10.0
# The lattice of a continuous-time estimate may leave a bias of this many standard deviations.
_NUMERICAL_BIAS = 0.02
# The bias must grow by this many Monte Carlo standard errors. The risk of a false fail is held by
# the test against 0 and by the fact that a correct estimator's bias shrinks, so it is not divided.
_SURE_GROWTH = 2.6
# A smooth function of n events has a bias of about 1 / sqrt(n) standard deviations at most.
SMALL_SAMPLE_BIAS = 2.0


class SureFault(NamedTuple):
    """The `points` at which a rule fails, with its measure there and the end of its message."""

    check: str
    measure: str
    words: str
    value: Floats
    mcse: Floats
    points: Bools
    reason: str
    interval: str | None = None

    @property
    def worst(self) -> int:
        distance = -self.value if self.check == "coverage" else np.abs(self.value)
        return int(np.where(self.points, distance, -np.inf).argmax())


def gross_errors(
    case: Case, judged: Bools, sparse: Bools, events: Floats, risk: float
) -> Iterator[SureFault]:
    """The rules for the points that are not `judged`. The `sparse` ones have a spread to go by."""
    plain = _plain_error(case, ~judged)
    if sparse.any():
        bias = _gross_bias(case, judged, sparse, events, risk)
        yield bias
        plain = plain._replace(points=plain.points & ~bias.points)
        some_events = sparse & ~bias.points & (events >= FEWEST_EVENTS)
        yield _gross_spread(case, some_events, events, risk)
        for name in case.intervals:
            if name != BAND:
                yield _gross_coverage(case, name, some_events, risk)
    yield plain


def _gross_bias(case: Case, judged: Bools, sparse: Bools, events: Floats, risk: float) -> SureFault:
    """A bias of over one analytic standard error, beyond what a lack of events explains.

    With n events, let v = 1 / sqrt(n). A correct estimate can be biased away from the end of its
    range: by (exp(v^2 / 2) - 1) / v standard errors if it is lognormal, as a tail probability is,
    and by v for each pseudo-count. A bias of the first kind comes with a spread at least as large.
    Twice the one or the other is allowed on top.
    """
    spread, analytic, truth = case["empirical_se"][-1], case["analytic_se"][-1], case["truth"][-1]
    scale = np.where(np.isfinite(analytic), analytic, spread)
    ratio = spread / scale
    if not case.claim("claims_variance", 1):
        # A less efficient estimator is held to the spread that it shows at the other points.
        scale = scale * np.fmax(np.fmax.reduce(ratio[judged]) if judged.any() else ratio, 1)
    bias, mcse = case["bias"][-1] / scale, case["bias_mcse"][-1] / scale
    v = np.nan_to_num(events, nan=np.inf) ** -0.5
    small_sample = 2 * np.fmin(np.expm1(v**2 / 2) / v, np.fmax(2 * v, ratio))
    near_top = case["maximum"][-1] - truth < np.nan_to_num(truth - case["minimum"][-1], nan=np.inf)
    low, high = band(0, case.tolerances.bias)
    tolerance = np.where(bias > 0, high, -low)
    # A plateau may lie on either side of the truth.
    plateau = case["plateau_distance"][-1] < distance_to_end(case.summary)[case.estimator, -1]
    bound = _GROSS_BIAS + tolerance + np.where(plateau | ((bias > 0) != near_top), small_sample, 0)
    bound += np.nan_to_num(case["truth_error"][-1]) / scale
    lower, _ = confidence_limits.symmetric(np.abs(bias), mcse, case.count[-1])(risk)
    words = "the bias in " + "analytic " * bool(np.isfinite(analytic).any()) + "standard errors"
    reason = "a gross error, even for a point that is not judged in full"
    wrong = sparse & (lower > bound)
    return SureFault("consistency", "gross_error", words, bias, mcse, wrong, reason)


def _gross_spread(case: Case, points: Bools, events: Floats, risk: float) -> SureFault:
    """Several times the analytic spread. That of a lognormal estimate is under exp(1 / n) of it."""
    ratio, mcse = case["spread_ratio"][-1], case["spread_ratio_mcse"][-1]
    lower, _ = confidence_limits.logarithmic(ratio, mcse, case.count[-1])(risk)
    bound = _GROSS_SPREAD * band(1, case.tolerances.spread)[1] * np.exp(1 / events)
    wrong = points & (lower > bound) & (case["excess_kurtosis"][-1] < _WILD_KURTOSIS)
    wrong &= bool(case.claim("claims_variance", 1))
    words = "the ratio of the real spread to the analytic one"
    reason = "more than a lack of events can explain"
    return SureFault("variance", "gross_error", words, ratio, mcse, wrong, reason)


def _gross_coverage(case: Case, name: str, points: Bools, risk: float) -> SureFault:
    """An interval that misses about as often as it covers.

    A correct one can do so where the variance comes from an event that most samples lack. The
    estimates then have a skewness over 1, and the standard errors are right in mean square.
    """
    share, mcse = (case.of_interval(measure, name)[-1] for measure in ("coverage", "coverage_mcse"))
    count = case.summary.replications - case.of_interval("undefined_interval", name)[-1]
    _, upper = confidence_limits.binomial(share, count)(risk)
    unexplained = (np.abs(case["skewness"][-1]) < 1) | (case["se_ratio"][-1] < 0.5)
    bound = case.tolerances.coverage_band(case.level)[0] - _GROSS_COVERAGE
    wrong = points & unexplained & (upper < bound) & (case.truth_shift[-1] < 0.5)
    words, reason = f"the coverage of the {name} interval", "less than few events explain"
    return SureFault("coverage", "gross_error", words, share, mcse, wrong, reason, name)


def _plain_error(case: Case, points: Bools) -> SureFault:
    """A bias beyond the widest spread of the whole quantity, which needs no scale of its own."""
    widest = np.fmax.reduce(np.fmax(case["empirical_se"][-1], case["analytic_se"][-1]))
    bias, mcse = case["bias"][-1], case["bias_mcse"][-1]
    rounding = rounding_of(case.summary)[case.estimator, -1]
    ends = np.array([case["minimum"][-1], case["maximum"][-1]])
    # With no event in any replication, every estimate lies on an end and none has a spread.
    eventless = (np.abs(case["mean"][-1] - ends) <= rounding).any(axis=0) & ~(widest > rounding)
    numerical = np.maximum(1e6 * rounding, np.nan_to_num(case["truth_error"][-1]))
    wrong = points & ~eventless & (np.abs(bias) > widest + numerical + 10 * mcse)
    wrong &= case.summary.replications >= confidence_limits.FEWEST_REPLICATIONS
    reason = "more than the widest spread at any point, where the theory expects almost no error"
    return SureFault("consistency", "plain_error", "the bias", bias, mcse, wrong, reason)


def growing_bias(case: Case, judged: Bools, events: Floats, risk: float) -> SureFault:
    """A standardised bias d that is surely not 0, and surely larger than at an earlier size.

    That takes |d| - d_0 > 0 and |d| + d_0 > 0, with standard errors that allow for the sizes'
    sharing their trajectories. Before the asymptotics set in, d_0 can pass through 0, so d must
    then exceed the bias that its number of events explains.
    """
    sizes = case.summary.sizes
    first = earlier_size(sizes, len(sizes) - 1)
    bias, before = case["standardised_bias"][[-1, first]]
    mcse, before_mcse = case["standardised_bias_mcse"][[-1, first]]
    shift, before_shift = case.truth_shift[[-1, first]]
    quantile = confidence_limits.quantile(risk, np.minimum(case.count[-1], case.count[first]))
    covariance = np.nan_to_num(case["size_correlation"][-1]) * mcse * before_mcse
    asymptotic = case["rate_fitted_from"][-1] <= sizes[first]
    explained = np.where(asymptotic | np.isinf(events), 0, SMALL_SAMPLE_BIAS / np.sqrt(events))
    wrong = judged & (asymptotic | np.isfinite(events))
    wrong &= np.abs(bias) - quantile * mcse > shift + np.maximum(explained, _NUMERICAL_BIAS)
    for sign in (np.sign(bias), -np.sign(bias)):
        variance = mcse**2 + before_mcse**2 - 2 * sign * np.sign(bias) * covariance
        growth = np.abs(bias) - sign * before - shift - before_shift
        wrong &= growth > _SURE_GROWTH * np.sqrt(np.maximum(variance, 0))
    low, high = band(0, case.tolerances.bias)
    tolerance = np.where(bias > 0, high, -low)
    wrong &= np.isfinite(tolerance)
    words = "the bias in standard deviations"
    fault = SureFault("consistency", "bias", words, bias, mcse, wrong, "")
    if not wrong.any():
        return fault
    worst = fault.worst
    growth = (tolerance[worst] / abs(bias[worst])) ** (1 / case.claim("rate", 0.5))
    reason = (
        f"it was {before[worst]:z.2f} standard deviations at {case.summary.size} = "
        f"{number(sizes[first])}, so it does not shrink relative to the spread. If it persists, "
        "it breaks the tolerance from "
        f"{size_text(case.summary.size, sizes[-1] * growth)}"
    )
    return fault._replace(reason=reason)
