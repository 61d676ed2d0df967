"""Watching each call of an estimator: which is running, how long it takes, and whether it crashed.

Before a call, a process writes into a small file what it is about to do. If the process then dies,
or the user stops the run, that file says which estimator and which replication it was.
"""

from __future__ import annotations

import faulthandler
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter
from typing import IO, Any, NamedTuple, TypeVar

from numba.core import event

from smsim.estimators.r.function import STARTING_R
from smsim.storage.block import Raised

ACTIVE = "run.active"  # the folder of those files
# A process's first call of an estimator also imports libraries.
FIRST_CALL_SECONDS = 5.0
# Compiled code cannot be interrupted, so its process is ended this long after the time limit.
GRACE_SECONDS = 1.0

Result = TypeVar("Result")

_LAST_WORDS = """
import sys
if not sys.stdin.read():
    with open(sys.argv[1], encoding="utf-8") as file:
        words = file.readline().partition("\\t")[2].strip()
    if words:
        sys.exit(f"error: the run's process died while {words} was running. The finished work is "
        "kept. Repeat the command: the estimator then gets a process of its own, and a crash is "
        "recorded like an exception")
"""

_called: set[str] = set()  # the labels of the estimators that this process has called


class EstimatorCrashed(Exception):
    """The estimator ended its process."""


class TimeLimitExceeded(Exception):
    """The estimator took longer than the study's `time_limit`."""


class _Alarm(BaseException):
    """Raised inside an estimator, whose own `except Exception` must not catch it."""


class Call(NamedTuple):
    """One estimate. `scenario` is the scenario's factors in words."""

    scenario: str
    replication: int
    size: float
    estimator: str

    def __str__(self) -> str:
        where = f" of the scenario {self.scenario}" if self.scenario else ""
        return f"estimator {self.estimator!r} on replication {self.replication}{where}"


def is_crash(entry: Raised) -> bool:
    """Whether a stored exception stands for a crash or an overrun."""
    return entry.message.startswith((EstimatorCrashed.__name__, TimeLimitExceeded.__name__))


class Watch:
    """Makes the calls of one thread, for one scenario.

    `failures` has the calls that are known to end their process, and are not made again. Only a
    `disposable` process, which is a worker of the run's own, is interrupted at the time limit.
    """

    def __init__(
        self,
        scenario: str = "",
        folder: Path | None = None,
        time_limit: float | None = None,
        disposable: bool = False,
    ) -> None:
        self.scenario, self.time_limit, self.disposable = scenario, time_limit, disposable
        self.failures: Mapping[Call, Exception] = {}
        self.times: dict[str, tuple[float, int]] = {}
        self._folder = folder
        self._note: IO[bytes] | None = None
        self._faults: IO[bytes] | None = None

    @contextmanager
    def block(self) -> Iterator[None]:
        """Keep the files open while a block of replications is made."""
        self.times = {}
        if self._folder is None:
            yield
            return
        path = note_file(self._folder)
        with path.open("ab"), path.open("r+b", buffering=0) as self._note:
            if not self.disposable:
                yield
                return
            with path.with_suffix(".fault").open("wb", buffering=0) as self._faults:
                faulthandler.enable(self._faults)
                try:
                    yield
                finally:
                    faulthandler.disable()

    def add_time(self, label: str, seconds: float, calls: int = 1) -> None:
        """Count time towards an estimator's mean, but for its first call, which compiles."""
        if label in _called and (calls or label in self.times):
            total, count = self.times.get(label, (0.0, 0))
            self.times[label] = total + seconds, count + calls
        _called.add(label)

    def call(
        self, replication: int, size: float, label: str, estimate: Callable[[], Result]
    ) -> Result:
        """What `estimate` returns. A crash that is known, or an overrun, is raised."""
        call = Call(self.scenario, replication, size, label)
        if call in self.failures:
            raise self.failures[call].with_traceback(None)
        if self._note is not None:
            self._write(f"{json.dumps(call)}\t{call}\n")
        start = perf_counter()
        try:
            result = estimate() if self.time_limit is None else self._limited(label, estimate)
        except (Exception, SystemExit):
            self._write("\n")
            raise
        self.add_time(label, perf_counter() - start)
        self._write("\n")
        return result

    def _write(self, text: str) -> None:
        if self._note is not None:
            with suppress(OSError):  # A full disk is no fault of the estimator.
                self._note.seek(0)
                self._note.write(text.encode())

    def _limited(self, label: str, estimate: Callable[[], Result]) -> Result:
        limit = self.time_limit
        assert limit is not None
        try:
            if label not in _called:
                _called.add(label)
                result, seconds = self._timed(estimate, limit + FIRST_CALL_SECONDS)
                if seconds <= limit:
                    return result
            result, seconds = self._timed(estimate, limit)
            if seconds <= limit:
                return result
        except _Alarm:
            pass
        raise overrun(limit)

    def _timed(self, estimate: Callable[[], Result], limit: float) -> tuple[Result, float]:
        clock = _Clock(limit, self._faults)
        with (
            event.install_listener("numba:compiler_lock", clock),
            event.install_listener(STARTING_R, clock),
        ):
            clock.resume()
            try:
                result = estimate()
            except Exception:
                if clock.pause() > limit:  # It may be what the estimator made of the alarm.
                    raise _Alarm from None
                raise
            finally:
                clock.pause()
        return result, clock.seconds


