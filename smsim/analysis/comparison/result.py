"""What `compare` returns: the change in each measure, in words, as a table and as JSON."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import pandas as pd

from smsim.analysis.measures.tables import as_text
from smsim.analysis.verdicts.parts import INCONCLUSIVE
from smsim.analysis.wording import listed, point_text, scenarios_text
from smsim.io.notebook import Section, card
from smsim.io.strict_json import for_json
from smsim.io.terminal import wrapped

WORSE, BETTER, NO_WORSE, IDENTICAL = "worse", "better", "no worse", "identical"
_MOST_LINES = 12  # of each kind in a grid's text; the table and the JSON have them all


@dataclass(frozen=True)
class Change:
    """One measure of one estimator in both runs, where it got worst (or best, if it is better).

    Attributes
    ----------
    quantity, estimator, measure : str
        What was compared.
    status : str
        "identical", "no worse", "better", "inconclusive" or "worse".
    message : str
        The change in a sentence.
    interval : str or None
        The interval, for a measure of one.
    point : dict
        The sample size and the point at which the numbers below were taken.
    old, new : float or None
        The measure in each run.
    worsening, mcse, margin : float or None
        How much worse it is, the Monte Carlo standard error of that, and how much is allowed, all
        on one scale. A gain is negative.
    replications_needed : int or None
        About how many in both runs would settle an inconclusive change.
    scenario : dict
        On a grid, the factors of the scenario.

    Examples
    --------
    >>> import smsim, xarray as xr
    >>> old = xr.Dataset({"estimate": ("replication", [0.9, 1.1, 1.3]), "truth": 1.0})
    >>> smsim.compare(old, old).changes[0].message
    'No number differs.'
    """

    quantity: str
    estimator: str
    measure: str
    status: str
    message: str
    interval: str | None = None
    point: dict[str, Any] = field(default_factory=dict)
    old: float | None = None
    new: float | None = None
    worsening: float | None = None
    mcse: float | None = None
    margin: float | None = None
    replications_needed: int | None = None
    scenario: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class Comparison:
    """What changed between two runs, and whether the new one is worse.

    Attributes
    ----------
    changes : tuple of Change
        One for each measure of each estimator, quantity and scenario.
    notes : tuple of str
        Which settings, versions and numbers differ, and what was not compared.
    replications : int
        How many the runs share; on a grid, the fewest of any scenario.

    Examples
    --------
    >>> import numpy as np, smsim, xarray as xr
    >>> draws = np.random.default_rng(1).normal(size=1_000)
    >>> old = xr.Dataset({"estimate": ("replication", draws), "truth": 0.0})
    >>> comparison = smsim.compare(old, old + xr.Dataset({"estimate": 1.0, "truth": 0.0}))
    >>> comparison.status, comparison.table().query("status == 'worse'")["measure"].tolist()
    ('worse', ['rmse', 'bias'])
    """

    changes: tuple[Change, ...]
    notes: tuple[str, ...]
    replications: int

    @property
    def status(self) -> str:
        """The first that any measure has of: worse, inconclusive, better, no worse, identical."""
        found = {change.status for change in self.changes}
        return next(x for x in (WORSE, INCONCLUSIVE, BETTER, NO_WORSE, IDENTICAL) if x in found)

    @property
    def headline(self) -> str:
        """The result in a sentence or two."""
        status = self.status
        rows, grid = self._having(status), _scenarios(self.changes)
        what = listed([row.measure for row in rows], 5)
        what += f", for {listed([f'{row.quantity} ({row.estimator})' for row in rows])}"
        what += f", in {scenarios_text(_scenarios(rows), grid)}" if grid else ""
        needed = max(row.replications_needed or 0 for row in rows)
        advice = f" About {needed:,} replications would settle it." if needed else ""
        over = f"over {self.replications:,} shared replications"
        over += f" or more in each of {len(grid):,} scenarios" * (len(grid) > 1)
        return {
            WORSE: f"Worse: beyond the margin by more than chance explains, {over}: {what}.",
            INCONCLUSIVE: f"Inconclusive: not settled {over}: {what}.{advice}",
            BETTER: f"Better: no measure is worse {over}, and these are better: {what}.",
            NO_WORSE: f"No worse: with 95% confidence every measure is within its margin, {over}.",
            IDENTICAL: f"Identical: the numbers are the same {over}.",
        }[status]

    def table(self) -> pd.DataFrame:
        """A row for each of the `changes`. On a grid the factors come first."""
        rows = [asdict(row) | {"point": point_text(row.point)} for row in self.changes]
        names = [each.name for each in fields(Change) if each.name not in ("message", "scenario")]
        frame = pd.DataFrame(rows).astype({"replications_needed": "Int64"})[[*names, "message"]]
        factors = pd.DataFrame([row.scenario for row in self.changes], frame.index)
        return pd.concat([factors.rename(columns={n: f"{n}_factor" for n in frame}), frame], axis=1)

    def to_dict(self) -> dict[str, Any]:
        """The status, the headline and every field, as JSON can hold them."""
        return for_json({"status": self.status, "headline": self.headline, **asdict(self)})

    def details(self) -> list[str]:
        """Paragraphs on what changed, and on each measure that moved or is not settled."""
        return [f"{title}:\n  " + "\n  ".join(lines) for title, lines in self._sections().items()]

    def _having(self, status: str) -> list[Change]:
        return [row for row in self.changes if row.status == status]

    def _sections(self) -> dict[str, list[str]]:
        sections = {"What changed": list(self.notes)}
        for title, status in (("Better", BETTER), ("Not settled", INCONCLUSIVE), ("Worse", WORSE)):
            sections[title] = [
                ", ".join(filter(None, [row.quantity, row.estimator, point_text(row.scenario)]))
                + f": {row.message}"
                for row in self._having(status)
            ]
        for lines in sections.values():
            if self.changes[0].scenario and len(lines) > _MOST_LINES + 1:
                lines[_MOST_LINES:] = [f"And {len(lines) - _MOST_LINES:,} more."]
        return {title: lines for title, lines in sections.items() if lines}

    def _shown(self) -> pd.DataFrame:
        """The table to print. A grid's counts the scenarios that have each status."""
        frame = self.table().rename(columns={"mcse": "worsening_mcse"})
        frame["measure"] += [f" ({row.interval})" if row.interval else "" for row in self.changes]
        if self.changes[0].scenario:
            keys = frame.groupby(["quantity", "estimator", "measure"], sort=False)
            return keys["status"].value_counts().unstack(fill_value=0).reset_index()
        return frame.drop(columns=["interval", "replications_needed", "message"])

    def __repr__(self) -> str:
        return f"<Comparison {self.headline}>"

    def __str__(self) -> str:
        words = wrapped("\n\n".join([*self.details(), self.headline]))
        # A headline that is folded over lines is followed by the status, which scripts look for.
        last = f"\n{self.status.capitalize()}." * ("\n" in wrapped(self.headline))
        return f"{as_text(self._shown())}\n\n{words}{last}"

    def _repr_html_(self) -> str:
        lists = [Section(title, lines) for title, lines in reversed(self._sections().items())]
        return card(self.headline, [*lists, Section("Measures", self._shown(), True)], self.status)


def _scenarios(changes: Sequence[Change]) -> list[dict[str, Any]]:
    """The scenarios of some changes, each once; none without a grid."""
    return list({tuple(c.scenario.items()): c.scenario for c in changes if c.scenario}.values())
