"""The checks of one estimator of one quantity, from its measures."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from smsim.analysis.measures.asymptotics import earlier_size
from smsim.analysis.measures.confidence_limits import FEWEST_REPLICATIONS
from smsim.analysis.verdicts import judged_points
from smsim.analysis.verdicts.criteria import CRITERIA, Case, Criterion, Missing, Skipped
from smsim.analysis.verdicts.decision import Decision
from smsim.analysis.verdicts.gross_errors import SureFault, gross_errors, growing_bias
from smsim.analysis.verdicts.judged_points import COARSE_TRUTH, FEW_EVENTS, ZERO_VARIANCE
from smsim.analysis.verdicts.parts import (
    FAIL,
    INCONCLUSIVE,
    PASS,
    SKIPPED,
    Check,
    LeftOut,
    tolerance_text,
)
from smsim.analysis.verdicts.risks import Risks
from smsim.analysis.wording import (
    number,
    point_text,
    points_text,
    round_up,
    sentence,
    with_error,
)
from smsim.arrays import Bools, Floats

# What it takes to pass with the default tolerances, advised where nothing better can be measured.
_USUAL_REPLICATIONS = 5_000


@dataclass(frozen=True)
class Subject:
    """One estimator of one quantity. Its points are chosen at the largest size, for all sizes."""

    quantity: str
    case: Case

    @property
    def estimator(self) -> str:
        return self.case.summary.estimators[self.case.estimator]

    @property
    def truth_fault(self) -> str:
        """Why the solver's own check distrusts the truth, if it does."""
        return str(self.case.summary.data.attrs.get("truth_fault") or "").strip()

    @cached_property
    def events(self) -> Floats:
        return judged_points.events_of(self.case.summary)[self.case.estimator, -1]

    @cached_property
    def reasons(self) -> dict[str, Bools]:
        """The points that are left out for each reason."""
        reasons = judged_points.left_out_points(self.case.summary, self.case.tolerances.events)
        return {reason: points[self.case.estimator, -1] for reason, points in reasons.items()}

    @cached_property
    def fully_judged(self) -> Bools:
        return ~np.any(list(self.reasons.values()), axis=0)

    @cached_property
    def lacks_events(self) -> bool:
        """Whether no point is judged in full. Those with a few events can then fail, not pass."""
        return not self.fully_judged.any()

    @cached_property
    def judged(self) -> Bools:
        if not self.lacks_events:
            return self.fully_judged
        events = min(self.case.tolerances.events, judged_points.FEWEST_EVENTS)
        return judged_points.judged_points(self.case.summary, events)[self.case.estimator, -1]

    @cached_property
    def sparse(self) -> Bools:
        """The points that are judged only for gross errors, and have a spread to judge them by."""
        return (self.reasons[FEW_EVENTS] | self.reasons[COARSE_TRUTH]) & ~self.judged

    @cached_property
    def criteria(self) -> list[tuple[str, Criterion | Skipped | Missing]]:
        return [(check.__name__, found) for check in CRITERIA for found in check(self.case)]

    @property
    def comparisons(self) -> int:
        """The number of ways in which it can fail by chance."""
        criteria = sum(isinstance(criterion, Criterion) for _, criterion in self.criteria)
        criteria += len(self.case.summary.sizes) > 1  # the growth of the bias
        gross = 2 + len(self.case.intervals)
        return int(self.judged.sum()) * criteria + int(self.sparse.sum()) * gross

    def left_out(self) -> Iterator[LeftOut]:
        for reason, points in self.reasons.items():
            if places := np.flatnonzero(points).tolist():
                labels = tuple(self.case.summary.points(places))
                text = points_text(labels, places)
                yield LeftOut(self.quantity, self.estimator, reason, len(places), text, labels)


