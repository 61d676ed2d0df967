"""CSV output that a spreadsheet cannot mistake for formulas."""

from __future__ import annotations

import csv
import os
import re
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# Apostrophes already in front count too, or `unescape` could not tell them from its own.
_FORMULA = re.compile(r"'*(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r])")
_NUMBER = re.compile(r"-\d+(\.\d+)?")
# A spreadsheet set to another separator would start a cell after any of these.
_PIECES = re.compile(r"(?<=[;\t\r\n])")


def escape(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "".join(f"'{piece}" if _runs(piece) else piece for piece in _PIECES.split(cell))


def unescape(cell: str) -> str:
    """Undo `escape`."""
    if "'" not in cell:
        return cell
    pieces = _PIECES.split(cell)
    return "".join(p[1:] if p.startswith("'") and _runs(p[1:]) else p for p in pieces)


def _runs(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def write_csv(frame: pd.DataFrame, destination: str | os.PathLike[str] | IO[str]) -> None:
    """Write the columns of `frame` as UTF-8, with every digit and with its text escaped."""
    safe = frame.copy(deep=False)
    header = [escape(str(name)) for name in frame.columns]
    seen = set(header)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind in "biufcmM":
            continue
        cells = frame.iloc[:, position].astype(object)
        texts = {cell for cell in cells.to_numpy() if isinstance(cell, str)}
        if any(escape(text) != text for text in texts):
            safe.isetitem(position, cells.map(lambda x: escape(x) if isinstance(x, str) else x))
        seen |= texts
    # The csv module would leave a carriage return unquoted, where it ends the row.
    quoting = csv.QUOTE_NONNUMERIC if any("\r" in text for text in seen) else csv.QUOTE_MINIMAL
    safe.to_csv(
        destination,
        index=False,
        header=header,
        lineterminator="\n",
        encoding="utf-8",
        quoting=quoting,
    )
