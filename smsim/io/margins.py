"""The rows at the edges of a table that are no data: units under the header, and a footer."""

import re
from collections.abc import Sequence

from smsim.io.cells import Row
from smsim.io.names import MISSING, is_sheet_error

NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,:/ +\-TZeE]*")
LONGEST_FOOTER = 20  # rows
_UNIT = re.compile(
    r"-|[(\[].*[)\]]|(in )?(s|ms|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|wks?|weeks?|mo"
    r"|months?|y|yrs?|years?|cycles?|steps?|km|mi|miles|[mk]?[vaw]|%|°[cf]|bar|utc|date|number)\.?"
    r"|[dmyhs]{1,4}([-/.: T][dmyhs]{1,4})+",
    re.IGNORECASE,
)
_ROW_COUNT = re.compile(r"\(?\d[\d,.]* (rows?|records?|items?|lines?)\b.*", re.IGNORECASE)
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|average|mean", re.IGNORECASE)


def is_unit_row(cells: Sequence[str], below: Sequence[Row]) -> bool:
    """Whether the row has no number and no value of the data, and names a unit over numbers."""
    cells = [cell.strip() for cell in cells]
    if any(NUMERIC.fullmatch(cell) and cell != "0/1" for cell in cells):
        return False
    columns = [[row[k].strip() for _, row in below if k < len(row)] for k in range(len(cells))]
    if any(cell and cell in column for cell, column in zip(cells, columns, strict=True)):
        return False
    for cell, column in zip(cells, columns, strict=True):
        numbers = sum(text[:1].isdigit() or bool(NUMERIC.fullmatch(text)) for text in column)
        if _UNIT.fullmatch(cell) and 2 * numbers > len(column):
            return True
    return False


def footer_start(rows: Sequence[Row], width: int) -> int:
    """Where the footer begins among the last rows of a table; at their end if there is none."""
    filled = [k for k, (_, cells) in enumerate(rows) if any(cell.strip() for cell in cells)]
    start = len(rows)
    lines = [rows[k][0] for k in filled]
    gaps = [place for place in range(1, len(lines)) if lines[place] > lines[place - 1] + 1]
    for place in range(len(filled) - 1, max(len(filled) - 1 - LONGEST_FOOTER, 0), -1):
        # An empty row above sets a footer apart, unless the table is full of them.
        apart = 0 < len(gaps) < 4 and any(place - 4 < gap <= place for gap in gaps)
        if not _is_remark(
            rows[filled[place]][1], [rows[k][1] for k in filled[:place]], width, apart
        ):
            break
        start = filled[place]
    return start


def _is_remark(cells: Sequence[str], data: list[list[str]], width: int, apart: bool) -> bool:
    """A damaged row of data shares a value with the rows above, or is one word or number."""
    texts = {k: cell.strip() for k, cell in enumerate(cells) if cell.strip()}
    first, *others = texts.values()
    if (
        first.lower() in MISSING
        or first.startswith("#")
        or any(map(is_sheet_error, texts.values()))
    ):
        return False
    if _ROW_COUNT.fullmatch(first) or re.fullmatch(r"[-=*_ ]{3,}", first):
        return True
    if first[0].isdigit() or NUMERIC.fullmatch(first):
        return False
    if _TOTAL.fullmatch(first.rstrip(":")):
        return len(texts) < width
    full = [row for row in data if 2 * sum(bool(cell.strip()) for cell in row) > width]
    if any(
        k < len(row) and row[k].strip() == text
        for k, text in texts.items()
        for row in full
        if k == min(texts) or not NUMERIC.fullmatch(text)
    ):
        return False
    words = len(first.split())
    if not others:
        return apart or words > 2 or ":" in first or (words == 2 and not first[-1].isdigit())
    numbers = any(NUMERIC.fullmatch(text) for text in others)
    labelled = first.endswith(":") or ": " in first
    if len(texts) >= width:  # Prose that holds separators, where data has numbers.
        has_numbers = all(any(NUMERIC.fullmatch(x.strip()) for x in row) for row in full[:1])
        return labelled or (words > 2 and has_numbers and not numbers)
    return labelled or (apart and len(others) == 1) or (words > 2 and not numbers)
