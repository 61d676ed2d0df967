"""The law of the reward Y(t), the integral of L(Z) over [0, t], and of the time to a level."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME, Kernel
from smsim.analytic.kernels.embedded_chain import reached
from smsim.analytic.reward.discrete import discrete_distribution
from smsim.analytic.reward.refinement import continuous_distribution
from smsim.analytic.reward.transform import RewardProcess
from smsim.arrays import Floats
from smsim.errors import InputError, option
from smsim.models.rewards import describe_jump

if TYPE_CHECKING:
    from smsim.analytic.quantity import Question

# The error of a model's law. The work grows fast as it shrinks, since the law has kinks.
TOLERANCE = 1e-3
# An estimate's tolerance is this factor of the root of 1 / N, which is 0.3 of the largest standard
# error. Below the least it would be slow, and above the most it would show in a plot.
_ESTIMATE_FACTOR, _LEAST_TOLERANCE, _MOST_TOLERANCE = 0.15, 2e-4, 0.02


def refuse_losses(question: Question) -> None:
    """Where the reward can fall, its law at t does not tell whether it has passed a level."""
    assert question.reward is not None
    if (rate := question.reward.min()) < 0:
        raise InputError(
            f"level_crossing needs reward rates of at least 0, and that of "
            f"{question.states[question.reward.argmin()]!r} is {rate:g}; simulate it with "
            f"{option(method='monte-carlo')}, or ask for reward_cdf"
        )


def refuse_jump_rewards(question: Question, name: str) -> None:
    """The transform that is inverted here is that of the integral of the rates alone."""
    if question.jump_reward is not None:
        source, target = (question.states[i] for i in np.argwhere(question.jump_reward)[0])
        raise InputError(
            f"{name} is solved and estimated for reward rates only, and "
            f"{describe_jump((source, target))} has a reward; solve a model with "
            f"{option(method='monte-carlo')} or {option(method='normal')}, or ask for mean_reward "
            "and reward_variance"
        )


def default_tolerance(kernel: Kernel, time: float = 0.0) -> float:
    """The tolerance for a model; for an estimate, part of the standard error from `time` on.

    That is about half the root of `time` over the time observed, within the range of the 1 / N_i.
    """
    if not kernel.estimated or not (weights := kernel.weight[kernel.weight > 0]).size:
        return TOLERANCE
    observed = (kernel.probability * kernel.moments[0] / kernel.weight[kernel.source]).sum()
    share = np.clip(time / observed, weights.min(), weights.max())
    return float(np.clip(_ESTIMATE_FACTOR * math.sqrt(share), _LEAST_TOLERANCE, _MOST_TOLERANCE))


def reward_distribution(
    kernel: Kernel,
    question: Question,
    *,
    crossing: bool = False,
    by_state: bool = False,
    tolerance: float | None = None,
) -> tuple[Floats, Floats]:
    """P(Y(t) <= x) and its error, by t and x, and with `by_state` jointly with the state at t.

    With `crossing` it is the probability that Y first exceeds x after t. Both are NaN at the
    times that a gap in an estimated kernel leaves open.
    """
    times, levels, rates = question.times, question.levels, question.reward
    assert times is not None and levels is not None and rates is not None
    refuse_jump_rewards(question, "level_crossing" if crossing else "reward_cdf")
    if crossing:
        refuse_losses(question)
    tolerance = tolerance or default_tolerance(kernel, times[times > 0].min(initial=times.max()))
    seen = reached(kernel, question.initial > 0)
    states, edges = np.flatnonzero(seen), np.flatnonzero(seen[kernel.source])
    source, target = (states.searchsorted(ends[edges]) for ends in (kernel.source, kernel.target))
    process = RewardProcess(
        kernel, states, edges, source, target, question.initial[seen], rates[seen]
    )

    strict = crossing and not kernel.discrete
    known = times <= kernel.known_until[seen].min() * (1 + SAME_TIME)
    value = np.full((len(times), len(levels), len(states) if by_state else 1), np.nan)
    error = value.copy()
    start = process.initial * (
        (levels > 0)[:, None] | np.outer(levels == 0, ~(strict & (process.rates > 0)))
    )
    value[known & (times == 0)] = start if by_state else start.sum(axis=1, keepdims=True)
    error[known & (times == 0)] = 0
    if (later := known & (times > 0)).any():
        arguments = process, times[later], levels, by_state
        value[later], error[later] = (
            discrete_distribution(*arguments, tolerance)
            if kernel.discrete
            else continuous_distribution(*arguments, strict, tolerance)
        )
        least, most = (np.outer(times, [rate]) for rate in (min(process.rates), max(process.rates)))
        tie = process.tie(times, levels)
        sure = later[:, None] & (levels > most + tie if strict else levels >= most - tie)
        never = later[:, None] & (levels < least - tie)
        value[never] = error[never] = 0
        value[sure] /= value[sure].sum(axis=-1, keepdims=True)
        error[sure] *= by_state
    value, error = value.clip(0, 1), error.clip(0, 1)
    if not by_state:
        return value[..., 0], error[..., 0]
    spread = np.eye(kernel.n_states)[seen]
    return value @ spread, error @ spread
