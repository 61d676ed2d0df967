"""What is checked. Each criterion holds one measure against its tolerance.

To add a check, write a function from a `Case` to its criteria and mark it `@checked`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from smsim.analysis.measures import confidence_limits
from smsim.analysis.measures.dimensions import Layout
from smsim.analysis.measures.intervals import BAND, asked_intervals
from smsim.analysis.verdicts.tolerances import Sides, Tolerances, band
from smsim.arrays import Bools, Floats
from smsim.estimators.intervals import DETERMINED, OWN, normal_quantile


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
        return self.summary.of_interval(name, interval)[self.estimator]

    @property
    def count(self) -> Floats:
        return self.summary.replications - self["undefined"]

    @property
    def has_errors(self) -> bool:
        """Whether it gave any standard error. An infinite one was given, though undefined."""
        usable = self["undefined_se"] < self.summary.replications
        return bool((usable | (self["infinite_se"] > 0)).any())

    @cached_property
    def intervals(self) -> list[str]:
        """The intervals that this estimator gave at all."""
        names, total = self.summary.intervals, self.summary.replications
        return [n for n in names if (self.of_interval("undefined_interval", n) < total).any()]

    @property
    def level(self) -> float:
        return float(self.summary.data.attrs["level"])

    @property
    def truth_is_simulated(self) -> bool:
        return self.summary.data.attrs.get("truth_method") == "monte-carlo"

    @cached_property
    def truth_shift(self) -> Floats:
        """The bound on the truth's own error, in standard deviations of the estimates."""
        return np.nan_to_num(self["truth_error"] / self["empirical_se"], posinf=0.0)

    @cached_property
    def mse_shift(self) -> Floats:
        """How far that error can move the MSE, in variances: (|d| + shift)^2 - d^2 at bias d."""
        bias = np.nan_to_num(np.abs(self["standardised_bias"]), posinf=0.0)
        return self.truth_shift * (2 * bias + self.truth_shift)


