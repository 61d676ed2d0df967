"""How much worse one run is than another, with standard errors that use the pairing.

Each measure is a smooth function of means. Where the runs share their trajectories, a replication
moves both measures alike, and the difference of its two influences is small.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smsim.analysis.measures import confidence_limits
from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.measures.intervals import (
    BAND,
    Samples,
    rounding_of,
    samples_of,
    stored_intervals,
)
from smsim.analysis.measures.summary import summarize_intervals
from smsim.analysis.measures.sums import square_influence
from smsim.analysis.measures.tables import layout_of
from smsim.analysis.verdicts.criteria import Case, Criterion
from smsim.analysis.verdicts.tolerances import Margins, Tolerances
from smsim.arrays import Bools, Floats
from smsim.estimators.intervals import DETERMINED

# Numbers this close, as a share of the spread, are the same but for the order of a sum.
_SAME = 1e-9


class Side:
    """One estimator's replications in one run, and their measures."""

    def __init__(self, layout: Layout, intervals: list[str]) -> None:
        offered = (*DETERMINED, *stored_intervals(layout.data))
        summary = summarize_intervals(layout, [n for n in dict.fromkeys(intervals) if n in offered])
        self.layout, self.level = layout, float(summary.attrs["level"])
        self.case = Case(layout_of(summary), 0, Tolerances())
        self.intervals = self.case.intervals
        self.rounding = rounding_of(layout)[0]
        self.coverage = {name: self.case.of_interval("coverage", name) for name in self.intervals}

    def samples(self) -> Iterator[Samples]:
        return samples_of(self.layout, 0, self.intervals, self.level)

    def influences(self, block: Samples) -> dict[str, Floats]:
        """Each replication's influence on the bias, log RMSE, log se_ratio and each coverage."""
        case, total = self.case, self.layout.replications
        n, mean, truth = case.count, case["mean"], case["truth"]

        def on_log(values: Floats, *arrays: Floats) -> Floats:
            sizes = zip(values, *arrays, strict=True)
            return np.array([square_influence(*size) for size in sizes]) / 2

        on_spread = on_log(block.estimate, mean, case["empirical_se"] ** 2 * (n - 1) / n, n)
        reported = np.zeros_like(n), case["model_se"] ** 2, total - case["undefined_se"]
        found = {
            "rmse": on_log(block.estimate, truth, case["mse"], n),
            "bias": _finite((block.estimate - mean[..., None]) / n[..., None]),
            "std_error": on_log(block.std_error, *reported) - on_spread,
        }
        for name, (lower, upper) in block.bounds.items():
            inside = (lower <= (truth + self.rounding)[..., None]) & (
                (truth - self.rounding)[..., None] <= upper
            )
            count = total - case.of_interval("undefined_interval", name)
            moved = (inside - self.coverage[name][..., None]) / count[..., None]
            found[f"coverage {name}"] = np.where(lower <= upper, moved, 0.0)
        return found


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)


class Worsening(NamedTuple):
    """A measure in both runs as [size, point], and as a criterion its growth at all of them."""

    old: Floats
    new: Floats
    criterion: Criterion


@dataclass
class Moves:
    """Of one kind of number: how many differ between the runs, and the largest difference."""

    total: int = 0
    count: int = 0
    largest: float = 0.0


