"""The state, the reliability and the remaining life after the last observation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smsim.analytic import solve
from smsim.analytic.arguments import check_times
from smsim.arrays import Bools, Floats
from smsim.errors import InputError
from smsim.hidden.inference import check_inputs, labelled
from smsim.hidden.passes.posterior import filter_states
from smsim.hidden.passes.tables import log_pmf_and_survival
from smsim.io.text import FilePath
from smsim.models import Law, Model, as_model

if TYPE_CHECKING:
    import xarray as xr

MOST_STEPS = 1_000_000  # a matrix of curves is solved at every step up to the last
# Below a log survival of -10, the mean less a sum has lost too many digits to give the tail. The
# sum then goes on until the survival has fallen by another exp(-45), which is below rounding.
_LOG_OLD, _LOG_NEGLIGIBLE = -10, -45
_LONGEST_DIRECT = 20_000  # steps; a direct convolution costs their square


def forecast(model: Model | FilePath, observations: Any, times: ArrayLike = (0, 1)) -> xr.Dataset:
    """Forecast the state and the remaining life after the last observation, given Y_0..Y_M.

    The filter gives the law of the state and of its age at M. From the end of that sojourn on, the
    process follows the model's own curves.

    Parameters
    ----------
    model : Model or path
        A model with emissions, or its file.
    observations : array_like, list or dict
        One sequence or several, as `infer` takes them.
    times : array_like
        The numbers of steps t after M.

    Returns
    -------
    xarray.Dataset
        `state_probability`, P(Z_{M+t} = state). A model with `up` states adds `availability`,
        P(Z_{M+t} is up), and `reliability`, P(Z is up from M to M + t). With L the number of steps
        until Z is first down, which is 0 if it is down at M, it also adds `remaining_life`,
        P(L = t), and `mean_remaining_life`. Several sequences add the dimension `sequence`.

    Examples
    --------
    >>> import smsim
    >>> emissions = {"1": {"law": "poisson", "mean": 1}, "2": {"law": "poisson", "mean": 9}}
    >>> model = smsim.Model.from_transition_matrix(
    ...     [[0.9, 0.1], [0.2, 0.8]], initial="1", up=["1"], emissions=emissions
    ... )
    >>> found = smsim.hidden.forecast(model, [1, 0, 0], times=[0, 1, 2])
    >>> found["reliability"].values.round(3).tolist()
    [1.0, 0.9, 0.81]
    """
    model = as_model(model)
    steps = check_times(times, discrete=True).astype(np.int64)
    if steps.max() > MOST_STEPS:
        raise InputError(f"times: give whole numbers of steps up to {MOST_STEPS:,}")
    parameters, signal = check_inputs(model, observations)
    forward, grid = filter_states(parameters, signal), np.arange(steps.max() + 1)
    n = len(model.states)
    moves = solve(model, "transition_function", grid)["value"].values
    if has_up := model.up is not None:
        up = np.isin(model.states, model.up)
        lasting, mttf = _from_each_state(model, up, grid)
    rows: dict[str, list[Any]] = {}
    for sequence in range(len(signal.origin)):
        ages = [forward.last_ages(sequence, state) for state in range(n)]
        staying, jumps, shares, waits = _sojourn_in_progress(model, ages, len(grid))
        law = staying + _after_jump(jumps, moves[model.target])
        row: dict[str, Any] = {"state_probability": law.clip(0, 1).T[steps]}
        if has_up:
            alive = up[model.source]
            later = _after_jump(jumps[alive], lasting[model.target[alive], None])[0]
            reliability = np.minimum.accumulate((staying[up].sum(axis=0) + later).clip(0, 1))
            possible = alive & (shares > 0)
            life = (waits[possible] + shares[possible] * mttf[model.target[possible]]).sum()
            ends = up & np.isin(model.states, model.absorbing)
            row |= {
                "availability": law[up].sum(axis=0).clip(0, 1)[steps],
                "reliability": reliability[steps],
                "remaining_life": np.abs(np.diff(reliability, prepend=1))[steps],
                "mean_remaining_life": np.inf if staying[ends].any() else life,
            }
        for name, value in row.items():
            rows.setdefault(name, []).append(value)
    variables = {
        name: (("t", "state")[: np.ndim(values[0])], np.array(values))
        for name, values in rows.items()
    }
    notes = () if has_up else ("the model has no up states, so no reliability and no life",)
    return labelled(variables, {"t": steps, "state": list(model.states)}, signal, notes)


def _from_each_state(model: Model, up: Bools, grid: Any) -> tuple[Floats, Floats]:
    """The reliability and the mean time to failure from a jump into each state."""
    lasting, mttf = np.zeros((len(up), len(grid))), np.zeros(len(up))
    for state in np.flatnonzero(up):
        if up.all():
            lasting[state], mttf[state] = 1.0, np.inf
        else:
            started = model.replace(initial={model.states[state]: 1.0})
            lasting[state] = solve(started, "reliability", grid)["value"].values
            mttf[state] = solve(started, "mttf")["value"].item()
    return lasting, mttf


def _sojourn_in_progress(
    model: Model, ages: list[Floats], steps: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """How the present sojourn ends, given P(Z_M = i, its age is u) as `ages[i][u]`.

    For each state, the chance to be still in it k steps on. For each edge, the chance to jump
    along it at step k; to do so at all; and the wait for that jump, times that chance. With w the
    law of state and age, and S_i the survival function, the first two are the sums over u of
    w_i(u) S_i(u + k) / S_i(u) and of w_i(u) q_ij(u + k) / S_i(u).
    """
    staying, jumps = np.zeros((len(ages), steps)), np.zeros((len(model.source), steps))
    shares, waits = np.zeros((2, len(model.source)))
    for state, weights in enumerate(ages):
        edges, size = np.flatnonzero(model.source == state), len(weights)
        if not len(edges) or not weights.any():
            staying[state] = weights.sum()
            continue
        logs = np.array([log_pmf_and_survival(model.sojourns[e], size + steps) for e in edges])
        logs += np.log(model.probability[edges])[:, None, None]
        reached = np.logaddexp.reduce(logs[:, 1, :size])
        left = np.array([_mean_left(model.sojourns[e], size) for e in edges])
        for age in np.flatnonzero(weights):
            # In logs until here, since a sojourn may be so old that its chance underflows.
            ahead = weights[age] * np.exp(logs[:, :, age : age + steps] - reached[age])
            staying[state] += ahead[:, 1].sum(axis=0)
            jumps[edges, 1:] += ahead[:, 0, :-1]
            shares[edges] += ahead[:, 1, 0]
            waits[edges] += ahead[:, 1, 0] * np.where(ahead[:, 1, 0] > 0, left[:, age], 0)
    return staying, jumps, shares, waits


def _mean_left(law: Law, size: int) -> Floats:
    """E(X - u given X > u), the sum of P(X > k) / P(X > u) over k >= u, for u below `size`."""
    if not np.isfinite(law.mean):
        return np.full(size, np.inf)
    # The far tail is the mean less the rest. That cancels, so go on until it no longer matters.
    end, oldest = size, law.logsf(min(size, law.support[1]) - 1)
    while oldest < _LOG_OLD and law.logsf(end) > oldest + _LOG_NEGLIGIBLE and end < MOST_STEPS:
        end *= 2
    logs = log_pmf_and_survival(law, end)[1]
    tail = max(law.mean - np.exp(logs).sum(), 0) if law.logsf(end) > oldest + _LOG_NEGLIGIBLE else 0
    with np.errstate(divide="ignore", invalid="ignore"):
        sums = np.logaddexp.accumulate(np.append(np.log(tail), logs[::-1]))[:0:-1]
        return np.exp(sums - logs)[:size]


def _after_jump(jumps: Floats, curves: Floats) -> Floats:
    """The sum over edges of `jumps[e]` convolved with each curve of `curves[e]`."""
    from scipy.signal import convolve

    total = np.zeros(curves.shape[1:])
    for jump, after in zip(jumps, curves, strict=True):
        for row, curve in zip(total, after, strict=True):
            # Sums of positive terms keep a small reliability's digits, where they are affordable.
            method = "direct" if len(jump) <= _LONGEST_DIRECT else "fft"
            row += convolve(jump, curve, method=method)[: len(jump)]
    return total
