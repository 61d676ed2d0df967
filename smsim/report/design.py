"""The design of a grid as its figures need it: the factors, their levels, and one measure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from smsim.analysis.measures.names import measure_name
from smsim.arrays import Floats
from smsim.errors import InputError, unknown
from smsim.report import selection
from smsim.report.canvas import number, short
from smsim.report.curves import Z, check_measure, guide_of
from smsim.report.panels import chosen_point, join, quantity_name
from smsim.report.series import Guide
from smsim.storage.results import load_results
from smsim.storage.scenarios import SCENARIO, factor_names

GridSource = xr.Dataset | xr.DataTree | str | PathLike[str]


def level_name(value: Any) -> str:
    """A level of a factor as a tick or a title shows it."""
    return short(value) if isinstance(value, str | bool) else number(value)


@dataclass(frozen=True)
class Design:
    """The level of each factor in each scenario."""

    rows: Sequence[Mapping[str, Any]]

    @cached_property
    def levels(self) -> dict[str, list[Any]]:
        """The factors that vary. Numbers are in rising order, and texts as the study lists them."""
        found = {name: list(dict.fromkeys(row[name] for row in self.rows)) for name in self.rows[0]}
        return {
            name: values if any(isinstance(value, str) for value in values) else sorted(values)
            for name, values in found.items()
            if len(values) > 1
        }

    def places(self, names: Sequence[str]) -> tuple[list[tuple[Any, ...]], list[int]]:
        """The combinations of these factors that occur, in order, and which each scenario has."""
        ranks = [{value: k for k, value in enumerate(self.levels[name])} for name in names]
        keys = [tuple(row[name] for name in names) for row in self.rows]
        found = sorted(set(keys), key=lambda key: list(map(dict.get, ranks, key)))
        place = {key: k for k, key in enumerate(found)}
        return found, [place[key] for key in keys]

    def chosen(self, keyword: str, given: str | Sequence[str] | None) -> list[str]:
        """The factors that a user named, less those that have one level."""
        names = [given] if isinstance(given, str) else list(given or ())
        for name in names:
            if name not in self.rows[0]:
                raise InputError(f"{keyword}: {unknown('factor', name, self.rows[0])}")
        return [name for name in names if name in self.levels]


@dataclass(frozen=True)
class GridMeasure:
    """A measure at one point, as [row of the design, estimator], with its 95% half-width.

    The sample size is the design's last factor, named `size`.
    """

    design: Design
    size: str
    estimators: list[str]
    value: Floats
    half_width: Floats
    guide: Guide | None
    name: str
    title: str


def grid_summary(source: GridSource, quantity: str | None, interval: str | None) -> xr.Dataset:
    """The summary of one quantity over all scenarios."""
    if isinstance(source, str | PathLike):
        with load_results(source) as tree:
            return grid_summary(tree, quantity, interval)
    if isinstance(source, xr.DataTree) and source.children:
        names = list(source.children)
        if quantity not in (None, *names):
            raise InputError(unknown("quantity", quantity, names))
        source = source.children[quantity or names[0]]
    data = source.to_dataset() if isinstance(source, xr.DataTree) else source
    if not isinstance(data, xr.Dataset) or not factor_names(data) or SCENARIO not in data.dims:
        raise InputError(
            "this figure is of a grid, and these results have no scenarios; give the study "
            "`vary` or `scenarios`, or draw plot_comparison"
        )
    return selection.measures_of(data, interval)


def grid_measure(
    summary: xr.Dataset,
    measure: str,
    estimators: str | Sequence[str] | None,
    at: Mapping[str, Any] | None,
    size: float | None,
    all_sizes: bool,
) -> GridMeasure:
    """One measure of a `grid_summary`. Without `size` it has the largest, or else `all_sizes`."""
    check_measure(summary, measure)
    summary = selection.one_point(summary, at)
    dim = selection.size_of(summary)
    title = chosen_point(summary)
    if size is not None or not all_sizes:
        summary = summary.sel({dim: [selection.one_size(summary, size)[dim].item()]})
    if summary.sizes[dim] == 1:
        title = join([title, selection.size_name(dim, summary[dim].item())])
    if estimators is not None:
        names = [estimators] if isinstance(estimators, str) else estimators
        labels = [selection.one_estimator(summary, name)["estimator"].item() for name in names]
        summary = summary.sel(estimator=labels)
    if measure.endswith("coverage"):
        title = join([title, f"{summary.attrs['interval']} interval"])
    value, mcse = (
        summary[name]
        .transpose(SCENARIO, dim, "estimator")
        .values.reshape(-1, summary.sizes["estimator"])
        for name in (measure, f"{measure}_mcse")
    )
    rows = [
        factors | {dim: n}
        for factors in selection.factors_of(summary)
        for n in summary[dim].values.tolist()
    ]
    guide = guide_of(summary, measure)
    return GridMeasure(
        Design(rows),
        dim,
        [str(name) for name in summary["estimator"].values],
        np.where(np.isfinite(value), value, np.nan),
        Z * mcse,
        guide and Guide(guide.value, guide.name, limits=guide.limits),
        f"{quantity_name(summary)}: {measure_name(measure)}",
        title,
    )
