"""`read_trajectories`: any file of observed data, whatever its kind and layout."""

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
from smsim.garbage import without_collection
from smsim.io.names import column_key
from smsim.io.table import TEXT, Source, Table, parse_table, read_table
from smsim.io.text import read_text, shown
from smsim.io.workbook import is_workbook
from smsim.trajectories.reading.advice import Advisor, Keywords
from smsim.trajectories.reading.assembly import assemble
from smsim.trajectories.reading.marks import with_marks
from smsim.trajectories.reading.observed import Observed
from smsim.trajectories.reading.recognition import recognise
from smsim.trajectories.reading.roles import FURTHER_NAMES, KNOWN_NAMES, ROW_STATE
from smsim.trajectories.reading.sequences import is_fasta, read_sequences
from smsim.trajectories.reading.settings import Settings
from smsim.trajectories.reading.split_times import join_split_times
from smsim.trajectories.reading.wide import longest_series, with_numbered_header

_TRIAL_ROWS = 20_000  # The options that a message suggests are tried on this many rows.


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
    first_state: str | None = None,
    first_start: str | None = None,
    exact_states: Iterable[str] | None = None,
    censor_codes: Iterable[str | int] | None = None,
    ignore: Iterable[str] | None = None,
) -> Observed:
    """Read trajectories from CSV, TSV, a workbook, text, FASTA or a DataFrame.

    Parameters
    ----------
    source : path or DataFrame
        The file or table.
    layout : str, optional
        "events", "sojourns", "start-stop", "lifetimes", "counting", "transitions", "panel",
        "wide", "sequence" or "letters". By default the columns and their cells tell.
    columns : mapping, optional
        The column for each role whose name is not a usual one, as ``{"id": "Machine"}``.
        "Day+Hour" joins a column of dates to one of times of day.
    time : {"discrete", "continuous"}, optional
        By default sequences and wide tables are discrete, and the rest continuous.
    until : float, str or date, optional
        The end of observation, on the file's clock. Later rows are left out, and counted.
    states : list of str, optional
        All the states, in order. By default those that occur, sorted.
    absorbing : list of str, optional
        Final states. They need no end of observation, and leaving one is refused.
    unit : str, optional
        The unit that timestamps are turned into, from "seconds" to "years"; by default days.
    dates : {"day-first", "month-first", "year-first"}, optional
        The order within a date, if the dates are ambiguous.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers are ambiguous.
    sheet, encoding : str, optional
        The sheet of a workbook, and the encoding of a text file.
    start_censored : bool
        Every first sojourn began at an unknown time before its observation did.
    repeats : {"jump", "merge"}
        Whether a row that repeats the state is a jump to that state, or only confirms it.
    zero_sojourns : bool
        Accept sojourns of length 0, in the order of the file.
    match_case : bool
        Names that differ in letter case alone are different states or ids.
    sort : bool
        Put each trajectory's rows in order of time, where otherwise disorder is refused.
    one_trajectory : bool
        The rows are one trajectory, though an unused column may look like an id.
    gap_state : str, optional
        The state between the rows of a start/stop table, such as a list of outages.
    row_state : str, optional
        With `gap_state`, the state of all rows.
    since : float, str or date, optional
        The start of observation, with `gap_state` or where rows give only the dates of events.
    first_state : str, optional
        The state in which lifetimes and counting processes start.
    first_start : {"age", "origin"}, optional
        Whether a first start above 0 is the age at delayed entry, or the time at which the first
        sojourn began.
    exact_states : list of str, optional
        In panel data, the states whose entry is timed exactly, such as death.
    censor_codes : list, optional
        The values of the status, or else of the next state, that mean censored.
    ignore : list of str, optional
        Columns to leave out.

    Returns
    -------
    Observed
        A list of `Trajectory`, whose `notes` say what was assumed.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame({"time": [0, 8, 9, 20], "state": ["up", "down", "up", "up"]})
    >>> read_trajectories(log)[0]
    Trajectory('1', 2 jumps in continuous time up to 20: up at 0, down at 8, up at 9)
    """
    if not isinstance(source, str | pd.DataFrame) and not hasattr(source, "__fspath__"):
        raise InputError(f"give the path of a file or a DataFrame, not {shown(source)}")
    settings = Settings(
        layout=layout,
        columns=dict(columns or {}),
        time=time,
        until=until,
        states=None if states is None else _names(states),
        absorbing=_names(absorbing),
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
        first_state=None if first_state is None else str(first_state),
        first_start=first_start,
        exact_states=_names(exact_states),
        censor_codes=_names(censor_codes),
        ignore=_names(ignore),
    )
    with _warning_at_caller(), without_collection():
        table, settings = _load(source, settings, sheet, encoding)
        top = table.select(slice(_TRIAL_ROWS))

        def attempt(changes: Keywords) -> None:
            lists = {key: _names(x) for key, x in changes.items() if isinstance(x, list)}
            _read(top, replace(settings, **{**changes, **lists}))

        return _read(table, replace(settings, advisor=Advisor(attempt, vars(settings))))


