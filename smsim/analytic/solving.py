"""A model's exact answers, as labelled datasets."""

from __future__ import annotations

import secrets
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smsim.analytic.arguments import ask_model
from smsim.analytic.catalogue import BUILT_IN
from smsim.analytic.evaluation import evaluate
from smsim.analytic.kernels.from_laws import ModelKernel
from smsim.analytic.quantity import Quantity, Question
from smsim.analytic.renewal.accuracy import Accuracy
from smsim.analytic.renewal.equation import solve_equation
from smsim.analytic.reward.normal import normal_approximation
from smsim.arrays import Floats
from smsim.errors import InputError, unknown
from smsim.io.text import FilePath, located, shown
from smsim.models import Model, as_model
from smsim.models.laws.base import POSITIVE, Range
from smsim.models.state_tables import check_state, check_subset
from smsim.simulation.monte_carlo import DEFAULT_PATHS, monte_carlo
from smsim.simulation.sample_paths import Seed

if TYPE_CHECKING:
    import xarray as xr

# The options that each method takes.
_METHODS = {"exact": ("tolerance", "step"), "monte-carlo": ("trajectories", "seed"), "normal": ()}
_TOLERANCES = Range(0, 1)
_MOST_NODES = 2**22


def solve(
    model: Model | FilePath,
    quantity: str | Quantity,
    times: ArrayLike | None = None,
    *,
    levels: ArrayLike | None = None,
    by_state: bool = False,
    variance: bool = True,
    method: str = "exact",
    tolerance: float | None = None,
    step: float | None = None,
    trajectories: int | None = None,
    seed: Seed = None,
) -> xr.Dataset:
    """Compute a quantity of a model, with its asymptotic variance and its numerical error.

    Parameters
    ----------
    model : Model or path
        The model, or its file.
    quantity : str or Quantity
        Its name, such as "reliability" or "mttf".
    times : array_like, optional
        The times t, for a quantity that depends on them.
    levels : array_like, optional
        The reward levels x of `reward_cdf` and `level_crossing`.
    by_state : bool
        Give the law of the reward jointly with the state at t.
    variance : bool
        False skips the asymptotic variance, which is most of the work.
    method : {"exact", "monte-carlo", "normal"}
        Solve the Markov renewal equations, average over simulated paths, or take the normal limit
        of `reward_cdf` and `level_crossing`.
    tolerance : float, optional
        The error to aim for, relative where the value is above 1. By default it is 1e-6, or 1e-3
        for the law of the reward.
    step : float, optional
        Use the one lattice of this step, which gives no `error`.
    trajectories : int, optional
        The number of paths of "monte-carlo", by default 100,000.
    seed : int, optional
        The seed of "monte-carlo". Without one, the notes give the seed that was drawn.

    Returns
    -------
    xarray.Dataset
        `value`, with `asymptotic_variance` and `error` ("exact"), `std_error` ("monte-carlo"), or
        `mean` and `sd` ("normal"). `attrs["notes"]` says why anything is NaN or infinite, and
        where the tolerance is not met.

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [3, -3]], up=["1"], initial="1")
    >>> smsim.solve(model, "availability", [0.5, 10])["value"].values.round(4)
    array([0.7838, 0.75  ])
    """
    if not isinstance(quantity, str | Quantity):
        raise InputError(f"solve takes the name of one quantity, not {shown(quantity)}")
    if not isinstance(method, str) or method not in _METHODS:
        raise InputError(unknown("method", method, _METHODS))
    options = {"tolerance": tolerance, "step": step, "trajectories": trajectories, "seed": seed}
    for option, given in options.items():
        if given is not None and option not in _METHODS[method]:
            raise InputError(f"the method {method!r} takes no {option}; leave it out")
    model = as_model(model)
    question = ask_model(model, quantity, times, levels, by_state)
    (name,) = question.names
    if by_state and ("x" not in question.coords(name) or method == "normal"):
        raise InputError("by_state is for reward_cdf and level_crossing, exact or simulated")
    if method == "monte-carlo":
        if name in BUILT_IN and question.quantities[0] is not BUILT_IN[name]:
            raise InputError(f'your own {name} is not simulated directly; use the method "exact"')
        paths = DEFAULT_PATHS if trajectories is None else trajectories
        notes: tuple[str, ...] = ()
        if seed is None:
            seed = secrets.randbelow(10**9)
            notes = (f"The seed {seed} gives these numbers again.",)
        asked = model, name, question.times, question.levels
        value, std_error = monte_carlo(*asked, trajectories=paths, seed=seed, by_state=by_state)
        return _labelled(question, {"value": value, "std_error": std_error}, notes)
    if method == "normal":
        return _normal(model, question)
    if step is not None:
        step = _check_step(step, question)
    kernel, tolerance = ModelKernel(model), _check_tolerance(tolerance)
    answer = evaluate(kernel, question, variance=variance, tolerance=tolerance, step=step)[name]
    found = {"value": answer.value, "asymptotic_variance": answer.variance, "error": answer.error}
    dataset = _labelled(question, found, answer.notes)
    return dataset if np.isnan(answer.step) else dataset.assign_attrs(step=answer.step)


