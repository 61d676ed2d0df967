"""This tree and an earlier commit side by side, each in a process of its own."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.timing import Row, faster, spread_of

ROOT = Path(__file__).parent.parent
BASELINE = "f10ab2a"


class Version:
    """The smsim in `tree`. With `cpu` its times are CPU seconds, which suit a busy machine."""

    def __init__(self, tree: Path, cpu: bool, stack: ExitStack) -> None:
        self.tree, self.cpu, self._stack = tree, cpu, stack
        self.environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONWARNINGS": "ignore"}

    def twin(self) -> "Version":
        """The same smsim in another process."""
        return Version(self.tree, self.cpu, self._stack)

    @cached_property
    def _worker(self) -> subprocess.Popen:
        # -P keeps the script's folder off the path, where its files could hide libraries.
        command = [sys.executable, "-P", str(ROOT / "benchmarks" / "worker.py")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        worker = subprocess.Popen(command, env=self.environment, text=True, bufsize=1, **pipes)
        return self._stack.enter_context(worker)

    def seconds(self, call: str, **arguments: object) -> float:
        """The time of one call of `benchmarks.worker`."""
        print(json.dumps([call, arguments]), file=self._worker.stdin)
        answer = self._worker.stdout.readline()
        if not answer:
            raise RuntimeError(f"the benchmark {call} failed; see its error above")
        return json.loads(answer)[self.cpu]


class Versions(NamedTuple):
    """`before` is None where the repository's history is not at hand."""

    now: Version
    before: Version | None


def against_baseline(work: str, times: NDArray[np.float64], goal: float | None) -> Row:
    """The row of the mean `times` over the rounds: this tree's, then those of `BASELINE` if any."""
    now, *before = times
    theirs, note = (before[0].mean(), spread_of(before[0] / now)) if before else (None, "")
    return faster(work, now.mean(), BASELINE, theirs, goal, note)


@contextmanager
def versions(cpu: bool) -> Iterator[Versions]:
    """This tree, and `BASELINE` taken from the git history into a temporary folder."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        try:
            command = ["git", "-C", str(ROOT), "archive", BASELINE, "smsim"]
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            before = None
        else:
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(folder, filter="data")
            subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
            before = Version(folder, cpu, stack)
            before.environment.pop("NUMBA_CACHE_DIR", None)  # Its compiled code goes with it.
        yield Versions(Version(ROOT, cpu, stack), before)
