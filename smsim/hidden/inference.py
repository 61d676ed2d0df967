"""The state of a hidden model in the past and now, given what was seen."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smsim.errors import InputError
from smsim.hidden.arguments import gather
from smsim.hidden.observations import Signal, encode
from smsim.hidden.parameters import Parameters
from smsim.hidden.passes.posterior import filter_states, most_likely_path
from smsim.io.text import FilePath
from smsim.models import Model, as_model

if TYPE_CHECKING:
    import xarray as xr

MOST_PADDING = 50_000_000  # cells of NaN, which take 400 MB in each variable


def infer(model: Model | FilePath, observations: Any) -> xr.Dataset:
    """The likelihood of observations Y_0..Y_M under a hidden model, and its states given them.

    A sequence starts at a jump, and its last sojourn is censored.

    Parameters
    ----------
    model : Model or path
        A model with emissions, or its file.
    observations : array_like, list or dict
        One sequence: a list, an array, a string of one-letter symbols or a simulated trajectory.
        Or several: a list or a dict of those, or what `read_observations` returns. None and NaN
        are missing.

    Returns
    -------
    xarray.Dataset
        `log_likelihood`; `filtered`, P(Z_t | Y_0..Y_t); `smoothed`, P(Z_t | Y_0..Y_M); and
        `most_likely`, the most probable path. Several sequences add the dimension `sequence`, and
        the shorter ones end in NaN.

    Examples
    --------
    >>> import smsim
    >>> emissions = {"1": {"law": "poisson", "mean": 1}, "2": {"law": "poisson", "mean": 9}}
    >>> model = smsim.Model.from_transition_matrix(
    ...     [[0.9, 0.1], [0.2, 0.8]], initial="1", up=["1"], emissions=emissions
    ... )
    >>> smsim.hidden.infer(model, [0, 2, 8, None, 11])["most_likely"].values.tolist()
    ['1', '1', '2', '2', '2']
    """
    model = as_model(model)
    parameters, signal = check_inputs(model, observations)
    lengths = np.diff(signal.bounds)
    if (len(lengths) * lengths.max() - lengths.sum()) * len(model.states) > MOST_PADDING:
        raise InputError(
            f"observations: {len(lengths):,} sequences padded to the longest, of "
            f"{lengths.max():,} steps, would not fit in memory; give the long ones apart"
        )
    present = np.arange(lengths.max()) < lengths[:, None]

    def padded(values: NDArray[Any], fill: Any) -> NDArray[Any]:
        if len(lengths) == 1:
            return values[None]
        table = np.full(present.shape + values.shape[1:], fill, dtype=values.dtype)
        table[present] = values
        return table

    variables = posterior_by_step(parameters, signal)
    return labelled(
        {
            "log_likelihood": ((), variables["log_likelihood"]),
            "filtered": (("t", "state"), padded(variables["filtered"], np.nan)),
            "smoothed": (("t", "state"), padded(variables["smoothed"], np.nan)),
            "most_likely": (("t",), padded(variables["most_likely"], "")),
        },
        {"t": np.arange(lengths.max()), "state": list(model.states)},
        signal,
        path_notes(signal),
    )


def check_inputs(model: Model, observations: Any) -> tuple[Parameters, Signal]:
    """Check a model and its observations against each other."""
    parameters = Parameters.of(model)
    return parameters, encode(gather(observations, model), parameters.emissions)


def path_notes(signal: Signal) -> tuple[str, ...]:
    joint = "the most likely path is chosen together with the most likely missing symbols"
    return (joint,) if signal.lacks_contexts else ()


def posterior_by_step(parameters: Parameters, signal: Signal) -> dict[str, NDArray[Any]]:
    """The variables of `infer`, with the sequences end to end."""
    path = most_likely_path(parameters, signal)
    forward = filter_states(parameters, signal)
    return {
        "log_likelihood": forward.log_likelihood,
        "filtered": forward.probabilities().T,
        "smoothed": forward.smooth()[1].T,
        "most_likely": np.array(parameters.states, dtype=object)[path],
    }


def labelled(
    variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]],
    coords: dict[str, Any],
    signal: Signal,
    notes: tuple[str, ...] = (),
) -> xr.Dataset:
    """A Dataset of arrays whose first axis is the sequence, which goes if there is only one."""
    import xarray as xr

    dataset = xr.Dataset(
        {name: (("sequence", *dims), values) for name, (dims, values) in variables.items()},
        {"sequence": list(signal.origin.names), **coords},
        {"notes": "\n".join([*signal.origin.notes, *notes])},
    )
    return dataset if len(signal.origin) > 1 else dataset.isel(sequence=0, drop=True)
