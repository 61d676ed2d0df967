"""A study from start to end: the runner, then the analysis, then the report."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

from smsim.errors import InputError, SmsimWarning, option
from smsim.io.outputs import check_run_folder
from smsim.io.text import FilePath, shown
from smsim.processes import count_jobs
from smsim.report.figure_workers import expect_figures, figure_workers
from smsim.storage.record import Shard
from smsim.storage.results import RESULTS, in_memory, load_results

if TYPE_CHECKING:
    import xarray as xr

    from smsim.analysis import Analysis
    from smsim.runner.running import StoppingRule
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
    replications: int | str | None = None,
    shard: str | tuple[int, int] | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    report: bool = True,
    progress: bool = True,
) -> xr.DataTree:
    """Run a study, or go on with the one that is stored in `out`.

    Parameters
    ----------
    study : Study or path
        The study, or its file.
    out : path, optional
        The folder for results.nc, summary.csv, verdict.json and the report. Without it the results
        are only returned.
    jobs : int, default -1
        The most workers to use. -1 is one for each core, or what `joblib.parallel_config` says.
    replications : int or "auto", optional
        In place of the study's own. More extend a finished study.
    shard : str, optional
        "3/10" makes the third of ten parts, which `merge` joins.
    scheduler : str, optional
        The address of a dask.distributed scheduler.
    fresh : bool, default False
        Discard what smsim has stored in `out`, and start again.
    report : bool, default True
        Whether to write report.html and figures/.
    progress : bool, default True
        Whether to show a progress bar on a terminal.

    Returns
    -------
    xarray.DataTree
        A group for each quantity. No number depends on `jobs`, `shard` or `scheduler`.

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [2, -2]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=[100, 1000], replications=20, quantities="mttf")
    >>> smsim.run(study)["mttf"]["estimate"].shape
    (1, 2, 20)
    """
    return run_study(
        study, out, jobs, replications, shard, scheduler, fresh, report, progress
    ).results


def run_study(
    study: Study | FilePath,
    out: FilePath | None,
    jobs: int,
    replications: int | str | None = None,
    shard: str | tuple[int, int] | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    report: bool = True,
    progress: bool = True,
    to_the_end: bool = False,
    check_truth: bool = True,
) -> Outcome:
    """`run`, with the analysis too.

    With `to_the_end`, not even an estimator that always raises stops it. `check_truth` holds the
    exact values against direct Monte Carlo.
    """
    from smsim.analysis.verdicts.tolerances import read_tolerances
    from smsim.runner.running import Settings, run_in_folder
    from smsim.runner.timing import read_mean_times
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
    part, workers = Shard.parse(shard), count_jobs(jobs)
    # A module that the study names is imported anew, so nobody misses it in the caller's process.
    isolated = workers > 1 and (jobs > 1 or bool(study.references))
    settings = Settings(
        workers, part, scheduler, out is None, fresh, progress, isolated, to_the_end, check_truth
    )
    rule = _stopping_rule(study, part)
    if out is None:
        with (
            TemporaryDirectory(prefix="smsim-") as scratch,
            run_in_folder(study, Path(scratch), settings, rule) as results,
        ):
            if results is None:
                with load_results(scratch) as stored:
                    results = in_memory(stored)
            results.encoding = {"mean_times": read_mean_times(Path(scratch))}
            return Outcome(results, None)
    check_run_folder(Path(out), study.quantities, report and part.parts == 1)
    if report and part.parts == 1:
        expect_figures(workers)
    with run_in_folder(study, Path(out), settings, rule):
        if part.parts > 1:
            return Outcome(load_results(out), None)
        return _conclude(Path(out), report, workers)


def _stopping_rule(study: Study, shard: Shard) -> StoppingRule | None:
    from smsim.runner.running import StoppingRule
    from smsim.study.study import AUTO

    if study.replications != AUTO:
        return None
    if shard.parts > 1:
        raise InputError(
            f'replications = "{AUTO}" must see all the replications, and a shard has only some; '
            f"give the shards a number, such as {option(replications=4000)}"
        )
    from smsim.analysis.verdicts.sequential import is_settled, looks

    return StoppingRule(
        looks(study.max_replications), partial(is_settled, scenarios=len(study.grid))
    )


def merge(shards: Iterable[FilePath], out: FilePath, *, report: bool = True) -> xr.DataTree:
    """Join the shards of a study into what one whole run would have put in `out`.

    Parameters
    ----------
    shards : list of path
        The folders of all the shards. They are left as they are.
    out : path
        The folder for the whole study.
    report : bool, default True
        Whether to write report.html and figures/.

    Returns
    -------
    xarray.DataTree

    Examples
    --------
    >>> import tempfile, smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [2, -2]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=100, replications=6, quantities="mttf")
    >>> with tempfile.TemporaryDirectory() as top:
    ...     for part in (1, 2):
    ...         _ = smsim.run(study, f"{top}/{part}", shard=f"{part}/2")
    ...     whole = smsim.merge([f"{top}/1", f"{top}/2"], f"{top}/whole", report=False)
    >>> whole.identical(smsim.run(study))
    True
    """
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
        return _conclude(Path(out), report, count_jobs(-1))


def _conclude(folder: Path, report: bool, jobs: int) -> Outcome:
    with figure_workers(jobs if report else 1) as workers:  # They load during the analysis.
        from smsim.analysis import analyse

        results, page = load_results(folder), folder / "report.html"
        analysis = analyse(results, jobs=jobs)
        analysis.write(folder)
        if report:
            from smsim.report.page import write_page

            write_page(results, folder, analysis, workers)
        elif page.exists() and page.stat().st_mtime_ns < (folder / RESULTS).stat().st_mtime_ns:
            message = f"{page} and the figures show earlier results; `smsim report` renews them"
            warnings.warn(message, SmsimWarning, stacklevel=4)
    return Outcome(results, analysis)
