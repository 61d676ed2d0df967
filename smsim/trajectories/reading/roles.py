"""The usual names of columns, and which columns of a table could play each role."""

import re
from collections.abc import Mapping

from smsim.errors import InputError, option, unknown
from smsim.io.names import column_key, fold
from smsim.io.table import Table
from smsim.trajectories.reading.settings import Settings

_USUAL = {
    "id": "id, unit, subject, patient, individual, person, machine, asset, equipment, device, "
    "system, component, item, case, serial, serial number, trajectory, path, sequence, ptnum",
    "time": "time, timestamp, date time, date, t, step, event time, event date, when, day, days, "
    "hour, hours, years, months, weeks, age",
    "state": "state, new state, state name, condition, mode, stage",
    "from": "from, source, from state, state from, state h, old state, previous state, origin",
    "to": "to, target, to state, state to, state j, next state, destination",
    "duration": "duration, sojourn, sojourn time, holding time, length, dwell, dwell time",
    "start": "start, t start, start time, start date, begin, entry, entry time, started",
    "stop": "stop, t stop, stop time, stop date, end, end time, end date, exit, exit time, ended",
    "status": "status, event, observed, completed, uncensored, delta",
    "censored": "censored, is censored, right censored",
    "start_censored": "start censored, left censored",
}
# These mean something else too often to displace a usual name, or to be used without a look at
# the cells.
_FURTHER = {
    "id": "usubjid, subjid, pid, case concept name",
    "time": "futime, follow up, follow up time, survival, survival time, surv time, lifetime, "
    "life, ttf, time to failure, failure time, time to event, operating, operating time, run time, "
    "aval, state end time, tenure, cycles, miles, mileage, km, distance, minutes, seconds, hrs, "
    "week, month, year, visit, visit date, inspection, inspection date",
    "state": "activity, activity name, concept name",
    "from": "istate, initial state, current state",
    "start": "installed, install date, installation date, commissioned, birth, birth date, born",
    "stop": "removed, removal date, failure date, exit date, exit age, age exit, age at exit",
    "status": "event observed, death, dead, died, deceased, failed, failure, fail, fustat, e, "
    "event indicator, event status, event flag, failure flag, vital status, outcome, state f or s",
    "censored": "cnsr, suspended, suspension",
    "cause": "cause, failure mode, failure cause, cause of failure, cause of death, event type",
    "entry": "entry, entry time, entry date, entry age, age entry, age at entry, enter, "
    "delayed entry, truncation, truncation time, left truncation",
    "count": "count, counts, freq, quantity, qty, number of units, number in state, multiplicity",
    "censor": "censor, cens, cen, censoring, censor flag, censoring indicator, censor status",
}
ROLES = {role: names.split(", ") for role, names in _USUAL.items()}
FURTHER = {role: names.split(", ") for role, names in _FURTHER.items()}
# In a table of lifetimes, these are more often covariates than the time.
DOUBTFUL_TIMES = ("age", "year", "month", "week", "day", "visit", "step", "distance")
_ALL_ROLES = [*ROLES, "event", "cause", "entry", "follow_up", "count", "steps"]
# The further columns that `event_log` writes.
MARKS = ("time_scale", "all_states", "zero_sojourns", "exact_states", "inspections", "time_origin")
ROW_STATE = "the given state"  # The column that is added to hold `row_state`.
KNOWN_NAMES = [*MARKS[:3], *(name for names in ROLES.values() for name in names)]
FURTHER_NAMES = [name for names in FURTHER.values() for name in names]


def is_named(column: str, role: str) -> bool:
    """Whether the column has a usual or a further name of the role."""
    names = (*ROLES.get(role, ()), *FURTHER.get(role, ()))
    return column_key(column) in map(column_key, names)


