"""The nested-loop plot: one measure in every scenario of a grid, in a single panel."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from smsim.report.canvas import (
    DASHES,
    INK,
    Legend,
    figure_of,
    label,
    legend,
    new_figure,
    plain,
    prepare,
    style_of,
)
from smsim.report.design import Design, GridSource, grid_measure, grid_summary, level_name
from smsim.report.series import MONTE_CARLO_INTERVAL, draw_guide

# With more steps than this, each would be narrower than the lines that draw it.
MOST_STEPS = 200
MOST_LISTED_LEVELS = 10
# The height of one factor's steps and name, as a share of the measure's own.
LOOP_HEIGHT = 0.17


def plot_nested_loop(
    results: GridSource,
    ax: Axes | None = None,
    *,
    measure: str = "bias",
    quantity: str | None = None,
    order: Sequence[str] | None = None,
    estimators: str | Sequence[str] | None = None,
    interval: str | None = None,
    size: float | None = None,
    at: Mapping[str, Any] | None = None,
) -> Figure:
    """Draw one measure in all scenarios, in the order of nested loops over the factors.

    Each estimator is a step line, and the grey steps below give the level of each factor. This is
    the plot of Rücker and Schwarzer (2014), "Presenting simulation results in a nested loop plot".
    The sample size is the outermost loop if that makes at most 200 steps; else it is the largest.

    Parameters
    ----------
    results : xarray.DataTree, xarray.Dataset or path
        The results of a grid, their folder, one of their quantities, or its summary.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    measure : str, default "bias"
        A measure of `smsim.summarize`, such as "rmse", "se_ratio" or "coverage".
    order : list of str, optional
        The factors from the outermost loop inwards. The size and any others follow. The
        plot reads best with the factor of greatest effect outermost.
    quantity, estimators, interval, size, at : optional
        As for `plot_factors`.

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
    >>> figure = smsim.report.plot_nested_loop(smsim.run(study), measure="rmse")
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['horizon: 50; 200', 'rate: 1; 4']
    """
    summary = grid_summary(results, quantity, interval)
    found = grid_measure(summary, measure, estimators, at, size, all_sizes=True)
    loops = found.design.chosen("order", order)
    if len(found.value) > MOST_STEPS and found.size not in loops:
        found = grid_measure(summary, measure, estimators, at, size, all_sizes=False)
    loops = list(
        dict.fromkeys([*loops, *found.design.chosen("order", found.size), *found.design.levels])
    )
    steps = np.argsort(found.design.places(loops)[1])
    edges = np.arange(len(steps) + 1)
    if ax is None:
        ax = new_figure(min(5.5 + len(steps) / 16, 10.5), 3.6 + 0.4 * len(loops)).add_subplot()
    ax = prepare(ax)
    items: Legend = []
    for k, estimator in enumerate(found.estimators):
        value, half = found.value[steps, k], found.half_width[steps, k]
        colour, dashes = style_of(k)["color"], DASHES[k // 2 % len(DASHES)]
        low, high = np.repeat([value - half, value + half], 2, axis=1)
        x = np.repeat(edges, 2)[1:-1]
        ax.fill_between(x, low, high, color=colour, alpha=0.2, lw=0)
        items.append(
            (ax.plot(x, np.repeat(value, 2), color=colour, lw=1.2, ls=dashes)[0], estimator)
        )
    items.append((Patch(color=INK, alpha=0.2, lw=0), MONTE_CARLO_INTERVAL))
    items += draw_guide(ax, found.guide, upright=False) if found.guide else []
    _draw_loops(ax, found.design, loops, steps)
    label(
        ax, f"{len(steps):,} combinations of the factors, in nested loops", found.name, found.title
    )
    legend(ax, items, inches=0.28)
    return figure_of(ax)


def _draw_loops(ax: Axes, design: Design, loops: Sequence[str], steps: np.ndarray) -> None:
    """Make room under the measure, and draw each factor there as steps from its first level up."""
    low, high = ax.get_ylim()
    ticks = [tick for tick in ax.get_yticks() if low <= tick <= high]
    height, x = LOOP_HEIGHT * (high - low), np.repeat(np.arange(len(steps) + 1), 2)[1:-1]
    for k, name in enumerate(loops):
        keys, places = design.places([name])
        level, base = np.array(places)[steps], low - (k + 1) * height
        ax.plot(
            x, base + 0.45 * height * np.repeat(level, 2) / level.max(), color="#777777", lw=0.9
        )
        names = [level_name(value) for (value,) in keys]
        names = names if len(names) <= MOST_LISTED_LEVELS else [*names[:3], "…", names[-1]]
        text = plain(f"{name}: {'; '.join(names)}")
        ax.text(0.005 * len(steps), base + 0.55 * height, text, fontsize=8.5, clip_on=True)
        for border in np.flatnonzero(np.diff(level)) + 1 if k == 0 and len(keys) <= 25 else ():
            ax.axvline(float(border), color="#e6e6e6", lw=0.7, zorder=0)
    ax.set(xticks=[], yticks=ticks, xlim=(0, len(steps)))
    ax.set_ylim(low - (len(loops) + 0.15) * height, high)
    ax.spines["left"].set_bounds(low, high)
    ax.spines["bottom"].set_visible(False)
