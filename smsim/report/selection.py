"""Choosing what a figure shows of a study: the estimator, the sample size and the point."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from smsim.analysis.measures.dimensions import SIZE_DIMENSIONS, lay_out
from smsim.analysis.measures.names import study_name
from smsim.analysis.sources import is_grid, split_group
from smsim.analysis.summaries import summarize
from smsim.errors import InputError, unknown
from smsim.report.canvas import number
from smsim.report.panels import Point, chosen_point, join
from smsim.storage.record import Factors, label_of
from smsim.storage.scenarios import SCENARIO, factor_names, find_scenario

Source = xr.Dataset | xr.DataTree
Scenario = int | Mapping[str, Any] | None

ROUNDING = 1e-11  # an RMSE under this share of the largest truth is rounding error
SCENARIO_LABEL = "scenario_label"  # the attribute by which a title names the scenario
COVERAGE_LIMITS = "coverage_limits"  # the attribute that holds the study's own tolerance


def estimates_of(source: Source, scenario: Scenario = None) -> xr.Dataset:
    """One quantity's replications in one scenario, with the dimensions `estimator` and the size."""
    return _with_outer_dimensions(lay_out(one_scenario(source, scenario)).data, "estimate")


def summary_of(
    source: Source, interval: str | None = None, scenario: Scenario = None
) -> xr.Dataset:
    """`measures_of` one scenario."""
    return measures_of(one_scenario(source, scenario), interval)


def measures_of(source: Source, interval: str | None = None) -> xr.Dataset:
    """One quantity's measures for one interval. `source` may already be its summary."""
    if isinstance(source, xr.DataTree) and not source.children:
        source = source.to_dataset()
    if not (isinstance(source, xr.Dataset) and "rmse" in source and "bias" in source):
        if isinstance(source, xr.DataTree):
            lay_out(source)  # It asks for one quantity.
        source = summarize(source, interval=interval)
    elif "interval" in source.dims:
        name = _label(source, "interval", interval, 0)
        source = source.sel(interval=name, drop=True).assign_attrs(interval=name)
    elif interval not in (None, source.attrs.get("interval")):
        raise InputError(f"interval: this summary has no {interval!r}; summarize with that one")
    return _with_outer_dimensions(source, "rmse")


def factors_of(data: xr.Dataset) -> list[Factors]:
    """The factors of each scenario in a grid's quantity, or in its summary."""
    columns = [data[name] for name in factor_names(data)]
    names = [study_name(name, data.data_vars) for name in factor_names(data)]
    # netCDF has no booleans, so a factor that is true or false is stored in one byte.
    columns = [column.astype(bool) if column.dtype == np.int8 else column for column in columns]
    rows = zip(*(column.values.ravel().tolist() for column in columns), strict=True)
    return [dict(zip(names, row, strict=True)) for row in rows]


def one_scenario(source: Source, scenario: Scenario) -> Source:
    """A quantity or its summary in one scenario, chosen by its number or by its factors."""
    if not isinstance(scenario, Mapping | int | np.integer | None):
        raise InputError(
            f'scenario: give its number, or factors such as {{"shape": 2}}, not {scenario!r}'
        )
    data = (
        source.to_dataset() if isinstance(source, xr.DataTree) and not source.children else source
    )
    if not isinstance(data, xr.Dataset):
        return source
    if not is_grid(data):
        find_scenario([{}], scenario)
        return data
    every, numbers = factors_of(data), data[SCENARIO].values.ravel().tolist()
    if isinstance(scenario, int | np.integer) and scenario in numbers:
        place = numbers.index(scenario)
    else:
        place = find_scenario(every, scenario)
    ((one, _, _),) = split_group(data.isel({SCENARIO: [place]}, missing_dims="ignore"))
    return one.assign_attrs({SCENARIO_LABEL: label_of(every[place])})


def _with_outer_dimensions(data: xr.Dataset, main: str) -> xr.Dataset:
    """Give back the dimensions that `.sel` took away, and label those that have no labels."""
    size = size_of(data)
    absent = {"estimator": "estimate", size: np.nan}
    for name, label in absent.items():
        if name in data.dims:
            continue
        grown = [key for key, values in data.items() if set(values.dims) >= set(data[main].dims)]
        grown = [key for key in grown if key not in ("truth", "asymptotic_variance")]
        labels = [data[name].item() if name in data.coords else label]
        data = data.drop_vars(name, errors="ignore")
        data = data.assign({key: data[key].expand_dims({name: labels}) for key in grown})
    return data.assign_coords({dim: data[dim] for dim in data.dims if dim not in data.coords})


