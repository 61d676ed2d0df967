"""`smsim report`."""

from pathlib import Path
from typing import Annotated

import typer

from smsim.cli.values import parse_scenario


def report(
    results: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a finished run, or its results.nc.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="The folder to write into. By default, that of the results.")
    ] = None,
    figures: Annotated[
        str, typer.Option(metavar="png|svg|pdf", help="The format of the files in figures/.")
    ] = "png",
    scenario: Annotated[
        str | None,
        typer.Option(
            help="The scenario of a grid to show in detail: its number, or factors such as "
            "shape=2,dropout=0.2. By default the one with most failed checks."
        ),
    ] = None,
) -> None:
    """Write report.html and figures/ from stored results. No code of the study is run.

    Example: smsim report out/demo --figures pdf
    """
    from smsim.report import write_report

    folder = out or (results if results.is_dir() else results.parent)
    print(write_report(results, folder, figures=figures, scenario=parse_scenario(scenario)))