class _Clock(event.Listener):
    """Times a call, but for compiling and starting R. With a file for `faults`, it also ends it."""

    def __init__(self, limit: float, faults: IO[bytes] | None) -> None:
        self.limit, self.faults, self.seconds = limit, faults, 0.0
        self._since: float | None = None
        self._compiling = 0

    def resume(self) -> None:
        self._since, left = perf_counter(), min(max(self.limit - self.seconds, 1e-6), 1e6)
        if self.faults is not None:
            faulthandler.dump_traceback_later(left + GRACE_SECONDS, file=self.faults, exit=True)
            if hasattr(signal, "setitimer"):
                signal.signal(signal.SIGALRM, _raise_alarm)
                signal.setitimer(signal.ITIMER_REAL, left)

    def pause(self) -> float:
        if self._since is not None:
            if self.faults is not None:
                if hasattr(signal, "setitimer"):
                    signal.setitimer(signal.ITIMER_REAL, 0)
                faulthandler.cancel_dump_traceback_later()
            self.seconds, self._since = self.seconds + perf_counter() - self._since, None
        return self.seconds

    def on_start(self, event: Any) -> None:
        self._compiling += 1
        self.pause()

    def on_end(self, event: Any) -> None:
        self._compiling -= 1
        if not self._compiling:
            self.resume()


def _raise_alarm(number: int, frame: object) -> None:
    faulthandler.cancel_dump_traceback_later()
    raise _Alarm


def overrun(limit: float) -> TimeLimitExceeded:
    return TimeLimitExceeded(f"the estimate took over the time_limit of {limit:g} s")


def note_file(folder: Path) -> Path:
    """Where this thread says what it is doing."""
    return folder / f"{os.getpid()}-{threading.get_ident()}.note"


def take_calls(folder: Path) -> dict[Call, str]:
    """The calls that were under way, each with the first line of any fault. Their files go."""
    found = {}
    for path in sorted(folder.glob("[0-9]*-[0-9]*.note")):
        faults = path.with_suffix(".fault")
        with suppress(OSError, ValueError, TypeError):
            call = Call(*json.loads(path.read_bytes().split(b"\n")[0].split(b"\t")[0]))
            found[call] = ""
            found[call] = faults.read_text(errors="replace").partition("\n")[0]
        for used in (path, faults):
            with suppress(OSError):
                used.unlink()
    return found


@contextmanager
def reporting_a_crash(folder: Path) -> Iterator[None]:
    """If this process dies inside an estimator, have a small child say which it was."""
    command = [sys.executable, "-I", "-S", "-c", _LAST_WORDS, str(note_file(folder))]
    note_file(folder).touch()
    try:
        child = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
    except OSError:
        yield
        return
    try:
        yield
    finally:
        child.kill()
        child.communicate()
