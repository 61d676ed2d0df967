"""Raw rows of cells, with their line numbers, from delimited text."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from smsim.errors import InputError, SmsimWarning

Row = tuple[int, list[str]]

TOP = 100  # The header and the separator are looked for in this many rows.
_SEPARATORS = ("\t", ";", "|", ",")  # On a tie the first wins: a comma may be a decimal mark.


def text_rows(
    text: str, name: str, matches: Callable[[Sequence[str]], int]
) -> tuple[str, Iterator[Row]]:
    """The separator of a delimited text, and its rows."""
    if declared := re.match(r'"?sep=(.)"?[ \t]*\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _find_separator(text, matches)
    if separator in '"\n':
        raise InputError(f"{name}, line 1: {separator!r} cannot separate cells; remove the line")
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    elif '" ' in text:  # Padding after a closing quote would be an error.
        quoted = rf'(?m)((?:^|{re.escape(separator)}) *"(?:[^"]|"")*+") *'
        text = re.sub(quoted, r"\1", text)
    return separator, _parse(text, separator, name)


def _find_separator(text: str, matches: Callable[[Sequence[str]], int]) -> str:
    """The separator that shows the most known column names, then the most rows of one width."""
    lines = [line for line in text[:100_000].split("\n") if line.strip()][:TOP]

    def score(separator: str) -> tuple[int, int]:
        sample = [line.replace("\t", " ").strip() for line in lines] if separator == " " else lines
        rows = csv.reader(sample, delimiter=separator, skipinitialspace=True)
        wide = [row for row in rows if len(row) > 1]
        widths = Counter(map(len, wide))
        most = max(widths.values(), default=0)
        known = max(map(matches, wide), default=0)
        return (known if known > 1 else 0), (most if 3 * most > len(lines) or known > 1 else 0)

    best = max(_SEPARATORS, key=score)
    if score(best) == (0, 0):
        known, most = score(" ")
        spaces = known or (most == len(lines) and any(map(str.isdigit, lines[-1] if lines else "")))
        return " " if spaces else "\t"
    one_column = "," not in lines[0] and all(re.fullmatch(r"-?\d+(,\d+)?", x) for x in lines[1:])
    return ";" if best == "," and one_column else best


def _parse(text: str, separator: str, name: str) -> Iterator[Row]:
    # StringIO would hold four bytes for each character.
    file = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="\n")
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    del text
    reader = csv.reader(file, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and _holds_rows(cells, separator):
                warnings.warn(
                    f"{name}: lines {line} to {reader.line_num} were read as one row, since a "
                    "quote opens on the first and closes on the last; remove stray quotes",
                    SmsimWarning,
                    stacklevel=2,
                )
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a quote opens here and does not close at the end of a cell; "
            "remove it, or quote the whole cell and double the quotes inside"
        ) from None


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Whether a quoted cell has swallowed lines that look like rows of their own."""
    inner = (part for cell in cells for part in cell.split("\n")[1:])
    return any(part.count(separator) >= max(len(cells) - 2, 1) for part in inner)
