"""Answering a question from a kernel: the one path that truth and estimate both take."""

import numpy as np

from smsim.analytic import continuous
from smsim.analytic.curves import Solver
from smsim.analytic.exact import on_lattice
from smsim.analytic.formula import Answer, Formula, Linear, formula_variance
from smsim.analytic.gaps import unknown_readings
from smsim.analytic.kernel import SAME_TIME, Kernel
from smsim.analytic.ladder import VARIANCE_TOLERANCE, Ladder, Refined, extrapolate, settle
from smsim.analytic.quantity import Quantity, Question
from smsim.analytic.renewal import Lattice
from smsim.arrays import Floats, Ints

TOLERANCE = 1e-6
_DENSITY_SLACK = 100
_LONGEST, _LONGEST_ESTIMATED, _MOST_CELLS = 2**20, 2**16, 2**24
_NO_TIME, _NO_NODE = np.zeros(1), np.zeros(1, np.int64)


def evaluate(
    kernel: Kernel,
    question: Question,
    *,
    variance: bool = True,
    tolerance: float | None = None,
    step: float | None = None,
) -> dict[str, Answer]:
    """Every quantity of `question`, by name.

    In continuous time a model's curves are refined to `tolerance`, and an estimate's until the
    lattice's error is small beside the standard error. `step` takes one lattice instead.
    """
    evaluation = _Evaluation(kernel, question, variance, tolerance, step)
    with np.errstate(all="ignore"):
        return {quantity.name: evaluation.answer(quantity) for quantity in question.quantities}


