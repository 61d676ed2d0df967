"""Results on standard output, as a table, CSV or JSON."""

from __future__ import annotations

import io
import json
import sys
from collections.abc import Iterable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from smsim.io.strict_json import for_json
from smsim.limits import check_memory

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from smsim.analysis import Comparison, Verdict

_BYTES_PER_PRINTED_CELL = 150  # a table or JSON is made whole in memory, and CSV in pieces


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]
VerboseOption = Annotated[bool, typer.Option("--verbose", help="Print the full tables too.")]


def print_frame(frame: pd.DataFrame, form: Format) -> None:
    """Print the columns of `frame`. CSV and JSON keep every digit."""
    if form is not Format.csv:
        what = f"{len(frame):,} rows as {'JSON' if form is Format.json else 'a table'}"
        check_memory(frame.size * _BYTES_PER_PRINTED_CELL, what, "use --format csv")
    if form is Format.csv:
        from smsim.io.spreadsheet import write_csv

        use_utf8()
        write_csv(frame, sys.stdout)
    elif form is Format.json:
        print_json(frame.to_dict("records"))
    else:
        print(frame.to_string(index=False, float_format="{:.7g}".format))


def print_dataset(dataset: xr.Dataset, form: Format) -> None:
    """Print one row for each point of `dataset`, then its notes."""
    import pandas as pd

    if dataset.sizes:
        frame = dataset.to_dataframe().reset_index()
    else:
        frame = pd.DataFrame({name: [values.item()] for name, values in dataset.items()})
    print_frame(frame, form)
    print_notes(dataset.attrs.get("notes", "").splitlines(), form)


def print_notes(notes: Iterable[str], form: Format) -> None:
    """Print notes under a table; beside CSV or JSON they go to standard error."""
    for note in notes:
        print(f"note: {note}", file=sys.stdout if form is Format.table else sys.stderr)


def print_json(value: object) -> None:
    use_utf8()
    print(json.dumps(for_json(value), indent=1))


def print_judgement(judgement: Verdict | Comparison, form: Format) -> None:
    if form is Format.csv:
        print_frame(judgement.table(), form)
    elif form is Format.json:
        print_json(judgement.to_dict())
    else:
        print(judgement)


def use_utf8() -> None:
    """Write standard output as UTF-8 from here on, for text that is meant for a file."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
