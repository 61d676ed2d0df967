"""The likelihood of a Markov process that is seen at visits, with its gradient and Hessian.

With A the generator, states i and j seen d apart contribute exp(d A)_ij, and an exactly timed entry
into k contributes sum_j exp(d A)_ij A_jk (Kalbfleisch and Lawless 1985, "The analysis of panel data
under a Markov assumption"). No exactly timed state was entered in between, so the exponential is
taken without the rates into such states. That changes nothing where they are absorbing.

The exponential comes from uniformisation: exp(d A) = sum_n Poisson(n; c d) R^n, with R = I + A / c
and c the highest rate of leaving a state. All its terms are positive, and unlike the eigenvectors
of A it holds where rates coincide. In discrete time R is the matrix of one step, and n = d.
"""

import math

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled
from smsim.estimators.likelihood.log_likelihood import Derivatives
from smsim.estimators.likelihood.parameter_space import ParameterSpace
from smsim.trajectories.sojourns import Sojourns

# The most powers of R, and the most numbers in all their derivatives (240 MB).
_MOST_POWERS, _MOST_CELLS = 50_000, 3e7


class PanelLikelihood:
    """The log-likelihood of `sightings`, in a space with a memoryless clock for each transition.

    Row k of `sightings` has a state (`source`), the gap to the next sighting (`duration`), and what
    that showed (`target`): with S states, the state j, S + j for an exactly timed entry into j, or
    2 S if only that no such entry came. R has one column for each of these outcomes. A clock's
    coordinate is -log A_ij, or in discrete time log(R_ii / R_ij).
    """

    def __init__(self, sightings: Sojourns, exact_states: Bools, space: ParameterSpace) -> None:
        self.sightings, self.space = sightings, space
        size = len(sightings.states)
        self._source, target = np.array(space.pairs).T
        self._still = np.hstack([np.eye(size), np.zeros((size, size)), np.ones((size, 1))])
        # The change of R with the chance of each transition.
        self._moves = np.zeros((len(target), *self._still.shape))
        each, exact = np.arange(len(target)), exact_states[target]
        self._moves[each, self._source, self._source] = -1
        self._moves[each, self._source, target + size * exact] = 1
        self._moves[each, self._source, -1] = -1.0 * exact
        self._same_source = self._source[:, None] == self._source

    def value(self, point: Floats) -> float:
        return self.derivatives(point)[0]

    @np.errstate(all="ignore")
    def derivatives(self, point: Floats) -> Derivatives:
        count, rows = len(self._source), self.sightings
        gradient, hessian = np.zeros(len(point)), np.zeros((len(point), len(point)))
        rates = np.exp(-point[count:])
        leaving = self._same_source @ rates
        clock = 0.0 if rows.discrete else float(leaving.max())
        chances = rates / (1 + leaving if rows.discrete else clock)
        longest = float(rows.duration.max())
        steps = longest + 1 if rows.discrete else _last_step(clock * longest, len(rows.states)) + 2
        if steps > min(_MOST_POWERS, _MOST_CELLS / self._moves.size):
            return -np.inf, gradient, hessian
        value, first, second = self._in_chances(chances, clock, int(steps))
        # The chain rule, from the chances to the coordinates.
        coupled = self._same_source * chances * rows.discrete
        jacobian = np.diag(chances) - chances[:, None] * coupled
        slopes = jacobian @ first
        cross = slopes[:, None] * coupled
        gradient[count:] = -slopes
        hessian[count:, count:] = jacobian @ second @ jacobian + np.diag(slopes) - cross - cross.T
        return value if np.isfinite(value + hessian.sum()) else -np.inf, gradient, hessian

    def _in_chances(self, chances: Floats, clock: float, steps: int) -> Derivatives:
        """The value and its derivatives in the entries R_ij, in which R is linear.

        M_(n+1) = M_n R gives the powers, and the product rule their derivatives D_n. With C_n the
        slope of the value in M_n, and B_n = C_n + B_(n+1) R', the second derivatives of the powers
        add up to T + T', where T_kl = sum_n <B_(n+1), D_nk dR/dl>. They need not be stored.
        """
        rows, moves, size = self.sightings, self._moves, len(self._still)
        one_step = np.maximum(self._still + np.tensordot(chances, moves, 1), 0)
        powers = np.zeros((steps, 1 + len(moves), *one_step.shape))
        powers[0, 0] = self._still
        for n in range(steps - 1):
            powers[n + 1] = powers[n, :, :, :size] @ one_step
            powers[n + 1, 1:] += powers[n, 0, :, :size] @ moves
        value, first, second, slopes = _sum_over_rows(
            np.ascontiguousarray(powers.transpose(2, 3, 0, 1)),
            rows.source, rows.target, rows.duration, rows.count, clock,
        )  # fmt: skip
        for n in range(steps - 2, 0, -1):
            slopes[n, :, :size] += slopes[n + 1] @ one_step.T
        paired = np.tensordot(powers[:-1, 1:, :, :size], slopes[1:], ([0, 2], [0, 1]))
        half = np.tensordot(paired, moves, ([1, 2], [1, 2]))
        return value, first, second + half + half.T


@compiled()
def _last_step(mean: float, n_states: int) -> float:
    """Where a Poisson tail is under 1e-15 of the terms that first reach any state."""
    return math.floor(mean + 8 * math.sqrt(mean)) + n_states + 15.0


@compiled(error_model="numpy")
def _sum_over_rows(
    powers: Floats, source: Ints, outcome: Ints, gap: Floats, count: Ints, clock: float
) -> tuple[float, Floats, Floats, Floats]:
    """The value, the gradient, minus the sum of the squared scores, and the slopes C_n.

    `powers[i, outcome, n]` has the entry of R^n and its derivatives. `clock` is 0 in discrete time.
    """
    size, outcomes, steps, width = powers.shape
    value, first, second = 0.0, np.zeros(width - 1), np.zeros((width - 1, width - 1))
    slopes, weight, sums = np.zeros((steps, size, outcomes)), np.empty(steps), np.empty(width)
    for row in range(len(source)):
        i, j = source[row], outcome[row]
        if clock:
            mean = clock * gap[row]
            # An exactly timed entry takes one more step, at the rate of the clock.
            start = int(size <= j < 2 * size)
            stop = start + int(_last_step(mean, size)) + 1
            # The Poisson weights go outwards from the mode, so that only their tails underflow.
            mode = int(mean)
            log_weight = mode * math.log(mean) - mean - math.lgamma(mode + 1) if mode else -mean
            weight[start + mode] = math.exp(log_weight) * (clock if start else 1.0)
            for n in range(mode + 1, stop - start):
                weight[start + n] = weight[start + n - 1] * (mean / n)
            for n in range(mode, 0, -1):
                weight[start + n - 1] = weight[start + n] * (n / mean)
        else:
            start, stop = int(gap[row]), int(gap[row]) + 1
            weight[start] = 1.0
        sums[:] = 0.0
        for n in range(start, stop):
            for k in range(width):
                sums[k] += weight[n] * powers[i, j, n, k]
        value += count[row] * np.log(sums[0])
        share = count[row] / sums[0]
        for n in range(start, stop):
            slopes[n, i, j] += share * weight[n]
        for k in range(1, width):
            first[k - 1] += share * sums[k]
            for m in range(1, width):
                second[k - 1, m - 1] -= share * sums[k] * (sums[m] / sums[0])
    return value, first, second, slopes
