"""Dates and times of day, in the forms that people and programs write them."""

import calendar
import re
from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from smsim.arrays import Bools, Floats
from smsim.errors import InputError, option
from smsim.io.table import Texts

Refuse = Callable[[int, str], InputError]

_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<zone> ?(Z|[+-][\d:]+))?)?")
_CLOCK = re.compile(
    r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? ?([ap])?(?(4)\.?m\.?) ?"
    r"(z|utc|gmt|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_CLOCK_START = re.compile(r"(?:^|[T,\s]\s*)(?=\d+:\d\d)")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}
_EPOCH = date(1970, 1, 1).toordinal()
_EXAMPLE = "write it like 2024-01-31 08:30"


def read_timestamps(cells: Texts, order: str | None, refuse: Refuse) -> tuple[Floats, list[str]]:
    """Microseconds since 1970, and what was assumed. Cells with no date count from midnight."""
    codes, distinct = pd.factorize(cells.astype(object))

    def refuse_distinct(index: int, message: str) -> InputError:
        return refuse(int((codes == index).argmax()), f"{distinct[index][:60]!r} {message}")

    parsed = _read_iso(distinct)
    ticks, zoned, notes = parsed or _read_any(distinct, order, refuse_distinct)
    if zoned.any() and not zoned.all():
        odd = int((zoned != zoned[0]).argmax())
        has = "has a time zone" if zoned[odd] else "has no time zone"
        raise refuse_distinct(odd, f"{has}, unlike {distinct[0]!r}; give all or none one")
    return ticks[codes], notes


def _read_iso(cells: np.ndarray) -> tuple[Floats, Bools, list[str]] | None:
    zoned = np.zeros(len(cells), dtype=bool)
    for index, cell in enumerate(cells):
        if not (match := _ISO.fullmatch(cell)):
            return None
        zoned[index] = match["zone"] is not None
    stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
    if stamps.hasnans:
        return None
    return stamps.as_unit("us").asi8.astype(float), zoned, []


def _read_any(
    cells: np.ndarray, order: str | None, refuse: Refuse
) -> tuple[Floats, Bools, list[str]]:
    """Read the date and the time of day apart: each has few distinct values."""
    days: dict[str, int] = {}
    clocks: dict[str, int] = {}
    day_codes, clock_codes = np.empty((2, len(cells)), dtype=np.int64)
    signs = np.ones(len(cells))
    for index, cell in enumerate(cells):
        if cell.startswith("-") and _CLOCK.fullmatch(cell[1:]):  # a negative duration
            cell, signs[index] = cell[1:], -1
        day, clock, *_ = *_CLOCK_START.split(cell, maxsplit=1), ""
        day_codes[index] = days.setdefault(day, len(days))
        clock_codes[index] = clocks.setdefault(clock, len(clocks))

    def refuse_day(index: int, message: str) -> InputError:
        return refuse(int((day_codes == index).argmax()), message)

    if list(days) == [""]:
        day_numbers, notes = np.zeros(1), ["Times such as 8:30 are hours and minutes."]
    else:
        day_numbers, notes = _read_days(list(days), order, refuse_day)
    seconds, zoned = np.zeros(len(clocks)), np.zeros(len(clocks), dtype=bool)
    for index, clock in enumerate(clocks):
        match = _CLOCK.fullmatch(" ".join(clock.split()) or "0:00")
        latest = 12 if match and match[4] else 24 if "" not in days else np.inf
        if not match or float(match[1]) > latest:
            raise refuse(int((clock_codes == index).argmax()), f"is not a time; {_EXAMPLE}")
        hour, minute, second, half, zone, sign, zone_hours, zone_minutes = match.groups("0")
        hours = int(hour) % 12 + 12 * (half in "pP") if match[4] else float(hour)
        offset = (3_600 * int(zone_hours) + 60 * int(zone_minutes)) * (-1 if sign == "-" else 1)
        seconds[index] = 3_600 * hours + 60 * int(minute) + float(second.replace(",", ".")) - offset
        zoned[index] = zone != "0"
    ticks = day_numbers[day_codes] * 86_400e6 + np.round(seconds * 1e6)[clock_codes]
    return signs * ticks, zoned[clock_codes], notes


def _read_days(days: list[str], order: str | None, refuse: Refuse) -> tuple[Floats, list[str]]:
    """Days since 1970, in the one order of day and month under which every date exists."""
    orders = [order] if order else ["day-first", "month-first"]
    readings = np.array([[_day_number(day, each) for day in days] for each in orders])
    broken = np.isnan(readings)
    if broken.all(axis=0).any():
        how = f" when read {order}" if order else ""
        raise refuse(int(broken.all(axis=0).argmax()), f"is no number and no date{how}; {_EXAMPLE}")
    fitting = np.flatnonzero(~broken.any(axis=1))
    if not fitting.size:
        first, second = sorted(broken.argmax(axis=1))
        raise refuse(second, f"puts day and month the other way round from {days[first]!r}")
    differs = readings[0] != readings[-1]
    if len(fitting) > 1 and differs.any():
        raise refuse(
            int(differs.argmax()),
            f"could have the day or the month first; say which with {option(dates='day-first')} "
            f"or {option(dates='month-first')}",
        )
    notes = [f"Dates are read {orders[fitting[0]]}."] if differs.any() else []
    return readings[fitting[0]], notes


def _day_number(text: str, order: str) -> float:
    """The day in `text`, or NaN. A month's name or a long year in front settles the order."""
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    parts = re.split(r"[-/.,\s]+", text.strip(" .").lower())
    if len(parts) != 3:
        return np.nan
    for position, part in enumerate(parts[:2]):
        if part.isalpha() and part[:3] in _MONTHS:
            parts[position] = str(_MONTHS.index(part[:3]) + 1)
            if position == 0 or order != "year-first":
                order = "day-first" if position else "month-first"
    if not all(part.isascii() and part.isdigit() and len(part) <= 4 for part in parts):
        return np.nan
    at = _ORDERS["year-first" if len(parts[0]) == 4 else order]
    year, month, day = (int(parts[position]) for position in at)
    if len(parts[at[0]]) == 2:
        year += 2000 if year < 69 else 1900
    if year < 1000 or not 1 <= month <= 12 or not 1 <= day <= calendar.monthrange(year, month)[1]:
        return np.nan
    return date(year, month, day).toordinal() - _EPOCH


def is_time_of_day(cell: str) -> bool:
    """Whether the cell is like 8:30, 08:30:15 or 8:30 pm."""
    match = _CLOCK.fullmatch(" ".join(cell.split()))
    return match is not None and float(match[1]) <= 24


def are_compact_dates(cells: Texts) -> bool:
    """Whether every cell is a date like 20240131, which would also pass for a number."""
    if not (np.strings.str_len(cells) == 8).all():
        return False
    days = set(cells.tolist())
    return all("19" <= day < "21" and not np.isnan(_day_number(day, "year-first")) for day in days)
