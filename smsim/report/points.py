"""Figures of a study at one point of a quantity: the rate, the QQ plot and the zip plot.

`at` names the point, as in `{"t": 50}`. By default it is where the estimates spread most.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import betaincinv, ndtri

from smsim.analysis.measures.intervals import chosen_level, stored_intervals, study_intervals
from smsim.analysis.measures.performance import rate_weights
from smsim.arrays import Floats, Ints
from smsim.errors import InputError, unknown
from smsim.estimators.intervals import interval_bounds
from smsim.report import selection
from smsim.report.canvas import (
    BAND,
    COLOURS,
    INK,
    MARKERS,
    Legend,
    figure_of,
    label,
    legend,
    log_scale,
    prepare,
    shades,
    tick_at,
)
from smsim.report.curves import Z
from smsim.report.panels import join, quantity_name
from smsim.report.selection import Scenario, Source
from smsim.report.series import MONTE_CARLO_INTERVAL

MOST_QUANTILES = 120
MOST_INTERVALS = 300
FARTHEST = 6.0
SIDES = (("covers", COLOURS[5]), ("too low", COLOURS[1]), ("too high", "#882255"))
SCALES = {"std_error": "standard error", "spread": "spread", "theory": "analytic spread"}


def plot_rate(
    results: Source,
    ax: Axes | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    scenario: Scenario = None,
) -> Figure:
    """Draw each estimator's RMSE against the sample size, log-log, with the fitted rate.

    The line spans the sizes that the fit uses. The rate is shown ± one Monte Carlo standard error.

    Parameters
    ----------
    results : xarray.Dataset or xarray.DataTree
        One quantity of the results, such as ``results["reliability"]``, or its summary.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    at : dict, optional
        The point, such as ``{"t": 50}``. By default where the estimates spread most.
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
    >>> smsim.report.plot_rate(results["mttf"]).axes[0].get_ylabel()
    'RMSE of MTTF'
    """
    summary = selection.one_point(selection.summary_of(results, scenario=scenario), at)
    size = selection.size_of(summary)
    summary = summary.sortby(size)
    sizes = summary[size].values.astype(float)
    if len(sizes) < 2:
        raise InputError("a rate needs two sample sizes; add a horizon to the study")
    ax = prepare(ax)
    largest = np.maximum.accumulate(rate_weights(sizes, len(sizes) - 1) != 0)
    items: Legend = []
    for k, estimator in enumerate(summary["estimator"].values.tolist()):
        one, colour = summary.isel(estimator=k), COLOURS[k % len(COLOURS)]
        rmse = np.where(selection.in_play(one), one["rmse"].values, np.nan)
        reach = np.exp(Z * one["rmse_mcse"].values / rmse)
        ax.vlines(sizes, rmse / reach, rmse * reach, color=colour, lw=1.2)
        (dots,) = ax.plot(sizes, rmse, MARKERS[k % len(MARKERS)], color=colour, ms=4.5, zorder=3)
        # The verdict judges the rate only over the sizes at which the asymptotics have set in.
        first = float(one["rate_fitted_from"][-1]) if "rate_fitted_from" in one else math.nan
        measure = "asymptotic_rate" if math.isfinite(first) else "convergence_rate"
        used = sizes >= first if math.isfinite(first) else largest
        rate, mcse = (float(one[name][-1]) for name in (measure, f"{measure}_mcse"))
        logs = np.log(sizes[used])
        fitted = np.exp(np.log(rmse[used]).mean() - rate * (logs - logs.mean()))
        (line,) = ax.plot(sizes[used], fitted, color=colour, lw=1.3)
        found = f"rate {rate:.3f} ± {mcse:.3f}" if math.isfinite(rate) else "no rate"
        if "rate_fitted_from" in one and math.isfinite(rate) and math.isnan(first):
            found += ", not yet asymptotic"
        items.append(((line, dots), f"{estimator}: {found}"))
    items.append((Line2D([], [], color="grey", ls="", marker="|", ms=8), MONTE_CARLO_INTERVAL))
    if "analytic_se" in summary and (summary["analytic_se"] > 0).any():
        theory = summary["analytic_se"].isel(estimator=0).values
        items.append((ax.plot(sizes, theory, "--", color=INK, lw=1)[0], "theory: rate 0.5"))
    log_scale(ax, "x", sizes)
    log_scale(ax, "y", summary["rmse"].where(selection.in_play(summary)).values)
    name = f"RMSE of {quantity_name(summary)}"
    label(ax, selection.size_axis_name(size), name, selection.title_of(summary))
    legend(ax, items)
    return figure_of(ax)


def plot_qq(
    results: Source,
    ax: Axes | None = None,
    *,
    estimator: str | None = None,
    at: Mapping[str, Any] | None = None,
    by: str | None = None,
    scenario: Scenario = None,
) -> Figure:
    """Draw the quantiles of (estimate - truth) / scale against those of N(0, 1).

    Errors beyond ±6 are drawn at ±6 as open marks, and the legend counts them.

    Parameters
    ----------
    results : xarray.Dataset or xarray.DataTree
        One quantity of the results, such as ``results["reliability"]``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    estimator : str, optional
        The estimator's label. By default the first.
    at : dict, optional
        The point, such as ``{"t": 50}``. By default where the estimates spread most.
    by : {"std_error", "spread", "theory"}, optional
        The scale: each replication's own standard error, which is the default if there is one; the
        standard deviation of the estimates; or the analytic one.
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
    >>> smsim.report.plot_qq(results["mttf"]).axes[0].get_ylabel()
    'error / standard error'
    """
    data = selection.one_estimator(selection.estimates_of(results, scenario), estimator)
    data = selection.one_point(data, at).compute()
    size = selection.size_of(data)
    data = data.sortby(size)
    if by is None:
        by = "std_error" if "std_error" in data and data["std_error"].notnull().any() else "spread"
    errors = (data["estimate"] - data["truth"]) / _scale(data, by)

    ax = prepare(ax)
    items: Legend = []
    clipped = 0
    for k, colour in enumerate(shades(data.sizes[size])):
        z = np.sort(errors.isel({size: k}).values)
        z = z[~np.isnan(z)]
        ranks = _ranks(len(z))
        x, y = ndtri((ranks + 0.5) / max(len(z), 1)), z[ranks]
        far = np.abs(y) > FARTHEST
        style = {"color": colour, "marker": MARKERS[k % len(MARKERS)], "ms": 2.6, "ls": ""}
        (dots,) = ax.plot(x[~far], y[~far], mew=0, **style)
        if far.any():
            ax.plot(x[far], np.sign(y[far]) * FARTHEST, mfc="none", mew=0.6, **style)
        clipped += int((np.abs(z) > FARTHEST).sum())
        lost = data.sizes["replication"] - len(z)
        name = selection.size_name(size, data[size].values[k]) or "estimates"
        items.append((dots, name + (f" ({lost:,} undefined)" if lost else "")))
    count = data.sizes["replication"]
    ranks = _ranks(count)
    x = ndtri((ranks + 0.5) / count)
    low, high = (ndtri(betaincinv(ranks + 1, count - ranks, tail)) for tail in (0.025, 0.975))
    band = ax.fill_between(x, low, high, color=BAND, lw=0, zorder=0)
    items += [(ax.plot(x, x, color=INK, lw=0.8, zorder=1)[0], "N(0, 1)")]
    items += [(band, "95% Monte Carlo band")]
    if clipped:
        mark = Line2D([], [], color=INK, marker="o", mfc="none", mew=0.6, ms=2.6, ls="")
        items.append((mark, f"{clipped:,} clipped at ±{FARTHEST:g}"))
    title = join([quantity_name(data), selection.title_of(data)])
    label(ax, "quantile of N(0, 1)", f"error / {SCALES[by]}", title)
    legend(ax, items, markerscale=1.8)
    return figure_of(ax)


def _scale(data: xr.Dataset, by: str) -> xr.DataArray:
    if by not in SCALES:
        raise InputError(f"by: {unknown('scale', by, SCALES)}")
    if by == "spread":
        known = data["estimate"].where(np.isfinite(data["estimate"]))
        squares = (known - known.mean("replication")) ** 2
        return (squares.sum("replication") / (known.count("replication") - 1)) ** 0.5
    needed = "std_error" if by == "std_error" else "asymptotic_variance"
    if needed not in data:
        raise InputError(f"by: these estimates have no {needed}; take by='spread'")
    if by == "std_error":
        return data[needed]
    return (data[needed] / data["exposure" if "exposure" in data.variables else "horizon"]) ** 0.5


def _ranks(count: int) -> np.ndarray:
    """Which order statistics to draw: evenly spaced on the normal scale, so all of the tails."""
    if count <= MOST_QUANTILES:
        return np.arange(count)
    scores = ndtri((np.arange(count) + 0.5) / count)
    return np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], MOST_QUANTILES)))


def plot_zip(
    results: Source,
    ax: Axes | None = None,
    *,
    estimator: str | None = None,
    interval: str | None = None,
    size: float | None = None,
    at: Mapping[str, Any] | None = None,
    scenario: Scenario = None,
) -> Figure:
    """Draw the intervals of all replications, ranked by how near they come to missing the truth.

    This is the zip plot of Morris, White and Crowther, "Using simulation studies to evaluate
    statistical methods". The misses begin at the centile that equals the coverage. Of more than 300
    intervals about 300 are drawn, with the misses on each side in their true proportion.

    Parameters
    ----------
    results : xarray.Dataset or xarray.DataTree
        One quantity of the results, such as ``results["reliability"]``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    estimator : str, optional
        The estimator's label. By default the first.
    interval : str, optional
        By default the study's first.
    size : float, optional
        The horizon, or the number of trajectories. By default the largest.
    at : dict, optional
        The point, such as ``{"t": 50}``. By default where the estimates spread most.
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
    >>> smsim.report.plot_zip(results["mttf"]).axes[0].get_xlabel()
    'MTTF: wald interval'
    """
    data = selection.one_estimator(selection.estimates_of(results, scenario), estimator)
    point = selection.whole_point(data, at)
    data = selection.one_point(selection.one_size(data, size), point).compute()
    interval = interval or next(iter(study_intervals(data)), None)
    if interval is None or (interval not in stored_intervals(data) and "std_error" not in data):
        raise InputError("these estimates come without intervals; draw plot_spread or plot_qq")
    level = chosen_level(data, None, [interval])
    lower, upper = _ends(data, interval, level)
    truth, estimate = float(data["truth"]), data["estimate"].values
    defined = (lower <= upper) & math.isfinite(truth)
    lower, upper, estimate = lower[defined], upper[defined], estimate[defined]
    rounding = 1e-12 * abs(truth)
    side = (upper < truth - rounding) + 2 * (lower > truth + rounding)
    missed = side > 0
    with np.errstate(all="ignore"):
        used = (truth - estimate) / (np.where(truth > estimate, upper, lower) - estimate)
    order = np.lexsort((np.nan_to_num(np.abs(used)), missed))
    count, shown = len(order), order[_thinned(side[order])]

    ax = prepare(ax)
    ends = np.concatenate([lower[shown], upper[shown], [truth]])
    ends = ends[np.isfinite(ends)]
    width, start = min(2.0, 170 / max(len(shown), 1)), 0.0
    for miss in (False, True):
        rows, share = shown[missed[shown] == miss], (missed == miss).sum() / max(count, 1)
        centile = 100 * (start + share * (np.arange(len(rows)) + 0.5) / max(len(rows), 1))
        left, right = (np.clip(end[rows], *_range(ends)) for end in (lower, upper))
        ax.hlines(centile, left, right, colors=[SIDES[k][1] for k in side[rows]], lw=width)
        start += share
    items: Legend = [
        (Line2D([], [], color=colour, lw=2), f"{name} ({(side == k).sum():,})")
        for k, (name, colour) in enumerate(SIDES)
    ]
    items.append((ax.axvline(truth, color=INK, lw=0.9), "truth"))
    items.append((ax.axhline(100 * level, color=INK, lw=0.8, ls=":"), f"nominal {level:g}"))
    tick_at(ax.yaxis, 100 * level)
    coverage = 1 - missed.mean() if count else math.nan
    mcse = math.sqrt(coverage * (1 - coverage) / max(count, 1))
    found = f"coverage {coverage:.3f} ± {mcse:.3f}" if count else "no interval is defined"
    lost = "" if defined.all() else f"{(~defined).sum():,} undefined"
    ax.set_ylim(0, 101)
    name = f"{quantity_name(data)}: {interval} interval"
    label(ax, name, "percentile of closeness to a miss", selection.title_of(data))
    legend(ax, items, title=join([found, lost]), title_fontsize=9)
    return figure_of(ax)


def _thinned(side: Ints) -> Ints:
    """Which of the ranked intervals to draw: evenly spaced ones of each side, in its proportion.

    Every k-th rank would leave to chance how many of the few misses fall on each side.
    """
    kept = []
    for kind in range(len(SIDES)):
        own = np.flatnonzero(side == kind)
        wanted = min(len(own), max(1, round(MOST_INTERVALS * len(own) / max(len(side), 1))))
        kept.append(own[((np.arange(wanted) + 0.5) * len(own) / max(wanted, 1)).astype(int)])
    return np.sort(np.concatenate(kept))


def _range(values: Floats) -> tuple[float, float]:
    return (values.min(), values.max()) if values.size else (0.0, 1.0)


def _ends(data: xr.Dataset, interval: str, level: float) -> tuple[Floats, Floats]:
    if interval in stored_intervals(data):
        stored = data.sel(interval=interval) if "interval" in data.dims else data
        return stored["lower"].values, stored["upper"].values
    low, high = float(data.get("minimum", -np.inf)), float(data.get("maximum", np.inf))
    estimate = data["estimate"].where(np.isfinite(data["estimate"] + data["std_error"]))
    return interval_bounds(interval, estimate.values, data["std_error"].values, level, low, high)
