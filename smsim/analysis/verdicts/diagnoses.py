"""The causes of a check that fails or is inconclusive. Each needs evidence of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from smsim.analysis.measures.asymptotics import earlier_size
from smsim.analysis.measures.intervals import BAND
from smsim.analysis.verdicts.checks import Findings
from smsim.analysis.verdicts.judged_points import FEW_EVENTS
from smsim.analysis.verdicts.lookalikes import Lookalikes
from smsim.analysis.verdicts.parts import FAIL, INCONCLUSIVE, PASS, SKIPPED, Diagnosis
from smsim.analysis.verdicts.remarks import implied_se_ratio, remarks
from smsim.analysis.verdicts.trends import SURE, Trend, median, off_target, trend_of
from smsim.analysis.verdicts.undefined import UndefinedReasons, undefined_message
from smsim.analysis.wording import about, listed, number, point_text, size_text
from smsim.arrays import Bools, Floats

Cause = tuple[str, str]

# A standard error within this factor of the variance is taken to be the variance.
_LIKE_THE_VARIANCE = 1.5
# A measure that is open beyond this share of its tolerance needs a longer horizon to be settled.
_NEAR_THE_EDGE = 0.8
_MOVES = {
    "bias": "the standardised bias shrinks",
    "skewness": "the skewness shrinks",
    "kurtosis": "the excess kurtosis shrinks",
    "normal_distance": "the errors approach the normal law",
    "std_error": "the standard errors approach the real spread",
    "spread": "the spread approaches the analytic one",
    "undefined": "undefined estimates grow rarer",
}


def diagnose(
    findings: Findings, lookalikes: Lookalikes, reasons: UndefinedReasons
) -> list[Diagnosis]:
    """The causes of what did not pass, faults first, and then the remarks."""
    subject = findings.subject
    if subject.truth_fault:
        fault = subject.truth_fault.rstrip(".")
        message = f"The truth is at fault, not the estimator, so nothing was judged. {fault}."
        return [Diagnosis("truth_fault", subject.quantity, subject.estimator, message)]
    found: list[Cause] = []
    of_bias: list[Cause] = []
    if any(check.status in (FAIL, INCONCLUSIVE) for check in findings.checks):
        of_bias = list(_bias(findings, lookalikes))
        found = [*of_bias, *_slow_rate(findings, bool(of_bias))]
        found += list(_std_errors(findings, bool(found))) or _widths(findings, bool(of_bias))
        waiting = [] if found else list(_horizon_too_short(findings))
        found += [("undefined", message) for message in undefined_message(findings, reasons)]
        found += waiting
    found += remarks(findings, is_biased=bool(of_bias))
    return [Diagnosis(cause, subject.quantity, subject.estimator, text) for cause, text in found]


def _where(findings: Findings, points: Bools, worst: int) -> str:
    """Nothing if most points are meant, and else which."""
    count, total = int(points.sum()), int((findings.subject.judged | points).sum())
    if total == 1 or 2 * count > total and findings.subject.judged[worst]:
        return ""
    at = point_text(findings.case.summary.point(worst))
    return f" at {at}" if count == 1 else f" at {count:,} points, such as {at}"


def _bias(findings: Findings, lookalikes: Lookalikes) -> Iterator[Cause]:
    """A lookalike that explains the bias, or else a standardised bias that does not shrink."""
    case, decision = findings.case, findings.decision("bias")
    faults = [fault for fault in findings.faults if fault.check == "consistency"]
    gross = [fault for fault in faults if fault.measure != "bias"]
    if (gross or findings.status("bias") == FAIL) and (match := lookalikes.find(findings.subject)):
        yield match.cause, match.message
        return
    sizes, name = case.summary.sizes, case.summary.size
    if len(sizes) < 2:
        return
    first, bias = earlier_size(sizes, len(sizes) - 1), case["bias"]
    stays = f"does not shrink relative to the spread from {name} = {number(sizes[first])} on"
    if decision is not None and (points := off_target(decision)).any():
        trend = trend_of(findings, decision, points)
        if _is_a_fault(findings, trend):
            worst = int(np.where(points, np.abs(decision.criterion.value[-1]), -1).argmax())
            size = _bias_text(findings, worst)
            more = f", and {int(points.sum()) - 1:,} more points are off" * (int(points.sum()) > 2)
            yield "bias_persists", f"The estimates are {size}{more}. The bias {stays}."
            return
    for fault in faults:
        worst = fault.worst
        if fault.measure == "bias":
            size = _bias_text(findings, worst)
            yield "bias_persists", f"The estimates are {size}; {fault.reason}."
            return
        # A small-sample bias falls like 1 / size. With next to no events it can be anything, so
        # the earlier size then says nothing, and the rule's own allowance has to do.
        share = sizes[first] / sizes[-1]
        lasts = not abs(bias[-1, worst]) < abs(bias[first, worst]) * share**0.75
        if lasts or fault.measure == "gross_error" and findings.subject.events[worst] * share < 0.5:
            mean, truth = case["mean"][-1, worst], case["truth"][-1, worst]
            at = point_text(case.summary.point(worst))
            message = (
                f"The estimates average {mean:.3g} where the truth is {truth:.3g}"
                f"{f' ({at})' * bool(at)}. A lack of events does not explain that"
                f"{f', and the bias {stays}' * lasts}."
            )
            yield "bias_persists", message
            return


def _bias_text(findings: Findings, point: int) -> str:
    bias, standardised = (findings.case[name][-1, point] for name in ("bias", "standardised_bias"))
    at = point_text(findings.case.summary.point(point))
    scale = f" ({abs(standardised):.2f} standard deviations)" * math.isfinite(standardised)
    return (
        f"too {'large' if bias > 0 else 'small'} by {abs(bias):.3g}{scale}{f' at {at}' * bool(at)}"
    )


def _is_a_fault(findings: Findings, trend: Trend) -> bool:
    """Whether a distance persists, and is beyond what few events could do where they are few."""
    return trend.persists and not (findings.subject.lacks_events and trend.now < trend.small_sample)


def _slow_rate(findings: Findings, is_biased: bool) -> Iterator[Cause]:
    """A rate that fails. Where a bias holds the error up, the spread itself must fall slowly."""
    decision, case = findings.decision("rate"), findings.case
    if decision is None or decision.status() != FAIL:
        return
    points, sizes, criterion = decision.outside[-1], case.summary.sizes, decision.criterion
    first = earlier_size(sizes, len(sizes) - 1)
    what, rate = "error", median(criterion.value[-1, points])
    if is_biased:
        span, varies = np.log(sizes[-1] / sizes[first]), np.isfinite(case["skewness"][-1])
        falls = np.log(case["empirical_se"][first] / case["empirical_se"][-1]) / span
        what, rate = "spread", median(falls[points & varies])
        # The log of each spread has a variance of about 1 / (2 n).
        if not rate + SURE / (span * math.sqrt(case.summary.replications)) < criterion.low:
            return
    message = (
        f"The {what} falls at the rate {rate:z.2f}{_where(findings, points, decision.worst())}, "
        f"more slowly than the {criterion.target:.3g} that is claimed. If that is expected, "
        "give the estimator the option `rate`."
    )
    yield "slow_rate", message


def _std_errors(findings: Findings, other_fault: bool) -> Iterator[Cause]:
    """Standard errors that miss the real spread by more than a short horizon explains."""
    decision, case = findings.decision("std_error"), findings.case
    ratio = case["se_ratio"][-1]
    for fault in findings.faults:
        if (
            fault.check == "coverage"
            and ratio[fault.worst] < 0.5
            and findings.status("std_error") != FAIL
        ):
            where = _where(findings, fault.points, fault.worst)
            amount = _too(ratio[fault.worst], "small")
            yield "std_error_too_small", f"The standard errors are {amount}{where}."
            return
    if decision is None:
        return
    off = off_target(decision) & np.isfinite(ratio)
    others = [
        check.status for check in findings.checks if check.check in ("consistency", "normality")
    ]
    rest = ""
    if not (other_fault or FAIL in others or findings.status("spread") == FAIL):
        rest = "; the estimates themselves are fine"
        rest = "; nothing points to a fault in the estimates" if INCONCLUSIVE in others else rest
    if decision.status() == FAIL and off.any() and (variance := _like_the_variance(findings, off)):
        message = f"The standard errors equal {variance}{rest}."
        yield "variance_as_std_error", message
        return
    for way, points in (("small", off & (ratio < 1)), ("large", off & (ratio > 1))):
        if not points.any():
            continue
        trend = trend_of(findings, decision, points)
        # Where the trend cannot tell, the events must be too many to explain the distance.
        shapely = all(findings.status(name) != FAIL for name in ("skewness", "kurtosis"))
        plain = trend.now > (2 if shapely else 10) * trend.small_sample
        plain &= not trend.fades or shapely and not trend.earlier_is_asymptotic
        if plain and decision.status() == FAIL or _is_a_fault(findings, trend):
            worst = int(np.where(points, np.abs(ratio - 1), -1).argmax())
            where = _where(findings, points, worst)
            # Noise pushes the points that fail furthest, so where most fail, all are taken.
            typical = median(ratio[points if where else decision.judged & np.isfinite(ratio)])
            message = f"The standard errors are {_too(typical, way)}{where}{rest}."
            yield f"std_error_too_{way}", message


def _too(ratio: float, way: str) -> str:
    if ratio == 0:
        return "0"
    if 0.2 < ratio < 2:
        return f"about {100 * abs(ratio - 1):.0f}% too {way}"
    factor = max(ratio, 1 / ratio)
    return f"about {f'{factor:.2g}' if factor < 10 else about(factor)} times too {way}"


def _like_the_variance(findings: Findings, points: Bools) -> str:
    """Words for the variance that the standard errors equal at the last two sizes, if any."""
    case, sizes = findings.case, findings.case.summary.sizes
    reported, spread = case["model_se"][:, points], case["empirical_se"][:, points]
    used = [earlier_size(sizes, len(sizes) - 1), -1] if len(sizes) > 1 else [-1]
    variances: dict[str, Floats] = {
        "the variance of the estimates, so a square root is missing": spread**2,
        "the asymptotic variance, and should be sqrt(that variance / horizon)": case[
            "asymptotic_variance"
        ][:, points],
    }
    apart = np.abs(np.log(reported / spread))
    for words, variance in variances.items():
        gap = np.abs(np.log(reported / variance))
        close = median(gap[-1]) < min(math.log(_LIKE_THE_VARIANCE), median(apart[-1]) / 3)
        # Where the spread is near 1 the two are alike by chance, and the earlier size tells.
        chance = median(apart[-1]) < math.log(2) and not all(
            median(gap[s]) < median(apart[s]) / 2 for s in used
        )
        if close and not chance:
            return words
    return ""


def _widths(findings: Findings, is_biased: bool) -> Iterator[Cause]:
    """An interval that covers too seldom because it is narrow, where no standard error shows it."""
    if is_biased or findings.status("std_error") not in (PASS, SKIPPED, INCONCLUSIVE):
        return
    for name in findings.case.intervals:
        decision = findings.decision("coverage", name)
        if decision is None or name == BAND or decision.status() != FAIL:
            continue
        points = decision.outside[-1] & (decision.criterion.value[-1] < decision.criterion.low)
        if not points.any():
            continue
        trend = trend_of(findings, decision, points)
        ratio = median(implied_se_ratio(findings.case, name)[points])
        alone = math.isnan(trend.before) and trend.now > 2 * trend.small_sample
        if ratio < 0.9 and (alone or _is_a_fault(findings, trend)):
            amount = _too(ratio, "narrow") if ratio else "of no width"
            where = _where(findings, points, decision.worst())
            yield (
                "std_error_too_small",
                f"The {name} intervals are {amount} for the real spread{where}.",
            )
            return


def _horizon_too_short(findings: Findings) -> Iterator[Cause]:
    """Too few events everywhere, or distances that fade or that the few events explain."""
    subject, layout = findings.subject, findings.case.summary
    if findings.faults or findings.status("rate") == FAIL:
        return
    moves, growth, events = [], 0.0, math.inf
    for (measure, _), decision in findings.decisions.items():
        if measure == "rate" or not (points := off_target(decision, _NEAR_THE_EDGE)).any():
            continue
        trend = trend_of(findings, decision, points)
        if not trend.tolerance:  # No horizon brings a measure within a tolerance of 0.
            return
        if trend.fades:
            rises = decision.criterion.value[-1, decision.worst()] < decision.criterion.target
            moves.append(_MOVES.get(measure, f"{measure} {'rises' if rises else 'falls'}"))
        elif subject.lacks_events or trend.now <= trend.small_sample and not trend.persists:
            events = min(events, trend.events)
        elif decision.status() == FAIL and (trend.persists or math.isnan(trend.before)):
            return
        else:
            continue
        growth = max(growth, trend.growth_needed)
    size, few, said = layout.sizes[-1], subject.reasons[FEW_EVENTS], []
    if subject.lacks_events and few.any() and (most := subject.events[few].max()) > 0:
        factor = findings.case.tolerances.events / most
        more = "a longer horizon" if layout.size == "horizon" else "more trajectories"
        more = f"{more}, about {about(size * factor)}," if layout.size else "more data"
        said.append(f"It takes {more} to judge any point in full: the best has {most:.2g} events.")
        growth *= growth > factor
    if growth and layout.size:
        grows = "number of trajectories" if layout.size == "trajectories" else layout.size
        why = f"{listed(moves, 3)} with the {grows}, and should be"
        if not moves:
            why = f"a correct estimator is this far off on about {events:.0f} events, and should be"
        until = size_text(layout.size, size * growth)
        said.append(f"Nothing points to a fault: {why} within tolerance from {until}.")
    if said:
        yield "horizon_too_short", " ".join(said)
