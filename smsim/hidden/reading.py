"""Observations from CSV, TSV, a workbook, plain text, FASTA or a DataFrame."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smsim.errors import InputError, SmsimWarning, option, unknown
from smsim.hidden.observations import Observations
from smsim.hidden.time_steps import EMPTY_ROW, to_steps
from smsim.io.names import MISSING, column_key, fold, is_sheet_error, tidy
from smsim.io.numbers import is_number, read_numbers
from smsim.io.table import TEXT, Source, Table, parse_table, read_table
from smsim.io.text import read_text, shown
from smsim.io.workbook import is_workbook
from smsim.models import Model
from smsim.trajectories.reading.coding import refuse_sheet_error
from smsim.trajectories.reading.roles import ROLES
from smsim.trajectories.reading.sequences import is_fasta, read_sequences

NAMES = {
    "observation": ["observation", "observations", "obs", "signal", "symbol", "value", "y"],
    "id": ["sequence", *ROLES["id"]],
    "time": ["t", *ROLES["time"]],
}
LAYOUTS = ("table", "sequence", "letters")


def read_observations(
    source: Source,
    model: Model | None = None,
    *,
    emissions: str | None = None,
    columns: Mapping[str, str] | None = None,
    layout: str | None = None,
    missing: Iterable[str] = (),
    step: float | str | None = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    match_case: bool = False,
) -> Observations:
    """Read sequences of observations of a hidden model.

    Parameters
    ----------
    source : path or DataFrame
        CSV, TSV, a workbook, plain text, FASTA or a table.
    model : Model, optional
        The model that is to explain the observations. It says whether the cells are numbers or
        symbols, which is otherwise guessed.
    emissions : str, optional
        In place of a model, the name of its emissions' law.
    columns : mapping, optional
        The column for each of "observation", "id" and "time" whose name is not a usual one.
    layout : {"table", "sequence", "letters"}, optional
        A table has a row for each step. Otherwise each line or FASTA record is a sequence, of
        words or of letters.
    missing : list of str
        Further marks for a missing observation, such as N or -999. An empty cell and NA are two.
    step : float or "row", optional
        The time between steps, in seconds for timestamps; by default the median gap. A step
        without a row is missing. With "row", each row is a step whatever its time.
    dates, decimal, sheet, encoding, match_case
        As in `smsim.read_trajectories`.

    Returns
    -------
    Observations
        An array for each sequence, with `notes` that say what was assumed.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"t": [0, 1, 3], "signal": [0.2, 0.4, 1.9]})
    >>> read_observations(table)[0].tolist()
    [0.2, 0.4, nan, 1.9]
    """
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(f"give the path of a file or a DataFrame, not {shown(source)}")
    if layout not in (None, *LAYOUTS):
        raise InputError(unknown(option("layout"), layout, LAYOUTS))
    named, known = dict(columns or {}), getattr(model, "emissions", None)
    for role in named.keys() - NAMES.keys():
        raise InputError(f"{option('columns')}: {unknown('role', role, NAMES)}")
    law, symbols = getattr(known, "law", emissions), getattr(known, "symbols", ())
    missing_marks = (
        [str(missing)] if isinstance(missing, str | int | float) else list(map(str, missing))
    )
    layout = layout or ("table" if named else None)
    table = _load(source, layout, named, symbols, missing_marks, sheet, encoding)
    roles = _roles(table, named, use_time=step != "row")
    if isinstance(source, pd.DataFrame) and len(roles) == 1:
        table = _with_empty_rows(table, roles["observation"], len(source))
    column = roles["observation"]
    notes = list(table.notes)
    if law in ("normal", "poisson") or (law is None and _mostly_numbers(table.columns[column])):
        values = _numbers(table, column, missing_marks, decimal)
    else:
        values = _symbols(table, column, missing_marks, symbols, match_case, notes)
    seen = to_steps(table, roles, values, step, dates, decimal, match_case)
    if column_key(column) not in NAMES["observation"] or set(table.columns) - {
        *roles.values(),
        "state",
    }:
        notes.append(f"Columns: {', '.join(f'{role} = {name!r}' for role, name in roles.items())}.")
    if len(seen) > 1:
        notes.append(
            f"Sequences: {len(seen):,}, the shortest of {np.diff(seen.bounds).min():,} steps."
        )
    if lost := int(pd.isna(seen.values).sum()):
        notes.append(f"Missing observations: {lost:,} of {len(seen.values):,}.")
    return replace(seen, notes=(*notes, *seen.notes))


def _load(
    source: Source,
    layout: str | None,
    named: Mapping[str, str],
    symbols: tuple[str, ...],
    missing_marks: list[str],
    sheet: str | None,
    encoding: str | None,
) -> Table:
    expected = [*map(str, named.values()), *(name for names in NAMES.values() for name in names)]
    # A symbol such as y must not be taken for the header.
    keys = {column_key(symbol) for symbol in symbols}
    expected = [name for name in expected if column_key(name) not in keys]
    if isinstance(source, pd.DataFrame):
        return read_table(source)
    if sheet is not None or is_workbook(Path(source)):
        return _restore_first_symbol(read_table(source, expected, sheet=sheet), symbols, named)
    text, name = read_text(source, encoding), str(source)
    layout = layout or (
        "letters" if is_fasta(text) else _guess_layout(text, symbols, missing_marks)
    )
    if layout == "table":
        return _restore_first_symbol(_parse(text, name, expected), symbols, named)
    table = read_sequences(text, name, layout)
    cells = {"sequence": table.columns["id"], "observation": table.columns["state"]}
    notes = (n.replace("a state", "a step").replace("trajectory", "sequence") for n in table.notes)
    return replace(table, columns=cells, notes=tuple(notes))


def _parse(text: str, name: str, expected: list[str]) -> Table:
    """A table of one column has no widths by which to tell its header, or an empty cell."""
    table = parse_table(text, name, expected)
    if len(table.columns) > 1:
        return table
    top = re.match(r"(?:(?:# |```).*\n|[ \t]*\n)*", text)
    comments = top[0] if top else ""
    if comments.strip() or '""' in text:  # which is how pandas writes an empty row
        text = "\n" * comments.count("\n") + re.sub('(?m)^""$', "NA", text[len(comments) :])
        table = parse_table(text, name, expected)
    first = int(table.lines[0])
    spaced = len(table) > 1 and table.lines[1] > first + 1
    if table.has_header and not spaced and not text.split("\n", first)[first - 2].strip():
        raise table.refuse(0, f"an empty row comes before this one; {EMPTY_ROW}")
    return table


def _guess_layout(text: str, symbols: tuple[str, ...], missing_marks: list[str]) -> str:
    """A table, unless the first line is a whole sequence: mostly symbols, or too long for a row."""
    found = re.search(r"(?m)^(?!#|```)[^\n]*\S[^\n]*", text)
    line = found[0].strip()[:5_000] if found else ""
    words = [fold(word) for word in re.split(r"[\s,;|]+", line.strip(",;|"))]
    marks = {*map(fold, missing_marks), *MISSING}
    own = {*map(fold, symbols), *marks}
    if len(words) == 1:
        if words[0] in own or len(line) == 1:
            return "table"
        if symbols:
            letters = sum(letter in own for letter in words[0]) >= 0.75 * len(line)
        else:
            letters = len(line) >= max(8, 3 * len(set(line))) and not re.search("[.e]", line)
        return "letters" if letters else "table"
    if symbols and 2 * sum(word in own for word in words) > len(words):
        return "sequence"
    if all(is_number(word) or word in marks for word in words):
        alone = len(words) > 2 and "\n" not in text.strip()
        return "sequence" if alone or len(words) > 20 else "table"
    return "sequence" if 2 * len(set(words)) <= len(words) else "table"


def _restore_first_symbol(
    table: Table, symbols: tuple[str, ...], named: Mapping[str, str]
) -> Table:
    """In one column of words, a first line that is a symbol or that recurs is no header."""
    if len(table.columns) > 1 or not table.has_header or named:
        return table
    ((name, cells),) = table.columns.items()
    if fold(name) not in {*map(fold, symbols), *MISSING} and not (cells == name).any():
        if column_key(name) in NAMES["observation"]:
            return table
        return replace(table, notes=(*table.notes, f"{name[:60]!r} is read as the header."))
    cells = np.concatenate([np.array([name], dtype=TEXT), cells])
    lines = np.append(table.lines[0] - 1, table.lines)
    return replace(table, columns={"column 1": cells}, lines=lines, has_header=False)


def _roles(table: Table, named: Mapping[str, str], use_time: bool) -> dict[str, str]:
    roles = {role: table.require(str(column)) for role, column in named.items()}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"{option('columns')}: one column is named for two roles")
    if len(table.columns) == 1:
        return {"observation": next(iter(table.columns))}
    for role, names in NAMES.items():
        keys = set(map(column_key, names))
        found = [c for c in table.columns if column_key(c) in keys and c not in roles.values()]
        if role in roles or not found:
            continue
        if len(found) > 1 and (use_time or role != "time"):
            raise InputError(
                f"{table.name}: the columns {found[0]!r} and {found[1]!r} could both be the "
                f"{role}; choose, as in {option(columns={**named, role: found[0]})}"
            )
        roles[role] = found[0]
    if "observation" not in roles:
        free = [c for c in table.columns if c not in roles.values()]
        free = [c for c in free if column_key(c) != "state"] or free
        if len(free) != 1:
            raise InputError(
                f"{table.name}: cannot tell which of the columns {', '.join(table.columns)} holds "
                f"the observations; name it with {option(columns={**named, 'observation': 'NAME'})}"
            )
        roles["observation"] = free[0]
    return {role: column for role, column in roles.items() if use_time or role != "time"}


def _with_empty_rows(table: Table, column: str, rows: int) -> Table:
    """A DataFrame's rows of NaN are steps too."""
    cells = np.full(rows, "", dtype=TEXT)
    cells[table.lines] = table.columns[column]
    return replace(table, columns={column: cells}, lines=np.arange(rows))


