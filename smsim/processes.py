"""How many jobs to use, and worker processes that end with their parent."""

from __future__ import annotations

import ctypes
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from numbers import Integral
from typing import Any, TypeVar

from smsim.errors import InputError, SmsimWarning, option
from smsim.io.text import shown
from smsim.limits import memory_limit

JOBS_PER_CORE = 4  # More help only an estimator that waits, and then hardly.
WORKER_BYTES = 256 << 20  # about what a worker process needs for the libraries alone

_SENDING_SECONDS = 0.2
_PR_SET_PDEATHSIG = 1
_STOPS = (signal.SIGINT, signal.SIGTERM)
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)

# Has a worker call a function on some arguments.
Submit = Callable[..., Future[Any]]
Item = TypeVar("Item")
Result = TypeVar("Result")


def joblib_settings() -> dict[str, Any]:
    """What the caller has chosen with `joblib.parallel_config`, as far as smsim obeys it."""
    from joblib import ParallelBackendBase, parallel_config

    kinds = {"backend": ParallelBackendBase, "n_jobs": Integral, "prefer": str, "require": str}
    with parallel_config() as config:
        return {key: config[key] for key, kind in kinds.items() if isinstance(config[key], kind)}


def count_jobs(jobs: int) -> int:
    """The number of workers that `jobs` allows.

    -1 is what `joblib.parallel_config` says, or else one for each core that may be used.
    """
    from joblib import cpu_count, effective_n_jobs

    if isinstance(jobs, bool) or not isinstance(jobs, Integral) or jobs == 0:
        raise InputError(
            f"jobs: write a number of processes, or -1 for all cores, not {shown(jobs)}"
        )
    settings = joblib_settings()
    asked = effective_n_jobs(int(settings.get("n_jobs", -1) if jobs == -1 else jobs))
    if "backend" in settings and jobs == -1:  # Its workers may be on other machines.
        return asked
    most = min(JOBS_PER_CORE * cpu_count(), max(2, memory_limit()[0] // WORKER_BYTES))
    if asked > most and jobs > 0:
        warnings.warn(
            f"{option(jobs=jobs)} is more than this machine's {cpu_count()} cores and its memory "
            f"can use; running {most} jobs",
            SmsimWarning,
            stacklevel=4,
        )
    return min(asked, most)


def parallel_map(task: Callable[[Item], Result], items: Sequence[Item], jobs: int) -> list[Result]:
    """What `task` makes of each item, on `jobs` threads. It should hold no GIL.

    A few items more than `jobs` get threads too, or they would leave most cores idle at the end.
    """
    from joblib import Parallel, delayed

    threads = max(1, len(items) if len(items) < 2 * jobs else jobs)
    return Parallel(threads, backend="threading")(delayed(task)(item) for item in items)


@contextmanager
def new_processes(count: int, setup: Callable[[], None]) -> Iterator[Submit]:
    """joblib's loky processes, which end with the block of code, or however this process ends.

    joblib's own backend shares one pool among all callers. A run would wait for ever on that of a
    caller whose generator is still running, and could not end its workers.
    """
    from joblib.externals.loky import ProcessPoolExecutor

    start_trackers()  # Starting them later would undo `signals_held`.
    start = {"initializer": _start_worker, "initargs": (os.getpid(), setup)}
    pool = ProcessPoolExecutor(count, env=_ONE_THREAD, **start)
    unsent: list[Future[Any]] = []

    def still_unsent() -> list[Future[Any]]:
        return [future for future in unsent if not (future.running() or future.done())]

    def submit(function: Callable[..., Any], *arguments: Any) -> Any:
        with signals_held():  # Ctrl-C would make a worker that is still loading print a traceback.
            future = pool.submit(function, *arguments)
            unsent[:] = [*still_unsent(), future]
        return future

    try:
        yield submit
    finally:
        # loky prints a traceback if it is ended between taking a call and passing it on.
        deadline = time.monotonic() + _SENDING_SECONDS
        while still_unsent() and time.monotonic() < deadline:
            time.sleep(0.001)
        pool.shutdown(kill_workers=True)


def start_trackers() -> None:
    """Start the two small processes that clean up after workers, unless they run already."""
    from multiprocessing import resource_tracker

    from joblib.externals.loky.backend import resource_tracker as loky_tracker

    if os.name == "posix":
        resource_tracker.ensure_running()
        loky_tracker.ensure_running()


def _start_worker(parent: int, setup: Callable[[], None]) -> None:
    tie_to_parent(parent)
    sys.stdout = sys.stderr
    setup()


def tie_to_parent(parent: int) -> None:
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


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM, here and in children until they call `tie_to_parent`."""
    if os.name != "posix":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def printing_to_stderr() -> Iterator[None]:
    """Send to standard error all that is printed, also by compiled code and by child processes.

    The streams belong to the whole process, so only its main thread changes them.
    """
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            with suppress(OSError):  # There may be no such streams.
                _flush_stdout()
                original = os.dup(1)
                stack.callback(os.close, original)
                os.dup2(2, 1)
                stack.callback(os.dup2, original, 1)
                stack.callback(_flush_stdout)
            stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _flush_stdout() -> None:
    for stream in (sys.stdout, sys.__stdout__):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()  # type: ignore[union-attr]
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).fflush(None)  # C keeps a buffer of its own.
