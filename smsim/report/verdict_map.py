"""The verdicts of a grid as a map, with a cell for each scenario."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from smsim.analysis import Verdict
from smsim.analysis import check as judge
from smsim.errors import InputError, unknown
from smsim.report.canvas import (
    INK,
    Legend,
    figure_legend,
    figure_of,
    legend,
    new_figure,
    plain,
    short,
)
from smsim.report.design import Design, level_name

# From worst to best. A mark repeats what the colour says, for print and for colour-blind readers.
STYLES = {
    "fail": ("#D55E00", "x"),
    "inconclusive": ("#F5E27A", "o"),
    "pass": ("#A5DBC6", ""),
    "skipped": ("#ececec", "_"),
}
MOST_PANELS = 12
LONGEST_SIDE = 25
# Scenarios that fill less of the table of their factors are laid out by their numbers instead.
LEAST_FILLED = 0.25
MOST_NUMBERED = 400
CELL_INCHES, WIDEST_INCHES = 0.26, 10.5


class _Map(NamedTuple):
    """Each scenario's cell, and the ticks and the name of each axis."""

    column: Sequence[int]
    row: Sequence[int]
    x_ticks: list[str]
    y_ticks: list[str]
    x_name: str
    y_name: str


def plot_verdicts(
    results: Any,
    ax: Axes | None = None,
    *,
    quantity: str | None = None,
    estimator: str | None = None,
    check: str | None = None,
    rows: str | Sequence[str] | None = None,
) -> Figure:
    """Draw a map of a grid's verdicts, with a cell for each scenario.

    Each quantity and estimator gets a panel, and a cell shows the worst status of its checks. Of
    more than 12 panels the quantities are joined, and on a given `ax` the estimators are too.

    Parameters
    ----------
    results : xarray.DataTree, path or Verdict
        The results of a grid, their folder, or what `smsim.check` made of them.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    quantity, estimator, check : str, optional
        Show only these. `check` is a check such as "coverage", or one of its measures.
    rows : str or list of str, optional
        The factors that run down the map; the others run across it. By default they are divided
        so that the map is about square.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> def model(rate):
    ...     return smsim.Model.from_generator([[-rate, rate], [1, -1]], initial="1", up=["1"])
    >>> study = smsim.Study(
    ...     model, vary={"rate": [1, 4]}, horizons=50, replications=9, quantities="mttf"
    ... )
    >>> smsim.report.plot_verdicts(smsim.run(study)).axes[0].get_xlabel()
    'rate'
    """
    verdict = results if isinstance(results, Verdict) else judge(results)
    if not verdict.scenarios:
        raise InputError("a map of verdicts is of a grid; give the study `vary` or `scenarios`")
    statuses = _statuses(verdict, quantity, estimator, check, joined=ax is not None)
    layout = _lay_out(Design([each.scenario for each in verdict.scenarios]), rows)
    if ax is not None:
        ((title, found),) = statuses.items()
        _draw(ax, layout, found, title)
        legend(ax, _legend(found), inches=0.35 + 0.15 * (layout.x_ticks[0].count("\n") + 1))
        return figure_of(ax)
    width = max(CELL_INCHES * len(layout.x_ticks), 1.8) + 0.2
    across = min(len(statuses), max(1, int((WIDEST_INCHES - 1) / width)))
    down = math.ceil(len(statuses) / across)
    across = math.ceil(len(statuses) / down)
    left = 0.5 + 0.075 * max(map(len, layout.y_ticks))
    height = CELL_INCHES * len(layout.y_ticks) + 0.9 + _tick_inches(layout)
    figure = new_figure(max(across * width + left, 4.0), down * height + 0.3)
    for k, (title, found) in enumerate(statuses.items()):
        panel = figure.add_subplot(down, across, k + 1)
        _draw(panel, layout, found, title)
        if k % across:
            panel.tick_params(labelleft=False)
            panel.set_ylabel("")
    figure_legend(figure, _legend([status for found in statuses.values() for status in found]))
    return figure


def _statuses(
    verdict: Verdict, quantity: str | None, estimator: str | None, check: str | None, joined: bool
) -> dict[str, list[str]]:
    """For each panel's title, the worst status in each scenario."""
    for kind, wanted in (("quantity", quantity), ("estimator", estimator), ("check", check)):
        known = dict.fromkeys(getattr(row, kind) for row in verdict.checks)
        if wanted not in (
            None,
            *known,
            *(row.measure for row in verdict.checks if kind == "check"),
        ):
            raise InputError(unknown(kind, wanted, known))
    chosen = [
        (k, row)
        for k, scenario in enumerate(verdict.scenarios)
        for row in scenario.checks
        if quantity in (None, row.quantity)
        and estimator in (None, row.estimator)
        and check in (None, row.check, row.measure)
    ]
    pairs = {(row.quantity, row.estimator) for _, row in chosen}
    if not pairs:
        raise InputError("no check has that quantity, estimator and name; leave one of them out")
    quantities, estimators = map(set, zip(*pairs, strict=True))
    by_quantity = len(quantities) == 1 or not (joined or len(pairs) > MOST_PANELS)
    order = list(STYLES)
    found: dict[str, list[str]] = defaultdict(lambda: [order[-1]] * len(verdict.scenarios))
    for k, row in chosen:
        what = short(row.quantity, 28) if by_quantity else "all quantities"
        whose = "all estimators" if joined and len(estimators) > 1 else short(row.estimator, 28)
        cells = found["\n".join([what + (f": {check}" if check else ""), whose])]
        cells[k] = min(cells[k], row.status, key=order.index)
    return dict(found)


