"""`summarize`: every performance measure of a dataset of estimates, with its labels."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from smsim.analysis.measures import performance
from smsim.analysis.measures.asymptotics import (
    analytic_se,
    asymptotic_rate,
    earlier_size,
    expected_events,
    reference_se,
)
from smsim.analysis.measures.dimensions import Column, Layout, lay_out
from smsim.analysis.measures.intervals import (
    BAND,
    band_counts,
    chosen_level,
    rounding_of,
    samples_of,
    stored_intervals,
    study_intervals,
)
from smsim.analysis.measures.performance import Measures
from smsim.analysis.measures.sums import (
    EDGES,
    Moments,
    Powers,
    add_across_sizes,
    add_ratio_influences,
    add_shape,
    add_std_errors,
    count_misses,
    count_reversals,
    largest_errors,
)
from smsim.arrays import Floats
from smsim.errors import InputError, unknown

COUNTS = ("undefined", "undefined_se", "undefined_interval")
_KEPT = ("truth", "truth_error", "asymptotic_variance", "minimum", "maximum", "plateau_distance")
_CURVE_MEASURES = ("max_error", "band_coverage", "not_monotone")
_RISING = (
    "kernel", "sojourn_cdf", "holding_cdf", "renewal_function", "first_passage",
    "maintainability", "unreliability", "expected_failures", "operational_time",
)  # fmt: skip
# A continuous-time estimate is solved to about this share of its spread, so a smaller step the
# wrong way is no reversal.
_LATTICE_NOISE = 0.05


def summarize_dataset(
    dataset: xr.Dataset | xr.DataTree,
    level: float | None = None,
    interval: str | None = None,
    *,
    reference: str | None = None,
    null: float = 0.0,
) -> xr.Dataset:
    """The measures of one quantity in one scenario, for one interval. See `smsim.summarize`."""
    layout = lay_out(dataset)
    intervals = study_intervals(layout.data)[:1] if interval is None else [interval]
    summary = summarize_intervals(layout, intervals, level, reference=reference, null=null)
    if "interval" in summary.sizes:
        summary = summary.isel(interval=0, drop=True).assign_attrs(interval=intervals[0])
    return summary


def summarize_intervals(
    layout: Layout,
    intervals: list[str],
    level: float | None = None,
    *,
    reference: str | None = None,
    null: float = 0.0,
) -> xr.Dataset:
    """The measures, those of the intervals along a dimension `interval`."""
    data = layout.data
    level = chosen_level(data, level, intervals)
    if reference is not None and reference not in layout.estimators:
        raise InputError(f"reference: {unknown('estimator', reference, layout.estimators)}")
    intervals = [n for n in intervals if n in stored_intervals(data) or "std_error" in data]
    first = 0 if reference is None else layout.estimators.index(reference)
    with np.errstate(all="ignore"):
        found = _measures(layout, intervals, level, first, null)
        summary = _labelled(layout, intervals, found | _against_theory(layout, found))
    if "truth_varies" in data and "power" in summary:  # Those intervals were moved.
        summary.update(summary[["power", "power_mcse"]].where(~data["truth_varies"]))
    summary.attrs = {**data.attrs, "level": level, "replications": layout.replications}
    if len(layout.estimators) > 1:
        summary.attrs["reference"] = layout.estimators[first]
    return summary


def _measures(
    layout: Layout, intervals: list[str], level: float, reference: int, null: float
) -> Measures:
    """Each measure as [estimator, size, point], with [interval] before the point if it has one."""
    truths, roundings = layout.fixed("truth"), rounding_of(layout)
    truths[~np.isfinite(truths)] = np.nan
    analytic, parts = analytic_se(layout), []
    for k in range(len(truths)):
        cells = [
            _Cell(layout, truth, rounding, intervals, null)
            for truth, rounding in zip(truths[k], roundings[k], strict=True)
        ]
        parts.append(_of_estimator(layout, k, cells, intervals, level, analytic[k]))
        if len(truths) > 1:
            parts[-1] |= _precision(layout, k, reference)
    found = _stacked(parts)
    if BAND in intervals and "t" in layout.point_dims:
        found |= performance.share("band_coverage", *band_counts(layout, np.isfinite(truths)))
    return found


def _stacked(parts: list[Measures]) -> Measures:
    return {name: np.array([part[name] for part in parts]) for name in parts[0]} if parts else {}


def _of_estimator(
    layout: Layout,
    estimator: int,
    cells: list["_Cell"],
    intervals: list[str],
    level: float,
    analytic: Floats,
) -> Measures:
    """Read the replications twice: for the means and spreads, then for all that needs those."""
    for block in samples_of(layout, estimator):
        for s, cell in enumerate(cells):
            cell.add_first(block.estimate[s], block.std_error[s])
            if block.infinite_errors is not None:
                cell.infinite_errors += block.infinite_errors[s].sum(axis=-1)
    for cell in cells:
        cell.close_first()
    covariance = np.zeros((len(cells), *layout.shape[1:]))
    earlier = np.array([earlier_size(layout.sizes, s) if s else 0 for s in range(len(cells))])
    products, truth = np.zeros(layout.shape[1:]), np.array([cell.truth for cell in cells])
    moments = np.stack([(*cell.estimates[:2], cell.found["mse"]) for cell in cells], axis=1)
    for block in samples_of(layout, estimator, intervals, level):
        for s, cell in enumerate(cells):
            cell.add_second(block.estimate[s], block.std_error[s])
            for name, (lower, upper) in block.bounds.items():
                cell.add_interval(name, lower[s], upper[s])
        if len(cells) > 1:
            add_across_sizes(block.estimate, truth, moments, earlier, covariance, products)
    found = _stacked([cell.measures() for cell in cells])
    if len(cells) > 1:
        found |= performance.rate_measures(layout.sizes, found["mse"], covariance)
        std_error = reference_se(analytic, found["empirical_se"], found.get("model_se", np.inf))
        events = expected_events(layout, std_error)[estimator]
        found |= asymptotic_rate(layout.sizes, found, covariance, events, layout.replications)
        squares = np.array([cell.estimates.m2 * cell.estimates.count for cell in cells])
        correlation = products / np.sqrt(squares * squares[earlier])
        correlation[0] = np.nan
        mcse = (1 - correlation**2) / np.sqrt(layout.replications - found["undefined"])
        found |= performance.pair("size_correlation", correlation, mcse)
    return found


class _Cell:
    """The sums of one estimator at one size."""

    estimates: Moments
    variances: Moments

    def __init__(
        self, layout: Layout, truth: Floats, rounding: Floats, intervals: list[str], null: float
    ) -> None:
        points = len(truth)
        self.layout, self.truth, self.rounding, self.null = layout, truth, rounding, null
        self.has_errors, self.has_curves = "std_error" in layout.data, "t" in layout.point_dims
        self.powers = {name: Powers(points) for name in ("estimate", "variance", "z")}
        self.largest = Powers(points // layout.curve_length)
        self.widths = {name: Powers(points) for name in intervals}
        self.misses = {name: np.zeros((5, points)) for name in intervals}
        self.shape = np.zeros((5, points))
        self.histogram = np.zeros((points, len(EDGES) + 1), dtype=np.uint32)
        self.ratio_sums, self.infinite_errors = np.zeros((2, points)), np.zeros(points)
        self.direction = _direction(layout)
        self.reversals = np.zeros(points // layout.curve_length)

    def add_first(self, estimate: Floats, std_error: Floats) -> None:
        self.powers["estimate"].add(estimate)
        if self.has_errors:
            sums = self.powers["variance"].sums, self.powers["z"].sums
            add_std_errors(estimate, std_error, self.truth, *sums)
        if self.has_curves:
            self.largest.add(largest_errors(estimate, self.truth, self.layout.curve_length))

    def close_first(self) -> None:
        self.estimates = self.powers["estimate"].moments()
        self.variances = self.powers["variance"].moments()
        self.found = performance.error_measures(self.estimates, self.truth)
        self.targets = np.array(np.broadcast_arrays(self.truth, self.estimates.mean, self.null))
        self.scale = self.estimates.m2**-0.5
        self.slack = _LATTICE_NOISE * np.nan_to_num(self.estimates.sd) + 1e6 * self.rounding

    def add_second(self, estimate: Floats, std_error: Floats) -> None:
        add_shape(estimate, self.estimates.mean, self.scale, self.shape, self.histogram)
        if self.direction:
            count_reversals(estimate, self.direction, self.slack, self.reversals)
        if self.has_errors:
            moments = self.estimates, self.variances
            add_ratio_influences(estimate, std_error, *moments, self.ratio_sums)

    def add_interval(self, name: str, lower: Floats, upper: Floats) -> None:
        sums = self.misses[name], self.widths[name].sums
        count_misses(lower, upper, self.targets, self.rounding, *sums)

    def measures(self) -> Measures:
        estimates, total = self.estimates, self.layout.replications
        flat = np.maximum(self.rounding, 1e-14 * np.abs(estimates.mean))
        found = {"undefined": total - estimates.count, **self.found}
        found |= performance.shape_measures(estimates, self.shape, found["bias"], flat)
        found |= performance.distance_measures(self.histogram, estimates, flat)
        if self.has_errors:
            ratio_variance, zero_errors = self.ratio_sums
            found["undefined_se"] = total - self.variances.count
            found["infinite_se"] = self.infinite_errors
            found["zero_se"] = np.where(estimates.sd > flat, zero_errors, 0)
            z = self.powers["z"].moments()
            found |= performance.std_error_measures(estimates, self.variances, z, ratio_variance)
        found |= _stacked([self._interval(name) for name in self.misses])
        if self.has_curves:
            largest = self.largest.moments()
            known = np.isfinite(self.truth).reshape(len(largest.mean), -1).any(axis=-1)
            found |= performance.pair(
                "max_error", np.where(known, largest.mean, np.nan), largest.mcse
            )
        if self.direction:
            found |= performance.share("not_monotone", self.reversals, np.full(1, total))
        return found

    def _interval(self, name: str) -> Measures:
        counts, widths = self.misses[name], self.widths[name].moments()
        found = performance.interval_measures(counts, widths, self.truth, self.estimates.mean)
        return {"undefined_interval": self.layout.replications - counts[0], **found}


def _direction(layout: Layout) -> float:
    """1 for a curve that never falls with t, -1 for one that never rises, and else 0."""
    if layout.curve_length < 2 or not layout.data.get_index("t").is_monotonic_increasing:
        return 0.0
    quantity = layout.data.attrs.get("quantity")
    return -1.0 if quantity == "reliability" else float(quantity in _RISING)


def _precision(layout: Layout, estimator: int, reference: int) -> Measures:
    _, sizes, points = layout.shape
    cells = [[Powers(points) for _ in range(3)] for _ in range(sizes)]
    for own, other in layout.blocks(Column("estimate", estimator), Column("estimate", reference)):
        difference = own - other
        unpaired = 0 * difference
        for s, powers in enumerate(cells):
            powers[0].add(own[s] + unpaired[s])
            powers[1].add(other[s] + unpaired[s])
            powers[2].add(difference[s])
    return _stacked(
        [performance.precision_measures(*(p.moments() for p in cell)) for cell in cells]
    )


def _labelled(layout: Layout, intervals: list[str], found: Measures) -> xr.Dataset:
    data = layout.data
    variables = {name: data.variables[name].compute() for name in _KEPT if name in data.data_vars}
    for name, values in found.items():
        values = values.astype(np.int64) if name in (*COUNTS, "infinite_se", "zero_se") else values
        if values.ndim == 4:
            first = layout.labelled(values[:, :, 0])
            each = np.moveaxis(values, 2, 0).reshape(len(intervals), *first.shape)
            variables[name] = xr.Variable(("interval", *first.dims), each, fastpath=True)
        else:
            variables[name] = layout.labelled(values, curves=name.startswith(_CURVE_MEASURES))
    coords: dict[Hashable, Any] = {
        name: variable.compute()
        for name, variable in data.variables.items()
        if (name in data.coords or name in ("rate", "claims_variance", "exposure"))
        and not {"replication", "interval"} & {name, *variable.dims}
    }
    return xr.Dataset(variables, coords | ({"interval": intervals} if intervals else {}))


def _against_theory(layout: Layout, found: Measures) -> Measures:
    """The real spread against the analytic one."""
    if "asymptotic_variance" not in layout.data:
        return {}
    analytic = analytic_se(layout)
    ratio = found["empirical_se"] / np.where(analytic > 0, analytic, np.nan)
    count = layout.replications - found["undefined"]
    relative = np.sqrt((found["excess_kurtosis"] + 2) / (4 * count))
    return {
        "analytic_se": analytic,
        "spread_ratio": ratio,
        "spread_ratio_mcse": ratio * relative,
        "efficiency": ratio**-2,
        "efficiency_mcse": 2 * ratio**-2 * relative,
    }
