"""The folder of a report's figures: their names, drawing them, and removing stale ones."""

import base64
import re
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from smsim.processes import shared_out
from smsim.report.canvas import save_figure
from smsim.report.raster import DPI, rasterize

PIXELS_PER_INCH = 100
_FIGURES_PER_JOB = 3  # fewer would not pay for the fork

Image = dict[str, Any]


class FigureFiles:
    """Names that differ only in case or punctuation get separate files."""

    def __init__(self, folder: Path, form: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.form = folder, form
        self._taken: Counter[str] = Counter()
        self._entries: dict[str, tuple[Callable[[], Figure], Image]] = {}

    def add(self, make: Callable[[], Figure], *parts: str | None) -> Image:
        """List a figure under a name made of `parts`. `draw` fills in what the page needs of it."""
        words = [re.sub(r"[^a-z0-9_]+", "_", part.lower())[:40] for part in parts if part]
        stem = "-".join(word.strip("_") or "x" for word in words)
        self._taken[stem] += 1
        copy = f".{self._taken[stem]}" if self._taken[stem] > 1 else ""
        image = {"file": (name := f"{stem}{copy}.{self.form}")}
        self._entries[name] = make, image
        return image

    def draw(self, jobs: int) -> None:
        """Draw and save the figures. The first is drawn here, which loads the fonts for all."""
        first, *rest = self._entries
        jobs = min(jobs, len(rest) // _FIGURES_PER_JOB)
        drawn = [self._draw(first), *shared_out(self._draw, rest, jobs)]
        for (_, image), found in zip(self._entries.values(), drawn, strict=True):
            image.update(found)

    def _draw(self, name: str) -> Image:
        with warnings.catch_warnings():
            # The page spells out every name, so a letter that the font lacks loses nothing.
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            figure = self._entries[name][0]()
            if self.form != "png":
                save_figure(figure, self.folder / name)
            raster = rasterize(figure)
        if self.form == "png":
            (self.folder / name).write_bytes(raster.png)
        return {
            "data": base64.b64encode(raster.png).decode(),
            "width": round(raster.width * PIXELS_PER_INCH / DPI),
            "height": round(raster.height * PIXELS_PER_INCH / DPI),
            "wide": len(figure.axes) > 1,
        }

    def drop_stale(self, old_page: str) -> None:
        """Remove the figures that only an earlier report had, for they show earlier numbers."""
        for name in re.findall(rf'class="file">([\w.-]+\.{self.form})<', old_page):
            if name not in self._entries:
                (self.folder / name).unlink(missing_ok=True)
