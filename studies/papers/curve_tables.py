"""The numbers that a figure shows, read back from the figure so that the two cannot differ."""

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.container import BarContainer
from matplotlib.lines import Line2D

COLUMNS = ["panel", "curve", "x", "y", "lower", "upper"]


def curves_of(figure):
    """A row for each point of each named line, band, bar and error bar.

    A band has `lower` and `upper` but no `y`, and a horizontal line has no `x`.
    """
    legends = [*filter(None, (ax.get_legend() for ax in figure.axes)), *figure.legends]
    tables = [
        pd.DataFrame({"panel": _panel_name(ax, number), "curve": name, **columns})
        for number, ax in enumerate(figure.axes, start=1)
        if ax.axison
        for name, columns in _curves(ax, [*filter(None, [ax.get_legend()]), *legends])
        if name
    ]
    return pd.concat(tables).reindex(columns=COLUMNS) if tables else pd.DataFrame(columns=COLUMNS)


def path_table(path, jumps=None):
    """A sample path in the same columns: the time of each jump, and the state entered."""
    states = np.array(path.labels)[path.states]
    table = pd.DataFrame({"panel": "1", "curve": "state", "x": path.jump_times, "y": states})
    return table.reindex(columns=COLUMNS).iloc[: None if jumps is None else jumps + 1]


def _panel_name(ax, number):
    words = (ax.get_ylabel(), ax.get_title("left"), ax.get_title())
    return f"{number}: {', '.join(filter(None, words))}".removesuffix(": ")


def _curves(ax, legends):
    drawn = set()
    for container in ax.containers:
        drawn.update(container.get_children())
        if isinstance(container, BarContainer):
            x = [bar.get_center()[0] for bar in container]
            yield container.get_label(), {"x": x, "y": container.datavalues}
        else:
            points, _, (bars,) = container.lines
            ends = np.array(
                [bar[:, 1] if len(bar) else [np.nan] * 2 for bar in bars.get_segments()]
            )
            x, y = points.get_xydata().T
            columns = {"x": x, "y": y, "lower": ends[:, 0], "upper": ends[:, 1]}
            yield _name(container, points.get_color(), legends), columns
    for line in ax.lines:
        if line in drawn or not len(line.get_xydata()):
            continue
        x, y = line.get_xydata().T
        if line.get_transform() is ax.transData:
            yield _name(line, line.get_color(), legends), {"x": x, "y": y}
        elif y[0] == y[-1]:
            yield _name(line, line.get_color(), legends), {"y": y[:1]}
    for band in ax.collections:
        if isinstance(band, PolyCollection) and band.get_paths():
            x, y = np.concatenate([path.vertices for path in band.get_paths()]).T
            ends = pd.Series(y).groupby(x).agg(["min", "max"])
            columns = {"x": ends.index, "lower": ends["min"].values, "upper": ends["max"].values}
            yield _name(band, band.get_facecolor()[0], legends), columns


def _name(artist, colour, legends):
    """The artist's label. smsim.report sets none, so there it is the legend's for its colour."""
    if not artist.get_label().startswith("_"):
        return artist.get_label()
    entries = [
        (handle, text.get_text().strip("\u200b"))
        for legend in legends
        for handle, text in zip(legend.legend_handles, legend.get_texts(), strict=True)
        if _colour(handle) == to_rgb(colour)
    ]
    alike = [name for handle, name in entries if _dashes(handle) == _dashes(artist)]
    if alike or not entries:
        return next(iter(alike), None)
    # Points and bands may share the entry of their line. Another line of that colour is a guide.
    return {"None": f"{entries[0][1]} (points)", None: entries[0][1]}.get(_dashes(artist))


def _dashes(artist):
    return artist.get_linestyle() if isinstance(artist, Line2D) else None


def _colour(handle):
    if isinstance(handle, Line2D):
        return to_rgb(handle.get_color())
    colours = np.reshape(handle.get_facecolor(), (-1, 4))
    return to_rgb(colours[0]) if len(colours) else None