@dataclass(frozen=True)
class Criterion:
    """A measure as [size, point], which should be `target` and may lie from `low` to `high`.

    `words` names the measure in a sentence. With `as_observed`, a value inside the tolerance passes
    without being sure. With `whole_curves`, each point has the value of its curve. The error of the
    truth can move the value by up to `truth_allowance`. Where `points` is given, the criterion
    applies at those alone. In a run of fixed size, a point also passes where `alternative` does.
    A run with "auto" can go on, so there a pass needs the `stricter_limits`, if there are any.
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
    truth_allowance: Floats | float = 0.0
    points: Bools | None = None
    alternative: Criterion | None = None
    stricter_limits: confidence_limits.Limits | None = None


@dataclass(frozen=True)
class Skipped:
    """A criterion that does not apply. A `value` is reported without being judged."""

    measure: str
    why: str
    interval: str | None = None
    words: str = ""
    value: Floats | None = None
    mcse: Floats | None = None


@dataclass(frozen=True)
class Missing:
    """A criterion that the study asked for, and that cannot be judged. It blocks a pass."""

    measure: str
    message: str
    interval: str | None = None


Criteria = Iterator[Criterion | Skipped | Missing]

CRITERIA: list[Callable[[Case], Criteria]] = []


def checked(criteria: Callable[[Case], Criteria]) -> Callable[[Case], Criteria]:
    """Make a function one of the checks, under its own name."""
    CRITERIA.append(criteria)
    return criteria


def _around(target: float, tolerance: float | Sides) -> tuple[float, float, float]:
    return target, *band(target, tolerance)


@checked
def consistency(case: Case) -> Criteria:
    """The error falls at least at the claimed rate, and the standardised bias is small."""
    if len(case.summary.sizes) < 2:
        yield Skipped("rate", f"it takes a second {case.summary.size or 'horizon'} to fit a rate")
    else:
        # The fit over all sizes is the more precise, so where it agrees with the claim, leaving out
        # the early sizes costs no pass.
        whole, fitted = _rate(case, "convergence_rate"), _rate(case, "asymptotic_rate")
        has_fit = np.isfinite(case["rate_fitted_from"][-1])
        yield replace(fitted, high=np.inf, points=has_fit, alternative=whole)
    bias, mcse = case["standardised_bias"], case["standardised_bias_mcse"]
    sure = confidence_limits.symmetric(bias, mcse, case.count)
    words, ends = "the bias in standard deviations", _around(0, case.tolerances.bias)
    yield Criterion("bias", words, bias, mcse, sure, *ends, truth_allowance=case.truth_shift)


def _rate(case: Case, name: str) -> Criterion:
    rate, mcse, sizes = case[name], case[f"{name}_mcse"], case.summary.sizes
    sure = confidence_limits.symmetric(rate, mcse, case.count)
    ends = _around(case.claim("rate", 0.5), case.tolerances.rate)
    moved = np.log1p(case.mse_shift / (1 + np.nan_to_num(case["standardised_bias"] ** 2)))
    allowance = moved / (2 * np.log(sizes[:, None] / np.fmax(case["rate_fitted_from"], sizes[0])))
    words = "the rate at which the error falls"
    return Criterion(
        "rate", words, rate, mcse, sure, *ends, truth_allowance=np.nan_to_num(allowance, posinf=0.0)
    )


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
    noise, ends = np.maximum(mcse, floor), _around(0, tolerances.kurtosis)
    sure = confidence_limits.logarithmic(value, noise, n, origin=-3)
    words, stricter = "the excess kurtosis", confidence_limits.kurtosis(value, noise, n)
    yield Criterion("kurtosis", words, value, mcse, sure, *ends, stricter_limits=stricter)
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
        words = "the ratio of the standard error to the real spread"
        yield Criterion(
            "std_error", words, ratio, mcse, sure, *_around(1, case.tolerances.std_error)
        )
    else:
        yield Skipped(
            "std_error",
            "the estimator gives no standard errors; its option `resamples` has them bootstrapped",
        )
    if np.isnan(case["analytic_se"][-1]).all():
        yield Skipped("spread", "there is no analytic variance")
    elif case.claim("claims_variance", 1):
        ratio, mcse = case["spread_ratio"], case["spread_ratio_mcse"]
        sure = confidence_limits.logarithmic(ratio, mcse, case.count)
        words = "the ratio of the real spread to the analytic one"
        yield Criterion("spread", words, ratio, mcse, sure, *_around(1, case.tolerances.spread))
    else:
        why = "the estimator does not claim the analytic variance"
        words = "the efficiency against it"
        yield Skipped("efficiency", why, None, words, case["efficiency"], case["efficiency_mcse"])


@checked
def coverage(case: Case) -> Criteria:
    """Each interval covers as often as it says. A band is judged on whole curves."""
    level, intervals, never_made = case.level, case.intervals, _never_made(case)
    low, high = case.tolerances.coverage_band(level)
    ends = level, low if low > 0 else -np.inf, high if high < 1 else np.inf
    # A bias of d standard deviations takes about z phi(z) d^2 off the coverage.
    z = normal_quantile(level)
    allowance = z * np.exp(-z * z / 2) / np.sqrt(2 * np.pi) * case.mse_shift
    for name in never_made:
        message = (
            f"The study asks for the {name} interval, but the estimator never made it; "
            "return it, or take it out of `intervals`."
        )
        yield Missing("coverage", message, name)
    if not (intervals or never_made):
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
        yield Criterion("coverage", words, share, mcse, sure, *ends, name, False, curves, allowance)


def _never_made(case: Case) -> list[str]:
    """The intervals that the study lists, and that this estimator gave in no replication.

    Wald's alone is the default, so it is not taken as a request. An estimator's own interval may
    stand in for it, and `own` is asked only of the estimators that have one.
    """
    asked = asked_intervals(case.summary.data)
    excused = {"wald"} if {*asked} <= {"wald", OWN} or OWN in case.intervals else set()
    if OWN in case.summary.intervals:
        excused.add(OWN)
    return [name for name in asked if name not in case.intervals and name not in excused]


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