def size_of(data: xr.Dataset) -> str:
    """The dimension along which the sample grows."""
    for names in (data.dims, data.coords):
        for name in SIZE_DIMENSIONS:
            if name in names:
                return name
    return "horizon"


def size_name(dimension: str, size: float) -> str:
    if np.isnan(size):
        return ""
    return f"M = {number(size)}" if dimension == "horizon" else f"K = {number(size)}"


def size_axis_name(dimension: str) -> str:
    return "horizon M" if dimension == "horizon" else "number of trajectories K"


def one_estimator(data: xr.Dataset, estimator: str | None) -> xr.Dataset:
    """By default the first."""
    return data.sel(estimator=_label(data, "estimator", estimator, 0))


def one_size(data: xr.Dataset, size: float | None) -> xr.Dataset:
    """By default the largest."""
    name = size_of(data)
    if size is None:
        return data.isel({name: int(np.argsort(data[name].values)[-1])})
    return data.sel({name: _label(data, name, size, 0)})


def one_point(data: xr.Dataset, at: Mapping[str, Any] | None) -> xr.Dataset:
    """The data at the `whole_point` of `at`."""
    return data.sel(whole_point(data, at))


def whole_point(data: xr.Dataset, at: Mapping[str, Any] | None) -> Point:
    """What `at` leaves open is chosen where the estimates spread most."""
    own = point_dimensions(data)
    for name in at or ():
        if name not in own:
            has = ", ".join(own) or "none"
            raise InputError(f"at: the quantity has no dimension {name!r}; it has {has}")
    point = {name: _label(data, name, label, 0) for name, label in (at or {}).items()}
    return point if len(point) == len(own) else point | widest_point(data.sel(point))


def widest_point(data: xr.Dataset) -> Point:
    """The point with the largest asymptotic variance, or else with the largest spread."""
    own = point_dimensions(data)
    if not own:
        return {}
    if "asymptotic_variance" in data and (data["asymptotic_variance"] > 0).any():
        spread = data["asymptotic_variance"]
    elif "rmse" in data:
        spread = one_size(data, None)["rmse"]
    else:
        first = one_size(data, None)["estimate"].isel(replication=slice(100))
        spread = (first - data["truth"]) ** 2
    spread = spread.where(np.isfinite(spread), 0)
    spread = spread.sum([dim for dim in spread.dims if dim not in own])
    values = spread.variable.set_dims({dim: data.sizes[dim] for dim in own}).values
    places = np.unravel_index(values.argmax(), values.shape)
    return {dim: data[dim].values.tolist()[k] for dim, k in zip(own, places, strict=True)}


def point_dimensions(data: xr.Dataset) -> list[str]:
    main = data["rmse" if "rmse" in data else "estimate"]
    outer = (SCENARIO, "estimator", "replication", size_of(data))
    return [str(dim) for dim in main.dims if dim not in outer]


def title_of(data: xr.Dataset, *more: str) -> str:
    """Name all that has been chosen: the estimator, the point and the size."""
    chosen = {str(name): label.item() for name, label in data.coords.items() if not label.dims}
    estimator, count = chosen.get("estimator", "estimate"), chosen.get("trajectories", 1)
    return join(
        [
            "" if estimator == "estimate" else estimator,
            *more,
            chosen_point(data),
            size_name("horizon", chosen.get("horizon", np.nan)),
            size_name("trajectories", count) if count > 1 else "",
            data.attrs.get(SCENARIO_LABEL, ""),
        ]
    )


def in_play(summary: xr.Dataset) -> xr.DataArray:
    """Where the estimates err by more than rounding. Elsewhere, as at t = 0, nothing is judged."""
    truth = np.abs(summary["truth"].values)
    return summary["rmse"] > ROUNDING * np.max(truth, where=np.isfinite(truth), initial=0)


def _label(data: xr.Dataset, dimension: str, label: Any, default: int) -> Any:
    labels = data[dimension].values.tolist()
    if label is None:
        return labels[default]
    if isinstance(labels[0], str):
        if str(label) not in labels:
            raise InputError(unknown(dimension, label, labels))
        return str(label)
    if not isinstance(label, int | float | np.number):
        raise InputError(f"{dimension}: give one number, not {label!r}")
    nearest = min(labels, key=lambda known: abs(known - label))
    if not np.isclose(nearest, label, rtol=1e-9, atol=0):
        raise InputError(f"the study has no {dimension} = {label:g}; the nearest is {nearest:.10g}")
    return nearest
