"""The bootstrap: standard errors where no formula gives them, percentile intervals and bands.

Each state's sojourns are drawn again with their next states and their censoring, which needs no
independent trajectories and so serves a single long one too.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from smsim.analytic.cost import count_points
from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.estimators.intervals import RESAMPLED, Bounds, normal_quantile, transformed_bounds
from smsim.estimators.protocol import Estimate, MakeGenerator
from smsim.estimators.resampling import resample, resample_in_batches
from smsim.limits import check_count, check_memory
from smsim.progress import progress
from smsim.trajectories.batch import SojournBatch
from smsim.trajectories.sojourns import Sojourns

if TYPE_CHECKING:
    from smsim.analytic import Question

RESAMPLES_FOR_ERRORS = 200
RESAMPLES_FOR_INTERVALS = 999
MOST_RESAMPLES = 1_000_000  # at a millisecond each, a quarter of an hour for one sample
_BYTES_PER_DRAW = 32  # a value and its standard error, and as much again while they are sorted
MOST_UNDEFINED = 0.1  # the share of undefined resamples beyond which no standard error is given
# A resample this close to the estimate, relatively, differs from it by rounding alone.
_SAME_ESTIMATE = 1e-13
# A curve whose spread is below this share of it, plus the second number, does not vary.
_FLAT_SHARE, _FLAT = 1e-10, 1e-14

SHOW_PROGRESS = ContextVar("show_progress", default=False)

# The flag says whether standard errors are wanted too.
Refit = Callable[[Sojourns, bool], Mapping[str, Estimate | Floats]]
RefitBatch = Callable[[SojournBatch, bool], Mapping[str, Estimate]]


@dataclass(frozen=True)
class Bootstrap:
    """The resampling that an estimator needs for one question; often none at all."""

    question: Question
    intervals: tuple[str, ...]
    level: float
    resamples: int
    lacking: frozenset[str]

    @classmethod
    def plan(
        cls,
        question: Question,
        intervals: Sequence[str],
        level: float,
        resamples: int | None = None,
        lacking: Collection[str] = (),
    ) -> Bootstrap:
        """Plan for the `intervals` that need resampling, and the quantities `lacking` an error."""
        wanted = tuple(name for name in intervals if name in RESAMPLED)
        fewest = int(np.ceil(2 / (1 - level) - 1e-9)) - 1
        if resamples is None:
            resamples = max(RESAMPLES_FOR_INTERVALS, 5 * fewest) if wanted else RESAMPLES_FOR_ERRORS
        if wanted and resamples < fewest:
            raise InputError(
                f"resamples: the {wanted[0]} interval at level {level:g} needs at least "
                f"{fewest}, not {resamples}"
            )
        for name in lacking if "studentized" in wanted else ():
            raise InputError(
                f"the studentized interval needs a formula for the standard error, and this "
                f"estimator has none for {name}; take the interval 'bootstrap'"
            )
        needed = resamples if wanted or lacking else 0
        check_count(needed, MOST_RESAMPLES, "resamples: {} are asked for", "take some thousands")
        kept = [q for q in question.quantities if wanted or q.name in lacking]
        points = sum(count_points(question, quantity) for quantity in kept)
        what = f"{needed:,} resamples of {points:,} points"
        check_memory(needed * points * _BYTES_PER_DRAW, what, "take fewer resamples or times")
        return cls(question, wanted, level, needed, frozenset(lacking))

    def complete(
        self, estimates: dict[str, Estimate], sojourns: Sojourns, refit: Refit, rng: MakeGenerator
    ) -> dict[str, Estimate]:
        """Add what is missing to `estimates`. `refit` estimates from a resample."""
        if not self.resamples:
            return estimates
        errors = "studentized" in self.intervals
        return self.from_draws(estimates, (refit(s, errors) for s in resample(sojourns, rng())))

    def complete_in_batches(
        self,
        estimates: dict[str, Estimate],
        sojourns: Sojourns,
        refit: RefitBatch,
        size: int,
        rng: MakeGenerator,
    ) -> dict[str, Estimate]:
        """`complete`, with the same resamples, of which `refit` takes up to `size` at once."""
        batches = resample_in_batches(sojourns, rng(), self.resamples, size)
        errors = "studentized" in self.intervals
        return self._from_refits(estimates, ((b.n_samples, refit(b, errors)) for b in batches))

    def from_draws(
        self, estimates: dict[str, Estimate], refits: Iterable[Mapping[str, Estimate | Floats]]
    ) -> dict[str, Estimate]:
        """`complete`, from the estimates (or their bare values) on resamples of any kind."""
        return self._from_refits(estimates, ((1, one) for one in islice(refits, self.resamples)))

    def _from_refits(
        self,
        estimates: dict[str, Estimate],
        refits: Iterable[tuple[int, Mapping[str, Estimate | Floats]]],
    ) -> dict[str, Estimate]:
        """Each of `refits` comes with the number of resamples that it holds."""
        parts = 1 + ("studentized" in self.intervals)  # the values, and their standard errors
        draws = {
            name: np.full((parts, self.resamples, *np.shape(estimate.estimate)), np.nan)
            for name, estimate in estimates.items()
            if self.resamples and (self.intervals or name in self.lacking)
        }
        rows = slice(0)
        with progress(self.resamples, "bootstrap", SHOW_PROGRESS.get()) as advance:
            for count, refit in refits:
                rows = slice(rows.stop, rows.stop + count)
                for name, (values, *errors) in draws.items():
                    drawn = refit[name]
                    values[rows] = drawn.estimate if isinstance(drawn, Estimate) else drawn
                    if errors and isinstance(drawn, Estimate):
                        errors[0][rows] = drawn.std_error
                advance(count)
        return estimates | {
            name: self._completed(name, estimates[name], stacks) for name, stacks in draws.items()
        }

    def _completed(self, name: str, estimate: Estimate, stacks: Floats) -> Estimate:
        value, notes, draws = estimate.estimate, list(estimate.notes), stacks[0]
        low, high = self.question.bounds(name)
        defined, std_error = ~np.isnan(value), estimate.std_error
        if name in self.lacking or "band" in self.intervals:
            spread = np.where(defined, _spread(draws), np.nan)
        if name in self.lacking:
            std_error = spread
            notes.append(f"standard errors come from {self.resamples} bootstrap resamples")
        if not (finite := np.isfinite(draws)).all() and (
            undefined := np.max((~finite).sum(axis=0), where=np.isfinite(value), initial=0)
        ):
            notes.append(
                f"at some point, {undefined} of {self.resamples} resamples gave no finite estimate"
            )
        found = {}
        if "bootstrap" in self.intervals:
            found["bootstrap"] = _percentile(draws, self.level, low, high)
        if "studentized" in self.intervals:
            found["studentized"] = _studentized(estimate, draws, stacks[1], self.level, low, high)
        if "band" in self.intervals:
            dims = list(self.question.coords(name))
            critical = np.array(normal_quantile(self.level))
            if "t" in dims:
                largest = _largest_deviation(draws, value, spread, dims.index("t"), self.level)
                critical = np.maximum(critical, largest)
            found["band"] = transformed_bounds(value, critical * std_error, low, high)
        bounds = dict(estimate.bounds) | {
            interval: (np.where(defined, lower, np.nan), np.where(defined, upper, np.nan))
            for interval, (lower, upper) in found.items()
        }
        return replace(estimate, std_error=std_error, bounds=bounds, notes=tuple(notes))


def _spread(draws: Floats) -> Floats:
    """The standard deviation of the finite draws, or NaN where too many are not."""
    finite = np.isfinite(draws)
    count = finite.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.sum(draws, axis=0, where=finite) / count
        variance = np.sum((draws - mean) ** 2, axis=0, where=finite) / (count - 1)
        return np.where(count >= (1 - MOST_UNDEFINED) * len(draws), np.sqrt(variance), np.nan)


def _percentile(draws: Floats, level: float, low: Floats, high: Floats) -> Bounds:
    """The draws of the rank (B + 1) (1 - level) / 2 from either end, B being their number.

    This is the percentile interval (Davison and Hinkley, "Bootstrap Methods and their Application",
    chapter 5). An undefined draw might lie anywhere, so it counts against both ends.
    """
    rank = max(int((len(draws) + 1) * (1 - level) / 2 + 1e-9), 1)
    lower = upper = np.sort(draws, axis=0)
    if np.isnan(lower[-1]).any():
        undefined = np.isnan(draws)
        lower, upper = (np.sort(np.where(undefined, end, draws), axis=0) for end in (low, high))
    return lower[rank - 1], upper[-rank]


def _studentized(
    estimate: Estimate, draws: Floats, errors: Floats, level: float, low: Floats, high: Floats
) -> Bounds:
    """The equal-tailed bootstrap-t interval, cut to the range.

    Its ends are estimate - t std_error, t being the percentiles of (draw - estimate) over the
    draw's own standard error (Davison and Hinkley, chapter 5). It stays on the plain scale: with
    few failures the logit's pivot covers no better than the transformed interval does.
    """
    value, std_error = estimate.estimate, estimate.std_error
    with np.errstate(all="ignore"):
        gaps = draws - value
        pivots = np.where(np.abs(gaps) <= _SAME_ESTIMATE * np.abs(value), 0, gaps / errors)
        least, most = _percentile(pivots, level, np.array(-np.inf), np.array(np.inf))
        lower, upper = (value - np.where(std_error == 0, 0, t * std_error) for t in (most, least))
    return np.clip(lower, low, high), np.clip(upper, low, high)


def _largest_deviation(
    draws: Floats, value: Floats, spread: Floats, axis: int, level: float
) -> Floats:
    """The `level` quantile of max |draw - value| / spread, the maximum being along `axis`.

    It is the critical value of a band of equal precision (Nair, "Confidence bands for survival
    functions with censored data: a comparative study").
    """
    with np.errstate(all="ignore"):
        # Where the curve does not vary, the ratio would be one of rounding errors.
        varies = spread > _FLAT_SHARE * np.abs(value) + _FLAT
        deviation = np.abs(draws - value) / spread
    largest = np.max(
        deviation, axis=axis + 1, keepdims=True, where=varies & np.isfinite(deviation), initial=0
    )
    return np.quantile(largest, level, axis=0, method="weibull")
