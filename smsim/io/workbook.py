"""The rows of a workbook's sheet, with each cell as the text that a CSV file would hold."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from functools import cache
from inspect import signature
from itertools import chain, islice
from pathlib import Path
from typing import Any

from smsim.errors import InputError, option, unknown
from smsim.io.cells import TOP, Row
from smsim.io.sheet_xml import counts_from_1904, error_cells, negative_cells

_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # a zip archive, and Excel's older container
_ISO_DURATION = re.compile(
    r"(-)?P(?=\d+D(?:T|$)|T\d)(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?)?"
)
_LOOK_AHEAD = 1_000  # rows, to tell columns of dates from those of durations


def is_workbook(path: Path) -> bool:
    """Tell a workbook by its first bytes: many a file named .xls is plain text."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in _STARTS


def workbook_rows(
    path: Path, sheet: str | None, matches: Callable[[Sequence[str]], int]
) -> tuple[str, Iterator[Row], list[str]]:
    """The name of the sheet that holds the table, its rows, and the other sheets' names."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"{path}: {unknown('sheet', sheet, book.sheet_names)}")
        names = book.sheet_names if sheet is None else [sheet]
        sheets = {name: _sheet(book, name) for name in names}
    except CalamineError as error:
        raise InputError(f"{path}: not a readable workbook ({error}); save it as CSV") from None

    def has_header(name: str) -> bool:
        top = islice(sheets[name].iter_rows(), TOP)
        return any(matches(list(map(str, cells))) > 1 for cells in top)

    filled = [name for name in names if sheets[name].height]
    if not filled:
        raise InputError(f"{path}: the workbook is empty")
    chosen, *rivals = list(filter(has_header, filled)) or filled
    if rivals:
        raise InputError(
            f"{path}: several sheets hold a table ({', '.join([chosen, *rivals])}); choose one, "
            f"as in {option(sheet=chosen)}"
        )
    return chosen, _rows(path, chosen, sheets[chosen]), [x for x in filled if x != chosen]


def _sheet(book: Any, name: str) -> Any:
    """Merged ranges are not needed. From 0.12 on, python-calamine warns unless it is told so."""
    if "load_merged_cells" in signature(book.get_sheet_by_name).parameters:
        return book.get_sheet_by_name(name, load_merged_cells=False)
    return book.get_sheet_by_name(name)


def _rows(path: Path, name: str, sheet: Any) -> Iterator[Row]:
    """Restore what python-calamine loses: error cells, and durations shown as times of day."""
    errors = error_cells(path, name)
    negatives = cache(lambda: negative_cells(path, name))
    first_year = cache(lambda: 1904 if counts_from_1904(path) else 1900)
    rows = sheet.iter_rows()
    top = list(islice(rows, _LOOK_AHEAD))
    days = [(k, x.year) for cells in top for k, x in enumerate(cells) if isinstance(x, date)]
    calendar = {k for k, year in days if year != first_year()}
    for line, cells in enumerate(chain(top, rows), start=1):
        offset = sheet.end[1] + 1 - len(cells)  # Empty columns on the left may be left out.
        for k, cell in enumerate(cells):
            if isinstance(cell, str):
                if "P" in cell[:2] and (match := _ISO_DURATION.fullmatch(cell)) and "T" in cell:
                    cells[k] = _iso_duration(match)
            elif isinstance(cell, time):
                if (negative := negatives().get(line, {}).get(k + offset)) is not None:
                    cells[k] = timedelta(seconds=round(float(negative) * 86_400, 3))
            elif isinstance(cell, date) and k not in calendar and cell.year == first_year():
                cells[k] = _since_epoch(cell)
        for column, text in errors.get(line, {}).items():
            if 0 <= column - offset < len(cells):
                cells[column - offset] = text
        yield line, [cell_text(cell) for cell in cells]


def _iso_duration(match: re.Match[str]) -> timedelta:
    """OpenDocument writes 36 hours as PT36H00M00S."""
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
    length = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    return -length if match[1] else length


def _since_epoch(cell: date) -> timedelta:
    """Under a format such as h:mm, a duration of a day or more comes as an early date."""
    moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    if moment.year == 1904:
        return moment - datetime(1904, 1, 1)
    return moment - datetime(
        1899, 12, 31 if moment.month < 3 else 30
    )  # Excel's 1900 is a leap year.


def cell_text(cell: object) -> str:
    """A typed cell as the text that a CSV file would hold."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else repr(float(cell))
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(abs(cell).total_seconds(), 60)
        sign = "-" if cell < timedelta(0) else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(
            ".000000"
        )
    return str(cell)
