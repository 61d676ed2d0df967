"""What is checked. Each criterion holds one measure against its tolerance.

To add a check, write a function from a `Case` to its criteria and mark it `@checked`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from smsim.analysis.measures import confidence_limits
from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.measures.intervals import BAND
from smsim.analysis.verdicts.tolerances import Tolerances
from smsim.arrays import Floats
from smsim.estimators.intervals import DETERMINED


@dataclass(frozen=True)
class Case:
    """One estimator in the summary of one quantity. `case[name]` is a measure as [size, point]."""

    summary: Layout
    estimator: int
    tolerances: Tolerances
    _read: dict[str, Floats] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Floats:
        if name not in self._read:
            self._read[name] = self.summary.fixed(name)[self.estimator]
        return self._read[name]

    def claim(self, name: str, default: float) -> float:
        return float(self.summary.fixed(name, default)[self.estimator, -1, 0])

    def of_interval(self, name: str, interval: str) -> Floats:
        one = self.summary.data[[name]].sel(interval=interval, drop=True)
        return self.summary.fixed(name, of=one)[self.estimator]

    @property
    def count(self) -> Floats:
        return self.summary.replications - self["undefined"]

    @property
    def has_errors(self) -> bool:
        """Whether it gave any standard error. An infinite one was given, though undefined."""
        usable = self["undefined_se"] < self.summary.replications
        return bool((usable | (self["infinite_se"] > 0)).any())

    @property
    def intervals(self) -> list[str]:
        """The intervals that this estimator gave at all."""
        data, total = self.summary.data, self.summary.replications
        names = map(str, data["interval"].values) if "interval" in data.sizes else ()
        return [n for n in names if (self.of_interval("undefined_interval", n) < total).any()]


@dataclass(frozen=True)
class Criterion:
    """A measure as [size, point], which should be `target` and may lie from `low` to `high`.

    `words` names the measure in a sentence. With `as_observed`, a value inside the tolerance passes
    without being sure. With `whole_curves`, each point has the value of its curve.
    """

    measure: str
    words: str
    value: Floats
    mcse: Floats
    limits: confidence_limits.Limits
    target: float
    low: float
    high: float
    interval: str | None = None
    as_observed: bool = False
    whole_curves: bool = False


@dataclass(frozen=True)
class Skipped:
    """A criterion that does not apply. A `value` is reported without being judged."""

    measure: str
    why: str
    interval: str | None = None
    words: str = ""
    value: Floats | None = None
    mcse: Floats | None = None


Criteria = Iterator[Criterion | Skipped]

CRITERIA: list[Callable[[Case], Criteria]] = []


def checked(criteria: Callable[[Case], Criteria]) -> Callable[[Case], Criteria]:
    """Make a function one of the checks, under its own name."""
    CRITERIA.append(criteria)
    return criteria


def _around(target: float, tolerance: float) -> tuple[float, float, float]:
    return target, round(target - tolerance, 12), round(target + tolerance, 12)


@checked
def consistency(case: Case) -> Criteria:
    """The error falls at the claimed rate, and the bias is small beside the spread."""
    if len(case.summary.sizes) < 2:
        yield Skipped("rate", f"it takes a second {case.summary.size or 'horizon'} to fit a rate")
    else:
        rate, mcse = case["convergence_rate"], case["convergence_rate_mcse"]
        sure = confidence_limits.symmetric(rate, mcse, case.count)
        band = _around(case.claim("rate", 0.5), case.tolerances.rate)
        yield Criterion("rate", "the rate at which the error falls", rate, mcse, sure, *band)
    bias, mcse = case["standardised_bias"], case["standardised_bias_mcse"]
    sure = confidence_limits.symmetric(bias, mcse, case.count)
    band = _around(0, case.tolerances.bias)
    yield Criterion("bias", "the bias in standard deviations", bias, mcse, sure, *band)


@checked
def normality(case: Case) -> Criteria:
    """The standardised error has the normal shape.

    A small sample shows too little of the tails, and so of the noise in its own moments. Their
    standard errors are therefore never taken below those of a normal sample.
    """
    n, tolerances = case.count, case.tolerances
    value, mcse = case["skewness"], case["skewness_mcse"]
    sure = confidence_limits.symmetric(value, np.maximum(mcse, np.sqrt(6 / n)), n)
    yield Criterion("skewness", "the skewness", value, mcse, sure, *_around(0, tolerances.skewness))
    value, mcse = case["excess_kurtosis"], case["excess_kurtosis_mcse"]
    floor = np.sqrt(24 / n) * np.minimum(1 + value / 3, 1)
    sure = confidence_limits.logarithmic(value, np.maximum(mcse, floor), n, origin=-3)
    band = _around(0, tolerances.kurtosis)
    yield Criterion("kurtosis", "the excess kurtosis", value, mcse, sure, *band)
    value, mcse = case["normal_distance"], case["normal_distance_mcse"]
    sure = confidence_limits.kolmogorov(value, mcse, n)
    words, high = "the distance from the normal law", tolerances.normal_distance
    yield Criterion("normal_distance", words, value, mcse, sure, 0, -np.inf, high)


@checked
def variance(case: Case) -> Criteria:
    """The standard errors match the real spread, and the spread matches the analytic one."""
    if case.has_errors:
        ratio, mcse = case["se_ratio"], case["se_ratio_mcse"]
        sure = confidence_limits.logarithmic(
            ratio, mcse, case.summary.replications - case["undefined_se"]
        )
        words = "the standard error over the real spread"
        yield Criterion(
            "std_error", words, ratio, mcse, sure, *_around(1, case.tolerances.std_error)
        )
    else:
        yield Skipped("std_error", "the estimator gives no standard errors")
    if np.isnan(case["analytic_se"][-1]).all():
        yield Skipped("spread", "there is no analytic variance")
    elif case.claim("claims_variance", 1):
        ratio, mcse = case["spread_ratio"], case["spread_ratio_mcse"]
        sure = confidence_limits.logarithmic(ratio, mcse, case.count)
        words = "the real spread over the analytic one"
        yield Criterion("spread", words, ratio, mcse, sure, *_around(1, case.tolerances.spread))
    else:
        why = "the estimator does not claim the analytic variance"
        words = "the efficiency against it"
        yield Skipped("efficiency", why, None, words, case["efficiency"], case["efficiency_mcse"])


@checked
def coverage(case: Case) -> Criteria:
    """Each interval covers as often as it says. A band is judged on whole curves."""
    level, intervals = float(case.summary.data.attrs["level"]), case.intervals
    band = case.tolerances.coverage_band(level)
    if not intervals:
        yield Skipped("coverage", "the estimator gives no intervals")
    for name in intervals:
        curves = name == BAND and "t" in case.summary.point_dims
        count = case.summary.replications - case.of_interval("undefined_interval", name)
        share, words = case.of_interval("coverage", name), f"the coverage of the {name} interval"
        if curves:
            share, words = case["band_coverage"], "the coverage of whole curves by the band"
        if curves and "judged_bands" in case.summary.data:
            share, count = case["judged_bands_held"] / case["judged_bands"], case["judged_bands"]
        mcse, sure = np.sqrt(share * (1 - share) / count), confidence_limits.binomial(share, count)
        yield Criterion("coverage", words, share, mcse, sure, level, *band, name, False, curves)


@checked
def defined(case: Case) -> Criteria:
    """Few estimates are undefined, and few of the standard errors and intervals that it gives."""
    parts = [case["undefined"], *([case["undefined_se"]] if case.has_errors else [])]
    stored = [name for name in case.intervals if name not in DETERMINED]
    parts += [case.of_interval("undefined_interval", name) for name in stored]
    total = np.full(parts[0].shape, case.summary.replications)
    share = np.max(parts, axis=0) / total
    mcse, sure = np.sqrt(share * (1 - share) / total), confidence_limits.binomial(share, total)
    words = "the share of undefined estimates"
    if (share[-1] > parts[0][-1] / total[-1]).any():
        words += ", standard errors or intervals"
    high = case.tolerances.undefined
    yield Criterion("undefined", words, share, mcse, sure, 0, -np.inf, high, as_observed=True)
