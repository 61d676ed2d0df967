"""`analyse`, `check` and `judge`: the summaries and the verdict of a whole study or grid."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from smsim.analysis.measures.rejections import TESTS, summarize_tests
from smsim.analysis.measures.tables import as_text, overview_of, table_of, tests_text
from smsim.analysis.sources import Results, Scenario, is_grid, opened_scenarios, split_group
from smsim.analysis.summaries import stacked_summaries
from smsim.analysis.verdicts.scenario import judge_scenario, summary_of, tolerances_of
from smsim.analysis.verdicts.stored_study import SearchHistory
from smsim.analysis.verdicts.tolerances import Tolerances, read_tolerances
from smsim.analysis.verdicts.verdict import Verdict
from smsim.io.atomic import replacing
from smsim.io.outputs import refuse_foreign
from smsim.io.spreadsheet import write_csv
from smsim.io.terminal import wrapped
from smsim.processes import parallel_map

_SHARED_ESTIMATES = 8_000_000  # about half a second of work


@dataclass(frozen=True, repr=False)
class Analysis:
    """The performance measures of a study, and its verdict.

    Attributes
    ----------
    summaries : dict of xarray.Dataset
        The measures of each quantity, those of the intervals along `interval`. A grid adds the
        dimension `scenario`, with a coordinate for each factor.
    verdict : Verdict
        The verdict on the whole study.
    scenarios : tuple of Analysis
        On a grid, the analysis of each scenario. Otherwise empty.
    tests : xarray.Dataset or None
        The rejection rates of the study's hypothesis tests, if it has any.

    Examples
    --------
    >>> import smsim.analysis, xarray as xr
    >>> data = xr.Dataset({"estimate": ("replication", [0.9, 1.1, 1.3]), "truth": 1.0})
    >>> analysis = smsim.analysis.analyse({"mttf": data})
    >>> analysis.verdict.status, analysis.table()["bias"].round(3).tolist()
    ('inconclusive', [0.1])
    """

    summaries: dict[str, xr.Dataset]
    verdict: Verdict
    scenarios: tuple[Analysis, ...] = ()
    tests: xr.Dataset | None = None

    def table(self) -> pd.DataFrame:
        """Every measure, with a row for each scenario, quantity, estimator, interval, size and
        point."""
        return table_of(self.summaries | ({} if self.tests is None else {TESTS: self.tests}))

    def overview(self) -> pd.DataFrame:
        """The main measures of each quantity, at its point of largest spread, then the tests'."""
        frames = [self._overview_of_estimates()] if self.summaries else []
        frames += [] if self.tests is None else [table_of({TESTS: self.tests})]
        return pd.concat(frames, ignore_index=True)

    def _overview_of_estimates(self) -> pd.DataFrame:
        if not self.scenarios:
            return overview_of(self.summaries)
        frames = [overview_of(part.summaries) for part in self.scenarios]
        labels = pd.DataFrame([part.verdict.scenario for part in self.scenarios])
        labels = labels.rename(columns={name: f"{name}_factor" for name in frames[0]})
        labels = labels.rename_axis("scenario").reset_index()
        rows = labels.loc[labels.index.repeat(list(map(len, frames)))].reset_index(drop=True)
        return pd.concat([rows, pd.concat(frames, ignore_index=True)], axis=1)

    def overview_text(self, width: float | None = float("inf")) -> str:
        """The overview as text, each measure beside its Monte Carlo standard error.

        It is folded to `width` columns, or with None to the terminal's.
        """
        parts = [self._estimates_text(width)] if self.summaries else []
        parts += [] if self.tests is None else [tests_text(self.tests, width)]
        return "\n\n".join(parts)

    def _estimates_text(self, width: float | None) -> str:
        frame = self._overview_of_estimates().rename(
            columns=lambda name: name.replace("convergence_", "")
        )
        frame = frame.drop(columns=[n for n in ("undefined", "zero_se") if not frame[n].any()])
        frame = frame.drop(columns="scenario", errors="ignore")
        labels = list(frame)[: list(frame).index("truth")] if "truth" in frame else ()
        why = "Each quantity is shown where its variance is largest; the checks take all points."
        return as_text(frame, width, labels) + f"\n{wrapped(why, width)}" * any(frame["at"])

    def write(self, folder: str | PathLike[str]) -> None:
        """Write summary.csv and verdict.json."""
        refuse_foreign(Path(folder, name) for name in ("summary.csv", "verdict.json"))
        with replacing(Path(folder, "summary.csv")) as path:
            write_csv(self.table(), path)
        with replacing(Path(folder, "verdict.json")) as path:
            path.write_text(json.dumps(self.verdict.to_dict(), indent=1) + "\n", encoding="utf-8")

    def __repr__(self) -> str:
        names = [*self.summaries, *([] if self.tests is None else [TESTS])]
        return f"<Analysis of {', '.join(names)}. {self.verdict.headline}>"


