"""Text that fits the terminal: wrapped paragraphs, and tables that go on below when too wide."""

import math
import shutil
import textwrap
from collections.abc import Sequence

_GAP = "  "
# Lines are hard to read beyond the first, and no table has room below the second.
_WIDEST_PROSE, _NARROWEST = 100, 40


def terminal_width() -> int:
    """The columns of the terminal, or of the variable COLUMNS; 80 where there is neither."""
    return max(shutil.get_terminal_size().columns, _NARROWEST)


def wrapped(text: str, width: float | None = None) -> str:
    """Wrap each line under its own indent. A width of infinity leaves the text as it is."""
    if width == math.inf:
        return text
    columns, lines = min(int(width or terminal_width()), _WIDEST_PROSE), []
    for line in text.split("\n"):
        indent = " " * (len(line) - len(line.lstrip(" -")))
        # A number stays beside its error, and beside its name.
        line = line.replace(" ± ", "\0±\0").replace(" = ", "\0=\0")
        parts = textwrap.wrap(line, columns, subsequent_indent=indent, break_on_hyphens=False)
        lines += parts or [""]
    return "\n".join(lines).replace("\0", " ")


def folded(
    columns: Sequence[Sequence[str]], keys: int | None = None, width: float | None = None
) -> str:
    """Columns side by side, each with its heading first, in as many parts as the width needs.

    Each part repeats the first `keys` columns, by default the fewest that tell the rows apart. If
    those leave no room, the leading ones become a line above their rows.
    """
    width = width or terminal_width()
    if not columns or _width(columns) <= width:
        return _padded(columns)
    if keys is None:
        rows = list(zip(*columns, strict=True))
        unique = (k for k in range(1, len(columns)) if len({r[:k] for r in rows}) == len(rows))
        keys = next(unique, 1)
    labels, rest = list(columns[:keys]), columns[keys:]
    widest = max((_width([column]) for column in rest), default=0)
    room, titles = min(width - widest - len(_GAP), 0.45 * width), []
    while labels and _width(labels) > room:
        titles.append(labels.pop(0))
    parts: list[list[Sequence[str]]] = [[]]
    for column in rest:
        if parts[-1] and _width([*labels, *parts[-1], column]) > width:
            parts.append([])
        parts[-1].append(column)
    tables = []
    for part in parts:
        filled = [k for k in range(len(columns[0])) if not part or any(cells[k] for cells in part)]
        kept = [[cells[k] for k in filled] for cells in (*titles, *labels, *part)]
        tables.append(_titled(_padded(kept[len(titles) :]), kept[: len(titles)], width))
    return "\n\n".join(tables)


def _width(columns: Sequence[Sequence[str]]) -> int:
    return sum(max(map(len, column)) + len(_GAP) for column in columns) - len(_GAP)


def _padded(columns: Sequence[Sequence[str]]) -> str:
    widths = [_width([column]) for column in columns]
    rows = zip(*columns, strict=True)
    return "\n".join(_GAP.join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _titled(table: str, titles: Sequence[Sequence[str]], width: float) -> str:
    """Put the cells of the columns `titles` on a line of their own, wherever they change."""
    lines, last = [], ""
    for row, line in enumerate(table.split("\n")):
        title = ", ".join(f"{column[0]} {column[row]}" for column in titles if row and column[row])
        if title != last:
            lines.append(wrapped(f"[{title}]", width))
        lines.append(line if len(line) <= width else wrapped(line, width))
        last = title
    return "\n".join(lines)
