"""`smsim check`."""

from pathlib import Path
from typing import Annotated

import typer

from smsim.cli.output import Format, FormatOption, VerboseOption, print_judgement
from smsim.cli.values import parse_table


def check(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    tolerances: Annotated[
        str | None,
        typer.Option(
            help="Tolerances in place of the study's, such as bias=0.1,coverage.below=0.01."
        ),
    ] = None,
    form: FormatOption = Format.table,
    verbose: VerboseOption = False,
) -> None:
    """Judge a finished run. Exits 0 on a pass, 1 on a fail, and 3 if inconclusive.

    The verdict is computed anew from the stored estimates, and no file is changed.

    Example: smsim check out/demo --tolerances bias=0.1
    """
    from smsim import analysis

    verdict = analysis.check(folder, parse_table(tolerances, "--tolerances"))
    if form is Format.table:
        print(verdict.text(verbose))
    else:
        print_judgement(verdict, form)
    raise typer.Exit({"pass": 0, "fail": 1, "inconclusive": 3, "skipped": 3}[verdict.status])
