"""The parameters of the emissions, as quantities that a study can judge."""

import math
from typing import Any

from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.models.emissions import Categorical, Emissions, Normal

# The description and the range of each.
EMISSION_QUANTITIES = {
    "emission_probability": ("the chance that a state emits a symbol", (0.0, 1.0)),
    "emission_mean": ("the mean of what a state emits", (-math.inf, math.inf)),
    "emission_sd": ("the standard deviation of what a state emits", (0.0, math.inf)),
}


def emission_quantity(emissions: Emissions | None, name: str) -> tuple[dict[str, Any], Floats]:
    """The labels of each dimension, and the values.

    Symbols that depend on earlier ones have the dimension `context`: those symbols, oldest first.
    """
    if emissions is None:
        raise InputError(f"{name} needs a model with [emissions]; add that table")
    coords: dict[str, Any] = {"state": list(emissions.states)}
    if isinstance(emissions, Categorical):
        contexts = [" ".join(context) for context in emissions.contexts]
        if emissions.order:
            coords["context"] = contexts
        coords["symbol"] = list(emissions.symbols)
        shape = [len(labels) for labels in coords.values()]
        values = {"emission_probability": emissions.pmf[:, : len(contexts)].reshape(shape)}
    else:
        values = {"emission_mean": emissions.mean}
        if isinstance(emissions, Normal):
            values["emission_sd"] = emissions.sd
    if name not in values:
        raise InputError(f"{emissions.law} emissions have no {name}; ask for {' or '.join(values)}")
    return coords, values[name].copy()
