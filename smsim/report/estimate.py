"""One estimate with its interval, from observed or simulated data."""

import numpy as np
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
    """Draw an estimate inside its confidence interval.

    A matrix of curves gets a panel for each entry, and a quantity without time a row for each.

    Parameters
    ----------
    dataset : xarray.Dataset
        What `smsim.estimate` returned. The time axis names the attribute `units` of `t`, if it has
        one.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    truth : xarray.DataArray, optional
        The exact values to draw over it, such as ``smsim.solve(...)["value"]``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> found = smsim.estimate(smsim.simulate(model, 99, seed=1), "reliability", [1, 2], up=["1"])
    >>> smsim.report.plot_estimate(found).axes[0].get_title("left")
    'reliability by product_limit'
    """
    if "estimate" not in getattr(dataset, "data_vars", ()) or "replication" in dataset.dims:
        raise InputError(
            "plot_estimate takes the result of smsim.estimate; for a study, use plot_spread"
        )
    estimate = dataset["estimate"]
    level = dataset.attrs.get("level")
    kind = "simultaneous band" if dataset.attrs.get("interval") == "band" else "interval"
    has_interval = "lower" in dataset and bool(dataset["lower"].notnull().any())
    series = Series(
        "estimate",
        estimate,
        (dataset["lower"], dataset["upper"]) if has_interval else None,
        COLOURS[0],
        band=kind if level is None else f"{100 * level:g}% {kind}",
    )
    guide, weight = None, abs(estimate)
    if truth is not None:
        if not isinstance(truth, xr.DataArray) or set(truth.dims) != set(estimate.dims):
            raise InputError('truth: give smsim.solve(...)["value"] for the same quantity')
        truth = truth.reindex_like(estimate)
        guide, weight = Guide(truth, "exact"), weight.fillna(0) + abs(truth).fillna(0)
    name, estimator = panels.quantity_name(dataset), dataset.attrs.get("estimator")
    title = panels.join([estimator and f"{name} by {estimator}", panels.chosen_point(dataset)])
    figure = draw_series([series], guide, weight, ax, name, title)
    if not np.isfinite(estimate).any():
        _explain(ax or figure.axes[0], dataset)
    return figure


def _explain(ax: Axes, dataset: xr.Dataset) -> None:
    """Say why a panel is empty."""
    what = "infinite" if np.isinf(dataset["estimate"]).all() else "undefined"
    text = f"The estimate is {what}.\nThe notes that come with it say why."
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", size=9.5)
    ax.tick_params(length=0, labelbottom=False, labelleft=False)
