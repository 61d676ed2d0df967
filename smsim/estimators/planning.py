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
from smsim.estimators.plug_in import Plugged, densities
from smsim.estimators.protocol import Estimate, Task
from smsim.io.text import FilePath
from smsim.models import Model, as_model
from smsim.models.laws.base import POSITIVE, Range
from smsim.progress import progress as progress_bar
from smsim.simulation.generator import Cohort, Sampler, sampler_of
from smsim.simulation.sample_paths import Seed, child_stream, seed_sequence
from smsim.trajectories.sojourns import Tally

_MOST_DOUBLINGS = 6
_MOST_JUMPS = 3e9  # in one trial: about a minute
_MOST_KEPT = 2e7  # in one continuous-time sample, whose every sojourn is held
_PILOT_JUMPS = 2e6
_SURE = 1.645


class Trial(NamedTuple):
    """A simulation at one sample size. `coverage` is the least over the points, found `at`.

    An undefined interval counts as a miss. `half_width` is the median of z standard errors at the
    point where it is widest, and `reached` the share of samples within the wanted one everywhere.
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
    """Observe `trajectories` up to `horizon`.

    `for_precision` is the horizon (with a follow-up, the number of trajectories) that the
    half-width alone asks for. `confirmed` says whether the last trial showed the interval to cover.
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
    """The horizon M at which z sigma / sqrt(M) is `half_width` at the widest point.

    The product-limit estimator is then simulated at M. While its interval is not surely within
    Bradley's lower limit (0.925 at 95%) at every point, M is doubled.

    relative: `half_width` is a share of the true value.
    follow_up: plan the number of trajectories of this length instead, as absorbing models need.
    replications: of each simulation, by default 100 / (1 - level); 0 leaves it out.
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
    estimator = ProductLimit(label="product_limit").plugged(task)
    bench = _Bench(sampler_of(model), estimator, seed_sequence(seed), follow_up)
    variance = exact.variance if follow_up is None else bench.pilot_variance()
    scale = np.abs(exact.value) if relative else np.ones_like(exact.value)
    points = _varying_points(exact.value, variance, follow_up, " ".join(exact.notes))
    needed = normal_quantile(level) ** 2 * np.max(variance[points] / (wanted * scale[points]) ** 2)
    if not needed < 1e15:
        raise InputError(f"half_width: {wanted:g} needs over 1e15 of observation; ask for less")
    size = first = _rounded_up(needed, whole=model.discrete or follow_up is not None)
    if follow_up is None and question.times is not None:
        size = max(size, float(np.max(question.times)))
    judge = _Judge(question, exact.value, points, scale, wanted, interval, level)
    trials, confirmed, note = _confirm(bench, judge, size, count, progress)
    horizon, trajectories = trials[-1][:2] if trials else bench.design(size)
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
class _Bench:
    """Simulates and estimates. A size is a horizon, or with a follow-up a number of paths."""

    sampler: Sampler
    estimator: Plugged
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
class _Judge:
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
    bench: _Bench, judge: _Judge, size: float, count: int, progress: bool
) -> tuple[list[Trial], bool, str]:
    """Trials at doubling sizes, whether the last one confirms the coverage, and words for that."""
    trials: list[Trial] = []
    floor = 1 - 1.5 * (1 - judge.level)
    if not count:
        return trials, False, "The coverage was not simulated."
    for attempt in range(1, _MOST_DOUBLINGS + 2):
        jumps = bench.jumps(size)
        if count * jumps > _MOST_JUMPS or (jumps > _MOST_KEPT and not judge.question.discrete):
            cost = f"{count:,} samples of {jumps:.2g} jumps are too much to simulate here"
            return trials, False, f"The coverage is not confirmed: {cost}; run a study."
        with progress_bar(count, f"simulating at {size:,.12g}", progress) as advance:

            def draw(number: int, size: float = size, attempt: int = attempt) -> Estimate:
                advance()
                return bench.estimate(size, attempt, number)

            trials.append(last := judge.trial(bench.design(size), draw, count))
        found = (
            f"the {100 * judge.level:g}% {judge.interval} interval covers {last.coverage:.3f} "
            f"(+-{last.coverage_mcse:.3f}){' or more' if last.at else ''} in {count:,} simulations"
        )
        if last.coverage - _SURE * last.coverage_mcse >= floor:
            return trials, True, f"Confirmed: {found}."
        if last.coverage + _SURE * last.coverage_mcse >= judge.level:
            return trials, False, f"Not settled: {found}; take more replications."
        size *= 2
    return trials, False, f"Not confirmed: {found}, which is not surely above {floor:g}."