class Pairing:
    """One reading of both runs, side by side."""

    def __init__(self, old: Side, new: Side) -> None:
        self.old, self.new = old, new
        self.intervals = [name for name in old.intervals if name in new.intervals]
        shape = old.layout.shape[1:]
        self.moves: dict[str, Moves] = defaultdict(Moves)
        self._undefined = np.zeros((2, *shape))
        # The variances of new - old and of new + old.
        self._variances: dict[str, Floats] = defaultdict(lambda: np.zeros((2, *shape)))
        for before, after in zip(old.samples(), new.samples(), strict=True):
            self._add(before, after)

    def _add(self, before: Samples, after: Samples) -> None:
        self._count_moves("estimates", before.estimate, after.estimate)
        self._count_moves("standard errors", before.std_error, after.std_error)
        for name in set(self.intervals) - set(DETERMINED):
            ends = np.array([before.bounds[name], after.bounds[name]])
            self._count_moves("interval ends", *ends)
        first, second = self.old.influences(before), self.new.influences(after)
        lacking = np.array([self._lacking(before), self._lacking(after)], dtype=float)
        self._undefined += lacking.sum(axis=-1)
        first["undefined"], second["undefined"] = lacking / self.old.layout.replications
        for name in first.keys() & second.keys():
            both = np.array([second[name] - first[name], second[name] + first[name]])
            self._variances[name] += np.einsum("kspr,kspr->ksp", both, both)

    def _lacking(self, block: Samples) -> Bools:
        """Where a replication lacks an estimate, or the kinds of error that the old run gave."""
        lacking = ~np.isfinite(block.std_error if self.old.case.has_errors else block.estimate)
        for name in self.intervals if self.new.intervals else self.old.intervals:
            lacking |= ~np.less_equal(*block.bounds[name]) if name in block.bounds else True
        return lacking

    def _count_moves(self, kind: str, before: Floats, after: Floats) -> None:
        slack = self.old.rounding + _SAME * _finite(self.old.case["empirical_se"])
        gap = np.abs(after - before)
        moved = (gap > slack[..., None]) | (np.isnan(before) != np.isnan(after))
        moves = self.moves[kind]
        moves.total += moved.size
        moves.count += int(moved.sum())
        moves.largest = max(moves.largest, float(_finite(gap)[moved].max(initial=0)))

    def worsenings(self, margins: Margins) -> Iterator[Worsening]:
        """Each measure that both runs have."""
        old, new, total = self.old.case, self.new.case, self.old.layout.replications
        # A share may differ where no replication happened to show it; two such are allowed for.
        unseen = 2 / total**2

        ratio = new["rmse"] / old["rmse"]
        mcse = ratio * np.sqrt(self._variances["rmse"][0])
        found = _growth("rmse", "the RMSE", ratio - 1, mcse, new.count, margins.rmse)
        yield Worsening(old["rmse"], new["rmse"], found)

        scale = old["rmse"]
        offsets = old["bias"] / scale, new["bias"] / scale, self._variances["bias"] / scale**2
        found = _drift("bias", "the bias", *offsets, new.count, margins.bias)
        yield Worsening(old["bias"], new["bias"], found)

        if old.has_errors and new.has_errors:
            offsets = np.log(old["se_ratio"]), np.log(new["se_ratio"]), self._variances["std_error"]
            words = "the ratio of the standard error to the real spread"
            found = _drift("std_error", words, *offsets, new.count, margins.std_error)
            yield Worsening(old["se_ratio"], new["se_ratio"], found)

        for name in self.intervals:
            before, after = self.old.coverage[name], self.new.coverage[name]
            # At a single point a band is meant to cover too often, so only a loss counts.
            levels = (1, 1) if name == BAND else (self.old.level, self.new.level)
            variances = self._variances[f"coverage {name}"] + unseen
            offsets = before - levels[0], after - levels[1], variances
            words = f"the coverage of the {name} interval"
            found = _drift("coverage", words, *offsets, new.count, margins.coverage, name)
            yield Worsening(before, after, found)

        before, after = self._undefined / total
        variance = self._variances["undefined"][0] - (after - before) ** 2 / total + unseen
        words, count = "the share of undefined results", np.full(before.shape, total)
        found = _growth("undefined", words, after - before, variance**0.5, count, margins.undefined)
        yield Worsening(before, after, found)


def _row(*arrays: Floats) -> list[Floats]:
    """A comparison looks at all sizes alike, so they join the points."""
    return [values.reshape(1, -1) for values in arrays]


def _growth(
    measure: str, words: str, value: Floats, mcse: Floats, count: Floats, margin: float
) -> Criterion:
    value, mcse, count = _row(value, mcse, count)
    sure = confidence_limits.symmetric(value, mcse, count)
    return Criterion(measure, words, value, mcse, sure, 0, -np.inf, margin)


def _drift(
    measure: str,
    words: str,
    old: Floats,
    new: Floats,
    variances: Floats,
    count: Floats,
    margin: float,
    interval: str | None = None,
) -> Criterion:
    """The growth of the distance from a target, |new| - |old|.

    That has a kink where either is 0. It equals max over a of min over b of a new - b old, the
    signs a and b being 1 or -1, and each of those four has plain limits.
    """
    old, new, count, apart, together = _row(old, new, count, *np.sqrt(variances))
    parts = [
        [
            confidence_limits.symmetric(a * new - b * old, apart if a == b else together, count)
            for b in (1, -1)
        ]
        for a in (1, -1)
    ]

    def sure(risk: float) -> tuple[Floats, Floats]:
        lower, upper = np.array([[part(risk) for part in row] for row in parts]).min(1).max(0)
        return lower, upper

    value, mcse = np.abs(new) - np.abs(old), np.where(old * new >= 0, apart, together)
    return Criterion(measure, words, value, mcse, sure, 0, -np.inf, margin, interval)
