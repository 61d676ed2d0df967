"""The central limit theorem of the reward, and of the time that it takes to pass a level.

With nu the stationary law of the embedded chain p, and m the mean sojourns,

    r = nu . (L m) / (nu . m)        (I - p) w = (L - r) m
    v = sum_i nu_i E_i[((L(i) - r) X + w_J - w_i)^2] / (nu . m).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.kernels.embedded_chain import closed_classes, cycle_visits
from smsim.analytic.kernels.from_laws import ModelKernel
from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.io.text import FilePath, shown
from smsim.models import Model, as_model

if TYPE_CHECKING:
    from smsim.analytic.quantity import Question


class Normal(NamedTuple):
    """Normal laws, one for each time or level. An `sd` of 0 is a point mass."""

    mean: Any
    sd: Any

    def cdf(self, x: ArrayLike) -> Floats:
        return special.ndtr(self._standard(x))

    def sf(self, x: ArrayLike) -> Floats:
        return special.ndtr(-self._standard(x))

    def _standard(self, x: ArrayLike) -> Floats:
        gap = np.subtract(x, self.mean)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((gap == 0) & (self.sd == 0), np.inf, gap / self.sd)


@dataclass(frozen=True)
class RewardLimit:
    """In the long run the reward up to t is normal, with mean `rate` t, variance `variance` t."""

    rate: float
    variance: float

    @classmethod
    def from_model(cls, model: Model | FilePath) -> RewardLimit:
        """The limit of an ergodic model whose sojourns have finite variances."""
        model = as_model(model)
        if model.reward is None:
            raise InputError("the model earns nothing; give it `reward` or `up`")
        initial, rates = (np.array([*table.values()]) for table in (model.initial, model.reward))
        return _limit(ModelKernel(model), model.states, initial, rates)

    @classmethod
    def from_moments(
        cls, matrix: ArrayLike, *, means: ArrayLike, variances: ArrayLike, reward: ArrayLike
    ) -> RewardLimit:
        """The limit for the embedded chain `matrix` and a `reward` rate for each state.

        The sojourns' `means` and `variances` are each a list by state or a matrix by transition.
        """
        # The model only checks the chain; the moments then replace those of its laws.
        any_law = {"law": "deterministic", "value": 1}
        keys: dict[str, Any] = {"time": "continuous", "initial": "uniform"}
        chain = Model.from_embedded_chain(matrix, sojourn=any_law, **keys)
        mean, variance = _by_edge(means, "means", chain), _by_edge(variances, "variances", chain)
        if not (mean > 0).all():
            raise InputError("means: a sojourn's mean is above 0")
        rates = _numbers(reward)
        if rates.shape != (len(chain.states),) or not np.isfinite(rates).all():
            raise InputError(f"reward: give a rate for each state, not {shown(reward)}")
        kernel = ModelKernel(chain)
        kernel.moments = mean, variance
        return _limit(kernel, chain.states, np.ones(len(rates)), rates)

    def reward(self, times: ArrayLike) -> Normal:
        """The approximate law of the reward up to each time."""
        times = _at_least_zero(times, "times")
        return Normal(_plain(self.rate * times), _plain(np.sqrt(self.variance * times)))

    def crossing_time(self, levels: ArrayLike) -> Normal:
        """The approximate law of the time to pass each level x: mean x / r, variance v x / r^3."""
        if not self.rate > 0:
            raise InputError(
                f"in the long run the reward grows at the rate {self.rate:.4g}, so the time to a "
                'level has no normal limit; use the method "monte-carlo"'
            )
        mean = _at_least_zero(levels, "levels") / self.rate
        return Normal(_plain(mean), _plain(np.sqrt(self.variance * mean) / self.rate))


def normal_approximation(
    kernel: Kernel, question: Question, *, crossing: bool = False
) -> tuple[Floats, Normal]:
    """`reward_cdf` by t and x with the law of the reward at each t, or with `crossing`,
    `level_crossing` with the law of the time to each x.
    """
    times, levels, rates = question.times, question.levels, question.reward
    assert times is not None and levels is not None and rates is not None
    limit = _limit(kernel, question.states, question.initial, rates)
    if crossing:
        law = limit.crossing_time(np.maximum(levels, 0))
        return law.sf(times[:, None]), law
    law = limit.reward(times)
    return law.cdf(levels[:, None]).T, law


def _limit(kernel: Kernel, names: tuple[str, ...], initial: Floats, rates: Floats) -> RewardLimit:
    members, *others = closed_classes(kernel, initial > 0)
    inside = members[kernel.source]
    source, target = kernel.source[inside], kernel.target[inside]
    mean, variance = (moment[inside] for moment in kernel.moments)
    reason = ""
    if others:
        reason = f"a trajectory ends in one of {len(others) + 1} closed sets of states"
    elif not inside.any():
        reason = f"a trajectory ends in the absorbing state {names[members.argmax()]!r}"
    elif np.isinf(variance).any():
        reason = f"the sojourn in {names[source[variance.argmax()]]!r} has an infinite variance"
    if reason:
        raise InputError(
            f'the reward has no normal limit, since {reason}; use the method "exact" or '
            '"monte-carlo"'
        )
    home, visits = cycle_visits(kernel, members)
    chance = kernel.probability[inside]
    flow = visits[home, source] * chance
    flow /= flow @ mean
    rate = rates[home] + flow @ ((rates[source] - rates[home]) * mean)
    excess = rates[source] - rate
    ahead = visits @ np.bincount(source, chance * excess * mean, kernel.n_states)
    surprise = excess * mean + ahead[target] - ahead[source]
    return RewardLimit(float(rate), float(flow @ (excess**2 * variance + surprise**2)))


def _by_edge(given: ArrayLike, place: str, chain: Model) -> Floats:
    values, size = _numbers(given), len(chain.states)
    if values.shape not in ((size,), (size, size)):
        raise InputError(
            f"{place}: give {size} numbers, one a state, or a {size} by {size} matrix, "
            f"not {shown(given)}"
        )
    edges = values[chain.source] if values.ndim == 1 else values[chain.source, chain.target]
    return _at_least_zero(edges, place)


def _numbers(given: Any) -> Floats:
    try:
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        return np.array(np.nan)


def _at_least_zero(given: Any, place: str) -> Floats:
    values = _numbers(given)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{place}: give finite numbers of at least 0, not {shown(given)}")
    return values


def _plain(values: Floats) -> Any:
    return values if values.ndim else float(values)
