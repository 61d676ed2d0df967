"""Estimates made elsewhere: a table with a row for each, read into a dataset and summarized."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from smsim.analysis import estimate_groups
from smsim.analysis.measures.summary import COUNTS
from smsim.analysis.measures.tables import frame_of
from smsim.analysis.p_value_file import TEST_ROLES, p_value_column, read_p_values
from smsim.analysis.table_axes import (
    PARAMETERS,
    ROLES,
    axes_of,
    count_distinct,
    dimension_name,
    full_shape,
    groups_of,
    notes_on,
    replications_of,
)
from smsim.analysis.wording import listed
from smsim.arrays import Floats
from smsim.errors import InputError, SmsimWarning, option, unknown
from smsim.io.names import column_key
from smsim.io.numbers import read_numbers
from smsim.io.table import Source, Table, read_table

_SAMPLED = ("estimate", "std_error", "lower", "upper")


def read_estimates(
    source: Source,
    truth: float | str | Mapping[str, float] | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    by: Sequence[str] = (),
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Read a table of estimates (CSV, a workbook or a DataFrame) for `summarize` and `check`.

    Parameters
    ----------
    source : path or DataFrame
        A row for each estimate. A table that has a column of p-values and none of estimates, or
        whose `columns` name `p_value`, is read as one of tests.
    truth : float, str or mapping, optional
        The true value, its column, or a value for each parameter, as ``{"slope": 2}``. A column
        may give each row its own truth. The estimates and intervals are then moved so that each
        keeps its error about the mean truth.
    columns : mapping, optional
        The column for each role whose name is not a usual one: estimate, std_error, lower, upper,
        estimator, replication and horizon.
    by : sequence of str
        The columns that tell scenarios apart.
    decimal, sheet, encoding : str, optional
        As in `smsim.read_trajectories`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `truth` and the other roles. ``attrs["notes"]`` says how the table was read.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"par": ["slope", "shift"] * 2, "b": [2.1, -1.1, 1.8, -0.9]})
    >>> read_estimates(table, {"slope": 2, "shift": -1})["truth"].sel(par="slope").item()
    2.0
    """
    by = [by] if isinstance(by, str) else list(by)
    named = dict(columns or {}) | ({"truth": truth} if isinstance(truth, str) else {})
    expected = [*named.values(), *by, *(name for names in ROLES.values() for name in names)]
    expected += TEST_ROLES["p_value"][:-1]
    table = read_table(source, expected, sheet=sheet, encoding=encoding)
    if truth is None and (column := p_value_column(table, named, by)):
        return read_p_values(table, named | {"p_value": column}, by, decimal)
    roles = _roles(table, named, [table.require(name) for name in by], truth is not None)
    groups = groups_of(table, roles, by)
    sampled = {
        role: read_numbers(table, roles[role], decimal=decimal, missing=True)
        for role in _SAMPLED
        if role in roles
    }
    _check_errors(table, roles, sampled)
    exact = _truths(table, truth, roles, groups, decimal)
    axes, coords, cell, case = axes_of(table, roles, groups, decimal)
    if "truth" in roles and estimate_groups.is_designed(exact, cell):
        groups[dimension_name(roles["truth"])] = roles["truth"]
        axes, coords, cell, case = axes_of(table, roles, groups, decimal)
    unused = [name for name in table.columns if name not in (*roles.values(), *groups.values())]
    replication = replications_of(table, roles, cell, case, unused, by)
    shape = tuple(len(labels) for _, labels in axes.values())
    full = full_shape(table, axes, replication)
    truths, varies = estimate_groups.cell_truths(exact, cell, full[0])
    shift = np.where(varies[cell], truths[cell] - exact, 0)
    estimate_groups.warn_of_pooling(table, unused, cell, sampled["estimate"] + shift, by)
    variables = {}
    for role, numbers in sampled.items():
        values = np.full(full, np.nan)
        values[cell, replication] = numbers if role == "std_error" else numbers + shift
        variables[role] = (*axes, "replication"), values.reshape(*shape, -1)
    variables["truth"] = tuple(axes), truths.reshape(shape)
    variables["rows"] = tuple(axes), np.bincount(cell, minlength=full[0]).reshape(shape)
    coords |= {name: labels for name, (_, labels) in axes.items()}
    notes = notes_on(table, roles, list(groups.values()), unused)
    if varies.any():
        variables["truth_varies"] = tuple(axes), varies.reshape(shape)
        notes.append(
            f"Each row has its own truth, under {roles['truth']!r}. The truth shown is their mean, "
            "the spread is that of the errors, and power is left out."
        )
    return xr.Dataset(variables, coords, {"notes": "\n".join(notes)})


