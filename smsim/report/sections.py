"""What the report's template shows of a quantity, of the tests and of a grid."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import xarray as xr

from smsim.analysis import Analysis, Check, Verdict
from smsim.analysis.measures.rejections import TESTS, frame_of_tests, summarize_tests
from smsim.analysis.verdicts.criteria import CRITERIA
from smsim.analysis.wording import with_error
from smsim.report import selection
from smsim.report.canvas import number
from smsim.report.design import Design, level_name
from smsim.report.figure_files import FigureFiles, Image
from smsim.report.figure_list import CAPTIONS, figures_of, grid_figures_of
from smsim.report.panels import point_name, quantity_name
from smsim.report.power import plot_power, power_axes
from smsim.report.verdict_map import plot_verdicts

CHECKS = tuple(check.__name__ for check in CRITERIA)
STATUSES = ("fail", "inconclusive", "pass", "skipped")
MEASURES = {
    "bias": "bias",
    "rmse": "RMSE",
    "empirical_se": "spread",
    "model_se": "standard error",
    "coverage": "coverage",
}

Section = dict[str, Any]


def worst_first(checks: Iterable[Check]) -> list[Check]:
    return sorted(checks, key=lambda check: STATUSES.index(check.status))


def quantity_section(
    name: str, data: xr.Dataset, analysis: Analysis, files: FigureFiles
) -> Section:
    """The checks, figures and measures of one quantity in one scenario."""
    summary, verdict = _summary(analysis, name), analysis.verdict
    if label := data.attrs.get(selection.SCENARIO_LABEL):
        summary = summary.assign_attrs({selection.SCENARIO_LABEL: label})
    checks = worst_first(check for check in verdict.checks if check.quantity == name)
    images: dict[str | None, list[Image]] = {}
    for entry in figures_of(data, summary, checks):
        image = files.add(
            entry.draw, entry.caption, name, entry.estimator, entry.kind, entry.detail
        )
        images.setdefault(entry.estimator, []).append(image)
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


def _summary(analysis: Analysis, name: str) -> xr.Dataset:
    """A quantity's summary, from which each figure of coverage takes the study's tolerance."""
    summary = analysis.summaries[name]
    limits = analysis.verdict.tolerances.coverage_band(summary.attrs["level"])
    return summary.assign_attrs({selection.COVERAGE_LIMITS: limits})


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


def tests_section(data: xr.Dataset, verdict: Verdict) -> Section:
    """The checks and the rejection rates of the hypothesis tests in one scenario."""
    size = selection.size_of(data)
    return {
        "checks": worst_first(check for check in verdict.checks if check.quantity == TESTS),
        "columns": [
            "test",
            "null holds",
            "level",
            selection.size_axis_name(size),
            "rejection rate",
        ],
        "rows": [
            [
                row["test"],
                "yes" if row["null"] else "no",
                number(row["level"]),
                number(row[size]),
                with_error(row["rejection_rate"], row["rejection_rate_mcse"]) or "–",
                f"{row['undefined']:,.0f}",
            ]
            for row in frame_of_tests(summarize_tests(data)).to_dict("records")
        ],
    }


def power_images(data: xr.Dataset, files: FigureFiles) -> list[Image]:
    """The rejection rates over all scenarios and sizes."""
    summary = summarize_tests(data)
    return [
        files.add(partial(plot_power, summary, against=x), CAPTIONS["power"], TESTS, "power", x)
        for x in power_axes(summary)
    ]


def grid_section(analysis: Analysis, names: Sequence[str], files: FigureFiles) -> Section:
    """The map of verdicts, the figures of each quantity over the grid, and a row a scenario."""
    verdict = analysis.verdict
    design = Design([each.scenario for each in verdict.scenarios])
    quantities = []
    for name in names:
        checks = [check for check in verdict.checks if check.quantity == name]
        images = [
            files.add(entry.draw, entry.caption, name, entry.kind, entry.detail)
            for entry in grid_figures_of(_summary(analysis, name), checks)
        ]
        quantities.append({"name": quantity_name(analysis.summaries[name]), "images": images})
    return {
        "levels": {
            name: list(map(level_name, design.levels.get(name, [value])))
            for name, value in design.rows[0].items()
        },
        "map": files.add(partial(plot_verdicts, verdict), CAPTIONS["verdicts"], "verdicts"),
        "quantities": quantities,
        "counts": Counter(sorted((each.status for each in verdict.scenarios), key=STATUSES.index)),
        "replications": sorted({each.replications for each in verdict.scenarios}),
        "rows": [
            {
                "levels": list(map(level_name, each.scenario.values())),
                "verdict": each,
                "not_passed": _not_passed(each),
            }
            for each in verdict.scenarios
        ],
    }


def _not_passed(verdict: Verdict) -> str:
    """The checks that decide a scenario's fail or inconclusive verdict, by estimator."""
    found: dict[str, dict[str, None]] = {}
    for check in verdict.checks:
        if check.status == verdict.status != "pass":
            found.setdefault(check.estimator, {})[check.check] = None
    return "; ".join(f"{label}: {', '.join(names)}" for label, names in found.items())


def worst_scenario(verdict: Verdict) -> int:
    """The scenario with most failed checks, or else most inconclusive ones, or else the first."""
    counts = [Counter(check.status for check in each.checks) for each in verdict.scenarios]
    ranks = [(count["fail"], count["inconclusive"]) for count in counts]
    return ranks.index(max(ranks)) if ranks else 0
