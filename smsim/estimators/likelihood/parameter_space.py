"""The kernels that a fit may choose from, as a function of one vector of coordinates."""

from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from smsim.arrays import Floats
from smsim.estimators.likelihood.parametrisations import Parametrisation
from smsim.models import Law
from smsim.models.transitions import Transition

Pair = tuple[int, int]  # a source and a target

# The log odds of two transitions stay within this, beyond which one is as good as impossible.
_MOST_LOG_ODDS = 40.0


class ParameterSpace:
    """Transition e joins the states `pairs[e]`, and has the law of `parametrisations[group[e]]`.

    That law is the sojourn's given the next state, or if the transitions are `clocks`, the clock's.
    A point holds log p_ij for each transition, up to a constant for each of the `mixtures`, and
    then the coordinates of each law, in its slice of `slots`. The limits `low` and `high` pin the
    first log p_ij of each mixture to 0. A clock is a mixture of one.
    """

    def __init__(
        self,
        pairs: Sequence[Pair],
        group: Sequence[int],
        parametrisations: Sequence[Parametrisation],
        clocks: bool = False,
    ) -> None:
        self.pairs, self.group, self.parametrisations = pairs, group, parametrisations
        self.clocks = clocks
        ends = np.cumsum([0, *(len(list(run)) for _, run in groupby(i for i, _ in pairs))]).tolist()
        self.exits = [range(*span) for span in pairwise(ends)]
        self.mixtures = [range(e, e + 1) for e in range(len(pairs))] if clocks else self.exits
        ends = np.cumsum([len(pairs), *(len(each.low) for each in parametrisations)]).tolist()
        self.slots = [slice(*span) for span in pairwise(ends)]
        reach = np.full(len(pairs), _MOST_LOG_ODDS)
        reach[[mixture[0] for mixture in self.mixtures]] = 0
        self.low = np.concatenate([-reach, *(each.low for each in parametrisations)])
        self.high = np.concatenate([reach, *(each.high for each in parametrisations)])

    @property
    def n_parameters(self) -> int:
        of_laws = sum(each.n_parameters for each in self.parametrisations)
        return len(self.pairs) - len(self.mixtures) + of_laws

    @property
    def families(self) -> tuple[str, ...]:
        return tuple(each.family.name for each in self.parametrisations)

    @property
    def has_races(self) -> bool:
        """Whether some state has several clocks."""
        return self.clocks and len(self.exits) < len(self.pairs)

    @property
    def has_ties(self) -> bool:
        """Whether clocks can ring together, as they do in discrete time."""
        return self.has_races and bool(self.parametrisations[0].family.discrete)

    def of_transition(self, e: int) -> tuple[Parametrisation, slice]:
        """The parametrisation of a transition's law, and its slot."""
        return self.parametrisations[self.group[e]], self.slots[self.group[e]]

    def probabilities(self, point: Floats) -> Floats:
        """p_ij of each transition; 1 for a clock."""
        odds = np.exp(point[: len(self.pairs)])
        for mixture in self.mixtures:
            odds[mixture.start : mixture.stop] /= odds[mixture.start : mixture.stop].sum()
        return odds

    def laws(self, point: Floats) -> list[Law]:
        """The law of each transition. Those of one group are one object."""
        parts = zip(self.parametrisations, self.slots, strict=True)
        laws = [each.law(point[slot]) for each, slot in parts]
        return [laws[g] for g in self.group]

    def transitions(self, point: Floats, states: Sequence[str]) -> list[Transition]:
        """The transitions of the model at a point."""
        parts = zip(self.pairs, self.probabilities(point).tolist(), self.laws(point), strict=True)
        return [
            Transition(states[i], states[j], clock=law)
            if self.clocks
            else Transition(states[i], states[j], probability, law)
            for (i, j), probability, law in parts
        ]
