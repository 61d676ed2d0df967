"""A study from start to end: the runner, then the analysis, then the report."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

from smsim.errors import InputError, SmsimWarning
from smsim.io.outputs import check_run_folder
from smsim.io.text import FilePath, shown
from smsim.processes import count_jobs
from smsim.storage.record import Shard
from smsim.storage.results import RESULTS, load_results

if TYPE_CHECKING:
    import xarray as xr

    from smsim.analysis import Analysis
    from smsim.study.study import Study


class Outcome(NamedTuple):
    """The results, and their analysis if one was written."""

    results: xr.DataTree
    analysis: Analysis | None


def run(
    study: Study | FilePath,
    out: FilePath | None = None,
    *,
    jobs: int = -1,
    replications: int | None = None,
    shard: str | tuple[int, int] | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    report: bool = True,
    progress: bool = True,
) -> xr.DataTree:
    """Run a study, or go on with the one in `out`, and return a Dataset for each quantity.

    `out` gets results.nc, summary.csv, verdict.json and, with `report`, report.html and figures/.
    Without it the results are only returned. `jobs` is the most processes to use, -1 for one to a
    core. `replications` replaces the study's own. `shard="3/10"` makes the third of ten parts for
    `merge`. `scheduler` is the address of a dask.distributed scheduler. None of these changes a
    number. `fresh` discards what smsim has stored in `out`, and starts again.
    """
    return run_study(
        study, out, jobs, replications, shard, scheduler, fresh, report, progress
    ).results


def run_study(
    study: Study | FilePath,
    out: FilePath | None,
    jobs: int,
    replications: int | None,
    shard: str | tuple[int, int] | None,
    scheduler: str | None,
    fresh: bool,
    report: bool,
    progress: bool,
) -> Outcome:
    """`run`, for the command line, which also prints the analysis."""
    from smsim.analysis.verdicts.tolerances import read_tolerances
    from smsim.runner.running import completed
    from smsim.study.plan import errors_located_in
    from smsim.study.study import Study, load_study

    if isinstance(study, str | PathLike):
        study = load_study(study)
    if not isinstance(study, Study):
        raise InputError(f"study: give a Study or its file, not {shown(study).splitlines()[0]}")
    if replications is not None:
        study = study.replace(replications=replications)
    with errors_located_in(study):
        read_tolerances(study.tolerances)
    part, jobs = Shard.parse(shard), count_jobs(jobs)
    complete = partial(
        completed,
        study,
        jobs=jobs,
        shard=part,
        scheduler=scheduler,
        fresh=fresh,
        show_progress=progress,
    )
    if out is None:
        with (
            TemporaryDirectory(prefix="smsim-") as scratch,
            complete(Path(scratch), scratch=True),
            load_results(scratch) as results,
        ):
            return Outcome(results.load(), None)
    check_run_folder(Path(out), study.quantities, report and part.parts == 1)
    with complete(Path(out), scratch=False):
        if part.parts > 1:
            return Outcome(load_results(out), None)
        return _conclude(Path(out), report, jobs)


def merge(shards: Iterable[FilePath], out: FilePath, *, report: bool = True) -> xr.DataTree:
    """Join the folders of a study's shards into what one whole run would have put in `out`."""
    return merge_study(shards, out, report).results


def merge_study(shards: Iterable[FilePath], out: FilePath, report: bool) -> Outcome:
    """`merge`, for the command line, which also prints the analysis."""
    from smsim.runner.folder import claim
    from smsim.runner.merge import merge_shards, open_shards, whole_record

    folders = [Path(f) for f in ([shards] if isinstance(shards, str | PathLike) else shards)]
    files = open_shards(folders)
    read = [file.path.parent for file in files]
    check_run_folder(Path(out), files[0].record.study["quantities"], report, inputs=read)
    with claim(Path(out), whole_record(files)):
        merge_shards(files, Path(out))
        return _conclude(Path(out), report, jobs=-1)


def _conclude(folder: Path, report: bool, jobs: int) -> Outcome:
    from smsim.analysis import analyse

    results, page = load_results(folder), folder / "report.html"
    analysis = analyse(results, jobs=jobs)
    analysis.write(folder)
    if report:
        from smsim.report import write_report

        write_report(results, folder, analysis=analysis, jobs=jobs)
    elif page.exists() and page.stat().st_mtime_ns < (folder / RESULTS).stat().st_mtime_ns:
        message = f"{page} and the figures show earlier results; `smsim report` renews them"
        warnings.warn(message, SmsimWarning, stacklevel=4)
    return Outcome(results, analysis)
