"""Reading a million rows of each layout: CPU time and peak memory of a fresh process."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Row

ROWS = 1_000_000
SECONDS, MEBIBYTES = 15, 1024
STATES = np.array(["running", "worn", "repair"])
_READ = """
import resource, sys, smsim
data = smsim.read_trajectories(sys.argv[1], layout=sys.argv[2] if sys.argv[2] == "panel" else None)
assert data.layout == sys.argv[2], data
peak = [line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")]
print(sum(resource.getrusage(resource.RUSAGE_SELF)[:2]), int(*peak) / 1024, len(data))
"""


def _intervals(rng: np.random.Generator, each: int = 4) -> pd.DataFrame:
    """Trajectories of `each` rows that change state on every row."""
    stop = (0.01 + rng.exponential(10, (ROWS // each, each))).cumsum(axis=1).round(3)
    states = rng.integers(1, 3, (ROWS // each, each + 1)).cumsum(axis=1) % 3
    return pd.DataFrame(
        {
            "id": np.repeat([f"U-{k}" for k in range(ROWS // each)], each),
            "from": STATES[states[:, :-1].ravel()],
            "to": STATES[states[:, 1:].ravel()],
            "start": np.column_stack([0 * stop[:, 0], stop[:, :-1]]).ravel(),
            "stop": stop.ravel(),
            "status": (np.arange(ROWS) % each < each - 1).astype(int),
        }
    )


def _events(rng: np.random.Generator) -> pd.DataFrame:
    table = _intervals(rng)
    state = table["from"].where(table["status"] == 1, "censored")
    return pd.DataFrame({"id": table["id"], "time": table["start"], "state": state})


def _sojourns(rng: np.random.Generator) -> pd.DataFrame:
    table = _intervals(rng)
    return table.assign(duration=(table.pop("stop") - table.pop("start")).round(3))


def _lifetimes(rng: np.random.Generator) -> pd.DataFrame:
    entry = rng.exponential(10, ROWS).round(3)
    time = (entry + 0.01 + rng.exponential(50, ROWS)).round(3)
    ids, status = [f"U-{k}" for k in range(ROWS)], rng.integers(0, 2, ROWS)
    return pd.DataFrame({"id": ids, "entry": entry, "time": time, "status": status})


def _transitions(rng: np.random.Generator) -> pd.DataFrame:
    taken = _intervals(rng, 2)[: ROWS // 2]
    third = 3 - sum(pd.Categorical(taken[name], STATES).codes for name in ("from", "to"))
    return pd.concat([taken, taken.assign(to=STATES[third], status=0)]).sort_index(kind="stable")


def _wide(rng: np.random.Generator, steps: int = 10) -> pd.DataFrame:
    states = (rng.random((ROWS, steps)) < 0.3).cumsum(axis=1) % 3 + 1
    return pd.DataFrame(states, columns=[f"t{k}" for k in range(steps)]).reset_index(names="id")


def _panel(rng: np.random.Generator) -> pd.DataFrame:
    table = _intervals(rng)
    state = STATES[(rng.random(ROWS) < 0.3).cumsum() % 3]
    return pd.DataFrame({"id": table["id"], "time": table["start"], "state": state})


TABLES: dict[str, Callable[[np.random.Generator], pd.DataFrame]] = {
    "events": _events,
    "sojourns": _sojourns,
    "start-stop": _intervals,
    "lifetimes": _lifetimes,
    "counting": lambda rng: _intervals(rng).drop(columns=["from", "to"]),
    "transitions": _transitions,
    "wide": _wide,
    "panel": _panel,
}


def rows(layouts: list[str] | None = None) -> Iterator[Row]:
    """A row for each layout. Peak memory is read from /proc, so this needs Linux."""
    with tempfile.TemporaryDirectory() as folder:
        for layout in layouts or TABLES:
            path = Path(folder, "data.csv")
            TABLES[layout](np.random.default_rng(0)).to_csv(path, index=False)
            command = [sys.executable, "-c", _READ, os.fspath(path), layout]
            output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
            seconds, mebibytes, count = map(float, output.split())
            yield Row(
                f"A million rows of `{layout}`, {count:,.0f} trajectories",
                f"{seconds:.1f} s, {mebibytes:.0f} MiB",
                "",
                "",
                f"≤ {SECONDS} s, {MEBIBYTES} MiB",
                seconds <= SECONDS and mebibytes <= MEBIBYTES,
            )
