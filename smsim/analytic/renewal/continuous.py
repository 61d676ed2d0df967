"""Formulas in continuous time, on finer and finer lattices."""

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.kernels.embedded_chain import reachable
from smsim.analytic.renewal.atoms import ExactParts, atomic_solver
from smsim.analytic.renewal.coarse_lattice import irregularity, lost_lag
from smsim.analytic.renewal.curves import Curve, Reading, Solver, weighted_sum
from smsim.analytic.renewal.delta_method import Formula, Linear, formula_variance, with_means
from smsim.analytic.renewal.discrete import on_lattice
from smsim.analytic.renewal.interpolation import Stencil
from smsim.analytic.renewal.recursion import Lattice
from smsim.analytic.renewal.richardson import LatticeResult, Read, Schedule
from smsim.analytic.renewal.swings import Paths
from smsim.arrays import Bools, Floats, Ints
from smsim.progress import when_slow

# Under this a fading curve is too near the rounding of the 1 that it started from to divide by.
_FADED = 1e-6
_LONGEST_DIRECT = 4096  # nodes; a direct solve costs their square
_EPSILON = 2e-16  # the rounding of one operation
_KEPT_CELLS = 2**19  # masses; a larger lattice is not kept for the next quantity
_BATCH_CELLS = 2**21  # masses; the solves of so many take about 100 MB


class BatchTooLarge(Exception):
    """The lattices of a batch would take too much memory together."""


