"""One measure over a grid, in panels by factor on shared axes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from smsim.errors import InputError
from smsim.report.canvas import (
    Legend,
    figure_legend,
    figure_of,
    label,
    legend,
    new_figure,
    plain,
    prepare,
    style_of,
)
from smsim.report.design import (
    Design,
    GridMeasure,
    GridSource,
    grid_measure,
    grid_summary,
    level_name,
)
from smsim.report.panels import join
from smsim.report.series import MONTE_CARLO_INTERVAL, draw_guide
from smsim.storage.scenarios import SCENARIO

MOST_PANELS = 25
MOST_COLUMNS = 5
MOST_TICKS = 5
PANEL_INCHES = 1.75, 1.4

Factors = str | Sequence[str] | None


def plot_factors(
    results: GridSource,
    ax: Axes | None = None,
    *,
    measure: str = "bias",
    quantity: str | None = None,
    x: str | None = None,
    columns: Factors = None,
    rows: Factors = None,
    estimators: str | Sequence[str] | None = None,
    interval: str | None = None,
    size: float | None = None,
    at: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw one measure over a grid, in panels by factor that share their axes.

    One factor runs along the x axis, and the others give the panels. The sample size counts as a
    factor, named "horizon" or "trajectories", if that leaves at most 25 panels; else the largest
    is shown. A grid that would still need more gets one panel for each factor, with a dot for
    each scenario and a line through the mean at each level.

    Parameters
    ----------
    results : xarray.DataTree, xarray.Dataset or path
        The results of a grid, their folder, one of their quantities, or its summary.
    ax : matplotlib.axes.Axes, optional
        Where to draw, if one panel is enough. By default a new figure is made.
    measure : str, default "bias"
        A measure of `smsim.summarize`, such as "rmse", "se_ratio" or "coverage".
    quantity : str, optional
        By default the first.
    x : str, optional
        The factor on the x axis. By default the sample size, or else the one with most levels.
    columns, rows : str or list of str, optional
        The factors whose levels give the columns and the rows of panels.
    estimators : str or list of str, optional
        By default all.
    interval : str, optional
        By default the study's first.
    size : float, optional
        The one horizon, or number of trajectories, to show.
    at : dict, optional
        The point of a curve, such as ``{"t": 50}``. By default where the estimates spread most.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> def model(rate):
    ...     return smsim.Model.from_generator([[-rate, rate], [1, -1]], initial="1", up=["1"])
    >>> study = smsim.Study(
    ...     model, vary={"rate": [1, 4]}, horizons=[50, 200], replications=9, quantities="mttf"
    ... )
    >>> figure = smsim.report.plot_factors(smsim.run(study), measure="rmse")
    >>> [ax.get_title() for ax in figure.axes]
    ['rate = 1', 'rate = 4']
    """
    summary = grid_summary(results, quantity, interval)
    found = grid_measure(summary, measure, estimators, at, size, all_sizes=True)
    design = found.design
    placed = [design.chosen(*pair) for pair in (("x", x), ("columns", columns), ("rows", rows))]
    named = [name for names in placed for name in names]
    if len(set(named)) < len(named):
        raise InputError("a factor is named twice among x, columns and rows; name it once")
    along = x if placed[0] else _usual_x(found, named)
    if found.size not in named and _panel_count(design, along) > (1 if ax else MOST_PANELS):
        found = grid_measure(summary, measure, estimators, at, size, all_sizes=False)
        design, along = found.design, x if placed[0] else _usual_x(found, named)
    count = _panel_count(design, along)
    if count == 1:
        ax = prepare(ax)
        legend(ax, _draw(ax, found, along, np.arange(len(design.rows))))
        label(ax, along or SCENARIO, found.name, found.title)
        return figure_of(ax)
    if ax is not None:
        raise InputError(f"ax: the figure has {count} panels and one axes holds one; leave out ax")
    # Scenarios that were listed, and not crossed, may leave a single dot in each panel.
    if not named and (count > MOST_PANELS or count == len(design.rows)):
        return _main_effects(found)
    return _facets(found, along, *placed[1:])


def _usual_x(found: GridMeasure, taken: Sequence[str]) -> str | None:
    levels = {name: len(v) for name, v in found.design.levels.items() if name not in taken}
    return found.size if found.size in levels else max(levels, key=levels.__getitem__, default=None)


def _panel_count(design: Design, along: str | None) -> int:
    return len(design.places([name for name in design.levels if name != along])[0])


