"""The power of hypothesis tests, against a factor or the sample size."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from smsim.analysis.measures import confidence_limits
from smsim.analysis.measures.dimensions import SIZE_DIMENSIONS
from smsim.analysis.measures.rejections import (
    TESTS,
    frame_of_tests,
    holds_p_values,
    summarize_tests,
)
from smsim.errors import InputError, unknown
from smsim.report import canvas, panels, selection
from smsim.report.canvas import COLOURS, INK, MARKERS, Legend
from smsim.report.series import MONTE_CARLO_INTERVAL

MOST_CURVES = 12
# Over this ratio of its ends, an axis of positive numbers is logarithmic.
_WIDE_RANGE = 20


def plot_power(
    results: xr.DataTree | xr.Dataset, ax: Axes | None = None, *, against: str | None = None
) -> Figure:
    """How often each test rejects, with 95% Monte Carlo intervals.

    A hollow marker stands where the null hypothesis holds, so that the rate is the test's size.

    Parameters
    ----------
    results : xarray.DataTree or xarray.Dataset
        The results of a study with tests, their group `tests`, or the summary of that group.
    ax : matplotlib.axes.Axes, optional
        Where to draw, if the figure has a single panel.
    against : str, optional
        A factor, "horizon" or "trajectories". By default it is the factor that decides whether
        the null hypothesis holds, or else the one with most levels, or else the sample size.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import numpy as np, xarray as xr
    >>> from smsim.report import plot_power
    >>> p = np.random.default_rng(0).random((2, 500)) ** [[2], [5]]
    >>> data = xr.Dataset({"p_value": (("horizon", "replication"), p)}, {"horizon": [50, 200]})
    >>> plot_power(data).axes[0].get_ylabel()
    'rejection rate'
    """
    frame, factors, sizes = _rows(results)
    against = _axis(frame, factors, sizes) if against is None else against
    if against not in (*factors, *sizes):
        raise InputError(f"against: {unknown('axis', against, [*factors, *sizes])}")
    rest = [name for name in (*sizes, "test", *factors) if name != against and name in frame]
    rest = [name for name in rest if frame[name].nunique() > 1]
    # What the other labels determine, as in a list of scenarios, would only cut the curves up.
    for name in reversed(rest):
        others = [against, *(other for other in rest if other != name)]
        if not frame.duplicated(others).any():
            rest.remove(name)
    by_curve = rest[:1] if rest and frame[rest[0]].nunique() <= MOST_CURVES else []
    groups = _groups(frame, rest[len(by_curve) :])
    if ax is not None and len(groups) > 1:
        raise InputError(
            f"ax: the figure has {len(groups)} panels and one axes holds one; leave out ax, or "
            "choose with .sel"
        )
    x = selection.size_axis_name(against) if against in sizes else against
    alone = str(frame["test"].iloc[0]) if "test" in frame and "test" not in rest else ""
    if len(groups) == 1:
        ax = canvas.prepare(ax)
        canvas.legend(ax, _draw(ax, frame, frame, against, by_curve))
        canvas.label(ax, x, "rejection rate", alone)
        return canvas.figure_of(ax)
    shown = groups[: panels.MOST_PANELS]
    columns = len(shown) if len(shown) < 4 else math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    figure = canvas.new_figure(2.6 * columns + 0.5, 2.0 * rows + 1.4)
    for k, (title, part) in enumerate(shown):
        panel = canvas.prepare(figure.add_subplot(rows, columns, k + 1))
        items = _draw(panel, part, frame, against, by_curve)
        panel.set_title(canvas.plain(title, 28), fontsize=9.5, y=1.0)
        if k + columns >= len(shown):
            panel.set_xlabel(canvas.plain(x), fontsize=10)
    figure.supylabel("rejection rate", fontsize=10)
    remark = f"the first {len(shown)} of {len(groups)} panels" if len(groups) > len(shown) else ""
    if title := panels.join([alone, remark]):
        figure.suptitle(canvas.plain(title), fontsize=10.5, x=0.01, ha="left")
    canvas.figure_legend(figure, items)
    return figure


def power_axes(summary: xr.Dataset) -> list[str]:
    """What a report draws the power against: the leading factor, and the size if it varies."""
    frame, factors, sizes = _rows(summary)
    varying = [size for size in sizes if frame[size].nunique() > 1]
    return list(dict.fromkeys([_axis(frame, factors, sizes), *varying]))


def _rows(results: Any) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The table of rates, its columns of factors, and its column of sizes if it has one."""
    if isinstance(results, xr.DataTree):
        results = results.children.get(TESTS, results).to_dataset()
    if holds_p_values(results):
        results = summarize_tests(results)
    if not isinstance(results, xr.Dataset) or "rejection_rate" not in results:
        raise InputError("results: they hold no p-values; add [[tests]] to the study")
    frame = frame_of_tests(results)
    labels = list(frame)[: list(frame).index("replications")]
    sizes = [name for name in labels if name in SIZE_DIMENSIONS]
    factors = [name for name in labels if name not in (*sizes, "test", "null", "level")]
    return frame, [name for name in factors if name != "scenario"] or factors, sizes