def _mostly_numbers(cells: NDArray[Any]) -> bool:
    some = [cell for cell in cells[:1_000].tolist() if cell.lower() not in MISSING]
    return 10 * sum(map(is_number, some)) > 9 * len(some)


def _numbers(
    table: Table, column: str, missing_marks: list[str], decimal: str | None
) -> NDArray[Any]:
    cells = table.columns[column].copy()
    for mark in missing_marks:
        cells[np.strings.lower(cells) == mark.lower()] = ""
    table = replace(table, columns=table.columns | {column: cells})
    values = read_numbers(table, column, decimal=decimal, missing=True)
    codes = [float(mark) for mark in missing_marks if re.fullmatch(r"-?\d+(\.\d*)?", mark)]
    return np.where(np.isin(values, codes), np.nan, values)


def _symbols(
    table: Table,
    column: str,
    missing_marks: list[str],
    symbols: tuple[str, ...],
    match_case: bool,
    notes: list[str],
) -> NDArray[Any]:
    """Each cell as the model spells it, or else as the file most often does."""
    cells = table.columns[column].tolist()
    key = tidy if match_case else fold
    counts, own = Counter(cells), Counter(map(key, symbols))
    spelling = {key(symbol): symbol for symbol in symbols if own[key(symbol)] == 1}
    marks, meaning = set(map(key, missing_marks)), {}
    for cell, _ in counts.most_common():
        if is_sheet_error(cell) and key(cell) not in (*marks, *own):
            raise refuse_sheet_error(table, column, cells.index(cell))
        name: str | None = tidy(cell)
        if key(cell) in marks or (fold(cell) in MISSING and key(cell) not in own):
            name = None
        elif name not in symbols and own[key(cell)] < 2:
            name = spelling.setdefault(key(cell), tidy(cell))
            if name != tidy(cell) and not symbols:
                notes.append(f"{tidy(cell)!r} is read as {name!r} (see {option('match_case')}).")
        meaning[cell] = name
    first = next((cell for cell in counts if meaning[cell]), "")
    if not symbols and len(table.columns) == 1 and len(first) > 1 and counts[first] == 1:
        warnings.warn(
            f"{table.name}, {table.line(cells.index(first))}: {first[:60]!r} occurs only here and "
            f"is read as a symbol; if it is the header, give "
            f"{option(columns={'observation': first})}",
            SmsimWarning,
            stacklevel=3,
        )
    return np.array([meaning[cell] for cell in cells], dtype=object)
