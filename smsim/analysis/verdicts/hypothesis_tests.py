"""The checks of hypothesis tests: size and uniformity where the null holds, and else the power."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from smsim.analysis.measures import confidence_limits
from smsim.analysis.measures.dimensions import SIZE_DIMENSIONS
from smsim.analysis.measures.rejections import TESTS
from smsim.analysis.verdicts.criteria import Criterion
from smsim.analysis.verdicts.decision import Decision
from smsim.analysis.verdicts.parts import (
    FAIL,
    PASS,
    SKIPPED,
    Check,
    Diagnosis,
    tolerance_text,
)
from smsim.analysis.verdicts.risks import Risks
from smsim.analysis.verdicts.tolerances import Tolerances, band
from smsim.analysis.verdicts.undefined import UndefinedReasons, commonest
from smsim.analysis.wording import counted, number, round_up, sentence, with_error
from smsim.arrays import Floats
from smsim.errors import InputError

_ONE_POINT = np.ones(1, dtype=bool)
# With so many rejections expected, an exact test is surely inside Bradley's band nine times in ten.
_REJECTIONS_TO_PASS = 50


def tests_in(summary: xr.Dataset | None, tolerances: Tolerances) -> list[JudgedTest]:
    """Each test of one scenario's summary."""
    if summary is None:
        return []
    if "null" not in summary.coords:
        raise InputError(
            "the p-values have no coordinate `null`, which says where the null hypothesis holds; "
            "add it, as in data.assign_coords(null=True)"
        )
    size = next((dim for dim in SIZE_DIMENSIONS if dim in summary.dims), None)
    for dim in set(summary["rejection_rate"].dims) - {"test", size}:
        raise InputError(
            f"a verdict takes p-values by test and horizon; choose one {dim} with .sel"
        )
    if size is not None:
        if size in summary["null"].dims or size in summary["level"].dims:
            raise InputError(f"`null` and `level` belong to a test, and cannot change with {size}")
        summary = summary.sortby(size)
    if "test" not in summary.dims:
        summary = summary.expand_dims("test" if "test" in summary.coords else {"test": ["test"]})
    return [
        JudgedTest(summary.isel(test=k), size, tolerances) for k in range(summary.sizes["test"])
    ]


