"""A progress bar on standard error, drawn only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
        refresh_per_second=4,
        # rich would send results printed meanwhile to the bar's stream, which is standard error.
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task(description, total=total, completed=done)
        yield lambda steps=1: bar.advance(task, steps)