class Findings:
    """The `checks` of a subject at given risks, with the `decisions` and `faults` behind them."""

    def __init__(self, subject: Subject, risks: Risks) -> None:
        self.subject, self.case, self.risks = subject, subject.case, risks
        self.decisions: dict[tuple[str, str | None], Decision] = {}
        self.faults: list[SureFault] = []
        self.checks = [self._check(name, criterion) for name, criterion in subject.criteria]
        if not subject.truth_fault:
            self.faults = [fault for fault in self._sure_faults() if fault.points.any()]
            for fault in self.faults:
                self._add(self._failed(fault))

    def _add(self, failed: Check) -> None:
        """A bias that grows is within its tolerance so far, and takes the place of that check."""
        if failed.measure != "bias":
            self.checks.append(failed)
            return
        place = next(k for k, check in enumerate(self.checks) if check.measure == "bias")
        ends = self.checks[place]
        self.checks[place] = replace(failed, low=ends.low, high=ends.high)

    def decision(self, measure: str, interval: str | None = None) -> Decision | None:
        return self.decisions.get((measure, interval))

    def status(self, measure: str, interval: str | None = None) -> str:
        decision = self.decision(measure, interval)
        return SKIPPED if decision is None else decision.status()

    def _check(self, name: str, criterion: Criterion | Skipped | Missing) -> Check:
        subject = self.subject
        found: dict[str, Any]
        if isinstance(criterion, Skipped):
            found = self._skipped(criterion)
        elif subject.truth_fault:
            message = "Not judged, because the truth is at fault."
            found = {"status": INCONCLUSIVE, "message": message}
        elif isinstance(criterion, Missing):
            found = {"status": INCONCLUSIVE, "message": criterion.message}
        elif not subject.judged.any():
            found = self._no_point()
        elif criterion.points is not None and not (criterion.points & subject.judged).any():
            found = self._no_rate()
        else:
            found = self._decided(self._decide(criterion))
        fields = {"measure": criterion.measure, "interval": criterion.interval, **found}
        return Check(subject.quantity, subject.estimator, name, **fields)

    def _decide(self, criterion: Criterion) -> Decision:
        risks, points = self.risks, self.subject.judged
        if risks.sequential:
            # The run can go on until it is sure. No sample makes sure that a share is exactly 0.
            as_observed = criterion.as_observed and criterion.high == 0
            criterion = replace(criterion, as_observed=as_observed, alternative=None)
        else:
            criterion = replace(criterion, stricter_limits=None)
        points = points if criterion.points is None else points & criterion.points
        decision = Decision(
            criterion, points, risks.false_fail, risks.false_pass, self.case.truth_is_simulated
        )
        self.decisions[criterion.measure, criterion.interval] = decision
        return decision

    def _sure_faults(self) -> Iterator[SureFault]:
        subject, risk = self.subject, self.risks.false_fail
        if not subject.judged.all():
            yield from gross_errors(self.case, subject.judged, subject.sparse, subject.events, risk)
        if len(self.case.summary.sizes) > 1 and self.status("bias") != FAIL:
            yield growing_bias(self.case, subject.fully_judged, subject.events, risk)

    def _failed(self, fault: SureFault) -> Check:
        found = self._at(fault.worst, fault.value, fault.mcse)
        others = int(fault.points.sum()) - 1
        message = f"{sentence(fault.words)} is {_measured(found)}: {fault.reason}."
        message += f" {others:,} more point{'s fail' if others > 1 else ' fails'} so." * bool(
            others
        )
        whose = self.subject.quantity, self.subject.estimator
        return Check(*whose, fault.check, fault.measure, FAIL, message, fault.interval, **found)

    def _skipped(self, skipped: Skipped) -> dict[str, Any]:
        message = f"{sentence(skipped.why)}."
        if skipped.value is None or skipped.mcse is None:
            return {"status": SKIPPED, "message": message}
        points = np.flatnonzero(self.subject.judged & np.isfinite(skipped.value[-1]))
        if not points.size:
            return {"status": SKIPPED, "message": message}
        values = skipped.value[-1, points]
        found = self._at(int(points[values.argmin()]), skipped.value[-1], skipped.mcse[-1])
        message += f" {sentence(skipped.words)} is {_measured(found)}"
        message += f", and up to {values.max():.3g} elsewhere." if len(points) > 1 else "."
        return {"status": SKIPPED, "message": message, **found}

    def _no_point(self) -> dict[str, Any]:
        reasons = [reason for reason, points in self.subject.reasons.items() if points.any()]
        message = f"No point can be judged in full, with {' or '.join(reasons)}"
        if FEW_EVENTS in reasons or ZERO_VARIANCE in reasons:
            more = "more trajectories"
            more = more if self.case.summary.size == "trajectories" else "a longer horizon"
            message += f"; more replications will not help, so take {more} or other points"
        return {"status": INCONCLUSIVE, "message": f"{message}."}

    def _no_rate(self) -> dict[str, Any]:
        layout = self.case.summary
        first = layout.sizes[earlier_size(layout.sizes, len(layout.sizes) - 1)]
        last = layout.sizes[-1]
        between = math.ceil(last / 4)
        added = between if between >= 2 * first else 4 * last
        message = (
            f"At {layout.size} = {number(first)} the asymptotics have not set in, so no rate can "
            f"be fitted from there; add one of about {number(added)}."
        )
        return {"status": SKIPPED, "message": message}

    def _decided(self, decision: Decision) -> dict[str, Any]:
        criterion, layout, status = decision.criterion, self.case.summary, decision.status()
        if self.subject.lacks_events and status != FAIL:
            return self._no_point()
        found = self._at(decision.worst(), criterion.value[-1], criterion.mcse[-1])
        if criterion.whole_curves:
            del found["point"]["t"]
        low, high = (end if math.isfinite(end) else None for end in (criterion.low, criterion.high))
        found |= {"status": status, "low": low, "high": high}
        said = f"{sentence(criterion.words)} is {_measured(found)}"
        tolerance = f"the tolerance ({tolerance_text(low, high)})"
        if status == PASS:
            size = float(layout.sizes[decision.first_size()])
            found["holds_from"] = size if layout.size else None
            since = f", from {layout.size} = {number(size)} on" if layout.size else ""
            return found | {"message": f"{said}, at worst: within {tolerance}{since}."}
        if criterion.measure == "coverage" and found["value"] > criterion.high:
            said += ", which is conservative"
        if status == FAIL:
            wrong, total = decision.outside[-1].sum(), decision.judged.sum()
            share = f" at {wrong:,} of {total:,} points" if total > 1 else ""
            share = "" if criterion.whole_curves else share
            return found | {"message": f"{said}: outside {tolerance}{share}."}
        needed, advice = self._needed(decision), "more replications are unlikely to settle it"
        if needed:
            advice = f"about {needed:,} replications would settle it"
        elif self.case.truth_is_simulated and np.any(criterion.truth_allowance):
            advice += ", since the simulated truth has an error of its own"
        message = f"{said}: it may be inside or outside {tolerance}; {advice}."
        return found | {"message": message, "replications_needed": needed}

    def _needed(self, decision: Decision) -> int | None:
        replications, growth = self.case.summary.replications, decision.growth(self.risks.scenarios)
        if math.isfinite(growth):
            return round_up(replications * growth)
        return _USUAL_REPLICATIONS if replications < FEWEST_REPLICATIONS else None

    def _at(self, point: int, value: Floats, mcse: Floats) -> dict[str, Any]:
        return {
            "point": self.case.summary.point(point),
            "value": float(value[point]),
            "mcse": float(mcse[point]),
        }


def _measured(found: Mapping[str, Any]) -> str:
    where = f" at {point_text(found['point'])}" if found["point"] else ""
    return (with_error(found["value"], found["mcse"]) or "undefined") + where
