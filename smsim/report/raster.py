"""A figure as a small PNG, drawn once.

A report has dozens of figures. matplotlib's layout engine and `savefig` each draw a figure once
more, so a single panel is drawn with room to spare, and the blank margin is cut off afterwards.
"""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from smsim.io.outputs import FIGURE_CREATOR
from smsim.report.canvas import write_figure

DPI = 160
# Inches. Names are wrapped and cut short, so these hold the longest that a figure draws.
LEFT, RIGHT, ABOVE, BELOW, LEGEND_ROW = 2.6, 1.4, 0.9, 0.9, 0.5
MARGIN = 8
_SIZE_STEP = 640  # pixels; nearly all single panels then fit the same renderer

# Gives the renderer of a width, a height and a resolution.
Renderers = Callable[[int, int, int], RendererAgg]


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


def shared_renderers() -> Renderers:
    """Renderers for the figures of one report, which reuse their pixels and sizes of texts."""
    return lru_cache(maxsize=2)(RendererAgg)


def render(figure: Figure, form: str, renderers: Renderers) -> Rendered:
    """Draw `figure` for the page, and for a file of this format."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        # The page spells out every name, so a letter that the font lacks loses nothing.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        if form != "png":
            write_figure(figure, file, form, DPI, FIGURE_CREATOR)
        raster = rasterize(figure, renderers)
    return Rendered(raster, file.getvalue() or raster.png)


def has_settings_of_its_own() -> bool:
    """Whether this process has changed matplotlib's style, which a new one would not have."""
    now, loaded = matplotlib.rcParams, matplotlib.rcParamsOrig
    return any(now[key] != loaded[key] for key in now if key not in ("backend", "interactive"))


def rasterize(figure: Figure, renderers: Renderers = RendererAgg) -> Raster:
    """Draw `figure`, which is spoilt for any other use."""
    if len(figure.axes) == 1:
        _give_room(figure)
    figure.set_dpi(DPI)
    width, height = FigureCanvasAgg(figure).get_width_height()
    renderer = renderers(width + -width % _SIZE_STEP, height + -height % _SIZE_STEP, DPI)
    renderer.clear()
    figure.draw(renderer)
    image = Image.fromarray(_cropped(np.asarray(renderer.buffer_rgba())[-height:, :width]))
    image = image.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    # The palette holds the means of near colours, which would turn white to light grey.
    image.putpalette([255 if level > 251 else level for level in image.getpalette() or ()])
    file = io.BytesIO()
    image.save(file, "png", compress_level=3, dpi=(DPI, DPI))
    return Raster(file.getvalue(), image.width, image.height)


def _cropped(pixels: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """All that differs from the corner's colour, with a margin."""
    colours = pixels.view(np.uint32)[..., 0]
    drawn = colours != colours[0, 0]
    used = (np.flatnonzero(drawn.any(axis=axis)) for axis in (1, 0))
    rows, columns = (
        slice(max(k[0] - MARGIN, 0), k[-1] + 1 + MARGIN) if len(k) else slice(1) for k in used
    )
    return pixels[rows, columns]


def _give_room(figure: Figure) -> None:
    (ax,) = figure.axes
    width, height = figure.get_size_inches() - ((0.9, 1.25) if ax.axison else (0.1, 0.3))
    legend = ax.get_legend()
    below = BELOW + LEGEND_ROW * (len(legend.get_texts()) if legend else 0)
    whole = LEFT + width + RIGHT, below + height + ABOVE
    figure.set_layout_engine("none")
    figure.set_size_inches(whole)
    ax.set_position((LEFT / whole[0], below / whole[1], width / whole[0], height / whole[1]))
