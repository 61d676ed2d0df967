"""Tables with a row for each trajectory and a column for each step, as TraMineR reads them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from smsim.io.names import MISSING, fold
from smsim.io.table import TEXT, Table
from smsim.trajectories.reading.advice import warn
from smsim.trajectories.reading.coding import code_states
from smsim.trajectories.reading.episodes import Episodes, Rows
from smsim.trajectories.reading.events import from_runs
from smsim.trajectories.reading.roles import step_columns
from smsim.trajectories.reading.settings import Settings

_MONTH = re.compile(
    r"jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?"
)
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_VOID = ("%", "*", ".", "-")  # TraMineR writes the first two for steps without a state.
_MOST_STATES = 50  # A series of columns with more values than this holds measurements.
_SAMPLE = 1_000


def longest_series(names: Sequence[str]) -> list[str]:
    """The longest run of distinct names that differ only in a number or a month: m1, m2, m3."""

    def stem(name: str) -> str | None:
        plain = fold(name)
        masked = _NUMBER.sub("#", re.sub(r"[a-z]+", lambda word: _unless_month(word[0]), plain))
        return None if masked == plain else masked

    runs = [list(run) for key, run in groupby(names, stem) if key is not None]
    best = max(runs, key=len, default=[])
    return best if len(set(best)) == len(best) > 1 else []


def _unless_month(word: str) -> str:
    return "#" if _MONTH.fullmatch(word) else word


def with_numbered_header(table: Table) -> Table:
    """A header of numbers, such as years, passes for data until the table is seen to be wide."""
    if table.has_header or len(table) < 2:
        return table
    top = [cells[0] for cells in table.columns.values()]
    series = longest_series(top)
    rising = all(map(str.isdigit, series)) and sorted(series, key=int) == series
    below = set().union(*(cells[1:_SAMPLE].tolist() for cells in list(table.columns.values())[1:]))
    if len(series) < 3 or not rising or set(series) <= below or len(set(top)) < len(top):
        return table
    columns = {
        name or "column 1": cells[1:]
        for name, cells in zip(top, table.columns.values(), strict=True)
    }
    return replace(table, columns=columns, lines=table.lines[1:], has_header=True)


def find_steps(table: Table, free: Sequence[str], asked: bool) -> list[str]:
    """The columns of the steps among the `free` ones. Unless `asked`, only beyond doubt."""
    series = longest_series(free) if table.has_header else []
    values = {name: set(map(fold, table.columns[name][:_SAMPLE].tolist())) for name in free}
    columns_with = Counter(value for name in series for value in values[name])

    def shares_values(name: str) -> bool:
        """Covariates may be numbered too, but then one has many values that no other has."""
        return sum(columns_with[value] == 1 for value in values[name]) <= max(
            len(values[name]) // 3, 2
        )

    if not asked:
        states = set().union(*(values[name] for name in series)) - MISSING
        recur = len(states) <= min(_MOST_STATES, len(series) * len(table) / 2)
        whole = len(series) == len(free) or (len(series) > 2 and 2 * len(series) > len(free))
        return series if recur and whole and all(map(shares_values, series)) else []
    if series:
        return series
    # Without a series of names, the steps are the longest run of columns that share their values.
    runs: list[list[str]] = []
    for name in free:
        held = values[name] - MISSING
        tags = len(held) == min(len(table), _SAMPLE) > 3
        if runs and (not held or held & set().union(*(values[x] for x in runs[-1]))) and not tags:
            runs[-1].append(name)
        elif not tags:
            runs.append([name])
    return max(runs, key=len, default=[])


def from_wide(rows: Rows, settings: Settings) -> Episodes:
    """A run of one state is one sojourn. A row may begin and end with empty cells."""
    table = rows.table
    steps = step_columns(table, rows.roles["steps"])
    steps = _in_order(table, steps)
    void = [mark for mark in _VOID if mark not in (settings.states or ())]
    labels, coded = code_states(table, steps, settings, empty=void, dtype=np.int32)
    grid = np.column_stack(coded)
    del coded
    filled = grid >= 0
    first, last = filled.argmax(axis=1), len(steps) - 1 - filled[:, ::-1].argmax(axis=1)

    def message(row: int) -> str:
        if not filled[row].any():
            return "this row has no state; remove it"
        column = steps[first[row] + filled[row, first[row] :].argmin()]
        cell = table.columns[column][row]
        return (
            f"{column!r} {f'is {cell!r}' if cell else 'is empty'}, though states come before and "
            "after it; fill it in, or move what follows to a row of its own"
        )

    rows.check(filled.sum(axis=1) != last - first + 1, message)
    filled[:, 1:] &= grid[:, 1:] != grid[:, :-1]
    row, step = np.nonzero(filled)
    state = grid[row, step].astype(np.int64)
    episodes = from_runs(labels, row, state, step - first[row], last - first)
    notes = [f"The {len(steps):,} steps are the columns from {steps[0]} to {steps[-1]}."]
    if late := np.count_nonzero(first):
        notes.append(f"Trajectories that count time from a later column, their first: {late:,}.")
    return replace(episodes, notes=notes)


def _in_order(table: Table, steps: list[str]) -> list[str]:
    """Undo an alphabetical order such as t1, t10, t2. Falling numbers may be lags, and so stay."""
    found = [_NUMBER.findall(name) for name in steps]
    dated = any(map(_MONTH.fullmatch, re.findall("[a-z]+", fold(steps[0]))))
    if dated or any(len(numbers) != 1 for numbers in found):
        return steps
    numbers = np.array([each[0] for each in found], dtype=TEXT).astype(float)
    if (np.diff(numbers) > 0).any():
        order = np.argsort(numbers)
        steps, numbers = [steps[k] for k in order], numbers[order]
    gaps = np.diff(numbers)
    for k in np.flatnonzero((gaps <= 0) | ~np.isclose(gaps, gaps[:1]))[:1]:
        warn(
            f"{table.name}: each column is read as one step after the one before, but the names "
            f"go from {steps[k]!r} to {steps[k + 1]!r}; put the columns in order, or for uneven "
            "inspections give a row for each, with its id, time and state"
        )
    return steps
