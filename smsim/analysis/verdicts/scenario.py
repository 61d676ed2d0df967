"""The verdict on one scenario. A study without a grid is one scenario."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.measures.intervals import BAND, band_counts, study_intervals
from smsim.analysis.measures.rejections import summarize_tests
from smsim.analysis.measures.summary import summarize_intervals
from smsim.analysis.measures.tables import layout_of
from smsim.analysis.sources import Scenario
from smsim.analysis.verdicts.checks import Findings, Subject
from smsim.analysis.verdicts.criteria import Case
from smsim.analysis.verdicts.diagnoses import diagnose
from smsim.analysis.verdicts.hypothesis_tests import tests_in
from smsim.analysis.verdicts.judged_points import FEW_EVENTS
from smsim.analysis.verdicts.lookalikes import Lookalikes
from smsim.analysis.verdicts.parts import Diagnosis, PointCounts
from smsim.analysis.verdicts.risks import risks_of
from smsim.analysis.verdicts.stored_study import SearchHistory, StoredStudy
from smsim.analysis.verdicts.tolerances import Tolerances, read_tolerances
from smsim.analysis.verdicts.undefined import UndefinedReasons, exception_notes
from smsim.analysis.verdicts.verdict import Verdict


def summary_of(layout: Layout) -> xr.Dataset:
    """The measures that a verdict needs: all of them, for every interval of the study."""
    return summarize_intervals(layout, study_intervals(layout.data))


def tolerances_of(root: xr.Dataset, given: Mapping[str, Any] | Tolerances | None) -> Tolerances:
    """The study's tolerances, with a `given` table laid over them."""
    if isinstance(given, Mapping | None):
        given = json.loads(root.attrs.get("tolerances", "{}")) | dict(given or {})
    return read_tolerances(given)


def judge_scenario(
    scenario: Scenario,
    summaries: Mapping[str, xr.Dataset],
    tolerances: Tolerances,
    scenarios: int = 1,
    history: SearchHistory | None = None,
    notes: Sequence[str] = (),
) -> Verdict:
    """The verdict on one of `scenarios`, which takes an equal share of the risk of a false fail.

    Diagnoses are made only if there is a `history`, which the scenarios of a grid share.
    """
    root, factors = scenario.root, scenario.factors
    with np.errstate(all="ignore"):
        layouts = {
            name: _with_band_counts(scenario.layouts.get(name), layout_of(summary), tolerances)
            for name, summary in summaries.items()
        }
        subjects = {name: _subjects(name, layout, tolerances) for name, layout in layouts.items()}
        every = [subject for own in subjects.values() for subject in own]
        replications, size_name, size = _extent(scenario, list(layouts.values()))
        tests = tests_in(
            None if scenario.tests is None else summarize_tests(scenario.tests), tolerances
        )
        comparisons = sum(subject.comparisons for subject in every)
        comparisons += sum(test.comparisons for test in tests)
        risks = risks_of(root.attrs, replications, scenarios).shared_by(comparisons)
        findings = [Findings(subject, risks) for subject in every]
        checks = [check for found in findings for check in found.checks]
        checks += [check for test in tests for check in test.checks(risks)]
        diagnoses: list[Diagnosis] = []
        if history is not None:
            study = StoredStudy(root.attrs)
            lookalikes = Lookalikes(layouts, study, history)
            reasons = UndefinedReasons(root, study, history)
            diagnoses = [
                each for found in findings for each in diagnose(found, lookalikes, reasons)
            ]
            diagnoses += [each for test in tests for each in test.diagnoses(risks, reasons)]
        left_out = [points for subject in every for points in subject.left_out()]
        points = sum(map(_point_counts, subjects.values()), PointCounts())
    return Verdict(
        tuple(replace(check, scenario=factors) for check in checks),
        tuple(replace(each, scenario=factors) for each in left_out),
        tolerances,
        replications,
        size_name,
        size,
        (*notes, *_shard_note(root), *exception_notes(root)),
        tuple(replace(each, scenario=factors) for each in diagnoses),
        points,
        factors,
    )


def _subjects(quantity: str, summary: Layout, tolerances: Tolerances) -> list[Subject]:
    return [Subject(quantity, Case(summary, k, tolerances)) for k in range(len(summary.estimators))]


def _extent(scenario: Scenario, layouts: Sequence[Layout]) -> tuple[int, str | None, float | None]:
    """The number of replications, and the name and the value of the largest size."""
    if layouts:
        first = layouts[0]
        return first.replications, first.size, float(first.sizes[-1]) if first.size else None
    data = scenario.tests
    assert data is not None
    name = next((dim for dim in ("horizon", "trajectories") if dim in data.sizes), None)
    return data.sizes["replication"], name, float(data[name].max()) if name else None


def _with_band_counts(estimates: Layout | None, summary: Layout, tolerances: Tolerances) -> Layout:
    """Add how often a band holds the judged points of its curve, which no measure tells."""
    if estimates is None or "band_coverage" not in summary.data or BAND not in summary.intervals:
        return summary
    judged = np.array([subject.judged for subject in _subjects("", summary, tolerances)])
    held, defined = band_counts(estimates, np.broadcast_to(judged[:, None], summary.shape))
    counts = {"judged_bands_held": held, "judged_bands": defined}
    labelled = {name: summary.labelled(values, curves=True) for name, values in counts.items()}
    return replace(summary, data=summary.data.assign(labelled))


def _point_counts(subjects: Sequence[Subject]) -> PointCounts:
    """Those of one quantity. Events grow in proportion to the size."""
    case = subjects[0].case
    judged = np.all([subject.fully_judged for subject in subjects], axis=0)
    judged &= not subjects[0].truth_fault
    events = np.fmin.reduce([subject.events for subject in subjects])
    few = np.any([subject.reasons[FEW_EVENTS] for subject in subjects], axis=0) & (events > 0)
    few &= not subjects[0].truth_fault
    needed = case.summary.sizes[-1] * case.tolerances.events / events[few].min(initial=np.inf)
    size = float(needed) if 0 < needed < np.inf else None
    return PointCounts(len(judged), int(judged.sum()), int(few.sum()), size)


def _shard_note(root: xr.Dataset) -> Iterator[str]:
    if "shard" in root.attrs:
        yield f"This is shard {root.attrs['shard']} alone; `smsim merge` joins it to the others."
