"""Which columns of a table of lifetimes or of a counting process play which role."""

from smsim.io.names import MISSING, column_key, fold
from smsim.io.table import Table
from smsim.trajectories.reading.outcomes import (
    folded_values,
    is_flag,
)
from smsim.trajectories.reading.roles import DOUBTFUL_TIMES, Candidates, is_named
from smsim.trajectories.reading.time_scale import are_dates

ENDS = ("follow_up", "stop", "time", "duration")  # the roles that say when a row ends
COVARIATES = ("condition", "mode", "stage", "source", "origin")  # Beside a status, seldom states.


def event_roles(table: Table, found: Candidates, layout: str) -> dict[str, str]:
    """The columns of a table of lifetimes or of a counting process; none if it has no times."""
    gather_columns(table, found, layout)
    if not any(map(found.has, ENDS)):
        return {}
    return found.chosen("from", "to", "start", *ENDS, "entry", "status", "censored", "cause")


def gather_columns(table: Table, found: Candidates, layout: str) -> None:
    """Leave each role with the columns that it can have in such a table."""
    has, named = found.has, found.named
    flagged = bool(named.keys() & {"status", "censored", "cause"})
    for role in {"status", "censored"} - named.keys() if flagged else ():
        found[role] = []
    if not has("from", "to"):
        found.widen("from")
        found.move("to", "cause")
        found.widen("cause")
        if not flagged and not has("status") and not has("censored"):
            for role in ("status", "censored"):
                found[role] = [x for x in found.further(role) if _could_be_status(table, x)]
        if has("status") and has("censored") and not flagged:  # The other is checked against it.
            found["censored"] = []
        if has("status") and not has("cause"):  # as in `status,event`
            others = [
                x for x in found.free if column_key(x) == "event" and x not in found["status"]
            ]
            found["cause"] = [x for x in others if not is_flag(folded_values(table.columns[x]))]
        flagless = not any(map(has, ("status", "censored", "cause")))
        if flagless and not found.further("censor"):
            found.move("state", "status")
        found["from"] = [name for name in found["from"] if name not in found["status"]]
        found.move("state", "from")
        found["from"] = [
            x for x in found["from"] if x in named.values() or column_key(x) not in COVARIATES
        ]
    _gather_times(table, found, layout)


def _gather_times(table: Table, found: Candidates, layout: str) -> None:
    has, named = found.has, found.named
    found.widen("stop")
    found["stop"] = [
        name for name in found["stop"] if "stop" in named or has("start") or not has("time")
    ]
    if has("stop") or any(are_dates(table.columns[name]) for name in found["time"]):
        found.widen("start")
    if "time" not in named:
        found["time"] = _lifetime_columns(table, found)
        if layout == "counting" and has("duration") and found["time"] == found["duration"]:
            found["time"] = []
    end = next((role for role in (*(x for x in ENDS if x in named), *ENDS) if has(role)), None)
    for role in set(ENDS) - {end}:
        found[role] = []
    if len(found["start"]) > 1:
        found["start"] = [name for name in found["start"] if not is_named(name, "entry")]
    if end and "start" not in named:
        dated = {are_dates(table.columns[name]) for name in (*found["start"], found[end][0])}
        spans = end == "stop" or (end == "time" and (layout == "counting" or dated == {True}))
        found["start"] = found["start"] if spans and len(dated) == 1 else []
    if end == "follow_up":
        found["entry"], found["start"] = found["entry"] or found.further("entry"), []
    elif end == "time" and has("start"):
        found.move("time", "stop")
    elif layout == "lifetimes":
        found.move("duration", "time")


def _lifetime_columns(table: Table, found: Candidates) -> list[str]:
    """The columns that could be the time. A date or an age is one only if there is no other."""
    listed = list(dict.fromkeys([*found["time"], *found.further("time")]))
    dates = [name for name in listed if are_dates(table.columns[name])]
    doubtful = [name for name in listed if column_key(name) in DOUBTFUL_TIMES or name in dates]
    likely = [name for name in listed if name not in doubtful]
    others = [name for name in found.free if not any(is_named(name, x) for x in ("start", "entry"))]
    endings = [name for name in others if column_key(name).endswith("time") and name not in dates]
    plain = [name for name in likely if column_key(name) == "time"]
    usual = [name for name in doubtful if name in found["time"]]
    return plain or likely or found["duration"] or endings or usual or doubtful


def _could_be_status(table: Table, column: str) -> bool:
    """Not a date of death, say, or a count of failures."""
    cells = [fold(cell) for cell in table.columns[column][:1_000].tolist()]
    filled = [cell for cell in cells if cell not in MISSING]
    others = sum(cell[0].isdigit() and cell not in ("0", "1", "2", "3") for cell in filled)
    return 2 * others < len(filled)
