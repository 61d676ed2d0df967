"""The performance of hypothesis tests: how often they reject, and how uniform the p-values are."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from smsim.arrays import Floats
from smsim.errors import InputError, option
from smsim.io.text import shown

TESTS = "tests"  # the group of a study's results that holds the p-values
DEFAULT_LEVEL = 0.05
_MEASURES = ("undefined", "rejection_rate", "p_value_excess", "p_value_deficit")
# A p-value that is the level but for rounding, such as 1 - 19/20, rejects.
_ROUNDING = 1e-12


def holds_p_values(data: object) -> bool:
    """Whether this is a dataset of tests, and not one of estimates."""
    if not isinstance(data, xr.Dataset | xr.DataTree):
        return False
    return "p_value" in data.data_vars and "estimate" not in data.data_vars


def summarize_tests(data: xr.Dataset | xr.DataTree, level: float | None = None) -> xr.Dataset:
    """The measures of `p_value` over `replication`, each with its Monte Carlo standard error.

    With F the distribution function of the n p-values that are defined, `rejection_rate` is
    F(level), with the error sqrt(F (1 - F) / n). `p_value_excess` is the largest F(u) - u and
    `p_value_deficit` the largest u - F(u), Smirnov's one-sided distances from the uniform law.
    Their error is given as 1 / (2 sqrt(n)), the largest that any F(u) has.
    """
    data = data.to_dataset() if isinstance(data, xr.DataTree) else data
    if level is not None and "level" in data.dims:
        data = data.rename(level="level (group)")
    p_values = _checked(data["p_value"].compute())
    levels = _levels(data, level)
    found = xr.apply_ufunc(
        _measures,
        p_values.drop_vars("level", errors="ignore"),
        levels.variable,
        input_core_dims=[["replication"], []],
        output_core_dims=[[]] * len(_MEASURES),
        keep_attrs=False,
    )
    undefined, rate, excess, deficit = found
    # A scenario that stopped early, or a table with fewer rows for some, is padded with NaN.
    total = p_values.sizes["replication"]
    made = next((data[n].variable for n in ("rows", "replications_made") if n in data), total)
    count = total - undefined
    count = count.where(count > 0)
    summary = {
        "replications": xr.zeros_like(undefined) + made,
        "undefined": undefined - (total - made),
        "rejection_rate": rate,
        "rejection_rate_mcse": np.sqrt(rate * (1 - rate) / count),
        "p_value_excess": excess,
        "p_value_excess_mcse": 0.5 / np.sqrt(count),
        "p_value_deficit": deficit,
        "p_value_deficit_mcse": 0.5 / np.sqrt(count),
    }
    coords = {"level": levels.variable} | (
        {"null": data["null"].variable} if "null" in data else {}
    )
    return xr.Dataset(summary, attrs=data.attrs | {"replications": total}).assign_coords(coords)


def _checked(p_values: xr.DataArray) -> xr.DataArray:
    if "replication" not in p_values.dims:
        raise InputError(
            f"`p_value` has no dimension 'replication', only {p_values.dims}; rename the one "
            "that counts the replications"
        )
    if p_values.dtype.kind not in "iuf" or not p_values.size:
        raise InputError("`p_value` must hold numbers, and at least one")
    if (wrong := p_values.values[(p_values < 0) | (p_values > 1)]).size:
        raise InputError(f"`p_value` holds {wrong[0]:g}, which is not between 0 and 1")
    return p_values


def _levels(data: xr.Dataset, level: float | None) -> xr.DataArray:
    levels = xr.DataArray(data.get("level", DEFAULT_LEVEL) if level is None else level).compute()
    if levels.dtype.kind != "f" or not ((levels > 0) & (levels <= 0.5)).all():
        raise InputError(
            f"{option('level')}: for p-values it is the chance of a false rejection, such as "
            f"0.05, not {shown(levels.values.tolist())}"
        )
    return levels


def _measures(p_values: Floats, level: Floats) -> tuple[Floats, ...]:
    ordered = np.sort(p_values, axis=-1)  # NaN comes last
    count = (~np.isnan(ordered)).sum(axis=-1)
    rank = np.arange(1, ordered.shape[-1] + 1)
    with np.errstate(all="ignore"):
        rate = (ordered <= np.asarray(level)[..., None] * (1 + _ROUNDING)).sum(axis=-1) / count
        excess = np.fmax.reduce(rank / count[..., None] - ordered, axis=-1)
        deficit = np.fmax.reduce(ordered - (rank - 1) / count[..., None], axis=-1)
    return ordered.shape[-1] - count, rate, excess, deficit


def frame_of_tests(summary: xr.Dataset) -> pd.DataFrame:
    """A summary of tests as a table, its labels first, without the cells that have no rows."""
    dims = [str(dim) for dim in summary["rejection_rate"].dims]
    frame = summary.expand_dims("row").to_dataframe(["row", *dims]).reset_index()
    own = ("row", "exposure", "observed_time", "replications_made", "horizon", "trajectories")
    labels = [name for name in summary.coords if name not in (*dims, *own, "null", "level")]
    columns = [
        *dims,
        *labels,
        *(n for n in ("null", "level") if n in summary.coords and n not in dims),
    ]
    frame = frame[[*columns, *summary.data_vars]].drop(columns="case", errors="ignore")
    if "null" in frame and frame["null"].dtype.kind in "iu":
        frame["null"] = frame["null"].astype(bool)
    return frame[frame["replications"] > 0].reset_index(drop=True)