def analyse(
    results: Results, tolerances: Mapping[str, Any] | Tolerances | None = None, jobs: int = 1
) -> Analysis:
    """Summarize and judge a study.

    Parameters
    ----------
    results, tolerances
        As for `smsim.check`.
    jobs : int
        The number of workers that share large results.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> import smsim.analysis, xarray as xr
    >>> data = xr.Dataset({"estimate": ("replication", [0.9, 1.1, 1.3]), "truth": 1.0})
    >>> list(smsim.analysis.analyse({"mttf": data}).summaries)
    ['mttf']
    """
    scenarios, parts = _analysed(results, tolerances, jobs)
    if not scenarios[0].factors:
        return parts[0]
    summaries = stacked_summaries([part.summaries for part in parts], scenarios)
    tests = None
    if parts[0].tests is not None:
        each = [{TESTS: part.tests} for part in parts if part.tests is not None]
        tests = stacked_summaries(each, scenarios)[TESTS]
    return Analysis(summaries, _whole([part.verdict for part in parts]), tuple(parts), tests)


def check(results: Results, tolerances: Mapping[str, Any] | Tolerances | None = None) -> Verdict:
    """Do the estimators do what their theory says?

    Consistency, normality, variance and coverage are held against tolerances at the largest
    horizon. A pass is within them at every point, with 95% confidence. A fail is outside at some
    point, and the risk of a false fail is 1% over the whole study, or the whole grid.

    Parameters
    ----------
    results : xarray.DataTree, xarray.Dataset, dict or path
        What `smsim.run` returned, its folder, or any datasets of estimates.
    tolerances : dict or Tolerances, optional
        A table is laid over the study's own tolerances. A `Tolerances` replaces them.

    Returns
    -------
    Verdict
        Its `status` is "pass", "fail" or "inconclusive", and its `diagnoses` say why.

    Examples
    --------
    >>> import numpy as np, smsim, xarray as xr
    >>> draws = np.random.default_rng(1).normal(0.1, 1, 4_000)
    >>> data = xr.Dataset({"estimate": ("replication", draws), "std_error": 1.0, "truth": 0})
    >>> smsim.check(data).status, smsim.check(data, {"bias": 0.02}).status
    ('pass', 'fail')
    """
    return _whole([part.verdict for part in _analysed(results, tolerances, 1)[1]])


def judge(
    summaries: Mapping[str, xr.Dataset],
    tolerances: Mapping[str, Any] | Tolerances | None = None,
    notes: Sequence[str] = (),
) -> Verdict:
    """The verdict on `Analysis.summaries`, which needs none of the replications.

    It is that of `check` for a run of fixed size, except that a band is judged on the points that
    are left out too, and that the diagnoses know neither the model nor the exceptions.

    Parameters
    ----------
    summaries : dict of xarray.Dataset
        The measures of each quantity.
    tolerances : dict or Tolerances, optional
        Those that differ from the defaults.
    notes : sequence of str
        Sentences to keep in the verdict.

    Returns
    -------
    Verdict

    Examples
    --------
    >>> import xarray as xr
    >>> from smsim.analysis import analyse, judge
    >>> data = xr.Dataset({"estimate": ("replication", [0.9, 1.1, 1.3]), "truth": 1.0})
    >>> judge(analyse(data).summaries, {"bias": 0.1}).status
    'inconclusive'
    """
    parts: list[tuple[Mapping[str, xr.Dataset], dict[str, Any]]] = [(summaries, {})]
    if summaries and all(map(is_grid, summaries.values())):
        parts = [
            ({name: each[0] for name, each in zip(summaries, split, strict=True)}, split[0][1])
            for split in zip(*map(split_group, summaries.values()), strict=True)
        ]
    settings = read_tolerances(tolerances), len(parts), SearchHistory(), notes
    return _whole(
        [judge_scenario(Scenario({}, xr.Dataset(), None, f), own, *settings) for own, f in parts]
    )


def _analysed(
    results: Results, tolerances: Mapping[str, Any] | Tolerances | None, jobs: int
) -> tuple[list[Scenario], list[Analysis]]:
    """The scenarios of some results, and the analysis of each."""
    with opened_scenarios(results) as scenarios:
        tolerances = tolerances_of(scenarios[0].root, tolerances)
        layouts = [layout for scenario in scenarios for layout in scenario.layouts.values()]
        size = sum(layout.data.variables["estimate"].size for layout in layouts)
        found = iter(parallel_map(summary_of, layouts, jobs if size > _SHARED_ESTIMATES else 1))
        history, parts = SearchHistory(), []
        for scenario in scenarios:
            summaries = {name: next(found) for name in scenario.layouts}
            verdict = judge_scenario(scenario, summaries, tolerances, len(scenarios), history)
            tests = None if scenario.tests is None else summarize_tests(scenario.tests)
            parts.append(Analysis(summaries, verdict, tests=tests))
        return scenarios, parts


def _whole(verdicts: Sequence[Verdict]) -> Verdict:
    return Verdict.of_grid(verdicts) if verdicts[0].scenario else verdicts[0]