def _read(table: Table, settings: Settings) -> Observed:
    if settings.layout in (None, "wide", "sequence"):
        table = with_numbered_header(table)
    if ignored := [table.require(name) for name in settings.ignore]:
        kept = {name: cells for name, cells in table.columns.items() if name not in ignored}
        if not kept:
            raise InputError(f"{table.name}: no column is left to read")
        note = f"Columns left out as asked: {', '.join(ignored)}."
        table = replace(table, columns=kept, notes=(*table.notes, note))
    table, named = join_split_times(table, settings.columns)
    settings = with_marks(table, replace(settings, columns=named))
    if settings.row_state is not None:
        cells = np.full(len(table), settings.row_state, dtype=TEXT)
        table = replace(table, columns=table.columns | {ROW_STATE: cells})
        named = {**settings.columns, "state": ROW_STATE}
        settings = replace(settings, columns=named, row_state=None)
    return assemble(table, *recognise(table, settings), settings)


@contextmanager
def _warning_at_caller() -> Iterator[None]:
    """Point warnings, from whatever depth, at the line that called `read_trajectories`."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SmsimWarning)
            yield
    finally:
        for warning in {str(each.message): each for each in caught}.values():
            warnings.warn(warning.message, stacklevel=4)


def _names(given: Iterable[str | int] | None) -> tuple[str, ...]:
    if given is None:
        return ()
    return (str(given),) if isinstance(given, str | int) else tuple(map(str, given))


def _load(
    source: Source, settings: Settings, sheet: str | None, encoding: str | None
) -> tuple[Table, Settings]:
    """The file as a table. Text that names no known column is one state a step."""
    named = list(map(str, settings.columns.values()))
    expected = [*KNOWN_NAMES, *named, *(half for name in named for half in name.split("+"))]
    expected += [] if settings.layout == "wide" else FURTHER_NAMES
    if isinstance(source, pd.DataFrame) or sheet is not None or is_workbook(Path(source)):
        return read_table(source, expected, sheet=sheet), settings
    text, name = read_text(source, encoding), str(source)
    if _is_sequence(text, name, settings):
        if settings.layout == "wide":  # Without a header, that is a line of words for each.
            settings = replace(settings, layout="sequence")
        return read_sequences(text, name, settings.layout), settings
    return parse_table(text, name, expected), settings


def _is_sequence(text: str, name: str, settings: Settings) -> bool:
    if (
        settings.layout not in (None, "sequence", "letters", "wide")
        or settings.columns
        or settings.gap_state
    ):
        return False
    if settings.layout == "letters" or is_fasta(text):
        return True
    # The first lines settle it, and a line of a long sequence is too wide for a CSV parser.
    lines = [line[:2_000] for line in text[:50_000].replace('"', "").split("\n")[:60]]
    if _has_header(lines):
        return False
    if settings.layout == "wide":
        return _recur(lines)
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


def _words(lines: list[str]) -> list[list[str]]:
    return [re.split(r"[\s,;|]+", line.strip(" ,;|\t")) for line in lines if line.strip()]


def _recur(lines: list[str]) -> bool:
    """Whether the words of the first line are states, which come again, and not a header."""
    first, *rest = _words(lines) or [[]]
    return set(first) <= {word for row in rest for word in row} or len(set(first)) < len(first)


def _has_header(lines: list[str]) -> bool:
    """Whether the first line names the steps of a wide table, or the columns of some numbers."""
    first, *rest = _words(lines) or [[]]
    if not rest or _recur(lines):
        return False
    once = [word for word in first if not any(word in row for row in rest)]
    known = set(map(column_key, once)) & set(map(column_key, (*KNOWN_NAMES, *FURTHER_NAMES)))
    numbers = any(word[:1].isdigit() for word in rest[0])
    return len(longest_series(once)) > max(1, len(first) // 2) or (len(known) > 1 and numbers)
