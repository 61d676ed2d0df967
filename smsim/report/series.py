"""Several series over a quantity's own points, each inside its interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from smsim.report import panels
from smsim.report.canvas import BAND, INK, Legend, figure_of, label, legend, tick_at

MOST_MARKERS = 12
MONTE_CARLO_INTERVAL = "95% Monte Carlo interval"


@dataclass(frozen=True)
class Series:
    """A curve inside its interval, which `band` names. A `solid` series is its interval alone."""

    name: str
    value: xr.DataArray
    ends: tuple[xr.DataArray, xr.DataArray] | None
    colour: Any
    marker: str = "o"
    solid: bool = False
    band: str = MONTE_CARLO_INTERVAL


@dataclass(frozen=True)
class Guide:
    """What the series are held against: a value or a curve, a band, and two limits."""

    value: xr.DataArray | float
    name: str = ""
    band: tuple[float, float, str] | None = None
    limits: tuple[float, float, str] | None = None


def draw_series(
    series: Sequence[Series],
    guide: Guide | None,
    weight: xr.DataArray,
    ax: Axes | None,
    measure: str,
    title: str,
) -> Figure:
    """Draw curves, or rows where there is no axis. `weight` says which entries matter most."""
    axis = panels.axis_of(weight)
    if axis is None:
        return _draw_rows(series, guide, weight, ax, measure, title)

    def draw(panel: Axes, point: panels.Point) -> Legend:
        order = np.argsort(weight[axis].values)
        x = weight[axis].values[order]

        def curve(values: xr.DataArray) -> np.ndarray:
            return _at(values, weight, [point])[0][order]

        items: Legend = []
        for one in series:
            items.append((_draw_curve(panel, x, one, curve, len(series) > 1), one.name))
        if (first := series[0]).ends is not None and not first.solid:
            colour = first.colour if len(series) == 1 else INK
            items.append((Patch(color=colour, alpha=0.2, lw=0), first.band))
        if guide is not None:
            items += draw_guide(panel, guide, upright=False)
            if isinstance(guide.value, xr.DataArray):
                dashes = "--" if not series[0].solid else "-"
                (line,) = panel.plot(x, curve(guide.value), dashes, color=INK, lw=1.1)
                items.append((line, guide.name))
        return items

    return panels.draw_curves(weight, draw, ax, measure, title)


def _at(values: xr.DataArray, weight: xr.DataArray, points: Sequence[panels.Point]) -> np.ndarray:
    """The finite values at each point, stacked along a new first axis."""
    spread = values.variable.set_dims(weight.sizes)
    places = [{dim: weight.get_index(dim).get_loc(at) for dim, at in p.items()} for p in points]
    found = np.stack([spread[place].values for place in places])
    return np.where(np.isfinite(found), found, np.nan)


def _draw_curve(
    ax: Axes, x: np.ndarray, one: Series, curve: Callable[[xr.DataArray], np.ndarray], marked: bool
) -> Any:
    """Draw a series, and return its artist. Markers tell it from others without its colour."""
    if one.ends is not None:
        low, high = map(curve, one.ends)
        # The edge keeps a solid series in sight where its interval has no width.
        # Its fill is all but opaque, or the colours of nested bands would mix into new ones.
        tint = (*(0.5 + 0.5 * np.array(to_rgb(one.colour))), 0.92)
        solid: dict[str, Any] = {"facecolor": tint, "edgecolor": one.colour, "lw": 0.9}
        faint: dict[str, Any] = {"color": one.colour, "alpha": 0.2, "lw": 0}
        band = ax.fill_between(x, low, high, **(solid if one.solid else faint))
        if one.solid:
            return band
    every = 1 if len(x) <= MOST_MARKERS else -(-len(x) // (MOST_MARKERS // 2))
    marks: dict[str, Any] = {
        "marker": one.marker if marked or every == 1 else "",
        "ms": 3.5,
        "markevery": every,
    }
    return ax.plot(x, curve(one.value), color=one.colour, lw=1.4, **marks)[0]


def draw_guide(ax: Axes, guide: Guide, upright: bool) -> Legend:
    """Draw the parts of `guide` that are constant, and put a tick at its value."""
    line, span = (ax.axvline, ax.axvspan) if upright else (ax.axhline, ax.axhspan)
    items: Legend = []
    if not isinstance(guide.value, xr.DataArray):
        items.append((line(guide.value, color=INK, lw=0.8, zorder=1.5), guide.name))
        tick_at(ax.xaxis if upright else ax.yaxis, guide.value)
    if guide.band is not None:
        low, high, name = guide.band
        items.append((span(low, high, color=BAND, lw=0, zorder=0), name))
    if guide.limits is not None:
        low, high, name = guide.limits
        ends = [line(end, color=INK, lw=0.8, ls=":") for end in (low, high) if np.isfinite(end)]
        items += [(end, name) for end in ends[:1]]
    return items


def _draw_rows(
    series: Sequence[Series],
    guide: Guide | None,
    weight: xr.DataArray,
    ax: Axes | None,
    measure: str,
    title: str,
) -> Figure:
    """A row for each point. A single point gives each series a row instead."""
    points, remark = panels.entries(weight, None, panels.MOST_ROWS)
    names = [panels.point_name(point) for point in points]
    apart = len(points) == 1
    if apart:
        ax, remark = panels.prepare_rows(ax, [one.name for one in series]), names[0]
    else:
        ax = panels.prepare_rows(ax, names, max(0.26, 0.1 * len(series)))
    rows = np.arange(len(points))
    items: Legend = []
    for k, one in enumerate(series):
        y = rows + (k if apart else 0.7 * ((k + 0.5) / len(series) - 0.5))
        style = {"color": one.colour, "marker": one.marker, "ms": 4.5, "ls": "", "zorder": 3}
        (dots,) = ax.plot(_at(one.value, weight, points), y, **style)
        items.append((dots, "" if apart else one.name))
        if one.ends is not None:
            low, high = (_at(end, weight, points) for end in one.ends)
            ax.hlines(y, low, high, color=one.colour, lw=1.6)
    if series[0].ends is not None:
        colour = series[0].colour if len(series) == 1 else "grey"
        items.append((Line2D([], [], color=colour, lw=1.6), series[0].band))
    if guide is not None:
        items += draw_guide(ax, guide, upright=True)
        if isinstance(guide.value, xr.DataArray):
            reach = (-0.45, len(series) - 0.55 if apart else 0.45)
            exact = _at(guide.value, weight, points)
            marks = ax.vlines(exact, rows + reach[0], rows + reach[1], color=INK, lw=1.1)
            items.append((marks, guide.name))
    label(ax, measure, "", panels.join([title, remark]))
    legend(ax, items)
    return figure_of(ax)
