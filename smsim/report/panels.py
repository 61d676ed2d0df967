"""How a quantity's own dimensions become an axis and a grid of panels.

A curve has an axis, `t` or `x`. Its other dimensions, such as source and target, list its
entries, and each entry gets a panel. A quantity with no axis shows its entries as rows.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smsim.errors import InputError
from smsim.report.canvas import (
    Legend,
    figure_legend,
    figure_of,
    label,
    legend,
    new_figure,
    number,
    plain,
    prepare,
    short,
)

MOST_PANELS = 16
MOST_ROWS = 24

# The coordinates of a study that are not the quantity's own.
OUTER = (
    "estimator", "rate", "claims_variance", "horizon", "trajectories", "exposure", "observed_time",
    "replication", "interval", "claimed_rate",
)  # fmt: skip

Point = dict[str, Any]


def axis_of(values: xr.DataArray) -> str | None:
    """The dimension to draw along: the longer of `t` and `x`, if it has two points or more."""
    axes = [name for name in ("t", "x") if values.sizes.get(name, 0) > 1]
    return max(axes, key=lambda name: values.sizes[name], default=None)


def axis_name(axis: xr.DataArray) -> str:
    name = "time t" if axis.name == "t" else "level x"
    return f"{name} in {axis.attrs['units']}" if "units" in axis.attrs else name


def quantity_name(data: xr.Dataset) -> str:
    name = str(data.attrs.get("quantity", "estimate"))
    acronym = name in ("mttf", "mttr", "mut", "mdt", "rocof")
    return name.upper() if acronym else short(name.replace("_", " "), 40)


def point_name(point: Mapping[str, Any]) -> str:
    """Name a point in words: `a → b, t = 5`."""
    rest = dict(point)
    parts = []
    if "source" in rest and "target" in rest:
        parts.append(f"{short(rest.pop('source'))} → {short(rest.pop('target'))}")
    for name, value in rest.items():
        text = isinstance(value, str)
        parts.append(f"{name} {short(value)}" if text else f"{name} = {number(value)}")
    return ", ".join(parts)


def chosen_point(data: xr.Dataset) -> str:
    """Name what `.sel` has chosen of the quantity's own dimensions."""
    chosen = [str(name) for name in data.coords if name not in OUTER and not data[name].dims]
    chosen.sort(key=lambda name: name in ("t", "x"))
    return point_name({name: data[name].item() for name in chosen})


def entries(values: xr.DataArray, axis: str | None, most: int) -> tuple[list[Point], str]:
    """The entries worth drawing, in their own order, and a remark if some did not fit.

    Entries that are 0 or undefined throughout, such as transitions that do not exist, are left
    out. Of too many, the largest are kept.
    """
    dims = [str(name) for name in values.dims if name != axis]
    points = [
        dict(zip(dims, labels, strict=True))
        for labels in product(*(values[name].values.tolist() for name in dims))
    ]
    sizes = np.abs(values.transpose(*dims, ...).values).reshape(len(points), -1)
    sizes = np.where(np.isfinite(sizes), sizes, 0).max(axis=1)
    alive = np.flatnonzero(sizes > 0) if sizes.any() else np.arange(len(points))
    kept = np.sort(alive[np.argsort(-sizes[alive], kind="stable")[:most]])
    remark = f"the {most} largest of {len(alive)} entries" if len(alive) > most else ""
    return [points[k] for k in kept], remark


def join(parts: Iterable[object]) -> str:
    """A title from the parts that are not empty."""
    return ", ".join(str(part) for part in parts if part)


def draw_curves(
    values: xr.DataArray,
    draw: Callable[[Axes, Point], Legend],
    ax: Axes | None,
    y: str,
    title: str,
    x: str | None = None,
) -> Figure:
    """Call `draw` for each entry of the curve `values`, on `ax` or on a grid of new panels."""
    axis = axis_of(values)
    assert axis is not None
    points, remark = entries(values, axis, MOST_PANELS)
    x = x or axis_name(values[axis])
    if len(points) == 1:
        ax = prepare(ax)
        legend(ax, draw(ax, points[0]))
        label(ax, x, y, join([title, point_name(points[0])]))
        return figure_of(ax)
    if ax is not None:
        raise InputError(
            f"ax: the quantity has {len(points)} curves and one axes holds one; leave out ax, "
            f"or choose a curve with .sel({points[0]!r})"
        )
    columns = len(points) if len(points) < 4 else math.ceil(math.sqrt(len(points)))
    rows = math.ceil(len(points) / columns)
    figure = new_figure(2.15 * columns + 0.5, 1.6 * rows + 1.5)
    grid = figure.add_gridspec(rows, columns)
    items: Legend = []
    for k, point in enumerate(points):
        panel = prepare(figure.add_subplot(grid[divmod(k, columns)]))
        items = [item for item in draw(panel, point) if item[1]]
        panel.locator_params(nbins=3)
        panel.set_title(plain(point_name(point), 24), fontsize=9.5, y=1.0)
        if k + columns >= len(points):
            panel.set_xlabel(plain(x), fontsize=10)
    figure.supylabel(plain(y), fontsize=10)
    figure.suptitle(plain(join([title, remark]), 24 * columns), fontsize=10.5, x=0.01, ha="left")
    figure_legend(figure, items)
    return figure


def prepare_rows(ax: Axes | None, names: Sequence[str], inches: float = 0.26) -> Axes:
    """Axes with one named row for each name, the first on top."""
    texts = [plain(short(name, 44), 24) for name in names]
    lines = max(text.count("\n") + 1 for text in texts)
    height = max(2.6, 1.6 + max(inches, 0.18 * lines) * len(names))
    ax = prepare(new_figure(height=height).add_subplot() if ax is None else ax)
    ax.set_yticks(range(len(names)), texts)
    ax.set_ylim(len(names) - 0.5, -0.5)
    return ax
