"""The kernel of a Model that is an estimate.

A true model's atoms stay sharp, which would take the solver long for the hundreds of steps of an
estimated law. These are accidents of the sample, and are split between the lattice's nodes.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from smsim.analytic.kernels.base import NO_ATOMS, SAME_TIME, Atoms, Kernel
from smsim.analytic.kernels.base import split_onto_lattice as split
from smsim.analytic.kernels.from_laws import LawKernel
from smsim.analytic.kernels.from_sample import SampleKernel
from smsim.arrays import Bools, Floats
from smsim.models import Law, Model
from smsim.models.laws.empirical import Empirical

# A step with this share of a law's mass marks a fixed sojourn, as in the kernel of a sample.
_SHARP_SHARE = 0.25


def estimated_kernel(model: Model, states: Sequence[str], absorbing: Bools, seen: Floats) -> Kernel:
    """The kernel over `states`, which include the model's, estimated from `seen[i]` sojourns in i.

    A state without transitions is unknown, unless it is `absorbing`.
    """
    source, target, probability, laws = (
        model.source, model.target, model.probability, list(model.sojourns)
    )  # fmt: skip
    if model.states != tuple(states):
        index = np.array([states.index(state) for state in model.states])
        order = np.lexsort((index[target], index[source]))
        source, target = index[source[order]], index[target[order]]
        probability, laws = probability[order], [laws[edge] for edge in order]
    size, seen = len(states), np.maximum(seen, 1)
    absorbing = absorbing & (np.bincount(source, minlength=size) == 0)
    steps = [law for law in laws if isinstance(law, Empirical)]
    kernel: _StepKernel | _MixedKernel
    if steps and len(steps) == len(laws):
        edge = np.arange(len(steps)).repeat([len(law.values) for law in steps])
        values = np.concatenate([law.values for law in steps])
        counts = np.concatenate([law.shares for law in steps]) * (probability * seen[source])[edge]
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