def _axis(frame: pd.DataFrame, factors: list[str], sizes: list[str]) -> str:
    def rank(name: str) -> tuple[bool, bool, int]:
        labels = [name, *(["test"] if "test" in frame else [])]
        decides = "null" in frame and frame.groupby(labels)["null"].nunique().max() == 1
        return decides, frame[name].dtype.kind in "iuf", frame[name].nunique()

    if varying := [name for name in factors if frame[name].nunique() > 1]:
        return max(varying, key=rank)
    if not sizes + factors:
        raise InputError("results: there is no horizon or factor to draw the power against")
    return (sizes + factors)[0]


def _groups(frame: pd.DataFrame, names: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """The rows that share their labels under `names`, with those labels in words."""
    if not names:
        return [("", frame)]

    def words(name: str, value: Any) -> str:
        if name in SIZE_DIMENSIONS:
            return selection.size_name(name, value)
        return str(value) if name == "test" else panels.point_name({name: value})

    return [
        (panels.join(map(words, names, values)), part)
        for values, part in frame.groupby(names, sort=False)
    ]


def _draw(
    ax: Axes, frame: pd.DataFrame, whole: pd.DataFrame, against: str, by_curve: list[str]
) -> Legend:
    """One panel. The `whole` table fixes the axis and the styles, which all panels share."""
    numeric = whole[against].dtype.kind in "iuf"
    labels = sorted(set(whole[against])) if numeric else list(dict.fromkeys(whole[against]))
    names, curves = [name for name, _ in _groups(whole, by_curve)], dict(_groups(frame, by_curve))
    ordered = by_curve and whole[by_curve[0]].dtype.kind in "iuf"
    colours = canvas.shades(len(names)) if ordered else COLOURS
    items: Legend = []
    for k, name in enumerate(names):
        colour, marker = colours[k % len(colours)], MARKERS[k % len(MARKERS)]
        items.append((Line2D([], [], color=colour, marker=marker, ms=4.5, lw=1.4), name))
        if name not in curves:
            continue
        part = curves[name].sort_values(against) if numeric else curves[name]
        x = part[against].to_numpy() if numeric else np.array(part[against].map(labels.index))
        rate = part["rejection_rate"].to_numpy()
        count = (part["replications"] - part["undefined"]).to_numpy()
        ax.vlines(x, *confidence_limits.binomial(rate, count)(0.025), color=colour, lw=1.2)
        style: dict[str, Any] = {"color": colour, "marker": marker, "ms": 4.5, "zorder": 3}
        ax.plot(x, rate, lw=1.4, ls="-" if numeric else "", **style)
        null = part["null"].to_numpy() == 1 if "null" in part else np.zeros(len(x), bool)
        ax.plot(x[null], rate[null], ls="", mfc="white", **style)
    items.append((Line2D([], [], color=INK, marker="|", ms=9, ls=""), MONTE_CARLO_INTERVAL))
    if "null" in whole and (whole["null"] == 1).any():
        hollow = Line2D([], [], color=INK, marker="o", mfc="white", ms=4.5, ls="")
        items.append((hollow, "the null hypothesis holds"))
    for level in frame["level"].unique():
        line = ax.axhline(level, color=INK, ls=":", lw=1)
    items.append((line, "nominal level"))
    ax.set_ylim(0, min(1.03, 1.5 * max(whole["rejection_rate"].max(), whole["level"].max() * 1.5)))
    if not numeric:
        ax.set_xticks(range(len(labels)), [canvas.plain(canvas.short(n, 14)) for n in labels])
        ax.set_xlim(-0.5, len(labels) - 0.5)
    elif labels[0] > 0 and (against in SIZE_DIMENSIONS or labels[-1] > _WIDE_RANGE * labels[0]):
        canvas.log_scale(ax, "x", labels)
    return items
