"""The checks that every layout shares: rows that cannot be, and those that may not be meant."""

from collections.abc import Callable

import numpy as np

from smsim.arrays import Bools, Ints
from smsim.errors import InputError, option
from smsim.trajectories.reading.advice import Offer, warn
from smsim.trajectories.reading.episodes import Episodes, Rows
from smsim.trajectories.reading.misreadings import likely_id
from smsim.trajectories.reading.ordering import ROW_IS_UNIT
from smsim.trajectories.reading.roles import unused_columns
from smsim.trajectories.reading.settings import Settings

_MERGE = {"repeats": "merge"}


def check_id(rows: Rows, settings: Settings) -> str | None:
    """Refuse to join rows that seem to be several trajectories. Return any doubt that is left."""
    table, roles = rows.table, rows.roles
    if settings.one_trajectory and ("id" in roles or rows.layout in ROW_IS_UNIT):
        why = f"have ids, under {roles['id']!r}" if "id" in roles else "are each a unit"
        raise InputError(f"{table.name}: the rows {why}; leave out {option('one_trajectory')}")
    unused = unused_columns(table, roles)
    if "id" in roles or settings.one_trajectory or rows.layout in ROW_IS_UNIT or not unused:
        return None
    changing = rows.layout in ("events", "sojourns", "start-stop")
    state = roles.get("state", roles.get("from")) if changing else None
    as_one: Offer = ("if all rows are one trajectory, give", {"one_trajectory": True})
    if found := likely_id(table, unused, state):
        column, count = found
        choices = rows.advisor.choices(
            ("say so with", {"columns": {"id": column}}),
            as_one,
            otherwise=f"name it as the id in {option('columns')}",
        )
        raise InputError(
            f"{table.name}: no column is named as the id, but {column!r} seems to tell {count:,} "
            f"trajectories apart{choices}"
        )
    return (
        f"{table.name}: no column is an id, so all rows are one trajectory; if {unused[0]!r} or "
        f"another tells trajectories apart, name it as the id in {option('columns')}, and if none "
        f"does, say {option(one_trajectory=True)}"
    )


def repeated(episodes: Episodes, last: Bools) -> Bools:
    """The episodes that are entered by a jump from their own state."""
    return ~np.roll(last, 1) & (episodes.state == np.roll(episodes.state, 1))


def check_episodes(
    rows: Rows, episodes: Episodes, final: Bools, discrete: bool, settings: Settings
) -> list[str]:
    """Refuse sojourns that cannot be, and remark on those that may not be meant."""

    def check(wrong: Bools, message: str, fix: Callable[[], str] = str) -> None:
        if wrong.any():
            at = _earliest(rows, episodes.row, wrong)
            state = episodes.labels[episodes.state[at]]
            raise rows.table.refuse(episodes.row[at], f"the sojourn in {state!r} {message}{fix()}")

    last = episodes.last(rows)
    check(
        final[episodes.state] & ~last,
        f"ends with a jump, but {option('absorbing')} names the state as final; correct one",
        lambda: rows.alternatives(("if later rows only repeat the state, give", _MERGE)),
    )
    instant, repeats = (episodes.length == 0) & ~last, repeated(episodes, last)
    recurring = rows.layout == "counting"  # There a repeat is the event itself.
    if (discrete or not settings.zero_sojourns) and not recurring:
        check(
            instant & np.roll(repeats, -1),
            "has length 0, since its row is doubled; remove one",
            lambda: rows.alternatives(("read with", _MERGE)),
        )
    if discrete:
        check(instant, "has length 0, and discrete time needs 1 or more; correct the times")
        check(
            np.nan_to_num(episodes.length) % episodes.per_unit != 0,
            "is not a whole number of steps; correct it",
            lambda: rows.advisor.alternatives(("read with", {"time": "continuous"})),
        )
    elif not settings.zero_sojourns:
        check(
            instant,
            "has length 0; give finer times",
            lambda: rows.alternatives(
                ("accept such rows as they stand with", {"zero_sojourns": True})
            ),
        )
    if episodes.entry is not None:
        first = np.roll(last, 1)
        entry = np.where(first, episodes.entry[rows.unit[episodes.row]], 0)
        # A trajectory that ends as it enters is left out later, but one that goes on is refused.
        goes_on = np.roll(episodes.length > 0, -1) & ~last
        late = (entry > episodes.length) | ((entry > 0) & (entry == episodes.length) & goes_on)
        check(entry < 0, "has an entry below 0; correct the cell")
        check(discrete & (entry % episodes.per_unit != 0), "has an entry that is no whole step")
        check(late, "ends before its entry; correct the times", lambda: _entry_choices(rows))
    remarks = [f"Sojourns of length 0: {instant.sum():,}."] if instant.any() else []
    if repeats.any() and not recurring:
        line = rows.table.line(episodes.row[_earliest(rows, episodes.row, repeats)])
        remarks.append(
            f"Jumps from a state to itself: {repeats.sum():,}, the first at {line}. "
            f"If such rows only confirm the state, use {option(**_MERGE)}."
        )
    return remarks


def _entry_choices(rows: Rows) -> str:
    if not {"entry", "time"} <= rows.roles.keys():
        return ""
    named = {"entry": rows.roles["entry"], "follow_up": rows.roles["time"]}
    return rows.advisor.alternatives(("if the time counts from entry, give", {"columns": named}))


def open_ends(rows: Rows, episodes: Episodes, final: Bools) -> list[str]:
    """Warn of trajectories that end at a jump: their censored sojourns are missing."""
    last = episodes.last(rows)
    unknown = np.isnan(episodes.end) & ~final[episodes.state[last]]
    if not unknown.any():
        return []
    line = rows.table.line(episodes.row[last][_earliest(rows, episodes.row[last], unknown)])
    fix = {
        "events": f"add a last row that repeats the state, or give {option('until')}",
        "gaps": f"give {option('until')}",
    }.get(rows.layout, "add the censored last sojourn")
    never_left = np.setdiff1d(episodes.state[last], episodes.state[~last])
    if len(ends := np.intersect1d(never_left, episodes.state[last][unknown])):
        names = [episodes.labels[k] for k in np.union1d(ends, np.flatnonzero(final))]
        fix += f", or name final states, as in {option(absorbing=names)}"
    several = len(unknown) > 1
    what = f"{unknown.sum():,} of {len(unknown):,} trajectories" if several else "the trajectory"
    warn(
        f"{rows.table.name}, {line}: no end of observation for {what}, so the last jump is taken "
        f"as the end, which makes sojourns look too short; {fix}"
    )
    return [f"The observation ends at the last jump for {what}."]


def _earliest(rows: Rows, row: Ints, chosen: Bools) -> int:
    """Among the chosen entries of `row`, the position of the one that is first in the file."""
    positions = np.flatnonzero(chosen)
    return int(positions[rows.table.lines[row[positions]].argmin()])