def _truths(
    table: Table,
    truth: float | str | Mapping[str, float] | None,
    roles: Mapping[str, str],
    groups: dict[str, str],
    decimal: str | None,
) -> Floats:
    """Each row's true value. The column whose names a table of truths uses is added to `groups`."""
    if "truth" in roles:
        return read_numbers(table, roles["truth"], decimal=decimal, missing=True)
    if isinstance(truth, Mapping):
        labels = [roles[role] for role in ("estimator", "horizon") if role in roles]
        free = [name for name in table.columns if name not in (*roles.values(), table.row_names)]
        column = estimate_groups.column_of_names(table, truth, [*groups.values(), *free, *labels])
        if column not in (*groups.values(), *labels):
            groups[dimension_name(column)] = column
        return estimate_groups.truths_by_name(table, column, truth)
    for column in groups.values():
        if column_key(column) in PARAMETERS and count_distinct(table, column) > 1:
            names = list(dict.fromkeys(table.columns[column].tolist()))
            warnings.warn(
                f"{table.name}: one true value is used for every {column!r}; if they differ, give "
                f"one for each, as in {option(truth=dict.fromkeys(names[:4], truth))}",
                SmsimWarning,
                stacklevel=3,
            )
    return np.full(len(table), truth, dtype=float)


def _roles(
    table: Table, named: Mapping[str, str], by: list[str], truth_given: bool
) -> dict[str, str]:
    for role in named.keys() - ROLES.keys():
        raise InputError(f"{option('columns')}: {unknown('role', role, ROLES)}")
    roles = {role: table.require(name) for role, name in named.items()}
    for role, names in ROLES.items():
        if role in roles or (role == "truth" and truth_given):
            continue
        found = list(dict.fromkeys(filter(None, map(table.find, names))))
        taken = [*roles.values(), *(by if role != "truth" else ())]
        found = [column for column in found if column not in taken]
        if len(found) > 1 and table.find(names[0]) not in found:
            raise InputError(
                f"{table.name}: {found[0]!r} and {found[1]!r} could both be the {role}; "
                f"choose one, as in {option(columns={**named, role: found[0]})}"
            )
        if found:
            roles[role] = found[0]
    if "estimate" not in roles:
        raise InputError(
            f"{table.name}: none of the columns {listed(list(table.columns), 12)} is known as the "
            f"estimate; name it, as in {option(columns={'estimate': 'NAME', 'std_error': 'NAME'})}"
        )
    if not truth_given and "truth" not in roles:
        raise InputError(
            f"{table.name}: give the true value, or its column, with {option('truth')}"
        )
    if ("lower" in roles) != ("upper" in roles):
        raise InputError(
            f"{table.name}: only one end of the intervals was found; "
            f"name both, as in {option(columns={'lower': 'NAME', 'upper': 'NAME'})}"
        )
    return roles


def _check_errors(table: Table, roles: Mapping[str, str], values: Mapping[str, Floats]) -> None:
    if "std_error" in values and (wrong := values["std_error"] < 0).any():
        message = f"the standard error under {roles['std_error']!r} is below 0; correct the cell"
        raise table.refuse(int(wrong.argmax()), message)
    if "lower" in values and (wrong := values["lower"] > values["upper"]).any():
        message = f"{roles['lower']!r} is above {roles['upper']!r}; correct the row"
        raise table.refuse(int(wrong.argmax()), message)


def frame_by_rows(estimates: xr.Dataset, summary: xr.Dataset) -> pd.DataFrame:
    """The summary of what `read_estimates` read. A row that the file lacks is not undefined."""
    absent = estimates.sizes["replication"] - estimates["rows"]
    counts = {name: summary[name] - absent for name in COUNTS if name in summary}
    frame = frame_of(summary.assign(counts).assign(replications=estimates["rows"]))
    frame.insert(list(frame).index("undefined"), "replications", frame.pop("replications"))
    if "case" in summary.sizes:
        place, cases = list(frame).index("case"), frame.pop("case").to_numpy()
        for name in reversed([n for n in summary["case"].coords if n != "case"]):
            frame.insert(place, name, summary[name].sel(case=cases).values)
    return frame[frame["replications"] > 0].reset_index(drop=True)
