"""Results on standard output, as a table, CSV or JSON."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]


def print_frame(frame: pd.DataFrame, form: Format) -> None:
    """Print the columns of `frame`. CSV and JSON keep every digit."""
    if form is Format.csv:
        from smsim.spreadsheet import write_csv

        write_csv(frame, sys.stdout)
    elif form is Format.json:
        rows = [
            {key: _json_cell(cell) for key, cell in row.items()} for row in frame.to_dict("records")
        ]
        print(json.dumps(rows, indent=1, default=str))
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


def _json_cell(cell: object) -> object:
    """JSON has no NaN and no infinity: the one becomes null, the other a string."""
    if isinstance(cell, float) and not math.isfinite(cell):
        return None if math.isnan(cell) else str(cell)
    return cell
