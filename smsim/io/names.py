"""Names of columns, states and units, as people spell them."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from smsim.io.spreadsheet import escape, unescape

MISSING = frozenset({"", "na", "n/a", "nan", "nat", "null", "<na>", "#n/a"})

_SHEET_ERROR = re.compile(r"#(div/0!|value!|ref!|name\?|num!|null!|spill!|calc!|error!)|err:\d+")
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00-\x08\x0e-\x1f\u200b\u200e\u200f\u2060\ufeff]")
_PLAIN = re.compile(r"\w[\w-]*", re.ASCII)  # Most names are such, and need no work.
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}")
_UNITS = re.compile(r"( in)? (sec(ond)?s?|min(ute)?s?|h|hrs?|hours|days|weeks|months|years|utc)$")


def tidy(cell: str) -> str:
    """A name without what its writer could not see: padding, escapes, the `.0` of a float."""
    if _PLAIN.fullmatch(cell):
        return cell
    name = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", unescape(cell))).split())
    return whole[1] if (whole := _WHOLE.fullmatch(name)) else name


def is_sheet_error(cell: str) -> bool:
    """Whether a spreadsheet wrote this where a formula failed. Its #N/A is a missing value."""
    return cell[:1] in "#Ee" and _SHEET_ERROR.fullmatch(cell.lower()) is not None


def as_cell(name: str) -> str:
    """The cell that a table holds where smsim wrote this name."""
    return re.sub(r"\r\r\n|\r\n?", "\n", escape(name)).strip()


def fold(name: str) -> str:
    """What is left of a name when letter case, letter width and a final period do not count."""
    if _PLAIN.fullmatch(name):
        return name.lower()
    folded = unicodedata.normalize("NFKC", tidy(name)).casefold()
    return folded.removesuffix(".") or folded


def match_state(name: str, labels: Sequence[str]) -> str | None:
    """The one state that `name` spells, exactly or else in another case."""
    for key in (str, tidy, fold):
        if len(found := [label for label in labels if key(label) == key(name)]) == 1:
            return found[0]
    return None


def respell(given: Any, labels: Sequence[str]) -> Any:
    """A state, or a list or table of states, spelt as in `labels`. All else is left as it is."""

    def spelt(name: Any) -> Any:
        if isinstance(name, tuple):  # A jump, as a table of rewards has them.
            return tuple(map(spelt, name))
        if not isinstance(name, str) or name in labels:
            return name
        source, arrow, target = name.partition("->")
        if (state := match_state(name, labels)) or not arrow:
            return state or name
        return f"{spelt(source.strip())}->{spelt(target.strip())}"

    if isinstance(given, Mapping):
        table = {spelt(name): value for name, value in given.items()}
        return table if len(table) == len(given) else given
    if isinstance(given, list | tuple | set | frozenset):
        return [spelt(name) for name in given]
    keyword = isinstance(given, str) and given in ("uniform", "stationary")
    return given if keyword else spelt(given)


@lru_cache(maxsize=4_096)
def column_key(header: str) -> str:
    """A header without case, punctuation or unit: `Start_Time (h)` gives `starttime`."""
    words = re.sub(r"[\W_]+", " ", re.sub(r"\s*[(\[].*[)\]]$", "", fold(header))).strip()
    return _UNITS.sub("", words).replace(" ", "")


def natural_order(names: Iterable[str]) -> list[str]:
    """Sort names as people do, with 2 before 10."""

    def key(name: str) -> tuple[list[str], str]:
        parts = re.split(r"([0-9]+)", name.casefold())
        return [part.zfill(30) if part.isdigit() else part for part in parts], name

    return sorted(names, key=key)
