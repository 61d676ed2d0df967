"""A table as people save it, read into named columns of text that know their lines."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smsim.arrays import Bools, Ints
from smsim.errors import InputError, option, unknown
from smsim.io.cells import TOP, Row, text_rows
from smsim.io.margins import LONGEST_FOOTER, NUMERIC, footer_start, is_unit_row
from smsim.io.names import column_key, fold, is_sheet_error, tidy
from smsim.io.text import read_text
from smsim.io.workbook import cell_text, is_workbook, workbook_rows

Texts = NDArray[Any]
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

TEXT = np.dtypes.StringDType()
_CHUNK = 20_000
_TAIL = 10 * LONGEST_FOOTER  # rows, among which a footer is told from data
_ROW_NAMES = ("column 1", "unnamed: 0", "rownames", "row.names", "...1")


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Columns of trimmed text, and for each row its line in the file.

    `separator` is None for a workbook or a DataFrame. `notes` name each row that was left out,
    and `skipped` counts those between its rows.
    Without a header the columns are called "column 1", "column 2" and so on.
    """

    name: str
    columns: dict[str, Texts]
    lines: Ints
    separator: str | None = None
    has_header: bool = True
    notes: tuple[str, ...] = ()
    skipped: int = 0

    def __len__(self) -> int:
        return len(self.lines)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self):,} rows of {', '.join(self.columns)}>"

    @property
    def row_names(self) -> str | None:
        """The first column, if it only numbers or names the rows, as R and pandas write it."""
        name, cells = next(iter(self.columns.items()))
        unnamed = self.has_header and fold(name) in _ROW_NAMES and len(self.columns) > 1
        top = cells[:_CHUNK].tolist() if unnamed else []
        return name if unnamed and len(set(top)) == len(top) else None

    def select(self, rows: Ints | slice, *notes: str) -> Table:
        """The table of these rows, in this order, with further notes."""
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        return replace(self, columns=columns, lines=self.lines[rows], notes=(*self.notes, *notes))

    def line(self, row: int) -> str:
        """`line 7`, or `row 7` where there are no lines."""
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def earliest(self, chosen: Bools) -> int:
        """The position of the chosen row that comes first in the file."""
        rows = np.flatnonzero(chosen)
        return int(rows[self.lines[rows].argmin()])

    def refuse(self, row: int, message: str) -> InputError:
        """The error for something wrong in the row at this position."""
        return InputError(f"{self.name}, {self.line(row)}: {message}")

    def find(self, *names: str) -> str | None:
        """The column with the first of these names, whatever its case, punctuation and unit."""
        for name in names:
            for key in (fold, column_key):
                found = [column for column in self.columns if key(column) == key(name)]
                if len(found) > 1 and name not in found:
                    raise InputError(
                        f"{self.name}: the columns {found[0]!r} and {found[1]!r} could both be "
                        f"{name!r}; rename one"
                    )
                if found:
                    return name if name in found else found[0]
        return None

    def require(self, name: str) -> str:
        """Like `find`, for a column that has to be there."""
        if (column := self.find(name)) is None:
            raise InputError(f"{self.name}: {unknown('column', name, self.columns)}")
        return column

    def frame(self) -> pd.DataFrame:
        """The cells as text, indexed by line."""
        cells = {name: column.astype(object) for name, column in self.columns.items()}
        return pd.DataFrame(cells, index=pd.Index(self.lines, name="line"))


def factorize(cells: Texts) -> tuple[Ints, NDArray[np.object_]]:
    """The distinct cells in order of first appearance, and each cell's position among them."""
    return pd.factorize(cells.astype(object))


def fold_codes(cells: Texts) -> tuple[Ints, list[str]]:
    """Like `factorize`, with cells that differ in letter case or padding alone taken as one."""
    codes, distinct = factorize(cells)
    merged, names = pd.factorize(np.array([fold(cell) for cell in distinct], dtype=object))
    return merged[codes], list(names)


