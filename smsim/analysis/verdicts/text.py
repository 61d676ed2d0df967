"""A verdict's parts in words and in a grid, merged over quantities and scenarios."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import pandas as pd

from smsim.analysis.verdicts.parts import (
    FAIL,
    INCONCLUSIVE,
    PASS,
    SKIPPED,
    Check,
    Diagnosis,
    LeftOut,
    PointCounts,
    worst_status,
)
from smsim.analysis.wording import (
    counted,
    listed,
    point_text,
    scenarios_text,
    size_text,
    with_error,
)

Grid = Sequence[Mapping[str, Any]]
Part = TypeVar("Part", Check, Diagnosis, LeftOut)

_MOST_POWERS = 8
_CELLS = {FAIL: "FAIL", INCONCLUSIVE: "open", PASS: "pass", SKIPPED: "-"}


def points_sentence(points: PointCounts, size_name: str | None) -> str:
    """How many points were fully judged, and what would bring in the rest."""
    if not points.total:
        return ""
    if points.judged == points.total:
        every = f"All {points.total:,} points were" if points.total > 1 else "The one point was"
        return f"{every} fully judged."
    said = f"{points.judged:,} of {counted(points.total, 'point')} "
    said += f"{'was' if points.judged == 1 or points.total == 1 else 'were'} fully judged"
    rest = points.total - points.judged - points.few_events
    if points.few_events:
        which = f"{points.few_events:,} more" if rest else "the rest"
        size = size_text(size_name, points.size_needed) if points.size_needed else "more data"
        said += f"; {size} would give enough events to judge {which}"
    if rest:
        other = "the others have" if rest > 1 else "the other has"
        said += f"{', and' if points.few_events else ';'} {other} no variance or no usable truth"
    return f"{said}."


def grouped(parts: Iterable[Part], key: Callable[[Part], Hashable]) -> list[list[Part]]:
    """The parts with equal keys together, in the order of their first appearance."""
    groups: dict[Hashable, list[Part]] = {}
    for part in parts:
        groups.setdefault(key(part), []).append(part)
    return list(groups.values())


def scenarios_of(parts: Iterable[Part]) -> list[dict[str, Any]]:
    """The scenarios of some parts, each once."""
    return list({tuple(part.scenario.items()): part.scenario for part in parts}.values())


def merged_lines(parts: Iterable[Part], kind: Callable[[Part], Hashable], grid: Grid) -> list[str]:
    """A line for each kind of finding. Quantities that share a message share its line.

    On a grid the line names the scenarios that have that kind, and gives the first one's message.
    """
    quantities: dict[tuple[str, str], list[str]] = {}
    for group in grouped(parts, lambda part: (part.quantity, part.estimator, kind(part))):
        texts = [f": {part.message}" for part in group]
        if grid:
            chosen = scenarios_of(group)
            alike = len(chosen) == 1 or len(set(texts)) == 1
            example = texts[0] if alike else f". With {point_text(chosen[0])}{texts[0]}"
            texts = [f", in {scenarios_text(chosen, grid)}{example}"]
        for text in texts:
            quantities.setdefault((group[0].estimator, text), []).append(group[0].quantity)
    return [f"{listed(names)} ({who}){text}" for (who, text), names in quantities.items()]


def failing_scenarios(checks: Iterable[Check], status: str, grid: Grid) -> list[str]:
    """For each estimator of each quantity, the scenarios in which each check has a status."""
    lines = []
    rows = [row for row in checks if row.status == status]
    for own in grouped(rows, lambda row: (row.quantity, row.estimator)):
        names: dict[str, list[str]] = {}
        for group in grouped(own, lambda row: row.check):
            names.setdefault(scenarios_text(scenarios_of(group), grid), []).append(group[0].check)
        places = "; ".join(f"{listed(checks, 6)} in {where}" for where, checks in names.items())
        lines.append(f"{own[0].quantity} ({own[0].estimator}): {places}.")
    return lines


def power_lines(checks: Iterable[Check]) -> list[str]:
    """For each test its power at the largest size, in the first scenarios where its null fails."""
    lines = []
    for own in grouped((row for row in checks if row.check == "power"), lambda row: row.estimator):
        rates = [
            (with_error(row.value, row.mcse) or "undefined")
            + f" with {point_text(row.scenario)}" * bool(row.scenario)
            for row in own[:_MOST_POWERS]
        ]
        more = f"; and {len(own) - _MOST_POWERS} more" * (len(own) > _MOST_POWERS)
        lines.append(f"{own[0].estimator}: {'; '.join(rates)}{more}.")
    return lines


def status_grid(checks: Sequence[Check], on_grid: bool) -> pd.DataFrame:
    """A row for each estimator of each quantity, and a column for each check.

    On a grid a cell that is no pass says in how many scenarios, as in `FAIL 2/6`.
    """
    rows = []
    for own in grouped(checks, lambda row: (row.quantity, row.estimator)):
        cells = {"quantity": own[0].quantity, "estimator": own[0].estimator}
        for group in grouped((row for row in own if row.check != "power"), lambda row: row.check):
            status = worst_status(group)
            cells[group[0].check] = _CELLS[status]
            if on_grid and status in (FAIL, INCONCLUSIVE):
                having = scenarios_of(row for row in group if row.status == status)
                cells[group[0].check] += f" {len(having)}/{len(scenarios_of(group))}"
        rows.append(cells)
    return pd.DataFrame(rows).fillna("")


def tally(checks: Iterable[Check]) -> str:
    """`2 checks fail, 1 is open (inconclusive) and 13 pass`."""
    counts = Counter(row.status for row in checks)
    verbs = {
        FAIL: ("fails", "fail"),
        INCONCLUSIVE: ("is open (inconclusive)", "are open (inconclusive)"),
    }
    verbs[PASS] = "passes", "pass"
    found = [(counts[status], verb) for status, verb in verbs.items() if counts[status]]
    return listed(
        [
            f"{f'{count:,}' if place else counted(count, 'check')} {verb[count > 1]}"
            for place, (count, verb) in enumerate(found)
        ]
    )


def paragraph(title: str, lines: Sequence[str]) -> str:
    """A titled list, or nothing if there are no lines."""
    return "\n".join([f"{title}:", *(f"  - {line}" for line in lines)]) if lines else ""
