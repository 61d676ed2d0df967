"""A progress bar on standard error, drawn only on a terminal."""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from time import monotonic
from typing import TypeVar

_REDRAW_SECONDS = 0.25
_PATIENCE_SECONDS = 2.0  # work that ends sooner needs no bar

Item = TypeVar("Item")

# The outermost loop has the bar, or the choice to show none.
_open_blocks = 0


def when_slow(items: Iterable[Item], total: int, description: str) -> Iterable[Item]:
    """`items`, with a bar once going through them has taken some seconds."""
    if total < 2 or _open_blocks or not _on_terminal():
        return items
    return _watched(iter(items), total, description)


def _watched(items: Iterator[Item], total: int, description: str) -> Iterator[Item]:
    patience = monotonic() + _PATIENCE_SECONDS
    for done, item in enumerate(items, 1):
        yield item
        if done < total and monotonic() > patience:
            with progress(total, description, done=done) as advance:
                for item in items:
                    yield item
                    advance()


def _on_terminal() -> bool:
    """Workers share their parent's terminal, and leave it to the parent."""
    return (
        sys.stderr is not None
        and sys.stderr.isatty()
        and threading.current_thread() is threading.main_thread()
        and multiprocessing.current_process().name == "MainProcess"
    )


@contextmanager
def progress(
    total: float | None, description: str, enabled: bool = True, done: int = 0
) -> Iterator[Callable[..., None]]:
    """Show a bar while the block runs, and give it `advance(steps=1)`.

    `done` is what was finished before the bar appeared; it does not count towards the speed.
    """
    global _open_blocks
    if _open_blocks or not _on_terminal():
        yield lambda steps=1: None
        return
    _open_blocks += 1
    try:
        with (
            _bar(total, description, done) if enabled else nullcontext(lambda steps=1: None) as bar
        ):
            yield bar
    finally:
        _open_blocks -= 1


@contextmanager
def _bar(total: float | None, description: str, done: int) -> Iterator[Callable[..., None]]:
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        # A thread that refreshed it would keep the process from forking its workers.
        auto_refresh=False,
        # rich would send results printed meanwhile to the bar's stream, which is standard error.
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(description, total=total, completed=done)
        drawn = monotonic()

        def advance(steps: float = 1) -> None:
            nonlocal drawn
            bar.advance(task, steps)
            if monotonic() > drawn + _REDRAW_SECONDS:
                bar.refresh()
                drawn = monotonic()

        yield advance
