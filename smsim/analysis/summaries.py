"""`summarize` and `summary_table`: the performance measures of a quantity, a study or a grid."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd
import xarray as xr

from smsim.analysis.measures.rejections import holds_p_values, summarize_tests
from smsim.analysis.measures.summary import summarize_dataset
from smsim.analysis.measures.tables import table_of
from smsim.analysis.sources import Results, Scenario, datasets_of, is_grid, loaded, opened_scenarios
from smsim.storage.scenarios import MADE, SCENARIO, stacked_by


def summarize(
    dataset: Results,
    level: float | None = None,
    interval: str | None = None,
    *,
    reference: str | None = None,
    null: float = 0.0,
) -> Any:
    """Bias, spread, coverage and the other performance measures, with Monte Carlo errors.

    Parameters
    ----------
    dataset : xarray.DataTree, xarray.Dataset, dict or path
        What `smsim.run` returned, its folder, or one quantity of it. A Dataset made elsewhere needs
        `estimate`, `truth` and the dimension `replication`. The measures that need `std_error`,
        `lower` and `upper`, `asymptotic_variance`, or the dimensions `estimator`, `horizon` and
        `t`, appear when those do.
    level : float, optional
        The level of the intervals; by default the study's, or else 0.95.
    interval : str, optional
        Which interval; by default the study's first, or else "wald".
    reference : str, optional
        The estimator that `relative_precision` is against; by default the first.
    null : float
        The value that `power` is against.

    Returns
    -------
    xarray.Dataset or xarray.DataTree
        For one quantity, a variable for each measure and a twin such as `bias_mcse`. For whole
        results, a tree with such a Dataset for each quantity. A grid adds the dimension `scenario`,
        with a coordinate for each factor. `summary_table` gives the same as a DataFrame.

    Examples
    --------
    >>> import smsim, xarray as xr
    >>> data = xr.Dataset({"estimate": ("replication", [0.9, 1.1, 1.3]), "truth": 1.0})
    >>> summary = smsim.summarize(data)
    >>> print(f"{summary['bias']:.3f} ± {summary['bias_mcse']:.3f}")
    0.100 ± 0.115
    """
    options = {"level": level, "interval": interval, "reference": reference, "null": null}
    if _is_one_quantity(dataset):
        assert isinstance(dataset, xr.Dataset | xr.DataTree)
        if holds_p_values(dataset):
            return summarize_tests(dataset, level)
        if not is_grid(dataset):
            return summarize_dataset(dataset, level, interval, reference=reference, null=null)
        return next(iter(summaries_of(dataset, **options).values()))
    return xr.DataTree.from_dict(summaries_of(dataset, **options))


def summary_table(
    results: Results,
    level: float | None = None,
    interval: str | None = None,
    *,
    reference: str | None = None,
    null: float = 0.0,
) -> pd.DataFrame:
    """The performance measures of every quantity, as one tidy table.

    Parameters
    ----------
    results, level, interval, reference, null
        As for `summarize`.

    Returns
    -------
    pandas.DataFrame
        A row for each scenario, quantity, estimator, horizon and point. Those labels and the
        factors come first, then a column for each measure and for its Monte Carlo standard error.

    Examples
    --------
    >>> import smsim, xarray as xr
    >>> data = xr.Dataset({"estimate": ("replication", [0.9, 1.1, 1.3]), "truth": 1.0})
    >>> smsim.summary_table({"mttf": data})[["quantity", "truth", "bias", "empirical_se"]]
      quantity  truth  bias  empirical_se
    0     mttf    1.0   0.1           0.2
    """
    options = {"level": level, "interval": interval, "reference": reference, "null": null}
    return table_of(summaries_of(results, **options))


def summaries_of(
    results: Results, truth: float | str | None = None, **options: Any
) -> dict[str, xr.Dataset]:
    """The summary of each quantity, and that of the tests. `options` are those of `summarize`."""
    with loaded(results) as (place, whole):
        groups = datasets_of(whole).items()
        # Beside estimates, the level is that of their intervals.
        level = options.get("level") if all(holds_p_values(data) for _, data in groups) else None
        tests = {
            name: summarize_tests(data, level) for name, data in groups if holds_p_values(data)
        }
        with opened_scenarios(whole, truth, place) as parts:
            found = [
                {
                    name: summarize_dataset(each.data, **options)
                    for name, each in part.layouts.items()
                }
                for part in parts
            ]
            return stacked_summaries(found, parts) | tests


def stacked_summaries(
    summaries: Sequence[Mapping[str, xr.Dataset]], scenarios: Sequence[Scenario]
) -> dict[str, xr.Dataset]:
    """The summaries of a grid's scenarios along a dimension `scenario`.

    A factor that is named like a measure, such as `mean`, becomes the coordinate `mean_factor`.
    """
    if not scenarios[0].factors:
        return dict(summaries[0])
    stacks, numbers = {}, [scenario.number for scenario in scenarios]
    for name, first in summaries[0].items():
        frames = [summary[name] for summary in summaries]
        columns: dict[str, Sequence[Any]] = {SCENARIO: numbers}
        for factor in scenarios[0].factors:
            label = f"{factor}_factor" if factor in first.data_vars else factor
            columns[label] = [scenario.factors[factor] for scenario in scenarios]
        columns[MADE] = [frame.attrs["replications"] for frame in frames]
        stack = stacked_by(frames, columns)
        # The entries go by the scenarios' numbers, also where some were selected away.
        own = dict(zip(numbers, json.loads(stack.attrs["by_scenario"]), strict=True))
        stack.attrs["by_scenario"] = json.dumps([own.get(k, {}) for k in range(max(own) + 1)])
        stack.attrs["replications"] = max(columns[MADE])
        stacks[name] = stack
    return stacks


def _is_one_quantity(results: object) -> bool:
    if isinstance(results, xr.DataTree):
        return not results.children
    return not isinstance(results, Mapping | str | PathLike) or isinstance(results, xr.Dataset)
