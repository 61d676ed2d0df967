"""Sparing the garbage collector and the allocator work that gains nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

_KEPT_BYTES = 31 << 20  # glibc heeds no block of 32 MiB or more.


def keep_freed_memory() -> None:
    """For a loop that makes and frees large arrays, whose pages glibc would return each time.

    Fetching them again can cost a tenth of the loop. Once glibc has freed a block of some size, it
    keeps up to twice as much.
    """
    np.empty(_KEPT_BYTES, dtype=np.uint8)


@contextmanager
def without_collection() -> Iterator[None]:
    """For code that makes very many objects and no cycles."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@contextmanager
def collecting_only_new_objects() -> Iterator[None]:
    """For code that makes cycles, as figures do. A walk through the libraries takes 0.2 s."""
    if gc.get_freeze_count():  # The program does this itself, and thawing would undo it.
        yield
        return
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
