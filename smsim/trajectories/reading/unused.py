"""Columns without a role that could change the answer: flags, counts and entry times.

Each is given its role where the meaning is certain. Otherwise the user is warned or asked.
"""

import re
from dataclasses import replace

import numpy as np

from smsim.arrays import Bools, Floats
from smsim.errors import InputError, option
from smsim.io.names import MISSING, column_key, fold
from smsim.io.numbers import is_number, read_numbers
from smsim.io.table import Table, factorize, fold_codes
from smsim.trajectories.reading.advice import Offer, warn
from smsim.trajectories.reading.coding import CENSORED_WORDS, NOT_NAMES
from smsim.trajectories.reading.episodes import Rows
from smsim.trajectories.reading.outcomes import (
    YES,
    censoring_values,
    flag_role,
    folded_values,
    is_flag,
    is_worded_flag,
    read_outcomes,
)
from smsim.trajectories.reading.roles import DOUBTFUL_TIMES, is_named, unused_columns
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import are_dates, are_timestamps

_TAKE_FLAGS = ("events", "sojourns", "start-stop", "lifetimes", "counting")
_TAKE_ENTRY = (*_TAKE_FLAGS, "transitions")
_COUNT_LIKE = re.compile(r"(n|w|wt|num|number|units|cases|nunits)$|.*(count(?!r|y)|weight|freq)")
_ENTRY_LIKE = re.compile(r"(t0|time0|tstart|start|starttime|begin)$|.*(entry|enter(?!s)|trunc)")
_CENSOR_LIKE = re.compile(r".*(cens(?!us|e)|cnsr|susp)")
_SAMPLE = 200


def settle_unused(rows: Rows, settings: Settings) -> Rows:
    """The rows with the roles that their unused columns surely have."""
    unused = unused_columns(rows.table, rows.roles)
    # Names that say what a flag means go first, so that other flags are then mere covariates.
    known = ("status", "censored", "censor")
    for column in sorted(unused, key=lambda name: not any(is_named(name, r) for r in known)):
        key, role = column_key(column), None
        if _ENTRY_LIKE.match(key) and "center" not in key:
            role = _entry_role(rows, column, settings)
        elif is_named(column, "count") or _COUNT_LIKE.match(key):
            role = _count_role(rows, column, settings)
        elif len(folded_values(rows.table.columns[column][:_SAMPLE]) - MISSING) <= 2:
            role = _flag_role(rows, column, settings)
        if role:
            note = f"{column!r} is read as the {_MEANINGS[role]}."
            table = replace(rows.table, notes=(*rows.table.notes, note))
            rows = replace(rows, table=table, roles=rows.roles | {role: column})
    _warn_of_doubtful_time(rows, settings)
    _warn_of_second_time(rows, settings)
    return rows


_MEANINGS = {
    "entry": "time from which each trajectory was observed (delayed entry)",
    "count": "number of units that each row stands for",
    "status": "flag for an event",
    "censored": "flag for censoring",
}


def _ignoring(column: str) -> Offer:
    return "to leave it out, give", {"ignore": [column]}


def _warn_unused(rows: Rows, column: str, why: str, *offers: Offer) -> None:
    choices = rows.advisor.choices(*offers, _ignoring(column))
    warn(f"{rows.table.name}: {column!r} is not used, but {why}{choices}")


def _numbers(table: Table, column: str, settings: Settings) -> Floats | None:
    try:
        return read_numbers(table, column, decimal=settings.decimal, missing=True)
    except InputError:
        return None


def _mostly_numbers(table: Table, column: str) -> bool:
    """Whether the column is one of numbers, so that a cell which is none is to be refused."""
    cells = [cell for cell in table.columns[column][:_SAMPLE].tolist() if fold(cell) not in MISSING]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def _count_role(rows: Rows, column: str, settings: Settings) -> str | None:
    if "count" in rows.roles:
        return None
    if is_named(column, "count") and rows.first.all() and _mostly_numbers(rows.table, column):
        return "count"
    counts = _numbers(rows.table, column, settings)
    body = column_key(column) == "weight" and "height" in map(column_key, rows.table.columns)
    if counts is None or body or (counts < 0).any() or not ((counts != 1) & (counts >= 0)).any():
        return None
    offer: Offer = (
        "if it is the number of units like each one, give",
        {"columns": {"count": column}},
    )
    _warn_unused(
        rows, column, "may be a count or a weight, and every trajectory counts once", offer
    )
    return None


