"""Child processes: tying one to its parent, and copies of this process that start at once."""

from __future__ import annotations

import ctypes
import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from numbers import Integral
from typing import Any, TypeVar

from smsim.errors import InputError
from smsim.io.text import shown

_PR_SET_PDEATHSIG = 1
_STOPS = (signal.SIGINT, signal.SIGTERM)

Item = TypeVar("Item")
Result = TypeVar("Result")


class WorkerDied(ChildProcessError):
    """A worker's process ended in the middle of its work."""


def count_jobs(jobs: int) -> int:
    """The number of processes that `jobs` allows. -1 is one for each core that may be used."""
    from joblib import effective_n_jobs

    if isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs == 0:
        raise InputError(
            f"jobs: write a number of processes, or -1 for all cores, not {shown(jobs)}"
        )
    return effective_n_jobs(int(jobs))


def follow(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":
        # Unlike the thread below, this also ends a worker that never lets go of the GIL.
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
        threading.Thread(target=watch, daemon=True).start()


def can_fork() -> bool:
    """Whether a copy of this process is safe. It would lack any other thread, but not its locks."""
    alone = len(sys._current_frames()) == 1
    return sys.platform == "linux" and alone and not multiprocessing.current_process().daemon


def shared_out(task: Callable[[Item], Result], items: Sequence[Item], jobs: int) -> list[Result]:
    """What `task` makes of each item, in up to `jobs` copies of this process where that is safe.

    The copies may share an open results file, since HDF5 reads by absolute position.
    """
    if min(jobs, len(items)) < 2 or not can_fork():
        return [task(item) for item in items]
    finished = dict(in_forks(task, items, jobs))
    return [finished[place] for place in range(len(items))]


def in_forks(
    task: Callable[[Item], Result], items: Sequence[Item], jobs: int
) -> Generator[tuple[int, Result]]:
    """The place of each item and what `task` makes of it, as copies of this process finish them.

    A fresh process needs seconds to load the libraries, and a copy has them. loky refuses to fork,
    and the standard pools can wait for ever on a worker that was killed while it wrote.
    """
    context, places = multiprocessing.get_context("fork"), iter(range(len(items)))
    children, busy = [], dict[Any, int]()

    def give(pipe: Connection) -> None:
        if (place := next(places, None)) is not None:
            busy[pipe] = place
            pipe.send(place)

    try:
        for _ in range(min(jobs, len(items))):
            pipe, far_end = context.Pipe()
            child = context.Process(target=_serve, args=(far_end, task, items, os.getpid()))
            with signals_held(), far_end:
                child.start()
                children.append((child, pipe))
            give(pipe)
        while busy:
            ready: Any = wait(list(busy))[0]
            place = busy.pop(ready)
            try:
                result, error = ready.recv()
                give(ready)
            except (EOFError, OSError):
                raise WorkerDied("a worker died; memory may have run out") from None
            if error is not None:
                raise error
            yield place, result
    finally:
        for child, pipe in children:
            child.kill()
            child.join()
            pipe.close()


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM, here and in children until they `follow`."""
    if os.name != "posix":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(pipe: Connection, task: Callable[[Any], Any], items: Sequence[Any], parent: int) -> None:
    follow(parent)
    gc.freeze()  # A collection would touch, and so copy, every page of the parent's objects.
    with suppress(EOFError, OSError):
        while True:
            item = items[pipe.recv()]
            try:
                answer: tuple[Any, Exception | None] = task(item), None
            except Exception as error:
                error.add_note(f"In a worker:\n{''.join(traceback.format_tb(error.__traceback__))}")
                answer = None, error
            pipe.send(answer)
