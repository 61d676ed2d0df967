"""The risks of a wrong verdict, and how they are shared among scenarios, looks and comparisons."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

# A pass needs every point inside, so one point outside is enough to keep this risk.
FALSE_PASS = 0.05
# A fail needs only one point outside, so this risk is divided among all that a verdict looks at.
FALSE_FAIL = 0.01

# Gross faults show at these first looks. After them the replications double.
_FIRST_LOOKS = (100, 300, 1_000)
# The default tolerances hardly allow a pass with fewer, so earlier looks get less of its risk.
_USUAL_PASS = 2_000


@dataclass(frozen=True)
class Risks:
    """The chances of a false pass and of a false fail that one part of a verdict may take.

    `sequential` says that the number of replications was chosen by looking at the results.
    """

    false_pass: float = FALSE_PASS
    false_fail: float = FALSE_FAIL
    sequential: bool = False
    scenarios: int = 1

    def shared_by(self, count: int) -> Risks:
        """The risks for each of `count` ways to fail, by Bonferroni's inequality."""
        return replace(self, false_fail=self.false_fail / max(count, 1))


def looks(max_replications: int) -> list[int]:
    """The numbers of replications at which a run with "auto" looks at its verdict.

    >>> looks(20_000)
    [100, 300, 1000, 2000, 4000, 8000, 20000]
    """
    counts = [count for count in _FIRST_LOOKS if count < max_replications]
    # A look just before the last would use up risk and save little.
    while len(counts) >= len(_FIRST_LOOKS) and 3 * counts[-1] <= max_replications:
        counts.append(2 * counts[-1])
    return [*counts, max_replications]


def risks_of(attributes: Mapping[Any, Any], replications: int, scenarios: int = 1) -> Risks:
    """The risks of the verdict on one of `scenarios`, from the attributes of its results.

    With "auto" each look spends a share of both risks, and the shares add up to 1. Whichever look
    the run stops at, the whole run then keeps the risks of a fixed one.
    """
    risks = Risks(scenarios=scenarios).shared_by(scenarios)
    try:
        study = json.loads(attributes.get("study", "{}"))
    except (TypeError, ValueError):  # a file made elsewhere may use this attribute for a title
        return risks
    if not (isinstance(study, dict) and study.get("auto")):
        return risks
    counts = looks(study["max_replications"])
    share = min(replications, _USUAL_PASS) / sum(min(count, _USUAL_PASS) for count in counts)
    risks = replace(risks, false_pass=FALSE_PASS * min(share, 1.0), sequential=True)
    return risks.shared_by(len(counts))