@dataclass(frozen=True)
class JudgedTest:
    """One test. `test[name]` is a measure as [size, 1], the shape that a `Criterion` has."""

    summary: xr.Dataset
    size: str | None
    tolerances: Tolerances

    def __getitem__(self, name: str) -> Floats:
        return self.summary.variables[name].values.astype(float).reshape(-1, 1)

    @property
    def label(self) -> str:
        return str(self.summary.variables["test"].values.item())

    @property
    def null(self) -> bool:
        return bool(self["null"].item())

    @property
    def level(self) -> float:
        return self["level"].item()

    @cached_property
    def criteria(self) -> list[tuple[str, Criterion]]:
        total = self["replications"]
        share = self["undefined"] / total
        undefined = Criterion(
            "undefined",
            "the share of undefined p-values",
            share,
            np.sqrt(share * (1 - share) / total),
            confidence_limits.binomial(share, total),
            *(0, -np.inf, self.tolerances.undefined),
            as_observed=True,
        )
        return [*(self._under_the_null() if self.null else ()), ("defined", undefined)]

    def _under_the_null(self) -> Iterator[tuple[str, Criterion]]:
        """The size lies by default in Bradley's band, from half to 1.5 times the level."""
        count, level = self["replications"] - self["undefined"], self.level
        rate, mcse = self["rejection_rate"], self["rejection_rate_mcse"]
        low, high = band(level, self.tolerances.size or level / 2)
        limits, words = confidence_limits.binomial(rate, count), f"the size at level {level:g}"
        yield "size", Criterion("rejection_rate", words, rate, mcse, limits, level, low, high)
        below, above = band(0, self.tolerances.uniformity)
        sides = {
            "p_value_excess": ("the largest excess of small p-values over the uniform law", above),
            "p_value_deficit": (
                "the largest deficit of small p-values against the uniform law",
                -below,
            ),
        }
        for name, (words, most) in sides.items():
            if math.isfinite(most):
                value, mcse = self[name], self[f"{name}_mcse"]
                limits = confidence_limits.kolmogorov(value, mcse, count)
                yield "uniformity", Criterion(name, words, value, mcse, limits, 0, -np.inf, most)

    @property
    def comparisons(self) -> int:
        """The number of ways in which it can fail by chance."""
        return len(self.criteria)

    def checks(self, risks: Risks) -> list[Check]:
        found = [self._check(name, criterion, risks) for name, criterion in self.criteria]
        return found if self.null else [self._power(), *found]

    def _power(self) -> Check:
        value, mcse = self["rejection_rate"][-1, 0], self["rejection_rate_mcse"][-1, 0]
        message = f"The power at level {self.level:g} is {with_error(value, mcse) or 'undefined'}."
        measured: dict[str, Any] = {"value": float(value), "mcse": float(mcse)}
        return Check(TESTS, self.label, "power", "rejection_rate", SKIPPED, message, **measured)

    def _check(self, name: str, criterion: Criterion, risks: Risks) -> Check:
        if risks.sequential and criterion.high > 0:  # The run can go on until it is sure.
            criterion = replace(criterion, as_observed=False)
        decision = Decision(criterion, _ONE_POINT, risks.false_fail, risks.false_pass)
        status, value, mcse = decision.status(), criterion.value[-1, 0], criterion.mcse[-1, 0]
        low, high = (end if math.isfinite(end) else None for end in (criterion.low, criterion.high))
        found: dict[str, Any] = {"value": float(value), "mcse": float(mcse), "low": low}
        said = f"{sentence(criterion.words)} is {with_error(value, mcse) or 'undefined'}"
        tolerance = f"the tolerance ({tolerance_text(low, high)})"
        if status == PASS:
            message = f"{said}: within {tolerance}"
            if self.size is not None:
                found["holds_from"] = float(self[self.size][decision.first_size(), 0])
                message += f", from {self.size} = {number(found['holds_from'])} on"
        elif status == FAIL:
            message = f"{said}: outside {tolerance} by more than chance explains"
        else:
            found["replications_needed"] = needed = self._needed(decision)
            message = f"{said}: it may be inside or outside {tolerance}; "
            message += (
                f"about {needed:,} replications would settle it"
                if needed
                else "more replications are unlikely to settle it"
            )
        measure = criterion.measure
        return Check(TESTS, self.label, name, measure, status, f"{message}.", high=high, **found)

    def _needed(self, decision: Decision) -> int | None:
        replications, growth = self["replications"][-1, 0], decision.growth()
        if replications < confidence_limits.FEWEST_REPLICATIONS:
            return round_up(_REJECTIONS_TO_PASS / self.level)
        return round_up(replications * growth) if math.isfinite(growth) else None

    def diagnoses(self, risks: Risks, reasons: UndefinedReasons) -> Iterator[Diagnosis]:
        count, total = (int(self[name][-1, 0]) for name in ("undefined", "replications"))
        if count > self.tolerances.undefined * total:
            raised = reasons.exceptions(self.label, self[self.size][-1, 0]) if self.size else []
            message, times = commonest(raised) if raised else ("", 0)
            why = "The test returned NaN without an exception."
            if times and times >= count - len(raised):
                why = f"The commonest reason, {counted(times, 'time')}, is the exception {message}"
            said = f"The p-value is undefined in {count:,} of {counted(total, 'replication')}."
            yield Diagnosis("undefined", TESTS, self.label, f"{said} {why}")
        size = dict(self.criteria).get("size")
        if size is not None and size.limits(risks.false_fail)[1][-1, 0] < self.level:
            said = (
                f"The test is conservative: it rejects a true null hypothesis in "
                f"{size.value[-1, 0]:.1%} of samples, at a level of {self.level * 100:g}%."
            )
            if size.limits(risks.false_pass)[0][-1, 0] < size.low:
                said += (
                    f" To accept that, set the tolerance size = {{ above = {self.level / 2:g} }}."
                )
            yield Diagnosis("conservative", TESTS, self.label, said)
