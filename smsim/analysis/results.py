"""`analyse` and `check`: the summaries and the verdict of a whole study."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.measures.intervals import study_intervals
from smsim.analysis.measures.summary import summarize_intervals
from smsim.analysis.measures.tables import as_text, overview_of, table_of
from smsim.analysis.sources import Results, opened
from smsim.analysis.verdicts.checks import judge, with_band_counts
from smsim.analysis.verdicts.tolerances import Tolerances, read_tolerances
from smsim.analysis.verdicts.verdict import Verdict
from smsim.io.atomic import replacing
from smsim.io.outputs import refuse_foreign
from smsim.io.spreadsheet import write_csv
from smsim.processes import shared_out

_SHARED_ESTIMATES = 8_000_000  # about half a second of work


@dataclass(frozen=True, repr=False)
class Analysis:
    """The measures of each quantity, those of intervals along `interval`, and the verdict."""

    summaries: dict[str, xr.Dataset]
    verdict: Verdict

    def table(self) -> pd.DataFrame:
        """Every measure, with a row for each quantity, estimator, interval, size and point."""
        return table_of(self.summaries)

    def overview(self) -> pd.DataFrame:
        """The main measures of each quantity, at its point of largest spread."""
        return overview_of(self.summaries)

    def overview_text(self) -> str:
        """The overview for a terminal, each measure beside its Monte Carlo standard error."""
        frame = self.overview().rename(columns=lambda name: name.replace("convergence_", ""))
        frame = frame.drop(columns=[n for n in ("undefined", "zero_se") if not frame[n].any()])
        why = "\nEach quantity is shown where its variance is largest; the checks take all points."
        return as_text(frame) + (why if any(frame["at"]) else "")

    def write(self, folder: str | PathLike[str]) -> None:
        """Write summary.csv and verdict.json."""
        refuse_foreign(Path(folder, name) for name in ("summary.csv", "verdict.json"))
        with replacing(Path(folder, "summary.csv")) as path:
            write_csv(self.table(), path)
        with replacing(Path(folder, "verdict.json")) as path:
            path.write_text(json.dumps(self.verdict.to_dict(), indent=1) + "\n", encoding="utf-8")

    def __repr__(self) -> str:
        return f"<Analysis of {', '.join(self.summaries)}. {self.verdict.headline}>"


def analyse(
    results: Results, tolerances: Mapping[str, Any] | Tolerances | None = None, jobs: int = 1
) -> Analysis:
    """Summarize and judge what `smsim.run` returned, its folder, or any datasets of estimates.

    A table of `tolerances` is laid over the study's own. `jobs` processes share large results.
    """
    with opened(results) as (layouts, root):
        if isinstance(tolerances, Mapping | None):
            tolerances = json.loads(root.attrs.get("tolerances", "{}")) | dict(tolerances or {})
        tolerances = read_tolerances(tolerances)
        large = sum(each.data["estimate"].size for each in layouts.values()) > _SHARED_ESTIMATES
        found = shared_out(_summary, list(layouts.values()), jobs if large else 1)
        summaries = dict(zip(layouts, found, strict=True))
        counted = {
            name: with_band_counts(layout, summaries[name], tolerances)
            for name, layout in layouts.items()
        }
        return Analysis(summaries, judge(counted, tolerances, list(_notes(root))))


def _summary(layout: Layout) -> xr.Dataset:
    return summarize_intervals(layout, study_intervals(layout.data))


def check(results: Results, tolerances: Mapping[str, Any] | Tolerances | None = None) -> Verdict:
    """Do the estimators do what their theory says? `.status` is "pass", "fail" or "inconclusive".

    Consistency, normality, variance and coverage are held against tolerances at the largest
    horizon. A pass is surely inside them at every point, and a fail surely outside at some point.
    `results` and `tolerances` are as for `analyse`.
    """
    return analyse(results, tolerances).verdict


def _notes(root: xr.Dataset) -> Iterator[str]:
    if "shard" in root.attrs:
        yield f"This is shard {root.attrs['shard']} alone; `smsim merge` joins it to the others."
    if "exception_estimator" not in root:
        return
    estimators, replications = root["exception_estimator"].values, root["exception_replication"]
    for name in dict.fromkeys(estimators):
        rows = np.flatnonzero(estimators == name)
        first, count = int(replications[rows[0]]), len(np.unique(replications.values[rows]))
        message = " ".join(str(root["exception_message"].values[rows[0]]).split())
        yield (
            f"{name} raised an exception in {count:,} replication{'s' * (count > 1)}, first in "
            f"replication {first} (see `smsim replay`): {message}"
        )
