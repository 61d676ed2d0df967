"""A verdict and its parts, in words, as a table and as JSON."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from smsim.analysis.measures.tables import as_text
from smsim.analysis.verdicts.tolerances import Tolerances
from smsim.analysis.wording import listed, number, point_text
from smsim.errors import InputError
from smsim.io.strict_json import for_json

PASS, FAIL, INCONCLUSIVE, SKIPPED = "pass", "fail", "inconclusive", "skipped"


@dataclass(frozen=True)
class Check:
    """One measure of one estimator of one quantity, held against its tolerance `low` to `high`.

    `value` and `mcse` belong to the worst `point` at the largest size. A check that does not apply
    has the status "skipped", and blocks nothing.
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


@dataclass(frozen=True)
class LeftOut:
    """Points at which the theory is empty. `points` has them in short, and `labels` in full."""

    quantity: str
    estimator: str
    reason: str
    count: int
    points: str
    labels: tuple[dict[str, Any], ...] = field(repr=False)

    def __str__(self) -> str:
        where = f": {self.points}" if self.points else ""
        count = f"{self.count:,} point{'s' * (self.count > 1)}"
        return f"{self.quantity}, {self.estimator}: {count} with {self.reason}{where}"


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether the estimators do what their theory says, at the largest size of a study."""

    checks: tuple[Check, ...]
    left_out: tuple[LeftOut, ...]
    tolerances: Tolerances
    replications: int
    size_name: str | None
    size: float | None
    notes: tuple[str, ...] = ()

    @property
    def status(self) -> str:
        """ "fail" if any check fails, "pass" if all that apply pass, and else "inconclusive"."""
        return _worst(self.checks)

    def status_of(
        self, quantity: str | None = None, estimator: str | None = None, check: str | None = None
    ) -> str:
        """The status of a part. `check` is a check such as "normality", or one of its measures."""
        chosen = [
            row
            for row in self.checks
            if quantity in (None, row.quantity)
            and estimator in (None, row.estimator)
            and check in (None, row.check, row.measure)
        ]
        if not chosen:
            wanted = {"quantity": quantity, "estimator": estimator, "check": check}
            words = listed([f"the {key} {name!r}" for key, name in wanted.items() if name])
            raise InputError(f"no check has {words}; verdict.table() lists them")
        return _worst(chosen)

    @property
    def replications_needed(self) -> int | None:
        """About how many would settle an inconclusive verdict, if more of them can."""
        if self.status != INCONCLUSIVE:
            return None
        return max((row.replications_needed or 0 for row in self.checks), default=0) or None

    @property
    def headline(self) -> str:
        """The verdict in a sentence or two."""
        basis = f"with {self.replications:,} replication{'s' * (self.replications > 1)}"
        if self.size is not None:
            size = number(self.size)
            where = f"horizon {size}" if self.size_name == "horizon" else f"{size} trajectories"
            basis = f"at {where}, {basis}"
        rows = [row for row in self.checks if row.status == self.status]
        if self.status == PASS:
            skipped = [
                row.measure
                for row in self.checks
                if row.status == SKIPPED and row.measure != "efficiency"
            ]
            rest = f" Not checked everywhere: {listed(skipped)}." if skipped else ""
            return f"Pass: all {len(rows)} checks are surely within tolerance {basis}.{rest}"
        checks = listed([row.check for row in rows], 5)
        whose = listed([f"{row.quantity} ({row.estimator})" for row in rows])
        if self.status == FAIL:
            return f"Fail: surely outside tolerance {basis}: {checks}, for {whose}."
        needed = self.replications_needed
        advice = f" About {needed:,} replications would settle it." if needed else ""
        return f"Inconclusive: not settled {basis}: {checks}, for {whose}.{advice}"

    def table(self) -> pd.DataFrame:
        """One row for each check."""
        rows = [asdict(row) | {"point": point_text(row.point)} for row in self.checks]
        frame = pd.DataFrame(rows).astype({"replications_needed": "Int64"})
        return frame[[*(name for name in frame if name != "message"), "message"]]

    def to_dict(self) -> dict[str, Any]:
        """What verdict.json holds."""
        top = {name: getattr(self, name) for name in ("status", "headline", "replications_needed")}
        return for_json(top | asdict(self) | {"tolerances": self.tolerances.model_dump()})

    def __repr__(self) -> str:
        return f"<Verdict {self.headline}>"

    def __str__(self) -> str:
        frame = self.table().rename(columns={"mcse": "value_mcse", "point": "worst point"})
        frame["measure"] += [f" ({row.interval})" if row.interval else "" for row in self.checks]
        frame["tolerance"] = [tolerance_text(row.low, row.high) for row in self.checks]
        frame.loc[(frame["status"] == SKIPPED) & frame["value"].notna(), "status"] = "reported"
        frame["holds from"] = frame["holds_from"]
        shown = ["quantity", "estimator", "check", "measure", "status", "value", "value_mcse"]
        table = as_text(frame[[*shown, "worst point", "tolerance", "holds from"]])
        return "\n\n".join(filter(None, [table, *self.details(), self.headline]))

    def details(self) -> list[str]:
        """Paragraphs on all that did not pass, was not checked or was left out."""
        titles = {FAIL: "Failed", INCONCLUSIVE: "Not settled", SKIPPED: "Not judged"}
        sections = {
            "Left out": [str(points) for points in self.left_out],
            "Notes": list(self.notes),
            **{titles[status]: self._messages(status) for status in (SKIPPED, INCONCLUSIVE, FAIL)},
        }
        return [f"{title}:\n  " + "\n  ".join(lines) for title, lines in sections.items() if lines]

    def _messages(self, status: str) -> list[str]:
        """The messages of one status. Quantities that share one share its line."""
        quantities: dict[tuple[str, str], list[str]] = {}
        for row in self.checks:
            if row.status == status:
                quantities.setdefault((row.estimator, row.message), []).append(row.quantity)
        return [f"{listed(names)}, {who}: {text}" for (who, text), names in quantities.items()]


def _worst(checks: Iterable[Check]) -> str:
    found = {row.status for row in checks}
    return next((status for status in (FAIL, INCONCLUSIVE, PASS) if status in found), SKIPPED)


def tolerance_text(low: float | None, high: float | None) -> str:
    """`0.9 to 1.1`, or `up to 0.01`."""
    if high is None:
        return ""
    return f"up to {high:.4g}" if low is None else f"{low:.4g} to {high:.4g}"
