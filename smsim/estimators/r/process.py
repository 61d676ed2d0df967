"""The R processes: one for each thread that calls R, and none after its Python process."""

from __future__ import annotations

import atexit
import os
import select
import shutil
import struct
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.estimators.r.serialization import serialize

_SERVER = Path(__file__).with_name("server.R")
# An R that is busy, perhaps for ever, does not see its pipe close. This shell does nothing but wait
# for that, which also comes when Python is killed. It then ends R and all that R has started.
_GUARD = 'read line; kill -s KILL -- "-$1" 2>/dev/null; rm -rf -- "$2"'
# One thread keeps the order of every sum fixed, as it does in Python's workers.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_POLL_MILLISECONDS = 500
_STDERR = 2
# A cluster's worker is not told when a run is over, so its R ends once it has been idle so long.
IDLE_SECONDS = 60.0
_REPLY_HEAD = struct.Struct("=3i")


class RError(RuntimeError):
    """An error in a user's R code."""


class RCrashed(RError):
    """R ended while it was working on a request."""


class Reply(NamedTuple):
    """What R answers. `text` is the error's message if it `failed`."""

    failed: bool
    text: str
    numbers: Floats


class RProcess:
    """A running R, which answers one request at a time. `loaded` has the files that it has read."""

    def __init__(self) -> None:
        rscript = _find_rscript()
        self.loaded: set[str] = set()
        self._closed, self._busy, self._used = threading.Event(), threading.RLock(), True
        scratch = tempfile.mkdtemp(prefix="smsim-r-")
        their_requests, requests = os.pipe()
        replies, their_replies = os.pipe()
        self._requests, self._replies = open(requests, "wb"), open(replies, "rb", 0)  # noqa: SIM115
        try:
            # In a session of its own, R is not sent the terminal's Ctrl-C.
            self._r = subprocess.Popen(
                [rscript, str(_SERVER), f"/dev/fd/{their_requests}", f"/dev/fd/{their_replies}"],
                stdin=subprocess.DEVNULL,
                stdout=_STDERR,  # What R prints must not get into a command's CSV or JSON.
                pass_fds=(their_requests, their_replies),
                env=os.environ | _ONE_THREAD | {"TMPDIR": scratch},
                start_new_session=True,
            )
        finally:
            os.close(their_requests)
            os.close(their_replies)
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "smsim-guard", str(self._r.pid), scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env={"PATH": os.defpath},
            start_new_session=True,
        )
        if not _keepers:
            threading.Thread(target=self._close_when_idle, daemon=True).start()

    @property
    def closed(self) -> bool:
        return self._closed.is_set()

    def _close_when_idle(self) -> None:
        while not self._closed.wait(IDLE_SECONDS):
            with self._busy:
                if not (self._used or _keepers):
                    self.close()
                self._used = False

    def ask(self, request: Mapping[str, object]) -> Reply:
        """Send a request and wait for its reply. Whatever breaks off the exchange ends R."""
        with self._busy:
            if self.closed:
                raise RCrashed("R was ended")
            self._used = True
            return self._exchange(serialize(request))

    def _exchange(self, message: bytes) -> Reply:
        try:
            self._requests.write(struct.pack("=i", len(message)) + message)
            self._requests.flush()
            failed, letters, numbers = _REPLY_HEAD.unpack(self._read(_REPLY_HEAD.size))
            text = self._read(letters).decode(errors="replace")
            return Reply(bool(failed), text, np.frombuffer(self._read(8 * numbers)))
        except (BrokenPipeError, EOFError):
            with suppress(subprocess.TimeoutExpired):
                self._r.wait(1)
            self.close()
            status = self._r.returncode
            how = f"was ended by signal {-status}" if status < 0 else f"quit with status {status}"
            raise RCrashed(f"R {how}") from None
        except BaseException:
            self.close()
            raise

    def _read(self, count: int) -> bytes:
        """A child of R may hold the pipe open after R has died, so its end is not waited for."""
        pieces, ready = [], select.poll()
        ready.register(self._replies, select.POLLIN)
        while count:
            if ready.poll(_POLL_MILLISECONDS):
                pieces.append(self._replies.read(count))
                if not pieces[-1]:
                    raise EOFError
                count -= len(pieces[-1])
            elif self._r.poll() is not None:
                raise EOFError
        return b"".join(pieces)

    def close(self) -> None:
        """End R, and wait until it is gone."""
        if self.closed:
            return
        self._closed.set()
        self._guard.communicate(b"\n")
        self._r.kill()
        self._r.wait()
        self._replies.close()
        with suppress(BrokenPipeError):
            self._requests.close()


def _find_rscript() -> str:
    if os.name != "posix":
        raise InputError("functions in R need Linux or macOS; on Windows, run smsim in WSL")
    if (rscript := shutil.which("Rscript")) is None:
        raise InputError(
            "Rscript is not on the PATH, and a function in R needs it; install R (on Debian or "
            "Ubuntu, the package r-base-core), or add its bin folder to the PATH"
        )
    return rscript


# By the ids of the Python process and the thread, so that a forked copy starts an R of its own.
_running: dict[tuple[int, int], RProcess] = {}
_keepers: list[None] = []


def current_process() -> RProcess:
    """This thread's R, which is started if there is none or it has ended."""
    owner = os.getpid(), threading.get_ident()
    if owner not in _running or _running[owner].closed:
        _running[owner] = RProcess()
    return _running[owner]


@atexit.register
def close_processes() -> None:
    """End every R that this process has started."""
    for owner in list(_running):
        if owner[0] == os.getpid() and (process := _running.pop(owner, None)):
            process.close()


@contextmanager
def keeping_r() -> Iterator[None]:
    """R stays alive until the outermost such block ends, so that many runs can share one."""
    _keepers.append(None)
    try:
        yield
    finally:
        _keepers.pop()
        if not _keepers:
            close_processes()
