"""Timestamps that are split over two columns, a date and a time of day."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from smsim.errors import InputError, option
from smsim.io.dates import is_time_of_day
from smsim.io.names import MISSING, column_key
from smsim.io.numbers import is_number, missing_cells
from smsim.io.table import TEXT, Table, Texts
from smsim.trajectories.reading.advice import Advisor, warn
from smsim.trajectories.reading.roles import ROLES

_TIMED = ("time", "start", "stop")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?$")  # which workbooks and pandas add to a date
_SAMPLE = 200
_PAIRS = [
    (role, column_key(name), column_key(name.replace("date", "time")))
    for role in _TIMED
    for name in ROLES[role]
    if name.endswith("date")
]


def join_split_times(table: Table, named: Mapping[str, str]) -> tuple[Table, dict[str, str]]:
    """Add each time of day to its date's column, and name that column for the role.

    A pair is one that the user named as DATE+CLOCK, or one such as `Start date`, `Start time`.
    """
    columns = {}
    for role, name in named.items():
        day, plus, clock = str(name).partition("+")
        if role in _TIMED and plus and name not in table.columns:
            name = table.require(day.strip())
            table = _joined(table, name, table.require(clock.strip()))
        columns[role] = name
    for role, *keys in _PAIRS:
        found = [[name for name in table.columns if column_key(name) == key] for key in keys]
        if list(map(len, found)) != [1, 1]:
            continue
        (day,), (clock,) = found
        roles = [own for own, name in columns.items() if table.find(str(name)) in (day, clock)]
        if len(roles) > 1 or set(roles) - set(_TIMED) or not _are_clocks(table.columns[clock]):
            continue
        if _are_days(table.columns[day]):
            table = _joined(table, day, clock)
            columns |= dict.fromkeys(roles, day)
        elif not roles and role not in columns:
            raise InputError(
                f"{table.name}: the columns {day!r} and {clock!r} could both be the {role}; choose "
                f"with {option(columns={**named, role: day})}"
            )
    return table, columns


def warn_of_unused_clocks(
    table: Table, roles: Mapping[str, str], unused: Iterable[str], advisor: Advisor
) -> None:
    """Without its time of day, a repair of two hours across midnight would last a day."""
    names = list(table.columns)
    dated = [role for role in _TIMED if role in roles and _are_days(table.columns[roles[role]])]
    for clock in unused if dated else ():
        if _are_clocks(table.columns[clock]):
            place = names.index(clock) - 0.5  # A time of day mostly follows its date.
            role = min(dated, key=lambda role: abs(names.index(roles[role]) - place))
            both = {"columns": {role: f"{roles[role]}+{clock}"}}
            fix = advisor.choices((f"if {clock!r} has their times of day, join the two with", both))
            warn(
                f"{table.name}: {roles[role]!r} has dates alone, so times count in whole days{fix}"
            )


def _joined(table: Table, day: str, clock: str) -> Table:
    days, clocks = table.columns[day], table.columns[clock]
    absent = missing_cells(days)
    if (half := absent != missing_cells(clocks)).any():
        row = int(half.argmax())
        empty, filled = (day, clock) if absent[row] else (clock, day)
        raise table.refuse(row, f"{filled!r} has a value, but {empty!r} has none; fill it in")
    codes, distinct = pd.factorize(days.astype(object))
    whole = np.array([_day(cell) for cell in distinct], TEXT)[codes] + " " + clocks
    whole[absent] = ""
    columns = {name: cells for name, cells in table.columns.items() if name != clock}
    note = f"{clock!r} is read as the time of day of {day!r}."
    return replace(table, columns=columns | {day: whole}, notes=(*table.notes, note))


def _day(cell: str) -> str:
    """The date alone. Five digits are a spreadsheet's count of days."""
    if re.fullmatch(r"[2-6]\d{4}", cell):
        return str(np.datetime64("1899-12-30") + np.timedelta64(int(cell), "D"))
    return _MIDNIGHT.sub("", cell)


def _are_days(cells: Texts) -> bool:
    sample = [_day(cell) for cell in _sample(cells)]
    dated = (not is_number(cell) or (cell.isdigit() and len(cell) == 8) for cell in sample)
    return any(dated) and not any(":" in cell for cell in sample)


def _are_clocks(cells: Texts) -> bool:
    """Most will do, so that a damaged cell is refused and does not undo the pair."""
    sample = _sample(cells)
    return 2 * sum(map(is_time_of_day, sample)) > len(sample)


def _sample(cells: Texts) -> list[str]:
    return [cell for cell in cells[:_SAMPLE].tolist() if cell.lower() not in MISSING]
