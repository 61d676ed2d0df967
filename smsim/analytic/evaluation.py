"""Answering a question from a kernel: the one path that truth and estimate both take."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from smsim.analytic.kernels.base import SAME_TIME, Kernel
from smsim.analytic.kernels.fitted import FittedKernel
from smsim.analytic.quantity import Quantity, Question
from smsim.analytic.renewal import continuous
from smsim.analytic.renewal.accuracy import LONGEST_EXACT, Accuracy, rounding
from smsim.analytic.renewal.curves import Solver
from smsim.analytic.renewal.delta_method import Answer, Formula, Linear, formula_variance
from smsim.analytic.renewal.discrete import on_lattice
from smsim.analytic.renewal.recursion import Lattice
from smsim.analytic.undefined import unknown_readings
from smsim.arrays import Bools, Floats, Ints

_NO_TIME, _NO_NODE = np.zeros(1), np.zeros(1, np.int64)


def evaluate(
    kernel: Kernel,
    question: Question,
    *,
    variance: bool = True,
    tolerance: float | None = None,
    step: float | None = None,
    like: Mapping[str, Answer] | None = None,
) -> dict[str, Answer]:
    """Every quantity of `question`, by name.

    In continuous time a model's curves are refined to `tolerance`, and an estimate's until the
    lattice's error is small beside the standard error. `step` takes one lattice instead. A
    resample is solved `like` its sample, on the lattices at which those answers stopped.

    A batch of kernels takes a question that has the same times for each of its samples in turn.
    """
    with np.errstate(all="ignore"):
        refined = like and any(answer.schedule for answer in like.values())
        unit, near = (None, None) if refined else _unit(kernel, question.times)
        evaluation = partial(_Evaluation, kernel, variance, tolerance, step)
        if unit is None or near is None:
            answer = evaluation(question, unit, like).answer
            return {q.name: answer(q) for q in question.quantities}
        times = np.asarray(question.times)
        early = evaluation(replace(question, times=times[near]), unit).answer
        late = evaluation(replace(question, times=times[~near]), None).answer
        return {q.name: _joined(q, early(q), late(q), near) for q in question.quantities}


def least_unit(times: Floats) -> float:
    """The finest lattice on which a kernel whose mass lies on it is solved exactly."""
    return times[times > 0].min(initial=times.max() or 1) / LONGEST_EXACT


def _unit(kernel: Kernel, times: Floats | None) -> tuple[float | None, Bools | None]:
    """The step of a lattice that holds all the mass, if any; the times it serves, if not all."""
    if kernel.discrete or times is None:
        return 1.0, None
    unit = kernel.unit(least_unit(times))
    near = times <= (unit or np.inf) * LONGEST_EXACT
    return unit, None if near.all() else near


def _joined(quantity: Quantity, early: Answer, late: Answer, near: Bools) -> Answer:
    if "t" not in quantity.dims:
        return early
    axis, order = quantity.dims.index("t"), np.argsort(np.argsort(~near, kind="stable"))
    value, variance, error = (
        np.concatenate(pair, axis).take(order, axis)
        for pair in zip(early[:3], late[:3], strict=True)
    )
    return Answer(value, variance, error, tuple(dict.fromkeys(early.notes + late.notes)), late.step)


class _Evaluation:
    """Holds what the quantities of one question share."""

    def __init__(
        self,
        kernel: Kernel,
        variance: bool,
        tolerance: float | None,
        step: float | None,
        question: Question,
        unit: float | None,
        like: Mapping[str, Answer] | None = None,
    ) -> None:
        self.kernel, self.question, self.variance = kernel, question, variance
        self.tolerance, self.step, self.unit, self.like = tolerance, step, unit, like
        self._lattices = continuous.Lattices(kernel)

    def answer(self, quantity: Quantity) -> Answer:
        kernel, question, name = self.kernel, self.question, quantity.name
        density = quantity.density and not kernel.discrete
        wanted = self.variance and quantity.has_variance
        wanted &= not density or isinstance(kernel, FittedKernel)
        if quantity.direct is not None:
            value, variance, error, notes, step, schedule = quantity.direct(
                kernel, question, self.tolerance
            )
        else:
            formula, shape = question.formulas[name], question.shape(name)
            value, variance, error, notes, step, schedule = self._formula(quantity, formula, wanted)
            value, variance, error = (part.reshape(shape) for part in (value, variance, error))
            value = np.asarray(value.clip(*question.bounds(name)))
            value += 0.0  # A 0 has no sign.
            if kernel.stepped and not kernel.discrete and quantity.bounds == (0, 1):
                value[value < 1e-13] = 0  # What is left of 1 less all the sample's mass.
        if self.variance and not (wanted or kernel.estimated):
            why = "is a density, with no sqrt(M) limit" if density else "has no variance formula"
            notes += (f"{name} {why}, so its asymptotic variance is NaN.",)
        values_only = kernel.discrete and not wanted and quantity.direct is None
        if not np.isfinite(value if values_only else value + variance).all():
            defined = np.isfinite(value)
            if wanted and (defined & ~np.isfinite(variance)).any():
                notes += (self._no_variance(),)
            variance = np.where(defined & np.isfinite(variance), variance, np.nan)
            unsure = np.where(np.isinf(error) & np.isfinite(step), np.inf, 0)
            error = np.where(defined, error, np.where(np.isnan(value), np.nan, unsure))
        return Answer(value, variance, error, notes, step, schedule)

    def _no_variance(self) -> str:
        kernel = self.kernel
        reasons = [kernel.no_limit] if kernel.no_limit else []
        if np.isinf(kernel.moments[1]).any():
            reasons.append("a sojourn has an infinite variance")
        why = ", and ".join(reasons) or "the quantity is not smooth in the kernel there"
        return f"Where the variance is NaN there is no sqrt(M) limit: {why}."

    def _accuracy(self, quantity: Quantity) -> Accuracy:
        density = quantity.density and not self.kernel.discrete
        schedule = self.like[quantity.name].schedule if self.like else None
        return Accuracy(self.tolerance, quantity.power, density, self.step, quantity.rare, schedule)

    def _formula(self, quantity: Quantity, formula: Formula, wanted: bool) -> Answer:
        """The points of a formula by time."""
        kernel, timed = self.kernel, "t" in quantity.dims
        times = self.question.times if timed else _NO_TIME
        assert times is not None
        linear = formula.linear(kernel) if formula.means else None
        notes, step, schedule = formula.notes + (linear.notes if linear else ()), np.nan, None
        if not formula.readings:
            assert linear is not None
            terms = linear.value[:, None].repeat(len(times), axis=1)
            value, variance = formula.points(terms, times), None
            if wanted:
                slopes, nodes = formula.slopes(terms, times), _NO_NODE.repeat(len(times))
                variance = formula_variance(kernel, None, formula, linear, slopes, nodes)
            error = 1e-11 * np.abs(value)
        elif self.unit is not None:
            solver, nodes = self._exact
            value, variance = on_lattice(solver, formula, linear, times, nodes, wanted)
            error = np.zeros(value.shape)
            if not kernel.estimated:
                error = (
                    rounding(value, nodes, 0) + 1e-16 if quantity.rare else rounding(value, nodes)
                )
        else:
            value, variance, error, more, step, schedule = self._refine(
                quantity, formula, linear, wanted
            )
            notes += more
        if not kernel.estimated:
            notes += self._accuracy(quantity).shortfall(value, error, times if timed else None)
        if formula.readings and not kernel.complete:
            unknown, more = unknown_readings(kernel, formula.readings, times, self.question.states)
            if formula.function is not None:
                unknown = np.atleast_2d(unknown.any(axis=0))
            value, notes = np.where(unknown, np.nan, value), notes + more
        if variance is None:
            variance = np.full(value.shape, np.nan)
        return Answer(value, variance, error, notes, step, schedule)

    @cached_property
    def _exact(self) -> tuple[Solver, Ints]:
        """The solver on the lattice of the kernel's own unit, and the times' nodes."""
        times, unit = self.question.times, self.unit
        assert times is not None and unit is not None
        own = times[: len(times) // self.kernel.n_samples]
        nodes = (own / unit * (1 + SAME_TIME)).astype(np.int64)
        lattice = Lattice.of(self.kernel, unit, int(nodes.max()) + 1)
        return Solver(lattice, 0.0), (lattice.start[:-1, None] + nodes).ravel()

    def _refine(
        self, quantity: Quantity, formula: Formula, linear: Linear | None, wanted: bool
    ) -> Answer:
        kernel, times = self.kernel, self.question.times
        assert times is not None
        later = times > 0
        points = int(np.prod(self.question.shape(quantity.name))) // len(times)
        value, variance, error = np.zeros((3, points, len(times)))
        found = Answer(value, variance, error)
        if not later.all():
            first, spread = continuous.at_zero(kernel, formula, linear, wanted)
            sample = np.flatnonzero(~later) * kernel.n_samples // len(times)
            value[:, ~later], error[:, ~later] = first[:, sample], 1e-15 * np.abs(first[:, sample])
            spread = np.broadcast_to(np.nan if spread is None else spread, first.shape)
            variance[:, ~later] = spread[:, sample]
        if later.any():
            reader = partial(continuous.reader, self._lattices, formula, linear)
            accuracy = self._accuracy(quantity)
            paths = continuous.paths_of(kernel, formula)
            found = accuracy.refine(kernel, times[later], points, reader, wanted, paths)
            value[:, later], variance[:, later], error[:, later] = found[:3]
        return Answer(value, variance, error, *found[3:])
