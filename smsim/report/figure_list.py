"""Which figures a report has of each quantity, with their file names and captions."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from smsim.analysis import Check
from smsim.analysis.measures.names import measure_name
from smsim.report.curves import (
    plot_bias,
    plot_comparison,
    plot_coverage,
    plot_spread,
    plot_std_error,
)
from smsim.report.facets import plot_factors
from smsim.report.nested_loop import plot_nested_loop
from smsim.report.panels import Point
from smsim.report.points import plot_qq, plot_rate, plot_zip
from smsim.report.selection import size_of, widest_point

CAPTIONS = {
    "rate": "Root mean squared error against the sample size, on logarithmic axes. The slope of "
    "each line is the fitted rate, shown ± one Monte Carlo standard error.",
    "rmse": "Root mean squared error of each estimator at the largest sample size.",
    "precision": "Precision of each estimator relative to the first, on the same samples. "
    "Values above 0 mean a smaller variance.",
    "coverages": "Coverage of each estimator's interval at the largest sample size.",
    "spread": "The range that holds the central 95% of the estimates, at each sample size. "
    "It should narrow around the truth as the sample grows.",
    "bias": "The mean of estimate minus truth. It should approach 0 as the sample grows.",
    "qq": "Quantiles of the standardised error against those of N(0, 1). "
    "The points should approach the line as the sample grows. Open marks are errors beyond ±6, "
    "drawn at ±6.",
    "std_error": "The reported standard error divided by the standard deviation of the estimates. "
    "It should approach 1 as the sample grows.",
    "coverage": "The share of intervals that contain the truth. If the interval is exact, about "
    "95% of the points fall in the grey band. The dotted lines mark the tolerance.",
    "zip": "Each line is one replication's interval at the largest sample size. Only those above "
    "the dotted line should miss the truth, about as many on each side.",
    "power": "How often each test rejects. Where the null hypothesis holds, the rate should not "
    "exceed the nominal level.",
    "verdicts": "Each cell is one scenario, and shows the worst status of its checks.",
    "factors": "The {measure} in each scenario, by factor. The panels share their vertical axis.",
    "nested_loop": "Nested-loop plot of the {measure}. From left to right the scenarios run "
    "through the levels of the factors, which the grey steps show.",
}


@dataclass(frozen=True)
class FigureEntry:
    """A figure that is yet to be drawn. `estimator` is None for a figure of all of them.

    `detail` ends the file's name: the interval, or for a figure of a grid the measure.
    """

    kind: str
    draw: Callable[[], Figure]
    estimator: str | None = None
    detail: str | None = None

    @property
    def caption(self) -> str:
        return CAPTIONS[self.kind].format(measure=measure_name(self.detail or ""))


def figures_of(
    data: xr.Dataset, summary: xr.Dataset, checks: Sequence[Check]
) -> Iterator[FigureEntry]:
    """The figures of one quantity in one scenario.

    A figure of a single point shows the worst point of a check that did not pass, and otherwise
    the point where the estimates spread most.
    """
    usual = widest_point(summary)

    def point(name: str, estimator: str | None = None, interval: str | None = None) -> Point:
        worst = _worst(checks, name, estimator, interval)
        return usual | dict(worst.point or {}) if worst else usual

    estimators = summary["estimator"].values.tolist()
    if summary.sizes[size_of(summary)] > 1:
        yield FigureEntry("rate", partial(plot_rate, summary, at=point("consistency")))
    if len(estimators) > 1:
        yield FigureEntry("rmse", partial(plot_comparison, summary))
        yield FigureEntry(
            "precision", partial(plot_comparison, summary, measure="relative_precision")
        )
        if _intervals(summary):
            yield FigureEntry("coverages", partial(plot_comparison, summary, measure="coverage"))
    for name in estimators:
        yield FigureEntry("spread", partial(plot_spread, data, estimator=name), name)
        yield FigureEntry("bias", partial(plot_bias, summary, estimator=name), name)
        at = point("normality", name)
        yield FigureEntry("qq", partial(plot_qq, data, estimator=name, at=at), name)
        own = summary.sel(estimator=name)
        if _worst(checks, "variance", name) and "se_ratio" in own and own["se_ratio"].count():
            yield FigureEntry("std_error", partial(plot_std_error, summary, estimator=name), name)
        for interval in _intervals(own):
            chosen = {"estimator": name, "interval": interval}
            coverage = partial(plot_coverage, summary, **chosen)
            yield FigureEntry("coverage", coverage, name, interval)
            at = point("coverage", name, interval)
            yield FigureEntry("zip", partial(plot_zip, data, at=at, **chosen), name, interval)


def grid_figures_of(summary: xr.Dataset, checks: Sequence[Check]) -> Iterator[FigureEntry]:
    """The figures of one quantity over a grid.

    They show the point that is most often the worst of a failed check, and with no failure the
    point where the estimates spread most.
    """
    usual = widest_point(summary)
    failed = Counter(
        tuple(check.point[dim] for dim in usual)
        for check in checks
        if check.status == "fail" and check.point.keys() >= usual.keys()
    )
    at = dict(zip(usual, failed.most_common(1)[0][0], strict=True)) if failed else usual
    interval = next(iter(_intervals(summary)), None)
    for kind, plot, measures in (
        ("factors", plot_factors, ["bias", "coverage" if interval else "rmse"]),
        ("nested_loop", plot_nested_loop, ["bias", "rmse"]),
    ):
        for measure in measures:
            draw = partial(plot, summary, measure=measure, at=at, interval=interval)
            yield FigureEntry(kind, draw, detail=measure)


def _intervals(summary: xr.Dataset) -> list[str]:
    """The intervals that are defined somewhere."""
    if "coverage" not in summary:
        return []
    names = summary["interval"].values.tolist()
    return [name for name in names if summary["coverage"].sel(interval=name).count()]


def _worst(
    checks: Sequence[Check], name: str, estimator: str | None, interval: str | None = None
) -> Check | None:
    """The first check of this name that failed, or else that was inconclusive."""
    found = [
        check
        for status in ("fail", "inconclusive")
        for check in checks
        if (check.status, check.check) == (status, name)
        and estimator in (None, check.estimator)
        and interval in (None, check.interval)
    ]
    return found[0] if found else None
