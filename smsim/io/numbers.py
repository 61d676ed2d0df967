"""Columns of numbers, with either decimal mark and with thousands marked or not."""

import re
import unicodedata
from contextlib import suppress

import numpy as np

from smsim.arrays import Bools, Floats
from smsim.errors import InputError, option
from smsim.io.names import MISSING
from smsim.io.table import TEXT, Table, Texts

_GROUPS = {".": ", '\u2019", ",": ". '\u2019"}
_FORMS = {
    mark: re.compile(
        rf"[-+]?(([1-9]\d{{0,2}}([{groups}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d+)?"
        r"|[-+]?(?i:inf|infinity)",
        re.ASCII,
    )
    for mark, groups in _GROUPS.items()
}
_SAMPLE = 2_000


def missing_cells(cells: Texts) -> Bools:
    """Where a cell is empty, or says NA in one of its usual spellings."""
    words = (cells < "0") | (cells >= ":")  # whatever starts with no digit
    short = np.flatnonzero(words & (np.strings.str_len(cells) <= max(map(len, MISSING))))
    mask = np.zeros(len(cells), dtype=bool)
    mask[short] = [cell.lower() in MISSING for cell in cells[short].tolist()]
    return mask


def is_number(cell: str) -> bool:
    """Whether the cell is a number under one decimal mark or the other."""
    return any(form.fullmatch(_plain(cell)) for form in _FORMS.values())


def read_numbers(
    table: Table, column: str, *, decimal: str | None = None, missing: bool = False
) -> Floats:
    """The numbers in a column, refusing with its line a cell that holds none.

    With `missing`, empty and NA cells give NaN and infinities pass. The decimal mark is found
    from the column, or else from the rest of the table; 1,234 with nothing to go by is refused.
    """
    if decimal not in (None, *_FORMS):
        raise InputError(f"{option('decimal')} is '.' or ',', not {decimal!r}")
    if decimal == "." or (decimal is None and table.separator in (",", None)):
        with suppress(ValueError):  # The usual column has plain numbers and nothing else.
            values = table.columns[column].astype(float)
            if (
                np.isfinite(values).all()
                and (np.strings.find(table.columns[column], "_") < 0).all()
            ):
                return values
    absent = missing_cells(table.columns[column])
    if absent.any() and not missing:
        row = int(absent.argmax())
        cell = table.columns[column][row]
        what = f"{cell!r}, not a number" if cell else "empty"
        raise table.refuse(row, f"{column!r} is {what}; fill it in or remove the row")
    rows = np.flatnonzero(~absent)
    cells = table.columns[column][rows]
    values = np.full(len(table), np.nan)
    mark = decimal or _decimal_mark(table, column, rows, cells)
    try:
        if any((np.strings.find(cells, sign) >= 0).any() for sign in ("_", _GROUPS[mark][0])):
            raise ValueError
        values[rows] = (cells if mark == "." else np.strings.replace(cells, ",", ".")).astype(float)
    except ValueError:
        drop = str.maketrans(mark, ".", _GROUPS[mark])
        for row, cell in zip(rows.tolist(), cells.tolist(), strict=True):
            if not _FORMS[mark].fullmatch(plain := _plain(cell)):
                why = f" with {mark!r} as the decimal mark" if is_number(cell) else ""
                message = f"{cell[:60]!r} under {column!r} is not a number{why}; correct the cell"
                raise table.refuse(row, message) from None
            values[row] = float(plain.translate(drop))
    if not missing and not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        cell = table.columns[column][row]
        raise table.refuse(row, f"{cell!r} under {column!r} is not finite; correct the cell")
    return values


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-")


def _decimal_mark(table: Table, column: str, rows: np.ndarray, cells: Texts) -> str:
    commas = np.strings.find(cells, ",") >= 0
    marked = commas | (np.strings.find(cells, ".") >= 0)
    if not marked.any() or (table.separator in (",", None) and not commas.any()):
        return "."
    if mark := _telling_mark(cells[marked]):
        return mark
    others = [other[:_SAMPLE] for name, other in table.columns.items() if name != column]
    if mark := _telling_mark(np.concatenate([np.array([], dtype=TEXT), *others])):
        return mark
    first = int(marked.argmax())
    if not is_number(cells[first]):
        return "."
    if commas[marked].all() and table.separator == ";":
        return ","
    if not commas.any() and table.separator != ";":
        return "."
    raise table.refuse(
        int(rows[first]),
        f"the mark in {cells[first]!r} under {column!r} could set off decimals or thousands; "
        f"give the decimal mark with {option(decimal='.')} or {option(decimal=',')}",
    )


def _telling_mark(cells: Texts) -> str | None:
    """The decimal mark of the first cell that is a number under just one of the two."""
    for cell in cells:
        fits = [mark for mark, form in _FORMS.items() if form.fullmatch(_plain(cell))]
        if len(fits) == 1:
            return fits[0]
    return None