def _entry_role(rows: Rows, column: str, settings: Settings) -> str | None:
    table, roles = rows.table, rows.roles
    ends = [roles[role] for role in ("stop", "time", "duration") if role in roles]
    if "entry" in roles or not ends:
        return None
    dated = are_dates(table.columns[ends[0]])
    certain: bool | np.bool_
    if are_dates(table.columns[column]):
        if not dated or "start" not in roles:
            return None  # A date of enrolment, beside times that count from it.
        certain = rows.layout == "lifetimes" and is_named(column, "entry")
    elif are_timestamps(table.columns[column]):
        certain = rows.layout == "lifetimes" and is_named(column, "entry")
    else:
        entry = _numbers(table, column, settings)
        if entry is None or np.isinf(entry).any():
            if is_named(column, "entry") and rows.first.all() and _mostly_numbers(table, column):
                return "entry"  # whose damaged cell is then refused
            return None
        if not (entry[rows.first] > 0).any():
            return None
        named = is_named(column, "entry") or (column_key(column) == "tstart" and rows.first.all())
        certain = named and not dated and _entry_fits(rows, column, entry, ends[0], settings)
    if certain and rows.layout in _TAKE_ENTRY:
        return "entry"
    offers: list[Offer] = [
        ("if it is the age at which observation began, give", {"columns": {"entry": column}})
    ]
    if rows.layout == "lifetimes" and "time" in roles:
        named_both = {"entry": column, "follow_up": roles["time"]}
        offers.append((f"if {roles['time']!r} counts from then on,", {"columns": named_both}))
    _warn_unused(rows, column, "may be a time of delayed entry", *offers)
    return None


def _entry_fits(rows: Rows, column: str, entry: Floats, end: str, settings: Settings) -> bool:
    """Whether the entry stands on first rows alone, and on the clock of the times."""
    if (entry[~rows.first] > 0).any() or (rows.layout == "events" and column != "entry_age"):
        return False
    if rows.layout == "events":
        return True
    bound = _numbers(rows.table, rows.roles.get("start", end), settings)
    if bound is None or (entry > bound * (1 + 1e-12))[rows.first].any():
        return False
    own_clock = ("age" in column_key(column)) == ("age" in column_key(end))
    if "start" not in rows.roles and not (
        own_clock and "follow" not in fold(end) and fold(end) != "futime"
    ):
        choices = rows.advisor.choices(
            ("to confirm that, give", {"columns": {"entry": column}}),
            ("if it counts from entry,", {"columns": {"entry": column, "follow_up": end}}),
            _ignoring(column),
        )
        warn(f"{rows.table.name}: {end!r} is read as the age at exit, like {column!r}{choices}")
    return True


def _flag_role(rows: Rows, column: str, settings: Settings) -> str | None:
    codes, cells = factorize(rows.table.columns[column])
    keys = [fold(cell) for cell in cells]
    values = set(keys) - MISSING
    meaning = next((role for role in ("status", "censored") if is_named(column, role)), None)
    open_name = not meaning and bool(
        is_named(column, "censor") or _CENSOR_LIKE.match(column_key(column))
    )
    worded = is_worded_flag(values) and bool(
        values & (CENSORED_WORDS | {"suspended"}) or meaning or open_name
    )
    if not values or not (
        is_flag(values) or worded or (values == {"1", "2"} and (meaning or open_name))
    ):
        return None
    if worded and not is_flag(values):
        meaning, open_name = "status", False
    elif open_name and values <= {"yes", "no", "y", "n"}:
        meaning, open_name = "censored", False
    off = censoring_values(values, replace(settings, censor_codes=()))
    yes = np.array([key in (values - off if meaning != "censored" else YES) for key in keys])[codes]
    readings = {"status": ~yes, "censored": yes}  # Which rows each role would censor.
    if meaning:
        readings = {meaning: readings[meaning]}
    elif len(set(keys)) == 1 and not open_name:
        return None
    offers: list[Offer] = [
        (
            f"if {'it marks' if meaning else max(values) + ' means'} {what}, give",
            {"columns": {role: column}},
        )
        for role, what in (("status", "an event"), ("censored", "censoring"))
        if role in readings
    ]
    named = bool(meaning or open_name)
    already = _already_censored(rows, settings)
    if any(np.array_equal(censored, already) for censored in readings.values()):
        return None
    if flag_role(rows.roles) or rows.layout not in _TAKE_FLAGS:
        if named:
            _warn_unused(rows, column, "its name suggests an event or censoring", *offers)
        return None
    if "to" not in rows.roles and rows.layout not in ("lifetimes", "counting"):
        return _flag_beside_states(rows, column, yes, meaning, named, offers)
    may_end = rows.last | _continued(rows)
    fits = [role for role, x in readings.items() if (x >= already).all() and may_end[x].all()]
    redundant = "to" in rows.roles and _follows(rows, "to", yes)
    if meaning and fits and not redundant:
        return meaning
    if open_name and fits and not redundant:
        raise InputError(
            f"{rows.table.name}: {column!r} flags censoring, but files differ on whether "
            f"{max(values)} then means censored or not"
            + rows.advisor.choices(
                *offers, _ignoring(column), otherwise=f"name it in {option('columns')}"
            )
        )
    if (fits and (named or not redundant)) or (named and not redundant):
        _warn_unused(rows, column, "may say which sojourns are censored", *offers)
    return None


