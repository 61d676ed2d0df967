"""A hidden model in the form that EM changes at every step, without the cost of checking it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.errors import InputError
from smsim.models import Law, Model
from smsim.models.emissions import Emissions
from smsim.models.rewards import jump_rewards


@dataclass(frozen=True, eq=False)
class Parameters:
    """The initial law, the edges sorted by source as in `Model`, and the emissions."""

    initial: Floats
    source: Ints
    target: Ints
    probability: Floats
    sojourns: tuple[Law, ...]
    emissions: Emissions

    @classmethod
    def of(cls, model: Model) -> "Parameters":
        """The parameters of a model, which must be a hidden one."""
        if not model.discrete:
            raise InputError('time: a hidden model is in discrete time; write time = "discrete"')
        if model.emissions is None:
            raise InputError("the model has no [emissions]; add that table, with an entry a state")
        initial = np.array([model.initial.get(state, 0.0) for state in model.states])
        return cls(
            initial, model.source, model.target, model.probability, model.sojourns, model.emissions
        )

    @property
    def states(self) -> tuple[str, ...]:
        return self.emissions.states

    def edges(self, state: int) -> range:
        """The edges out of a state."""
        return range(*np.searchsorted(self.source, [state, state + 1]))

    def to_model(self, like: Model | None = None) -> Model:
        """The checked model. `like` lends its name, its up states and its rewards."""
        names = self.states
        edges = zip(self.source, self.target, self.probability.tolist(), self.sojourns, strict=True)
        keys: dict[str, Any] = {
            "initial": dict(zip(names, self.initial.tolist(), strict=True)),
            "transitions": [
                {"from": names[i], "to": names[j], "probability": share, "sojourn": law}
                for i, j, share, law in edges
            ],
            "emissions": self.emissions,
        }
        lumps = jump_rewards(like.reward if like else None)
        for entry in keys["transitions"]:
            if (jump := (entry["from"], entry["to"])) in lumps:
                entry["reward"] = lumps[jump]
        return like.replace(**keys) if like else Model(time="discrete", states=names, **keys)

    def relabelled(self, order: Sequence[int] | Ints) -> "Parameters":
        """The same process, with state number `order[i]` renamed as state i."""
        new = np.argsort(order)
        edges = np.lexsort((new[self.target], new[self.source]))
        return Parameters(
            self.initial[order],
            new[self.source][edges],
            new[self.target][edges],
            self.probability[edges],
            tuple(self.sojourns[edge] for edge in edges),
            permuted(self.emissions, order),
        )


def permuted(emissions: Emissions, order: Sequence[int] | Ints) -> Emissions:
    """Give state i the emissions of state `order[i]`."""
    values = {field.name: getattr(emissions, field.name) for field in fields(emissions)}
    arrays: dict[str, Any] = {k: v[order] for k, v in values.items() if isinstance(v, np.ndarray)}
    return replace(emissions, **arrays)
