"""Halving the step of the lattice until each time has its answer, and the error of that answer."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smsim.analytic.kernels.base import Kernel, common_unit
from smsim.analytic.kernels.embedded_chain import reachable
from smsim.analytic.renewal.interpolation import Stencil
from smsim.arrays import Bools, Floats, Ints

_SMALL_SAMPLE = 300


class LatticeResult(NamedTuple):
    """What one lattice gives, by point and time.

    Halving the step may not show `unresolved_error`, and it makes `rounding` worse.
    """

    values: Floats
    variances: Floats | None = None
    unresolved_error: Floats | float = 0.0
    rounding: Floats | float = 0.0


class Refined(NamedTuple):
    values: Floats
    variances: Floats
    errors: Floats
    variance_errors: Floats
    step: float


# Reads the times with these indices on the lattice of this step, with variances or without.
Read = Callable[[float, Ints, bool], LatticeResult]


@dataclass(frozen=True)
class Schedule:
    """The steps `base` / 2^k. Each time starts at its `coarsest` and ends by `longest` nodes.

    `unit` is, for each time, the spacing of the kinks that its stencil keeps clear of.
    """

    times: Floats
    base: float
    coarsest: Floats
    longest: int
    unit: Floats | None
    unresolved: Bools

    @classmethod
    def of(
        cls, kernel: Kernel, times: Floats, longest: int, step: float | None, atoms_apart: bool
    ) -> "Schedule":
        """The schedule for times above 0; with a `step`, one of that one lattice.

        `atoms_apart` says that the paths of atoms are followed apart from the lattice.
        """
        if step is not None:
            return cls(times, step, times, longest, None, times < 0)
        coarsest = _first_steps(kernel, times)
        base, unit, swings = (
            _base(kernel, np.inf if kernel.estimated else times.max()),
            None,
            _cycle_limit(kernel, times),
        )
        if base is not None:
            # Each sojourn with a density smooths the kinks, so only cycles without keep them long.
            early = times <= kernel.breaks.max() * max(16, kernel.n_states)
            near_kink = (early | np.isfinite(swings)) & (times <= base * longest / 128)
            unit = np.where(near_kink, base, np.inf)
            coarsest = np.minimum(coarsest, unit / (2 if kernel.stepped else 8))
        if not (atoms_apart and kernel.atomic):
            coarsest = np.minimum(coarsest, swings)
        finest = times * ((4 if kernel.estimated else 16) / longest)
        return cls(
            times, base or 1.0, np.maximum(coarsest, finest), longest, unit, coarsest < finest / 2
        )

    def stencil(
        self, step: float, active: Ints, cubic: bool, from_left: Bools | bool = False
    ) -> Stencil:
        unit = None if self.unit is None else self.unit[active]
        return Stencil(self.times[active], step, cubic, unit, from_left)

    def halvings(self, pending: Bools) -> Iterator[tuple[float, Ints]]:
        """Each step with its times. The caller clears `pending` where it is content."""
        step = np.inf
        while pending.any():
            allowed = self.coarsest[pending].max() / self.base
            step = min(step / 2, self.base * 2.0 ** np.floor(np.log2(allowed)))
            yield float(step), np.flatnonzero(pending & (self.coarsest >= step * (1 - 1e-12)))
            pending &= self.times <= self.longest * step / 2


def _first_steps(kernel: Kernel, times: Floats) -> Floats:
    """Where each time starts. For an estimate that does not depend on the other times.

    Much shorter lattices would save nothing, since the interpreter's share is then the larger.
    A small sample's curve has large steps, which two coarse lattices could blur alike.
    """
    if not kernel.estimated:
        return np.minimum(times / 8, times.max() / 64)
    visits = 1 / kernel.weight[kernel.source]
    flow = visits * kernel.probability
    typical = flow @ kernel.moments[0] / flow.sum() if len(flow) else np.inf
    finer = 8 if flow.sum() < _SMALL_SAMPLE else 1
    return np.clip(typical / 16, times / 256, times / 8) / finer


def _base(kernel: Kernel, last: float) -> float | None:
    """A unit of the kernel's breaks, or failing that of its atoms, so that they fall on nodes."""
    for points in (kernel.breaks, kernel.atoms.position):
        if len(points) and (points := points[(points > 0) & (points <= 2 * last)]).size:  # noqa: SIM102
            if unit := common_unit(points, points.min() / 1024):
                return unit
    return None


