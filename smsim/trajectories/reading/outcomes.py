"""How a row ends: the many ways of writing that an event was seen, or that it was censored."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from smsim.arrays import Bools
from smsim.io.names import MISSING, column_key, fold
from smsim.io.table import TEXT, Table, Texts, factorize
from smsim.trajectories.reading.advice import warn
from smsim.trajectories.reading.coding import CENSORED_WORDS
from smsim.trajectories.reading.settings import Settings

YES = frozenset({"1", "true", "t", "yes", "y"})
NO = frozenset({"0", "false", "f", "no", "n"})
_EVENT_WORDS = frozenset({
    "event", "observed", "complete", "completed", "uncensored", "failed", "failure", "fail", "dead",
    "death", "died", "deceased", "broken",
})  # fmt: skip
_LOST_WORDS = CENSORED_WORDS | {"none", "no event", "lost", "lost to follow-up", "withdrawn"}
# These end a lifetime without a failure, but in a table of several states they may be states.
_SURVIVOR_WORDS = frozenset({
    "suspended", "suspension", "alive", "living", "survived", "survivor", "running", "working",
    "operating", "operational", "ok", "active", "in service", "unfailed", "not failed", "right",
    "still running", "still working", "still alive", "still in service", "no failure",
})  # fmt: skip
# These give only a bound on the time of an event, which must not pass for a cause.
_INEXACT_WORDS = ("left", "left censored", "left-censored", "interval", "interval censored")
_FAILED_OR_SUSPENDED = ({"f", "s"}, {"f", "c"})  # as reliability software writes them


class Outcomes(NamedTuple):
    """Which rows are censored, and the events' names if the file gives more than a flag."""

    censored: Bools
    names: Texts | None
    notes: list[str]


def flag_role(roles: Mapping[str, str]) -> str | None:
    """The role of the column that says whether a row is censored."""
    return next((role for role in ("censored", "status", "cause") if role in roles), None)


def folded_values(cells: Texts) -> set[str]:
    """The distinct cells, whatever their case."""
    return set(map(fold, set(cells.tolist())))


def is_flag(values: set[str]) -> bool:
    """Whether these folded cells are yes and no, in any spelling."""
    return values <= YES | NO


def is_worded_flag(values: set[str]) -> bool:
    """Whether these folded cells are words for an event and for its absence."""
    known = _EVENT_WORDS | _LOST_WORDS | _SURVIVOR_WORDS
    return values in _FAILED_OR_SUSPENDED or values <= known


def censoring_values(values: set[str], settings: Settings, survivors: bool = True) -> set[str]:
    """Those among the folded cells of a status column that mean `censored`."""
    if settings.censor_codes:
        return values & set(map(fold, settings.censor_codes))
    if values == {"1", "2"}:
        return {"1"}
    if values in _FAILED_OR_SUSPENDED:
        return values - {"f"}
    letters = set() if is_flag(values - MISSING) else {"f", "n"}  # Causes may be letters.
    return values & ((NO - letters) | _LOST_WORDS | (_SURVIVOR_WORDS if survivors else set()))


def read_outcomes(
    table: Table, roles: Mapping[str, str], settings: Settings, layout: str = ""
) -> Outcomes:
    """Read the flag and the cause. Only lifetimes and counting processes may name their events."""
    role = flag_role(roles)
    if role is None:
        return Outcomes(np.zeros(len(table), dtype=bool), None, [])
    column = roles[role]
    codes, cells = factorize(table.columns[column])
    keys = [fold(cell) for cell in cells]
    marks, allowed = _meanings(table, column, role, set(keys), settings, layout)
    for k in (k for k, key in enumerate(keys) if key not in allowed):
        yes = int(role == "censored")
        raise table.refuse(
            int((codes == k).argmax()),
            f"{cells[k]!r} under {column!r} does not say whether the sojourn is censored on the "
            f"right; write {yes} if it is and {1 - yes} if it ended then"
            + settings.advisor.alternatives(("leave the column out with", {"ignore": [column]})),
        )
    censored = np.array([key in marks for key in keys])[codes]
    shown = " or ".join(sorted(mark or "empty" for mark in marks))
    notes = [f"{column} = {shown} marks a censored sojourn." if marks else "No row is censored."]
    if "cause" in roles and role != "cause":
        return Outcomes(censored, _causes(table, roles["cause"], censored), notes)
    events = set(keys) - marks
    bare = events <= YES or (events == {"2"} and marks == {"1"}) or events <= {"f"}
    if layout != "counting" and "from" not in roles:
        bare |= events <= _EVENT_WORDS or (len(events) == 1 and role == "status")
    else:
        bare |= events <= {"event"}
    if role == "censored" or bare:
        return Outcomes(censored, None, notes)
    if not marks and role == "status" and layout == "lifetimes" and not settings.censor_codes:
        _warn_of_no_censoring(table, column, cells, settings)
    return Outcomes(censored, np.where(censored, np.array("", TEXT), table.columns[column]), notes)


def _meanings(
    table: Table, column: str, role: str, values: set[str], settings: Settings, layout: str
) -> tuple[set[str], set[str]]:
    """The values that mark censoring, and all those that can be understood."""
    if settings.censor_codes:
        marks = censoring_values(values, settings)
        return marks, marks | (values if role == "censored" else values - MISSING)
    if role == "censored":
        marks = values & (YES | {"x"} | _LOST_WORDS | _SURVIVOR_WORDS)
        if column_key(column) == "cnsr":  # CDISC numbers the reasons for censoring from 1.
            marks |= {value for value in values if value.isdigit()} - NO
        return marks, marks | NO | _EVENT_WORDS | {""}
    if role == "cause":
        marks = censoring_values(values | {"0"}, settings, layout == "lifetimes") | MISSING
        return values & marks, values
    marks = censoring_values(values, settings, layout != "counting")
    if values == {"1", "2"}:
        choices = settings.advisor.choices(
            ("to confirm that, give", {"censor_codes": [1]}),
            ("if 2 is censored,", {"censor_codes": [2]}),
            ("if they are two causes,", {"columns": {"cause": column}}),
        )
        warn(
            f"{table.name}: {column!r} holds only 1 and 2, which are read as R's survival reads "
            f"them, 1 as censored and 2 as an event{choices}"
        )
        return marks, values
    if layout == "counting" and not is_flag(values - MISSING):
        return marks | (values & MISSING), values
    if layout == "lifetimes" and not is_flag(values - MISSING):
        return marks, values - MISSING - set(_INEXACT_WORDS)
    return marks, marks | YES | _EVENT_WORDS | ({"f"} if marks & {"s", "c"} else set())


def _causes(table: Table, column: str, censored: Bools) -> Texts:
    codes, cells = factorize(table.columns[column])
    absent = np.array([fold(cell) in MISSING | _LOST_WORDS for cell in cells])[codes]
    if (absent & ~censored).any():
        raise table.refuse(
            table.earliest(absent & ~censored),
            f"this row has an event, but {column!r} does not name it; write one, such as `other`",
        )
    return np.where(censored, np.array("", TEXT), table.columns[column])


def _warn_of_no_censoring(
    table: Table, column: str, cells: Iterable[str], settings: Settings
) -> None:
    choices = settings.advisor.choices(
        ("if that is right, give", {"columns": {"cause": column}}),
        (
            "if a value means censored, name it as in",
            {"censor_codes": [min(cells, key=lambda cell: fold(cell) in _EVENT_WORDS)]},
        ),
    )
    warn(
        f"{table.name}: no value under {column!r} is known to mean censored, so each is read as a "
        f"cause of failure{choices}"
    )
