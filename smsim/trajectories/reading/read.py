"""`read_trajectories`: any file of observed data, whatever its kind and layout."""

import json
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from smsim.errors import InputError, SmsimWarning
from smsim.io.cells import is_workbook
from smsim.io.names import column_key, fold
from smsim.io.table import TEXT, Source, Table, parse_table, read_table
from smsim.io.text import read_text, shown
from smsim.trajectories.reading.assembly import Observed, assemble
from smsim.trajectories.reading.roles import KNOWN_NAMES, ROW_STATE, find_roles
from smsim.trajectories.reading.sequences import is_fasta, read_sequences
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.split_times import join_split_times


def read_trajectories(
    source: Source,
    *,
    layout: str | None = None,
    columns: Mapping[str, str] | None = None,
    time: str | None = None,
    until: float | str | date | None = None,
    states: Iterable[str] | None = None,
    absorbing: Iterable[str] | None = None,
    unit: str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    start_censored: bool = False,
    repeats: str = "jump",
    zero_sojourns: bool = False,
    match_case: bool = False,
    sort: bool = False,
    one_trajectory: bool = False,
    gap_state: str | None = None,
    row_state: str | None = None,
    since: float | str | date | None = None,
) -> Observed:
    """Read trajectories from CSV, TSV, a workbook, text, FASTA or a DataFrame.

    The result is a list of Trajectory, whose `notes` say what was assumed.

    layout: "events", "sojourns", "start-stop", "sequence" or "letters"; by default it follows
        from the names of the columns.
    columns: the column for each role whose name is not a usual one, as {"id": "Machine"}.
        "Day+Hour" joins a column of dates to one of times of day.
    time: "discrete" or "continuous"; by default sequences are discrete and the rest continuous.
    until: the end of observation, on the file's clock. Later rows are left out, and counted.
    states: all the states, in order; by default those that occur, sorted.
    absorbing: final states. They need no end of observation, and leaving one is refused.
    unit: the unit that timestamps are turned into, from "seconds" to "years"; by default days.
    dates: "day-first", "month-first" or "year-first", where the dates do not tell.
    decimal: "." or ",", where the numbers do not tell.
    sheet, encoding: of a workbook, and of a text file.
    start_censored: every first sojourn began before its observation did.
    repeats: a row that repeats the state is a "jump" to that state, or is to "merge".
    zero_sojourns: accept sojourns of length 0, in the order of the file.
    match_case: names that differ in letter case alone are different states or ids.
    sort: put each trajectory's rows in order of time, where otherwise disorder is refused.
    one_trajectory: the rows are one trajectory, though an unused column may look like an id.
    gap_state: the state between the rows of a start/stop table, such as a list of outages.
    row_state, since: with `gap_state`, the state of all rows, and the start of observation.
    """
    if not isinstance(source, str | pd.DataFrame) and not hasattr(source, "__fspath__"):
        raise InputError(f"give the path of a file or a DataFrame, not {shown(source)}")
    settings = Settings(
        layout=layout,
        columns=dict(columns or {}),
        time=time,
        until=until,
        states=None if states is None else _names(states),
        absorbing=() if absorbing is None else _names(absorbing),
        unit=unit,
        dates=dates,
        decimal=decimal,
        start_censored=start_censored,
        repeats=repeats,
        zero_sojourns=zero_sojourns,
        match_case=match_case,
        sort=sort,
        one_trajectory=one_trajectory,
        gap_state=None if gap_state is None else str(gap_state),
        row_state=None if row_state is None else str(row_state),
        since=since,
    )
    with _warning_at_caller():
        table = _load(source, settings, sheet, encoding)
        table, named = join_split_times(table, settings.columns)
        settings = _with_marks(table, replace(settings, columns=named))
        if settings.row_state is not None:
            cells = np.full(len(table), settings.row_state, dtype=TEXT)
            table = replace(table, columns=table.columns | {ROW_STATE: cells})
            named = {**settings.columns, "state": ROW_STATE}
            settings = replace(settings, columns=named, row_state=None)
        return assemble(table, *find_roles(table, settings), settings)


@contextmanager
def _warning_at_caller() -> Iterator[None]:
    """Point warnings, from whatever depth, at the line that called `read_trajectories`."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SmsimWarning)
            yield
    finally:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=4)


def _names(given: Iterable[str]) -> tuple[str, ...]:
    return (str(given),) if isinstance(given, str | int) else tuple(map(str, given))


def _load(source: Source, settings: Settings, sheet: str | None, encoding: str | None) -> Table:
    """The file as a table. Text that names no known column is one state a step."""
    named = list(map(str, settings.columns.values()))
    expected = [*KNOWN_NAMES, *named, *(half for name in named for half in name.split("+"))]
    if isinstance(source, pd.DataFrame) or sheet is not None or is_workbook(Path(source)):
        return read_table(source, expected, sheet=sheet)
    text, name = read_text(source, encoding), str(source)
    if _is_sequence(text, name, settings):
        return read_sequences(text, name, settings.layout)
    return parse_table(text, name, expected)


def _is_sequence(text: str, name: str, settings: Settings) -> bool:
    if (
        settings.layout not in (None, "sequence", "letters")
        or settings.columns
        or settings.gap_state
    ):
        return False
    if settings.layout == "letters" or is_fasta(text):
        return True
    # The first lines settle it, and a line of a long sequence is too wide for a CSV parser.
    lines = [line[:2_000] for line in text[:50_000].replace('"', "").split("\n")[:60]]
    rows = [set(map(column_key, re.split(r"[,;|\t]", line))) for line in lines]
    rows += [set(map(column_key, line.split())) for line in lines]
    known = set(map(column_key, KNOWN_NAMES))
    # Among the states of a sequence, a word that recurs is no header.
    counts = Counter(key for row in rows[: len(lines)] for key in row)
    headers = [{key for key in row & known if counts[key] <= 1} for row in rows]
    if any(len(row & known) > 2 for row in rows) or any(
        len(header) > 1 or header & {"state", "status"} for header in headers
    ):
        return False
    if settings.layout or Path(name).suffix.lower() not in (".csv", ".tsv"):
        return True
    return all(len(row - {""}) <= 1 for row in rows[: len(lines)]) and not any(headers)


def _with_marks(table: Table, settings: Settings) -> Settings:
    """Take from a log that smsim wrote what the user has not said."""

    def mark(name: str) -> tuple[int, str]:
        if (column := table.find(name)) is None:
            return 0, ""
        row = int((table.columns[column] != "").argmax())
        return row, table.columns[column][row]

    row, time = mark("time_scale")
    if time and settings.time is None:
        if fold(time) not in ("discrete", "continuous"):
            raise table.refuse(row, f"time_scale is {time!r}; write discrete or continuous")
        settings = replace(settings, time=fold(time))
    row, listed = mark("all_states")
    if listed and settings.states is None:
        try:
            states = json.loads(listed)
        except (ValueError, RecursionError):
            states = None
        if not isinstance(states, list) or {type(state) for state in states} != {str}:
            raise table.refuse(row, 'all_states is damaged; write it like ["up", "down"]')
        if len(set(states)) < len(states):
            raise table.refuse(row, "all_states lists a state twice; remove one")
        settings = replace(settings, states=tuple(states))
    if fold(mark("zero_sojourns")[1]) == "true":
        settings = replace(settings, zero_sojourns=True)
    return settings
