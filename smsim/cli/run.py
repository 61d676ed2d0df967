"""`smsim run`."""

from __future__ import annotations

import re
import signal
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from smsim.cli.output import Format, FormatOption, VerboseOption, print_frame
from smsim.cli.values import SetOption, parse_parameters

if TYPE_CHECKING:
    from smsim.workflow import Outcome

OutOption = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")
]
ReportOption = Annotated[bool, typer.Option(help="Write report.html and figures/.")]
_WHOLE = re.compile(r"\s*[-+]?\d+(_\d+)*\s*")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which stops a run as Ctrl-C does."""


def _terminate(number: int, frame: object) -> None:
    raise _Terminated


def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")],
    out: OutOption,
    jobs: Annotated[int, typer.Option(help="The most workers to use; -1 for all cores.")] = -1,
    replications: Annotated[
        str | None,
        typer.Option(
            metavar="N|auto",
            help="Replaces the study's number. A larger one extends a finished run.",
        ),
    ] = None,
    shard: Annotated[
        str | None, typer.Option(metavar="I/N", help="Run only part I of N, for `smsim merge`.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Discard the work stored in --out, and start again.")
    ] = False,
    parameters: SetOption = None,
    report: ReportOption = True,
    form: FormatOption = Format.table,
    verbose: VerboseOption = False,
) -> None:
    """Run a study and judge its estimators. If it is stopped, the same command resumes it.

    It imports the code that the study names. It exits 0 whatever the verdict; `smsim check`
    turns the verdict into an exit code.

    \b
    Example: smsim run study.toml --out out --replications 10000
    """
    usual = signal.signal(signal.SIGTERM, _terminate)
    try:
        from smsim.study.study import load_study
        from smsim.workflow import run_study

        loaded = load_study(study, parse_parameters(parameters))
        count = (
            int(replications) if replications and _WHOLE.fullmatch(replications) else replications
        )
        outcome = run_study(loaded, out, jobs, count, shard, scheduler, fresh, report, True)
    except KeyboardInterrupt as stop:
        running = "".join(f" while {note}" for note in getattr(stop, "__notes__", ()))
        kept = "the finished work is kept; repeat the command to go on"
        print(f"stopped{running}: {kept}", file=sys.stderr)
        number = signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT
        raise typer.Exit(128 + number) from None
    finally:
        signal.signal(signal.SIGTERM, usual)
    print_outcome(outcome, out, report, form, verbose)


def print_outcome(outcome: Outcome, out: Path, report: bool, form: Format, verbose: bool) -> None:
    """Print the verdict, with `verbose` the main measures too, and say where the rest is."""
    from smsim.runner.timing import mean_times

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
    if times := mean_times(out):
        each = ", ".join(f"{label} {_duration(seconds)}" for label, seconds in times.items())
        print(textwrap.fill(f"Mean time for one sample: {each}.", 80), file=words)
    print(f"Results: {out / 'results.nc'}\nBeside it are summary.csv and verdict.json.", file=words)
    if report:
        print(f"Report:  {out / 'report.html'}\nFigures: {out / 'figures'}", file=words)


def _duration(seconds: float) -> str:
    return f"{seconds * 1000:.2g} ms" if seconds < 0.09 else f"{seconds:.3g} s"
