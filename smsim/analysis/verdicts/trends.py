"""Whether a measure's distance from its target fades with the horizon, or is there to stay."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from smsim.analysis.measures.asymptotics import earlier_size
from smsim.analysis.verdicts.checks import Findings
from smsim.analysis.verdicts.decision import Decision
from smsim.analysis.verdicts.gross_errors import SMALL_SAMPLE_BIAS
from smsim.arrays import Bools

# A change is taken as real beyond this many Monte Carlo standard errors.
SURE = 3.0
# With n events a correct estimator's measure may lie c / n^p off its target. The (c, p) are about
# one and a half times those of the reciprocal of a Poisson count, an awkward but common case.
_SMALL_SAMPLE = {
    "bias": (SMALL_SAMPLE_BIAS, 0.5),
    "skewness": (7.0, 0.5),
    "normal_distance": (0.6, 0.5),
    "kurtosis": (80.0, 1.0),
    "std_error": (5.0, 1.0),
    "spread": (6.0, 1.0),
    "coverage": (2.0, 1.0),
    "undefined": (0.0, 1.0),
}
# A distance fades if it falls at least like size^-this. A kernel smoother's bias falls like
# size^(-1/6) beside its spread.
_SLOWEST_DECAY = 0.125
# A measure is surely within its tolerance, with the usual replications, at this share of it.
_COMFORTABLE = 0.7


@dataclass(frozen=True)
class Trend:
    """A measure's distance from its target at the largest size and at an earlier one.

    Each is the median over the points that are off target, with the sign that makes `now`
    positive. `before` is NaN if there is no earlier size. `worst` is the largest ratio of a
    point's distance to its tolerance.
    """

    measure: str
    now: float
    now_mcse: float
    before: float
    before_mcse: float
    size_ratio: float
    earlier_is_asymptotic: bool
    tolerance: float
    events: float
    worst: float

    @property
    def decay(self) -> float:
        """The p of distance = c size^-p. It is 0 for a distance that grew or changed its sign."""
        if not self.before > self.now:
            return 0.0
        return math.log(self.before / self.now) / math.log(self.size_ratio)

    @property
    def limit(self) -> tuple[float, float]:
        """The a of distance = a + b / sqrt(size), by Richardson extrapolation, and its error."""
        weight = self.size_ratio**-0.5
        mcse = math.hypot(self.now_mcse, weight * self.before_mcse)
        return (self.now - weight * self.before) / (1 - weight), mcse / (1 - weight)

    @property
    def small_sample(self) -> float:
        """The distance that the number of events explains."""
        factor, power = _SMALL_SAMPLE.get(self.measure, (0.0, 1.0))
        return factor / max(self.events, 1e-6) ** power

    @property
    def persists(self) -> bool:
        """Whether the data show a distance that no horizon will remove."""
        if math.isinf(self.now):
            return True
        limit, mcse = self.limit
        if not limit > SURE * mcse:
            return False
        if self.earlier_is_asymptotic and self.decay < _SLOWEST_DECAY:
            return True
        # A bias may fade slowly. The other measures of a correct estimator never do.
        trusts_decay = self.earlier_is_asymptotic and self.measure == "bias"
        return not trusts_decay and limit > self.tolerance and self.now > self.small_sample

    @property
    def fades(self) -> bool:
        """Whether the distance surely shrinks, and fast enough to vanish."""
        shrinks = self.before - self.now > SURE * math.hypot(self.now_mcse, self.before_mcse)
        return shrinks and self.decay >= _SLOWEST_DECAY and not self.persists

    @property
    def growth_needed(self) -> float:
        """By what factor the size must grow to bring every point well within its tolerance."""
        usual = _SMALL_SAMPLE.get(self.measure, (0.0, 0.5))[1]
        decay = min(self.decay, usual) if self.fades and self.earlier_is_asymptotic else usual
        return max((self.worst / _COMFORTABLE) ** (1 / decay), 2.0)


def off_target(decision: Decision, share: float = 1.0) -> Bools:
    """The points that fail. Without any, those that are open, surely off target, and were measured
    beyond this `share` of the tolerance."""
    if decision.outside[-1].any():
        return np.asarray(decision.outside[-1])
    if not decision.open[-1].any():
        return np.asarray(decision.open[-1])
    criterion = decision.criterion
    lower, upper = (end[-1] - criterion.target for end in criterion.limits(decision.risk))
    distance = criterion.value[-1] - criterion.target
    allowance = np.broadcast_to(criterion.truth_allowance, criterion.value.shape)[-1]
    above = (lower > allowance) & (distance > share * (criterion.high - criterion.target))
    below = (upper < -allowance) & (distance < share * (criterion.low - criterion.target))
    return np.asarray(decision.open[-1] & (above | below))


def trend_of(findings: Findings, decision: Decision, points: Bools) -> Trend:
    """The trend of a criterion at some points, of which there must be at least one."""
    criterion, case = decision.criterion, findings.case
    sizes = case.summary.sizes
    first = earlier_size(sizes, len(sizes) - 1) if len(sizes) > 1 else 0
    distance, mcse = criterion.value[:, points] - criterion.target, criterion.mcse[:, points]
    sign = np.sign(distance[-1])
    tolerance = np.abs(np.where(sign > 0, criterion.high, criterion.low) - criterion.target)
    known = np.isfinite(distance[first] + mcse[first]) & (len(sizes) > 1)
    return Trend(
        measure=criterion.measure,
        now=median(sign * distance[-1]),
        now_mcse=median(np.nan_to_num(mcse[-1])),
        before=median((sign * distance[first])[known]),
        before_mcse=median(mcse[first, known]),
        size_ratio=float(sizes[-1] / sizes[first]) if len(sizes) > 1 else math.nan,
        earlier_is_asymptotic=bool(
            (case["rate_fitted_from"][-1, points] <= sizes[first]).mean() > 0.5
        ),
        tolerance=median(tolerance),
        events=median(np.nan_to_num(findings.subject.events[points], nan=np.inf, posinf=np.inf)),
        worst=float(np.max(sign * distance[-1] / np.maximum(tolerance, 1e-4))),
    )


def median(values: np.ndarray) -> float:
    """The lower median, so that infinite values need no arithmetic; NaN if there are none."""
    return float(np.sort(values)[(len(values) - 1) // 2]) if len(values) else math.nan
