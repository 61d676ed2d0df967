"""A progress bar on standard error, drawn only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

_REDRAW_SECONDS = 0.25


@contextmanager
def progress(
    total: float | None, description: str, enabled: bool = True, done: int = 0
) -> Iterator[Callable[..., None]]:
    """Show a bar while the block runs, and give it `advance(steps=1)`.

    `done` is what was finished before the bar appeared; it does not count towards the speed.
    """
    if not (enabled and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda steps=1: None
        return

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