class Candidates:
    """For each role, the column that the user `named`, or else those with one of its names."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self.table, self.advisor, self.named = table, settings.advisor, {}
        for role, column in settings.columns.items():
            if role not in _ALL_ROLES:
                raise InputError(f"{option('columns')}: {unknown('role', role, _ALL_ROLES)}")
            self.named[role] = str(column) if role == "steps" else table.require(str(column))
        if len(set(self.named.values())) < len(self.named):
            raise InputError(f"{option('columns')}: one column is named for two roles")
        if "event" in self.named:
            self.named["cause" if "status" in self.named else "status"] = self.named.pop("event")
        self.free = unused_columns(table, self.named)
        self._found = {role: self._usual(role) for role in ROLES}
        self._found |= {role: [column] for role, column in self.named.items()}
        self.widen("id")
        if len(self["time"]) > 1:  # Beside another time, the age is a covariate.
            self["time"] = [name for name in self["time"] if column_key(name) != "age"]

    def __getitem__(self, role: str) -> list[str]:
        return self._found.get(role, [])

    def __setitem__(self, role: str, columns: list[str]) -> None:
        self._found[role] = columns

    def has(self, *roles: str) -> bool:
        return all(self[role] for role in roles)

    def move(self, old: str, new: str) -> None:
        """Give the columns of one role to another that has none."""
        if not self[new]:
            self[new], self[old] = self[old], []

    def further(self, role: str) -> list[str]:
        """The free columns with one of the role's further names."""
        keys = set(map(column_key, FURTHER[role]))
        return [column for column in self.free if column_key(column) in keys]

    def widen(self, *roles: str) -> None:
        """Look for the further names of those roles that have no column yet."""
        for role in roles:
            self[role] = self[role] or self.further(role)

    def chosen(self, *roles: str) -> dict[str, str]:
        """The one column of each role that has any."""
        for role in (role for role in roles if len(self[role]) > 1):
            offers = [("choose with", {"columns": {role: name}}) for name in self[role]]
            fix = " or ".join(self.advisor.working(offers)).replace("or choose with", "or")
            raise InputError(
                f"{self.table.name}: the columns {self[role][0]!r} and {self[role][1]!r} could "
                f"both be the {role}; {fix or 'choose with ' + option('columns')}"
            )
        return {role: self[role][0] for role in roles if self[role]}

    def _usual(self, role: str) -> list[str]:
        """The columns with the role's own name, or else those with one of its other names."""
        keys = [column_key(name) for name in ROLES[role]]
        found = [column for column in self.free if column_key(column) == keys[0]]
        if not found and role == "id":
            endings = ("id", "no", "nr", "number", "name")
            keys += [key + ending for key in keys for ending in endings]
            found = [column for column in self.free if column_key(column) in keys]
            return found or [name for name in self.free if fold(name).endswith((" id", "_id"))]
        return found or [column for column in self.free if column_key(column) in keys]


def unused_columns(table: Table, roles: Mapping[str, str]) -> list[str]:
    """The columns with no role, other than row names and what smsim itself writes."""
    steps = step_columns(table, roles["steps"]) if "steps" in roles else []
    used = {*roles.values(), *steps, *marks_in(table), table.row_names}
    return [name for name in table.columns if name not in used]


def marks_in(table: Table) -> list[str]:
    """The columns that `event_log` added. It leaves them empty on a trajectory's last row."""
    found = [name for name in MARKS if name in table.columns]
    return [name for name in found if name in MARKS[:3] or (table.columns[name] == "").any()]


def step_columns(table: Table, span: str) -> list[str]:
    """The columns of the role `steps`, which is written FIRST:LAST."""
    names = list(table.columns)
    for colon in re.finditer(":", span):
        ends = span[: colon.start()], span[colon.end() :]
        first, last = (end if end in table.columns else table.find(end) for end in ends)
        if first and last and names.index(first) <= names.index(last):
            return names[names.index(first) : names.index(last) + 1]
    raise InputError(
        f"{table.name}: in {option('columns')}, write the steps as FIRST:LAST with the names of "
        f"two columns, not as {span!r}"
    )
