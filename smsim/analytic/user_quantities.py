"""Quantities that users define as functions of other quantities."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from smsim.analytic.arguments import find_quantity
from smsim.analytic.catalogue import QUANTITIES
from smsim.analytic.formulas import combined
from smsim.analytic.quantity import Quantity, Question
from smsim.analytic.renewal.delta_method import Formula
from smsim.arrays import Floats
from smsim.errors import InputError
from smsim.io.text import located, shown

# The built-in names of the first release. Users' programs may define any later one themselves, and
# their definition then takes its place.
RESERVED = frozenset(
    """transition_probability kernel sojourn_cdf holding_cdf renewal_function transition_function
    first_passage mean_first_passage embedded_stationary stationary mean_sojourn mean_recurrence
    reliability availability maintainability failure_rate failure_rate_rg expected_failures rocof
    operational_time average_availability mean_reward mttf mttr mut mdt steady_availability
    reward_variance reward_cdf level_crossing emission_probability emission_mean emission_sd
    """.split()  # noqa: SIM905
)
_DIMENSIONS = ((), ("state",), ("source", "target"))


def define_quantity(
    name: str,
    function: Callable[..., Any],
    inputs: Sequence[str] | None = None,
    *,
    dims: Sequence[str] = (),
    bounds: tuple[float, float] = (-np.inf, np.inf),
    description: str = "",
) -> Quantity:
    """Add a quantity that is a function of others, to be solved, estimated and studied by name.

    Its variance and its standard errors follow by the delta method.

    Parameters
    ----------
    name : str
        The name under which it is asked for.
    function : callable
        Its parameters are named after the quantities that it takes, and `t` stands for the times.
        Each comes as an array with its states first and, if any input depends on t, time last.
        The function must treat each time by itself.
    inputs : list of str, optional
        The quantities that it takes, if the names of its parameters do not say so.
    dims : tuple of str
        ("state",) or ("source", "target"), if it returns a value for each.
    bounds : (float, float)
        Its least and greatest value, which transformed intervals stay within.
    description : str
        What it is, for tables and figures.

    Returns
    -------
    Quantity
        It can be passed wherever its name can.

    Examples
    --------
    >>> import smsim
    >>> cycle = smsim.define_quantity("mean_cycle", lambda mut, mdt: mut + mdt)
    >>> model = smsim.Model.from_generator([[-1, 1], [4, -4]], up=["1"], initial="1")
    >>> round(smsim.solve(model, "mean_cycle")["value"].item(), 6)
    1.25
    """
    if not (isinstance(name, str) and name.isidentifier()) or name == "t":
        raise InputError(f"a quantity's name is a word such as 'cost_rate', not {shown(name)}")
    with located(f"quantity {name!r}"):
        if name in RESERVED:
            raise InputError("that is a built-in quantity; choose another name")
        if not callable(function):
            raise InputError(f"give a function of other quantities, not {shown(function)}")
        own = tuple(dim for dim in ([dims] if isinstance(dims, str) else dims) if dim != "t")
        if own not in _DIMENSIONS:
            raise InputError(f'dims is ("state",) or ("source", "target"), not {shown(dims)}')
        names = _required(function) if inputs is None else inputs
        names = [names] if isinstance(names, str) else list(names)
        parts = [None if part == "t" else find_quantity(part) for part in names]
        known = [part for part in parts if part is not None]
        if not known:
            raise InputError("the function takes no quantity; name its parameters after some")
        for part in known:
            if part.formula is None:
                raise InputError(f"{part.name} has no formula to build on; leave it out")
    timed = None in parts or any("t" in part.dims for part in known)
    QUANTITIES[name] = quantity = Quantity(
        name,
        own + ("t",) * timed,
        description or f"a function of {', '.join(names)}",
        (float(bounds[0]), float(bounds[1])),
        lambda question: _compose(question, name, function, parts, len(own), timed),
        needs=tuple(dict.fromkeys(need for part in known for need in part.needs)),
        density=any(part.density for part in known),
        long_run=not any(part.from_the_start for part in known),
    )
    return quantity


def _required(function: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError("the function's parameters have no names; give `inputs`") from None
    return [p.name for p in parameters if p.default is p.empty]


def _compose(
    question: Question,
    name: str,
    function: Callable[..., Any],
    parts: Sequence[Quantity | None],
    axes: int,
    timed: bool,
) -> Formula:
    """One formula over the terms of all the inputs."""
    size = len(question.states)

    def points(inputs: list[Floats], times: Floats) -> Floats:
        tail = (len(times),) * timed
        values = iter(inputs)
        arguments = [
            next(values).reshape((size,) * len(set(part.dims) - {"t"}) + tail) if part else times
            for part in parts
        ]
        result, shape = np.asarray(function(*arguments), dtype=float), (size,) * axes + tail
        if result.shape != shape:
            raise InputError(
                f"quantity {name!r}: the function returned the shape {result.shape}, not {shape}; "
                "keep time as the last axis, and declare any others with `dims`"
            )
        return result.reshape(-1, len(times))

    return combined([part.formula(question) for part in parts if part and part.formula], points)
