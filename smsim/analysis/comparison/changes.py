"""`compare`: what changed between two runs, and whether it got worse."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from smsim.analysis.comparison.alignment import aligned, differences, estimator_pairs, not_shared
from smsim.analysis.comparison.paired import Pairing, Side, Worsening
from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.measures.intervals import study_intervals
from smsim.analysis.measures.tables import as_text
from smsim.analysis.sources import Results, opened
from smsim.analysis.verdicts import judged_points
from smsim.analysis.verdicts.decision import FALSE_FAIL, Decision, round_up
from smsim.analysis.verdicts.tolerances import Margins, read_margins
from smsim.analysis.verdicts.verdict import FAIL, INCONCLUSIVE, PASS
from smsim.analysis.wording import listed, point_text, with_error
from smsim.arrays import Bools
from smsim.errors import InputError
from smsim.io.strict_json import for_json
from smsim.io.text import located

WORSE, BETTER, NO_WORSE, IDENTICAL = "worse", "better", "no worse", "identical"


@dataclass(frozen=True)
class Change:
    """One measure in both runs, at the size and `point` where it got worst (or best, if better).

    `worsening` is on the scale of `margin`, and is negative for a gain.
    """

    quantity: str
    estimator: str
    measure: str
    status: str
    message: str
    interval: str | None = None
    point: dict[str, Any] = field(default_factory=dict)
    old: float | None = None
    new: float | None = None
    worsening: float | None = None
    mcse: float | None = None
    margin: float | None = None
    replications_needed: int | None = None


@dataclass(frozen=True, repr=False)
class Comparison:
    """The `changes` in the measures, and `notes` on which settings and numbers differ."""

    changes: tuple[Change, ...]
    notes: tuple[str, ...]
    replications: int

    @property
    def status(self) -> str:
        """The first that any measure has of: worse, inconclusive, better, no worse, identical."""
        found = {change.status for change in self.changes}
        return next(x for x in (WORSE, INCONCLUSIVE, BETTER, NO_WORSE, IDENTICAL) if x in found)

    @property
    def headline(self) -> str:
        rows = [change for change in self.changes if change.status == self.status]
        what = listed([row.measure for row in rows], 5)
        what += f", for {listed([f'{row.quantity} ({row.estimator})' for row in rows])}"
        needed = max(row.replications_needed or 0 for row in rows)
        advice = f" About {needed:,} replications would settle it." if needed else ""
        over = f"over {self.replications:,} shared replications"
        return {
            WORSE: f"Worse: surely beyond the margin {over}: {what}.",
            INCONCLUSIVE: f"Inconclusive: not settled {over}: {what}.{advice}",
            BETTER: f"Better: surely no worse in anything {over}, and better in {what}.",
            NO_WORSE: f"No worse: every measure is surely within its margin {over}.",
            IDENTICAL: f"Identical: the numbers are the same {over}.",
        }[self.status]

    def table(self) -> pd.DataFrame:
        """One row for each measure."""
        rows = [asdict(row) | {"point": point_text(row.point)} for row in self.changes]
        names = [each.name for each in fields(Change) if each.name != "message"]
        return pd.DataFrame(rows).astype({"replications_needed": "Int64"})[[*names, "message"]]

    def to_dict(self) -> dict[str, Any]:
        return for_json({"status": self.status, "headline": self.headline, **asdict(self)})

    def details(self) -> list[str]:
        """Paragraphs on what changed, and on each measure that moved or is not settled."""
        sections = {"What changed": list(self.notes)}
        for title, status in (("Better", BETTER), ("Not settled", INCONCLUSIVE), ("Worse", WORSE)):
            rows = [row for row in self.changes if row.status == status]
            sections[title] = [f"{row.quantity}, {row.estimator}: {row.message}" for row in rows]
        return [f"{title}:\n  " + "\n  ".join(lines) for title, lines in sections.items() if lines]

    def __repr__(self) -> str:
        return f"<Comparison {self.headline}>"

    def __str__(self) -> str:
        frame = self.table().rename(columns={"mcse": "worsening_mcse"})
        frame["measure"] += [f" ({row.interval})" if row.interval else "" for row in self.changes]
        table = as_text(frame.drop(columns=["interval", "replications_needed", "message"]))
        return "\n\n".join([table, *self.details(), self.headline])


def compare(
    old: Results,
    new: Results,
    *,
    estimators: Mapping[str, str] | None = None,
    margins: Mapping[str, Any] | Margins | None = None,
) -> Comparison:
    """Pair two runs by replication, and judge the new one against the old at every size and point.

    `.status` is "identical", "no worse", "better", "inconclusive" or "worse". `estimators` pairs
    old labels with new ones; by default equal labels are paired, or the only one of each run.
    """
    margins = read_margins(margins)
    with opened(old) as (before, old_root), opened(new) as (after, new_root):
        if not before.keys() & after.keys():
            raise InputError(
                f"the runs share no quantity (old: {listed(list(before))}; "
                f"new: {listed(list(after))}); compare runs of one study"
            )
        notes = list(differences(old_root, new_root))
        alone = sorted(before.keys() ^ after.keys())
        with np.errstate(all="ignore"):
            subjects: list[_Subject] = []
            for name in (name for name in before if name in after):
                with located(name):
                    labels = before[name].estimators, after[name].estimators
                    pairs = estimator_pairs(*labels, estimators)
                    subjects += _subjects(name, before[name], after[name], pairs, margins)
                    alone += [x for x in chain(*labels) if x not in chain(*pairs.items())]
            risk = FALSE_FAIL / max(sum(subject.comparisons for subject in subjects), 1)
            changes = tuple(change for subject in subjects for change in subject.changes(risk))
    notes += [f"Not compared, for want of a partner: {listed(alone)}."] if alone else []
    notes += [note for subject in subjects for note in subject.notes()]
    return Comparison(changes, tuple(notes), subjects[0].layout.replications)


def _subjects(
    quantity: str, old: Layout, new: Layout, pairs: Mapping[str, str], margins: Margins
) -> Iterator[_Subject]:
    for labels in pairs.items():
        first, second = aligned(old, new, labels)
        intervals = [*study_intervals(first.data), *study_intervals(second.data)]
        pairing = Pairing(Side(first, intervals), Side(second, intervals))
        name = " -> ".join(dict.fromkeys(labels))
        dropped = list(not_shared(old, new, first))
        alone = sorted({*pairing.old.intervals} ^ {*pairing.new.intervals})
        dropped += [f"no {interval} interval" for interval in alone]
        yield _Subject(quantity, name, pairing, list(pairing.worsenings(margins)), dropped)


@dataclass(frozen=True)
class _Subject:
    """One estimator of one quantity. Its points are those of all sizes, in a row."""

    quantity: str
    estimator: str
    pairing: Pairing
    worsenings: list[Worsening]
    dropped: list[str]

    @property
    def layout(self) -> Layout:
        return self.pairing.old.layout

    @property
    def comparisons(self) -> int:
        return sum(int(self._judged(each).sum()) for each in self.worsenings)

    def _judged(self, worsening: Worsening) -> Bools:
        """Where there are next to no events, a standard error means nothing."""
        case = self.pairing.old.case
        if worsening.criterion.measure == "undefined":
            return np.isfinite(case["truth"]).ravel()
        judged = judged_points.judged_points(case.summary, judged_points.FEWEST_EVENTS)[0]
        return (judged & ~np.isnan(worsening.old)).ravel()

    def notes(self) -> Iterator[str]:
        if self.dropped:
            yield f"{self.quantity}, {self.estimator}: the runs share {listed(self.dropped)}."
        parts = [
            f"{100 * moves.count / moves.total:.3g}% of the {kind}"
            + (f" (by up to {moves.largest:.3g})" if moves.largest else "")
            for kind, moves in self.pairing.moves.items()
            if moves.count
        ]
        if parts:
            yield f"{self.quantity}, {self.estimator}: {listed(parts)} differ."

    def changes(self, risk: float) -> Iterator[Change]:
        lost = self.pairing.old.intervals and not self.pairing.new.intervals
        if not (lost or any(moves.count for moves in self.pairing.moves.values())):
            yield Change(self.quantity, self.estimator, "all", IDENTICAL, "No number differs.")
            return
        for worsening in self.worsenings:
            criterion = worsening.criterion
            found = self._decided(worsening, Decision(criterion, self._judged(worsening), risk))
            found |= {"interval": criterion.interval, "margin": criterion.high}
            yield Change(self.quantity, self.estimator, criterion.measure, **found)

    def _decided(self, worsening: Worsening, decision: Decision) -> dict[str, Any]:
        criterion, judged = decision.criterion, decision.judged
        status = {FAIL: WORSE, PASS: NO_WORSE}.get(decision.status(), INCONCLUSIVE)
        if criterion.measure == "rmse" and status != WORSE:
            # At a point left out, an error beyond the widest of the old run needs no statistics.
            widest = np.fmax.reduce(worsening.old, axis=1, keepdims=True)
            grown = worsening.new - worsening.old - widest - self.pairing.old.rounding
            if (plain := (grown.ravel() > 0) & ~judged).any():
                found, said = self._at(worsening, int(np.where(plain, grown.ravel(), 0).argmax()))
                message = f"{said}, where there was next to no error."
                return found | {"status": WORSE, "message": message, "mcse": None}
        if not judged.any():
            message = "No point has enough events to compare by; take a longer horizon."
            return {"status": INCONCLUSIVE, "message": message}
        point, gains = decision.worst(), criterion.limits(decision.risk)[1][0] < -criterion.high
        if status == NO_WORSE and (gains & judged).any():
            status, point = BETTER, int(np.where(gains & judged, criterion.value[0], 0).argmin())
        found, said = self._at(worsening, point)
        amount = with_error(abs(found["worsening"]), found["mcse"]) or "an unknown amount"
        said += f", {'better' if found['worsening'] < 0 else 'worse'} by {amount}"
        said += f" against a margin of {criterion.high:g}"
        if status == INCONCLUSIVE and math.isfinite(growth := decision.growth()):
            found["replications_needed"] = needed = round_up(self.layout.replications * growth)
            said += f"; about {needed:,} replications in both runs would settle it"
        return found | {"status": status, "message": f"{said}."}

    def _at(self, worsening: Worsening, place: int) -> tuple[dict[str, Any], str]:
        layout, criterion = self.layout, worsening.criterion
        size, point = divmod(place, layout.shape[2])
        labels = ({layout.size: float(layout.sizes[size])} if layout.size else {}) | layout.point(
            point
        )
        old, new = float(worsening.old[size, point]), float(worsening.new[size, point])
        found = {
            "point": labels,
            "old": old,
            "new": new,
            "worsening": round(float(criterion.value[0, place]), 12) + 0.0,
            "mcse": round(float(criterion.mcse[0, place]), 12),
        }
        where = f" at {point_text(labels)}" if labels else ""
        words = criterion.words[0].upper() + criterion.words[1:]
        return found, f"{words} went from {old:.4g} to {new:.4g}{where}"
