"""report.html and figures/: a study's verdicts and figures, on one page that needs nothing else."""

import json
from contextlib import ExitStack
from functools import cache, partial
from os import PathLike
from pathlib import Path

import jinja2
import xarray as xr

from smsim.analysis import Analysis, analyse
from smsim.analysis.measures.rejections import holds_p_values
from smsim.errors import InputError, option, unknown
from smsim.garbage import collecting_only_new_objects
from smsim.io.atomic import replacing
from smsim.io.outputs import check_report_folder
from smsim.processes import count_jobs
from smsim.report import sections
from smsim.report.canvas import FORMATS, number
from smsim.report.diagram import law_name, plot_model
from smsim.report.figure_files import FigureFiles
from smsim.report.figure_workers import FigureWorkers, figure_workers
from smsim.report.observation import observation_of
from smsim.report.rerun import files_to_repeat
from smsim.report.selection import SCENARIO_LABEL, Scenario
from smsim.storage.results import load_results
from smsim.storage.scenarios import find_scenario, split_scenarios


def write_report(
    results: xr.DataTree | str | PathLike[str],
    out: str | PathLike[str],
    analysis: Analysis | None = None,
    *,
    figures: str = "png",
    jobs: int = -1,
    scenario: Scenario = None,
) -> Path:
    """Write report.html and figures/ into a folder. No code of the study is run.

    Parameters
    ----------
    results : xarray.DataTree or path
        What `smsim.run` returned, or its folder.
    out : path
        The folder to write into. A file there that smsim did not write is never replaced.
    analysis : Analysis, optional
        The analysis of these results, if it has been made already.
    figures : {"png", "svg", "pdf"}
        The format of the files in figures/. The page holds its own copy of every figure.
    jobs : int, optional
        The most processes that draw the figures, this one included. -1 is one for each core.
    scenario : int or dict, optional
        The scenario that a grid's report shows in detail, by its number or its factors. By
        default it is the one with most failed checks.

    Returns
    -------
    pathlib.Path
        The path of report.html.

    Examples
    --------
    >>> import tempfile, smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> results = smsim.run(smsim.Study(model, horizons=50, replications=9, quantities="mttf"))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     smsim.report.write_report(results, folder).name
    'report.html'
    """
    if figures not in FORMATS:
        raise InputError(f"{option('figures')}: {unknown('format', figures, FORMATS)}")
    with ExitStack() as stack:
        workers = stack.enter_context(figure_workers(count_jobs(jobs)))
        if isinstance(results, str | PathLike):
            results = stack.enter_context(load_results(results))
        if not isinstance(results, xr.DataTree) or "study" not in results.attrs:
            raise InputError(
                "results: give all that smsim.run returned, or the folder that it wrote"
            )
        return write_page(results, Path(out), analysis, workers, figures, scenario)


def write_page(
    results: xr.DataTree,
    out: Path,
    analysis: Analysis | None,
    workers: FigureWorkers,
    figures: str = "png",
    scenario: Scenario = None,
) -> Path:
    """`write_report`, with workers that have been started already."""
    scenarios = split_scenarios(results)
    chosen = None if scenario is None else find_scenario([s.factors for s in scenarios], scenario)
    check_report_folder(out, results.children, figures)
    analysis = analyse(results) if analysis is None else analysis
    shown = sections.worst_scenario(analysis.verdict) if chosen is None else chosen
    factors, label, detail = scenarios[shown]
    own = analysis.scenarios[shown] if factors else analysis

    study, model = (json.loads(detail.attrs[key]) for key in ("study", "model"))
    groups = {name: node.to_dataset() for name, node in detail.children.items()}
    tests = next((name for name, data in groups.items() if holds_p_values(data)), None)
    names = [name for name in groups if name != tests]
    files = FigureFiles(out / "figures", figures)
    parts = {
        "diagram": files.add(partial(plot_model, model), "", "model"),
        "grid": sections.grid_section(analysis, names, files) if factors else None,
        "quantities": [
            sections.quantity_section(
                name, groups[name].assign_attrs({SCENARIO_LABEL: label}), own, files
            )
            for name in names
        ],
        "tests": sections.tests_section(groups[tests], own.verdict) if tests else None,
        "power": sections.power_images(results[tests].to_dataset(), files) if tests else [],
    }
    with collecting_only_new_objects():
        files.draw(workers)
    page = _template().render(
        title=study.get("name")
        or ("model" not in factors and model.get("name"))
        or "Monte Carlo study",
        study=study,
        model=model,
        whole=analysis.verdict,
        verdict=own.verdict,
        scenario={"number": shown, "label": label, "chosen": chosen is not None},
        observation=observation_of(study),
        check_names=sections.CHECKS,
        repeat=files_to_repeat(study, model),
        versions=json.loads(results.attrs.get("versions", "{}")),
        **parts,
    )
    path = out / "report.html"
    if path.is_file():
        files.drop_stale(path.read_text(encoding="utf-8", errors="replace"))
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return path


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        optimized=False,  # That would take longer than the page.
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, law=law_name)
    return environment.get_template("report.html")
