"""`smsim run`."""

from __future__ import annotations

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from smsim.cli.output import Format, FormatOption, VerboseOption, print_frame

if TYPE_CHECKING:
    from smsim.workflow import Outcome

OutOption = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")
]
ReportOption = Annotated[bool, typer.Option(help="Write report.html and figures/.")]


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which stops a run as Ctrl-C does."""


def _terminate(number: int, frame: object) -> None:
    raise _Terminated


def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")],
    out: OutOption,
    jobs: Annotated[int, typer.Option(help="The most processes to use; -1 for all cores.")] = -1,
    replications: Annotated[
        int | None, typer.Option(help="Instead of the study's own. More extend a finished study.")
    ] = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Make only part I of N, for `smsim merge`.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Discard the work stored in --out, and start again.")
    ] = False,
    report: ReportOption = True,
    form: FormatOption = Format.table,
    verbose: VerboseOption = False,
) -> None:
    """Run a study and judge its estimators. If it is stopped, the same command goes on with it.

    It imports the code that the study names. It exits 0 on any verdict; `smsim check` does not.

    \b
    Example: smsim run study.toml --out out --replications 10000
    """
    usual = signal.signal(signal.SIGTERM, _terminate)
    try:
        from smsim.workflow import run_study

        outcome = run_study(study, out, jobs, replications, shard, scheduler, fresh, report, True)
    except KeyboardInterrupt as stop:
        print("stopped: the finished work is kept; repeat the command to go on", file=sys.stderr)
        number = signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT
        raise typer.Exit(128 + number) from None
    finally:
        signal.signal(signal.SIGTERM, usual)
    print_outcome(outcome, out, report, form, verbose)


def print_outcome(outcome: Outcome, out: Path, report: bool, form: Format, verbose: bool) -> None:
    """Print the verdict, with `verbose` the main measures too, and say where the rest is."""
    words = sys.stdout if form is Format.table else sys.stderr
    if outcome.analysis is None:
        shard = outcome.results.attrs["shard"]
        print(f"Shard {shard} is in {out}. Join the shards with `smsim merge`.", file=words)
        return
    if form is not Format.table:
        print_frame(outcome.analysis.overview(), form)
    elif verbose:
        print(outcome.analysis.overview_text(width=None), end="\n\n")
    print(outcome.analysis.verdict.text(verbose), end="\n\n", file=words)
    print(f"Results: {out / 'results.nc'}\nBeside it are summary.csv and verdict.json.", file=words)
    if report:
        print(f"Report:  {out / 'report.html'}\nFigures: {out / 'figures'}", file=words)