class Lattices:
    """The lattices of one kernel, kept so that quantities share their solves."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self._made: dict[float, tuple[Solver, Solver | None]] = {}

    def solvers(self, step: float, lengths: Ints) -> tuple[Solver, Solver | None]:
        """The solvers of the whole kernel and of its atoms, with so many nodes for each sample."""
        made, cells = self._made.get(step), lengths.sum() * len(self.kernel.source)
        if made is None or not self._serves(made[0].lattice.lengths, lengths):
            if len(lengths) > 1 and cells > _BATCH_CELLS:
                raise BatchTooLarge
            solver = Solver(Lattice.of(self.kernel, step, lengths), 0.5)
            made = solver, atomic_solver(solver)
            if cells <= _KEPT_CELLS:
                self._made[step] = made
        return made

    def _serves(self, made: Ints, needed: Ints) -> bool:
        """A longer lattice rounds otherwise, and no bit of a sample may depend on its batch."""
        return bool(((needed <= made) & (made <= needed * (1 if self.kernel.stepped else 2))).all())


def paths_of(kernel: Kernel, formula: Formula) -> Paths:
    """The paths that the lattice carries for `formula`. Those of atoms alone are followed apart."""
    systems = {r.curve.system.flow: r.curve.system for r in formula.readings}
    going_on = np.any([system.edges(kernel)[1] for system in systems.values()], axis=0)
    start = np.any([r.curve.start for r in formula.readings], axis=0)
    return Paths(start, going_on & (not len(kernel.atoms.edge) or not kernel.atomic))


def reader(lattices: Lattices, formula: Formula, linear: Linear | None, schedule: Schedule) -> Read:
    """The function that reads `formula` on one lattice of the schedule.

    A reading is its exact parts plus the interpolated rest. A model's also gets the errors that
    halving the step may not show: a blurred jump, a missed swing, a lost lag, and rounding.
    """
    kernel, readings = lattices.kernel, formula.readings
    known = ExactParts(kernel, readings, schedule.times)
    cubic, checked = not kernel.stepped, not kernel.estimated
    divisors = [r.curve for r in readings if r.relative and r.order == 0 and r.curve.fading]
    paths = paths_of(kernel, formula) if checked else None
    earlier = np.full((len(readings), len(schedule.times)), np.inf)

    def read(step: float, active: Ints, variance: bool) -> LatticeResult:
        times = schedule.times[active]
        sample = active // (len(schedule.times) // kernel.n_samples)
        lengths = np.zeros(kernel.n_samples, np.int64)
        np.maximum.at(lengths, sample, Stencil.length(times, step))
        solver, atomic = lattices.solvers(step, lengths)

        def stencil_from(left: Bools | bool) -> Stencil:
            return schedule.stencil(step, active, cubic, left).moved(solver.lattice.start[sample])

        right = stencil_from(False)
        # What is left of a curve is continuous, and may rise infinitely fast after a kink.
        left = right if schedule.unit is None else stencil_from(True)
        found = np.zeros((3, len(readings), len(times)))
        found[0], found[1] = known.exact[:, active], known.unresolved_error[:, active]
        curves, unresolved_error, noise = found
        lag = 0 if paths is None else lost_lag(kernel, paths, times, step)
        erratic = irregularity(solver.lattice) if checked else 0.0
        rows = when_slow(enumerate(readings), len(readings), f"Curves at step {step:.3g}")
        for row, reading in rows:
            curve, order, _ = reading
            stencil, slope = (right, True) if order < 0 else (left, False)
            whole, of_atoms = _tables(solver, atomic, reading, known.first[row])
            parts: list[tuple[Floats, Stencil, Bools | bool]] = [(whole, stencil, True)]
            if of_atoms is not None:
                followed = known.followed[row, active]
                parts = [(whole - of_atoms, stencil, followed)]
                parts += [] if followed.all() else [(whole, right, ~followed)]
            summed = reading.is_summed(kernel)
            for table, stencil, chosen in parts:
                curves[row] += chosen * (part := stencil.read(table, slope))
                if checked:
                    drift = _drift(stencil, table, reading) * lag
                    unresolved_error[row] += chosen * (stencil.roughness(table, slope) + drift)
                    size = np.maximum.accumulate(np.abs(table))[stencil.nodes[:, -1]]
                    sums = (8 if slope else times) / step
                    noise[row] += (
                        chosen * _EPSILON * (size + np.abs(part) * sums if summed else size * sums)
                    )
            if order >= 0 and not summed:
                curves[row] += curve.offset * times**order
        for divisor in divisors:
            _reread_faded(solver, formula, divisor, right, found)
        if checked:
            noise += _EPSILON * np.abs(curves)
            for row, (curve, order, _) in enumerate(readings if len(schedule.swings.step) else ()):
                gain = np.abs(curve.system.edges(kernel)[0]).max()
                unresolved_error[row] += gain * schedule.swings.missed(step, active, order)
        terms, errors = with_means(curves, linear), found[1:]
        values, undefined = formula.points(terms, times), np.array(False)
        if not np.isfinite(values).all():
            room = 2 * np.abs(curves - earlier[:, active]) + errors.sum(axis=0)
            undefined = _stays_undefined(formula, terms, times, room)
        earlier[:, active] = curves
        slopes = formula.slopes(terms, times) if variance or checked else None
        if slopes is not None and checked:
            shares, errors = np.abs(slopes[:, : len(readings)]), errors[:, None]
            errors = np.where((shares > 0) & (errors > 0), shares * errors, 0).sum(axis=2)
        if not variance:
            return LatticeResult(values, None, errors[0], errors[1], undefined, erratic)
        at_jump = known.at_jump[active]
        side = stencil_from(~at_jump) if at_jump.any() else left
        width = side.nodes.shape[1]
        slopes = None if slopes is None else slopes.repeat(width, axis=2)
        ended = None
        # Beside fixed sojourns the stencil keeps to one side already.
        if kernel.stepped and atomic is None:
            ended = kernel.cdf(schedule.times).take(active.repeat(width), axis=1)
        nodes = side.nodes.ravel()
        near = formula_variance(kernel, solver, formula, linear, slopes, nodes, ended=ended)
        near = near.reshape(len(values), len(times), width)
        variances = np.where(np.isinf(near).any(axis=2), np.inf, (near * side.weights).sum(axis=2))
        return LatticeResult(values, variances, errors[0], errors[1], undefined, erratic)

    return read


def _tables(
    solver: Solver, atomic: Solver | None, reading: Reading, first: Floats
) -> tuple[Floats, Floats | None]:
    """A reading by node, less the `first` jump's part; and what the paths of atoms give of that.

    A derivative is read from the table of the curve itself.
    """
    curve, order = reading.curve, max(reading.order, 0)
    of_atoms = None if atomic is None else solver.accumulate(atomic.increments(curve), order)
    if reading.is_summed(solver.kernel):
        return solver.occupation(curve), of_atoms
    rest = solver.increments(curve) - weighted_sum(first, solver.lattice.mass)
    if atomic is not None:
        rest += weighted_sum(first, atomic.lattice.mass)
    return solver.accumulate(rest, order), of_atoms


def _drift(stencil: Stencil, table: Floats, reading: Reading) -> Floats | float:
    """How much a reading changes per unit of lag: for an integral, the range of its rates."""
    if reading.order > 0:
        return float(np.ptp(reading.curve.system.rest))
    derivative = 1 - reading.order
    changes = np.abs(np.diff(table[stencil.nodes], derivative)).max(axis=1)
    return changes / stencil.step**derivative


def _stays_undefined(formula: Formula, terms: Floats, times: Floats, room: Floats) -> Bools:
    """By point and time, whether the formula stays not finite as each reading moves by `room`.

    Two lattices can both put 1 - A below 0, and a finer one still find its logarithm.
    """
    if formula.function is None:
        return ~np.isfinite(terms)
    room = np.where(np.isfinite(terms[: len(room)]), room, 0)
    stays = ~np.isfinite(formula.points(terms, times)) & np.isfinite(room).all(axis=0)
    for row in np.flatnonzero(room.any(axis=1)) if stays.any() else ():
        for sign in (-1, 1):
            moved = terms.copy()
            moved[row] += sign * room[row]
            stays &= ~np.isfinite(formula.points(moved, times))
    return stays


def _reread_faded(
    solver: Solver, formula: Formula, divisor: Curve, stencil: Stencil, found: Floats
) -> None:
    """Read a fading curve and its derivative anew, with all their digits, where it is tiny."""
    curves, unresolved_error, noise = found
    rows = [row for row, r in enumerate(formula.readings) if r.curve is divisor and r.relative]
    level = next(row for row in rows if formula.readings[row].order == 0)
    late = curves[level] < _FADED * divisor.offset
    if not late.any():
        return
    table, rounding = _faded(solver, divisor)
    for row in rows:
        slope = formula.readings[row].order < 0
        curves[row, late] = stencil.read(table, slope)[late]
        unresolved_error[row, late] = stencil.roughness(table, slope)[late] if stencil.cubic else 0
        noise[row, late] = rounding[stencil.nodes[late, 0]] * (8 / stencil.step if slope else 1)


def _faded(solver: Solver, curve: Curve) -> tuple[Floats, Floats]:
    """A fading curve at every node, and the size of its rounding error.

    The FFT rounds relative to the largest value, so it is given the curve times the exponential
    that makes both its ends 1, as far as a short lattice, solved directly, can tell.
    """
    kernel, lattice = solver.kernel, solver.lattice
    if lattice.length <= _LONGEST_DIRECT:
        return solver.careful.values(curve, 0), np.zeros(lattice.length)
    short = Lattice.of(kernel, lattice.step * lattice.length / 2048, 2048)
    end = max(Solver(short, 0.5, direct=True).values(curve, 0)[-1], 1e-290)
    growth = np.exp(-np.log(end) * np.arange(lattice.length) / lattice.length)
    # A state out of reach may fade more slowly, and its rounding would then swamp the curve.
    going_on = curve.system.edges(kernel)[1]
    met = reachable(curve.start > 0, kernel.source, kernel.target, going_on)
    unmoved = lattice.survival * met[:, None] * growth
    grown = lattice.tilted(growth).solve(unmoved, going_on & met[kernel.source])
    table, rounding = curve.start @ grown / growth, 1e-15 * np.abs(grown).max() / growth
    return np.where(table > rounding, table, 0), rounding


def at_zero(
    kernel: Kernel, formula: Formula, linear: Linear | None, variance: bool
) -> tuple[Floats, Floats | None]:
    """The points at t = 0 and their variances, by sample. A density is its limit from the right."""
    zero, start = np.zeros(kernel.n_samples), np.arange(kernel.n_samples + 1)
    mass = kernel.cdf(zero)
    beyond = np.maximum(1 - kernel.by_state(mass).T.ravel(), 0)
    solver = Solver(Lattice(kernel, 1.0, mass, beyond, start), 0.0)
    if all(reading.order >= 0 for reading in formula.readings):
        return on_lattice(solver, formula, linear, zero, start[:-1], variance)
    curves = ExactParts(kernel, formula.readings, zero).exact
    steep = np.isinf(kernel.pdf(zero)[:, 0])
    for row, (curve, order, _) in enumerate(formula.readings):
        going_on = curve.system.edges(kernel)[1]
        # Two jumps at once add to the limit if one takes no time or both densities are infinite.
        first = going_on & (curve.start[kernel.source] > 0)
        again = np.isin(kernel.target, kernel.source[steep])
        if order >= 0:
            curves[row] = solver.values(curve, order)
        elif np.isfinite(curves[row, 0]) and (first & ((mass[:, 0] > 0) | steep & again)).any():
            curves[row] = np.nan
    return formula.points(with_means(curves, linear), zero), None
