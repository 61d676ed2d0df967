"""Remarks: things that a user should know, and that change no status."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr

from smsim.analysis.measures import confidence_limits
from smsim.analysis.measures.intervals import BAND
from smsim.analysis.verdicts.checks import Findings
from smsim.analysis.verdicts.criteria import Case
from smsim.analysis.verdicts.parts import FAIL, SKIPPED
from smsim.analysis.verdicts.tolerances import Tolerances
from smsim.analysis.verdicts.trends import SURE, median
from smsim.analysis.wording import point_text
from smsim.arrays import Bools, Floats
from smsim.errors import for_caller
from smsim.estimators.intervals import normal_quantile

Remark = tuple[str, str]

# Misses are one-sided if one side has this many times the other's, and over this multiple of its
# nominal share. Errors with a skewness of 1 give 4.5% and 0.1% at the level 0.95.
_LOPSIDED, _TOO_MANY = 4.0, 1.5
# An interval says little if it is this many times as wide as the spread calls for.
_UNINFORMATIVE = 3.0
# A spread under this share of the analytic one is beyond the default tolerance.
_UNDER_THE_BOUND = 0.9
# A fit from an early size shows a faster rate only if it is this far above the claim.
_FAR_FASTER = 0.3
_OFTEN_NOT_MONOTONE = 0.01


def remarks(findings: Findings, is_biased: bool) -> Iterator[Remark]:
    """Every remark that the data support, except those that a bias would explain."""
    if not findings.subject.judged.any():
        return
    for name in findings.case.intervals:
        yield from _conservative(findings, name)
        yield from _uninformative(findings, name)
        if not is_biased and name != BAND:
            yield from _one_sided(findings, name)
    if not is_biased:
        yield from _faster(findings)
        yield from _beats_the_bound(findings)
    yield from _not_monotone(findings.case)


def implied_se_ratio(case: Case, interval: str) -> Floats:
    """An interval's mean width over that of a normal interval with the real spread."""
    width = case.of_interval("width", interval)[-1]
    return np.asarray(width / (2 * normal_quantile(case.level) * case["empirical_se"][-1]))


def _largest(case: Case, values: Floats, points: Bools) -> tuple[int, str]:
    """The point with the largest value among some, and words for it."""
    point = int(np.where(points, values, -np.inf).argmax())
    at = point_text(case.summary.point(point))
    return point, f" at {at}" if at else ""


def _conservative(findings: Findings, name: str) -> Iterator[Remark]:
    """Coverage that is surely over the level, and measured above Bradley's band or the study's."""
    decision, case = findings.decision("coverage", name), findings.case
    if decision is None:
        return
    criterion = decision.criterion
    high = min(Tolerances().coverage_band(case.level)[1], criterion.high)
    points = decision.judged & (criterion.value[-1] > high)
    if not points.any():
        return
    points &= criterion.limits(decision.risk)[0][-1] > case.level
    if not points.any():
        return
    point, at = _largest(case, criterion.value[-1], points)
    message = (
        f"The {name} interval is conservative: it covers {criterion.value[-1, point]:.4g}"
        f"{'' if criterion.whole_curves else at}, where {case.level:g} is promised."
    )
    if np.isfinite(criterion.high):
        sides = {"coverage": case.level - max(criterion.low, 0)}
        errors = findings.decision("std_error")
        if errors is not None and errors.criterion.value[-1, point] > errors.criterion.high:
            sides["std_error"] = 1 - max(errors.criterion.low, 0)
        table = ", ".join(f'"{key}": {{"below": {side:.3g}}}' for key, side in sides.items())
        flags = ",".join(f"{key}.below={side:.3g}" for key, side in sides.items())
        how = for_caller(
            f"tolerances={{{table}}}", f"{flags.replace(',', ' and ')} in [tolerances]"
        )
        message += f" To accept that, set {how}."
    yield "conservative", message


