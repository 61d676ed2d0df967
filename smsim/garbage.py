"""Sparing Python's garbage collector walks that could free nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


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
