"""Tables with a row for each transition that could end a sojourn, as mstate's `msprep` makes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from smsim.arrays import Bools
from smsim.io.table import TEXT, Table, factorize, fold_codes
from smsim.trajectories.reading.episodes import Episodes, Rows
from smsim.trajectories.reading.intervals import from_sojourns
from smsim.trajectories.reading.outcomes import flag_role, read_outcomes
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import read_clock


def has_rival_rows(table: Table, roles: dict[str, str]) -> bool:
    """Whether some sojourn has rows for several next states, as no plain table of sojourns has."""
    if not (flag_role(roles) and {"id", "from", "to"} <= roles.keys()):
        return False
    same = [role for role in ("id", "from", "start", "stop", "duration") if role in roles]
    codes = pd.DataFrame(
        {role: factorize(table.columns[roles[role]])[0] for role in (*same, "to")}, copy=False
    )
    if "duration" in roles:  # Equal lengths recur, but hardly in successive rows from one state.
        codes = codes.sort_values("id", kind="stable")
        steps = codes.diff().ne(0)
        return bool((~steps[same].any(axis=1) & steps["to"]).any())
    return bool((codes.duplicated(same) & ~codes.duplicated()).any())


def one_row_a_sojourn(table: Table, roles: dict[str, str], settings: Settings) -> Table:
    """Of each sojourn's rows, the one that happened or else the first, in order of time."""
    unit = fold_codes(table.columns[roles["id"]])[0] if "id" in roles else np.zeros(len(table), int)
    source, target = (fold_codes(table.columns[roles[role]])[0] for role in ("from", "to"))
    timed = [role for role in ("start", "stop", "duration") if role in roles]
    ticks = read_clock(table, [roles[role] for role in timed], settings).ticks
    ticks = [np.nan_to_num(column, nan=np.inf) for column in ticks]
    order = np.lexsort([unit] if "duration" in roles else [source, *ticks[::-1], unit])
    new = np.any([_changes(values[order]) for values in (unit, source, *ticks)], axis=0)
    happened = ~read_outcomes(table, roles, settings).censored[order]
    if "duration" in roles:  # Two like sojourns in a row show only by listing a next state again.
        turn = pd.Series(new).groupby([new.cumsum(), target[order]]).cumcount().to_numpy()
        new |= _changes(turn)
    sojourn = new.cumsum() - 1
    events = np.flatnonzero(happened)
    for k in np.flatnonzero(np.diff(sojourn[events]) == 0):
        raise table.refuse(
            order[events[k + 1]],
            f"{table.line(order[events[k]])} already ends this sojourn with a transition; keep "
            f"{roles[flag_role(roles) or 'to']!r} as an event on one of the two",
        )
    chosen = np.flatnonzero(new)
    chosen[sojourn[events]] = events
    kept = table.select(order[chosen], f"Rows: {len(table):,}, for {len(chosen):,} sojourns.")
    reached = np.where(happened[chosen], kept.columns[roles["to"]], np.array("", TEXT))
    return replace(kept, columns=kept.columns | {roles["to"]: reached})


def _changes(values: np.ndarray) -> Bools:
    return np.append(True, values[1:] != values[:-1])


def from_transitions(rows: Rows, settings: Settings) -> Episodes:
    """The sojourns of `one_row_a_sojourn`. A state from which no row leads is absorbing."""
    episodes = from_sojourns(rows, settings)
    sources = set(np.unique(episodes.state[~np.isnan(episodes.length)]).tolist())
    final = tuple(name for index, name in enumerate(episodes.labels) if index not in sources)
    return replace(episodes, final=final)