def _facets(found: GridMeasure, along: str | None, across: list[str], down: list[str]) -> Figure:
    design = found.design
    free = [name for name in design.levels if name not in (along, *across, *down)]
    free.sort(key=lambda name: -len(design.levels[name]))
    across = across or free[:1]
    down = [*down, *(name for name in free if name not in across)]
    (column_keys, column), (row_keys, row) = design.places(across), design.places(down)
    width = len(column_keys)
    if not down and width > MOST_COLUMNS:
        width = math.ceil(width / math.ceil(width / MOST_COLUMNS))
    place = np.array(row) * len(column_keys) + column
    figure, panels = _panels(found, width, len(row_keys) * len(column_keys), share_x=True)
    for k, panel in enumerate(panels):
        i, j = divmod(k, len(column_keys))
        items = _draw(panel, found, along, np.flatnonzero(place == k))
        if i == 0:
            panel.set_title(_levels_text(across, column_keys[j]), fontsize=9.5, y=1.0)
        if down and j == width - 1:
            side: dict[str, Any] = {"rotation": 270, "va": "center", "fontsize": 9.5}
            panel.text(
                1.04, 0.5, _levels_text(down, row_keys[i]), transform=panel.transAxes, **side
            )
        if k + width >= len(panels):
            panel.set_xlabel(plain(along or ""), fontsize=10)
        panel.tick_params(labelbottom=k + width >= len(panels))
    figure_legend(figure, items)
    return figure


def _main_effects(found: GridMeasure) -> Figure:
    """A panel for each factor, with every scenario in each."""
    names = list(found.design.levels)
    figure, panels = _panels(found, min(len(names), MOST_COLUMNS - 1), len(names), share_x=False)
    for panel, name in zip(panels, names, strict=True):
        keys, places = found.design.places([name])
        level, items = np.array(places), []
        for k, estimator in enumerate(found.estimators):
            value, shift, style = found.value[:, k], _dodge(k, found), style_of(k)
            panel.plot(level + shift, value, ls="", ms=2.5, mew=0, alpha=0.45, **style)
            # A level with an undefined scenario has no mean, which a gap in the line shows.
            means = np.bincount(level, value) / np.bincount(level)
            (line,) = panel.plot(np.arange(len(keys)) + shift, means, ms=4, lw=1.4, **style)
            items.append((line, f"{estimator}, mean"))
        items.append((Line2D([], [], color="grey", marker="o", ms=2.5, ls=""), "one scenario"))
        items += _finish(panel, found, keys)
        panel.set_xlabel(plain(name), fontsize=10)
    figure_legend(figure, items)
    return figure


def _panels(found: GridMeasure, width: int, count: int, share_x: bool) -> tuple[Figure, list[Axes]]:
    height = math.ceil(count / width)
    inches = PANEL_INCHES if count > MOST_COLUMNS else (2.2, 2.0)
    figure = new_figure(inches[0] * width + 1.0, inches[1] * height + 1.4)
    panels: list[Axes] = []
    for k in range(count):
        first = panels[0] if panels else None
        panel = figure.add_subplot(
            height, width, k + 1, sharey=first, sharex=first if share_x else None
        )
        panel.tick_params(labelleft=k % width == 0)
        panels.append(prepare(panel))
    figure.supylabel(plain(found.name), fontsize=10)
    figure.suptitle(plain(found.title), fontsize=10.5, x=0.01, ha="left")
    return figure, panels


def _draw(ax: Axes, found: GridMeasure, along: str | None, chosen: np.ndarray) -> Legend:
    """The `chosen` rows of the design, against the levels of one factor at even distances."""
    keys, places = found.design.places([along] if along else [])
    chosen = chosen[np.argsort(np.array(places)[chosen])]
    items: Legend = []
    for k, estimator in enumerate(found.estimators):
        x, style = np.array(places)[chosen] + _dodge(k, found), style_of(k)
        value, half = found.value[chosen, k], found.half_width[chosen, k]
        ax.vlines(x, value - half, value + half, color=style["color"], lw=1.0)
        items.append((ax.plot(x, value, ms=3.5, lw=1.2, **style)[0], estimator))
    items.append((Line2D([], [], color="grey", ls="", marker="|", ms=8), MONTE_CARLO_INTERVAL))
    return items + _finish(ax, found, keys)


def _finish(ax: Axes, found: GridMeasure, keys: Sequence[tuple[Any, ...]]) -> Legend:
    """Label the levels, and draw what the measure is held against."""
    texts = [plain(join(map(level_name, key))) for key in keys]
    named = any(isinstance(value, str) for key in keys for value in key)
    shown = range(0, len(keys), math.ceil(len(keys) / (MOST_TICKS * (1 + named))))
    crowded = sum(len(texts[k]) + 1 for k in shown) > 22
    turned: dict[str, Any] = {"rotation": 40, "ha": "right"} if crowded else {}
    ax.set_xticks(shown, [texts[k] for k in shown], **turned)
    ax.set_xlim(-0.5, len(keys) - 0.5)
    items = draw_guide(ax, found.guide, upright=False) if found.guide else []
    ax.locator_params(axis="y", nbins=4)
    return items


def _dodge(estimator: int, found: GridMeasure) -> float:
    """A small shift along x, so that equal values of two estimators both show."""
    count = len(found.estimators)
    return (estimator - (count - 1) / 2) * min(0.12, 0.6 / count)


def _levels_text(names: Sequence[str], levels: Sequence[Any]) -> str:
    pairs = zip(names, levels, strict=True)
    return "\n".join(plain(f"{name} = {level_name(value)}", 22) for name, value in pairs)
