"""`smsim compare`."""

from pathlib import Path
from typing import Annotated

import typer

from smsim.cli.output import Format, FormatOption, print_judgement
from smsim.cli.values import parse_pairs, parse_table


def compare(
    old: Annotated[Path, typer.Argument(help="The folder or results file of the earlier run.")],
    new: Annotated[Path, typer.Argument(help="The folder or results file of the later run.")],
    estimators: Annotated[
        str | None,
        typer.Option(help="Estimators to pair, as OLD=NEW,... By default equal labels are paired."),
    ] = None,
    margins: Annotated[
        str | None,
        typer.Option(help="How much worse a measure may get, such as rmse=0.1,coverage=0.02."),
    ] = None,
    form: FormatOption = Format.table,
) -> None:
    """Say what changed between two runs. Exits 0 if no worse, 1 if worse, and 3 if inconclusive.

    The runs are paired by replication, so the comparison is sharpest with one seed for both.
    Grids are compared in the scenarios that they share.

    Example: smsim compare out/before out/after
    """
    from smsim import analysis

    comparison = analysis.compare(
        old,
        new,
        estimators=parse_pairs(estimators, "--estimators", "OLD=NEW"),
        margins=parse_table(margins, "--margins"),
    )
    print_judgement(comparison, form)
    raise typer.Exit({"worse": 1, "inconclusive": 3}.get(comparison.status, 0))
