"""Undefined estimates, standard errors and intervals, with their commonest reason."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from smsim.analysis.verdicts.checks import Findings
from smsim.analysis.verdicts.criteria import Missing
from smsim.analysis.verdicts.parts import PASS
from smsim.analysis.verdicts.stored_study import SearchHistory, StoredStudy
from smsim.analysis.wording import counted, point_text
from smsim.estimators.intervals import DETERMINED

_NUMBER = re.compile(r"(?<![\w'])[-+]?\d[\d.,]*(?:e[-+]?\d+)?")
_LONGEST_REASON = 300


@dataclass(frozen=True)
class UndefinedReasons:
    """What the root of the results says of replications that gave no estimate."""

    root: xr.Dataset
    study: StoredStudy
    history: SearchHistory

    def exceptions(self, estimator: str, size: float) -> list[str]:
        """The message of each exception that an estimator raised at one size."""
        if "exception_estimator" not in self.root:
            return []
        rows = self.root["exception_estimator"].values == estimator
        rows &= self.root["exception_size"].values == size
        return [" ".join(str(text).split()) for text in self.root["exception_message"].values[rows]]


def exception_notes(root: xr.Dataset) -> Iterator[str]:
    """A sentence for each estimator that raised exceptions."""
    if "exception_estimator" not in root:
        return
    estimators, replications, messages = (
        root[f"exception_{name}"].values for name in ("estimator", "replication", "message")
    )
    for name in dict.fromkeys(estimators):
        rows = np.flatnonzero(estimators == name)
        count = counted(len(np.unique(replications[rows])), "replication")
        yield (
            f"{name} raised an exception in {count}, first in replication "
            f"{replications[rows[0]]} (see `smsim replay`): "
            + " ".join(str(messages[rows[0]]).split())
        )


def commonest(messages: list[str]) -> tuple[str, int]:
    """The first of the commonest kind of message, and how many there are. Numbers may differ."""
    kinds = [_NUMBER.sub("#", message) for message in messages]
    kind, count = Counter(kinds).most_common(1)[0]
    message = messages[kinds.index(kind)]
    return message if len(message) <= _LONGEST_REASON else f"{message[:_LONGEST_REASON]}...", count


def undefined_message(findings: Findings, reasons: UndefinedReasons) -> Iterator[str]:
    """What is undefined too often, and why."""
    subject, case = findings.subject, findings.case
    for _, criterion in subject.criteria:
        if isinstance(criterion, Missing):
            yield criterion.message
    if findings.status("undefined") == PASS:
        return
    points = subject.judged if subject.judged.any() else np.isfinite(case["truth"][-1])
    counts = {"estimate": case["undefined"][-1]}
    if case.has_errors:
        counts["standard error"] = case["undefined_se"][-1]
    for name in case.intervals:
        if name not in DETERMINED:
            counts[f"{name} interval"] = case.of_interval("undefined_interval", name)[-1]
    most = {what: np.where(points, count, 0) for what, count in counts.items()}
    # The estimate comes first, since where it is undefined so is all the rest.
    total, largest = case.summary.replications, max(count.max() for count in most.values())
    what = next(what for what, count in most.items() if 2 * count.max() >= largest)
    if not largest > case.tolerances.undefined * total:
        return
    point = int(most[what].argmax())
    count, at = int(most[what][point]), point_text(case.summary.point(point))
    said = f"The {what} is undefined in {count:,} of {counted(total, 'replication')}"
    said += f" at {at}" * bool(at)
    yield f"{said}. {_reason(findings, reasons, what, point, count)}"


def _reason(
    findings: Findings, reasons: UndefinedReasons, what: str, point: int, count: int
) -> str:
    case = findings.case
    if what == "standard error":
        return "The estimator gave an estimate there, but no finite standard error."
    if what != "estimate":
        return "The estimator gave an estimate there, but an end of the interval was NaN."
    raised = reasons.exceptions(findings.subject.estimator, case.summary.sizes[-1])
    message, times = commonest(raised) if raised else ("", 0)
    if times and times >= count - len(raised):
        return f"The commonest reason, {counted(times, 'time')}, is the exception {message}"
    whose = findings.subject.quantity, findings.subject.estimator
    if reasons.history.allows("notes", *whose) and (
        notes := reasons.study.undefined_notes(*whose, point)
    ):
        message, times = commonest(notes)
        return (
            f"The commonest reason, in {times} of {len(notes)} such samples drawn anew: {message}"
        )
    return "The estimator returned NaN or infinity without an exception; `smsim replay` shows why."
