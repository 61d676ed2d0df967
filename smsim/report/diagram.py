"""The model's diagram: states on a circle, and an arrow for each transition."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Text

from smsim.report.canvas import COLOURS, INK, figure_of, legend, new_figure, number, plain

if TYPE_CHECKING:
    from smsim.io.text import FilePath
    from smsim.models import Model

MOST_LAWS = 5
MOST_LABELS = 24
UP: dict[str, Any] = {"facecolor": "#dcecf7", "edgecolor": COLOURS[0], "linewidth": 1.3}
DOWN: dict[str, Any] = {
    "facecolor": "#fbe3d1",
    "edgecolor": COLOURS[1],
    "linewidth": 1.3,
    "linestyle": "--",
}


def plot_model(
    model: Model | FilePath | Mapping[str, Any], ax: Axes | None = None, *, laws: bool | None = None
) -> Figure:
    """Draw the states and transitions of a model.

    Each arrow is labelled with its probability. With more than 24 arrows, only their widths show
    it.

    Parameters
    ----------
    model : Model, path or dict
        A model, its file, or its ``to_dict()``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    laws : bool, optional
        Whether the arrows also name their sojourn laws. By default they do for up to three states
        and five arrows.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> [text.get_text() for text in smsim.report.plot_model(model).axes[0].texts[:2]]
    ['1', '2']
    """
    if isinstance(model, Mapping):
        table = model
    else:
        from smsim.models import as_model  # Stored results are drawn without loading the laws.

        table = as_model(model).to_dict()
    states, up = [str(state) for state in table["states"]], table.get("up")
    arrows = [row for row in table["transitions"] if row.get("probability", 1) > 0]
    laws = len(states) <= 3 and len(arrows) <= MOST_LAWS if laws is None else laws
    if ax is None:
        side = min(4.8 + 0.25 * max(0, len(states) - 4), 10)
        ax = new_figure(side + laws, side * (0.55 if len(states) < 3 else 0.85)).add_subplot()
    ax.set_axis_off()

    places = dict(zip(states, _circle(len(states)), strict=True))
    nodes = {
        name: _node(ax, name, place, up is None or name in up, small=len(states) > 12)
        for name, place in places.items()
    }
    pairs = {(str(row["from"]), str(row["to"])) for row in arrows}
    for row in arrows:
        source, target = str(row["from"]), str(row["to"])
        text = _arrow_text(row, laws) if len(arrows) <= MOST_LABELS else ""
        width = 0.6 + 1.2 * row.get("probability", 0.5)
        if source == target:
            _loop(ax, nodes[source], text, width)
        else:
            _arrow(ax, nodes[source], nodes[target], text, width, (target, source) in pairs, laws)

    corners = np.array(list(places.values()))
    loops = any(source == target for source, target in pairs)
    low, high = corners.min(axis=0) - 0.2, corners.max(axis=0) + 0.2
    if laws:
        low, high = low - (0.4, 0 if len(states) == 3 else 0.25), high + (0.4, 0.25)
    if loops:
        low, high = low - 0.3, high + 0.3
    # The limits give way, not the box: a box that shrinks misleads the layout engine.
    ax.update_datalim([low, high])
    ax.margins(0)
    ax.set_aspect("equal", adjustable="datalim")
    if up is not None:
        down = "down" if len(up) < len(states) else ""
        legend(ax, [(Patch(**UP), "up"), (Patch(**DOWN), down)], inches=0)
    return figure_of(ax)


def law_name(law: object, separator: str = ": ") -> str:
    """A law in the model file's form, as a line of text: `weibull: shape = 2, scale = 0.3`."""
    if not isinstance(law, Mapping):
        return str(law)
    rest = dict(law)
    name = str(rest.pop("law", None) or rest.pop("scipy", "custom")).replace("_", " ")
    values = ", ".join(f"{key} = {_parameter(value)}" for key, value in rest.items())
    return f"{name}{separator}{values}"


