"""A grid in results.nc: the datasets of its scenarios stacked, and taken apart again.

Where the scenarios' models have different states, a dimension has the labels of all, and NaN fills
the places that a scenario lacks. A group's attribute `by_scenario` says what each has of its own:
its `labels`, their `places` along the dimensions of `truth`, its `attrs`, and what it `lacks`.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from smsim.errors import InputError, unknown
from smsim.storage.record import Factors, Record, label_of

if TYPE_CHECKING:
    import xarray as xr

SCENARIO = "scenario"
MADE = "replications_made"
# A factor is a coordinate of the results, beside these.
RESERVED_NAMES = frozenset({
    SCENARIO, MADE, "replication", "replications", "checksum", "exception", "estimator", "interval",
    "test", "t", "x", "state", "source", "target", "parameter", "quantity", "check", "estimate",
    "std_error", "lower", "upper", "truth", "truth_error", "p_value", "asymptotic_variance",
    "minimum", "maximum", "exposure", "observed_time", "claims_variance", "claimed_rate", "level",
    "null", "plateau_distance",
})  # fmt: skip


class ScenarioResults(NamedTuple):
    """One scenario of a grid: its factors, those in words, and the results of it alone."""

    factors: Factors
    label: str
    results: xr.DataTree


def factor_names(results: xr.DataTree | xr.Dataset) -> list[str]:
    """The factors of a grid, or of one of its groups; none for a study without a grid."""
    return [name for name in results.attrs.get("factors", "").split(",") if name]


def split_scenarios(results: xr.DataTree) -> list[ScenarioResults]:
    """The results of each scenario, just as that study gives them when it is run alone.

    Parameters
    ----------
    results : xarray.DataTree
        What `smsim.run` or `smsim.load_results` returned.

    Returns
    -------
    list of ScenarioResults
        Each has `factors`, `label` and `results`. A study without a grid gives one.

    Examples
    --------
    >>> import smsim
    >>> def model(rate):
    ...     return smsim.Model.from_generator([[-rate, rate], [1, -1]], initial="1", up=["1"])
    >>> study = smsim.Study(
    ...     model, vary={"rate": [1, 4]}, horizons=50, replications=3, quantities="mttf"
    ... )
    >>> for scenario in smsim.split_scenarios(smsim.run(study)):
    ...     print(scenario.label, "gives", scenario.results["mttf"]["truth"].item())
    rate = 1 gives 1.0
    rate = 4 gives 0.25
    """
    import xarray as xr

    if not factor_names(results):
        return [ScenarioResults({}, "", results)]
    root, found = results.to_dataset(), []
    groups = {name: node.to_dataset() for name, node in results.children.items()}
    own = {name: json.loads(data.attrs["by_scenario"]) for name, data in groups.items()}
    scenarios = Record.from_attrs(root.attrs).scenarios
    for place, k in enumerate(root[SCENARIO].values.ravel().tolist()):
        factors, record = scenarios[k]
        cut: dict[str, Any] = {SCENARIO: place} if SCENARIO in root.dims else {}
        made = np.searchsorted(root["replication"].values, record.study["replications"])
        cut["replication"] = slice(int(made))
        nodes = {name: unstacked(data, cut, own[name][k]) for name, data in groups.items()}
        top = root.isel(cut | {"exception": root["exception_scenario"].values == k})
        top = top.drop_vars([SCENARIO, "exception_scenario"])
        top.attrs = record.attrs() | {"versions": results.attrs["versions"]}
        tree = xr.DataTree.from_dict({"/": top, **nodes})
        found.append(ScenarioResults(factors, label_of(factors), tree))
    return found


def stacked(frames: Sequence[xr.Dataset], record: Record) -> xr.Dataset:
    """One group's datasets without the replications, one for each scenario, as a single one."""
    return stacked_by(frames, _scenario_columns(record))


