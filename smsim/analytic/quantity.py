"""What a quantity is, and a question about some of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.renewal.delta_method import Answer, Formula
from smsim.arrays import Bools, Floats
from smsim.models.law_parameters import LawParameter

Limits = tuple[Any, Any]


@dataclass(frozen=True, eq=False, repr=False)
class Quantity:
    """A function of a kernel, given by its `formula`, or by `direct` if it needs no lattice.

    One with both is answered directly, and lends its formula to quantities defined from it.
    `needs` is what the question must have: "up", "down", "reward", "emissions", "laws" or
    "discrete" time. `power` is that of the unit of time in its own unit. A `density` is a
    derivative in continuous time.
    `limits` narrows `bounds` for one question, and `labels` names the entries of its dimensions
    where they are not states, times or levels. A `long_run` one forgets the initial law. A `rare`
    one is a probability that keeps its first digits however small it is.
    """

    name: str
    dims: tuple[str, ...]
    description: str
    bounds: tuple[float, float] = (-np.inf, np.inf)
    formula: Callable[[Question], Formula] | None = None
    direct: Callable[[Kernel, Question, float | None], Answer] | None = None
    needs: tuple[str, ...] = ()
    power: int = 0
    density: bool = False
    has_variance: bool = True
    limits: Callable[[Question], Limits] | None = None
    labels: Callable[[Question], dict[str, Any]] | None = None
    long_run: bool = False
    rare: bool = False

    @property
    def from_the_start(self) -> bool:
        """Whether it depends on the initial law, as what follows the whole system does."""
        return not self.long_run and not {"up", "reward"}.isdisjoint(self.needs)

    def __repr__(self) -> str:
        return f"Quantity {self.name}({', '.join(self.dims)}): {self.description}"

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A built-in quantity travels to a worker by name, and a user's by value."""
        if BUILT_IN.get(self.name) is self:
            return _built_in, (self.name,)
        return super().__reduce_ex__(protocol)


# The catalogue enters its quantities here.
BUILT_IN: dict[str, Quantity] = {}


def _built_in(name: str) -> Quantity:
    return BUILT_IN[name]


@dataclass(frozen=True, eq=False)
class Question:
    """Quantities, with all that they depend on besides the kernel. `ask` checks and makes one.

    `by_state` asks for the law of the reward jointly with the state at t. `laws` lists what
    `law_parameters` holds. `reward` has the states' rates, and `jump_reward` is the matrix of what
    each jump earns, or None if none earns anything.
    """

    quantities: tuple[Quantity, ...]
    states: tuple[str, ...]
    discrete: bool
    times: Floats | None
    levels: Floats | None
    up: Bools | None
    initial: Floats
    reward: Floats | None
    emissions: Any = None
    by_state: bool = False
    laws: tuple[LawParameter, ...] = ()
    jump_reward: Floats | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(quantity.name for quantity in self.quantities)

    def quantity(self, name: str) -> Quantity:
        return self.quantities[self.names.index(name)]

    def labels(self, quantity: Quantity) -> dict[str, Any]:
        """The labels along each dimension of `quantity`, in the order of its axes."""
        if quantity.labels is not None:
            return quantity.labels(self)
        times = self.times
        if self.discrete and times is not None:
            times = times.astype(np.int64)
        dims = quantity.dims + ("state",) * (self.by_state and "x" in quantity.dims)
        return {dim: {"t": times, "x": self.levels}.get(dim, list(self.states)) for dim in dims}

    def coords(self, name: str) -> dict[str, Any]:
        return self.labels(self.quantity(name))

    def shape(self, name: str) -> tuple[int, ...]:
        return self._shapes[name]

    def bounds(self, name: str) -> Limits:
        """The least and the greatest value that the quantity can take, at each point or for all."""
        return self._bounds[name]

    @cached_property
    def formulas(self) -> dict[str, Formula]:
        """The formulas of those that are not answered directly."""
        return {q.name: q.formula(self) for q in self.quantities if q.formula and not q.direct}

    @cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: tuple(map(len, self.coords(name).values())) for name in self.names}

    @cached_property
    def _bounds(self) -> dict[str, Limits]:
        return {q.name: q.limits(self) if q.limits else q.bounds for q in self.quantities}

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