def _parameter(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"({', '.join(map(_parameter, value[:8]))}{', …' if len(value) > 8 else ''})"
    return number(float(f"{value:.4g}")) if isinstance(value, int | float) else str(value)


def _circle(count: int) -> list[tuple[float, float]]:
    """Clockwise from the top left, so that the first two states stand level."""
    angles = math.pi / 2 + math.pi / count - 2 * math.pi * np.arange(count) / count
    return [(round(math.cos(angle), 9), round(math.sin(angle), 9)) for angle in angles]


def _node(ax: Axes, name: str, place: tuple[float, float], up: bool, small: bool) -> Text:
    shape = "circle,pad=0.55" if len(name) <= 2 else "round,pad=0.45"
    box = {"boxstyle": shape, **(UP if up else DOWN)}
    size = 7 if small else 12 if len(name) <= 2 else 9.5
    return ax.text(*place, plain(name, 14), ha="center", va="center", size=size, bbox=box, zorder=2)


def _arrow_text(row: Mapping[str, Any], laws: bool) -> str:
    head = "clock" if "clock" in row else f"{row['probability']:.3g}"
    if not laws:
        return head
    head += ":" if "clock" in row else " ×"
    lines = law_name(row.get("clock", row.get("sojourn")), "\n").split("\n", 1)
    return "\n".join(plain(line, 26) for line in [f"{head} {lines[0]}", *lines[1:]])


def _head(source: Text, target: Text, bend: float, width: float) -> dict[str, Any]:
    # An arrow is drawn after the nodes, when their boxes have the size that it is clipped to.
    return {
        "arrowstyle": "-|>",
        "connectionstyle": f"arc3,rad={bend}",
        "patchA": source.get_bbox_patch(),
        "patchB": target.get_bbox_patch(),
        "color": "#4d4d4d",
        "linewidth": width,
        "mutation_scale": 13,
    }


def _arrow(
    ax: Axes, source: Text, target: Text, text: str, width: float, paired: bool, laws: bool
) -> None:
    start, end = np.array(source.get_position()), np.array(target.get_position())
    bend = -0.16 if paired else 0.0
    ax.annotate("", tuple(end), tuple(start), arrowprops=_head(source, target, bend, width))
    # The arc is a quadratic Bezier curve. Labels of chords sit off centre, where chords cross less.
    chord = end - start
    middle = (start + end) / 2
    control = middle + bend * np.array([chord[1], -chord[0]])
    crossed = np.hypot(*middle) < 0.45 and not (laws and abs(chord[1]) < 1e-6)
    share = 0.3 if crossed else 0.36 if paired and not laws else 0.5
    place = (1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end
    if laws:
        away = control - middle if paired else middle
        away = away / np.hypot(*away) if np.hypot(*away) > 1e-6 else np.array([0.0, 1.0])
        _label(ax, place + 0.04 * away, text, *_alignment(away))
    elif text:
        _label(ax, place, text, "center", "center")


def _alignment(away: np.ndarray) -> tuple[str, str]:
    """How to align a text so that it extends in the direction `away`."""
    across = "center" if abs(away[0]) < 0.3 else "left" if away[0] > 0 else "right"
    return across, "center" if abs(away[1]) < 0.3 else "bottom" if away[1] > 0 else "top"


def _label(ax: Axes, place: np.ndarray, text: str, across: str, upright: str) -> None:
    box = {"boxstyle": "round,pad=0.12", "facecolor": "white", "edgecolor": "none"}
    ax.text(place[0], place[1], text, ha=across, va=upright, size=8.5, c=INK, bbox=box, zorder=4)


def _loop(ax: Axes, node: Text, text: str, width: float) -> None:
    """A loop points away from the centre. One that would lie level points up."""
    place = np.array(node.get_position())
    out = place if place[1] else np.array([0.0, 1.0])
    along = np.array([out[1], -out[0]])
    start, end = (tuple(place + 0.08 * out + 0.07 * way * along) for way in (-1, 1))
    ax.annotate("", end, start, arrowprops=_head(node, node, -3.5, width))
    if text:
        _label(ax, place + 0.36 * out, text, *_alignment(out))
