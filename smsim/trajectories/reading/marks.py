"""The further columns with which a log that smsim wrote reads back exactly."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from smsim.arrays import Ints
from smsim.errors import InputError
from smsim.io.names import fold
from smsim.io.numbers import read_numbers
from smsim.io.table import Table
from smsim.trajectories.reading.episodes import Rows
from smsim.trajectories.reading.roles import marks_in
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.trajectory import Trajectory


def with_marks(table: Table, settings: Settings) -> Settings:
    """Take from the marks for the whole file what the user has not said."""
    row, time = _mark(table, "time_scale")
    if time and settings.time is None:
        if fold(time) not in ("discrete", "continuous"):
            raise table.refuse(row, f"time_scale is {time!r}; write discrete or continuous")
        settings = replace(settings, time=fold(time))
    if settings.states is None and (states := _listed(table, "all_states")):
        settings = replace(settings, states=states)
    if fold(_mark(table, "zero_sojourns")[1]) == "true":
        settings = replace(settings, zero_sojourns=True)
    return settings


def _mark(table: Table, name: str) -> tuple[int, str]:
    if (column := table.find(name)) is None:
        return 0, ""
    row = int((table.columns[column] != "").argmax())
    return row, table.columns[column][row]


def _listed(table: Table, name: str) -> tuple[str, ...]:
    row, listed = _mark(table, name)
    if not listed:
        return ()
    try:
        states = json.loads(listed)
    except (ValueError, RecursionError):
        states = None
    if not isinstance(states, list) or {type(state) for state in states} != {str}:
        raise table.refuse(row, f'{name} is damaged; write it like ["up", "down"]')
    if len(set(states)) < len(states):
        raise table.refuse(row, f"{name} lists a state twice; remove one")
    return tuple(states)


def with_path_marks(paths: list[Trajectory], rows: Rows, first_rows: Ints) -> list[Trajectory]:
    """The paths with the inspections and the origin that stand on their first rows."""
    table, marks = rows.table, marks_in(rows.table)
    if rows.layout != "events" or not {"inspections", "time_origin"} & set(marks):
        return paths
    exact = _listed(table, "exact_states")
    origins = np.zeros(len(table))
    if "time_origin" in marks:
        origins = np.nan_to_num(read_numbers(table, "time_origin", missing=True))
    marked = []
    for path, row in zip(paths, first_rows, strict=True):
        changes: dict[str, Any] = {"origin": float(origins[row])}
        try:
            if "inspections" in marks and (cell := table.columns["inspections"][row]):
                visits = np.array(cell.replace(",", ".").split(), dtype=float)
                changes |= {"visits": visits[visits <= path.horizon], "exact_states": exact}
            marked.append(replace(path, **changes))
        except (InputError, ValueError) as error:
            raise table.refuse(row, f"the inspections do not fit the log: {error}") from None
    return marked
