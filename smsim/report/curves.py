"""Figures of a study over all points of a quantity: spread, bias, standard errors and coverage.

Each takes one quantity of the results, such as `results["reliability"]`.
"""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smsim.analysis.measures.names import measure_name
from smsim.arrays import Floats
from smsim.errors import InputError, unknown
from smsim.report import selection
from smsim.report.canvas import MARKERS, shades, style_of
from smsim.report.panels import axis_of, quantity_name
from smsim.report.selection import Scenario, Source
from smsim.report.series import Guide, Series, draw_series

Z = 1.96
# These bound the memory and the time that the spread takes.
MOST_REPLICATIONS = 5_000
MOST_VALUES = 4_000_000
# A band that is narrower than this share of the curve's range would vanish in the curve.
VISIBLE = 0.1
GUIDES = {
    **dict.fromkeys(("bias", "relative_bias", "standardised_bias"), Guide(0.0, "no bias")),
    "se_ratio": Guide(1.0, "standard error equals spread"),
    "z_mean": Guide(0.0, "N(0, 1)"),
    "z_sd": Guide(1.0, "N(0, 1)"),
}


def plot_spread(
    results: Source,
    ax: Axes | None = None,
    *,
    estimator: str | None = None,
    errors: bool | None = None,
    scenario: Scenario = None,
) -> Figure:
    """Draw the central 95% of the estimates at each sample size, around the truth.

    The quantiles are those of the finite estimates in the first 5,000 replications.

    Parameters
    ----------
    results : xarray.Dataset or xarray.DataTree
        One quantity of the results, such as ``results["reliability"]``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    estimator : str, optional
        The estimator's label. By default the first.
    errors : bool, optional
        Whether to subtract the truth. By default it is subtracted if the spread would not show.
    scenario : int or dict, optional
        In a grid, its number or its factors, such as ``{"shape": 2}``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=[50, 200], replications=9, quantities="mttf")
    >>> results = smsim.run(study)
    >>> smsim.report.plot_spread(results["mttf"]).axes[0].get_title("left")
    'empirical, central 95%'
    """
    data = selection.one_estimator(selection.estimates_of(results, scenario), estimator)
    size = selection.size_of(data)
    sizes = [selection.size_name(size, n) for n in np.sort(data[size].values)]
    ends = [_quantiles(data["estimate"].isel({size: k})) for k in np.argsort(data[size].values)]
    truth = data["truth"].compute().variable.set_dims(ends[0][0].sizes)
    exact = ends[0][0].copy(data=truth.values)
    weight = abs(exact).fillna(0) + (ends[0][2] - ends[0][0]).fillna(0)
    if errors is None:
        known = exact.values[np.isfinite(exact.values)]
        widest = float((ends[0][2] - ends[0][0]).fillna(0).max())
        errors = known.size > 0 and widest < VISIBLE * np.ptp(known)
    if errors:
        ends = [[end - exact for end in three] for three in ends]
    series = [
        Series(name or "estimates", middle, (low, high), colour, solid=True, band="central 95%")
        for name, (low, middle, high), colour in zip(sizes, ends, shades(len(sizes)), strict=True)
    ]
    name = quantity_name(data) + (": estimate − truth" if errors else "")
    guide = Guide(0.0, "no error") if errors else Guide(exact, "truth")
    return draw_series(series, guide, weight, ax, name, selection.title_of(data, "central 95%"))