def stacked_by(frames: Sequence[xr.Dataset], columns: Mapping[str, Sequence[Any]]) -> xr.Dataset:
    """Likewise, given the coordinates along `scenario`: its number, the factors, and `MADE`."""
    import xarray as xr

    factors = [name for name in columns if name not in (SCENARIO, MADE)]
    own: list[dict[str, Any]] = [{} for _ in frames]
    union = {}
    for dim in frames[0].indexes:
        labels = [frame.variables[dim].values.tolist() for frame in frames]
        if any(repr(each) != repr(labels[0]) for each in labels):
            union[dim] = list(dict.fromkeys(label for each in labels for label in each))
            for entry, each in zip(own, labels, strict=True):
                entry.setdefault("labels", {})[dim] = each
    if union.keys() & (dims := frames[0]["truth"].dims if "truth" in frames[0] else ()):
        for entry, frame in zip(own, frames, strict=True):
            labels = [frame.variables[dim].values.tolist() for dim in dims]
            entry["places"] = [
                [union.get(dim, each).index(label) for label in each]
                for dim, each in zip(dims, labels, strict=True)
            ]
    attrs = {key: value for frame in reversed(frames) for key, value in frame.attrs.items()}
    for key in list(attrs):
        if any(frame.attrs.get(key) != attrs[key] for frame in frames):
            for entry, frame in zip(own, frames, strict=True):
                entry.setdefault("attrs", {})[key] = frame.attrs.get(key)
            attrs[key] = _for_all(key, [frame.attrs.get(key) for frame in frames])
    wide = [frame.reindex(union) if union else frame for frame in frames]
    variables, coords = {}, {name for frame in wide for name in frame.coords}
    for name in dict.fromkeys(name for frame in wide for name in frame.variables):
        found = [frame.variables.get(name) for frame in wide]
        first = next(variable for variable in found if variable is not None)
        shared = name in coords and name not in ("exposure", "null")
        if name in first.dims or (shared and all(v is not None and v.equals(first) for v in found)):
            variables[name] = first
            continue
        rows = [np.full(first.shape, np.nan) if v is None else v.values for v in found]
        variables[name] = xr.Variable((SCENARIO, *first.dims), np.stack(rows))
        for entry, variable in zip(own, found, strict=True):
            if variable is None:
                entry.setdefault("lacks", []).append(name)
    data = xr.Dataset(variables).set_coords(coords)
    if "rate" in factors and "rate" in data.coords:
        data = data.rename(rate="claimed_rate")
    attrs |= {"factors": ",".join(factors), "by_scenario": json.dumps(own)}
    return data.assign_coords(_scenario_coordinates(columns)).assign_attrs(attrs)


def unstacked(data: xr.Dataset, cut: Mapping[str, Any], own: Mapping[str, Any]) -> xr.Dataset:
    """One scenario's part of a group. `cut` selects it, and `own` is its entry in `by_scenario`."""
    labels, attrs = dict(own.get("labels", {})), data.attrs | own.get("attrs", {})
    one = data.isel(cut, missing_dims="ignore")
    one = one.drop_vars([SCENARIO, MADE, *factor_names(data), *own.get("lacks", ())])
    if labels.get("interval") == [] or "interval" not in one.dims:
        one = one.drop_dims("interval", errors="ignore")
        labels.pop("interval", None)
    if labels := {dim: each for dim, each in labels.items() if dim in one.dims}:
        one = one.sel(labels).assign_coords(labels)
    if "claimed_rate" in one.coords:
        one = one.rename(claimed_rate="rate")
    one.attrs = {
        key: value
        for key, value in attrs.items()
        if value is not None and key not in ("factors", "by_scenario")
    }
    return one


def find_scenario(every: Sequence[Factors], wanted: int | Mapping[str, Any] | None) -> int:
    """The place of the one scenario that a number, or the values of some factors, stand for."""
    if isinstance(wanted, int | np.integer):
        if not 0 <= wanted < len(every):
            raise InputError(f"scenario: they count from 0 to {len(every) - 1}, not {wanted}")
        return int(wanted)
    values = dict(wanted or {})
    for name in values.keys() - every[0].keys():
        if not every[0]:
            raise InputError(f"scenario: this study has no factors, so none is called {name!r}")
        raise InputError(f"scenario: {unknown('factor', name, every[0])}")
    found = [k for k, factors in enumerate(every) if values.items() <= factors.items()]
    if len(found) == 1:
        return found[0]
    choices = [f"{k} ({label_of(every[k])})" for k in (found or range(len(every)))[:6]]
    problem = f"there are {len(found)}" if found else f"none has {label_of(values)}"
    raise InputError(
        f"scenario: {problem}; choose one by its number or its factors, such as "
        + "; ".join(choices)
    )


def _scenario_columns(record: Record) -> dict[str, list[Any]]:
    """The coordinates along `scenario`: its number, each factor, and the replications made."""
    columns = {SCENARIO: list(range(len(record.scenarios)))}
    for name in record.factor_names:
        columns[name] = [scenario.factors[name] for scenario in record.scenarios]
    columns[MADE] = [len(scenario.record.replications) for scenario in record.scenarios]
    return columns


def _scenario_coordinates(
    columns: Mapping[str, Sequence[Any]],
) -> dict[str, tuple[str, np.ndarray]]:
    arrays = {name: np.array(column) for name, column in columns.items()}
    return {
        name: (SCENARIO, array.astype(np.int8) if array.dtype == bool else array)
        for name, array in arrays.items()
    }


def _for_all(key: str, values: Sequence[Any]) -> Any:
    """An attribute that the scenarios do not share: every line, or name, that any of them has."""
    given = [value for value in values if value is not None]
    if not all(isinstance(value, str) for value in given):
        return given[0]
    mark = "," if key == "intervals" else "\n"
    return mark.join(dict.fromkeys(part for text in given for part in text.split(mark) if part))
