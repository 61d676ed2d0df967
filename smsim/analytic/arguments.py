"""Turning what a user asks for into a checked `Question`."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smsim.analytic.catalogue import QUANTITIES
from smsim.analytic.cost import check_cost, check_lattice
from smsim.analytic.quantity import Quantity, Question
from smsim.arrays import Floats
from smsim.errors import InputError, unknown
from smsim.io.text import shown
from smsim.models import Model
from smsim.models.law_parameters import LawParameter, list_parameters
from smsim.models.rewards import check_reward, reward_arrays
from smsim.models.state_tables import check_initial, check_up

# In discrete time a curve is solved at every step up to the last time, for every edge.
MOST_STEPS = 10_000_000

# What serves in continuous time in place of each mass function.
_CUMULATIVE = {
    "kernel_pmf": "kernel",
    "sojourn_pmf": "sojourn_cdf",
    "holding_pmf": "holding_cdf",
    "renewal_pmf": "renewal_function",
    "first_passage_pmf": "first_passage",
}

Quantities = str | Quantity | Iterable[str | Quantity]


def ask(
    quantities: Quantities,
    *,
    states: Sequence[str],
    discrete: bool,
    initial: Mapping[Any, float] | str,
    times: ArrayLike | None = None,
    levels: ArrayLike | None = None,
    up: Any = None,
    reward: Mapping[Any, float] | None = None,
    emissions: Any = None,
    by_state: bool = False,
    laws: Callable[[], tuple[LawParameter, ...]] = tuple,
) -> Question:
    """Check that the quantities have what they need. `reward` defaults to 1 on the up states."""
    listed = [quantities] if isinstance(quantities, str | Quantity) else list(quantities)
    entries = tuple(map(find_quantity, listed))
    if not entries:
        raise InputError("name at least one quantity")
    names = [entry.name for entry in entries]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the quantity {twice[0]!r} is listed twice; list it once")
    ups = None if up is None else check_up(up, states)
    if reward is None and ups:
        reward = dict.fromkeys(ups, 1.0)
    rates, jumps = (
        (None, None) if reward is None else reward_arrays(check_reward(reward, states), states)
    )
    question = Question(
        entries,
        tuple(states),
        discrete,
        _axis(entries, "t", times, lambda given: check_times(given, discrete)),
        _axis(entries, "x", levels, lambda given: _numbers(given, "levels")),
        None if ups is None else np.array([state in ups for state in states]),
        np.array(list(check_initial(initial, states).values())),
        rates,
        emissions,
        by_state,
        laws() if any("laws" in entry.needs for entry in entries) else (),
        jumps,
    )
    for entry in entries:
        _check_needs(entry, question)
    check_cost(question)
    return question


def ask_model(
    model: Model,
    quantities: Quantities,
    times: ArrayLike | None = None,
    levels: ArrayLike | None = None,
    by_state: bool = False,
) -> Question:
    """The question with the model's own initial law, up states and reward."""
    given = {key: getattr(model, key) for key in ("states", "discrete", "initial", "up", "reward")}
    question = ask(
        quantities,
        times=times,
        levels=levels,
        emissions=model.emissions,
        by_state=by_state,
        laws=lambda: list_parameters(model.transitions),
        **given,
    )
    check_lattice(question, edges=len(model.source))
    return question


def find_quantity(name: str | Quantity) -> Quantity:
    if isinstance(name, Quantity):
        return name
    if not isinstance(name, str) or name not in QUANTITIES:
        if str(name).lower() == "mtbf":
            raise InputError("the mean time between failures is mut, or mut + mdt; ask for those")
        if "," in str(name):
            raise InputError(f"quantity {shown(name)}: ask for one at a time")
        raise InputError(unknown("quantity", name, QUANTITIES))
    return QUANTITIES[name]


def check_times(times: Any, discrete: bool) -> Floats:
    values = _numbers(times, "times")
    if values.min() < 0:
        raise InputError(f"times: {values.min():g} is negative; time starts at 0")
    if discrete and (broken := values[values != np.floor(values)]).size:
        raise InputError(f"times: {broken[0]:g} is not a whole number, and time is discrete")
    if discrete and values.max() > MOST_STEPS:
        raise InputError(
            f"times: {values.max():.0f} is past the limit of {MOST_STEPS:,} steps; "
            "ask for the long-run quantity instead, such as steady_availability"
        )
    if (tiny := values[(values > 0) & (values < 1e-100) | (values > 1e100)]).size:
        raise InputError(f"times: {tiny[0]:g} is out of range; choose another unit of time")
    return values


def _numbers(given: Any, place: str) -> Floats:
    try:
        raw = np.atleast_1d(list(given) if isinstance(given, Iterator) else given)
        values = raw.astype(float) if raw.dtype.kind in "iufO" else np.empty(0)
    except (TypeError, ValueError, OverflowError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size:
        raise InputError(f"{place}: give a number or a list of numbers, not {shown(given)}")
    if not np.isfinite(values).all():
        raise InputError(f"{place}: {values[~np.isfinite(values)][0]} is not a finite number")
    return values


def _axis(entries: Sequence[Quantity], dim: str, given: Any, check: Any) -> Floats | None:
    """The times or the levels, which some quantities need and the others do not use."""
    users = [entry.name for entry in entries if dim in entry.dims]
    if users and given is None:
        what = "times" if dim == "t" else "levels"
        raise InputError(f"{users[0]} depends on {dim}; give {what}, such as [1, 5, 20]")
    return None if given is None else check(given)


def _check_needs(quantity: Quantity, question: Question) -> None:
    name, needs = quantity.name, quantity.needs
    if "discrete" in needs and not question.discrete:
        instead = _CUMULATIVE.get(name, "distribution functions, such as kernel,")
        raise InputError(
            f"{name} needs discrete time, since a mass function gives the chance of each step; "
            f"time is continuous here, so take {instead} instead"
        )
    if "up" in needs and question.up is None:
        raise InputError(f"{name} needs to know which states are up; list them as `up`")
    if "down" in needs and question.up is not None and question.up.all():
        raise InputError(f"{name} needs a down state, and every state is in `up`; take one out")
    if "reward" in needs and question.reward is None:
        raise InputError(f"{name} needs the states' reward rates; give `reward`, or `up`")
    if "laws" in needs and not question.laws:
        raise InputError(
            f"{name} needs laws that have parameters: a model's, or those that the estimator "
            "'parametric' or 'markov' fits to completed sojourns"
        )
    if "emissions" in needs:
        question.labels(quantity)
