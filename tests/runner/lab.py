"""A small study on disk, with an estimator whose pace and faults the environment sets."""

import os
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import smsim
from tests.places import ROOT, STUDIES

ESTIMATOR = """
import os, time

def share_up(trajectories, target):
    if log := os.environ.get("LAB_LOG"):
        with open(log, "a") as file:
            print(os.getpid(), file=file)
    time.sleep(float(os.environ.get("LAB_SLEEP", 0)))
    path = trajectories[0]
    share = path.reward(dict.fromkeys(target.up, 1.0)) / path.horizon
    return share + target.rng.normal(0, 0.01, len(target.times)) + SHIFT

SHIFT = 0.0
"""

STUDY = """
model = "model.toml"
horizons = [300]
replications = 400
seed = 7
quantities = ["availability"]
times = [1, 5, 20]
estimators = ["empirical", "mine:share_up"]
"""


@dataclass
class Lab:
    folder: Path

    @classmethod
    def make(cls, folder):
        (folder / "model.toml").write_bytes((STUDIES / "barbu_limnios.toml").read_bytes())
        (folder / "study.toml").write_text(STUDY)
        (folder / "mine.py").write_text(ESTIMATOR)
        return cls(folder)

    @property
    def study(self):
        return self.folder / "study.toml"

    @property
    def out(self):
        return self.folder / "out"

    @property
    def log(self):
        return self.folder / "calls.log"

    def edit(self, name, old, new):
        text = (self.folder / name).read_text()
        assert old in text
        (self.folder / name).write_text(text.replace(old, new))

    def run(self, out="out", jobs=1, **options):
        return smsim.run(self.study, out and self.folder / out, jobs=jobs, report=False, **options)

    def counted(self, **options):
        """The results of a run, and the number of replications that it computed."""
        self.log.write_text("")
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("LAB_LOG", str(self.log))
            return self.run(**options), len(self.callers())

    def callers(self):
        """The process of each call of the estimator so far."""
        return [int(pid) for pid in self.log.read_text().split()] if self.log.exists() else []

    def start(self, *options, sleep=0.03, **popen):
        """`smsim run` in a process group of its own."""
        command = ["run", self.study, "--out", self.out, "--no-report", *options]
        variables = {"LAB_LOG": str(self.log), "LAB_SLEEP": str(sleep)}
        return launch("smsim", *command, variables=variables, **popen)

    def stored(self):
        """The number of replications in block files."""
        ends = [path.stem.split("-") for path in self.out.glob("blocks/*.npz")]
        return sum(int(last) - int(first) + 1 for first, last in ends)


def hear_ctrl_c():
    """A test run that a shell has put in the background would pass its deafness on."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def launch(module, *arguments, variables=None, **popen):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(ROOT)} | (variables or {}),
        text=True,
        start_new_session=True,
        **streams | {"preexec_fn": hear_ctrl_c} | popen,
    )


def wait_until(condition, process=None):
    """Wait for something that must come. The limit only ends a test that would hang."""
    deadline = time.monotonic() + 180
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same(results, expected):
    """Equal labels and attributes, and numbers that are equal bit for bit."""
    assert results.identical(expected)
    for name, node in expected.children.items():
        for key in ("estimate", "std_error"):
            ours, theirs = (np.nan_to_num(n[key].values).tobytes() for n in (results[name], node))
            assert ours == theirs
