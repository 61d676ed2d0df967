"""P-values made elsewhere: a table with a row for each, read into a dataset."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from smsim.analysis import estimate_groups
from smsim.analysis.table_axes import (
    ROLES,
    axes_of,
    full_shape,
    groups_of,
    notes_on,
    replications_of,
)
from smsim.errors import InputError, option, unknown
from smsim.io.numbers import is_number, read_numbers
from smsim.io.table import Table

# The names under which a column is found without being named.
TEST_ROLES = {
    "p_value": ("p value", "p val", "p"),
    "test": ("test", *ROLES["estimator"]),
    "replication": ROLES["replication"],
    "horizon": ROLES["horizon"],
}
# Rows that differ in these have different rates by design, so they are never pooled.
_ALWAYS_APART = ("null", "level")


def p_value_column(table: Table, named: Mapping[str, str], by: list[str]) -> str | None:
    """The column of p-values, if the table is one of tests and not one of estimates."""
    if "p_value" in named:
        return named["p_value"]
    if "estimate" in named or any(map(table.find, ROLES["estimate"])):
        return None
    found = (table.find(name) for name in TEST_ROLES["p_value"])
    return next((column for column in found if column and column not in map(table.find, by)), None)


def read_p_values(
    table: Table, named: Mapping[str, str], by: list[str], decimal: str | None
) -> xr.Dataset:
    """`p_value` by test, horizon, scenario and replication, and how many `rows` each cell has."""
    roles = _roles(table, named, [table.require(name) for name in by])
    p_values = read_numbers(table, roles["p_value"], decimal=decimal, missing=True)
    if (wrong := (p_values < 0) | (p_values > 1)).any():
        message = f"the p-value under {roles['p_value']!r} is not between 0 and 1; correct the cell"
        raise table.refuse(int(wrong.argmax()), message)
    apart = {name: column for name in _ALWAYS_APART if (column := table.find(name))}
    if "level" in apart and not _holds_levels(table, apart["level"], decimal):
        apart["level (group)"] = apart.pop("level")
    groups = groups_of(table, roles, by)
    groups = {k: column for k, column in groups.items() if column not in apart.values()} | apart
    labelled = {"estimator" if role == "test" else role: name for role, name in roles.items()}
    axes, coords, cell, case = axes_of(table, labelled, groups, decimal)
    unused = [name for name in table.columns if name not in (*roles.values(), *groups.values())]
    replication = replications_of(table, labelled, cell, case, unused, by)
    estimate_groups.warn_of_pooling(table, unused, cell, p_values, by)
    values = np.full(full_shape(table, axes, replication), np.nan)
    values[cell, replication] = p_values
    shape = tuple(len(labels) for _, labels in axes.values())
    variables = {
        "p_value": ((*axes, "replication"), values.reshape(*shape, -1)),
        "rows": (tuple(axes), np.bincount(cell, minlength=len(values)).reshape(shape)),
    }
    coords |= {name: labels for name, (_, labels) in axes.items()}
    notes = notes_on(table, roles, list(groups.values()), unused)
    data = xr.Dataset(variables, coords, {"notes": "\n".join(notes)})
    return data.rename(estimator="test") if "test" in roles and "test" not in coords else data


def _holds_levels(table: Table, column: str, decimal: str | None) -> bool:
    """Whether a column called `level` has significance levels, and not those of some factor."""
    if not all(map(is_number, set(table.columns[column].tolist()))):
        return False
    levels = read_numbers(table, column, decimal=decimal, missing=True)
    return bool(((levels > 0) & (levels <= 0.5)).all())


def _roles(table: Table, named: Mapping[str, str], by: list[str]) -> dict[str, str]:
    named = {"test" if role == "estimator" else role: name for role, name in named.items()}
    for role in named.keys() - TEST_ROLES.keys():
        raise InputError(f"{option('columns')}: for p-values, {unknown('role', role, TEST_ROLES)}")
    roles = {role: table.require(name) for role, name in named.items()}
    for role, names in TEST_ROLES.items():
        found = [c for c in map(table.find, names) if c and c not in (*roles.values(), *by)]
        if found:
            roles.setdefault(role, found[0])
    return roles
