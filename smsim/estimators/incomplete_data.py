"""What to say of an estimator whose data have delayed entry or were seen at visits only."""

from collections.abc import Sequence

import numpy as np

from smsim.estimators.protocol import Estimator
from smsim.trajectories.sojourns import Sojourns

# Ages of entry drawn from a density never reach 0. A youngest age below this share of the median
# sojourn hides too little of the law to be worth a warning.
_NEGLIGIBLE_AGE = 0.02

SURVIVORS_SHARES = (
    "With delayed entry the first states are those of the trajectories that lasted until they were "
    "seen, so their shares need not be the initial law; give that law"
)


def ignored_features(estimator: Estimator, *, entry: bool, visits: bool) -> list[str]:
    """A caution for each of the two features that the data have and the estimator ignores."""
    cautions = []
    if entry and not estimator.handles_entry:
        cautions.append(
            f"The data have delayed entry, which the estimator {estimator.label!r} ignores. Short "
            "sojourns that ended before they could be seen are missing, so sojourns look longer "
            "than they are; take 'product_limit' or 'parametric'"
        )
    if visits and not estimator.handles_visits:
        cautions.append(
            f"The states were seen at visits only, and the estimator {estimator.label!r} takes "
            "each visit that shows a new state for the exact time of a jump. Jumps then look "
            "later and fewer than they were; the estimator 'markov' allows for visits"
        )
    return cautions


def empty_risk_sets(
    sojourns: Sojourns, absorbing: Sequence[str], *, pool_all: bool = False
) -> list[str]:
    """A caution for each state in which delayed entry leaves some ages with nobody at risk.

    The product-limit estimate takes the hazard at those ages to be 0. If the last one at risk
    before them had an event, it falls to 0 there and uses none of the later data.
    """
    if sojourns.entry is None:
        return []
    used = ~np.isin(sojourns.states, absorbing)[sojourns.source]
    used &= (sojourns.duration > sojourns.entry) | ~sojourns.censored
    groups = np.zeros_like(sojourns.source) if pool_all else sojourns.source
    cautions = []
    for group in np.unique(groups[used & ~sojourns.censored]):
        rows = np.flatnonzero(used & (groups == group))
        rows = rows[sojourns.entry[rows].argsort()]
        starts, stops = sojourns.entry[rows], sojourns.duration[rows]
        reached = np.maximum.accumulate(np.append(0, stops))[:-1]
        where = "" if pool_all else f" in state {sojourns.states[group]!r}"
        gaps = np.flatnonzero(starts > reached)
        if starts[0] > _NEGLIGIBLE_AGE * np.median(stops):
            cautions.append(
                f"No sojourn{where} is seen before the age {starts[0]:.6g}, so the estimate is "
                "conditional on lasting that long"
            )
        for k in gaps[gaps > 0][:1]:
            ends = not sojourns.censored[rows[:k]][stops[:k] == reached[k]].any()
            effect = "takes the hazard there to be 0"
            if ends:
                effect = f"falls to 0 there, and uses none of the {len(rows) - k:,} later entries"
            cautions.append(
                f"No sojourn{where} is at risk between the ages {reached[k]:.6g} and "
                f"{starts[k]:.6g}. The estimate {effect}; 'parametric' bridges such a gap"
            )
    return cautions
