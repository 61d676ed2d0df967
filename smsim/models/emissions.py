"""What each state of a hidden model emits: the `[emissions]` table of a model file.

These laws know nothing of the forward and backward passes. In each, the first axis of every
array is the state.
"""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from smsim.arrays import Floats, Ints
from smsim.errors import InputError, unknown
from smsim.models.laws.base import Range

LARGEST_PARAMETER = 1e100  # its square, summed over any sample, is still finite
LARGEST_COUNT = 1e15  # whole numbers up to here are exact as floats


@dataclass(frozen=True, eq=False)
class Categorical:
    """P(Y_k = l | Z_k = i, the last `order` symbols) is `pmf[i, context, l]`.

    A context is those symbols read as a number in base len(symbols), the oldest first. With
    `order` > 0 one more context follows: the law of the first `order` symbols of a sequence.
    """

    law: ClassVar[str] = "categorical"
    states: tuple[str, ...]
    symbols: tuple[str, ...]
    order: int
    pmf: Floats

    @property
    def contexts(self) -> list[tuple[str, ...]]:
        """The last `order` symbols of each context but that of the start."""
        return list(product(self.symbols, repeat=self.order))

    def sample(self, path: Ints, rng: np.random.Generator) -> NDArray[Any]:
        """One symbol for each state of `path`. A shorter path gets a prefix of these."""
        uniforms = rng.random(len(path))
        steps = self.pmf.cumsum(axis=-1)
        steps /= steps[..., -1:]
        codes = np.empty(len(path), np.int64)
        if self.order == 0:
            for state, row in enumerate(steps[:, 0]):
                here = path == state
                codes[here] = np.searchsorted(row, uniforms[here], side="right")
        else:
            rows, size, context = steps.tolist(), len(self.symbols), 0
            start = size**self.order
            for k, (state, uniform) in enumerate(
                zip(path.tolist(), uniforms.tolist(), strict=True)
            ):
                code = bisect_right(rows[state][start if k < self.order else context], uniform)
                codes[k] = code
                context = (context * size + code) % start
        return np.array(self.symbols, dtype=object)[codes]

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """The table as a model file has it."""

        def nested(rows: Floats) -> dict[str, Any]:
            inner = rows.tolist() if rows.ndim == 1 else map(nested, rows)
            return dict(zip(self.symbols, inner, strict=True))

        table: dict[str, dict[str, Any]] = {}
        shape = (len(self.symbols),) * (self.order + 1)
        for state, rows in zip(self.states, self.pmf, strict=True):
            body = rows[: len(self.symbols) ** self.order]
            table[state] = {"law": self.law, "pmf": nested(body.reshape(shape))}
            if self.order:
                table[state]["start"] = nested(rows[-1])
        return table


@dataclass(frozen=True, eq=False)
class Normal:
    """Y_k given Z_k = i is normal with `mean[i]` and `sd[i]`."""

    law: ClassVar[str] = "normal"
    states: tuple[str, ...]
    mean: Floats
    sd: Floats

    def sample(self, path: Ints, rng: np.random.Generator) -> NDArray[Any]:
        """One number for each state of `path`. A shorter path gets a prefix of these."""
        return self.mean[path] + self.sd[path] * rng.standard_normal(len(path))

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """The table as a model file has it."""
        rows = zip(self.states, self.mean.tolist(), self.sd.tolist(), strict=True)
        return {state: {"law": self.law, "mean": mean, "sd": sd} for state, mean, sd in rows}


@dataclass(frozen=True, eq=False)
class Poisson:
    """Y_k given Z_k = i is a Poisson count on 0, 1, 2, ... with `mean[i]`."""

    law: ClassVar[str] = "poisson"
    states: tuple[str, ...]
    mean: Floats

    def sample(self, path: Ints, rng: np.random.Generator) -> NDArray[Any]:
        """One count for each state of `path`. A shorter path gets a prefix of these."""
        return rng.poisson(self.mean[path])

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """The table as a model file has it."""
        rows = zip(self.states, self.mean.tolist(), strict=True)
        return {state: {"law": self.law, "mean": mean} for state, mean in rows}


Emissions = Categorical | Normal | Poisson

# The keys of each law: those it needs, and those it may have.
EMISSION_LAWS = {
    "categorical": (("pmf",), ("order", "start")),
    "normal": (("mean", "sd"), ()),
    "poisson": (("mean",), ()),
}


def make_emissions(table: object, states: Sequence[str]) -> Emissions:
    """Check an `[emissions]` table, which has one entry for each of `states`."""
    states = tuple(states)
    if isinstance(table, Emissions):
        table = table.to_dict()
    example = '{ law = "normal", mean = 0.0, sd = 1.0 }'
    entries = _table(table, "emissions", f"with an entry for each state, such as {example}")
    for name in entries:
        if name not in states:
            raise InputError(f"emissions: {unknown('state', name, states)}")
    for name in states:
        if name not in entries:
            raise InputError(f"emissions: state {name!r} has no entry; give every state one")
    specs = {name: _entry(entries[name], f"emissions.{name}", example) for name in states}
    law = specs[states[0]]["law"]
    for name, spec in specs.items():
        if spec["law"] != law:
            raise InputError(
                f"emissions.{name}: the law is {spec['law']}, but that of {states[0]!r} is {law}; "
                "give every state the same law, with its own parameters"
            )

    def column(key: str, low: float, high: float) -> Floats:
        return np.array([_number(specs[s][key], f"emissions.{s}.{key}", low, high) for s in states])

    if law == "normal":
        mean = column("mean", -LARGEST_PARAMETER, LARGEST_PARAMETER)
        return Normal(states, mean, column("sd", 1 / LARGEST_PARAMETER, LARGEST_PARAMETER))
    if law == "poisson":
        return Poisson(states, column("mean", 0, LARGEST_COUNT))
    return _categorical(specs)


