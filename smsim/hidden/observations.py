"""Sequences of observations as users hold them, checked and laid end to end."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smsim.arrays import Bools, Floats, Ints
from smsim.errors import InputError, unknown
from smsim.models import Model
from smsim.models.emissions import LARGEST_COUNT, LARGEST_PARAMETER, Categorical, Emissions
from smsim.trajectories import Trajectory
from smsim.trajectories.simulation import state_path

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


def gather(observations: Any, model: Model | None = None, law: str | None = None) -> Observations:
    """One sequence or several: arrays, lists, text, trajectories, a dict of them, or a table.

    The `model`, or else the `law` of the emissions, tells how to read a table.
    """
    if isinstance(observations, Observations):
        return observations
    pandas = sys.modules.get("pandas")
    if _is_path(observations) or (pandas and isinstance(observations, pandas.DataFrame)):
        from smsim.hidden.reading import read_observations

        return read_observations(observations, model, emissions=law)
    if _are_runs_of_letters(observations, model, law):
        observations = [list(text) for text in observations]
    named = _named_sequences(observations)
    arrays = [_array(sequence, name) for name, sequence in named]
    if len({array.dtype.kind in "iuf" for array in arrays}) > 1:
        arrays = [array.astype(object) for array in arrays]
    notes: tuple[str, ...] = ()
    if any(isinstance(one, Trajectory) and one.start_censored for _, one in named):
        notes = ("each sequence is taken to start at a jump, though its start is censored",)
    bounds = np.cumsum([0, *map(len, arrays)])
    names = tuple(name for name, _ in named)
    return Observations(np.concatenate(arrays), bounds, names, notes=notes)


def _is_path(given: Any) -> bool:
    """Text is a run of one-letter symbols, unless it ends as the name of a file does."""
    if isinstance(given, str):
        return (
            re.search(r"\.(csv|tsv|txt|dat|xlsx?|ods|fa|fna|fasta)$", given[-9:], re.I) is not None
        )
    return isinstance(given, os.PathLike)


def _are_runs_of_letters(given: Any, model: Model | None, law: str | None) -> bool:
    """Whether a list of texts holds a sequence in each, and not a symbol."""
    if not isinstance(given, list | tuple) or not given or not isinstance(given[0], str):
        return False
    if not all(isinstance(text, str) for text in given):
        return False
    if symbols := getattr(getattr(model, "emissions", None), "symbols", ()):
        return len(given[0]) > 1 and max(map(len, symbols)) == 1
    longest = max(given, key=len)
    return law == "categorical" and len(longest) >= max(8, 3 * len(set(longest)))


def _named_sequences(given: Any) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping) and given:
        return [(str(name), sequence) for name, sequence in given.items()]
    if getattr(given, "ndim", 1) == 2:
        given = given[:, 0] if given.shape[1] == 1 else list(given)
    elif isinstance(given, Iterable) and not hasattr(given, "__getitem__"):
        given = list(given)
    listed = isinstance(given, Sequence) and len(given) and not isinstance(given, str)
    if listed and (isinstance(given[0], Trajectory) or np.ndim(given[0])):
        return [(_name(one, n), one) for n, one in enumerate(given, start=1)]
    return [("1", given)]


def _name(sequence: Any, number: int) -> str:
    return (isinstance(sequence, Trajectory) and sequence.name) or str(number)


def _array(sequence: Any, name: str) -> NDArray[Any]:
    if isinstance(sequence, Trajectory):
        if sequence.observations is None:
            raise InputError(
                f"observations: trajectory {name} has none; simulate a model with [emissions]"
            )
        sequence = sequence.observations
    if isinstance(sequence, np.ma.MaskedArray):
        sequence = np.where(np.ma.getmaskarray(sequence), None, sequence.data.astype(object))  # type: ignore[call-overload]
    elif isinstance(sequence, str):
        sequence = list(sequence)
    # Left to itself, NumPy would turn a NaN among symbols into the text "nan".
    array = np.asarray(sequence, dtype=None if hasattr(sequence, "dtype") else object)
    if array.ndim != 1 or not len(array):
        raise InputError(
            f"observations: sequence {name} must be a list or 1-D array with a value for each "
            f"time step, but has the shape {array.shape}"
        )
    return array if array.dtype.kind in "iuf" else array.astype(object)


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
        from smsim.trajectories.reading.names import natural_order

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


def observation_frame(trajectories: Sequence[Trajectory]) -> pd.DataFrame:
    """A row for each step of simulated trajectories: sequence, t, state and observation."""
    frame = gather(trajectories).frame()
    states = [np.array(one.labels, dtype=object)[state_path(one)] for one in trajectories]
    frame.insert(2, "state", np.concatenate(states))
    return frame
