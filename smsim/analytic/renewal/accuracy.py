"""How accurate a curve has to be, getting it there, and saying so where that fails."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.renewal.delta_method import Answer
from smsim.analytic.renewal.richardson import Read, Refined, Schedule, extrapolate, refine_estimate
from smsim.arrays import Bools, Floats, Ints

TOLERANCE, VARIANCE_TOLERANCE = 1e-6, 1e-3
_DENSITY_SLACK = 100
# The most nodes for a model and for an estimate, and the most for all edges together.
_LONGEST, LONGEST_ESTIMATED, _MOST_CELLS = 2**20, 2**16, 2**24


@dataclass(frozen=True)
class Accuracy:
    """A tolerance, relative above 1, for a quantity whose unit is that of time to a `power`.

    Without one a model gets `TOLERANCE`, and an estimate a twentieth of its standard error.
    `step` gives up on both, and takes that one lattice.
    """

    tolerance: float | None = None
    power: int = 0
    density: bool = False
    step: float | None = None

    @property
    def asked(self) -> float:
        return (self.tolerance or TOLERANCE) * (_DENSITY_SLACK if self.density else 1)

    def refine(
        self,
        kernel: Kernel,
        times: Floats,
        points: int,
        reader: Callable[[Schedule], Read],
        variance: bool,
        atoms_apart: bool = False,
    ) -> Answer:
        """So many `points` at `times` above 0, read from the lattices that they need."""
        room = _MOST_CELLS / (max(len(kernel.source), 1) * points**0.5)
        longest = min(max(room, 2**13), LONGEST_ESTIMATED if kernel.estimated else _LONGEST)
        schedule = Schedule.of(kernel, times, int(longest), self.step, atoms_apart)
        read = reader(schedule)
        if self.step is not None:
            value, spread, *_ = read(self.step, np.arange(len(times)), variance)
            unknown = np.full(value.shape, np.nan)
            return Answer(value, unknown if spread is None else spread, unknown, (), self.step)
        # In a large unit of time an integral is small, and in a small one a rate: they keep digits.
        natural = times**self.power * (0.01 if self.density else 1)
        if kernel.estimated:
            found = self._refine_estimate(kernel, schedule, read, natural, variance)
            rough = found.errors > 0.25 * np.sqrt(found.variances) + 1e-9 * natural
            caution = "The lattice's error is not small beside the standard error"
        else:
            found = self._extrapolate(schedule, read, np.minimum(natural, 1), variance)
            rough = found.variance_errors > VARIANCE_TOLERANCE * np.abs(found.variances)
            caution = f"The variance may be off by more than {VARIANCE_TOLERANCE:g} of itself"
        notes = (f"{caution} {_at(times, rough)}.",) if variance and rough.any() else ()
        spread = np.maximum(found.variances, 0) if variance else np.nan * found.values
        return Answer(found.values, spread, found.errors, notes, found.step)

    def _extrapolate(
        self, schedule: Schedule, read: Read, floor: Floats, variance: bool
    ) -> Refined:
        def goal(value: Floats) -> Floats:
            return 0.9 * max(self.asked, 1e-12) * np.maximum(np.abs(value), floor)

        variance_goal = min(max(500 * self.asked, 1e-6), VARIANCE_TOLERANCE / 2)
        found = extrapolate(schedule, read, goal, variance_goal if variance else None)
        # The laws are put on the lattice to about this accuracy, which halving does not show.
        found.errors[:] += 1e-12 * np.maximum(np.abs(found.values), floor)
        return found

    def _refine_estimate(
        self, kernel: Kernel, schedule: Schedule, read: Read, natural: Floats, variance: bool
    ) -> Refined:
        def goal(value: Floats, spread: Floats | None, active: Ints) -> Floats:
            size = np.maximum(np.abs(value), natural[active])
            if self.tolerance is None and spread is not None:
                return 0.05 * np.sqrt(np.abs(spread)) + 1e-12 * size
            noise = np.sqrt(kernel.weight[kernel.weight > 0].min(initial=1))
            return (self.tolerance or 0.01 * noise) * size

        return refine_estimate(schedule, read, goal, variance)

    def shortfall(self, value: Floats, error: Floats, times: Floats | None) -> tuple[str, ...]:
        """A note if a model's error, by point and time, is above the tolerance."""
        short = error > self.asked * np.maximum(np.abs(value), 1)
        if not short.any():
            return ()
        where = "" if times is None else f" {_at(times, short)}"
        worst = error[short].max()
        size = f"the error may be {worst:.2g}" if worst < np.inf else "the error is unknown"
        return (f"The tolerance {self.asked:g} is not met{where}: {size}.",)


def rounding(value: Floats, nodes: Ints) -> Floats:
    """A bound on the error of a recursion that has run to `nodes` and is otherwise exact."""
    return 5e-16 * (nodes + 20) * np.maximum(np.abs(value), 1)


def _at(times: Floats, chosen: Bools) -> str:
    some = times[chosen.any(axis=0)]
    more = f" and {len(some) - 3} more times" if len(some) > 3 else ""
    return f"at t = {', '.join(f'{time:g}' for time in some[:3])}{more}"
