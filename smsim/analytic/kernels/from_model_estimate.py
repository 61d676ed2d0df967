"""The kernel of a Model that is an estimate.

A true model's atoms stay sharp, which would take the solver long for the hundreds of steps of an
estimated law. These are accidents of the sample, and are split between the lattice's nodes.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeGuard

import numpy as np

from smsim.analytic.kernels.base import NO_ATOMS, SAME_TIME, Atoms, Kernel
from smsim.analytic.kernels.base import split_onto_lattice as split
from smsim.analytic.kernels.from_laws import LawKernel
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.arrays import Bools, Floats, Ints
from smsim.compilation import compiled
from smsim.models import Law, Model
from smsim.models.laws.empirical import Empirical

# A step with this share of a law's mass marks a fixed sojourn, as in the kernel of a sample.
_SHARP_SHARE = 0.25
# In discrete time, equal sojourns below this length are merged. Longer ones seldom repeat.
_SHORT = 1024


def estimated_kernel(model: Model, states: Sequence[str], absorbing: Bools, seen: Floats) -> Kernel:
    """The kernel over `states`, which include the model's, estimated from `seen[i]` sojourns in i.

    A state without transitions is unknown, unless it is `absorbing`.
    """
    source, target, probability, laws = _edges_among(states, model)
    size, seen = len(states), np.maximum(seen, 1)
    absorbing = absorbing & (np.bincount(source, minlength=size) == 0)
    steps = [law for law in laws if isinstance(law, Empirical)]
    kernel: _StepKernel | _MixedKernel
    if steps and len(steps) == len(laws):
        edge, values, counts = _step_rows(steps, probability * seen[source])
        kernel = _StepKernel.from_sojourns(  # type: ignore[assignment]
            source[edge], target[edge], values, size, absorbing, model.discrete, counts=counts
        )
        kernel.laws = tuple(laws)
    else:
        kernel = _MixedKernel(
            size, model.discrete, source, target, probability, laws,
            absorbing=absorbing, visits=seen,
        )  # fmt: skip
    kernel.model = model
    return kernel


def step_kernels(
    models: Sequence[Model], states: Sequence[str], absorbing: Bools, seen: Floats
) -> SampleKernel:
    """One batch of the kernels of models all of whose laws `suit_a_batch`.

    `seen` has a row for each model. None of them leaves a state that is `absorbing`.
    """
    sources, targets, probabilities, laws = zip(
        *(_edges_among(states, model) for model in models), strict=True
    )
    source, target = np.concatenate(sources), np.concatenate(targets)
    owner = np.arange(len(models)).repeat([len(each) for each in laws])
    totals = np.concatenate(probabilities) * np.maximum(seen, 1)[owner, source]
    edge, values, counts = _step_rows([law for each in laws for law in each], totals)
    start = owner[edge].searchsorted(np.arange(len(models) + 1))
    return SampleKernel.from_sojourns(
        source[edge],
        target[edge],
        values,
        len(states),
        absorbing,
        models[0].discrete,
        counts,
        start=start,
    )


def suits_a_batch(law: Law) -> TypeGuard[Empirical]:
    """Whether it is a step function whose fixed sojourns, if any, show as ties among its values."""
    if not isinstance(law, Empirical):
        return False
    return law.discrete or law.weights.max() < _SHARP_SHARE * law.weights.sum()


def _edges_among(states: Sequence[str], model: Model) -> tuple[Ints, Ints, Floats, Sequence[Law]]:
    """The source, target, probability and law of each edge, numbered and sorted by `states`."""
    if model.states == states:
        return model.source, model.target, model.probability, model.sojourns
    index = np.array([states.index(state) for state in model.states])
    source, target = index[model.source], index[model.target]
    order = np.lexsort((target, source))
    return (
        source[order],
        target[order],
        model.probability[order],
        [model.sojourns[e] for e in order],
    )


def _step_rows(laws: Sequence[Empirical], totals: Floats) -> tuple[Ints, Floats, Floats]:
    """Rows of an edge, a sojourn and its weight, with `totals[e]` as the weight of edge e."""
    rows = np.empty((2, sum(len(law.values) for law in laws)))
    sums, ends = np.zeros(_SHORT * laws[0].discrete), [0]
    for law, total in zip(laws, totals.tolist(), strict=True):
        ends.append(_add_rows(law.values, law.weights, total, sums, rows, ends[-1]))
    return np.arange(len(laws)).repeat(np.diff(ends)), rows[0, : ends[-1]], rows[1, : ends[-1]]


@compiled()
def _add_rows(
    values: Floats, weights: Floats, total: float, sums: Floats, rows: Floats, first: int
) -> int:
    """Write one law's rows from `first` on, and return where they end.

    Each whole number below the length of `sums`, which is all 0 and is left so, gets one row.
    """
    count, longest = first, 0
    for k in range(len(values)):
        if values[k] < len(sums):
            sums[np.uint64(values[k])] += weights[k]
            longest = max(longest, int(values[k]))
        else:
            rows[0, count], rows[1, count] = values[k], weights[k]
            count += 1
    for length in range(1, longest + 1):
        if sums[length]:
            rows[0, count], rows[1, count], sums[length] = length, sums[length], 0.0
            count += 1
    given = 0.0
    for k in range(first, count):
        given += rows[1, k]
    for k in range(first, count):
        rows[1, k] = rows[1, k] / given * total
    return count


class _StepKernel(SampleKernel):
    """Every law is a step function, so the solver's fast paths for samples serve."""

    model: Model
    laws: tuple[Law, ...]

    @cached_property
    def atoms(self) -> Atoms:
        return _sharp_atoms(self, self.laws)


class _MixedKernel(LawKernel):
    """Smooth laws, and perhaps some step functions."""

    model: Model

    @cached_property
    def atoms(self) -> Atoms:
        return _sharp_atoms(self, self.laws)

    def discretise(self, law: Law, step: float, length: int) -> tuple[Floats, float]:
        if self.discrete or not isinstance(law, Empirical):
            return super().discretise(law, step, length)
        position, mass = _steps(law)
        small = mass < _SHARP_SHARE
        head, beyond, edge = np.zeros((1, length)), np.zeros(1), np.zeros(small.sum(), np.int64)
        split(edge, position[small], mass[small], np.zeros(1, np.int64), float(step), head, beyond)
        return head[0], float(beyond[0])


def _steps(law: Empirical) -> tuple[Floats, Floats]:
    """The law's steps, with values that differ only by rounding taken together."""
    position, mass = law.steps
    firsts = np.flatnonzero(np.append(True, np.diff(position) > SAME_TIME * position[1:]))
    return position[firsts], np.add.reduceat(mass, firsts)


def _sharp_atoms(kernel: Kernel, laws: Sequence[Law]) -> Atoms:
    found = []
    for edge, law in enumerate(() if kernel.discrete else laws):
        position, mass = _steps(law) if isinstance(law, Empirical) else law.atoms
        sharp = mass >= _SHARP_SHARE if isinstance(law, Empirical) else mass > 0
        if sharp.any():
            edges = np.full(sharp.sum(), edge)
            found.append((edges, position[sharp], mass[sharp] * kernel.probability[edge]))
    return Atoms(*map(np.concatenate, zip(*found, strict=True))) if found else NO_ATOMS
