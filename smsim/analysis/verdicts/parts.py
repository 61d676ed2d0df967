"""The parts of a verdict: checks, diagnoses, and the points that were not judged in full."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from smsim.analysis.wording import counted

PASS, FAIL, INCONCLUSIVE, SKIPPED = "pass", "fail", "inconclusive", "skipped"

# The causes that say that the estimator itself is wrong.
FAULTS = (
    "other_quantity",
    "time_shift",
    "bias_persists",
    "slow_rate",
    "variance_as_std_error",
    "std_error_too_small",
    "std_error_too_large",
)
CAUSES = ("truth_fault", *FAULTS, "undefined", "horizon_too_short")
REMARKS = (
    "conservative",
    "uninformative_interval",
    "one_sided_misses",
    "faster_than_claimed",
    "beats_the_bound",
    "not_monotone",
)


@dataclass(frozen=True)
class Check:
    """One measure of one estimator of one quantity, held against its tolerance.

    Attributes
    ----------
    quantity, estimator : str
        What was estimated, and the estimator's label.
    check, measure : str
        The property, such as "normality", and the measure of it, such as "skewness".
    status : str
        "pass", "fail" or "inconclusive". A check that does not apply is "skipped", and blocks
        nothing.
    message : str
        The finding, as a sentence.
    interval : str or None
        The interval whose coverage is checked.
    point, value, mcse
        The worst point at the largest size, the measure there, and its Monte Carlo standard error.
    low, high : float or None
        The ends of the tolerance. A side without a limit is None.
    holds_from : float or None
        The smallest size from which a check that passes does so at every size.
    replications_needed : int or None
        About how many replications would settle an inconclusive check.
    scenario : dict
        The factors of its scenario. It is empty in a study without a grid.

    Examples
    --------
    >>> import numpy as np, smsim, xarray as xr
    >>> draws = np.random.default_rng(1).normal(0.5, 1, 2_000)
    >>> verdict = smsim.check(xr.Dataset({"estimate": ("replication", draws), "truth": 0}))
    >>> [(check.measure, check.high) for check in verdict.checks if check.status == "fail"]
    [('bias', 0.25)]
    """

    quantity: str
    estimator: str
    check: str
    measure: str
    status: str
    message: str
    interval: str | None = None
    point: dict[str, Any] = field(default_factory=dict)
    value: float | None = None
    mcse: float | None = None
    low: float | None = None
    high: float | None = None
    holds_from: float | None = None
    replications_needed: int | None = None
    scenario: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Diagnosis:
    """Why a check did not pass, or a remark that changes no status.

    Attributes
    ----------
    cause : str
        A fixed name, such as "std_error_too_small" or "horizon_too_short". docs/verdicts.md
        lists them all, with the evidence that each needs.
    quantity, estimator : str
        What it is about.
    message : str
        The finding in words, with its size.
    scenario : dict
        The factors of its scenario. It is empty in a study without a grid.

    Examples
    --------
    >>> import numpy as np, smsim, xarray as xr
    >>> draws = np.random.default_rng(1).normal(0, 1, 2_000)
    >>> data = xr.Dataset({"estimate": ("replication", draws), "std_error": 0.7, "truth": 0})
    >>> [diagnosis.cause for diagnosis in smsim.check(data).diagnoses]
    ['std_error_too_small']
    """

    cause: str
    quantity: str
    estimator: str
    message: str
    scenario: dict[str, Any] = field(default_factory=dict)

    @property
    def is_remark(self) -> bool:
        """Whether it only informs, and does not explain a fail or an inconclusive check."""
        return self.cause in REMARKS

    def __str__(self) -> str:
        return f"{self.quantity} ({self.estimator}): {self.message}"


@dataclass(frozen=True)
class LeftOut:
    """Points that were judged for gross errors only. `points` names them, `labels` lists them."""

    quantity: str
    estimator: str
    reason: str
    count: int
    points: str
    labels: tuple[dict[str, Any], ...] = field(repr=False)
    scenario: dict[str, Any] = field(default_factory=dict)

    @property
    def message(self) -> str:
        where = f": {self.points}" if self.points else ""
        return f"{counted(self.count, 'point')} with {self.reason}{where}"

    def __str__(self) -> str:
        return f"{self.quantity}, {self.estimator}: {self.message}"


@dataclass(frozen=True)
class PointCounts:
    """Of `total` points, how many were `judged` in full for every estimator.

    `few_events` of the others lack only events, and would have enough at `size_needed`.
    """

    total: int = 0
    judged: int = 0
    few_events: int = 0
    size_needed: float | None = None

    def __add__(self, other: PointCounts) -> PointCounts:
        return PointCounts(
            self.total + other.total,
            self.judged + other.judged,
            self.few_events + other.few_events,
            max(self.size_needed or 0, other.size_needed or 0) or None,
        )


def worst_status(checks: Iterable[Check]) -> str:
    """A fail if any check fails, a pass if all that apply pass, and else inconclusive."""
    found = {row.status for row in checks}
    return next((status for status in (FAIL, INCONCLUSIVE, PASS) if status in found), SKIPPED)


def tolerance_text(low: float | None, high: float | None) -> str:
    """`0.9 to 1.1`, `up to 0.01` or `at least 0.4`."""
    if high is None:
        return "" if low is None else f"at least {low:.4g}"
    return f"up to {high:.4g}" if low is None else f"{low:.4g} to {high:.4g}"
