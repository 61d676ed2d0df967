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
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import cloudpickle
from joblib.parallel import LokyBackend

from smsim.processes import Submit, joblib_settings, new_processes, start_trackers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from smsim.report.raster import Rendered, Renderers

# A figure is made in about half the time that it takes to render, so more would stand idle.
MOST_WORKERS = 3
_NO_PROCESSES = OSError, NotImplementedError  # as in a sandbox without semaphores


@dataclass(frozen=True)
class FigureWorkers:
    """`loading` has a future for each worker. None is done before a worker has matplotlib."""

    submit: Submit | None = None
    loading: tuple[Future[Any], ...] = ()

    def render(
        self, makers: Mapping[str, Callable[[], Figure]], form: str
    ) -> Iterator[tuple[str, Rendered]]:
        """Each named figure, in any order. It has the same bytes whoever renders it."""
        from smsim.report.raster import has_settings_of_its_own, render, shared_renderers

        submit = None if has_settings_of_its_own() else self.submit
        here = partial(render, form=form, renderers=shared_renderers())
        sent: dict[str, Future[Rendered]] = {}
        for made, (name, make) in enumerate(makers.items(), 1):
            figure = make()
            if submit and self._has_room(sent.values(), len(makers) - made):
                with suppress(Exception):
                    sent[name] = submit(_render, cloudpickle.dumps(figure), form)
            if name not in sent:
                yield name, here(figure)
        for name, future in sent.items():
            # What went wrong in a worker is done again here, where its error or warning belongs.
            yield name, here(makers[name]()) if future.exception() else future.result()

    def _has_room(self, sent: Iterable[Future[Rendered]], unmade: int) -> bool:
        """Each worker has two more figures waiting, but near the end this process takes them."""
        ready = sum(future.done() for future in self.loading)
        return sum(not future.done() for future in sent) < min(3 * ready, unmade)


@contextmanager
def figure_workers(jobs: int) -> Iterator[FigureWorkers]:
    """Workers that make up to `jobs` with this process."""
    workers = FigureWorkers()
    with ExitStack() as stack:
        if count := _count(jobs):
            with suppress(*_NO_PROCESSES):
                submit = stack.enter_context(new_processes(count, _load))
                workers = FigureWorkers(submit, tuple(submit(int) for _ in range(count)))
        yield workers


def expect_figures(jobs: int) -> None:
    """Start the workers' trackers now. On two cores they would take time from the report."""
    if _count(jobs):
        with suppress(*_NO_PROCESSES):
            start_trackers()


def _count(jobs: int) -> int:
    """It is 0 where this process may have no children, or the caller has told joblib so."""
    settings = joblib_settings()
    if "backend" in settings:
        wanted = type(settings["backend"]) is LokyBackend
    else:
        wanted = settings.get("prefer") != "threads" and settings.get("require") != "sharedmem"
    allowed = wanted and not multiprocessing.current_process().daemon
    return min(jobs - 1, MOST_WORKERS) if allowed else 0


def _load() -> None:
    gc.disable()  # A library's objects live on, so collecting among them is time lost.
    _renderers()
    gc.freeze()
    gc.enable()


@cache
def _renderers() -> Renderers:
    from smsim.report.raster import shared_renderers

    return shared_renderers()


def _render(pickled: bytes, form: str) -> Rendered:
    from smsim.report.raster import render

    with warnings.catch_warnings(action="error"):
        return render(pickle.loads(pickled), form, _renderers())
