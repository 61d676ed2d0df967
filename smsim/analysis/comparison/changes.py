"""`compare`: what changed between two runs, and whether it got worse."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from smsim.analysis.comparison.alignment import (
    aligned,
    differences,
    estimator_pairs,
    not_shared,
    scenario_pairs,
)
from smsim.analysis.comparison.paired import Pairing, Side, Worsening
from smsim.analysis.comparison.result import BETTER, IDENTICAL, NO_WORSE, WORSE, Change, Comparison
from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.measures.intervals import study_intervals
from smsim.analysis.sources import Results, Scenario, opened_scenarios
from smsim.analysis.verdicts import judged_points
from smsim.analysis.verdicts.decision import Decision
from smsim.analysis.verdicts.parts import FAIL, INCONCLUSIVE, PASS
from smsim.analysis.verdicts.risks import FALSE_FAIL
from smsim.analysis.verdicts.tolerances import Margins, read_margins
from smsim.analysis.wording import listed, point_text, round_up, with_error
from smsim.arrays import Bools
from smsim.errors import InputError
from smsim.io.text import located


def compare(
    old: Results,
    new: Results,
    *,
    estimators: Mapping[str, str] | None = None,
    margins: Mapping[str, Any] | Margins | None = None,
) -> Comparison:
    """Say what changed between two runs, and whether the new one is worse.

    The runs are paired by replication and compared at every sample size and point. Two grids are
    compared in the scenarios that they share. The risk of a false "worse" is 1% over all of these.

    Parameters
    ----------
    old, new : xarray.DataTree, xarray.Dataset, dict or path
        What `smsim.run` returned, its folder or results file, or any datasets of estimates.
    estimators : dict, optional
        Old labels with their new ones. By default equal labels are paired, or else the only
        estimator of each run.
    margins : dict or Margins, optional
        How much worse still counts as no worse, as in ``{"rmse": 0.1}``.

    Returns
    -------
    Comparison
        Its `status` is "identical", "no worse", "better", "inconclusive" or "worse".

    Examples
    --------
    >>> import numpy as np, smsim, xarray as xr
    >>> draws = np.random.default_rng(1).normal(size=1_000)
    >>> old = xr.Dataset({"estimate": ("replication", draws), "truth": 0.0})
    >>> smsim.compare(old, old.assign(estimate=old["estimate"] / 2)).status
    'better'
    """
    margins = read_margins(margins)
    with opened_scenarios(old) as before, opened_scenarios(new) as after, np.errstate(all="ignore"):
        pairs, alone = scenario_pairs(before, after)
        subjects: list[_Subject] = []
        for first, second in pairs:
            factors = second.factors or first.factors
            with located(point_text(factors)) if factors else nullcontext():
                subjects += _subjects(first, second, estimators, margins, alone)
        risk = FALSE_FAIL / max(sum(subject.comparisons for subject in subjects), 1)
        changes = tuple(
            replace(change, scenario=subject.scenario)
            for subject in subjects
            for change in subject.changes(risk)
        )
        notes = list(dict.fromkeys(n for a, b in pairs for n in differences(a.root, b.root)))
    notes += [f"Not compared, since only one run has them: {listed(alone)}."] if alone else []
    if any(scenario.tests is not None for scenario in after):
        notes.append("Hypothesis tests are not compared; `smsim check` judges them.")
    notes += [note for subject in subjects for note in subject.notes()]
    return Comparison(changes, tuple(notes), min(each.layout.replications for each in subjects))


def _subjects(
    old: Scenario,
    new: Scenario,
    estimators: Mapping[str, str] | None,
    margins: Margins,
    alone: list[str],
) -> Iterator[_Subject]:
    """What two scenarios share. The names of what only one has are added to `alone`."""
    before, after = old.layouts, new.layouts
    if not before.keys() & after.keys():
        raise InputError(
            f"the runs share no quantity (old: {listed(list(before)) or 'none'}; "
            f"new: {listed(list(after)) or 'none'}); compare runs of one study"
        )
    alone += sorted(before.keys() ^ after.keys())
    for quantity in (name for name in before if name in after):
        with located(quantity):
            known = before[quantity].estimators, after[quantity].estimators
            pairs = estimator_pairs(*known, estimators)
            alone += [label for label in chain(*known) if label not in chain(*pairs.items())]
            sides = [aligned(before[quantity], after[quantity], labels) for labels in pairs.items()]
        for labels, (first, second) in zip(pairs.items(), sides, strict=True):
            intervals = [*study_intervals(first.data), *study_intervals(second.data)]
            pairing = Pairing(Side(first, intervals), Side(second, intervals))
            dropped = list(not_shared(before[quantity], after[quantity], first))
            unpaired = sorted({*pairing.old.intervals} ^ {*pairing.new.intervals})
            dropped += [f"no {interval} interval" for interval in unpaired]
            name, worsenings = " -> ".join(dict.fromkeys(labels)), list(pairing.worsenings(margins))
            yield _Subject(quantity, name, pairing, worsenings, dropped, new.factors or old.factors)


@dataclass(frozen=True)
class _Subject:
    """One estimator of one quantity. Its points are those of all sizes, in a row."""

    quantity: str
    estimator: str
    pairing: Pairing
    worsenings: list[Worsening]
    dropped: list[str]
    scenario: dict[str, Any]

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
        whose = ", ".join(filter(None, [self.quantity, self.estimator, point_text(self.scenario)]))
        if self.dropped:
            yield f"{whose}: the runs share {listed(self.dropped)}."
        parts = [
            f"{100 * moves.count / moves.total:.3g}% of the {kind}"
            + (f" (by up to {moves.largest:.3g})" if moves.largest else "")
            for kind, moves in self.pairing.moves.items()
            if moves.count
        ]
        if parts:
            yield f"{whose}: {listed(parts)} differ."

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
                message = f"{said}, where there was almost no error."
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
