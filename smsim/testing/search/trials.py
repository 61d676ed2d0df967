"""Trying an estimator on one sketch: a cheap screen, and a confirmation that is hard to get."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smsim.analysis import Verdict, check
from smsim.analysis.verdicts.parts import FAIL, FAULTS, Check
from smsim.analytic import find_quantity
from smsim.study.study import Study
from smsim.testing.search.design import Design
from smsim.workflow import run_study

SCREEN = (100, 400, 1_600)  # replications, for as long as the model stays a suspect
CONFIRMATION = (100, 400, 1_600)
LONGER = 10  # the confirmation's sample size, over the screen's
SHRINKING, SHRINKING_SIZE = (100, 400), 2
# A measure this many Monte Carlo errors outside its tolerance makes a suspect. The worst of a
# correct estimator's points gets there in a few models of a hundred.
SUSPECT_ERRORS = 1.5
EXCEPTION = "exception"


class Finding(NamedTuple):
    """A study and its verdict. `faults` names the checks that fail, or is ("exception",)."""

    study: Study
    verdict: Verdict
    faults: tuple[str, ...]
    spread: float  # the largest standard deviation of the estimates, over the largest true value


@dataclass(frozen=True)
class Trials:
    """What is asked of every model. `keys` are further keys of its studies."""

    estimator: Any
    quantities: tuple[Any, ...]
    seed: int
    keys: Mapping[str, Any]
    jobs: int = 1

    def study(self, design: Design, sizes: Sequence[float], replications: int, use: str) -> Study:
        """Each `use` of each model has a seed of its own."""
        text = f"{self.seed} {use} {design.model.to_dict()} {design.observation}"
        seed = int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])
        dims = {dim for quantity in self.quantities for dim in _dims(quantity)}
        keys = {
            "replications": replications,
            "seed": seed,
            "quantities": self.quantities,
            "estimators": [self.estimator],
            "times": design.times if "t" in dims else None,
            "levels": design.levels if "x" in dims else None,
        }
        return Study(design.model, **design.keys(*sizes) | keys | dict(self.keys))

    def screen(self, design: Design) -> Finding:
        return self._settle(design, [1], SCREEN, "screen")

    def shrinks_to(self, design: Design, faults: Sequence[str]) -> bool:
        """Whether the estimator fails on this model too, and in one of the same ways."""
        found = self._settle(design, [SHRINKING_SIZE], SHRINKING, "shrink")
        return not set(found.faults).isdisjoint(faults)

    def confirm(self, design: Design) -> Finding | None:
        """The failure again, on fresh seeds and a larger sample, where no trend excuses it."""
        found = self._settle(design, [1, LONGER], CONFIRMATION, "confirm")
        if EXCEPTION in found.faults:
            return found
        causes = {each.cause for each in found.verdict.diagnoses if not each.is_remark}
        if found.faults and not causes.isdisjoint(FAULTS):
            return found
        if not found.faults:
            return None
        # Nothing shows the estimator at fault, so it has to fail at a still larger size as well.
        found = self._settle(design, [LONGER, LONGER**2], CONFIRMATION[:2], "confirm again")
        causes = {each.cause for each in found.verdict.diagnoses}
        return found if found.faults and "horizon_too_short" not in causes else None

    def _settle(
        self, design: Design, sizes: Sequence[float], counts: Sequence[int], use: str
    ) -> Finding:
        for count in counts:
            found = self._judge(self.study(design, sizes, count, use), check_truth=len(sizes) > 1)
            if found.faults or not any(map(_is_suspect, found.verdict.checks)):
                break
        return found

    def _judge(self, study: Study, check_truth: bool) -> Finding:
        """Only a confirmation accuses anyone, so only its truth is held against Monte Carlo."""
        with warnings.catch_warnings(action="ignore"):
            results = run_study(
                study, None, self.jobs, progress=False, to_the_end=True, check_truth=check_truth
            ).results
            verdict = check(results)
            spread = max(_relative_spread(node) for node in results.children.values())
        if results["exception_message"].size:
            return Finding(study, verdict, (EXCEPTION,), spread)
        failed = dict.fromkeys(row.check for row in verdict.checks if row.status == FAIL)
        return Finding(study, verdict, tuple(failed), spread)


def _dims(quantity: Any) -> tuple[str, ...]:
    """A quantity that a module defines is not imported here, and may have either."""
    if isinstance(quantity, str) and ":" in quantity:
        return ("t",)
    return find_quantity(quantity).dims


def _is_suspect(row: Check) -> bool:
    if row.value is None or not row.mcse or row.status != "inconclusive":
        return False
    low, high = -np.inf if row.low is None else row.low, np.inf if row.high is None else row.high
    return max(low - row.value, row.value - high) > SUSPECT_ERRORS * row.mcse


def _relative_spread(data: Any) -> float:
    spread = data["estimate"].std("replication").max() / np.abs(data["truth"]).max()
    return float(np.nan_to_num(spread, posinf=0.0))
