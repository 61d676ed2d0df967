"""What every layout starts from, the rows, and what it makes of them: a list of episodes."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from smsim.arrays import Bools, Floats, Ints
from smsim.errors import option
from smsim.io.table import Table
from smsim.trajectories.reading.advice import Advisor, Offer, warn
from smsim.trajectories.reading.roles import unused_columns
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import Clock

SORT: Offer = ("put the rows in order of time with", {"sort": True})
EACH_ROW: Offer = ("read each row as a unit of its own with", {"layout": "lifetimes"})


@dataclass(frozen=True, eq=False)
class Rows:
    """A table sorted by trajectory, each in the order to be read; `unit` numbers them."""

    table: Table
    layout: str
    roles: dict[str, str]
    unit: Ints
    first: Bools
    last: Bools
    advisor: Advisor

    def cell(self, role: str, row: int) -> str:
        return self.table.columns[self.roles[role]][row]

    def check(self, wrong: Bools, message: Callable[[int], str]) -> None:
        """Refuse the wrong row that comes first in the file."""
        if wrong.any():
            row = self.table.earliest(wrong)
            raise self.table.refuse(row, message(row))

    def check_named(self, role: str, unnamed: Bools) -> None:
        """Refuse a cell that should name a state and does not."""

        def message(row: int) -> str:
            if cell := self.cell(role, row):
                return (
                    f"{cell!r} is not a state; correct it, or if it is one list it with "
                    f"{option('states')}"
                )
            return f"{self.roles[role]!r} has no value; fill it in or remove the row"

        self.check(unnamed, message)

    def id_offers(self) -> list[Offer]:
        """The unused columns that may tell trajectories apart, where none does yet."""
        unused = (
            [] if "id" in self.roles or self.first.all() else unused_columns(self.table, self.roles)
        )
        tops = {name: self.table.columns[name][:1_000].tolist() for name in unused}
        grouping = [name for name, cells in tops.items() if 1 < len(set(cells)) < len(cells)]
        return [("name the id with", {"columns": {"id": name}}) for name in grouping[:3]]

    def alternatives(self, *offers: Offer) -> str:
        """Those of the offers, and of `id_offers`, under which the file can be read."""
        # Any column would pass for an id once the rows are sorted.
        ids = self.advisor.alternatives(*self.id_offers(), alone=True)
        return self.advisor.alternatives(*offers) + ids


@dataclass(frozen=True, eq=False)
class Episodes:
    """Stays in states, sorted by trajectory. Times are in ticks since the trajectory began.

    `length` runs to the next start, or for a last episode to the end of the observation; it is NaN
    where the file does not give that end. `row` is the row that gave the episode. `limit` is
    what `Clock.limit` gives; the episodes have yet to be cut there. `final` are the states that
    the layout itself shows to be absorbing, and `visits` the rows and times of inspections.
    """

    labels: tuple[str, ...]
    row: Ints
    state: Ints
    start: Floats
    length: Floats
    end: Floats  # One for each trajectory, as are `entry` and `origin`.
    per_unit: float = 1.0
    notes: list[str] = field(default_factory=list)
    limit: tuple[Floats, Bools] | None = None
    unit: str | None = None
    entry: Floats | None = None
    origin: Floats | None = None
    final: tuple[str, ...] = ()
    visits: tuple[Ints, Floats] | None = None

    def last(self, rows: Rows) -> Bools:
        """Which episodes are the last of their trajectories."""
        return np.diff(rows.unit[self.row], append=len(rows.unit)) > 0


def fill_until(end: Floats, ongoing: Bools, since: Floats, clock: Clock) -> Floats:
    """End the ongoing sojourns at `until`, or at once if they begin after it."""
    return end if clock.until is None else np.where(ongoing, np.maximum(clock.until, since), end)


def starts_are_ages(
    rows: Rows,
    role: str,
    first: Floats,
    clock: Clock,
    settings: Settings,
    *,
    usual: bool,
    sure: bool,
) -> tuple[bool, list[str]]:
    """Whether a first start above 0 is an age at delayed entry, and not the origin of time.

    The `usual` reading holds unless the user chose. It is noted if `sure`, and warned of if not.
    """
    if clock.dated or not (first > 0).any() or (first < 0).any():
        return False, []
    ages = usual if settings.first_start is None else settings.first_start == "age"
    row = int(np.flatnonzero(rows.first)[(first > 0).argmax()])
    found = (
        f"{(first > 0).sum():,} of {len(first):,} trajectories start after time 0, the first at "
        f"{rows.table.line(row)} ({rows.roles[role]} = {rows.cell(role, row)})"
    )
    how = "an age at delayed entry" if ages else "the time at which the first sojourn began"
    told = f"{found}. That is read as {how}"
    if settings.first_start is None:
        offers: list[Offer] = [
            ("if the first sojourn began then, give", {"first_start": "origin"}),
            ("if it began at 0 and was seen only from then, give", {"first_start": "age"}),
        ]
        if not sure:
            warn(f"{rows.table.name}: {told}{rows.advisor.choices(*offers)}")
            return ages, []
        told += rows.advisor.choices(offers[not ages])
    return ages, [f"{told}."]
