"""`smsim.estimate`: one quantity from one sample, with labels, intervals and what was assumed."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from smsim.analytic import Question, ask
from smsim.analytic.initial_law import EstimatedInitialLaw
from smsim.analytic.quantity import Quantity
from smsim.arrays import Ints, runs
from smsim.errors import InputError, SmsimWarning
from smsim.estimators.bootstrap import SHOW_PROGRESS
from smsim.estimators.catalogue import EstimatorSpec, make_estimator
from smsim.estimators.incomplete_data import SURVIVORS_SHARES, ignored_features
from smsim.estimators.intervals import DETERMINED, OWN, check_intervals, interval_bounds
from smsim.estimators.plug_in import PlugIn
from smsim.estimators.protocol import Estimate, Estimator, MakeGenerator, Task
from smsim.estimators.returned_arrays import PARTS
from smsim.estimators.user import UserEstimator
from smsim.io.names import respell
from smsim.io.text import located, shown
from smsim.models.state_tables import check_subset
from smsim.simulation.sample_paths import Seed, check_seed
from smsim.trajectories.sojourns import Sojourns
from smsim.trajectories.trajectory import Trajectory


def estimate(
    data: Trajectory | Sequence[Trajectory],
    quantity: str | Quantity,
    times: ArrayLike | None = None,
    *,
    estimator: EstimatorSpec = "product_limit",
    up: Iterable[str] | None = None,
    initial: Mapping[str, float] | str | None = None,
    reward: Mapping[Any, float] | None = None,
    absorbing: Iterable[str] | None = None,
    levels: ArrayLike | None = None,
    interval: str | None = None,
    level: float = 0.95,
    seed: Seed = 0,
    progress: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Estimate a quantity from trajectories, with its standard error and a confidence interval.

    Parameters
    ----------
    data : Trajectory or list of Trajectory
        What `simulate` or `read_trajectories` returns.
    quantity : str or Quantity
        Its name, such as "reliability" or "mttf".
    times : array_like, optional
        The times t, for a quantity that depends on them.
    estimator : str, dict or callable
        A name, a table with `name` and options, or a function `(trajectories, target)`.
    up : list of str, optional
        The states in which the system works.
    initial : dict or str, optional
        The initial law: a table, a state, "uniform" or "stationary". By default it is the shares
        of the trajectories' first states. Where it comes from the data, the standard errors and the
        bootstrap include its uncertainty.
    reward : dict, optional
        Each state's reward rate; by default 1 in the up states. A key "a->b" or ("a", "b") gives
        the reward of that jump.
    absorbing : list of str, optional
        The final states, which need no estimate. By default those of `read_trajectories`.
    levels : array_like, optional
        The reward levels x of `reward_cdf` and `level_crossing`.
    interval : {"transformed", "wald", "bootstrap", "studentized", "band"}, optional
        By default "transformed", or the bounds that a user's function returns.
    level : float
        The confidence level.
    seed : int
        The seed of the bootstrap.
    progress : bool
        Show the bootstrap's progress, if the output is a terminal.
    **options
        The estimator's options, such as `pool="source"`.

    Returns
    -------
    xarray.Dataset
        `estimate`, `std_error`, `lower` and `upper`. `attrs["notes"]` says what was assumed, and
        why any number is missing.

    Examples
    --------
    Up for 2 and then for 4, and repaired in 1 each time:

    >>> import smsim
    >>> path = smsim.Trajectory(("up", "down"), [0, 1, 0, 1, 0], [0, 2, 3, 7, 8], horizon=8)
    >>> found = smsim.estimate(path, "mttf", up=["up"])
    >>> found["estimate"].item(), round(found["std_error"].item(), 3)
    (3.0, 0.707)
    """
    paths = check_trajectories(data)
    absorbing = getattr(data, "absorbing", None) if absorbing is None else absorbing
    # One that entered late, in a later sojourn, does not show how it started.
    starts = [path.states[0] for path in paths if path.origin <= 0]
    first = np.bincount(
        starts or [path.states[0] for path in paths], minlength=len(paths[0].labels)
    )
    sample = Sample(Sojourns.from_trajectories(paths), first, paths)
    table = estimator if isinstance(estimator, Mapping) else {"name": estimator}
    method = make_estimator({**table, **options} if options else estimator)
    up, initial, reward, absorbing = (
        respell(names, paths[0].labels) for names in (up, initial, reward, absorbing)
    )
    given = (up, initial, reward, absorbing, levels, interval, level, seed)
    shown_before = SHOW_PROGRESS.set(progress)
    try:
        result = estimate_sample(sample, quantity, times, method, *given)
    finally:
        SHOW_PROGRESS.reset(shown_before)
    if (unit := getattr(data, "unit", None)) and "t" in result.dims:
        result = result.assign_coords(t=result["t"].assign_attrs(units=unit))
    return result


@dataclass(frozen=True)
class Sample:
    """Sojourns, with the number of trajectories that start in each state."""

    sojourns: Sojourns
    first_states: Ints
    trajectories: Sequence[Trajectory] = ()


