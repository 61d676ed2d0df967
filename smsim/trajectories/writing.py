"""Trajectories as an event log that `read_trajectories` gives back exactly."""

import json
import os
from collections.abc import Sequence
from typing import IO

import numpy as np
import pandas as pd

from smsim.errors import InputError
from smsim.io.names import as_cell, fold, is_sheet_error, natural_order, tidy
from smsim.io.spreadsheet import write_csv
from smsim.trajectories.path_table import PathTable
from smsim.trajectories.reading.coding import NOT_NAMES
from smsim.trajectories.reading.events import like_inspections
from smsim.trajectories.trajectory import Trajectory


def write_trajectories(
    trajectories: Trajectory | Sequence[Trajectory], destination: str | os.PathLike[str] | IO[str]
) -> None:
    """Write their `event_log` as CSV."""
    write_csv(event_log(trajectories), destination)


def event_log(trajectories: Trajectory | Sequence[Trajectory]) -> pd.DataFrame:
    """The columns id, time and state: a row for each entry, and one more at the horizon.

    What those three cannot say goes in further columns, which are left out unless needed:
    `start_censored`, `entry_age`, `time_origin` and
    `inspections` on a trajectory's first row, and
    `time_scale`, `all_states`, `exact_states` and `zero_sojourns` on the first row of the file.
    """
    paths = [trajectories] if isinstance(trajectories, Trajectory) else list(trajectories)
    if not paths:
        raise InputError("there are no trajectories to write")
    labels, discrete = tuple(paths[0].labels), paths[0].discrete
    if any(tuple(path.labels) != labels or path.discrete != discrete for path in paths):
        raise InputError("the trajectories of one log must share their states and kind of time")
    if len(set(map(as_cell, labels))) < len(labels):
        raise InputError("two states differ in spaces alone, which a log cannot show; rename one")

    sizes = np.array([len(path.states) + 1 for path in paths])
    states = np.concatenate([part for path in paths for part in (path.states, path.states[-1:])])
    times = np.concatenate([part for path in paths for part in (path.jump_times, [path.horizon])])
    log = {
        "id": np.repeat(np.array(_ids(paths), dtype=object), sizes),
        "time": times.astype(np.int64) if discrete else times,
        "state": np.array(labels, dtype=object)[states],
    }

    def add(column: str, rows: Sequence[int], cell: str | list[str]) -> None:
        log[column] = np.full(len(states), "", dtype=object)
        log[column][rows] = cell

    firsts = np.cumsum(sizes) - sizes
    if late := [row for row, path in zip(firsts, paths, strict=True) if path.start_censored]:
        add("start_censored", late, "true")
    for column, key in (("entry_age", "entry"), ("time_origin", "origin")):
        if any(values := [getattr(path, key) for path in paths]):
            log[column] = np.full(len(states), "", dtype=object)
            log[column][firsts] = [int(value) if discrete else value for value in values]
    if (table := PathTable.from_trajectories(paths)).visits is not None:
        listed = [np.asarray(path.visits, int if discrete else float).tolist() for path in paths]
        add("inspections", firsts.tolist(), [" ".join(map(repr, some)) for some in listed])
        if table.exact_states:
            add("exact_states", [0], _as_list(table.exact_states))
    if discrete:
        add("time_scale", [0], "discrete")
    elif like_inspections(
        (table.exits()[0] == table.states).sum(), len(table.states) - len(table), len(table)
    ):
        add("time_scale", [0], "continuous")  # So many jumps to the same state look like visits.
    visited = [labels[state] for state in np.unique(states)]
    if tuple(natural_order(visited)) != labels or not _survive_reading(labels):
        add("all_states", [0], _as_list(labels))
    if any((path.jump_times[1:] == path.jump_times[:-1]).any() for path in paths):
        add("zero_sojourns", [0], "true")
    return pd.DataFrame(log)


def _as_list(names: Sequence[str]) -> str:
    return json.dumps(names, ensure_ascii=False).replace(";", r"\u003b")


def _ids(paths: Sequence[Trajectory]) -> list[str]:
    names = [path.name or "" for path in paths]
    return names if _survive_reading(names) else [str(k + 1) for k in range(len(paths))]


def _survive_reading(names: Sequence[str]) -> bool:
    """Whether the reader, which forgives case and padding, would take each name as it is."""
    folded = {fold(name) for name in names if not is_sheet_error(name)}
    return len(folded - NOT_NAMES) == len(names) and all(tidy(name) == name for name in names)
