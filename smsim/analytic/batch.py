"""Answering one question from the kernels of many samples at once."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from smsim.analytic.catalogue import BUILT_IN
from smsim.analytic.evaluation import evaluate
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.analytic.quantity import Quantity, Question
from smsim.analytic.renewal.delta_method import MANY_CURVES
from smsim.arrays import Floats

# A batch has about so many numbers in each of its large arrays. With fewer the interpreter's share
# grows, and with more the arrays leave the processor's cache.
_BATCH_CELLS = 2**16
_MOST_SAMPLES = 256
# About the length of the lattices that an estimate takes in continuous time.
_USUAL_LENGTH = 512


class BatchEvaluator:
    """Evaluates `question` for each sample of a batch, with the bits that the sample gives alone.

    The built-in curves are solved for all samples together, by asking for the times once for each
    sample. The other quantities are evaluated one sample at a time.
    """

    def __init__(self, question: Question) -> None:
        self.question = question
        together = tuple(filter(self._is_curve, question.quantities))
        apart = tuple(quantity for quantity in question.quantities if quantity not in together)
        self._together, self._apart = (replace(question, quantities=q) for q in (together, apart))
        self._repeated = self._together

    def _is_curve(self, quantity: Quantity) -> bool:
        formula = self.question.formulas.get(quantity.name)
        if formula is None or BUILT_IN.get(quantity.name) is not quantity or formula.means:
            return False
        return self.question.discrete and len(formula.readings) < MANY_CURVES

    @cached_property
    def length(self) -> int:
        """About the number of nodes of a sample's lattice."""
        times = self._together.times
        if times is None or not self._together.quantities:
            return 1
        return max(int(times.max()) + 1 if self.question.discrete else _USUAL_LENGTH, len(times))

    @property
    def all_together(self) -> bool:
        """Whether no quantity is evaluated one sample at a time."""
        return not self._apart.quantities

    def batch_size(self, rows: float) -> int:
        """How many samples to take together, if each has about so many `rows` of sojourns."""
        points = sum(math.prod(self.question.shape(name)) for name in self.question.names)
        cells = max(rows, self.length * len(self.question.states), points)
        return int(min(max(_BATCH_CELLS // cells, 1), _MOST_SAMPLES))

    def __call__(self, kernel: SampleKernel, *, variance: bool) -> dict[str, Floats]:
        """For each quantity its values and their variances, each by sample and point."""
        question, count = self.question, kernel.n_samples
        found = {name: np.empty((2, count, *question.shape(name))) for name in question.names}
        if self._together.quantities:
            for name, answer in evaluate(kernel, self._repeat(count), variance=variance).items():
                for whole, part in zip(found[name], answer[:2], strict=True):
                    whole[:] = np.moveaxis(part.reshape(*part.shape[:-1], count, -1), -2, 0)
        for sample in range(count if self._apart.quantities else 0):
            answers = evaluate(kernel.select([sample]), self._apart, variance=variance)
            for name, answer in answers.items():
                found[name][:, sample] = answer[:2]
        return found

    def _repeat(self, count: int) -> Question:
        """The question with its times `count` times over. The last is kept, with its formulas."""
        times, repeated = self._together.times, self._repeated
        assert times is not None and repeated.times is not None
        if len(repeated.times) != count * len(times):
            self._repeated = repeated = replace(self._together, times=np.tile(times, count))
        return repeated
