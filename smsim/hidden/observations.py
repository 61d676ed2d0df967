"""Sequences of observations as users hold them, checked and laid end to end."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smsim.arrays import Bools, Floats, Ints
from smsim.errors import InputError, unknown
from smsim.models.emissions import LARGEST_COUNT, LARGEST_PARAMETER, Categorical, Emissions

if TYPE_CHECKING:
    import pandas as pd

MOST_SYMBOLS = 1_000  # more than this in data without a model is a column of numbers or of names


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Sequences laid end to end: number n is `values[bounds[n]:bounds[n + 1]]`.

    A missing value is None or NaN. Data from a file know its name and each value's line.
    """

    values: NDArray[Any]
    bounds: Ints
    names: tuple[str, ...]
    file: str | None = None
    lines: Ints | None = None
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, number: int) -> NDArray[Any]:
        number = range(len(self))[number]
        return self.values[self.bounds[number] : self.bounds[number + 1]]

    def __repr__(self) -> str:
        plural = "s" * (len(self) > 1)
        return f"<Observations: {len(self.values):,} steps in {len(self):,} sequence{plural}>"

    def frame(self) -> pd.DataFrame:
        """A row for each step: sequence, t and observation."""
        import pandas as pd

        lengths = np.diff(self.bounds)
        names = np.repeat(np.array(self.names, dtype=object), lengths)
        times = np.arange(len(self.values)) - np.repeat(self.bounds[:-1], lengths)
        return pd.DataFrame({"sequence": names, "t": times, "observation": self.values})

    def refuse(self, position: int, message: str) -> InputError:
        """The error for something wrong with the value at this position."""
        number = int(np.searchsorted(self.bounds, position, side="right")) - 1
        place = [self.file or "observations"]
        if self.lines is not None and self.lines[position]:
            place.append(f"line {self.lines[position]}")
        if len(self) > 1:
            place.append(f"sequence {self.names[number]!r}")
        return InputError(f"{', '.join(place)}, t = {position - self.bounds[number]}: {message}")


@dataclass(frozen=True, eq=False)
class Signal:
    """Observations coded for one kind of emission.

    `values` are numbers, or positions in `symbols`; they are 0 where `seen` is False.
    """

    origin: Observations
    values: Floats
    seen: Bools
    symbols: tuple[str, ...] = ()
    order: int = 0

    @property
    def bounds(self) -> Ints:
        return self.origin.bounds

    @cached_property
    def cells(self) -> Ints:
        """Each symbol's position in a state's flattened pmf; -1 if it or its context is missing."""
        codes, size = self.values.astype(np.int64), len(self.symbols)
        cells, known = codes.copy(), self.seen.copy()
        for lag in range(1, self.order + 1):
            cells[lag:] += codes[:-lag] * size**lag
            known[lag:] &= self.seen[:-lag]
        if self.order:
            times = np.arange(len(codes)) - np.repeat(self.bounds[:-1], np.diff(self.bounds))
            early = times < self.order
            cells[early], known[early] = size ** (self.order + 1) + codes[early], self.seen[early]
        return np.where(known, cells, -1)

    @cached_property
    def used(self) -> Bools:
        """Where an observation and its context are known."""
        return self.cells >= 0 if self.order else self.seen

    @cached_property
    def log_factorials(self) -> Floats:
        from scipy.special import gammaln

        return gammaln(self.values + 1)

    @cached_property
    def lacks_contexts(self) -> bool:
        """Whether a symbol was seen whose law depends on one that was not."""
        return bool((self.seen & ~self.used).any())


def encode(observations: Observations, emissions: Emissions) -> Signal:
    """Check the observations against what the model can emit."""
    if isinstance(emissions, Categorical):
        return as_symbols(observations, emissions.order, emissions.symbols)
    return as_numbers(observations, counts=emissions.law == "poisson")


def as_numbers(observations: Observations, *, counts: bool) -> Signal:
    """Code observations that must be numbers, or `counts`."""
    given = observations.values
    try:
        values = given.astype(float)
    except (TypeError, ValueError, OverflowError):
        values = np.empty(len(given))
        for position, value in enumerate(given):
            try:
                values[position] = np.nan if _is_missing(value) else float(value)
            except (TypeError, ValueError, OverflowError):
                message = f"{value!r:.60} is not a number; correct it, or mark it as missing"
                raise observations.refuse(position, message) from None
    seen = ~np.isnan(values)
    values[~seen] = 0.0
    if counts:
        wrong = (values < 0) | (values > LARGEST_COUNT) | (values != np.floor(values))
        need = "a poisson state emits whole numbers from 0 on"
    else:
        wrong = np.abs(values) > LARGEST_PARAMETER
        need = f"a normal state emits numbers of size up to {LARGEST_PARAMETER:g}"
    if wrong.any():
        message = f"{need}, not {values[wrong.argmax()]:g}; correct it, or mark it as missing"
        raise observations.refuse(int(wrong.argmax()), message)
    return Signal(observations, values, seen)


def as_symbols(
    observations: Observations, order: int, symbols: tuple[str, ...] | None = None
) -> Signal:
    """Code observations that must be among `symbols`; by default, those that occur."""
    given = observations.values
    if given.dtype.kind == "f":  # every NaN would be a key of its own
        given = np.where(np.isnan(given), None, given.astype(object))  # type: ignore[call-overload]
    values = given.tolist()
    try:
        texts = {value: _symbol(value) for value in dict.fromkeys(values)}
    except TypeError:
        raise InputError("observations: give symbols, or sequences of them, not a mix") from None
    if symbols is None:
        from smsim.io.names import natural_order

        symbols = tuple(natural_order({text for text in texts.values() if text}))
        if len(symbols) > MOST_SYMBOLS:
            raise InputError(
                f"{observations.file or 'observations'}: there are {len(symbols):,} different "
                "symbols; for numbers choose normal or poisson emissions"
            )
    known = {symbol: code for code, symbol in enumerate(symbols)} | {"": -1}
    codes = {}
    for value, text in texts.items():
        if text not in known:
            message = f"the model cannot emit this: {unknown('symbol', text[:60], symbols)}"
            raise observations.refuse(next(k for k, x in enumerate(values) if x is value), message)
        codes[value] = known[text]
    coded = np.fromiter(map(codes.__getitem__, values), float, len(values))
    return Signal(observations, np.maximum(coded, 0), coded >= 0, symbols, order)


def _is_missing(value: Any) -> bool:
    return value is None or str(value) in ("", "<NA>") or value != value


def _symbol(value: Any) -> str:
    """The name of a symbol, which is empty for a missing one. The number 1.0 is the symbol "1"."""
    if _is_missing(value):
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)
