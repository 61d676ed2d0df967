"""Python values in R's own binary format, which R reads with one call of `unserialize`.

The format is version 2 of that in "R Internals", section 1.8. Numbers cross as their 64 bits.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping
from numbers import Real

import numpy as np

from smsim.errors import InputError
from smsim.io.text import shown

_SYMBOL, _PAIR, _CHARACTERS, _LOGICAL, _INTEGER, _DOUBLE = 1, 2, 9, 10, 13, 14
_STRINGS, _LIST, _NULL = 16, 19, 254
_HAS_ATTRIBUTES, _HAS_TAG, _UTF8 = 1 << 9, 1 << 10, 1 << 15
# The version of the format, that of the writer (R 4.0.0), and the oldest that reads it (2.3.0).
_HEADER = b"X\n" + struct.pack(">3i", 2, 0x040000, 0x020300)


def serialize(value: object) -> bytes:
    """A mapping becomes a named list, and a list of numbers, texts or truth values a vector.

    Numbers become doubles, as in R's own source text, except in an array of `int32`.
    """
    return _HEADER + _item(value)


def _item(value: object) -> bytes:
    if value is None:
        return _integers(_NULL)
    if isinstance(value, str | Real | np.generic):
        value = [value]
    if isinstance(value, Mapping):
        items = b"".join(map(_item, value.values()))
        names = _attribute("names", [str(key) for key in value])
        return _integers(_LIST | _HAS_ATTRIBUTES, len(value)) + items + names
    if isinstance(value, np.ndarray):
        return _array(value) if value.dtype.kind in "biuf" else _item(value.tolist())
    if not isinstance(value, list | tuple):
        raise InputError(
            f"{shown(value)} cannot be sent to R; give numbers, texts or lists of them"
        )
    if all(isinstance(item, str) for item in value):
        return _integers(_STRINGS, len(value)) + b"".join(map(_characters, value))
    if all(isinstance(item, Real | np.bool_) for item in value):
        truths = all(isinstance(item, bool | np.bool_) for item in value)
        return _array(np.array(value, dtype=bool if truths else float))
    return _integers(_LIST, len(value)) + b"".join(map(_item, value))


def _array(values: np.ndarray) -> bytes:
    kind = _LOGICAL if values.dtype == bool else _INTEGER if values.dtype == np.int32 else _DOUBLE
    cells = values.astype(">f8" if kind == _DOUBLE else ">i4").tobytes(order="F")
    if values.ndim < 2:
        return _integers(kind, values.size) + cells
    shape = _attribute("dim", np.array(values.shape, dtype=np.int32))
    return _integers(kind | _HAS_ATTRIBUTES, values.size) + cells + shape


def _attribute(name: str, value: object) -> bytes:
    """The list of an object's attributes, when it has just one."""
    tag = _integers(_PAIR | _HAS_TAG, _SYMBOL) + _characters(name)
    return tag + _item(value) + _integers(_NULL)


def _characters(text: str) -> bytes:
    encoded = text.encode(errors="replace")
    return _integers(_CHARACTERS | _UTF8, len(encoded)) + encoded


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}i", *values)