class _Evaluation:
    """Holds what the quantities of one question share."""

    def __init__(
        self,
        kernel: Kernel,
        question: Question,
        variance: bool,
        tolerance: float | None,
        step: float | None,
    ) -> None:
        self.kernel, self.question, self.variance = kernel, question, variance
        self.tolerance, self.step = tolerance, step
        self._exact: tuple[Solver, Ints] | None = None
        self._lattices: continuous.Lattices | None = None

    def answer(self, quantity: Quantity) -> Answer:
        kernel, question, name = self.kernel, self.question, quantity.name
        density = quantity.density and not kernel.discrete
        wanted = self.variance and quantity.has_variance and not density
        if quantity.direct is not None:
            value, variance, error, notes, step = quantity.direct(kernel, question, self.tolerance)
        else:
            formula, shape = question.formulas[name], question.shape(name)
            value, variance, error, notes, step = self._formula(quantity, formula, wanted, density)
            value, variance, error = (part.reshape(shape) for part in (value, variance, error))
            low, high = question.bounds(name)
            value = np.asarray(np.minimum(np.maximum(value, low), high))
        if density and self.variance and not kernel.estimated:
            notes += (f"{name} is a density, which has no sqrt(M) limit, so its variance is NaN.",)
        if not np.isfinite(value + variance).all():
            defined = np.isfinite(value)
            if wanted and (defined & ~np.isfinite(variance)).any():
                notes += (self._no_variance(),)
            variance = np.where(defined & np.isfinite(variance), variance, np.nan)
            error = np.where(defined, error, np.where(np.isnan(value), np.nan, 0))
        return Answer(value, variance, error, notes, step)

    def _no_variance(self) -> str:
        kernel = self.kernel
        reasons = [kernel.no_limit] if kernel.no_limit else []
        if np.isinf(kernel.moments[1]).any():
            reasons.append("a sojourn has an infinite variance")
        why = ", and ".join(reasons) or "the quantity is not smooth in the kernel there"
        return f"Where the variance is NaN there is no sqrt(M) limit: {why}."

    def _formula(self, quantity: Quantity, formula: Formula, wanted: bool, density: bool) -> Answer:
        """The points of a formula by time."""
        kernel = self.kernel
        times = self.question.times if "t" in quantity.dims else _NO_TIME
        assert times is not None
        linear = formula.linear(kernel) if formula.means else None
        notes, step = formula.notes + (linear.notes if linear else ()), np.nan
        if not formula.readings:
            assert linear is not None
            terms = linear.value[:, None].repeat(len(times), axis=1)
            value, variance = formula.points(terms, times), None
            if wanted:
                slopes, nodes = formula.slopes(terms, times), _NO_NODE.repeat(len(times))
                variance = formula_variance(kernel, None, formula, linear, slopes, nodes)
            error = 1e-11 * np.abs(value)
        elif exact := self._exact_lattice(times):
            value, variance = on_lattice(exact[0], formula, linear, times, exact[1], wanted)
            error = np.zeros(value.shape)
            if not kernel.estimated:
                error += 5e-16 * (exact[1] + 20) * np.maximum(np.abs(value), 1)
        else:
            value, variance, error, more, step = self._refine(quantity, formula, linear, wanted)
            notes += more
        if not kernel.estimated and self.step is None:
            notes += self._shortfall(value, error, times, density)
        if formula.readings and not kernel.complete:
            unknown, more = unknown_readings(kernel, formula.readings, times, self.question.states)
            if formula.function is not None:
                unknown = unknown.any(axis=0)
            value, notes = np.where(unknown, np.nan, value), notes + more
        if variance is None:
            variance = np.full(value.shape, np.nan)
        return Answer(value, variance, error, notes, step)

    def _exact_lattice(self, times: Floats) -> tuple[Solver, Ints] | None:
        """The lattice that holds all the kernel's mass, if there is one, and the times' nodes."""
        if self._exact is None and self._lattices is None:
            kernel = self.kernel
            if kernel.discrete:
                unit, nodes = 1.0, times.astype(np.int64)
            elif found := kernel.unit(times.max() / _LONGEST_ESTIMATED):
                unit, nodes = found, (times / found * (1 + SAME_TIME)).astype(np.int64)
            else:
                self._lattices = continuous.Lattices(kernel)
                return None
            self._exact = Solver(Lattice.of(kernel, unit, int(nodes.max()) + 1), 0.0), nodes
        return self._exact

    def _refine(
        self, quantity: Quantity, formula: Formula, linear: Linear | None, wanted: bool
    ) -> Answer:
        kernel, times = self.kernel, self.question.times
        assert times is not None
        later = times > 0
        points = int(np.prod(self.question.shape(quantity.name))) // len(times)
        value, variance, error = np.zeros((3, points, len(times)))
        notes, step = (), np.nan
        if not later.all():
            first, spread = continuous.at_zero(kernel, formula, linear, wanted)
            value[:, ~later], variance[:, ~later] = first, np.nan if spread is None else spread
            error[:, ~later] = 1e-15 * np.abs(first)
        if later.any():
            refined = self._climb(quantity, formula, linear, times[later], points, wanted)
            value[:, later], variance[:, later], error[:, later], _, step = refined
            notes = self._cautions(refined, times[later], wanted)
        return Answer(value, variance if wanted else np.nan * value, error, notes, step)

    def _climb(
        self,
        quantity: Quantity,
        formula: Formula,
        linear: Linear | None,
        times: Floats,
        points: int,
        wanted: bool,
    ) -> Refined:
        kernel, tolerance = self.kernel, self.tolerance
        assert self._lattices is not None
        room = _MOST_CELLS / (max(len(kernel.source), 1) * np.sqrt(points))
        longest = _LONGEST_ESTIMATED if kernel.estimated else _LONGEST
        ladder = Ladder.plan(kernel, times, int(np.clip(room, 2**13, longest)), self.step)
        read = continuous.reader(self._lattices, formula, linear, ladder)
        if self.step is not None:
            value, variance, _ = read(self.step, np.arange(len(times)), wanted)
            unknown = np.nan * value
            return Refined(
                value, unknown if variance is None else variance, unknown, 0 * value, self.step
            )
        # In a small unit of time an integral is small, and in a large one a rate: they keep digits.
        natural = times**quantity.power * (0.01 if quantity.density else 1)
        if not kernel.estimated:
            asked = (tolerance or TOLERANCE) * (_DENSITY_SLACK if quantity.density else 1)
            floor = np.minimum(natural, 1)
            variance_goal = float(np.clip(500 * asked, 1e-6, VARIANCE_TOLERANCE / 2))
            refined = extrapolate(
                ladder,
                read,
                lambda value: 0.9 * max(asked, 1e-12) * np.maximum(np.abs(value), floor),
                variance_goal if wanted else None,
            )
            # The laws are put on the lattice to about this accuracy, which halving does not show.
            refined.errors[:] += 1e-12 * np.maximum(np.abs(refined.values), floor)
            return refined
        noise = np.sqrt(kernel.weight[kernel.weight > 0].min(initial=1))

        def goal(value: Floats, variance: Floats | None, active: Ints) -> Floats:
            size = np.maximum(np.abs(value), natural[active])
            if tolerance is not None or variance is None:
                return (tolerance or 0.01 * noise) * size
            return 0.05 * np.sqrt(variance) + 1e-12 * size

        return settle(ladder, read, goal, wanted)

    def _cautions(self, refined: Refined, times: Floats, wanted: bool) -> tuple[str, ...]:
        if not wanted or self.step is not None:
            return ()
        if self.kernel.estimated:
            rough = refined.errors > 0.25 * np.sqrt(refined.variances) + 1e-9 * np.abs(
                refined.values
            )
            what = "The lattice's error is not small beside the standard error"
        else:
            rough = refined.variance_errors > VARIANCE_TOLERANCE * np.abs(refined.variances)
            what = f"The variance may be off by more than {VARIANCE_TOLERANCE:g} of itself"
        return (f"{what} {_at(times, rough)}.",) if rough.any() else ()

    def _shortfall(
        self, value: Floats, error: Floats, times: Floats, density: bool
    ) -> tuple[str, ...]:
        asked = (self.tolerance or TOLERANCE) * (_DENSITY_SLACK if density else 1)
        short = error > asked * np.maximum(np.abs(value), 1)
        if not short.any():
            return ()
        where = f" {_at(times, short)}" if times is not _NO_TIME else ""
        return (
            f"The tolerance {asked:g} is not met{where}: the error may be {error[short].max():.2g}.",
        )


def _at(times: Floats, chosen: np.ndarray) -> str:
    some = times[chosen.any(axis=0)]
    more = f" and {len(some) - 3} more times" if len(some) > 3 else ""
    return f"at t = {', '.join(f'{time:g}' for time in some[:3])}{more}"
