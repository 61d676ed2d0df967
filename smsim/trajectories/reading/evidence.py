"""What the cells of a status column show: their values, and their order in a trajectory."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from smsim.io.names import MISSING, column_key
from smsim.io.numbers import read_numbers
from smsim.io.table import Table, factorize, fold_codes
from smsim.trajectories.reading.coding import CENSORED_WORDS
from smsim.trajectories.reading.event_columns import ENDS
from smsim.trajectories.reading.outcomes import (
    YES,
    censoring_values,
    folded_values,
    is_flag,
    is_worded_flag,
)
from smsim.trajectories.reading.roles import Candidates, is_named
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.time_scale import are_dates, are_timestamps

# A log alternates, but for slips, if at most this share of its rows repeat the state, and coin
# tosses would do as well with less than this probability.
_MOST_REPEATS, _BY_CHANCE = 0.1, 1e-3


class Values(NamedTuple):
    """What the cells of the status look like."""

    flag: bool  # 0 and 1, yes and no, or survival's 1 and 2
    coded: bool  # small whole numbers with 0, which may be censoring and causes
    worded: bool  # words such as `failed` and `running`
    censor_word: bool  # a word, or a code that the user gave, for censoring

    @classmethod
    def of(cls, values: set[str], settings: Settings) -> "Values":
        return cls(
            flag=is_flag(values) or values == {"1", "2"},
            coded=values <= set("0123456789") and "0" in values,
            worded=is_worded_flag(values),
            censor_word=bool(values & CENSORED_WORDS or settings.censor_codes),
        )


class Pattern(NamedTuple):
    """How the status runs along each trajectory, with its rows in order of time."""

    single: bool  # Every id has one row.
    some_single: bool
    ordered: bool  # The file has each trajectory's rows in order of time.
    chained: bool  # Each row's time is later than that of the row before, or its start is that.
    from_zero: bool  # The times are a log's: from 0 in every trajectory, or evenly spaced.
    alternates: bool
    censored_last: bool  # Censoring occurs, and only in last rows.
    censored_first: bool
    events_last: bool  # No trajectory goes on after an event.
    pairs: int  # of successive rows, in which the status could alternate


class Evidence(NamedTuple):
    """A column, with the layouts of the table if it holds `states` and if it holds `events`."""

    column: str
    values: Values
    pattern: Pattern
    states: str
    events: str
    has_id: bool
    dated: bool
    survival_names: bool  # The start is called `tstart`, or there is a column of entries or counts.

    @property
    def called_state(self) -> bool:
        return is_named(self.column, "state")

    @property
    def called_event(self) -> bool:
        return column_key(self.column) != "status" and not self.called_state


def weigh(
    table: Table,
    found: Candidates,
    plain: Candidates,
    column: str,
    role: str | None,
    settings: Settings,
) -> Evidence:
    """`found` are the columns as those of events, and `plain` by their usual names alone."""
    cells = folded_values(table.columns[column])
    values = Values.of(cells - MISSING or cells, settings)
    marks = censoring_values(cells - MISSING, settings)
    if role == "censored":
        marks = cells & YES
    elif values.censor_word and not settings.censor_codes:
        marks = cells & CENSORED_WORDS  # Beside those, `running` or 0 may well be a state.
    pattern = _pattern(table, found, column, marks, settings)
    spans, has_id = found.has("start", "stop"), found.has("id")
    lengths = plain.has("duration") and found["time"] == plain["duration"]
    survival_names = any(column_key(name) == "tstart" for name in found["start"])
    each_a_unit = pattern.single or not (has_id or (spans and pattern.chained))
    multistate = survival_names and values.censor_word and has_id
    return Evidence(
        column,
        values,
        pattern,
        states="start-stop" if spans else "sojourns" if lengths else "events",
        events="lifetimes" if lengths or (each_a_unit and not multistate) else "counting",
        has_id=has_id,
        dated=not spans and any(are_dates(table.columns[name]) for name in found["time"]),
        survival_names=survival_names
        or (each_a_unit and any(map(plain.further, ("entry", "count")))),
    )


def _pattern(
    table: Table, found: Candidates, column: str, marks: set[str], settings: Settings
) -> Pattern:
    size = len(table)
    unit = factorize(table.columns[found["id"][0]])[0] if found.has("id") else np.zeros(size, int)
    single = found.has("id") and unit.max() + 1 == size
    end = next(found[role][0] for role in ENDS if found.has(role))
    spans, lengths = found.has("start", "stop"), is_named(end, "duration")
    numeric = not are_timestamps(table.columns[end])
    time = np.arange(1.0, size + 1) ** 2  # Where times do not tell, the order of the file holds.
    if numeric and not lengths:
        time = read_numbers(table, end, decimal=settings.decimal, missing=True)
    listed, order = np.argsort(unit, kind="stable"), np.lexsort([time, unit])
    first = np.diff(unit[order], prepend=-1) > 0
    last, gaps = np.roll(first, -1), np.diff(time[order])[~first[1:]]
    ordered = bool((listed == order).all())
    chained = ordered and bool((gaps > 0).all())
    if spans:
        starts, stops = (table.columns[found[role][0]] for role in ("start", "stop"))
        chained = bool(2 * (starts[1:] == stops[:-1]).sum() >= size - 1) and size > 1
    even = len(gaps) > 3 and chained and bool(np.allclose(gaps, gaps[0]))
    zero = (time[order][first] == 0).all() and (found.has("id") or chained)
    codes, values = fold_codes(table.columns[column])
    state, censored = codes[order], np.array([value in marks for value in values])[codes[order]]
    pairs = ~first & (~last | spans | lengths)  # A log's last row repeats the state to end it.
    repeats, count = int((pairs & (state == np.roll(state, 1))).sum()), int(pairs.sum())
    few = repeats <= _MOST_REPEATS * count and bdtr(repeats, count, 0.5) < _BY_CHANCE
    # A signal that is sampled at even times changes far less often than a shuffled one would.
    changes, share = count - repeats, censored.mean()
    persistent = 3 <= changes < count * share * (1 - share)
    sampled = even and (persistent or (found.has("id") and not last[censored].all()))
    return Pattern(
        single=bool(single),
        ordered=ordered,
        chained=chained,
        from_zero=bool(not spans and (zero or sampled)),
        alternates=repeats == 0 or bool(few),
        censored_last=bool(censored.any() and last[censored].all()),
        censored_first=bool(censored[first].any()),
        events_last=bool(last[~censored].all()),
        pairs=count,
        some_single=bool((first & last).any()),
    )