def read_table(
    source: Source,
    expected: Collection[str] = (),
    *,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read CSV, TSV, a workbook or a DataFrame.

    `expected` lists column names that may occur. They help to find the header under a title.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    path = Path(source)
    if not is_workbook(path):
        if sheet is not None:
            raise InputError(f"{path}: the file is not a workbook, so leave out {option('sheet')}")
        return parse_table(read_text(path, encoding), str(path), expected)
    matches = _matcher(expected)
    chosen, rows, others = workbook_rows(path, sheet, matches)
    notes = [f"Sheets not read: {', '.join(others)}."] if others else []
    return _gather(rows, f"{path}, sheet {chosen}", None, matches, notes)


def parse_table(text: str, name: str, expected: Collection[str] = ()) -> Table:
    """Read the delimited `text` of the file `name`."""
    matches = _matcher(expected)
    separator, rows = text_rows(text, name, matches)
    return _gather(rows, name, separator, matches, [])


def _matcher(expected: Collection[str]) -> Callable[[Sequence[str]], int]:
    keys = {column_key(name) for name in expected} - {""}
    return lambda cells: len(keys & {column_key(cell[:100]) for cell in cells[:200]})


def _from_frame(frame: pd.DataFrame) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = {}
    for position, name in enumerate(_column_names(map(str, frame.columns))):
        column = frame.iloc[:, position]
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iufM":
            cells = column.to_numpy().astype(TEXT)
        else:
            cells = np.strings.strip(np.array([cell_text(x) for x in column], dtype=TEXT))
        cells[column.isna().to_numpy()] = ""
        columns[name] = cells
    filled = np.flatnonzero(frame.notna().to_numpy().any(axis=1))
    if not filled.size:
        raise InputError("the DataFrame has no rows")
    return Table("DataFrame", {name: cells[filled] for name, cells in columns.items()}, filled)


def _gather(
    rows: Iterator[Row],
    name: str,
    separator: str | None,
    matches: Callable[[Sequence[str]], int],
    notes: list[str],
) -> Table:
    """Find the header, and stack the rows under it into columns a chunk at a time."""
    word = "line" if separator else "row"
    top = list(islice((row for row in rows if any(cell.strip() for cell in row[1])), TOP))
    if not top:
        raise InputError(f"{name}: the file is empty")
    start, has_header = _find_header(top, matches)
    header = [cell.strip() for cell in top[start][1]]
    first_rows = top[start + has_header :]
    if has_header and _lacks_row_name_cell(header, first_rows, separator):
        header.insert(0, "")
    width = len(header)
    edges = {"above the table": [line for line, _ in top[:start]]}
    if has_header and len(first_rows) > 1 and is_unit_row(first_rows[0][1], first_rows[1:]):
        edges["as a row of units"] = [first_rows.pop(0)[0]]
    skipped: dict[str, list[int]] = {}
    body = chain(first_rows, rows)
    blocks, numbers = [], []
    for chunk, final in _chunks(body):
        if final and width > 1:
            end = len(chunk) - len(tail := chunk[-_TAIL:]) + footer_start(tail, width)
            edges["as a footer"] = [line for line, cells in chunk[end:] if any(cells)]
            del chunk[end:]
        for line, cells in chunk:
            if len(cells) != width:
                if _is_comment(cells):
                    del cells[1:]
                elif any(cell.strip() for cell in cells[width:]):
                    raise InputError(
                        f"{name}, {word} {line}: {len(cells)} cells under {width} columns; "
                        f"put quotes around a cell that holds {separator!r}"
                    )
                cells[:] = (cells + [""] * width)[:width]
        block = np.strings.strip(np.array([cells for _, cells in chunk], dtype=TEXT))
        lines = np.array([line for line, _ in chunk])
        filled = (block != "").sum(axis=1)
        marked = np.strings.startswith(block[:, 0], "#") | (block[:, 0] == "```")
        comment = marked & (filled == 1) & (block[:, 0] != "#N/A")
        comment[comment] = [not is_sheet_error(cell) for cell in block[comment, 0].tolist()]
        if width == 1:  # There, an error in any language is data that the caller must refuse.
            comment &= ~np.strings.isupper(block[:, 0])
        again = (block == np.array(header, dtype=TEXT)).all(axis=1) & (has_header and width > 1)
        skipped.setdefault("as comments", []).extend(lines[comment].tolist())
        skipped.setdefault("as repeats of the header", []).extend(lines[again].tolist())
        keep = (filled > 0) & ~comment & ~again
        blocks.append([block[keep, position] for position in range(width)])
        numbers.append(lines[keep])
    if not sum(map(len, numbers)):
        raise InputError(f"{name}, {word} {top[start][0]}: there are no rows under this header")
    notes += [
        f"Skipped {why}: {_list(word, lines)}." for why, lines in (edges | skipped).items() if lines
    ]

    columns = {}
    for position, column in enumerate(_column_names(header if has_header else [""] * width)):
        whole = np.concatenate([block.pop(0) for block in blocks])
        if (has_header and header[position]) or (whole != "").any():
            columns[column] = whole
    below = sum(map(len, skipped.values()))
    return Table(name, columns, np.concatenate(numbers), separator, has_header, tuple(notes), below)


def _chunks(rows: Iterator[Row]) -> Iterator[tuple[list[Row], bool]]:
    """The rows a chunk at a time, and whether it is the last, which holds the whole tail."""
    chunk: list[Row] = []
    while True:
        chunk += islice(rows, _CHUNK)
        if len(chunk) < _CHUNK:
            break
        yield chunk[:-_TAIL], False
        chunk = chunk[-_TAIL:]
    if chunk:
        yield chunk, True


def _lacks_row_name_cell(header: list[str], rows: list[Row], separator: str | None) -> bool:
    """R's write.table puts nothing, not even a separator, above the row names."""
    if not rows or any(len(cells) != len(header) + 1 or not cells[-1].strip() for _, cells in rows):
        return False
    names = [cells[0].strip() for _, cells in rows]
    counted = names == [str(k + 1) for k in range(len(rows))]
    # Between commas, the extra cell may come from a decimal comma.
    named = separator == "\t" and len(set(names)) == len(names)
    return len(rows) > 1 and (counted or named)


def _is_comment(cells: list[str]) -> bool:
    return bool(cells) and cells[0].startswith("# ")


def _find_header(top: list[Row], matches: Callable[[Sequence[str]], int]) -> tuple[int, bool]:
    """The position of the table's first row, and whether that row is a header."""
    known = [matches(cells) for _, cells in top]
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in top]
    usual = Counter(reversed(filled)).most_common(1)[0][0]
    numeric = [any(NUMERIC.fullmatch(cell.strip()) for cell in cells) for _, cells in top]
    best = known.index(max(known))
    if known[best] > 1 or (known[best] and filled[best] >= usual and not numeric[best]):
        return best, True
    # R and pandas leave the cell above the row names empty.
    full = [i for i, (_, cells) in enumerate(top) if filled[i] + (not cells[0].strip()) >= usual]
    first_data = next((i for i in full if numeric[i]), None)
    if first_data is None:
        return full[0], True
    above = [i for i in full if i < first_data]
    if not above:
        return next(i for i in range(len(top)) if numeric[i] and filled[i] > usual // 2), False
    after_gap = [i for i in above[1:] if top[i][0] > top[i - 1][0] + 1]
    candidates = [i for i in above if i >= max(after_gap, default=0)]
    return max(candidates, key=lambda i: filled[i]), True


def _column_names(header: Iterable[str]) -> list[str]:
    names: list[str] = []
    for position, cell in enumerate(header, start=1):
        name = tidy(cell) or f"column {position}"
        names.append(f"{name} (column {position})" if name in names else name)
    return names


def _list(word: str, lines: list[int]) -> str:
    more = f" and {len(lines) - 8:,} more" if len(lines) > 8 else ""
    return f"{word}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:8]))}{more}"