def estimate_sample(
    sample: Sample,
    quantity: str | Quantity,
    times: ArrayLike | None,
    method: Estimator,
    up: Any,
    initial: Any,
    reward: Any,
    absorbing: Any,
    levels: Any,
    interval: Any,
    level: Any,
    seed: Any,
) -> xr.Dataset:
    """`estimate`, once the data have been checked and the estimator made."""
    states = sample.sojourns.states
    if not isinstance(quantity, str | Quantity):
        raise InputError(f"quantity: give one name, such as 'reliability', not {shown(quantity)}")
    check_intervals([] if interval is None else [interval], level)
    rng = generator_from(seed)
    final = check_absorbing(absorbing, states)
    refuse_leaving(sample.sojourns, final)
    start, estimated, assumed = _initial_law(initial, sample, method, final)
    question = ask(
        [quantity],
        states=states,
        discrete=sample.sojourns.discrete,
        times=times,
        levels=levels,
        up=up,
        initial=start,
        reward=reward,
        laws=lambda: method.fitted_parameters(sample.sojourns),
    )
    question = _cached_question(question)
    run = method.prepare(
        Task(question, final, (interval or "wald",), level, initial is None, estimated)
    )
    (result,) = run(sample, rng).values()
    entry, visits = sample.sojourns.entry is not None, sample.sojourns.panel is not None
    cautions = ignored_features(method, entry=entry, visits=visits)
    cautions += method.cautions(sample.sojourns, final)
    if entry and initial is None and question.quantities[0].from_the_start:
        cautions += [SURVIVORS_SHARES] * bool(np.count_nonzero(sample.first_states) > 1)
    for caution in cautions:
        warnings.warn(caution, SmsimWarning, stacklevel=3)
    notes = [*cautions, *sample_notes(sample.sojourns, question, method)]
    if assumed and question.quantities[0].from_the_start:
        notes.insert(0, assumed)
    result = replace(result, notes=(*notes, *_zero_width_notes(result, question), *result.notes))
    return labelled(result, question, method.label, interval, level)


def check_trajectories(data: Any) -> Sequence[Trajectory]:
    """One or more trajectories with the same states and kind of time."""
    if isinstance(data, Trajectory):
        return [data]
    paths = list(data) if isinstance(data, Iterable) and not isinstance(data, str) else [data]
    if not paths:
        raise InputError("data: there is no trajectory; give at least one")
    for number, path in enumerate(paths, 1):
        if not isinstance(path, Trajectory):
            raise InputError(
                f"data: {shown(path)} is no Trajectory; give what smsim.simulate or "
                "smsim.read_trajectories returns"
            )
        if path.labels != paths[0].labels or path.discrete != paths[0].discrete:
            raise InputError(
                f"data: trajectory {number} differs from the first in its labels or its kind of "
                "time; give all the same labels, in the same order"
            )
    return paths


def check_absorbing(absorbing: Any, states: Sequence[str]) -> tuple[str, ...]:
    """The final states, of which there may be none."""
    if absorbing is None or (isinstance(absorbing, list | tuple | set) and not absorbing):
        return ()
    with located("absorbing"):
        return check_subset(absorbing, states)


def refuse_leaving(sojourns: Sojourns, absorbing: Sequence[str]) -> None:
    """Refuse a sample that leaves a state which was declared absorbing."""
    for table in (sojourns, sojourns.begun_before) if absorbing else ():
        left = {table.states[i] for i in np.unique(table.completed().source)} if table else set()
        for state in sorted(left.intersection(absorbing)):
            raise InputError(f"absorbing: the data leave the state {state!r}; take it off the list")


def generator_from(seed: Seed) -> MakeGenerator:
    """The function that makes the generator, should the estimator need one."""
    check_seed(seed)
    return lambda: np.random.default_rng(seed)


def _initial_law(
    initial: Any, sample: Sample, method: Estimator, absorbing: Sequence[str]
) -> tuple[Any, EstimatedInitialLaw | None, str]:
    """The initial law as `ask` takes it and, if it comes from the data, how it does and a note."""
    states, discrete = sample.sojourns.states, sample.sojourns.discrete
    if initial is None:
        shares = sample.first_states / sample.first_states.sum()
        origin = "the shares of first states"
    elif isinstance(initial, str) and initial == "stationary":
        question = ask(["stationary"], states=states, discrete=discrete, initial="uniform")
        result = method.prepare(Task(question, tuple(absorbing)))(sample, generator_from(0))
        shares, origin = result["stationary"].estimate, "the estimated stationary law"
        if np.isnan(shares).any():
            raise InputError(
                f"initial: the estimator {method.label!r} finds no stationary law in these data "
                f"({'; '.join(result['stationary'].notes)}); give a table or 'uniform'"
            )
    else:
        return initial, None, ""
    table = {
        state: share for state, share in zip(states, shares.tolist(), strict=True) if share > 0
    }
    listed = ", ".join(f"{state} = {share:.4g}" for state, share in list(table.items())[:12])
    more = ", ..." if len(table) > 12 else ""
    note = f"the initial law is {origin} ({listed}{more})"
    if len(table) == 1:
        return table, None, note
    estimated = EstimatedInitialLaw(int(sample.first_states.sum()) if initial is None else None)
    if isinstance(method, PlugIn) or (initial is None and not isinstance(method, UserEstimator)):
        return table, estimated, f"{note}; the standard errors include its uncertainty"
    return table, estimated, f"{note}, which the estimator is given as known"


