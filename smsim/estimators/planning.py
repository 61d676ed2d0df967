"""How long to observe for a wanted precision, and whether the interval covers by then."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smsim.analytic import Question, ask_model, evaluate
from smsim.analytic.kernels.from_laws import ModelKernel
from smsim.arrays import Bools, Floats
from smsim.errors import InputError
from smsim.estimators.intervals import DETERMINED, check_intervals, interval_bounds, normal_quantile
from smsim.estimators.named.product_limit import ProductLimit
from smsim.estimators.plug_in import PreparedPlugIn, densities
from smsim.estimators.protocol import Estimate, Task
from smsim.io.text import FilePath
from smsim.models import Model, as_model
from smsim.models.laws.base import POSITIVE, Range
from smsim.progress import progress as progress_bar
from smsim.simulation.generator import Cohort, Sampler, sampler_of
from smsim.simulation.sample_paths import Seed, child_stream, seed_sequence
from smsim.trajectories.sojourns import Tally

_MOST_DOUBLINGS = 6  # an interval that fails at 64 times the planned size needs a study
_MOST_JUMPS = 3e9  # in one trial: about a minute
_MOST_KEPT = 2e7  # in one continuous-time sample, whose every sojourn is held
_PILOT_JUMPS = 2e6  # in the cohort whose standard error stands for the true one
_SURE = 1.645  # standard errors: one-sided 95% confidence


class Trial(NamedTuple):
    """One of a plan's simulations, at one sample size.

    Attributes
    ----------
    horizon, trajectories
        The size of each simulated sample.
    coverage, coverage_mcse : float
        The least coverage over the points, and its Monte Carlo standard error. An undefined
        interval counts as a miss.
    at : str
        The point with that coverage.
    half_width : float
        The median of z standard errors, at the point where it is widest.
    reached : float
        The share of samples that are within the wanted half-width at every point.
    undefined : int
        The number of samples without an interval at some point.
    """

    horizon: float
    trajectories: int
    coverage: float
    coverage_mcse: float
    at: str
    half_width: float
    reached: float
    undefined: int


@dataclass(frozen=True, repr=False)
class Plan:
    """How much to observe, as `smsim.plan` returns it.

    Attributes
    ----------
    horizon : float
        The length of each trajectory.
    trajectories : int
        Their number.
    for_precision : float
        The horizon (with a follow-up, the number of trajectories) that the half-width alone needs.
    confirmed : bool
        Whether the last simulation showed the interval to cover.
    trials : tuple of Trial
        The simulations, with their `horizon`, `trajectories`, `coverage` and `half_width`.
    notes : tuple of str
        What they showed, in words.

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [3, -3]], up=["1"], initial="1")
    >>> smsim.plan(model, "mttf", half_width=0.1, replications=0)
    Observe 1 trajectory up to the horizon 513.
    The coverage was not simulated.
    """

    horizon: float
    trajectories: int
    for_precision: float
    confirmed: bool
    trials: tuple[Trial, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        paths = "1 trajectory" if self.trajectories == 1 else f"{self.trajectories:,} trajectories"
        return "\n".join([f"Observe {paths} up to the horizon {self.horizon:,.12g}.", *self.notes])


def plan(
    model: Model | FilePath,
    quantity: str,
    times: ArrayLike | None = None,
    *,
    half_width: float,
    relative: bool = False,
    level: float = 0.95,
    interval: str = "transformed",
    follow_up: float | None = None,
    replications: int | None = None,
    seed: Seed = 0,
    progress: bool = True,
) -> Plan:
    """Find how long to observe for a confidence interval of a given half-width.

    The horizon M is that at which z sigma / sqrt(M) is `half_width` at the widest point. The
    product-limit estimator is then simulated at M, and M is doubled until the coverage at every
    point is, with 95% confidence, above Bradley's lower limit (0.925 for a 95% interval).

    Parameters
    ----------
    model : Model or path
        The model that is thought to hold, or its file.
    quantity : str
        The quantity to be estimated.
    times : array_like, optional
        The times t, for a quantity that depends on them.
    half_width : float
        The wanted half-width of the interval.
    relative : bool
        Take `half_width` as a share of the true value.
    level : float
        The confidence level.
    interval : {"transformed", "wald"}
        The interval whose coverage is simulated.
    follow_up : float, optional
        Plan the number of trajectories of this length instead, as an absorbing model needs.
    replications : int, optional
        The size of each simulation, by default 100 / (1 - level). With 0 there is none.
    seed : int
        The seed of the simulations.
    progress : bool
        Show their progress, if the output is a terminal.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [3, -3]], up=["1"], initial="1")
    >>> smsim.plan(model, "mttf", half_width=0.1, replications=0).horizon
    513.0
    """
    model = as_model(model)
    wanted = POSITIVE.check("half_width", half_width)
    check_intervals([interval], level)
    if interval not in DETERMINED:
        raise InputError(f"interval: a plan takes {' or '.join(DETERMINED)}; try others in a study")
    if replications is None:
        replications = round(100 / (1 - level))
    count = int(Range(0, 1e7, (True, True), whole=True).check("replications", replications))
    if follow_up is not None:
        follow_up = Range(0, whole=model.discrete).check("follow_up", follow_up)
    question = ask_model(model, [quantity], times)
    if densities(question) or not question.quantities[0].has_variance:
        raise InputError(
            f"{quantity} has no variance formula to plan from; run a study at several horizons "
            f"with the estimator {'smoothed' if densities(question) else 'empirical'!r}"
        )
    exact = evaluate(ModelKernel(model), question)[quantity]
    task = Task(question, model.absorbing, (), level)
    estimator = ProductLimit(label="product_limit").prepare_plug_in(task)
    simulation = _Simulation(sampler_of(model), estimator, seed_sequence(seed), follow_up)
    variance = exact.variance if follow_up is None else simulation.pilot_variance()
    scale = np.abs(exact.value) if relative else np.ones_like(exact.value)
    points = _varying_points(exact.value, variance, follow_up, " ".join(exact.notes))
    needed = normal_quantile(level) ** 2 * np.max(variance[points] / (wanted * scale[points]) ** 2)
    if not needed < 1e15:
        raise InputError(f"half_width: {wanted:g} needs over 1e15 of observation; ask for less")
    size = first = _rounded_up(needed, whole=model.discrete or follow_up is not None)
    if follow_up is None and question.times is not None:
        size = max(size, float(np.max(question.times)))
    check = _CoverageCheck(question, exact.value, points, scale, wanted, interval, level)
    trials, confirmed, note = _confirm(simulation, check, size, count, progress)
    horizon, trajectories = trials[-1][:2] if trials else simulation.design(size)
    notes = [note]
    if trials and (horizon if follow_up is None else trajectories) > first:
        notes.insert(0, f"The half-width alone needs only {first:,.12g}; coverage needs more.")
    return Plan(horizon, trajectories, first, confirmed, tuple(trials), tuple(notes))


def _varying_points(truth: Floats, variance: Floats, follow_up: float | None, why: str) -> Bools:
    """The points that have something to estimate."""
    defined = np.isfinite(truth)
    if not defined.any():
        raise InputError(f"the quantity has no finite value in this model: {why}")
    if not np.isfinite(variance[defined]).all():
        if follow_up is None:
            raise InputError(
                "one long trajectory cannot be planned; give a follow-up, to plan a number of "
                f"trajectories of that length. {why}"
            )
        raise InputError(
            f"follow_up: trajectories of length {follow_up:g} leave the quantity undefined; "
            "take a longer follow-up or earlier times"
        )
    points = defined & (variance > 1e-14 * truth**2 + 1e-13 * variance[defined].max())
    if not points.any():
        raise InputError("the estimate has no variance at these points; ask for other times")
    return points


def _rounded_up(size: float, whole: bool) -> float:
    """Up to three significant digits."""
    digits = 2 - math.floor(math.log10(size))
    digits = min(digits, 0) if whole else digits
    return float(round(math.ceil(size * 10**digits) / 10**digits, digits))


@dataclass(frozen=True)
class _Simulation:
    """Simulates and estimates. A size is a horizon, or with a follow-up a number of paths."""

    sampler: Sampler
    estimator: PreparedPlugIn
    root: np.random.SeedSequence
    follow_up: float | None

    def design(self, size: float) -> tuple[float, int]:
        return (size, 1) if self.follow_up is None else (float(self.follow_up), int(size))

    def jumps(self, size: float) -> float:
        horizon, trajectories = self.design(size)
        return trajectories * (1 + self.sampler.expected_jumps(horizon))

    def estimate(self, size: float, *stream: int) -> Estimate:
        model = self.sampler.model
        rng, tally = child_stream(self.root, *stream), Tally(model.states, model.discrete)
        horizon, trajectories = self.design(size)
        Cohort(self.sampler, rng, horizon).extend(trajectories, tally)
        (found,) = self.estimator.estimates(tally.sojourns(), lambda: rng).values()
        return found

    def pilot_variance(self) -> Floats:
        """The variance for one trajectory, from the standard error of a large cohort."""
        size = math.ceil(_PILOT_JUMPS / self.jumps(1))
        self.sampler.check(*self.design(size), kept=True)
        return size * self.estimate(size, 0).std_error ** 2


@dataclass(frozen=True)
class _CoverageCheck:
    """Holds intervals against the truth at the `points` that vary."""

    question: Question
    truth: Floats
    points: Bools
    scale: Floats
    wanted: float
    interval: str
    level: float

    def trial(
        self, design: tuple[float, int], draw: Callable[[int], Estimate], count: int
    ) -> Trial:
        name = self.question.quantities[0].name
        limits, z = self.question.bounds(name), normal_quantile(self.level)
        covered, widths = np.zeros(self.points.sum()), np.empty((count, self.points.sum()))
        for number in range(count):
            found = draw(number)
            lower, upper = interval_bounds(
                self.interval, found.estimate, found.std_error, self.level, *limits
            )
            covered += ((lower <= self.truth) & (self.truth <= upper))[self.points]
            widths[number] = z * found.std_error[self.points] / self.scale[self.points]
        least = covered.min() / count
        worst = np.argwhere(self.points)[covered.argmin()]
        axes = zip(self.question.coords(name).items(), worst, strict=True)
        undefined = np.isnan(widths)
        return Trial(
            *design,
            coverage=float(least),
            coverage_mcse=math.sqrt(max(least * (1 - least), 1 / count) / count),
            at=", ".join(f"{dim} = {labels[index]}" for (dim, labels), index in axes),
            half_width=float(np.median(np.where(undefined, np.inf, widths), axis=0).max()),
            reached=float((widths <= self.wanted).all(axis=1).mean()),
            undefined=int(undefined.any(axis=1).sum()),
        )


def _confirm(
    simulation: _Simulation, check: _CoverageCheck, size: float, count: int, progress: bool
) -> tuple[list[Trial], bool, str]:
    """Trials at doubling sizes, whether the last one confirms the coverage, and words for that."""
    trials: list[Trial] = []
    floor = 1 - 1.5 * (1 - check.level)
    if not count:
        return trials, False, "The coverage was not simulated."
    for attempt in range(1, _MOST_DOUBLINGS + 2):
        jumps = simulation.jumps(size)
        if count * jumps > _MOST_JUMPS or (jumps > _MOST_KEPT and not check.question.discrete):
            cost = f"{count:,} samples of {jumps:.2g} jumps are too much to simulate here"
            return trials, False, f"The coverage is not confirmed: {cost}; run a study."
        with progress_bar(count, f"simulating at {size:,.12g}", progress) as advance:

            def draw(number: int, size: float = size, attempt: int = attempt) -> Estimate:
                advance()
                return simulation.estimate(size, attempt, number)

            trials.append(last := check.trial(simulation.design(size), draw, count))
        found = (
            f"the {100 * check.level:g}% {check.interval} interval covers {last.coverage:.3f} "
            f"(+-{last.coverage_mcse:.3f}){' or more' if last.at else ''} in {count:,} simulations"
        )
        if last.coverage - _SURE * last.coverage_mcse >= floor:
            return trials, True, f"Confirmed: {found}."
        if last.coverage + _SURE * last.coverage_mcse >= check.level:
            return trials, False, f"Not settled: {found}; take more replications."
        size *= 2
    return trials, False, f"Not confirmed: {found}, which may be below {floor:g}."
