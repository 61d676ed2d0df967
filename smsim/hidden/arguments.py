"""Observations in every form that a call accepts: arrays, text, trajectories, tables, files."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smsim.errors import InputError
from smsim.hidden.observations import Observations
from smsim.models import Model
from smsim.simulation.sample_paths import state_path
from smsim.trajectories import Trajectory

if TYPE_CHECKING:
    import pandas as pd


def gather(observations: Any, model: Model | None = None, law: str | None = None) -> Observations:
    """One sequence or several: arrays, lists, text, trajectories, a dict of them, or a table.

    The `model`, or else the `law` of the emissions, tells how to read a table.
    """
    if isinstance(observations, Observations):
        return observations
    pandas = sys.modules.get("pandas")
    if _is_path(observations) or (pandas and isinstance(observations, pandas.DataFrame)):
        from smsim.hidden.reading import read_observations  # pandas is slow to load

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


def observation_frame(trajectories: Sequence[Trajectory]) -> pd.DataFrame:
    """The hidden states and the observations of simulated trajectories, as a table.

    Parameters
    ----------
    trajectories : list of Trajectory
        What `smsim.simulate` returns for a model with emissions.

    Returns
    -------
    pandas.DataFrame
        A row for each step, with `sequence`, `t`, `state` and `observation`.

    Examples
    --------
    >>> import smsim
    >>> emissions = {"1": {"law": "poisson", "mean": 1}, "2": {"law": "poisson", "mean": 9}}
    >>> model = smsim.Model.from_transition_matrix(
    ...     [[0.9, 0.1], [0.2, 0.8]], initial="1", up=["1"], emissions=emissions
    ... )
    >>> frame = smsim.hidden.observation_frame(smsim.simulate(model, horizon=4, seed=1))
    >>> list(frame.columns), len(frame)
    (['sequence', 't', 'state', 'observation'], 5)
    """
    frame = gather(trajectories).frame()
    states = [np.array(one.labels, dtype=object)[state_path(one)] for one in trajectories]
    frame.insert(2, "state", np.concatenate(states))
    return frame
