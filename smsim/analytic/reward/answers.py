"""The answers about the reward's law, with their notes."""

import numpy as np

from smsim.analytic.evaluation import least_unit
from smsim.analytic.kernels.base import SAME_TIME, Kernel
from smsim.analytic.kernels.embedded_chain import reached
from smsim.analytic.quantity import Question
from smsim.analytic.renewal.accuracy import LONGEST_EXACT, Accuracy, rounding
from smsim.analytic.renewal.delta_method import Answer
from smsim.analytic.renewal.equation import from_tables
from smsim.analytic.renewal.recursion import Lattice
from smsim.analytic.reward.distribution import default_tolerance, reward_distribution
from smsim.analytic.reward.variance import variance_on_lattice
from smsim.analytic.undefined import gap_notes, past_the_data
from smsim.arrays import Bools, Floats


def _gaps(kernel: Kernel, question: Question) -> tuple[Bools, tuple[str, ...]]:
    """The times at which a path may have met a gap in the kernel, and the notes."""
    assert question.times is not None
    met = reached(kernel, question.initial > 0)
    unknown = past_the_data(kernel, question.times) & met[:, None]
    return np.asarray(unknown.any(axis=0)), gap_notes(kernel, unknown.any(axis=1), question.states)


def reward_law(
    kernel: Kernel, question: Question, tolerance: float | None, crossing: bool
) -> Answer:
    """`reward_cdf`, or with `crossing` the quantity `level_crossing`."""
    assert question.times is not None
    value, error = reward_distribution(
        kernel, question, crossing=crossing, by_state=question.by_state, tolerance=tolerance
    )
    notes = _gaps(kernel, question)[1]
    if not kernel.estimated:
        by_time = (part.reshape(len(part), -1).T for part in (value, error))
        accuracy = Accuracy(tolerance or default_tolerance(kernel))
        notes += accuracy.shortfall(next(by_time), next(by_time), question.times)
    return Answer(value, np.full(value.shape, np.nan), error, notes)


def reward_variance(kernel: Kernel, question: Question, tolerance: float | None) -> Answer:
    """Var Y(t), from `variance_on_lattice`. In continuous time the lattice is refined."""
    times, rates, jumps = question.times, question.reward, question.jump_reward
    assert times is not None and rates is not None

    def table(lattice: Lattice) -> Floats:
        # A count of jumps up to node k belongs to the time k + 1/2 steps, so the rates run to then.
        shift = 0.0 if kernel.discrete or jumps is None else 0.5
        values = variance_on_lattice(lattice, rates, question.initial, jumps, shift)[None]
        return values if kernel.discrete or shift else (values[:, :-1] + values[:, 1:]) / 2

    unit = None if kernel.discrete or jumps is None else kernel.unit(least_unit(times))
    notes: tuple[str, ...] = ()
    if unit and times.max() <= unit * LONGEST_EXACT:
        value, error = _variance_on_own_lattice(kernel, question, unit)
    else:
        size = 0.0 if jumps is None else float(np.abs(jumps).max()) ** 2
        found = from_tables(kernel, times, 1, table, Accuracy(tolerance, power=2), least_size=size)
        value, error, notes = found.value[0], found.error[0], found.notes
        if jumps is not None and (mass := kernel.cdf(np.zeros(1))).any():
            # Sojourns of no length earn their jumps' rewards by the time 0.
            instant = Lattice(kernel, 1.0, mass, np.maximum(1 - kernel.by_state(mass)[:, 0], 0))
            value[times == 0] = variance_on_lattice(instant, rates, question.initial, jumps)[0]
    unknown, gaps = _gaps(kernel, question)
    value = np.where(unknown, np.nan, np.maximum(value, 0))
    return Answer(value, np.full(len(times), np.nan), error, notes + gaps)


def _variance_on_own_lattice(
    kernel: Kernel, question: Question, unit: float
) -> tuple[Floats, Floats]:
    """The variance and its rounding error, where all sojourns are multiples of `unit`.

    Rewards on jumps make it jump at the nodes. Between two nodes Y is linear in t, so its variance
    is the parabola through its values at the start, the middle and the end.
    """
    times, rates, jumps = question.times, question.reward, question.jump_reward
    assert times is not None and rates is not None and jumps is not None
    nodes = (times / unit * (1 + SAME_TIME)).astype(np.int64)
    lattice, s = Lattice.of(kernel, unit, int(nodes.max()) + 1), (times / unit - nodes).clip(0)
    tables = [
        variance_on_lattice(lattice, rates, question.initial, jumps, shift)
        for shift in (0.0, 0.5, 1.0)
    ]
    weights = np.array([(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)])
    value = (weights * np.array(tables)[:, nodes]).sum(axis=0)
    largest = np.abs(jumps).max() + np.abs(rates).max() * unit
    return value, rounding(value, np.full_like(nodes, nodes.max()), max(np.max(tables), largest**2))