def solve_renewal(
    model: Model | FilePath,
    g: Callable[[Floats], ArrayLike] | Mapping[Any, Any],
    times: ArrayLike,
    *,
    kept: Any = None,
    tolerance: float | None = None,
) -> xr.Dataset:
    """Solve u_i(t) = g_i(t) + the sum over the kept states j of (Q_ij * u_j)(t).

    Parameters
    ----------
    model : Model or path
        The model whose kernel is Q, or its file.
    g : callable or dict
        A function that maps an array of times to an array by state and time. Or a dict with a
        number or a function of the times for some states; the others have 0.
    times : array_like
        The times t.
    kept : list of str, optional
        The states j of the sum, by default all.
    tolerance : float, optional
        The error to aim for, relative where the value is above 1; by default 1e-6.

    Returns
    -------
    xarray.Dataset
        `value` and its numerical `error`, by `state` and `t`.

    Examples
    --------
    The probability of being in the first state, whose sojourn has the survival exp(-t):

    >>> import numpy as np, smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [3, -3]], initial="1")
    >>> u = smsim.solve_renewal(model, {"1": lambda t: np.exp(-t)}, [0.5, 10])
    >>> u["value"].sel(state="1").values.round(4)
    array([0.7838, 0.75  ])
    """
    model = as_model(model)
    question = ask_model(model, _RENEWAL, times)
    with located("kept"):
        names = model.states if kept is None else check_subset(kept, model.states)
    assert question.times is not None
    answer = solve_equation(
        ModelKernel(model),
        _forcing(g, model.states),
        question.times,
        np.array([state in names for state in model.states]),
        Accuracy(_check_tolerance(tolerance)),
    )
    return _labelled(question, {"value": answer.value, "error": answer.error}, answer.notes)


_RENEWAL = Quantity("u", ("state", "t"), "the solution of a Markov renewal equation")


def _forcing(g: Any, states: tuple[str, ...]) -> Callable[[Floats], Floats]:
    if not (callable(g) or isinstance(g, Mapping)):
        raise InputError(f"g: give a function of the times, or a dict by state, not {shown(g)}")
    with located("g"):
        rows = {} if callable(g) else {states.index(check_state(key, states)): g[key] for key in g}

    def forcing(times: Floats) -> Floats:
        values = np.zeros((len(states), len(times)))
        for row, given in [(slice(None), g)] if callable(g) else rows.items():
            result = given(times) if callable(given) else given
            try:
                values[row] = result
            except (TypeError, ValueError):
                raise InputError(
                    f"g: for {len(times)} times it must give that many numbers for each state, "
                    f"states first, not {shown(result)}"
                ) from None
        if (wrong := ~np.isfinite(values).all(axis=0)).any():
            raise InputError(f"g: it is not finite at t = {times[wrong][0]:g}")
        return values

    return forcing


def _check_tolerance(tolerance: float | None) -> float | None:
    return None if tolerance is None else _TOLERANCES.check("tolerance", tolerance)


def _check_step(step: float, question: Question) -> float:
    step = POSITIVE.check("step", step)
    if question.discrete:
        raise InputError("step is for continuous time; leave it out")
    if question.times is not None and question.times.max() > step * _MOST_NODES:
        raise InputError(f"step: {step:g} makes more than {_MOST_NODES:,} nodes; take a larger one")
    return step


def _normal(model: Model, question: Question) -> xr.Dataset:
    (name,) = question.names
    if name not in ("reward_cdf", "level_crossing"):
        raise InputError(f"the method 'normal' is for reward_cdf and level_crossing, not {name}")
    crossing = name == "level_crossing"
    value, law = normal_approximation(ModelKernel(model), question, crossing=crossing)
    note = "This is the limit for large t and x; its error at these is not known."
    dim = "x" if crossing else "t"
    return _labelled(question, {"value": value}, (note,)).assign(
        mean=(dim, law.mean), sd=(dim, law.sd)
    )


def _labelled(question: Question, found: dict[str, Any], notes: tuple[str, ...]) -> xr.Dataset:
    import xarray as xr

    (quantity,) = question.quantities
    coords = question.labels(quantity)
    return xr.Dataset(
        {key: (tuple(coords), values) for key, values in found.items()},
        coords,
        {"quantity": quantity.name, "description": quantity.description, "notes": "\n".join(notes)},
    )