def _lay_out(design: Design, rows: str | Sequence[str] | None) -> _Map:
    names, count = list(design.levels), len(design.rows)

    def by_factors(down: Sequence[str]) -> _Map:
        across = [name for name in names if name not in down]
        (x_keys, x), (y_keys, y) = design.places(across), design.places(down)
        x_ticks = ["\n".join(map(level_name, key)) for key in x_keys]
        y_ticks = [", ".join(map(level_name, key)) for key in y_keys]
        return _Map(x, y, x_ticks, y_ticks, ", ".join(across), ", ".join(down))

    if rows is not None:
        return by_factors(design.chosen("rows", rows))
    splits = (down for size in range(len(names) or 1) for down in combinations(names[:8], size))
    best = min(map(by_factors, splits), key=lambda m: max(len(m.x_ticks), len(m.y_ticks) + 0.5))
    sides = len(best.x_ticks), len(best.y_ticks)
    if max(sides) <= LONGEST_SIDE and count >= LEAST_FILLED * math.prod(sides):
        return best
    width = min(count, 10 if count <= MOST_NUMBERED / 2 else 20 if count <= MOST_NUMBERED else 50)
    y, x = np.divmod(np.arange(count), width)
    x_ticks, y_ticks = [f"+{k}" for k in range(width)], list(map(str, range(0, count, width)))
    return _Map(x.tolist(), y.tolist(), x_ticks, y_ticks, "", "scenario number")


def _is_crowded(layout: _Map) -> bool:
    """Whether the columns' labels must be turned to fit."""
    longest = max(len(line) for tick in layout.x_ticks for line in tick.split("\n"))
    return 0.07 * longest > max(CELL_INCHES, 1.8 / len(layout.x_ticks))


def _tick_inches(layout: _Map) -> float:
    if _is_crowded(layout):
        return 0.075 * max(len(tick) + tick.count("\n") for tick in layout.x_ticks)
    return 0.15 * (layout.x_ticks[0].count("\n") + 1)


def _draw(ax: Axes, layout: _Map, statuses: Sequence[str], title: str) -> None:
    centres, found = np.column_stack([layout.column, layout.row]), np.array(statuses)
    corners = 0.5 * np.array(list(product((-1, 1), repeat=2)))[[0, 1, 3, 2]]
    for status, (colour, marker) in STYLES.items():
        own = centres[found == status]
        style: dict[str, Any] = {"facecolors": colour, "edgecolors": "white", "linewidths": 1.2}
        ax.add_collection(PolyCollection(list(own[:, None] + corners), label=status, **style))
        ax.plot(*own.T, **_mark(marker))
    turned = _is_crowded(layout)
    x_ticks = [tick.replace("\n", ", ") if turned else tick for tick in layout.x_ticks]
    x_ticks = ["\n".join(map(plain, tick.split("\n"))) for tick in x_ticks]
    ax.set_xticks(range(len(x_ticks)), x_ticks, rotation=90 if turned else 0)
    ax.set_yticks(range(len(layout.y_ticks)), map(plain, layout.y_ticks))
    ax.set(xlim=(-0.5, len(x_ticks) - 0.5), ylim=(len(layout.y_ticks) - 0.5, -0.5))
    ax.tick_params(length=0, labelsize=8)
    ax.spines[:].set_visible(False)
    ax.set_xlabel(plain(layout.x_name, 32), fontsize=10)
    ax.set_ylabel(plain(layout.y_name, 24), fontsize=10)
    ax.set_title("\n".join(map(plain, title.split("\n"))), fontsize=9.5, y=1.0)


def _mark(marker: str) -> dict[str, Any]:
    return {"marker": marker, "ls": "", "color": INK, "mfc": "none", "ms": 5, "mew": 1.0}


def _legend(statuses: Sequence[str]) -> Legend:
    return [
        (
            (Patch(color=colour), Line2D([], [], **_mark(marker))),
            status.replace("skipped", "not judged"),
        )
        for status, (colour, marker) in STYLES.items()
        if status != "skipped" or status in statuses
    ]
