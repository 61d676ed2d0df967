"""Text and TOML files as people save them, and what to say when their content is wrong."""

import codecs
import os
import tomllib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from smsim.errors import InputError, SmsimWarning, unknown

if TYPE_CHECKING:
    from pydantic import BaseModel, ValidationError

FilePath = str | os.PathLike[str]

# The UTF-32 marks come first, since one of them begins with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """The text of a file, without a byte-order mark and with every line ending in a newline.

    A legacy code page cannot be told for sure, so a warning names the one that was taken.
    """
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    encoding = encoding or _unicode_encoding(raw)
    try:
        text = raw.decode(encoding) if encoding else _decode_unmarked(raw, path)
    except LookupError:
        raise InputError(f"{path}: unknown encoding {encoding!r}; try utf-8 or cp1252") from None
    except UnicodeError as error:
        byte = f" at byte {error.start}" if isinstance(error, UnicodeDecodeError) else ""
        raise InputError(f"{path}: the text is not {encoding}{byte}; save it as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; save it as text, in UTF-8")
    text = text.lstrip("\ufeff")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _unicode_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > min(len(raw), 4096) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_unmarked(raw: bytes, path: FilePath) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError as error:
        first = error.start
    if b"\0" in raw:
        return "\0"
    line, loose = raw.count(b"\n", 0, first), raw.decode("utf-8", "replace")
    if len(loose) - len(loose.encode("ascii", "ignore")) >= 2 * loose.count("\ufffd"):
        raise InputError(
            f"{path}: line {line + 1} is not UTF-8, though other text in the file is; retype the "
            "accented letters of that line"
        )
    encoding = _code_page(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(f"{path}: cannot tell the encoding; save the file as UTF-8") from None
    warnings.warn(
        f"{path} is not UTF-8 and was read as {encoding}, so that line {line + 1} is "
        f"{text.split(chr(10), line + 1)[line].strip()[:60]!r}; if that is wrong, save it as UTF-8",
        SmsimWarning,
        stacklevel=3,
    )
    return text


def _code_page(raw: bytes) -> str:
    """Western European, unless whole words lie outside ASCII, as they do in other scripts.

    Detectors cannot tell the Latin code pages apart from a few accented letters.
    """
    import re

    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = [line for line in raw[:4_000_000].splitlines() if not line.isascii()]
    best = from_bytes(b"\n".join(lines[:500]) or raw).best()
    return best.encoding if best else "cp1252"


def read_toml(path: FilePath) -> dict[str, Any]:
    """The tables of a TOML file."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        curly = any(quote in text for quote in "\u201c\u201d\u2018\u2019")
        remedy = '; if that line has curly quotes, write straight ones (")' if curly else ""
        remedy += "; if it has no-break spaces, retype them" if "\xa0" in text else ""
        raise InputError(f"{path}: not valid TOML: {error}{remedy}") from None


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def input_error(error: "ValidationError", schema: "type[BaseModel]") -> InputError:
    """One message for what pydantic found wrong with the input to `schema`.

    An unknown key goes first, since a misspelling also makes the right key go missing.
    """
    problems = error.errors()
    problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
    path, kind, given = problem["loc"], problem["type"], problem["input"]
    if kind == "extra_forbidden":
        path, message = path[:-1], unknown("key", path[-1], _keys_at(schema, path[:-1]))
    elif kind == "missing":
        path, message = path[:-1], f"the key {path[-1]!r} is missing; add it"
    elif kind == "value_error":
        message = str(problem["ctx"]["error"])
    elif kind in ("model_type", "dict_type"):
        message = f"should be a table, not {shown(given)}"
    else:
        wanted = problem["msg"].removeprefix("Input ").replace("valid tuple", "list")
        message = f"{wanted}, not {shown(given)}"
    # Pydantic also puts the names of a union's members in the path.
    steps = [
        f"entry {step + 1}" if isinstance(step, int) else step
        for step in path
        if isinstance(step, int) or not (step in ("int", "float", "str") or "[" in step)
    ]
    return InputError(f"{', '.join(steps)}: {message}" if steps else message)


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value.item() if getattr(value, "shape", None) == () else value)  # type: ignore[attr-defined]
    return text if len(text) <= 60 else f"{text[:57]}..."


def _keys_at(annotation: Any, path: Sequence[int | str]) -> list[str]:
    """The keys that the table at `path` may have."""
    fields = getattr(annotation, "model_fields", None)
    if fields is None:
        return [key for inner in get_args(annotation) for key in _keys_at(inner, path)]
    by_key = {field.alias or name: field.annotation for name, field in fields.items()}
    for depth, step in enumerate(path):
        if step in by_key:
            return _keys_at(by_key[step], path[depth + 1 :])
    return list(by_key)
