"""Which figures a report has of each quantity, with their file names and captions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from smsim.analysis import Check
from smsim.report.curves import (
    plot_bias,
    plot_comparison,
    plot_coverage,
    plot_spread,
    plot_std_error,
)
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
}


@dataclass(frozen=True)
class FigureEntry:
    """A figure that is yet to be drawn. `estimator` is None for a figure of all of them."""

    kind: str
    draw: Callable[[], Figure]
    estimator: str | None = None
    interval: str | None = None

    @property
    def caption(self) -> str:
        return CAPTIONS[self.kind]


def figures_of(
    data: xr.Dataset, summary: xr.Dataset, checks: Sequence[Check], limits: tuple[float, float]
) -> Iterator[FigureEntry]:
    """The figures of one quantity. One that shows a single point shows the worst of a check
    that did not pass, and else the point where the estimates spread most."""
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
            coverage = partial(plot_coverage, summary, limits=limits, **chosen)
            yield FigureEntry("coverage", coverage, name, interval)
            at = point("coverage", name, interval)
            yield FigureEntry("zip", partial(plot_zip, data, at=at, **chosen), name, interval)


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
