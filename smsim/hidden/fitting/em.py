"""EM and stochastic EM from one start.

EM maximises Q(theta), the mean of the complete data's log-likelihood given the observations, which
never lowers the likelihood (Dempster, Laird and Rubin, "Maximum likelihood from incomplete data via
the EM algorithm"). Stochastic EM takes one drawn path in place of that mean (Celeux and Diebolt,
"The SEM algorithm").
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smsim.errors import InputError
from smsim.hidden.fitting.e_step import Iterate, Statistics, expectation_step, extrapolate
from smsim.hidden.fitting.m_step import Constraints, maximisation_step
from smsim.hidden.observations import Signal
from smsim.hidden.parameters import Parameters
from smsim.models.emissions import Normal

# The first bound on the step length of an extrapolation. It doubles whenever a step reaches it.
_FIRST_STEP_LENGTH = 4.0
# In stochastic EM the start weighs one sojourn an edge, but never more than a tenth of the data.
_LEAST_SOJOURNS_PER_EDGE = 10
# Two halves of a chain with fewer draws than this cannot show a trend; one is a rise of so many sd.
_LEAST_DRAWS, _TREND_SDS = 8, 2


@dataclass(frozen=True, eq=False)
class EMResult:
    """Where a start led, and the log-likelihood at the start and after each iteration."""

    end: Iterate
    history: list[float]
    converged: bool


@dataclass(frozen=True, eq=False)
class EMAlgorithm:
    """One set of observations, and the settings for maximising their likelihood."""

    signal: Signal
    constraints: Constraints
    iterations: int
    tolerance: float = 0.0
    accelerate: bool = True
    advance: Callable[[], None] = lambda: None

    def step(
        self,
        point: Iterate,
        statistics: Statistics | None = None,
        rng: np.random.Generator | None = None,
    ) -> Iterate:
        """An M step, by default on the statistics of `point`, and the E or S step after it."""
        parameters = maximisation_step(
            point.parameters, statistics or point.statistics, self.constraints
        )
        self.advance()
        return expectation_step(parameters, self.signal, rng, after=point)

    def em(self, start: Parameters) -> EMResult:
        """Iterate until three iterations together gain less than the tolerance.

        To accelerate, every third iteration extrapolates, and is kept only if that is a gain.
        """
        points = [expectation_step(start, self.signal)]
        history, longest = [points[0].log_likelihood], _FIRST_STEP_LENGTH
        for _ in range(self.iterations):
            if len(points) < 3 or not self.accelerate:
                points = [*points[-2:], self.step(points[-1])]
            else:
                point, longest = self._squarem_step(points, longest)
                points = [point]
            history.append(points[-1].log_likelihood)
            if len(history) > 3 and history[-1] - history[-4] < self.tolerance:
                return EMResult(points[-1], history, True)
        return EMResult(points[-1], history, False)

    def _squarem_step(self, points: list[Iterate], longest: float) -> tuple[Iterate, float]:
        """The next iterate, and the bound on the next step length."""
        first, second, last = (point.statistics for point in points)
        extrapolated, step_length = extrapolate((first, second, last), longest)
        try:
            point = self.step(points[-1], extrapolated)
        except InputError:  # the extrapolation made the observations impossible
            point = points[-1]
        if point.log_likelihood > points[-1].log_likelihood:
            return point, 2 * longest if step_length == longest else longest
        return points[-1], max(step_length / 2, 1.0)

    def stochastic_em(self, start: Parameters, rng: np.random.Generator) -> EMResult:
        """Draw a path and maximise, again and again; then maximise the mean of the later half.

        A length or a symbol that one path lacks could never be drawn again. So the statistics of
        each draw are mixed with those of the start, with the weight of one sojourn an edge.
        """
        point = expectation_step(start, self.signal)
        prior, history = point.statistics, [point.log_likelihood]
        edges = max(len(start.source), 1)
        share = edges / (prior.sojourns.sum() + _LEAST_SOJOURNS_PER_EDGE * edges)
        point, burn_in = expectation_step(start, self.signal, rng, point), self.iterations // 2
        mean = point.statistics
        for iteration in range(self.iterations - 1):
            mixed = point.statistics.blend(prior, share)
            if isinstance(start.emissions, Normal):  # which rules nothing out
                mixed = replace(mixed, emitted=point.statistics.emitted)
            point = self.step(point, mixed, rng)
            history.append(point.log_likelihood)
            mean = mean.blend(point.statistics, 1 / max(iteration + 2 - burn_in, 1))
        end = self.step(point, mean)
        return EMResult(end, [*history, end.log_likelihood], _has_no_trend(history[burn_in:]))


def _has_no_trend(history: list[float]) -> bool:
    """Whether the later half lies no higher than the earlier, beside the noise of the draws."""
    if len(history) < _LEAST_DRAWS:
        return False
    earlier, later = np.array_split(history, 2)
    return bool(later.mean() - earlier.mean() <= _TREND_SDS * later.std() + 1e-9)
