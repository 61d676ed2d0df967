"""Answering one question from the kernels of many samples at once."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from smsim.analytic.catalogue import BUILT_IN
from smsim.analytic.evaluation import evaluate, least_unit
from smsim.analytic.kernels.base import NO_ATOMS
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.analytic.quantity import Quantity, Question
from smsim.analytic.renewal.accuracy import LONGEST_EXACT
from smsim.analytic.renewal.continuous import BatchTooLarge
from smsim.analytic.renewal.delta_method import MANY_CURVES, Answer
from smsim.arrays import Floats
from smsim.garbage import keep_freed_memory

# A batch has about so many numbers in each of its large arrays. With fewer the interpreter's share
# grows, and with more the arrays leave the processor's cache.
_BATCH_CELLS = 2**16
_MOST_SAMPLES = 256
_ROWS_PER_CELL = 4  # Rows are only read in order, so they need not stay in the cache.
_KEPT_QUESTIONS = 4  # The batches of a bootstrap have two sizes, and their samples' a third.
# About the length of the lattices that an estimate takes in continuous time.
_USUAL_LENGTH = 320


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
        self._repeated = {1: self._together}
        keep_freed_memory()

    def _is_curve(self, quantity: Quantity) -> bool:
        formula = self.question.formulas.get(quantity.name)
        if formula is None or BUILT_IN.get(quantity.name) is not quantity or formula.means:
            return False
        return len(formula.readings) < MANY_CURVES

    @cached_property
    def length(self) -> int:
        """About the number of nodes of a sample's lattice."""
        times = self._together.times
        if times is None or not self._together.quantities:
            return 1
        return max(int(times.max()) + 1 if self.question.discrete else _USUAL_LENGTH, len(times))

    @property
    def all_together(self) -> bool:
        """Whether nothing at all is done for one sample at a time."""
        return self.question.discrete and not self._apart.quantities

    def batch_size(self, rows: float) -> int:
        """How many samples to take together, if each has about so many `rows` of sojourns."""
        points = sum(math.prod(self.question.shape(name)) for name in self.question.names)
        cells = max(rows / _ROWS_PER_CELL, self.length * len(self.question.states), points)
        return int(min(max(_BATCH_CELLS // cells, 1), _MOST_SAMPLES))

    def __call__(
        self, kernel: SampleKernel, *, variance: bool, like: Mapping[str, Answer] | None = None
    ) -> dict[str, Floats]:
        """For each quantity its values, then any variances, each by sample and point."""
        question, count, parts = self.question, kernel.n_samples, 1 + variance
        found = {name: np.empty((parts, count, *question.shape(name))) for name in question.names}
        groups = list(self._groups(kernel, like)) if self._together.quantities else []
        while groups:
            group = groups.pop()
            try:
                asked = kernel.select(group), self._repeat(len(group))
                answers = evaluate(*asked, variance=variance, like=like)
            except BatchTooLarge:
                groups += [group[::2], group[1::2]]
                continue
            rows = slice(None) if len(group) == count else group
            for name, answer in answers.items():
                for whole, part in zip(found[name], answer[:2], strict=False):
                    by_sample = part.reshape(*part.shape[:-1], len(group), -1)
                    whole[rows] = by_sample.transpose(-2, *range(part.ndim - 1), -1)
        for sample in range(count if self._apart.quantities else 0):
            answers = evaluate(kernel.select([sample]), self._apart, variance=variance, like=like)
            for name, answer in answers.items():
                found[name][:, sample] = answer[:2][:parts]
        return found

    def _groups(
        self, kernel: SampleKernel, like: Mapping[str, Answer] | None
    ) -> Iterator[list[int]]:
        """The samples that take the same way through the solver.

        In continuous time, those whose sojourns have the same unit, or none, go together. One goes
        alone if its fixed sojourns must be followed apart from the lattice, or if its unit is too
        fine for the later times. Resamples of a sample without fixed sojourns have none either.
        """
        times = self.question.times
        schedule = like[self._together.names[0]].schedule if like else None
        if plain := schedule is not None and not schedule.has_atoms:
            kernel.atoms = NO_ATOMS
        if plain or kernel.discrete or times is None:
            yield list(range(kernel.n_samples))
            return
        with_atoms = set((kernel.atoms.edge // max(len(kernel.source), 1)).tolist())
        least, last = least_unit(times), times.max()
        by_unit: dict[float | None, list[int]] = {}
        for sample in range(kernel.n_samples):
            unit = None if schedule else kernel.unit(least, sample)
            if sample in with_atoms if unit is None else last > unit * LONGEST_EXACT:
                yield [sample]
            else:
                by_unit.setdefault(unit, []).append(sample)
        for unit, samples in by_unit.items():
            size = max(int(_BATCH_CELLS * unit / last), 1) if unit and last else len(samples)
            yield from (samples[first : first + size] for first in range(0, len(samples), size))

    def _repeat(self, count: int) -> Question:
        """The question with its times `count` times over. The latest are kept, with formulas."""
        times, repeated = self._together.times, self._repeated.get(count)
        assert times is not None
        if repeated is None:
            repeated = replace(self._together, times=np.tile(times, count))
            self._repeated = dict([*self._repeated.items(), (count, repeated)][-_KEPT_QUESTIONS:])
        return repeated
