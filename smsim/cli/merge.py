"""`smsim merge`."""

from pathlib import Path
from typing import Annotated

import typer

from smsim.cli.output import Format, FormatOption, VerboseOption
from smsim.cli.run import OutOption, ReportOption, print_outcome


def merge(
    shards: Annotated[list[Path], typer.Argument(metavar="DIR...", help="The shards' folders.")],
    out: OutOption,
    report: ReportOption = True,
    form: FormatOption = Format.table,
    verbose: VerboseOption = False,
) -> None:
    """Join the shards of a study, and judge the whole. The shards are left as they are.

    \b
    Example: smsim merge out/shard-* --out out/whole
    """
    from smsim.workflow import merge_study

    print_outcome(merge_study(shards, out, report), out, report, form, verbose)
