"""Halving the step of the lattice until each time has its answer, and the error of that answer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import Kernel, common_unit
from smsim.analytic.kernels.fitted import FittedKernel
from smsim.analytic.renewal.interpolation import Stencil
from smsim.analytic.renewal.shapes import shapes_of
from smsim.analytic.renewal.swings import Paths, Swings, find_swings
from smsim.arrays import Bools, Floats, Ints

# A model's curve is extrapolated from four lattices, the first with this many steps up to t.
_FIRST_STEPS = 64
# An estimate's first lattice has about 16 steps to a mean sojourn, and 8 to 256 up to t. Fewer
# would save nothing, since the interpreter's share is then the larger.
_STEPS_PER_SOJOURN, _FEWEST_STEPS, _MOST_STEPS = 16, 8, 256
# The curve of fewer sojourns has large steps, which two coarse lattices could blur alike.
_SMALL_SAMPLE = 300
# A sample's curve has steps, and where its standard error is 0 it never settles. Its lattice ends
# at so many nodes, or if it swings at a step so many times finer than the one that shows that.
_LONGEST_OF_A_SAMPLE, _STEPS_PER_SWING = 2**16, 32
# A swing of less weight is far below the standard error of any estimate.
_LEAST_SWING = 1e-7
# Each sojourn with a density smooths a kink. Unless the curve swings, none outlives so many.
_KINK_SOJOURNS = 16
# Changes that grow as the step is halved are the first sight of something narrower than the step,
# whose height is unknown. They count so many times over.
_EMERGING = 100
# An estimate's variance has settled when halving moves it by this share: 2% of a standard error.
_VARIANCE_CHANGE = 0.04
# A sojourn that is spread over fewer steps is sharp: it hardly smooths the sample's other laws.
_SMOOTHING_STEPS = 8
# One agreement in about eight is by chance, where each halving still moves a third of an error.
_MOST_AGREEMENTS = 3


class LatticeResult(NamedTuple):
    """What one lattice gives, by point and time.

    Halving the step may not show `unresolved_error`, and it makes `rounding` worse. A value that is
    not finite is `undefined` if no finer lattice can change that. `irregularity` is the share of
    the second-order error that may be erratic in the step.
    """

    values: Floats
    variances: Floats | None = None
    unresolved_error: Floats | float = 0.0
    rounding: Floats | float = 0.0
    undefined: Bools | bool = False
    irregularity: float = 0.0


class Refined(NamedTuple):
    """The outcome by point and time, and the finest step. A settled variance has the error 0.

    For an estimate, `last_steps` has the step at which each time stopped.
    """

    values: Floats
    variances: Floats
    errors: Floats
    variance_errors: Floats
    step: float
    last_steps: Floats | None = None


# Reads the times with these indices on the lattice of this step, with variances or without.
Read = Callable[[float, Ints, bool], LatticeResult]


@dataclass(frozen=True)
class Schedule:
    """The steps `base` / 2^k. Each time starts at its `coarsest` and ends by `longest` nodes.

    `unit` is, for each time, the spacing of the kinks that its stencil keeps clear of. A model's
    `swings` count as an error until a lattice shows them. An estimate starts with a step that
    shows them, and is `unresolved` where that would take too many nodes. `sharpest` is the least
    spread of the sojourns in each time's sample.
    """

    times: Floats
    base: float
    coarsest: Floats
    longest: Ints
    unit: Floats | None
    unresolved: Bools
    swings: Swings
    has_atoms: bool = True
    sharpest: Floats | None = None

    @classmethod
    def of(
        cls, kernel: Kernel, times: Floats, longest: Ints, step: float | None, paths: Paths
    ) -> "Schedule":
        """The schedule for times above 0; with a `step`, that of this one lattice."""
        if step is not None:
            return cls(times, step, times, longest, None, times < 0, Swings.none(len(times)))
        # The last of the fewest lattices that are compared is so many times finer than the first.
        finer = 2 if kernel.estimated else 8
        coarsest = _first_steps(kernel, times)
        needed, swings = find_swings(kernel, paths, times, coarsest / finer, _LEAST_SWING)
        if kernel.estimated and not isinstance(kernel, FittedKernel):
            wanted = np.maximum(_LONGEST_OF_A_SAMPLE, _STEPS_PER_SWING * times / needed)
            longest = np.minimum(longest, wanted).astype(np.int64)
        base, unit = _base(kernel, np.inf if kernel.estimated else times.max()), None
        if base is not None:
            early = times <= kernel.breaks.max() * max(_KINK_SOJOURNS, kernel.n_states)
            near_kink = (early | np.isfinite(needed)) & (times <= base * longest / 128)
            unit = np.where(near_kink, base, np.inf)
            coarsest = np.minimum(coarsest, unit / (2 if kernel.stepped else 8))
        if kernel.estimated:
            coarsest = np.minimum(coarsest, finer * needed)
        least = times * (2 * finer / longest)
        unresolved = coarsest < least / 2
        coarsest, has_atoms = np.maximum(coarsest, least), bool(len(kernel.atoms.edge))
        made = cls(times, base or 1.0, coarsest, longest, unit, unresolved, swings, has_atoms)
        if not kernel.stepped:
            return made
        spread = np.where(
            kernel.probability > 0, shapes_of(kernel).spread * (not has_atoms), np.inf
        )
        sharpest = spread.reshape(kernel.n_samples, -1).min(axis=1, initial=np.inf)
        return replace(made, sharpest=sharpest.repeat(len(times) // kernel.n_samples))

    def repeated(self, count: int) -> "Schedule":
        """An estimate's schedule for a batch of so many samples."""
        arrays = {k: np.tile(v, count) for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def stencil(
        self, step: float, active: Ints, cubic: bool, from_left: Bools | bool = False
    ) -> Stencil:
        unit = None if self.unit is None else self.unit[active]
        return Stencil(self.times[active], step, cubic, unit, from_left)

    def agreements_needed(self, step: float, active: Ints, moves: Floats) -> Floats | float:
        """How many halvings in a row, ending at this step, must leave an estimate where it was.

        After a sharp sojourn the curve has the jumps of the sample's other laws, which two lattices
        can blur alike by chance. So it needs one for each of its `moves`, the first lattice being
        one. Halfway between the last lattice's nodes no number will do: that lattice gave the mean
        over a cell, and this one gives the mean over the two halves of the same cell.
        """
        if self.sharpest is None:
            return 1.0
        halfway = np.abs(self.times[active] / step % 2 - 1) < 0.25
        needed = np.where(halfway, np.inf, np.minimum(moves, _MOST_AGREEMENTS))
        return np.where(self.sharpest[active] < _SMOOTHING_STEPS * step, needed, 1)

    def halvings(self, pending: Bools) -> Iterator[tuple[float, Ints]]:
        """Each step with its times. The caller clears `pending` where it is content."""
        step = np.inf
        while pending.any():
            allowed = self.coarsest[pending].max() / self.base
            step = min(step / 2, self.base * 2.0 ** np.floor(np.log2(allowed)))
            yield float(step), np.flatnonzero(pending & (self.coarsest >= step * (1 - 1e-12)))
            pending &= self.times <= self.longest * step / 2


def _first_steps(kernel: Kernel, times: Floats) -> Floats:
    """Where each time starts, swings and kinks apart. It does not depend on the other times."""
    if not kernel.estimated:
        return times / _FIRST_STEPS
    weight = kernel.weight[kernel.leaves]
    flow = np.where(kernel.probability > 0, kernel.probability / weight, 0)
    sums = np.array([kernel.by_sample(flow), kernel.by_sample(flow * kernel.moments[0])])
    sojourns, total = sums.repeat(len(times) // kernel.n_samples, axis=1)
    typical = np.where(sojourns > 0, total / sojourns, np.inf)
    steps = np.clip(typical / _STEPS_PER_SOJOURN, times / _MOST_STEPS, times / _FEWEST_STEPS)
    if isinstance(kernel, FittedKernel):
        # A step above the sojourns loses their variance, and with it up to half a jump of a count.
        # A sample's standard error shows that by not settling, and a fit's does not.
        return np.minimum(steps, np.maximum(typical, 2 * times / _LONGEST_OF_A_SAMPLE))
    return np.where(sojourns < _SMALL_SAMPLE, steps / 8, steps)


def _base(kernel: Kernel, last: float) -> float | None:
    """A unit of the kernel's breaks, or failing that of its atoms, so that they fall on nodes."""
    for points in (kernel.breaks, kernel.atoms.position):
        if len(points) and (points := points[(points > 0) & (points <= 2 * last)]).size:  # noqa: SIM102
            if unit := common_unit(points, points.min() / 1024):
                return unit
    return None


class _Tableau:
    """Richardson's extrapolation from the last four lattices, keeping each point's surest result.

    The scheme is of second order, so v(h) + (v(h) - v(2 h)) / 3 is free of the leading error
    (Richardson and Gaunt, "The deferred approach to the limit"). The error of that limit is judged
    from the last two changes in it.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.levels = np.full((4, *shape), np.nan)
        self.best, self.error = np.full(shape, np.nan), np.full(shape, np.inf)

    def add(
        self,
        active: Ints,
        values: Floats,
        extra: Floats | float,
        undefined: Bools,
        irregularity: float = 0.0,
    ) -> None:
        """Enter a lattice's values, with the `extra` error that their changes do not show."""
        levels = np.concatenate([self.levels[1:, :, active], values[None]])
        self.levels[:, :, active] = levels
        limits = levels[1:] + np.diff(levels, axis=0) / 3
        moves = np.diff(limits, axis=0)
        before, change = np.abs(moves)
        # What is still to come, were the changes to keep shrinking at their last ratio, doubled.
        # The earlier change guards against a last one that is small by chance.
        ratio = np.fmin(np.fmax(change / before, 0.5), 0.9)
        error = np.maximum(2 * change * ratio / (1 - ratio), before / 4)
        # Limits that turn back have errors of two orders and opposite signs, as where the step is
        # above some sojourn. The last change is then small by cancellation, and shows no rate.
        error = np.where(moves[0] * moves[1] < 0, np.maximum(error, 2 * before), error)
        first, second, last = np.abs(np.diff(levels, axis=0))
        # Extrapolation does not remove an erratic error, and both changes may be small by chance.
        error = np.maximum(error, irregularity * np.maximum(last, second / 4))
        error = np.where(last > first, np.maximum(error, _EMERGING * last), error) + extra
        error[np.isnan(error)] = np.inf
        error[undefined] = 0
        # An earlier result stands only while the later ones agree with it.
        latest = np.where(np.isfinite(limits[-1]), limits[-1], values)
        stands = self.error[:, active] + error >= np.abs(latest - self.best[:, active])
        stands &= self.error[:, active] < error
        self.best[:, active] = np.where(stands, self.best[:, active], latest)
        self.error[:, active] = np.where(stands, self.error[:, active], error)


def extrapolate(
    schedule: Schedule, read: Read, goal: Callable[[Floats], Floats], variance_goal: float | None
) -> Refined:
    """Refine a model's curve until its error is within `goal` of its values.

    `variance_goal` is relative; None asks for no variance.
    """
    pending = np.ones(len(schedule.times), dtype=bool)
    unsettled = pending & (variance_goal is not None)
    values = variances = None
    for step, active in schedule.halvings(pending):
        result = read(step, active, bool(unsettled[active].any()))
        if values is None or variances is None:
            values, variances = (_Tableau((len(result.values), len(pending))) for _ in range(2))
        undefined = ~np.isfinite(result.values) & result.undefined
        values.add(
            active,
            result.values,
            result.unresolved_error + result.rounding,
            undefined,
            result.irregularity,
        )
        allowed = goal(values.best)
        if result.variances is not None and variance_goal is not None:
            # A variance that is infinite beside a finite value is so on every lattice.
            endless = ~np.isfinite(result.variances) & (np.isfinite(result.values) | undefined)
            variances.add(active, result.variances, 0.0, endless)
            room = variance_goal * np.abs(variances.best) + (0.01 * allowed) ** 2
            moving = (variances.error > room) | np.isinf(variances.error)
            # While a lattice misses a swing, its variances agree for the same wrong reason.
            moving[:, active] |= result.unresolved_error > np.maximum(allowed[:, active], 1e-6)
            unsettled &= moving.any(axis=0)
        short = (values.error > allowed) | np.isinf(values.error)
        short[:, active] &= ~(values.error[:, active] <= 2 * result.rounding)
        pending &= short.any(axis=0) | unsettled
    assert values is not None and variances is not None
    return Refined(values.best, variances.best, values.error, variances.error * unsettled, step)


def refine_estimate(
    schedule: Schedule,
    read: Read,
    goal: Callable[[Floats, Floats | None, Ints], Floats],
    variance: bool,
    smooth: bool = False,
) -> Refined:
    """Refine an estimate until halving the step moves it by less than `goal`.

    A sample's curve is too rough to extrapolate, and need only be right beside its own noise. A
    `smooth` one, of fitted laws, is extrapolated from the last two lattices.
    """
    pending = np.ones(len(schedule.times), dtype=bool)
    found, (last_steps, agreements, moves) = None, np.zeros((3, len(pending)))
    for step, active in schedule.halvings(pending):
        values, variances, _, _, undefined, _ = read(step, active, variance)
        last_steps[active] = step
        if found is None:
            found = np.full((6, len(values), len(pending)), np.inf)
        before = found[:2, :, active]
        if smooth:
            values = _second_order_limit(found[4], active, values)
            if variances is not None:
                variances = _second_order_limit(found[5], active, variances)
        found[0][:, active], found[2][:, active] = values, (change := np.abs(values - before[0]))
        moving = (change > goal(values, variances, active)) | ~(np.isfinite(change) | undefined)
        if variances is not None:
            variances = found[1][:, active] = np.maximum(variances, 0)
            shift = np.abs(variances - before[1])
            unsettled = shift > _VARIANCE_CHANGE * variances + (1e-12 * values) ** 2
            found[3][:, active] = np.where(unsettled, shift, 0)
            moving |= unsettled
        moves[active] += (moved := moving.any(axis=0))
        agreements[active] = np.where(moved, 0, agreements[active] + 1)
        needed = schedule.agreements_needed(step, active, moves[active])
        pending[active] = moved | (agreements[active] < needed)
    assert found is not None
    found[2][:, schedule.unresolved] = np.inf
    return Refined(found[0], found[1], found[2], found[3], step, last_steps)


def read_once(schedule: Schedule, read: Read, points: int, variance: bool) -> Floats:
    """The values and their variances, each time on the lattice of its `coarsest` step alone."""
    found = np.full((2, points, len(schedule.times)), np.nan)
    for step in np.unique(schedule.coarsest).tolist():
        active = np.flatnonzero(schedule.coarsest == step)
        found[0][:, active], variances, *_ = read(step, active, variance)
        if variances is not None:
            found[1][:, active] = np.maximum(variances, 0)
    return found


def _second_order_limit(last: Floats, active: Ints, values: Floats) -> Floats:
    """v(h) + (v(h) - v(2 h)) / 3, or v(h) on a first lattice. `last` has v(2 h), and gets v(h)."""
    correction = (values - last[:, active]) / 3
    last[:, active] = values
    return values + np.where(np.isfinite(correction), correction, 0)
