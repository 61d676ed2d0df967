"""A verdict: its status, and its forms as text, as a table, as JSON and as HTML."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from smsim.analysis.measures.tables import as_text, text_frame
from smsim.analysis.verdicts import text
from smsim.analysis.verdicts.parts import (
    CAUSES,
    FAIL,
    INCONCLUSIVE,
    PASS,
    REMARKS,
    SKIPPED,
    Check,
    Diagnosis,
    LeftOut,
    PointCounts,
    tolerance_text,
    worst_status,
)
from smsim.analysis.verdicts.tolerances import Tolerances
from smsim.analysis.wording import counted, listed, number, point_text, scenarios_text
from smsim.errors import InputError, for_caller, unknown
from smsim.io.notebook import Section, card
from smsim.io.strict_json import for_json
from smsim.io.terminal import wrapped

_TITLES = {FAIL: "Failed", INCONCLUSIVE: "Not settled", SKIPPED: "Not judged"}


@dataclass(frozen=True, repr=False)
class Verdict:
    """Whether the estimators do what their theory says, at the largest size of a study.

    `smsim.check` returns it. Printed, it gives the headline, the diagnoses and a grid of the
    checks; `text(verbose=True)` adds every measure.

    Attributes
    ----------
    checks : tuple of Check
        Each measure of each estimator of each quantity, in every scenario.
    diagnoses : tuple of Diagnosis
        Why checks did not pass, and remarks that change no status.
    left_out : tuple
        The points that were judged for gross errors only, each entry with its `reason`.
    points
        How many of the `total` points were `judged` in full, how many had too `few_events`, and
        the `size_needed` to judge those too.
    tolerances : Tolerances
        Those that it was judged by.
    replications : int
        How many it rests on; on a grid, the most that any scenario has.
    size_name, size
        "horizon" or "trajectories", and the largest of them.
    notes : tuple of str
        Exceptions that estimators raised, and the like.
    scenarios : tuple of Verdict
        On a grid, the verdict on each scenario. Otherwise empty.
    scenario : dict
        In one of those, its factors.

    Examples
    --------
    >>> import numpy as np, smsim, xarray as xr
    >>> draws = np.random.default_rng(1).normal(0, 1, 2_000)
    >>> data = xr.Dataset({"estimate": ("replication", draws), "std_error": 0.7, "truth": 0})
    >>> verdict = smsim.check(data)
    >>> verdict.status, verdict.status_of(check="normality")
    ('fail', 'pass')
    >>> print(verdict.diagnoses[0].message)
    The standard errors are about 30% too small; the estimates themselves are fine.
    """

    checks: tuple[Check, ...]
    left_out: tuple[LeftOut, ...]
    tolerances: Tolerances
    replications: int
    size_name: str | None
    size: float | None
    notes: tuple[str, ...] = ()
    diagnoses: tuple[Diagnosis, ...] = ()
    points: PointCounts = PointCounts()
    scenario: dict[str, Any] = field(default_factory=dict)
    scenarios: tuple[Verdict, ...] = ()

    @classmethod
    def of_grid(cls, parts: Sequence[Verdict]) -> Verdict:
        """One verdict on the scenarios `parts`, whose risks have been shared already."""
        grid, first = [part.scenario for part in parts], parts[0]
        notes: dict[str, list[dict[str, Any]]] = {}
        for part in parts:
            for note in part.notes:
                notes.setdefault(note, []).append(part.scenario)
        return cls(
            tuple(check for part in parts for check in part.checks),
            tuple(points for part in parts for points in part.left_out),
            first.tolerances,
            max(part.replications for part in parts),
            first.size_name,
            first.size,
            tuple(f"In {scenarios_text(where, grid)}: {note}" for note, where in notes.items()),
            tuple(diagnosis for part in parts for diagnosis in part.diagnoses),
            sum((part.points for part in parts), PointCounts()),
            scenarios=tuple(parts),
        )

    @cached_property
    def status(self) -> str:
        """Of "fail", "inconclusive" and "pass", the first that any check has."""
        return worst_status(self.checks)

    @property
    def label(self) -> str:
        """The factors of a scenario's verdict, in words."""
        return point_text(self.scenario)

    def status_of(
        self,
        quantity: str | None = None,
        estimator: str | None = None,
        check: str | None = None,
        **factors: Any,
    ) -> str:
        """The status of a part of the study.

        Parameters
        ----------
        quantity, estimator : str, optional
            The name of a quantity, and the label of an estimator.
        check : str, optional
            A check such as "normality", or one of its measures, such as "skewness".
        **factors
            On a grid, the levels of some factors, as in `shape=2, dropout=0.2`, or a scenario's
            number as `scenario`.

        Returns
        -------
        str
            "pass", "fail" or "inconclusive"; "skipped" if none of those checks applies.
        """
        chosen = [
            row
            for part in self._having(factors)
            for row in part.checks
            if quantity in (None, row.quantity)
            and estimator in (None, row.estimator)
            and check in (None, row.check, row.measure)
        ]
        if not chosen:
            wanted = {"quantity": quantity, "estimator": estimator, "check": check}
            words = listed([f"the {key} {name!r}" for key, name in wanted.items() if name])
            raise InputError(f"no check has {words}; verdict.table() lists them")
        return worst_status(chosen)

    def _having(self, factors: dict[str, Any]) -> list[Verdict]:
        """The verdicts on the scenarios with these levels."""
        parts = self.scenarios or (self,)
        levels = [part.scenario | {"scenario": place} for place, part in enumerate(parts)]
        for name, level in factors.items():
            if not parts[0].scenario:
                raise InputError(f"this study has no factors, so none is called {name!r}")
            if name not in levels[0]:
                raise InputError(unknown("factor", name, levels[0]))
            if not any(each[name] == level for each in levels):
                known = listed([repr(each[name]) for each in levels], 12)
                raise InputError(f"{name}: no scenario has {level!r}; the levels are {known}")
        found = [
            part
            for part, each in zip(parts, levels, strict=True)
            if all(each[name] == level for name, level in factors.items())
        ]
        if not found:
            raise InputError(f"no scenario has {point_text(factors)}")
        return found

    @property
    def replications_needed(self) -> int | None:
        """About how many would settle an inconclusive verdict, if more of them can."""
        if self.status != INCONCLUSIVE:
            return None
        return max((row.replications_needed or 0 for row in self.checks), default=0) or None

    @property
    def _grid(self) -> text.Grid:
        return [part.scenario for part in self.scenarios]

    @property
    def headline(self) -> str:
        """The verdict in a sentence or two, and how many points it rests on."""
        return " ".join(
            filter(None, [self._outcome(), text.points_sentence(self.points, self.size_name)])
        )

    def _outcome(self) -> str:
        fewest = min((part.replications for part in self.scenarios), default=self.replications)
        basis = "with " + f"{fewest:,} to " * (fewest < self.replications)
        basis += counted(self.replications, "replication")
        if self.size is not None:
            size = number(self.size)
            where = f"horizon {size}" if self.size_name == "horizon" else f"{size} trajectories"
            basis = f"at {where}, {basis}"
        rows = [row for row in self.checks if row.status == self.status]
        if self.scenarios:
            basis = f"in {scenarios_text(text.scenarios_of(rows), self._grid)} {basis}"
        if self.status == SKIPPED:
            return "Skipped: no check applies."
        if self.status == PASS:
            skipped = [
                row.measure
                for row in self.checks
                if row.status == SKIPPED and row.measure != "efficiency" and row.check != "power"
            ]
            rest = f" Not checked everywhere: {listed(skipped)}." if skipped else ""
            return f"Pass: all {len(rows):,} checks are within tolerance {basis}.{rest}"
        checks = listed([row.check for row in rows], 5)
        whose = listed([f"{row.quantity} ({row.estimator})" for row in rows])
        if self.status == FAIL:
            return f"Fail: outside tolerance {basis}: {checks}, for {whose}."
        needed = self.replications_needed
        advice = f" About {needed:,} replications would settle it." if needed else ""
        if faults := [each.quantity for each in self.diagnoses if each.cause == "truth_fault"]:
            advice = f" The truth of {listed(faults)} is at fault, not the estimator."
        return f"Inconclusive: not settled {basis}: {checks}, for {whose}.{advice}"

    def explanations(self, remarks: bool = False) -> list[str]:
        """The causes, or else the remarks, as sentences merged over quantities and scenarios."""
        order = (*CAUSES, *REMARKS)
        chosen = [each for each in self.diagnoses if each.is_remark == remarks]
        chosen.sort(key=lambda each: order.index(each.cause) if each.cause in order else 0)
        return text.merged_lines(chosen, lambda each: each.cause, self._grid)

    def table(self) -> pd.DataFrame:
        """One row for each check. On a grid, the scenario and its factors come first."""
        if self.scenarios:
            rows = [
                {"scenario": place, **_apart(part.scenario), **_row(check)}
                for place, part in enumerate(self.scenarios)
                for check in part.checks
            ]
        else:
            rows = list(map(_row, self.checks))
        frame = pd.DataFrame(rows).astype({"replications_needed": "Int64"})
        return frame[[*(name for name in frame if name != "message"), "message"]]

    def to_dict(self) -> dict[str, Any]:
        """What verdict.json holds."""

        def entries(parts: Sequence[Check | LeftOut | Diagnosis]) -> list[dict[str, Any]]:
            return [{k: v for k, v in vars(p).items() if k != "scenario" or v} for p in parts]

        names = ("status", "headline", "replications_needed")
        found = {name: getattr(self, name) for name in names}
        found |= {
            name: entries(getattr(self, name)) for name in ("diagnoses", "checks", "left_out")
        }
        found |= {"points": vars(self.points), "tolerances": self.tolerances.model_dump()}
        found |= {
            name: getattr(self, name) for name in ("replications", "size_name", "size", "notes")
        }
        if self.scenarios:
            found["scenarios"] = [
                {name: getattr(part, name) for name in ("scenario", "replications", *names)}
                for part in self.scenarios
            ]
        return dict(for_json(found))

    def details(self) -> list[str]:
        """Paragraphs on all that did not pass, was not checked or was left out."""
        sections = {
            "Left out": text.merged_lines(self.left_out, lambda each: each.reason, self._grid),
            "Notes": list(self.notes),
            **{_TITLES[status]: self._messages(status) for status in (SKIPPED, INCONCLUSIVE, FAIL)},
        }
        return [text.paragraph(title, lines) for title, lines in sections.items() if lines]

    def _messages(self, status: str, checks: Sequence[Check] | None = None) -> list[str]:
        rows = [row for row in (self.checks if checks is None else checks) if row.status == status]
        return text.merged_lines(
            rows, lambda row: (row.check, row.measure, row.interval), self._grid
        )

    def leading_sections(self) -> dict[str, list[str]]:
        """What a reader should see first, by title: the causes, the failed checks that have none,
        the scenarios that do not pass, the power of tests, and the remarks."""
        explained = {
            (each.quantity, each.estimator, *each.scenario.values())
            for each in self.diagnoses
            if not each.is_remark
        }
        unexplained = [
            row
            for row in self.checks
            if (row.quantity, row.estimator, *row.scenario.values()) not in explained
            and not row.replications_needed
        ]
        sections = {"Why": self.explanations()}
        if self.status in (FAIL, INCONCLUSIVE):
            sections[_TITLES[self.status]] = self._messages(self.status, unexplained)
        if self.scenarios:
            sections["Where"] = text.failing_scenarios(self.checks, FAIL, self._grid)
        if power := text.power_lines(self.checks):
            sections["Power"] = power
        return sections | {"Remarks": self.explanations(remarks=True)}

    def _measures(self) -> pd.DataFrame:
        """The table of checks, with the columns that a reader needs."""
        frame = self.table().rename(columns={"mcse": "value_mcse", "point": "worst point"})
        frame["measure"] += [f" ({row.interval})" if row.interval else "" for row in self.checks]
        frame["tolerance"] = [tolerance_text(row.low, row.high) for row in self.checks]
        frame.loc[(frame["status"] == SKIPPED) & frame["value"].notna(), "status"] = "reported"
        frame["holds from"] = frame["holds_from"]
        labels = list(frame)[bool(self.scenarios) : list(frame).index("check")]
        shown = [
            "measure",
            "status",
            "value",
            "value_mcse",
            "worst point",
            "tolerance",
            "holds from",
        ]
        return frame[labels + shown]

    def text(self, verbose: bool = False, width: float | None = None) -> str:
        """The verdict for a terminal, or for `width` columns. `verbose` adds every measure."""
        lead = [text.paragraph(*section) for section in self.leading_sections().items()]
        parts = [wrapped(part, width) for part in (self.headline, *lead)]
        grid = text.status_grid(self.checks, bool(self.scenarios))
        parts.append(as_text(grid, width, ("quantity", "estimator")))
        last = f"{self.status.capitalize()}: {text.tally(self.checks)}."
        if verbose:
            frame = self._measures()
            parts.append(as_text(frame, width, list(frame)[: list(frame).index("status")]))
            parts += [wrapped(part, width) for part in self.details()]
        else:
            parts.append(wrapped(text.paragraph("Notes", self.notes[:5]), width))
            hint = f"{for_caller('.text(verbose=True)', '--verbose')} has every measure."
            last = f"{hint}\n{last}"
        return "\n\n".join(filter(None, [*parts, wrapped(last, width)]))

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return f"<Verdict {self.headline}>"

    def _repr_html_(self) -> str:
        left_out = text.merged_lines(self.left_out, lambda each: each.reason, self._grid)
        sections = [
            *(Section(*section) for section in self.leading_sections().items()),
            Section("Checks", text.status_grid(self.checks, bool(self.scenarios))),
            Section("Notes", self.notes),
            Section("Every measure", text_frame(self._measures()), closed=True),
            Section("Points that were not judged in full", left_out, closed=True),
        ]
        return card(self.headline, sections, self.status)


def _row(check: Check) -> dict[str, Any]:
    fields = {name: value for name, value in vars(check).items() if name != "scenario"}
    return fields | {"point": point_text(check.point)}


def _apart(factors: dict[str, Any]) -> dict[str, Any]:
    """The factors under names that no column of a check has."""
    taken = Check.__dataclass_fields__
    return {f"{name}_factor" if name in taken else name: level for name, level in factors.items()}