def _quantiles(estimate: xr.DataArray) -> list[xr.DataArray]:
    """The 2.5%, 50% and 97.5% points over the replications, read in pieces."""
    estimate = estimate.isel(replication=slice(MOST_REPLICATIONS))
    shape = estimate.isel(replication=0, drop=True)
    along = axis_of(shape) or next(iter(shape.dims), None)
    count = shape.sizes.get(along, 1)
    step = max(1, MOST_VALUES * count // estimate.size)
    pieces = []
    for first in range(0, count, step):
        piece = estimate if along is None else estimate.isel({along: slice(first, first + step)})
        pieces.append(
            _finite_quantiles(piece.variable.compute().transpose(*shape.dims, ...).values)
        )
    found = np.concatenate(pieces, axis=0 if along is None else 1 + shape.get_axis_num(along))
    return [shape.copy(data=values) for values in found]


def _finite_quantiles(values: Floats) -> Floats:
    """`np.nanquantile` along the last axis. One sort is many times quicker than its partitions."""
    finite = np.isfinite(values)
    ranked = np.ascontiguousarray(np.where(finite, values, np.nan))
    ranked.sort()
    ranks = np.maximum(finite.sum(axis=-1, keepdims=True) - 1, 0) * np.array([0.025, 0.5, 0.975])
    low, high = (np.take_along_axis(ranked, r(ranks).astype(int), -1) for r in (np.floor, np.ceil))
    return np.moveaxis(low + (high - low) * (ranks % 1), -1, 0)


def plot_bias(
    results: Source,
    ax: Axes | None = None,
    *,
    estimator: str | None = None,
    scenario: Scenario = None,
) -> Figure:
    """Draw the bias at each sample size, with its 95% Monte Carlo interval.

    Parameters
    ----------
    results : xarray.Dataset or xarray.DataTree
        One quantity of the results, such as ``results["reliability"]``, or its summary.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    estimator : str, optional
        The estimator's label. By default the first.
    scenario : int or dict, optional
        In a grid, its number or its factors, such as ``{"shape": 2}``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=[50, 200], replications=9, quantities="mttf")
    >>> results = smsim.run(study)
    >>> smsim.report.plot_bias(results["mttf"]).axes[0].get_xlabel()
    'bias of MTTF'
    """
    summary = selection.one_estimator(selection.summary_of(results, scenario=scenario), estimator)
    return _by_size(summary, "bias", GUIDES["bias"], ax, f"bias of {quantity_name(summary)}")


def plot_std_error(
    results: Source,
    ax: Axes | None = None,
    *,
    estimator: str | None = None,
    scenario: Scenario = None,
) -> Figure:
    """Draw the reported standard error over the real spread, at each sample size.

    Parameters
    ----------
    results : xarray.Dataset or xarray.DataTree
        One quantity of the results, such as ``results["reliability"]``, or its summary.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    estimator : str, optional
        The estimator's label. By default the first.
    scenario : int or dict, optional
        In a grid, its number or its factors, such as ``{"shape": 2}``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=[50, 200], replications=9, quantities="mttf")
    >>> results = smsim.run(study)
    >>> smsim.report.plot_std_error(results["mttf"]).axes[0].get_xlabel()
    'MTTF: standard error / spread'
    """
    summary = selection.one_estimator(selection.summary_of(results, scenario=scenario), estimator)
    _require(summary, "se_ratio", "standard errors")
    name = f"{quantity_name(summary)}: standard error / spread"
    return _by_size(summary, "se_ratio", GUIDES["se_ratio"], ax, name)


def plot_coverage(
    results: Source,
    ax: Axes | None = None,
    *,
    estimator: str | None = None,
    interval: str | None = None,
    limits: tuple[float, float] | None = None,
    scenario: Scenario = None,
) -> Figure:
    """Draw the coverage of an interval at each sample size.

    An interval that holds its level exactly stays in the grey band at 95% of the points.

    Parameters
    ----------
    results : xarray.Dataset or xarray.DataTree
        One quantity of the results, such as ``results["reliability"]``, or its summary.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    estimator : str, optional
        The estimator's label. By default the first.
    interval : str, optional
        By default the study's first.
    limits : tuple of float, optional
        The tolerance. By default Bradley's: half to one and a half times the nominal share of
        misses.
    scenario : int or dict, optional
        In a grid, its number or its factors, such as ``{"shape": 2}``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=[50, 200], replications=9, quantities="mttf")
    >>> results = smsim.run(study)
    >>> smsim.report.plot_coverage(results["mttf"]).axes[0].get_title("left")
    'empirical, wald interval'
    """
    summary = selection.one_estimator(selection.summary_of(results, interval, scenario), estimator)
    _require(summary, "coverage", "intervals")
    name = f"coverage of {quantity_name(summary)}"
    more = f"{summary.attrs['interval']} interval"
    return _by_size(summary, "coverage", _nominal(summary, limits), ax, name, more)


def plot_comparison(
    results: Source,
    ax: Axes | None = None,
    *,
    measure: str = "rmse",
    size: float | None = None,
    scenario: Scenario = None,
) -> Figure:
    """Draw one measure for all estimators, each with its 95% Monte Carlo interval.

    Parameters
    ----------
    results : xarray.Dataset or xarray.DataTree
        One quantity of the results, such as ``results["reliability"]``, or its summary.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    measure : str, default "rmse"
        A measure of `smsim.summarize`. "relative_precision" is paired by replication, and so shows
        differences that the intervals of "rmse" hide.
    size : float, optional
        The horizon, or the number of trajectories. By default the largest.
    scenario : int or dict, optional
        In a grid, its number or its factors, such as ``{"shape": 2}``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=[50, 200], replications=9, quantities="mttf")
    >>> results = smsim.run(study)
    >>> smsim.report.plot_comparison(results["mttf"]).axes[0].get_xlabel()
    'MTTF: RMSE'
    """
    summary = selection.one_size(selection.summary_of(results, scenario=scenario), size)
    check_measure(summary, measure)
    series = []
    for k, estimator in enumerate(summary["estimator"].values.tolist()):
        paired = measure == "relative_precision"
        if not (paired and estimator == summary.attrs["reference"]):
            value, ends = _measured(summary.isel(estimator=k), measure)
            style = style_of(k).values()
            series.append(Series(str(estimator), value, ends, *style))
    name = f"{quantity_name(summary)}: {measure_name(measure)}"
    weight = summary["rmse"].where(selection.in_play(summary), 0).max("estimator")
    return draw_series(
        series, guide_of(summary, measure), weight, ax, name, selection.title_of(summary)
    )


def check_measure(summary: xr.Dataset, measure: str) -> None:
    """Refuse a measure that the summary lacks, or that has no value at each point."""
    own = set(summary["rmse"].dims)
    known = [str(n) for n in summary if f"{n}_mcse" in summary and set(summary[n].dims) == own]
    if measure not in known:
        raise InputError(unknown("measure", measure, known))


def guide_of(summary: xr.Dataset, measure: str) -> Guide | None:
    """The value that `measure` has for a faultless estimator, if there is one."""
    if measure == "relative_precision":
        return Guide(0.0, summary.attrs.get("reference", "reference"))
    return _nominal(summary, None) if measure.endswith("coverage") else GUIDES.get(measure)


def _require(summary: xr.Dataset, measure: str, what: str) -> None:
    if measure not in summary:
        raise InputError(f"these estimates come without {what}; draw plot_spread or plot_bias")


def _nominal(summary: xr.Dataset, limits: tuple[float, float] | None) -> Guide:
    level = float(summary.attrs["level"])
    half = Z * math.sqrt(level * (1 - level) / np.min(summary.attrs["replications"]))
    bradley = 1 - 1.5 * (1 - level), 1 - 0.5 * (1 - level)
    low, high = limits or summary.attrs.get(selection.COVERAGE_LIMITS, bradley)
    band = (level - half, min(level + half, 1.0), "95% Monte Carlo band")
    high = np.inf if high >= 1 else high
    tolerance = f"{low:.4g} to {high:.4g}" if high < np.inf else f"at least {low:.4g}"
    return Guide(
        level,
        f"nominal {level:g}",
        band,
        (low if low > 0 else -np.inf, high, f"tolerance {tolerance}"),
    )


def _measured(
    summary: xr.Dataset, measure: str
) -> tuple[xr.DataArray, tuple[xr.DataArray, xr.DataArray] | None]:
    """A measure with its Monte Carlo interval. A curve of coverages has the guide's instead."""
    value, half = summary[measure], Z * summary[f"{measure}_mcse"].values
    if measure not in ("bias", "rmse", "mse"):
        value = value.where(selection.in_play(summary))
    if measure == "coverage" and axis_of(value):
        return value, None
    ends = np.array([value.values - half, value.values + half])
    low, high = ends.clip(0, 1) if measure == "coverage" else ends
    return value, (value.copy(data=low), value.copy(data=high))


def _by_size(
    summary: xr.Dataset, measure: str, guide: Guide, ax: Axes | None, name: str, *more: str
) -> Figure:
    size = selection.size_of(summary)
    order = np.argsort(summary[size].values)
    series = []
    for n, (k, colour) in enumerate(zip(order, shades(len(order)), strict=True)):
        one = summary.isel({size: k})
        label = selection.size_name(size, one[size].item())
        series.append(Series(label, *_measured(one, measure), colour, MARKERS[n % len(MARKERS)]))
    weight = summary["rmse"].where(selection.in_play(summary), 0).max(size)
    return draw_series(series, guide, weight, ax, name, selection.title_of(summary, *more))
