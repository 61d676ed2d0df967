"""How far a curve is from the value that a sample without its rare events would give.

That value is usually an end of the quantity's range. But a reliability that starts in a down state
half of the time stays near 1/2 until the first failures, and its estimate then rests on as few
events as one near 1 does. The verdict counts a point's events from this distance.
"""

from dataclasses import replace

import numpy as np

from smsim.analytic import Question, evaluate
from smsim.analytic.catalogue import BUILT_IN
from smsim.analytic.kernels.base import Kernel
from smsim.analytic.renewal.delta_method import Answer
from smsim.arrays import Bools, Floats

# Each start costs a solve. More of them are taken in two groups, the up states and the others.
_MOST_STARTS = 8
# A plateau that is not nearer than this share of the distance to an end is not worth storing.
_NEARER = 0.9
_ROUNDING = 1e-12


@np.errstate(invalid="ignore")  # An infinite value has no distance.
def plateau_distance(kernel: Kernel, question: Question, name: str, whole: Answer) -> Floats | None:
    """The sum of alpha_i d_i, where d_i is how far the curve from state i is from a plateau.

    Its plateaus are the ends of its range, and for the mean reward also what staying in state i
    would earn. The result is None if that is nowhere nearer than an end is to the `whole` curve.
    """
    quantity, (low, high) = question.quantity(name), question.bounds(name)
    if name not in question.formulas or "t" not in quantity.dims or np.isinf(low).all():
        return None
    if BUILT_IN.get(name) is not quantity:  # A user's function need not be defined from each start.
        return None

    def from_ends(value: Floats) -> Floats:
        return np.minimum(value - low, high - value)

    def solved(asked: Question) -> Answer:
        return evaluate(kernel, asked, variance=False)[name]

    starts, (mean, distance, error) = _starts(question), np.zeros((3, *whole.value.shape))
    for states in starts:
        share = question.initial[states].sum()
        asked = replace(question, quantities=(quantity,), initial=question.initial * states / share)
        own = solved(asked) if len(starts) > 1 else whole
        nearest = from_ends(own.value) - own.error
        if name == "mean_reward" and (gaps := _reward_gaps(question, states)) is not None:
            away = solved(replace(asked, reward=gaps))
            nearest = np.minimum(nearest, away.value - away.error)
        mean += share * own.value
        distance += share * np.maximum(nearest, 0)
        error += share * own.error
    # A ratio, such as the failure rate, is no mean over the starts.
    linear = np.abs(mean - whole.value) <= 2 * (error + whole.error) + _ROUNDING * np.abs(mean)
    plain = from_ends(whole.value)
    nearer = linear & (distance + 2 * error < _NEARER * plain)
    return np.where(nearer, distance, plain) if nearer.any() else None


def _starts(question: Question) -> list[Bools]:
    possible = question.initial > 0
    if possible.sum() <= _MOST_STARTS:
        return [np.arange(len(possible)) == state for state in np.flatnonzero(possible)]
    groups = [possible] if question.up is None else [question.up, ~question.up]
    return [possible & group for group in groups if (possible & group).any()]


def _reward_gaps(question: Question, states: Bools) -> Floats | None:
    """|r_j - r_i|, if the starts have one rate r_i, and that is neither the least nor the most."""
    rates = question.reward
    assert rates is not None
    own = rates[states]
    inside = np.ptp(own) == 0 and rates.min() < own[0] < rates.max()
    return np.abs(rates - own[0]) if inside and question.jump_reward is None else None