def _table(value: object, place: str, what: str) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"{place}: must be a table {what}, not {value!r}")
    return {str(key): item for key, item in value.items()}


def _number(value: object, place: str, low: float, high: float) -> float:
    return Range(low, high, closed=(True, True)).check(f"{place}:", value)


def _entry(value: object, place: str, example: str) -> dict[str, Any]:
    """One state's entry, with a known law and the keys of that law."""
    spec = _table(value, place, f"such as {example}")
    if "law" not in spec:
        raise InputError(f"{place}: add the key law, one of {', '.join(EMISSION_LAWS)}")
    if not isinstance(spec["law"], str) or spec["law"] not in EMISSION_LAWS:
        raise InputError(f"{place}: {unknown('emission law', spec['law'], EMISSION_LAWS)}")
    needed, optional = EMISSION_LAWS[spec["law"]]
    for key in spec:
        if key not in (known := ("law", *needed, *optional)):
            raise InputError(f"{place}: {unknown('key', key, known)}")
    for key in needed:
        if key not in spec:
            raise InputError(f"{place}: a {spec['law']} law needs {key}; add it")
    return spec


def _pmfs(value: object, place: str) -> dict[tuple[str, ...], dict[str, float]]:
    """The innermost tables of a nested pmf, each under the symbols that lead to it."""
    table = _table(value, place, "of symbols, such as { quiet = 0.9, loud = 0.1 }")
    if "" in table:
        raise InputError(f"{place}: an empty symbol would be read as missing; give it a name")
    if any(isinstance(inner, Mapping) for inner in table.values()):
        return {
            (symbol, *context): pmf
            for symbol, inner in table.items()
            for context, pmf in _pmfs(inner, f"{place}.{symbol}").items()
        }
    pmf = {symbol: _number(mass, f"{place}.{symbol}", 0, 1) for symbol, mass in table.items()}
    if abs((total := math.fsum(pmf.values())) - 1) > 1e-9:
        raise InputError(f"{place}: the probabilities sum to {total:.12g}; make them sum to 1")
    return {(): pmf}


def _categorical(specs: dict[str, dict[str, Any]]) -> Categorical:
    tables = {name: _pmfs(spec["pmf"], f"emissions.{name}.pmf") for name, spec in specs.items()}
    every = [pmf for table in tables.values() for pmf in table.values()]
    symbols = tuple(dict.fromkeys(symbol for pmf in every for symbol in pmf))
    own = [_rows(tables[name], spec, symbols, f"emissions.{name}") for name, spec in specs.items()]
    order = max(len(context) for table in tables.values() for context in table)
    size = len(symbols) ** order
    pmf = np.empty((len(specs), size + bool(order), len(symbols)))
    for state, (name, rows) in enumerate(zip(specs, own, strict=True)):
        # A state with a shorter memory ignores the oldest symbols, which are the leading digits.
        pmf[state, :size] = np.tile(rows, (size // len(rows), 1))
        pmf[state, size:] = rows.mean(axis=0)
        if "start" in specs[name]:
            pmf[state, -1] = _start(specs[name]["start"], symbols, order, f"emissions.{name}.start")
    return Categorical(tuple(specs), symbols, order, pmf)


def _rows(
    table: dict[tuple[str, ...], dict[str, float]],
    spec: dict[str, Any],
    symbols: tuple[str, ...],
    place: str,
) -> Floats:
    """One state's pmf for each context of its own order."""
    order = max(map(len, table))
    if spec.get("order", order) != order:
        raise InputError(
            f"{place}: order is {spec['order']!r}, but pmf depends on {order} earlier symbols; "
            "nest one table for each, as in pmf = { a = { a = 0.9, b = 0.1 }, b = { ... } }"
        )
    for symbol in (symbol for context in table for symbol in context):
        if symbol not in symbols:
            raise InputError(f"{place}.pmf: {unknown('symbol', symbol, symbols)}")
    rows = []
    for context in product(symbols, repeat=order):
        if context not in table:
            raise InputError(
                f"{place}.pmf: nothing says what follows {', '.join(map(repr, context))}; "
                f"add the table pmf.{'.'.join(context)}"
            )
        rows.append([table[context].get(symbol, 0.0) for symbol in symbols])
    return np.array(rows)


def _start(value: object, symbols: tuple[str, ...], order: int, place: str) -> list[float]:
    if not order:
        raise InputError(f"{place}: only a pmf that depends on earlier symbols has one; remove it")
    table = _pmfs(value, place)
    if () not in table:
        raise InputError(f"{place}: must be one plain pmf, such as {{ quiet = 0.9, loud = 0.1 }}")
    for symbol in table[()]:
        if symbol not in symbols:
            raise InputError(f"{place}: {unknown('symbol', symbol, symbols)}")
    return [table[()].get(symbol, 0.0) for symbol in symbols]
