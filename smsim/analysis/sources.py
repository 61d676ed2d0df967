"""The forms in which estimates arrive: a run, its folder, a netCDF file, or datasets."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from smsim.analysis.measures.dimensions import Layout, lay_out
from smsim.analysis.measures.rejections import holds_p_values
from smsim.errors import InputError, unknown
from smsim.io.text import located
from smsim.storage.results import RESULTS, load_results
from smsim.storage.scenarios import MADE, SCENARIO, factor_names, split_scenarios, unstacked

Results = xr.DataTree | xr.Dataset | Mapping[str, xr.Dataset] | str | PathLike[str]


class Scenario(NamedTuple):
    """One scenario's estimates by quantity, and the root that describes its study.

    A study without a grid is one scenario with no `factors`. `number` is its place in the grid.
    `tests` has its p-values, if it has any.
    """

    layouts: dict[str, Layout]
    root: xr.Dataset
    tests: xr.Dataset | None
    factors: dict[str, Any]
    number: int = 0


@contextmanager
def opened_scenarios(
    results: Results, truth: float | str | None = None, place: str = ""
) -> Iterator[list[Scenario]]:
    """The scenarios of some results.

    `truth` is a number or the name of a variable, in place of the datasets' own. `place` names a
    file that is open already.
    """
    with loaded(results) as (file, found):
        yield [
            _scenario(part, place + file, truth, factors, k) for part, factors, k in _parts(found)
        ]


@contextmanager
def loaded(results: Results) -> Iterator[tuple[str, Results]]:
    """The results, opened if they are a path, and the words that name that path in an error."""
    if isinstance(results, str | PathLike):
        with _open_tree(Path(results)) as tree:
            yield f"{results}, ", tree
    else:
        yield "", results


def _parts(results: Results) -> list[tuple[Results, dict[str, Any], int]]:
    """Each scenario's results, factors and number."""
    if isinstance(results, xr.DataTree) and results.children and factor_names(results):
        numbers = results.dataset[SCENARIO].values.ravel().tolist()
        parts = zip(split_scenarios(results), numbers, strict=True)
        return [(part.results, part.factors, number) for part, number in parts]
    datasets = datasets_of(results)
    if not all(isinstance(data, xr.Dataset) and is_grid(data) for data in datasets.values()):
        return [(results, {}, 0)]
    found: list[tuple[Results, dict[str, Any], int]] = []
    for groups in zip(*map(split_group, datasets.values()), strict=True):
        own = {name: group[0] for name, group in zip(datasets, groups, strict=True)}
        found.append((own, groups[0][1], groups[0][2]))
    return found


def is_grid(data: xr.Dataset | xr.DataTree) -> bool:
    """Whether it is a group of a grid's results, or the summary of one."""
    return "by_scenario" in data.attrs and SCENARIO in data.coords


def split_group(data: xr.Dataset) -> Iterator[tuple[xr.Dataset, dict[str, Any], int]]:
    """Each scenario's part of one such dataset, with its factors and its number."""
    own, names = json.loads(data.attrs["by_scenario"]), factor_names(data)
    columns = {name: data[name].values.ravel().tolist() for name in (SCENARIO, MADE, *names)}
    for place, number in enumerate(columns[SCENARIO]):
        cut = {SCENARIO: place, "replication": slice(columns[MADE][place])}
        factors = {name: columns[name][place] for name in names}
        yield unstacked(data, cut, own[number]), factors, number


def _scenario(
    results: Results, place: str, truth: float | str | None, factors: dict[str, Any], number: int
) -> Scenario:
    root = results.root.to_dataset() if isinstance(results, xr.DataTree) else xr.Dataset()
    layouts, tests = {}, None
    for name, data in datasets_of(results).items():
        if holds_p_values(data):
            tests = data
            continue
        with located(f"{place}{name}"):
            layouts[name] = lay_out(data if truth is None else _with_truth(data, truth))
    return Scenario(layouts, root, tests, factors, number)


def datasets_of(results: object) -> Mapping[str, xr.Dataset]:
    """Each group of the results, by its name."""
    if isinstance(results, xr.DataTree):
        nodes = results.children or {results.name or "estimate": results}
        return {name: node.to_dataset() for name, node in nodes.items()}
    if isinstance(results, xr.Dataset):
        return {str(results.attrs.get("quantity", "estimate")): results}
    if isinstance(results, Mapping) and results:
        return results
    given = "an empty table" if isinstance(results, Mapping) else type(results).__name__
    raise InputError(
        f"expected what smsim.run returned, its folder, or Datasets of estimates, not {given}"
    )


def _open_tree(path: Path) -> xr.DataTree:
    """A netCDF file made elsewhere as it is. All else is a run, or is refused as none."""
    if path.is_file() and path.name != RESULTS:
        with suppress(OSError, ValueError, KeyError, RuntimeError):
            tree = xr.open_datatree(path, cache=False, decode_timedelta=False)
            if "format_version" not in tree.attrs:
                return tree
            tree.close()
    return load_results(path)


def _with_truth(data: xr.Dataset, truth: float | str) -> xr.Dataset:
    if isinstance(truth, str) and truth not in data.variables:
        raise InputError(f"truth: {unknown('variable', truth, map(str, data.variables))}")
    return data.assign(truth=data[truth].variable if isinstance(truth, str) else truth)
