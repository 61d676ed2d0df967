"""Columns of times, whether numbers or timestamps, on one scale."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smsim.arrays import Bools, Floats
from smsim.errors import InputError, option
from smsim.io.dates import are_compact_dates, read_timestamps
from smsim.io.names import MISSING
from smsim.io.numbers import is_number, missing_cells, read_numbers
from smsim.io.table import TEXT, Table, Texts
from smsim.trajectories.reading.settings import SECONDS, Settings

_HOURS = re.compile(r"-?\d+:")


@dataclass(frozen=True, eq=False)
class Clock:
    """Times in ticks, `per_unit` of which make one unit of time. NaN stands for an empty cell.

    Ticks are whole numbers where the file allows it, so that differences are exact: from 10.1 to
    10.3 is then as long as from 0 to 0.2, and ties among sojourns stay ties.
    """

    ticks: list[Floats]
    since: float | None
    until: float | None
    per_unit: float
    unit: str | None  # of timestamps; plain numbers keep their own
    notes: list[str]
    dated: bool = False  # The times are dates, and not numbers or hours and minutes.

    def limit(self, origin: Floats, time: Floats) -> tuple[Floats, Bools] | None:
        """`until` counted from each trajectory's origin, and which rows' times come after it."""
        return None if self.until is None else (self.until - origin, time > self.until)


def read_clock(table: Table, columns: Sequence[str], settings: Settings) -> Clock:
    """Read columns that share a scale, with `since` and `until`. Only the last may have gaps."""
    absent = [missing_cells(table.columns[column]) for column in columns]
    if absent[0].any():
        row = int(absent[0].argmax())
        raise table.refuse(row, f"{columns[0]!r} has no value; fill it in or remove the row")
    if are_timestamps(table.columns[columns[0]]):
        return _from_timestamps(table, columns, ~np.concatenate(absent), settings)
    return _from_numbers(table, columns, settings)


def are_timestamps(cells: Texts) -> bool:
    """Whether the cells are dates, or hours and minutes, and not plain numbers."""
    sample = [cell for cell in cells[:101].tolist() if cell.lower() not in MISSING]
    timely = sum(not is_number(cell) and any(map(str.isdigit, cell)) for cell in sample)
    return 2 * timely > len(sample) or are_compact_dates(cells)


def are_dates(cells: Texts) -> bool:
    """Whether the cells are points of the calendar, which have no natural zero."""
    return are_timestamps(cells) and not any(map(_HOURS.match, cells[:101].tolist()))


def _from_numbers(table: Table, columns: Sequence[str], settings: Settings) -> Clock:
    if settings.unit:
        raise InputError(
            f"{table.name}: {columns[0]!r} holds plain numbers, which keep their own unit; "
            f"leave out {option('unit')}"
        )
    values = [read_numbers(table, name, decimal=settings.decimal, missing=True) for name in columns]
    for column, numbers in zip(columns, values, strict=True):
        if (endless := np.abs(numbers) > 1e300).any():
            raise table.refuse(int(endless.argmax()), f"{column!r} is not finite; correct the cell")
    bounds = _bounds(settings)
    for name, text in bounds.items():
        if not is_number(text) or "," in text:
            raise InputError(
                f"{table.name}: {columns[0]!r} holds numbers, so {option(name)} must be one, "
                f"not {text!r}"
            )
        values.append(np.array([float(text.replace(" ", "").replace("'", ""))]))
        if not math.isfinite(values[-1][0]):
            raise InputError(f"{option(name)} must be finite, not {text}")
    *ticks, per_unit = _as_ticks(values)
    at = {name: float(tick[0]) for name, tick in zip(bounds, ticks[len(columns) :], strict=True)}
    return Clock(ticks[: len(columns)], at.get("since"), at.get("until"), per_unit, None, [])


def _bounds(settings: Settings) -> dict[str, str]:
    """The limits of the observation that were given."""
    given = {"since": settings.since, "until": settings.until}
    return {name: str(value).strip() for name, value in given.items() if value is not None}


def _as_ticks(columns: list[Floats]) -> list:
    """The columns in the largest decimal unit that makes them whole, and then that unit."""
    values = np.concatenate(columns)
    values = values[~np.isnan(values)]
    for per_unit in 10.0 ** np.arange(10):
        if np.abs(values).max() * per_unit < 2**48 and all(
            np.array_equal(np.round(part * per_unit) / per_unit, part)
            for part in (values[:100], values)
        ):
            return [*(np.round(column * per_unit) for column in columns), float(per_unit)]
    return [*columns, 1.0]


def _from_timestamps(
    table: Table, columns: Sequence[str], present: np.ndarray, settings: Settings
) -> Clock:
    places = np.flatnonzero(present)
    cells = np.concatenate([table.columns[column] for column in columns])[places]
    bounds = _bounds(settings)
    for name, text in bounds.items():
        if is_number(text) and not are_compact_dates(np.array([text], dtype=TEXT)):
            kind = "hours and minutes" if _HOURS.match(cells[0]) else "dates"
            raise InputError(
                f"{table.name}: this log has {kind}, such as {cells[0]!r} under {columns[0]!r}, so "
                f"write {option(name)} that way too, not as the number {text}"
            )
    if bounds:
        cells = np.append(cells, np.array(list(bounds.values()), dtype=TEXT))

    def refuse(index: int, message: str) -> InputError:
        if index >= len(places):
            return InputError(
                f"{table.name}: {option(list(bounds)[index - len(places)])} {message}"
            )
        return table.refuse(places[index] % len(table), message)

    read, notes = read_timestamps(cells, settings.dates, refuse)
    ticks = np.full(len(present), np.nan)
    ticks[places] = read[: len(places)]
    unit = settings.unit or "days"
    at = dict(zip(bounds, read[len(places) :].tolist(), strict=True))
    since, until = at.get("since"), at.get("until")
    dated = not _HOURS.match(cells[0])
    return Clock(
        np.split(ticks, len(columns)), since, until, SECONDS[unit] * 1e6, unit, notes, dated
    )
