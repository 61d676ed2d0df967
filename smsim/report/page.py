"""report.html and figures/: a study's verdicts and figures, on one page that needs nothing else."""

import base64
import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
from matplotlib.figure import Figure

from smsim.analysis import Analysis, analyse
from smsim.analysis.wording import with_error
from smsim.errors import InputError, unknown
from smsim.report import selection
from smsim.report.canvas import FORMATS, number, save_figure
from smsim.report.diagram import law_name, plot_model
from smsim.report.gallery import plates_of
from smsim.report.panels import point_name, quantity_name
from smsim.report.raster import DPI, rasterize
from smsim.report.recipe import recipe_of
from smsim.runner.atomic import replacing
from smsim.runner.results import load_results

CHECKS = ("consistency", "normality", "variance", "coverage", "defined")
STATUSES = ("fail", "inconclusive", "pass", "skipped")
MEASURES = {
    "bias": "bias",
    "rmse": "RMSE",
    "empirical_se": "spread",
    "model_se": "standard error",
    "coverage": "coverage",
}
PIXELS_PER_INCH = 100


def write_report(
    results: xr.DataTree | str | PathLike[str],
    out: str | PathLike[str],
    analysis: Analysis | None = None,
    *,
    figures: str = "png",
) -> Path:
    """Write report.html and figures/ into the folder `out`, and return the report's path.

    `results` come from `smsim.run`, or name its folder. The page holds its own copy of every
    figure. `figures` is the format of those in figures/: "png", "svg" or "pdf".
    """
    if figures not in FORMATS:
        raise InputError(f"figures: {unknown('format', figures, FORMATS)}")
    if isinstance(results, str | PathLike):
        with load_results(results) as tree:
            return write_report(tree, out, analysis, figures=figures)
    if not isinstance(results, xr.DataTree) or "study" not in results.attrs:
        raise InputError("results: give all that smsim.run returned, or the folder that it wrote")
    analysis = analyse(results) if analysis is None else analysis
    study, model = (json.loads(results.attrs[key]) for key in ("study", "model"))
    album = _Album(Path(out) / "figures", figures)
    with warnings.catch_warnings():
        # The page spells out every name, so a letter that the figures' font lacks loses nothing.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        diagram = album.add(plot_model(model), "model")
        quantities = [
            _quantity(name, node.to_dataset(), analysis, album)
            for name, node in results.children.items()
        ]
    page = _template().render(
        title=study.get("name") or model.get("name") or "Monte Carlo study",
        study=study,
        model=model,
        verdict=analysis.verdict,
        check_names=CHECKS,
        diagram=diagram,
        quantities=quantities,
        recipe=recipe_of(study, model),
        versions=json.loads(results.attrs.get("versions", "{}")),
    )
    path = Path(out) / "report.html"
    if path.is_file():
        album.drop_stale(path.read_text(encoding="utf-8", errors="replace"))
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return path


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, law=law_name)
    return environment.get_template("report.html")


class _Album:
    """The folder of figures. Names that differ only in case or punctuation get separate files."""

    def __init__(self, folder: Path, form: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.form = folder, form
        self.taken: Counter[str] = Counter()
        self.written: set[str] = set()

    def add(self, figure: Figure, *parts: str | None) -> dict[str, Any]:
        """Save a figure under a name made of `parts`, and give what the page needs to show it."""
        words = [re.sub(r"[^a-z0-9_]+", "_", part.lower())[:40] for part in parts if part]
        stem = "-".join(word.strip("_") or "x" for word in words)
        self.taken[stem] += 1
        copy = f".{self.taken[stem]}" if self.taken[stem] > 1 else ""
        path = self.folder / f"{stem}{copy}.{self.form}"
        self.written.add(path.name)
        if self.form != "png":
            save_figure(figure, path)
        raster = rasterize(figure)
        if self.form == "png":
            path.write_bytes(raster.png)
        return {
            "file": path.name,
            "data": base64.b64encode(raster.png).decode(),
            "width": round(raster.width * PIXELS_PER_INCH / DPI),
            "height": round(raster.height * PIXELS_PER_INCH / DPI),
            "wide": len(figure.axes) > 1,
        }

    def drop_stale(self, old_page: str) -> None:
        """Remove the figures that only an earlier report had, for they show earlier numbers."""
        for name in re.findall(rf'class="file">([\w.-]+\.{self.form})<', old_page):
            if name not in self.written:
                (self.folder / name).unlink(missing_ok=True)


def _quantity(name: str, data: xr.Dataset, analysis: Analysis, album: _Album) -> dict[str, Any]:
    summary, verdict = analysis.summaries[name], analysis.verdict
    checks = [check for check in verdict.checks if check.quantity == name]
    checks.sort(key=lambda check: STATUSES.index(check.status))
    limits = verdict.tolerances.coverage_band(summary.attrs["level"])
    images: dict[str | None, list[dict[str, Any]]] = {}
    for plate in plates_of(data, summary, checks, limits):
        image = album.add(plate.draw(), name, plate.estimator, plate.kind, plate.interval)
        images.setdefault(plate.estimator, []).append(image | {"caption": plate.caption})
    point = selection.widest_point(summary)
    at_point = selection.summary_of(summary).sel(point)
    estimators = []
    for label in summary["estimator"].values.tolist():
        own = [check for check in checks if check.estimator == label]
        estimators.append(
            {
                "label": label,
                "checks": own,
                "statuses": [next((c.status for c in own if c.check == n), None) for n in CHECKS],
                "left_out": [
                    entry
                    for entry in verdict.left_out
                    if (entry.quantity, entry.estimator) == (name, label)
                ],
                "images": images[label],
                "rows": list(_rows(at_point.sel(estimator=label))),
            }
        )
    return {
        "name": quantity_name(data),
        "description": data.attrs.get("description", ""),
        "notes": data.attrs.get("notes", "").splitlines(),
        "images": images.get(None, []),
        "estimators": estimators,
        "point": point_name(point),
        "truth": number(float(at_point["truth"])),
        "columns": [selection.size_axis_name(selection.size_of(summary)), *MEASURES.values()],
    }


def _rows(summary: xr.Dataset) -> Iterator[list[str]]:
    """For each size the main measures at one point, and the number of undefined estimates."""
    size = selection.size_of(summary)
    for k, value in enumerate(summary[size].values.tolist()):
        cells = [
            name in summary
            and with_error(summary[name].values[k], summary[f"{name}_mcse"].values[k])
            for name in MEASURES
        ]
        yield [
            number(value),
            *(cell or "–" for cell in cells),
            f"{summary['undefined'].values[k]:,}",
        ]
