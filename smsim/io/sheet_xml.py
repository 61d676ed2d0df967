"""What python-calamine does not report of an xlsx or ods sheet, read from its XML.

A sheet is parsed only if a quick search of its bytes finds that there is something to report.
"""

import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring, iterparse

from smsim.errors import InputError

Cells = dict[int, dict[int, str]]  # Text by row, counted from 1, and by column, from 0.

_BOOK = "xl/workbook.xml"
_BLOCK = 1 << 22
_MOST_REPEATS = 1_000  # of one ods error cell; the first is enough to refuse the file


def error_cells(path: Path, sheet: str) -> Cells:
    """The cells that show an error such as #REF!, which calamine gives as empty or as 0."""
    with _archive(path) as book:
        if book and "content.xml" in book.namelist():
            return _ods_errors(book, sheet)
        return _xlsx_cells(book, sheet, rb"""t=["']e["']""", lambda kind, _: kind == "e")


def negative_cells(path: Path, sheet: str) -> Cells:
    """The numbers below 0 in an xlsx sheet. Calamine wraps them around if they show as times."""
    with _archive(path) as book:
        return _xlsx_cells(book, sheet, rb"v>-", lambda kind, text: kind == "n" and text[:1] == "-")


def counts_from_1904(path: Path) -> bool:
    """Whether an xlsx workbook has the date system of old Macs."""
    with _archive(path) as book:
        known = book is not None and _BOOK in book.namelist()
        return bool(book and known and re.search(rb"""date1904=["'](1|true)""", book.read(_BOOK)))


@contextmanager
def _archive(path: Path) -> Iterator[zipfile.ZipFile | None]:
    if not zipfile.is_zipfile(path):
        yield None
        return
    try:
        with zipfile.ZipFile(path) as book:
            yield book
    except (
        ParseError,
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        ValueError,
        OSError,
        EOFError,
        NotImplementedError,
    ) as error:
        raise InputError(f"{path}: not a readable workbook ({error}); save it as CSV") from None


def _contains(book: zipfile.ZipFile, part: str, pattern: bytes) -> bool:
    with book.open(part) as file:
        tail = b""
        while block := file.read(_BLOCK):
            if re.search(pattern, tail + block):
                return True
            tail = block[-40:]
    return False


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _xlsx_part(book: zipfile.ZipFile, sheet: str) -> str:
    sheets = [
        _attributes(x) for x in fromstring(book.read(_BOOK)).iter() if _local(x.tag) == "sheet"
    ]
    links = {
        x.get("Id"): x.get("Target", "")
        for x in fromstring(book.read("xl/_rels/workbook.xml.rels"))
    }
    target = links[{each["name"]: each["id"] for each in sheets}[sheet]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _xlsx_cells(
    book: zipfile.ZipFile | None, sheet: str, pattern: bytes, wanted: Callable[[str, str], bool]
) -> Cells:
    """The cells whose type and text are `wanted`, if the sheet's bytes hold the `pattern`."""
    found: Cells = {}
    if book is None or _BOOK not in book.namelist():
        return found
    if not _contains(book, part := _xlsx_part(book, sheet), pattern):
        return found
    line = 0
    with book.open(part) as file:
        for row in (element for _, element in iterparse(file) if _local(element.tag) == "row"):
            line, column = int(row.get("r", line + 1)), -1
            for cell in row:
                column = _column(cell.get("r", "")) if cell.get("r") else column + 1
                text = "".join(x.text or "" for x in cell if _local(x.tag) == "v")
                if wanted(cell.get("t", "n"), text):
                    found.setdefault(line, {})[column] = text or "#VALUE!"
            row.clear()
    return found


def _column(reference: str) -> int:
    """The column of a reference such as AB12, counted from 0."""
    number = 0
    for letter in filter(str.isalpha, reference.upper()):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _ods_errors(book: zipfile.ZipFile, sheet: str) -> Cells:
    found: Cells = {}
    if not _contains(book, "content.xml", rb"""type=["']error|>#[A-Z]|>Err:"""):
        return found
    line, name = 1, None
    with book.open("content.xml") as file:
        for event, element in iterparse(file, ("start", "end")):
            if event == "start" and _local(element.tag) == "table":
                name = _attributes(element).get("name")
            elif event == "end" and _local(element.tag) == "table-row":
                if name == sheet:
                    repeats = int(_attributes(element).get("number-rows-repeated", 1))
                    if errors := _ods_row(element):
                        found |= dict.fromkeys(
                            range(line, line + min(repeats, _MOST_REPEATS)), errors
                        )
                    line += repeats
                element.clear()
    return found


def _ods_row(row: Element) -> dict[int, str]:
    errors: dict[int, str] = {}
    column = 0
    for cell in row:
        given, text = _attributes(cell), "".join(cell.itertext()).strip()
        repeats = int(given.get("number-columns-repeated", 1))
        shows_error = "formula" in given and re.fullmatch(r"#[A-Z/0]+[!?]?|Err:\d+", text)
        if shows_error or "error" in cell.attrib.values():
            errors |= dict.fromkeys(
                range(column, column + min(repeats, _MOST_REPEATS)), text or "#VALUE!"
            )
        column += repeats
    return errors
