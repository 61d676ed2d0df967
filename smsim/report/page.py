"""report.html and figures/: a study's verdicts and figures, on one page that needs nothing else."""

import json
from collections.abc import Iterator
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from smsim.analysis import Analysis, analyse
from smsim.analysis.verdicts.criteria import CRITERIA
from smsim.analysis.wording import with_error
from smsim.errors import InputError, unknown
from smsim.io.atomic import replacing
from smsim.io.outputs import check_report_folder
from smsim.processes import count_jobs
from smsim.report import selection
from smsim.report.canvas import FORMATS, number
from smsim.report.diagram import law_name, plot_model
from smsim.report.figure_files import FigureFiles
from smsim.report.figure_list import figures_of
from smsim.report.panels import point_name, quantity_name
from smsim.report.rerun import recipe_of
from smsim.storage.results import load_results

CHECKS = tuple(check.__name__ for check in CRITERIA)
STATUSES = ("fail", "inconclusive", "pass", "skipped")
MEASURES = {
    "bias": "bias",
    "rmse": "RMSE",
    "empirical_se": "spread",
    "model_se": "standard error",
    "coverage": "coverage",
}


def write_report(
    results: xr.DataTree | str | PathLike[str],
    out: str | PathLike[str],
    analysis: Analysis | None = None,
    *,
    figures: str = "png",
    jobs: int = -1,
) -> Path:
    """Write report.html and figures/ into the folder `out`, and return the report's path.

    `results` come from `smsim.run`, or name its folder. The page holds its own copy of every
    figure. `figures` is the format of those in figures/: "png", "svg" or "pdf". `jobs` is the
    most processes that draw them, -1 for one to a core.
    """
    if figures not in FORMATS:
        raise InputError(f"figures: {unknown('format', figures, FORMATS)}")
    if isinstance(results, str | PathLike):
        with load_results(results) as tree:
            return write_report(tree, out, analysis, figures=figures, jobs=jobs)
    if not isinstance(results, xr.DataTree) or "study" not in results.attrs:
        raise InputError("results: give all that smsim.run returned, or the folder that it wrote")
    check_report_folder(Path(out), results.children, figures)
    analysis = analyse(results) if analysis is None else analysis
    study, model = (json.loads(results.attrs[key]) for key in ("study", "model"))
    album = FigureFiles(Path(out) / "figures", figures)
    diagram = album.add(partial(plot_model, model), "model")
    quantities = [
        _quantity(name, node.to_dataset(), analysis, album)
        for name, node in results.children.items()
    ]
    album.draw(count_jobs(jobs))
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


def _quantity(
    name: str, data: xr.Dataset, analysis: Analysis, album: FigureFiles
) -> dict[str, Any]:
    summary, verdict = analysis.summaries[name], analysis.verdict
    checks = [check for check in verdict.checks if check.quantity == name]
    checks.sort(key=lambda check: STATUSES.index(check.status))
    limits = verdict.tolerances.coverage_band(summary.attrs["level"])
    images: dict[str | None, list[dict[str, Any]]] = {}
    for plate in figures_of(data, summary, checks, limits):
        image = album.add(plate.draw, name, plate.estimator, plate.kind, plate.interval)
        image["caption"] = plate.caption
        images.setdefault(plate.estimator, []).append(image)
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
