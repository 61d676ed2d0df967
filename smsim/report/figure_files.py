"""The folder of a report's figures: their names, drawing them, and removing stale ones."""

import base64
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from smsim.io.atomic import replacing
from smsim.io.outputs import file_word, is_foreign, refuse_foreign
from smsim.report.figure_workers import FigureWorkers
from smsim.report.raster import DPI

PIXELS_PER_INCH = 100
_WIDE_INCHES = 5.4  # a wider figure would be unreadable in one column of the page

Image = dict[str, Any]


class FigureFiles:
    """Names that differ only in case or punctuation get separate files."""

    def __init__(self, folder: Path, form: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.form = folder, form
        self._taken: Counter[str] = Counter()
        self._entries: dict[str, tuple[Callable[[], Figure], Image]] = {}

    def add(self, make: Callable[[], Figure], caption: str, *parts: str | None) -> Image:
        """List a figure under a name made of `parts`. `draw` fills in what the page needs of it."""
        stem = "-".join(file_word(part) for part in parts if part)
        self._taken[stem] += 1
        copy = f".{self._taken[stem]}" if self._taken[stem] > 1 else ""
        name = f"{stem}{copy}.{self.form}"
        image = {"file": name, "caption": caption}
        self._entries[name] = make, image
        return image

    def draw(self, workers: FigureWorkers) -> None:
        """Draw and save the figures."""
        refuse_foreign(self.folder / name for name in self._entries)
        makers = {name: make for name, (make, _) in self._entries.items()}
        for name, rendered in workers.render(makers, self.form):
            with replacing(self.folder / name) as draft:
                draft.write_bytes(rendered.file)
            raster = rendered.raster
            self._entries[name][1].update(
                data=base64.b64encode(raster.png).decode(),
                width=round(raster.width * PIXELS_PER_INCH / DPI),
                height=round(raster.height * PIXELS_PER_INCH / DPI),
                wide=raster.width > _WIDE_INCHES * DPI,
            )

    def drop_stale(self, old_page: str) -> None:
        """Remove the figures that only an earlier report had, for they show earlier numbers."""
        for name in re.findall(rf'class="file">([\w.-]+\.{self.form})<', old_page):
            if name not in self._entries and not is_foreign(self.folder / name):
                (self.folder / name).unlink(missing_ok=True)
