"""A figure as a small PNG, drawn once.

A report has dozens of figures. matplotlib's layout engine and `savefig` each draw a figure once
more, so a single panel is drawn with room to spare, and the blank margin is cut off afterwards.
"""

import io
import warnings
from dataclasses import dataclass

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageChops

from smsim.io.outputs import FIGURE_CREATOR
from smsim.report.canvas import write_figure

DPI = 160
# Inches. Names are wrapped and cut short, so these hold the longest that a figure draws.
LEFT, RIGHT, ABOVE, BELOW, LEGEND_ROW = 2.6, 1.4, 0.9, 0.9, 0.5
MARGIN = 8


@dataclass(frozen=True)
class Raster:
    png: bytes
    width: int
    height: int


@dataclass(frozen=True)
class Rendered:
    """A figure as the page shows it, and the content of its file."""

    raster: Raster
    file: bytes


def render(figure: Figure, form: str) -> Rendered:
    """Draw `figure` for the page, and for a file of this format."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        # The page spells out every name, so a letter that the font lacks loses nothing.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        if form != "png":
            write_figure(figure, file, form, DPI, FIGURE_CREATOR)
        raster = rasterize(figure)
    return Rendered(raster, file.getvalue() or raster.png)


def has_settings_of_its_own() -> bool:
    """Whether this process has changed matplotlib's style, which a new one would not have."""
    now, loaded = matplotlib.rcParams, matplotlib.rcParamsOrig
    return any(now[key] != loaded[key] for key in now if key not in ("backend", "interactive"))


def rasterize(figure: Figure) -> Raster:
    """Draw `figure`, which is spoilt for any other use."""
    if len(figure.axes) == 1:
        _give_room(figure)
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    left, top, right, bottom = ImageChops.invert(image.convert("L")).getbbox() or (0, 0, 1, 1)
    start = max(left - MARGIN, 0), max(top - MARGIN, 0)
    end = min(right + MARGIN, image.width), min(bottom + MARGIN, image.height)
    image = image.crop(start + end).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    # The palette holds the means of near colours, which would turn white to light grey.
    image.putpalette([255 if level > 251 else level for level in image.getpalette() or ()])
    file = io.BytesIO()
    image.save(file, "png", compress_level=3, dpi=(DPI, DPI))
    return Raster(file.getvalue(), image.width, image.height)


def _give_room(figure: Figure) -> None:
    (ax,) = figure.axes
    width, height = figure.get_size_inches() - ((0.9, 1.25) if ax.axison else (0.1, 0.3))
    legend = ax.get_legend()
    below = BELOW + LEGEND_ROW * (len(legend.get_texts()) if legend else 0)
    whole = LEFT + width + RIGHT, below + height + ABOVE
    figure.set_layout_engine("none")
    figure.set_size_inches(whole)
    ax.set_position((LEFT / whole[0], below / whole[1], width / whole[0], height / whole[1]))
