"""Results on standard output, as a table, CSV or JSON."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from smsim.errors import InputError
from smsim.io.strict_json import for_json

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from smsim.analysis import Comparison, Verdict


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print the result.")]


def print_frame(frame: pd.DataFrame, form: Format) -> None:
    """Print the columns of `frame`. CSV and JSON keep every digit."""
    if form is Format.csv:
        from smsim.io.spreadsheet import write_csv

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
    print(json.dumps(for_json(value), indent=1))


def print_judgement(judgement: Verdict | Comparison, form: Format) -> None:
    if form is Format.csv:
        print_frame(judgement.table(), form)
    elif form is Format.json:
        print_json(judgement.to_dict())
    else:
        print(judgement)


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """Before any work, refuse a file that the command also uses, and make the folders."""
    taken = [path for path in inputs if path]
    for option, path in outputs.items():
        if path is None:
            continue
        if any(_same_file(path, other) for other in taken):
            raise InputError(f"{option}: this command also uses {path}; name another file")
        if path.is_dir():
            raise InputError(f"{option}: {path} is a folder; name a file")
        path.parent.mkdir(parents=True, exist_ok=True)
        taken.append(path)


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()
