"""EM and stochastic EM from one start."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smsim.errors import InputError
from smsim.hidden.fitting.e_step import Point, Statistics, expect, extrapolate
from smsim.hidden.fitting.m_step import Freedom, maximise
from smsim.hidden.observations import Signal
from smsim.hidden.parameters import Parameters
from smsim.models.emissions import Normal


@dataclass(frozen=True, eq=False)
class Climb:
    """Where a start led, and the log-likelihood at the start and after each iteration."""

    end: Point
    history: list[float]
    converged: bool


@dataclass(frozen=True, eq=False)
class Climber:
    """One set of observations, and how to climb their likelihood."""

    signal: Signal
    freedom: Freedom
    iterations: int
    tolerance: float = 0.0
    accelerate: bool = True
    advance: Callable[[], None] = lambda: None

    def step(
        self,
        point: Point,
        statistics: Statistics | None = None,
        rng: np.random.Generator | None = None,
    ) -> Point:
        """An M step, by default on the statistics of `point`, and the E or S step after it."""
        parameters = maximise(point.parameters, statistics or point.statistics, self.freedom)
        self.advance()
        return expect(parameters, self.signal, rng, after=point)

    def em(self, start: Parameters) -> Climb:
        """Climb until three iterations together gain less than the tolerance.

        To accelerate, every third iteration leaps ahead, and stays put unless that is a gain.
        """
        points = [expect(start, self.signal)]
        history, longest = [points[0].log_likelihood], 4.0
        for _ in range(self.iterations):
            if len(points) < 3 or not self.accelerate:
                points = [*points[-2:], self.step(points[-1])]
            else:
                point, longest = self._leap(points, longest)
                points = [point]
            history.append(points[-1].log_likelihood)
            if len(history) > 3 and history[-1] - history[-4] < self.tolerance:
                return Climb(points[-1], history, True)
        return Climb(points[-1], history, False)

    def _leap(self, points: list[Point], longest: float) -> tuple[Point, float]:
        """The next point, and the longest stride to try next."""
        first, second, last = (point.statistics for point in points)
        ahead, stride = extrapolate((first, second, last), longest)
        try:
            point = self.step(points[-1], ahead)
        except InputError:  # the leap made the observations impossible
            point = points[-1]
        if point.log_likelihood > points[-1].log_likelihood:
            return point, 2 * longest if stride == longest else longest
        return points[-1], max(stride / 2, 1.0)

    def stochastic_em(self, start: Parameters, rng: np.random.Generator) -> Climb:
        """Draw a path and maximise, again and again; then maximise the mean of the later half.

        A length or a symbol that one path lacks could never be drawn again. So the statistics of
        each draw are mixed with those of the start, with the weight of one sojourn an edge.
        """
        point = expect(start, self.signal)
        anchor, history = point.statistics, [point.log_likelihood]
        edges = max(len(start.source), 1)
        share = edges / (anchor.sojourns.sum() + 10 * edges)
        point, burn_in = expect(start, self.signal, rng, point), self.iterations // 2
        mean = point.statistics
        for iteration in range(self.iterations - 1):
            mixed = point.statistics.blend(anchor, share)
            if isinstance(start.emissions, Normal):  # which rules nothing out
                mixed = replace(mixed, emitted=point.statistics.emitted)
            point = self.step(point, mixed, rng)
            history.append(point.log_likelihood)
            mean = mean.blend(point.statistics, 1 / max(iteration + 2 - burn_in, 1))
        end = self.step(point, mean)
        return Climb(end, [*history, end.log_likelihood], _is_level(history[burn_in:]))


def _is_level(history: list[float]) -> bool:
    """Whether the later half lies no higher than the earlier, beside the noise of the draws."""
    if len(history) < 8:
        return False
    earlier, later = np.array_split(history, 2)
    return bool(later.mean() - earlier.mean() <= 2 * later.std() + 1e-9)