def _uninformative(findings: Findings, name: str) -> Iterator[Remark]:
    case = findings.case
    ratio = implied_se_ratio(case, name)
    error = case.of_interval("width_mcse", name)[-1] / case.of_interval("width", name)[-1]
    # A biased estimate needs a wide interval, so the width is held against the whole error.
    ratio = ratio * case["empirical_se"][-1] / case["rmse"][-1]
    sure = ratio * (1 - SURE * np.nan_to_num(error)) > _UNINFORMATIVE * (2 if name == BAND else 1)
    points = (
        findings.subject.judged & sure & (case.count[-1] >= confidence_limits.FEWEST_REPLICATIONS)
    )
    if points.any():
        point, at = _largest(case, ratio, points)
        how = f"is on average {ratio[point]:,.0f} times as wide as the errors call for{at}"
        how = how if np.isfinite(ratio[point]) else f"is unbounded in some replications{at}"
        yield "uninformative_interval", f"The {name} interval {how}, so its coverage says little."


def _one_sided(findings: Findings, name: str) -> Iterator[Remark]:
    """Far more misses on one side than on the other, by the sign test."""
    case = findings.case
    below, above = (case.of_interval(side, name)[-1] for side in ("miss_below", "miss_above"))
    more, fewer = np.maximum(below, above), np.minimum(below, above)
    nominal = (1 - case.level) / 2
    points = findings.subject.judged & (more > _LOPSIDED * fewer) & (more > _TOO_MANY * nominal)
    if not points.any():
        return
    count = case.summary.replications - case.of_interval("undefined_interval", name)[-1]
    misses = np.round(np.nan_to_num((more + fewer) * count)).astype(int)
    points &= 2 * bdtr(np.round(fewer * count), misses, 0.5) < findings.risks.false_fail
    if points.any():
        point, at = _largest(case, more, points)
        message = (
            f"The {name} interval misses on one side{at}: it lies below the truth in "
            f"{below[point]:.1%} of the replications and above it in {above[point]:.1%}, "
            f"where each should be {nominal:.1%}."
        )
        yield "one_sided_misses", message


def _faster(findings: Findings) -> Iterator[Remark]:
    """A rate that is surely above the claim at most points."""
    case, judged = findings.case, findings.subject.judged
    if len(case.summary.sizes) < 2 or findings.status("rate") == FAIL:
        return
    if findings.status("spread") not in (FAIL, SKIPPED):
        return  # An error that ends at the analytic variance has the claimed rate in the limit.
    claim, fitted = case.claim("rate", 0.5), np.isfinite(case["asymptotic_rate"][-1])
    rate, mcse = (
        np.where(fitted, case[f"asymptotic_rate{end}"][-1], case[f"convergence_rate{end}"][-1])
        for end in ("", "_mcse")
    )
    lower, _ = confidence_limits.symmetric(rate, mcse, case.count[-1])(findings.risks.false_fail)
    small = case["spread_ratio"][-1] < _UNDER_THE_BOUND**2
    faster = np.where(
        fitted, lower > claim + case.tolerances.rate, small & (lower > claim + _FAR_FASTER)
    )
    if 2 * (judged & faster).sum() > judged.sum():
        message = (
            f"The error falls at the rate {median(rate[judged & faster]):.2f}, faster than "
            f"claimed ({claim:.3g}). That does not count against consistency."
        )
        yield "faster_than_claimed", message


def _beats_the_bound(findings: Findings) -> Iterator[Remark]:
    case = findings.case
    ratio, mcse = case["spread_ratio"][-1], case["spread_ratio_mcse"][-1]
    points = findings.subject.fully_judged & (ratio < _UNDER_THE_BOUND)
    if not points.any():
        return
    limits = confidence_limits.logarithmic(ratio, np.nan_to_num(mcse), case.count[-1])
    points &= limits(findings.risks.false_fail)[1] < _UNDER_THE_BOUND
    if points.any():
        point, at = _largest(case, -ratio, points)
        message = (
            f"The spread is {ratio[point]:.2g} of the analytic one{at}, which no regular "
            "nonparametric estimator beats in the limit. It assumes a form for the laws, smooths, "
            "or has seen the truth."
        )
        yield "beats_the_bound", message


def _not_monotone(case: Case) -> Iterator[Remark]:
    share = np.fmax.reduce(case["not_monotone"][-1])
    if share > _OFTEN_NOT_MONOTONE:
        message = f"The true curve is monotone, but {share:.0%} of the estimated curves are not."
        yield "not_monotone", message