def sample_notes(sojourns: Sojourns, question: Question, estimator: Estimator) -> list[str]:
    """What a reader of the estimate should know of the sample."""
    notes = []
    if sojourns.begun_before is not None and not estimator.uses_begun_before:
        notes.append(
            f"{sojourns.begun_before.count.sum():,} first sojourns began before the observation "
            "and are left out; the estimator 'parametric' uses them"
        )
    if question.up is not None and not question.up.all():
        done = sojourns.completed()
        if not (question.up[done.source] & ~question.up[done.target]).any():
            notes.append(
                "the sample has no failure (no whole sojourn in an up state ends in a down one), "
                "so the system is estimated never to fail; a standard error of 0 is no evidence "
                "that it cannot"
            )
    return notes


def _zero_width_notes(result: Estimate, question: Question) -> list[str]:
    """A note on a number without any error, or on a curve that sits on an end of its range so.

    A matrix is left alone, since the transitions that do not exist would always set it off.
    """
    (quantity,) = question.quantities
    warning = "so the interval of no width is no sign of precision"
    if not quantity.dims and result.std_error <= 1e-9 * np.abs(result.estimate) < np.inf:
        return [f"{quantity.name} has a standard error of 0. The sample shows no spread, {warning}"]
    if quantity.dims != ("t",) or question.times is None:
        return []
    times = question.times
    certain = (result.std_error < 1e-7) & (times > 0)
    if not certain.any():
        return []
    low, high = question.bounds(quantity.name)
    gap = np.minimum(result.estimate - low, high - result.estimate)
    certain[certain] = gap[certain] <= 1e-12 * times[certain] ** quantity.power
    if quantity.rare:  # It keeps its digits, so a tiny value is a value.
        certain &= (result.std_error == 0) | (result.estimate > 0.5)
    order = np.argsort(times)
    spans = [
        " to ".join(dict.fromkeys(f"{time:g}" for time in times[order[[run[0], run[-1]]]]))
        for run in runs(certain[order])
    ]
    if not spans:
        return []
    return [
        f"at t = {', '.join(spans[:5])}{', ...' * (len(spans) > 5)} the {quantity.name} is on an "
        "end of its range with a standard error of 0. The sample holds no other outcome there, "
        + warning
    ]


def labelled(
    result: Estimate, question: Question, label: str, interval: str | None, level: float
) -> xr.Dataset:
    """The Dataset of the estimate of a question's one quantity."""
    name = question.quantities[0].name
    interval = interval or (OWN if OWN in result.bounds else "transformed")
    if interval in DETERMINED:
        limits = question.bounds(name)
        lower, upper = interval_bounds(interval, result.estimate, result.std_error, level, *limits)
    elif interval in result.bounds:
        lower, upper = result.bounds[interval]
    else:
        raise InputError(f"interval: the estimator {label!r} gives no {interval!r}; take 'wald'")
    values = dict(zip(PARTS, (result.estimate, result.std_error, lower, upper), strict=True))
    values |= {key: detail for key, (_, detail) in result.details.items()}
    blank = _empty_dataset(
        question, tuple((key, dims) for key, (dims, _) in result.details.items())
    )
    dataset = blank.copy(data=values)
    dataset.attrs = {
        "quantity": name,
        "estimator": label,
        "interval": interval,
        "level": level,
        "notes": "\n".join(dict.fromkeys(result.notes)),
    }
    return dataset


# Inside a user's estimator one question is asked of every replication. Making its formulas and its
# labelled Dataset anew would take longer than the estimate.
_ASKED: dict[tuple[Any, ...], Question] = {}
_MOST_ASKED = 16


def _cached_question(question: Question) -> Question:
    """An equal question from an earlier call, or else this one."""
    parts = (getattr(question, field.name) for field in fields(question))
    key = tuple(part.tobytes() if isinstance(part, np.ndarray) else part for part in parts)
    if len(_ASKED) >= _MOST_ASKED and key not in _ASKED:
        _ASKED.clear()
    return _ASKED.setdefault(key, question)


@lru_cache(maxsize=_MOST_ASKED)
def _empty_dataset(
    question: Question, details: tuple[tuple[str, tuple[str, ...]], ...]
) -> xr.Dataset:
    """A Dataset with the labels of the answer and of its by-products, and no numbers."""
    own = question.coords(question.names[0])
    coords = own | {dim: question.states for _, dims in details for dim in dims}
    variables = {
        key: (dims, np.broadcast_to(np.nan, [len(coords[dim]) for dim in dims]))
        for key, dims in (*((part, tuple(own)) for part in PARTS), *details)
    }
    return xr.Dataset(variables, {dim: np.array(labels) for dim, labels in coords.items()})
