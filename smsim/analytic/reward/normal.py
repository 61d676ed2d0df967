"""The central limit theorem of the reward, and of the time that it takes to pass a level.

With nu the stationary law of the embedded chain p, m the mean sojourns, c_ij the reward of a jump
and C_i = sum_j p_ij c_ij,

    r = nu . (L m + C) / (nu . m)        (I - p) w = (L - r) m + C
    v = sum_i nu_i E_i[((L(i) - r) X + c_iJ + w_J - w_i)^2] / (nu . m).

This is Leboukh's theorem 2.2.3 for the additive functional f(i, j, x) = L(i) x + c_ij, with its
variance written through the solution w of Poisson's equation.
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
from smsim.models.rewards import reward_arrays

if TYPE_CHECKING:
    from smsim.analytic.quantity import Question


class Normal(NamedTuple):
    """Normal laws, one for each time or level. An `sd` of 0 is a point mass.

    Attributes
    ----------
    mean, sd : float or numpy.ndarray

    Examples
    --------
    >>> import smsim
    >>> law = smsim.RewardLimit(rate=2, variance=1).reward(100)
    >>> law.mean, law.sd, round(float(law.sf(220)), 4)
    (200.0, 10.0, 0.0228)
    """

    mean: Any
    sd: Any

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability of at most `x`."""
        return special.ndtr(self._standard(x))

    def sf(self, x: ArrayLike) -> Floats:
        """The probability of more than `x`."""
        return special.ndtr(-self._standard(x))

    def _standard(self, x: ArrayLike) -> Floats:
        gap = np.subtract(x, self.mean)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((gap == 0) & (self.sd == 0), np.inf, gap / self.sd)


@dataclass(frozen=True)
class RewardLimit:
    """The normal limit of the cumulative reward Y(t), and of the time that it takes to a level.

    Parameters
    ----------
    rate : float
        r, the long-run reward in a unit of time. Y(t) has about the mean r t.
    variance : float
        v, the long-run variance in a unit of time. Y(t) has about the variance v t.

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [3, -3]], up=["1"], initial="1")
    >>> limit = smsim.RewardLimit.from_model(model)
    >>> round(limit.rate, 6), round(limit.variance, 6)
    (0.75, 0.09375)
    """

    rate: float
    variance: float

    @classmethod
    def from_model(cls, model: Model | FilePath) -> RewardLimit:
        """The limit of an ergodic model whose sojourns have finite variances.

        Parameters
        ----------
        model : Model or path
            The model, or its file. The rewards of its states and of its jumps both count.

        Returns
        -------
        RewardLimit

        Examples
        --------
        A machine earns 1 while it is up, and each failure costs 0.2:

        >>> import smsim
        >>> reward = {"1": 1, "1->2": -0.2}
        >>> model = smsim.Model.from_generator([[-1, 1], [3, -3]], initial="1", reward=reward)
        >>> round(smsim.RewardLimit.from_model(model).rate, 6)
        0.6
        """
        model = as_model(model)
        if model.reward is None:
            raise InputError("the model earns nothing; give it `reward` or `up`")
        initial, rewards = (
            np.array([*model.initial.values()]),
            reward_arrays(model.reward, model.states),
        )
        return _limit(ModelKernel(model), model.states, initial, *rewards)

    @classmethod
    def from_moments(
        cls,
        matrix: ArrayLike,
        *,
        means: ArrayLike,
        variances: ArrayLike,
        reward: ArrayLike,
        jump_reward: ArrayLike | None = None,
    ) -> RewardLimit:
        """The limit for sojourns of which only the means and the variances are known.

        Parameters
        ----------
        matrix : array_like
            The transition probabilities of the embedded chain.
        means, variances : array_like
            Those of the sojourns, each as a list by state or as a matrix by transition.
        reward : array_like
            The reward rate of each state.
        jump_reward : array_like, optional
            The matrix of the rewards of the jumps.

        Returns
        -------
        RewardLimit

        Examples
        --------
        >>> import smsim
        >>> smsim.RewardLimit.from_moments(
        ...     [[0, 1], [1, 0]], means=[3, 1], variances=[4, 0], reward=[1, 0]
        ... )
        RewardLimit(rate=0.75, variance=0.0625)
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
        jumps = None if jump_reward is None else _numbers(jump_reward)
        if jumps is not None and (jumps.shape != rates.shape * 2 or not np.isfinite(jumps).all()):
            raise InputError(
                f"jump_reward: give a {len(rates)} by {len(rates)} matrix, not {shown(jump_reward)}"
            )
        kernel = ModelKernel(chain)
        kernel.moments = mean, variance
        return _limit(kernel, chain.states, np.ones(len(rates)), rates, jumps)

    def reward(self, times: ArrayLike) -> Normal:
        """The approximate law of the reward up to each time t: mean r t, variance v t.

        Parameters
        ----------
        times : float or array_like

        Returns
        -------
        Normal
            It has `mean`, `sd`, `cdf(x)` and `sf(x)`.

        Examples
        --------
        >>> import smsim
        >>> smsim.RewardLimit(rate=2, variance=1).reward(100)
        Normal(mean=200.0, sd=10.0)
        """
        times = _at_least_zero(times, "times")
        return Normal(_plain(self.rate * times), _plain(np.sqrt(self.variance * times)))

    def crossing_time(self, levels: ArrayLike) -> Normal:
        """The approximate law of the time to pass each level x: mean x / r, variance v x / r^3.

        Parameters
        ----------
        levels : float or array_like

        Returns
        -------
        Normal
            It has `mean`, `sd`, `cdf(t)` and `sf(t)`.

        Examples
        --------
        >>> import smsim
        >>> smsim.RewardLimit(rate=2, variance=1).crossing_time(200)
        Normal(mean=100.0, sd=5.0)
        """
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
    limit = _limit(kernel, question.states, question.initial, rates, question.jump_reward)
    if crossing:
        law = limit.crossing_time(np.maximum(levels, 0))
        return law.sf(times[:, None]), law
    law = limit.reward(times)
    return law.cdf(levels[:, None]).T, law


def _limit(
    kernel: Kernel, names: tuple[str, ...], initial: Floats, rates: Floats, jumps: Floats | None
) -> RewardLimit:
    """r and v by the formulas above. w is the mean centred reward until a return to `home`."""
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
    lump = 0.0 if jumps is None else jumps[source, target]
    rate = rates[home] + flow @ ((rates[source] - rates[home]) * mean + lump)
    excess = rates[source] - rate
    w = visits @ np.bincount(source, chance * excess * mean + chance * lump, kernel.n_states)
    increment = excess * mean + lump + w[target] - w[source]
    return RewardLimit(float(rate), float(flow @ (excess**2 * variance + increment**2)))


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
