"""How accurate a curve has to be, getting it there, and saying so where that fails."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.kernels.fitted import FittedKernel
from smsim.analytic.renewal.delta_method import Answer
from smsim.analytic.renewal.richardson import (
    Read,
    Refined,
    Schedule,
    extrapolate,
    read_once,
    refine_estimate,
)
from smsim.analytic.renewal.swings import Paths
from smsim.arrays import Bools, Floats, Ints

TOLERANCE, VARIANCE_TOLERANCE = 1e-6, 1e-3
# A derivative loses an order of the step, so its tolerance is this many times wider.
_DENSITY_SLACK = 100
# A small probability is also held to this share of itself, down to the size `_SMALLEST`.
_RELATIVE_TOLERANCE, _SMALLEST = 1e-3, 1e-12
# The laws are put on the lattice to about this relative accuracy, which halving does not show.
_LAW_ACCURACY = 1e-12
# Shares of an estimate's standard error: the aim for the lattice's error, which adds 0.25% to the
# mean squared error, and the size from which a note warns of it.
_NEGLIGIBLE_SHARE, _NOTABLE_SHARE = 0.05, 0.25
# The most nodes of a lattice and the most for all edges together, which take some seconds. A
# kernel whose mass lies on a lattice is solved on that one while it has `LONGEST_EXACT` nodes.
_LONGEST, _MOST_CELLS, LONGEST_EXACT = 2**20, 2**24, 2**16


@dataclass(frozen=True)
class Accuracy:
    """A tolerance, relative above 1, for a quantity whose unit is that of time to a `power`.

    Without one a model gets `TOLERANCE`, and an estimate a twentieth of its standard error.
    `step` gives up on both, and takes that one lattice. A `rare` probability keeps three digits
    however small it is. A resample takes the `schedule` on which its sample's estimate ended, so
    that the bootstrap is of the very same functional.
    """

    tolerance: float | None = None
    power: int = 0
    density: bool = False
    step: float | None = None
    rare: bool = False
    schedule: Schedule | None = None

    @property
    def asked(self) -> float:
        return (self.tolerance or TOLERANCE) * (_DENSITY_SLACK if self.density else 1)

    def allowed(self, value: Floats, floor: Floats | float = 1.0) -> Floats:
        """The error that a model's `value` may have. Below `floor` the tolerance is absolute."""
        allowed = self.asked * np.maximum(np.abs(value), floor)
        if not self.rare:
            return allowed
        return np.minimum(allowed, _RELATIVE_TOLERANCE * np.maximum(value, _SMALLEST))

    def refine(
        self,
        kernel: Kernel,
        times: Floats,
        points: int,
        reader: Callable[[Schedule], Read],
        variance: bool,
        paths: Paths,
    ) -> Answer:
        """So many `points` at `times` above 0, read from the lattices that `paths` need."""
        if self.schedule is not None:
            schedule = self.schedule.repeated(kernel.n_samples)
            value, spread = read_once(schedule, reader(schedule), points, variance)
            return Answer(value, spread, np.full(value.shape, np.nan))
        edges = kernel.by_sample(np.sign(kernel.probability)).repeat(len(times) // kernel.n_samples)
        room = _MOST_CELLS / (np.maximum(edges, 1) * points**0.5)
        longest = np.clip(room, 2**13, _LONGEST).astype(np.int64)
        schedule = Schedule.of(kernel, times, longest, self.step, paths)
        read = reader(schedule)
        if self.step is not None:
            value, variances, *_ = read(self.step, np.arange(len(times)), variance)
            unknown = np.full(value.shape, np.nan)
            return Answer(
                value, unknown if variances is None else variances, unknown, (), self.step
            )
        # In a large unit of time an integral is small, and in a small one a rate: they keep digits.
        natural = times**self.power * (0.01 if self.density else 1)
        if kernel.estimated:
            found, cautions = self._refine_estimate(kernel, schedule, read, natural, variance)
        else:
            found = self._extrapolate(schedule, read, np.minimum(natural, 1), variance)
            rough = found.variance_errors > VARIANCE_TOLERANCE * np.abs(found.variances)
            caution = f"The variance may be off by more than {VARIANCE_TOLERANCE:g} of itself"
            cautions = {caution: rough & variance}
        notes = tuple(f"{text} {_at(times, at)}." for text, at in cautions.items() if at.any())
        spread = np.maximum(found.variances, 0) if variance else np.nan * found.values
        last = None if found.last_steps is None else replace(schedule, coarsest=found.last_steps)
        return Answer(found.values, spread, found.errors, notes, found.step, last)

    def _extrapolate(
        self, schedule: Schedule, read: Read, floor: Floats, variance: bool
    ) -> Refined:
        def unseen(value: Floats) -> Floats:
            return _LAW_ACCURACY * np.maximum(np.abs(value), 1e-6 if self.rare else floor)

        def goal(value: Floats) -> Floats:
            return 0.9 * np.maximum(self.allowed(value, floor), unseen(value))

        variance_goal = min(max(500 * self.asked, 1e-6), VARIANCE_TOLERANCE / 2)
        found = extrapolate(schedule, read, goal, variance_goal if variance else None)
        found.errors[:] += np.where(np.isfinite(found.values), unseen(found.values), 0)
        return found

    def _refine_estimate(
        self, kernel: Kernel, schedule: Schedule, read: Read, natural: Floats, variance: bool
    ) -> tuple[Refined, dict[str, Bools]]:
        """The estimate, and where each caution applies.

        The standard error is the yardstick, so it is computed even if the caller does not want it.
        Where no formula gives one, it is taken to be at least the value over 5 sqrt(N), or for a
        probability near 1 its complement over that.
        """
        share = 0.2 * np.sqrt(kernel.weight[kernel.weight > 0].min(initial=1))
        least = natural * (_SMALLEST if self.rare else 1)

        def goal(value: Floats, spread: Floats | None, active: Ints) -> Floats:
            size = np.abs(value)
            if self.tolerance is not None:
                return self.tolerance * np.maximum(size, natural[active])
            std_error = guess(size) if spread is None else np.sqrt(np.abs(spread))
            return _NEGLIGIBLE_SHARE * std_error + _LAW_ACCURACY * np.maximum(size, least[active])

        def guess(size: Floats) -> Floats:
            return share * (size if self.power else np.minimum(size, np.abs(1 - size) + 1e-9))

        # A fitted kernel is asked for no variance only if its parameters have none.
        fitted = isinstance(kernel, FittedKernel)
        measured = variance or (self.tolerance is None and not self.density and not fitted)
        found = refine_estimate(schedule, read, goal, measured, smooth=fitted)
        known = np.isfinite(found.variances)
        std_error = np.where(known, np.sqrt(found.variances), guess(np.abs(found.values)))
        rough = found.errors > _NOTABLE_SHARE * std_error + 10 * _LAW_ACCURACY * least
        rough &= measured or self.tolerance is None
        blurred = known & (found.variance_errors > _NOTABLE_SHARE * found.variances) & ~rough
        return found, {
            "The lattice's error is not small beside the standard error": rough,
            "The lattice is too coarse for the shortest sojourns to give the standard error": (
                blurred & variance
            ),
        }

    def shortfall(self, value: Floats, error: Floats, times: Floats | None) -> tuple[str, ...]:
        """A note if a model's error, by point and time, is above the tolerance."""
        short = (error > self.allowed(value)) | (np.isinf(error) & (times is not None))
        if not short.any():
            return ()
        where = "" if times is None else f" {_at(times, short)}"
        worst = error[short].max()
        size = f"the error may be {worst:.2g}" if worst < np.inf else "the error is unknown"
        also = f", and {_RELATIVE_TOLERANCE:g} of the value," if self.rare else ""
        return (f"The tolerance {self.asked:g}{also} is not met{where}: {size}.",)


def rounding(value: Floats, nodes: Ints, floor: float = 1.0) -> Floats:
    """A bound on the error of an otherwise exact recursion to `nodes`, on numbers up to `floor`."""
    return 5e-16 * (nodes + 20) * np.maximum(np.abs(value), floor)


def _at(times: Floats, chosen: Bools) -> str:
    some = times[chosen.any(axis=0)]
    more = f" and {len(some) - 3} more times" if len(some) > 3 else ""
    return f"at t = {', '.join(f'{time:g}' for time in some[:3])}{more}"
