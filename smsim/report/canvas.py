"""What all figures share: colours, axes, legends, text that is safe to draw, and saving."""

import io
import math
import textwrap
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from smsim.errors import InputError

# Okabe and Ito's colours, less the yellow. Markers and dashes repeat what a colour says.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES: tuple[Any, ...] = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
INK = "#1a1a1a"
BAND = "#dedede"

FORMATS = ("png", "svg", "pdf")
WIDTH, HEIGHT = 4.8, 3.6
_LETTERS_PER_INCH = 14  # in a legend

# Each entry is an artist, or a tuple of them to be drawn as one, and its name.
Legend = list[tuple[Any, str]]


class _Figure(Figure):
    """A figure that a notebook shows although pyplot never saw it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def new_figure(width: float = WIDTH, height: float = HEIGHT) -> Figure:
    """An empty figure that pyplot knows nothing of. Sizes are in inches."""
    return _Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(w_pad=0.07))


def prepare(ax: Axes | None) -> Axes:
    """The user's axes or new ones, in the house style."""
    ax = new_figure().add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9, length=3)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear":
            axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    return ax


def figure_of(ax: Axes) -> Figure:
    """The figure that holds `ax`, through any subfigures."""
    assert ax.figure is not None
    return ax.figure.figure


def plain(text: object, width: int | None = None) -> str:
    """A user's name as matplotlib must be given it, lest `$` start mathematics."""
    words = " ".join(str(text).split())
    if width is not None:
        words = textwrap.fill(words, width, max_lines=3, placeholder="…")
    return words.replace("$", r"\$")


def short(name: object, most: int = 20) -> str:
    """A long name loses its middle, since names tend to differ at their ends."""
    words = " ".join(str(name).split())
    return words if len(words) <= most else f"{words[: most // 2]}…{words[1 - most // 2 :]}"


def number(value: float) -> str:
    """A number as short as it can be read: 20,000 and 0.25, but 1e8."""
    if value != 0 and not 1e-4 <= abs(value) < 1e7 and math.isfinite(value):
        mantissa, exponent = f"{value:.3e}".split("e")
        return f"{float(mantissa):g}e{int(exponent)}"
    return f"{value:,.7g}"


def label(ax: Axes, x: str, y: str, title: str = "") -> None:
    """Name both axes and the panel. The texts are taken literally."""
    ax.set_xlabel(plain(x), fontsize=10)
    ax.set_ylabel(plain(y, 34), fontsize=10)
    # A stated y spares matplotlib a search for the title's place at every draw.
    ax.set_title(plain(title, 48), fontsize=10.5, loc="left", y=1.0)


def legend(ax: Axes, items: Legend, inches: float = 0.44, **style: Any) -> None:
    """Put a legend `inches` under the axes, where it covers no data."""
    items = [item for item in items if item[1]]
    if not items:
        return
    # matplotlib leaves out a label that starts with an underscore.
    names = [("\u200b" if name.startswith("_") else "") + plain(name, 50) for _, name in items]
    longest = min(max(len(name) for name in names), 50)
    columns = max(1, min(len(items), 60 // (longest + 6)))
    below = ScaledTranslation(0, -inches, figure_of(ax).dpi_scale_trans)
    ax.legend(
        [artist for artist, _ in items],
        names,
        loc="upper center",
        bbox_to_anchor=(0.47, 0),
        bbox_transform=ax.transAxes + below,
        ncols=math.ceil(len(items) / math.ceil(len(items) / columns)),
        frameon=False,
        fontsize=8.5,
        borderpad=0,
        handlelength=1.6,
        handletextpad=0.5,
        columnspacing=1.2,
        **style,
    )


def figure_legend(figure: Figure, items: Legend) -> None:
    """Put one legend under all the panels of a figure, in as many columns as its width holds."""
    if items := [item for item in items if item[1]]:
        longest = min(max(len(name) for _, name in items), 50)
        columns = max(1, int(_LETTERS_PER_INCH * figure.get_figwidth() / (longest + 7)))
        figure.legend(
            [artist for artist, _ in items],
            ["\u200b" + plain(name, 50) for _, name in items],
            loc="outside lower center",
            ncols=math.ceil(len(items) / math.ceil(len(items) / columns)),
            frameon=False,
            fontsize=8.5,
            columnspacing=1.2,
        )


class _LocatorWith(MaxNLocator):
    """The usual ticks and one at `value`, less those that would crowd it."""

    def __init__(self, value: float, bins: int) -> None:
        super().__init__(bins, steps=[1, 2, 2.5, 5, 10])
        self.value = value

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ticks = np.asarray(super().tick_values(vmin, vmax))
        clear = np.abs(ticks - self.value) > 0.45 * (ticks[1] - ticks[0])
        return np.sort(np.append(ticks[clear], self.value))


def tick_at(axis: Axis, value: float, bins: int = 6) -> None:
    """Give `axis` a labelled tick at `value`, such as a nominal level."""
    axis.set_major_locator(_LocatorWith(value, bins))


def log_scale(ax: Axes, which: str, values: ArrayLike) -> None:
    """Make one axis logarithmic, with ticks that suit the span of `values`."""
    axis: Axis = ax.xaxis if which == "x" else ax.yaxis
    shown = np.asarray(values, float)
    shown = shown[np.isfinite(shown) & (shown > 0)]
    if not shown.size:
        ax.set(**{f"{which}lim": (0.1, 10)})
    span = shown.max() / shown.min() if shown.size else 1.0
    ax.set(**{f"{which}scale": "log"})
    steps = (1,) if span > 60 else (1, 2, 5) if span > 4 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))


def style_of(estimator: int) -> dict[str, Any]:
    """The colour and marker of the estimator with this number, the same in every figure."""
    return {"color": COLOURS[estimator % len(COLOURS)], "marker": MARKERS[estimator % len(MARKERS)]}


def shades(count: int) -> list:
    """Colours for growing sample sizes. The largest is always blue, and none is near black."""
    if count < len(COLOURS):
        return list(COLOURS[:count][::-1])
    return [colormaps["plasma"](place) for place in np.linspace(0.9, 0.15, count)]


def check_figure_path(path: str | PathLike[str]) -> str:
    """The format that the name of `path` asks for. Refuses any but PNG, SVG and PDF."""
    form = Path(path).suffix.lower().lstrip(".")
    if form not in FORMATS:
        raise InputError(f"{path}: a figure's file name must end in .png, .svg or .pdf")
    return form


def save_figure(figure: Figure, path: str | PathLike[str], dpi: int = 200) -> Path:
    """Save a figure as PNG, SVG or PDF. The file holds no date, so equal figures give equal files.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        What a plot function returned.
    path : path
        Its suffix chooses the format. A missing folder is made.
    dpi : int, default 200
        The resolution of a PNG.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     smsim.report.save_figure(smsim.report.plot_model(model), f"{folder}/model.svg").name
    'model.svg'
    """
    file, form = Path(path), check_figure_path(path)
    file.parent.mkdir(parents=True, exist_ok=True)
    write_figure(figure, file, form, dpi, creator="smsim")
    return file


def write_figure(
    figure: Figure, file: Path | io.BytesIO, form: str, dpi: int, creator: str
) -> None:
    """Save with no date, so that equal figures give equal files. `creator` marks SVG and PDF."""
    date = {"svg": "Date", "pdf": "CreationDate"}.get(form)
    metadata = {date: None, "Creator": creator} if date else {}
    figure.savefig(file, format=form, dpi=dpi, metadata=metadata)
