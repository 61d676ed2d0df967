"""The M step: the parameters under which given statistics are the most likely."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from smsim.arrays import Floats
from smsim.estimators.likelihood.single_law import fit_law
from smsim.hidden.emission_likelihood import NO_WEIGHT, best_emissions
from smsim.hidden.fitting.e_step import Statistics
from smsim.hidden.parameters import Parameters
from smsim.models import LAWS, Law
from smsim.models.laws.discrete import Table

# EM cannot move the ends of a law, so `uniform` and `deterministic` are not among these.
FAMILIES = ("table", *(name for name, family in LAWS["discrete"].items() if family.smooth))
PARTS = ("initial", "probabilities", "sojourns", "emissions")
POOLS = (None, "source", "target", "all")
_LEAST_SURVIVAL = 1e-290  # dividing a count by less could overflow


@dataclass(frozen=True)
class Constraints:
    """What a fit may change. The edges of one `pool` have one law; `fixed` lists `PARTS`."""

    pool: str | None = None
    fixed: Collection[str] = ()
    min_sd: float = 0.0

    def groups(self, parameters: Parameters) -> list[list[int]]:
        """The edges of each sojourn law."""
        every = np.arange(len(parameters.source))
        keys = (every, parameters.source, parameters.target, 0 * every)[POOLS.index(self.pool)]
        return [np.flatnonzero(keys == key).tolist() for key in np.unique(keys)]

    def fits(self, law: Law) -> bool:
        return "sojourns" not in self.fixed and is_free(law)


def is_free(law: Law) -> bool:
    """Whether EM can fit a law. SciPy's laws share some names with ours, but not their classes."""
    return law.name in FAMILIES and hasattr(law, "ranges")


def maximisation_step(
    old: Parameters, statistics: Statistics, constraints: Constraints
) -> Parameters:
    """alpha is the shares of first states, p_ij = N_ij / N_i, and each law is fitted to its counts.

    What has no weight stays as it was. No part is given a lower likelihood than in `old`.
    """
    laws = list(old.sojourns)
    for group in constraints.groups(old):
        if constraints.fits(law := laws[group[0]]):
            law = best_law(law, *statistics.sojourns[:, group].sum(axis=1))
            for edge in group:
                laws[edge] = law
    new = replace(old, sojourns=tuple(laws))
    if "initial" not in constraints.fixed:
        new = replace(new, initial=statistics.first / statistics.first.sum())
    if "probabilities" not in constraints.fixed:
        ended, censored = statistics.sojourns.sum(axis=2)
        # Where a state's edges have one law, a censored sojourn says nothing of the next state.
        counts = ended if constraints.pool in ("source", "all") else ended + censored
        totals = np.bincount(old.source, counts)[old.source]
        shares = np.divide(counts, totals, old.probability.copy(), where=totals > NO_WEIGHT)
        new = replace(new, probability=shares)
    if "emissions" not in constraints.fixed:
        emissions = best_emissions(old.emissions, statistics.emitted, constraints.min_sd)
        new = replace(new, emissions=emissions)
    return new


def best_law(old: Law, ended: Floats, censored: Floats) -> Law:
    """The law of the family of `old`, for counts by age as in `Statistics`."""
    if ended.sum() <= NO_WEIGHT:
        return old
    if isinstance(old, Table):
        return _best_table(np.array(old.pmf), ended, censored)
    # A law is fitted to the lengths x: completed ones are an age plus 1, censored ones an age.
    weights = np.append(ended, 0), np.append(censored[1:], [0, 0])
    return fit_law(old.name, np.arange(1, len(ended) + 2), *weights, discrete=True, start=old)


def _best_table(pmf: Floats, ended: Floats, censored: Floats) -> Table:
    """The end of a censored sojourn is one more missing datum, spread as `pmf` has it.

    The new f(k) is proportional to ended(k) + f(k) sum_{a < k} censored(a) / P(X > a).
    """
    size = min(len(pmf), len(ended))
    survival = pmf[::-1].cumsum()[::-1][:size]
    reach = np.zeros(len(pmf))
    np.divide(censored[:size], survival, reach[:size], where=survival > _LEAST_SURVIVAL)
    counts = pmf * reach.cumsum()
    counts[:size] += ended[:size]
    return Table(tuple((counts / counts.sum()).tolist()))