def _flag_beside_states(
    rows: Rows, column: str, yes: Bools, meaning: str | None, named: bool, offers: list[Offer]
) -> str | None:
    """Where the next row gives the next state, a flag can only say how a trajectory ends."""
    if _follows(rows, "state" if "state" in rows.roles else "from", yes) and not named:
        return None
    inner = yes[~rows.last]
    at_ends = len(inner) > 1 and (not inner.any() or inner.all()) and yes.any() and not yes.all()
    if meaning == "censored" and rows.layout == "events" and not inner.any():
        return meaning if yes.any() else None
    if at_ends or named:
        _warn_unused(rows, column, "may say how each trajectory ends", *offers)
    return None


def _already_censored(rows: Rows, settings: Settings) -> Bools:
    """The rows that are censored whatever the unused columns say."""
    table, roles = rows.table, rows.roles
    if flag_role(roles):
        return read_outcomes(table, roles, settings, rows.layout).censored
    if "to" in roles:
        codes, cells = factorize(table.columns[roles["to"]])
        unnamed = np.array([fold(cell) in NOT_NAMES for cell in cells])[codes]
        own = table.columns[roles["from" if "from" in roles else "state"]]
        return unnamed | (own == table.columns[roles["to"]])
    return rows.last if rows.layout in ("sojourns", "start-stop") else ~rows.first & rows.first


def _continued(rows: Rows) -> Bools:
    """The rows that the next may continue, as where a covariate changes within a sojourn."""
    if "duration" in rows.roles or "from" not in rows.roles:
        return np.full(len(rows.unit), "duration" not in rows.roles)
    state = rows.table.columns[rows.roles["from"]]
    return state == np.roll(state, -1)


def _follows(rows: Rows, role: str, yes: Bools) -> bool:
    """Whether the flag only repeats which of several states a column holds."""
    state = fold_codes(rows.table.columns[rows.roles[role]])[0]
    return bool(state.max()) and len(np.unique(2 * state + yes)) == state.max() + 1


def _warn_of_doubtful_time(rows: Rows, settings: Settings) -> None:
    """In most tables of lifetimes, `age` or `year` is a covariate."""
    table, roles = rows.table, rows.roles
    if rows.layout != "lifetimes" or column_key(roles.get("time", "")) not in DOUBTFUL_TIMES:
        return
    others = [x for x in unused_columns(table, roles) if is_number(table.columns[x][0])]
    others = [x for x in others if len(set(table.columns[x][:_SAMPLE].tolist())) > 3]
    if others and not ("time" in settings.columns or "entry" in roles):
        choices = rows.advisor.choices(
            ("to confirm it, give", {"columns": {"time": roles["time"]}}),
        )
        warn(
            f"{table.name}: {roles['time']!r} is read as the lifetime; if another column holds "
            f"it, name that as the time in {option('columns')}{choices}"
        )


def _warn_of_second_time(rows: Rows, settings: Settings) -> None:
    """R's Surv(time, time2, event) calls the start `time`."""
    first = rows.roles.get("time")
    for column in unused_columns(rows.table, rows.roles):
        if first and column_key(column) == "time2" and "time" not in settings.columns:
            offer: Offer = ("if so, give", {"columns": {"start": first, "stop": column}})
            _warn_unused(rows, column, f"may end an interval that starts at {first!r}", offer)
