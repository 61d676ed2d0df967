"""One estimate with its interval, from observed or simulated data."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smsim.errors import InputError
from smsim.report import panels
from smsim.report.canvas import COLOURS
from smsim.report.series import Guide, Series, draw_series


def plot_estimate(
    dataset: xr.Dataset, ax: Axes | None = None, *, truth: xr.DataArray | None = None
) -> Figure:
    """Draw the Dataset of `smsim.estimate`: the estimate inside its confidence interval.

    A matrix of curves gets a panel for each entry, and a quantity without time a row for each.
    `truth`, such as `smsim.solve(...)["value"]`, is drawn over it.
    """
    if "estimate" not in getattr(dataset, "data_vars", ()) or "replication" in dataset.dims:
        raise InputError(
            "plot_estimate takes the result of smsim.estimate; for a study, use plot_spread"
        )
    estimate = dataset["estimate"]
    level = dataset.attrs.get("level")
    has_interval = "lower" in dataset and bool(dataset["lower"].notnull().any())
    series = Series(
        "estimate",
        estimate,
        (dataset["lower"], dataset["upper"]) if has_interval else None,
        COLOURS[0],
        band="interval" if level is None else f"{100 * level:g}% interval",
    )
    guide, weight = None, abs(estimate)
    if truth is not None:
        if not isinstance(truth, xr.DataArray) or set(truth.dims) != set(estimate.dims):
            raise InputError('truth: give smsim.solve(...)["value"] for the same quantity')
        truth = truth.reindex_like(estimate)
        guide, weight = Guide(truth, "exact"), weight.fillna(0) + abs(truth).fillna(0)
    title = panels.join([dataset.attrs.get("estimator"), panels.chosen_point(dataset)])
    return draw_series([series], guide, weight, ax, panels.quantity_name(dataset), title)
