"""Processes that render a report's figures while this one makes the next.

Making a figure needs the results, but rendering it needs matplotlib alone, which loads in half a
second. Nothing waits for that: a figure is rendered here whenever no worker is free. This file
loads no large library, so that the workers can start before this process has loaded matplotlib.
"""

from __future__ import annotations

import gc
import multiprocessing
import pickle
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import cloudpickle
from joblib.parallel import LokyBackend

from smsim.processes import Submit, joblib_settings, new_processes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from smsim.report.raster import Rendered

# A figure is made in a third of the time that it takes to render, so more would stand idle.
MOST_WORKERS = 3


@dataclass(frozen=True)
class FigureWorkers:
    """`loading` has a future for each worker, which is done when that worker has matplotlib."""

    submit: Submit | None = None
    loading: tuple[Future[Any], ...] = ()

    def render(
        self, makers: Mapping[str, Callable[[], Figure]], form: str
    ) -> Iterator[tuple[str, Rendered]]:
        """Each named figure, in any order. It has the same bytes whoever renders it."""
        from smsim.report.raster import has_settings_of_its_own, render

        submit = None if has_settings_of_its_own() else self.submit
        sent: dict[str, Future[Rendered]] = {}
        for done, (name, make) in enumerate(makers.items(), 1):
            figure, future = make(), None
            ready = sum(each.done() for each in self.loading)
            # A second figure waits for each worker, except at the end, which it would put off.
            if submit and sum(not f.done() for f in sent.values()) < ready * (
                2 if len(makers) - done > ready else 1
            ):
                with suppress(Exception):
                    future = sent[name] = submit(_render, cloudpickle.dumps(figure), form)
            if future is None:
                yield name, render(figure, form)
        for name, future in sent.items():
            # What went wrong in a worker is done again here, where its error or warning belongs.
            yield name, render(makers[name](), form) if future.exception() else future.result()


@contextmanager
def figure_workers(jobs: int) -> Iterator[FigureWorkers]:
    """Workers that make up to `jobs` with this process; none where processes are not wanted."""
    count, settings, workers = min(jobs - 1, MOST_WORKERS), joblib_settings(), FigureWorkers()
    if "backend" in settings:
        wanted = type(settings["backend"]) is LokyBackend
    else:
        wanted = settings.get("prefer") != "threads" and settings.get("require") != "sharedmem"
    with ExitStack() as stack:
        if count > 0 and wanted and not multiprocessing.current_process().daemon:
            with suppress(OSError, NotImplementedError):  # A sandbox may allow no process.
                submit = stack.enter_context(new_processes(count, _load))
                workers = FigureWorkers(submit, tuple(submit(int) for _ in range(count)))
        yield workers


def _load() -> None:
    gc.disable()  # Collecting among a library's objects takes a fifth of the time, for nothing.
    import_module("smsim.report.raster")
    gc.freeze()
    gc.enable()


def _render(pickled: bytes, form: str) -> Rendered:
    from smsim.report.raster import render

    with warnings.catch_warnings(action="error"):
        return render(pickle.loads(pickled), form)