def _cycle_limit(kernel: Kernel, times: Floats) -> Floats | float:
    """The coarsest step that does not wash out the swings of an almost periodic process.

    Swings of period m last while t sd^2 < m^3. The lattice adds step^2 / 6 to each sd^2, and on
    too coarse a schedule every lattice would agree on a flat, wrong curve.
    """
    mean, variance = kernel.moments
    limit: Floats | float = np.inf
    for edge in np.flatnonzero(variance < 0.1 * mean**2):
        period, after = mean[edge], np.arange(kernel.n_states) == kernel.target[edge]
        lasting = 0.0
        for spread in np.unique(variance[variance >= variance[edge]]):
            # The tightest cycle through this edge decides how long the swings last.
            back = reachable(after, kernel.source, kernel.target, variance <= spread)
            if back[kernel.source[edge]]:
                lasting = 2 * period**3 / spread if spread else np.inf
                break
        swinging = (times > period) & (times < lasting)
        limit = np.minimum(limit, np.where(swinging, 3 * np.sqrt(period**3 / times), np.inf))
    return limit


class _Tableau:
    """Richardson's extrapolation from the last lattices, keeping for each point the surest one."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.levels = np.full((4, *shape), np.nan)
        self.count = np.zeros(shape[1], dtype=int)
        self.best, self.error = np.full(shape, np.nan), np.full(shape, np.inf)

    def add(self, active: Ints, values: Floats, unresolved_error: Floats | float) -> None:
        self.levels[:, :, active] = levels = np.concatenate(
            [self.levels[1:, :, active], values[None]]
        )
        self.count[active] += 1
        limits = levels[1:] + np.diff(levels, axis=0) / 3
        before, change = np.abs(np.diff(limits, axis=0))
        # What is still to come, were the changes to keep shrinking at their last ratio, doubled.
        # The earlier change guards against a last one that is small by chance.
        ratio = np.fmin(np.fmax(change / before, 0.5), 0.9)
        error = np.maximum(2 * change * ratio / (1 - ratio), before / 4) + unresolved_error
        error[np.isnan(error)] = np.inf
        error[~np.isfinite(levels[2:]).any(axis=0) & (self.count[active] > 1)] = 0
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
        values.add(active, result.values, result.unresolved_error + result.rounding)
        allowed = goal(values.best)
        if result.variances is not None and variance_goal is not None:
            variances.add(active, result.variances, 0.0)
            room = variance_goal * np.abs(variances.best) + (0.01 * allowed) ** 2
            unsettled &= ((variances.error > room) | np.isinf(variances.error)).any(axis=0)
        short = (values.error > allowed) | np.isinf(values.error)
        short[:, active] &= values.error[:, active] > 2 * result.rounding
        pending &= short.any(axis=0) | unsettled
    assert values is not None and variances is not None
    values.error[:, schedule.unresolved] = np.inf
    return Refined(values.best, variances.best, values.error, variances.error * unsettled, step)


def refine_estimate(
    schedule: Schedule,
    read: Read,
    goal: Callable[[Floats, Floats | None, Ints], Floats],
    variance: bool,
) -> Refined:
    """Refine an estimate until halving the step moves it by less than `goal`.

    A sample's curve is too rough to extrapolate, and need only be right beside its own noise.
    """
    pending = np.ones(len(schedule.times), dtype=bool)
    found = None
    for step, active in schedule.halvings(pending):
        values, variances, *_ = read(step, active, variance)
        if found is None:
            found = np.full((3, len(values), len(pending)), np.inf)
        before = found[:2, :, active]
        found[0][:, active], found[2][:, active] = values, (change := np.abs(values - before[0]))
        moving = change > goal(values, variances, active)
        if variances is not None:
            variances = found[1][:, active] = np.maximum(variances, 0)
            moving |= np.abs(variances - before[1]) > 0.04 * variances + (1e-12 * values) ** 2
        pending[active] = moving.any(axis=0)
    assert found is not None
    found[2][:, schedule.unresolved] = np.inf
    return Refined(found[0], found[1], found[2], np.zeros_like(found[1]), step)
