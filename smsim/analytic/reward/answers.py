"""The answers about the reward's law, with their notes."""

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.kernels.embedded_chain import reached
from smsim.analytic.quantity import Question
from smsim.analytic.renewal.accuracy import Accuracy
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
    def table(lattice: Lattice) -> Floats:
        assert question.reward is not None
        values = variance_on_lattice(lattice, question.reward, question.initial)[None]
        return values if kernel.discrete else (values[:, :-1] + values[:, 1:]) / 2

    assert question.times is not None
    found = from_tables(kernel, question.times, 1, table, Accuracy(tolerance, power=2))
    unknown, notes = _gaps(kernel, question)
    value = np.where(unknown, np.nan, np.maximum(found.value[0], 0))
    return Answer(value, found.variance[0], found.error[0], found.notes + notes)
