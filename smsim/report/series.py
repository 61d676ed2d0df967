"""Several series over a quantity's own points, each inside its interval."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smsim.report import panels
from smsim.report.canvas import BAND, INK, Legend, figure_of, label, legend

MOST_MARKERS = 12


@dataclass(frozen=True)
class Series:
    """`band` names the interval in the legend. A `solid` series is drawn as its interval alone."""

    name: str
    value: xr.DataArray
    ends: tuple[xr.DataArray, xr.DataArray] | None
    colour: Any
    marker: str = "o"
    solid: bool = False
    band: str = ""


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
            items += _draw_curve(panel, x, one, curve)
        if guide is not None:
            items += _draw_guide(panel, guide, upright=False)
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
    ax: Axes, x: np.ndarray, one: Series, curve: Callable[[xr.DataArray], np.ndarray]
) -> Legend:
    items: Legend = []
    if one.ends is not None:
        low, high = map(curve, one.ends)
        # The edge keeps a solid series in sight where its interval has no width.
        style: dict[str, Any] = {"alpha": 0.7, "lw": 0.7} if one.solid else {"alpha": 0.2, "lw": 0}
        band = ax.fill_between(x, low, high, color=one.colour, **style)
        if one.solid:
            return [(band, one.name)]
        items = [(band, one.band)] if one.band else []
    marker = one.marker if len(x) <= MOST_MARKERS else ""
    (line,) = ax.plot(x, curve(one.value), color=one.colour, lw=1.4, marker=marker, ms=3.5)
    return [(line, one.name), *items]


def _draw_guide(ax: Axes, guide: Guide, upright: bool) -> Legend:
    line, span = (ax.axvline, ax.axvspan) if upright else (ax.axhline, ax.axhspan)
    items: Legend = []
    if not isinstance(guide.value, xr.DataArray):
        items.append((line(guide.value, color=INK, lw=0.8, zorder=1.5), guide.name))
    if guide.band is not None:
        low, high, name = guide.band
        items.append((span(low, high, color=BAND, lw=0, zorder=0), name))
    if guide.limits is not None:
        low, high, name = guide.limits
        line(low, color=INK, lw=0.8, ls=":")
        items.append((line(high, color=INK, lw=0.8, ls=":"), name))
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
            items.append((ax.hlines(y, low, high, color=one.colour, lw=1.6), one.band))
    if guide is not None:
        items += _draw_guide(ax, guide, upright=True)
        if isinstance(guide.value, xr.DataArray):
            reach = (-0.45, len(series) - 0.55 if apart else 0.45)
            exact = _at(guide.value, weight, points)
            marks = ax.vlines(exact, rows + reach[0], rows + reach[1], color=INK, lw=1.1)
            items.append((marks, guide.name))
    label(ax, measure, "", panels.join([title, remark]))
    legend(ax, items)
    return figure_of(ax)
