"""`judge`: the verdict on some summaries."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from smsim.analysis.measures.confidence_limits import FEWEST_REPLICATIONS
from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.measures.intervals import BAND, band_counts
from smsim.analysis.measures.tables import layout_of
from smsim.analysis.verdicts import judged_points
from smsim.analysis.verdicts.criteria import CRITERIA, Case, Criterion, Skipped
from smsim.analysis.verdicts.decision import FALSE_FAIL, Decision, round_up
from smsim.analysis.verdicts.tolerances import Tolerances, read_tolerances
from smsim.analysis.verdicts.verdict import (
    FAIL,
    INCONCLUSIVE,
    PASS,
    SKIPPED,
    Check,
    LeftOut,
    Verdict,
    tolerance_text,
)
from smsim.analysis.wording import number, point_text, points_text, with_error
from smsim.arrays import Bools

# What it takes to pass with the default tolerances, advised where nothing better can be measured.
_USUAL_REPLICATIONS = 5_000


def judge(
    summaries: Mapping[str, xr.Dataset],
    tolerances: Mapping[str, Any] | Tolerances | None = None,
    notes: Sequence[str] = (),
) -> Verdict:
    """The verdict on `Analysis.summaries`, which needs none of the replications.

    It is that of `check`, except that a band is judged on the points that are left out too.
    """
    tolerances = read_tolerances(tolerances)
    with np.errstate(all="ignore"):
        subjects = [
            _Subject(quantity, Case(layout, k, tolerances))
            for quantity, summary in summaries.items()
            for layout in [layout_of(summary)]
            for k in range(len(layout.estimators))
        ]
        risk = FALSE_FAIL / max(sum(subject.comparisons for subject in subjects), 1)
        checks = tuple(check for subject in subjects for check in subject.checks(risk))
        left_out = tuple(points for subject in subjects for points in subject.left_out())
    first = subjects[0].case.summary
    size = float(first.sizes[-1]) if first.size else None
    return Verdict(checks, left_out, tolerances, first.replications, first.size, size, tuple(notes))


def with_band_counts(estimates: Layout, summary: xr.Dataset, tolerances: Tolerances) -> xr.Dataset:
    """Add how often a band holds the judged points of its curve, which no measure tells."""
    if "band_coverage" not in summary or BAND not in summary["interval"]:
        return summary
    layout = layout_of(summary)
    with np.errstate(all="ignore"):
        cases = [Case(layout, k, tolerances) for k in range(len(layout.estimators))]
        judged = np.array([_Subject("", case).judged for case in cases])
        held, defined = band_counts(estimates, np.broadcast_to(judged[:, None], layout.shape))
    return summary.assign(
        judged_bands_held=layout.labelled(held, curves=True),
        judged_bands=layout.labelled(defined, curves=True),
    )


@dataclass(frozen=True)
class _Subject:
    """One estimator of one quantity. The points judged at the largest size are judged at all."""

    quantity: str
    case: Case

    @cached_property
    def empty(self) -> dict[str, Bools]:
        reasons = judged_points.empty_points(self.case.summary, self.case.tolerances.events)
        return {reason: points[self.case.estimator, -1] for reason, points in reasons.items()}

    @cached_property
    def thin(self) -> bool:
        """Whether no point has enough events. Those with a few can then fail, but not pass."""
        return bool(np.any(list(self.empty.values()), axis=0).all())

    @cached_property
    def judged(self) -> Bools:
        if not self.thin:
            return ~np.any(list(self.empty.values()), axis=0)
        events = min(self.case.tolerances.events, judged_points.FEWEST_EVENTS)
        return judged_points.judged_points(self.case.summary, events)[self.case.estimator, -1]

    @cached_property
    def criteria(self) -> list[tuple[str, Criterion | Skipped]]:
        return [(check.__name__, found) for check in CRITERIA for found in check(self.case)]

    @property
    def comparisons(self) -> int:
        return int(self.judged.sum()) * sum(isinstance(c, Criterion) for _, c in self.criteria)

    @property
    def estimator(self) -> str:
        return self.case.summary.estimators[self.case.estimator]

    def left_out(self) -> Iterator[LeftOut]:
        for reason, points in self.empty.items():
            if places := np.flatnonzero(points).tolist():
                labels = tuple(self.case.summary.points(places))
                text = points_text(labels, places)
                yield LeftOut(self.quantity, self.estimator, reason, len(places), text, labels)

    def checks(self, risk: float) -> Iterator[Check]:
        for name, criterion in self.criteria:
            if isinstance(criterion, Skipped):
                found = self._skipped(criterion)
            elif not self.judged.any():
                found = self._no_point()
            else:
                found = self._decided(Decision(criterion, self.judged, risk))
            fields = {"measure": criterion.measure, "interval": criterion.interval, **found}
            yield Check(self.quantity, self.estimator, name, **fields)
            if criterion.measure == "bias":
                yield from self._plain_error(name)

    def _skipped(self, skipped: Skipped) -> dict[str, Any]:
        message = f"{skipped.why.capitalize()}."
        if skipped.value is None or skipped.mcse is None:
            return {"status": SKIPPED, "message": message}
        points = np.flatnonzero(self.judged & np.isfinite(skipped.value[-1]))
        if not points.size:
            return {"status": SKIPPED, "message": message}
        values = skipped.value[-1, points]
        lowest = int(points[values.argmin()])
        found = self._at(lowest, skipped.value, skipped.mcse)
        message += f" {skipped.words.capitalize()} is {self._measured(found)}"
        message += f", and up to {values.max():.3g} elsewhere." if len(points) > 1 else "."
        return {"status": SKIPPED, "message": message, **found}

    def _no_point(self) -> dict[str, Any]:
        reasons = [reason for reason, points in self.empty.items() if points.any()]
        message = f"The theory is empty at every point, with {' or '.join(reasons)}"
        if judged_points.FEW_EVENTS in reasons or judged_points.ZERO_VARIANCE in reasons:
            more = "more trajectories"
            more = more if self.case.summary.size == "trajectories" else "a longer horizon"
            message += f"; more replications will not help, so take {more} or other points"
        return {"status": INCONCLUSIVE, "message": f"{message}."}

    def _decided(self, decision: Decision) -> dict[str, Any]:
        criterion, layout, status = decision.criterion, self.case.summary, decision.status()
        if self.thin and status != FAIL:
            return self._no_point()
        found = self._at(decision.worst(), criterion.value, criterion.mcse)
        if criterion.whole_curves:
            del found["point"]["t"]
        low = criterion.low if math.isfinite(criterion.low) else None
        found |= {"status": status, "low": low, "high": criterion.high}
        said = f"{criterion.words[0].upper()}{criterion.words[1:]} is {self._measured(found)}"
        tolerance = f"the tolerance ({tolerance_text(low, criterion.high)})"
        if status == PASS:
            size = float(layout.sizes[decision.first_size()])
            found["holds_from"] = size if layout.size else None
            since = f", from {layout.size} = {number(size)} on" if layout.size else ""
            return found | {"message": f"{said}, at worst: within {tolerance}{since}."}
        if status == FAIL:
            wrong, total = decision.outside[-1].sum(), self.judged.sum()
            share = f" at {wrong:,} of {total:,} points" if total > 1 else ""
            share = "" if criterion.whole_curves else share
            return found | {"message": f"{said}: surely outside {tolerance}{share}."}
        needed, advice = self._needed(decision), "more replications are unlikely to settle it"
        if needed:
            advice = f"about {needed:,} replications would settle it"
        message = f"{said}: not surely inside or outside {tolerance}; {advice}."
        return found | {"message": message, "replications_needed": needed}

    def _needed(self, decision: Decision) -> int | None:
        replications, growth = self.case.summary.replications, decision.growth()
        if math.isfinite(growth):
            return round_up(replications * growth)
        return _USUAL_REPLICATIONS if replications < FEWEST_REPLICATIONS else None

    def _plain_error(self, name: str) -> Iterator[Check]:
        """A point that is left out blocks nothing, unless its estimates are plainly wrong."""
        case = self.case
        errors = judged_points.plain_errors(case.summary, self.judged)[case.estimator, -1]
        if (errors > 1).any() and case.summary.replications >= FEWEST_REPLICATIONS:
            found = self._at(int(np.nanargmax(errors)), case["bias"], case["bias_mcse"])
            message = (
                f"The bias is {self._measured(found)}, where the theory expects next to no error: "
                "that is more than the widest spread at any point."
            )
            yield Check(self.quantity, self.estimator, name, "plain_error", FAIL, message, **found)

    def _at(self, point: int, value: np.ndarray, mcse: np.ndarray) -> dict[str, Any]:
        return {
            "point": self.case.summary.point(point),
            "value": float(value[-1, point]),
            "mcse": float(mcse[-1, point]),
        }

    @staticmethod
    def _measured(found: Mapping[str, Any]) -> str:
        where = f" at {point_text(found['point'])}" if found["point"] else ""
        return (with_error(found["value"], found["mcse"]) or "undefined") + where
