"""CSV output that a spreadsheet cannot mistake for formulas."""

from __future__ import annotations

import os
import re
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# Apostrophes already in front count too, or `unescape` could not tell them from its own.
_FORMULA = re.compile(r"'*(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r])")
_NUMBER = re.compile(r"-\d+(\.\d+)?")


def escape(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell


def unescape(cell: str) -> str:
    """Undo `escape`."""
    return cell[1:] if cell.startswith("'") and escape(cell[1:]) == cell else cell


def write_csv(frame: pd.DataFrame, destination: str | os.PathLike[str] | IO[str]) -> None:
    """Write the columns of `frame` as UTF-8, with every digit and with its text escaped."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            safe.isetitem(position, _escape_column(frame.iloc[:, position]))
    header = [escape(str(name)) for name in frame.columns]
    safe.to_csv(destination, index=False, header=header, lineterminator="\n", encoding="utf-8")


def _escape_column(column: pd.Series) -> pd.Series:
    cells = column.astype(object)
    texts = {cell for cell in cells.to_numpy() if isinstance(cell, str)}
    changed = {text: escape(text) for text in texts if escape(text) != text}
    if not changed:
        return column
    return cells.map(lambda cell: changed.get(cell, cell) if isinstance(cell, str) else cell)
