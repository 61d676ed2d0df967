"""How long the command line keeps a user waiting."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

from benchmarks.timing import Row, faster, in_turns, within
from benchmarks.versions import BASELINE, Version, Versions, against_baseline

ROUNDS = 12


def _smsim(version: Version, folder: str, *arguments: str, **environment: str) -> float:
    def clock() -> float:
        return sum(os.times()[2:4]) if version.cpu else time.perf_counter()

    command, begun = [sys.executable, "-m", "smsim", *arguments], clock()
    variables = version.environment | environment
    subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True)
    return clock() - begun


def _starter(version: Version, **environment: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        _smsim(version, folder, "init", ".")
        return _smsim(version, folder, "run", "study.toml", "--out", "out", **environment)


def rows(versions: Versions) -> Iterator[Row]:
    calls = [partial(_starter, version) for version in versions if version]
    times = in_turns(calls, 1 + ROUNDS)[:, 1:]  # The first may compile.
    yield against_baseline("The study of `smsim init`, with its report", times, 1)
    yield within("`smsim --help`", min(_smsim(versions.now, ".", "--help") for _ in range(5)), 0.5)


def first_run(versions: Versions) -> Iterator[Row]:
    """The same study just after an install, when nothing is compiled yet."""
    now, before = (version and _uncompiled(version) for version in versions)
    yield faster("The study of `smsim init`, with nothing compiled", now, BASELINE, before, None)


def _uncompiled(version: Version) -> float:
    with tempfile.TemporaryDirectory() as folder:
        no_machine_code = shutil.ignore_patterns("*.nb[ci]")
        shutil.copytree(version.tree / "smsim", f"{folder}/smsim", ignore=no_machine_code)
        cache = f"{folder}/cache"
        return _starter(version, PYTHONPATH=folder, NUMBA_CACHE_DIR=cache, XDG_CACHE_HOME=cache)
