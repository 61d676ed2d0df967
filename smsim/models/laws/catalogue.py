"""The catalogue of named laws, and the one way from a user's description to a Law."""

from collections.abc import Mapping
from typing import Any

from smsim.errors import InputError, unknown
from smsim.io.text import located, shown
from smsim.models.laws import continuous, discrete
from smsim.models.laws.base import POSITIVE, Law, NamedLaw
from smsim.models.laws.empirical import DiscreteEmpirical, Empirical
from smsim.models.laws.scipy_law import scipy_law, scipy_law_by_name
from smsim.models.laws.scipy_variable import is_variable, scipy_variable

# A class that these modules define is listed by that alone.
_NAMED = tuple(
    law
    for module in (continuous, discrete)
    for law in vars(module).values()
    if isinstance(law, type) and issubclass(law, NamedLaw) and law.__module__ == module.__name__
)

# LAWS[time][name] is a class: `.ranges` has its parameters, and `cls(*values)` makes the law.
LAWS = {
    time: {law.name: law for law in _NAMED if law.discrete == (time == "discrete")}
    for time in ("continuous", "discrete")
}
# A step function is a law that a model may have, but no family to fit.
_IN_FILES = {
    "continuous": LAWS["continuous"] | {Empirical.name: Empirical},
    "discrete": LAWS["discrete"] | {Empirical.name: DiscreteEmpirical},
}


def make_law(spec: Any, discrete: bool) -> Law:
    """Check a table as in a model file, a law of scipy.stats or a Law, and make it a Law."""
    time = "discrete" if discrete else "continuous"
    if isinstance(spec, Law):
        law = spec
    elif is_variable(spec):
        law = scipy_variable(spec)
    elif not isinstance(spec, Mapping):
        law = scipy_law(spec)
    elif "law" in spec:
        law = _named_law(dict(spec), time)
    elif "scipy" in spec:
        law = scipy_law_by_name(dict(spec))
    elif "custom" in spec:
        raise InputError(
            f"the law {shown(spec['custom'])} was made in Python and is only described here; "
            "pass the model again from Python"
        )
    else:
        raise InputError(
            f"the key 'law' is missing from {shown(dict(spec))}; "
            f'write law = "NAME", with one of {", ".join(LAWS[time])}, or scipy = "NAME"'
        )
    if law.discrete != discrete:
        raise _wrong_time(law.name, time)
    return law


def _named_law(values: dict[str, Any], time: str) -> Law:
    name = values.pop("law")
    if name == Empirical.name:
        values.setdefault("weights", None)
    if not isinstance(name, str) or name not in _IN_FILES[time]:
        if any(name == law.name for law in _NAMED):
            raise _wrong_time(name, time)
        raise InputError(unknown("law", name, _IN_FILES[time]))
    family = _IN_FILES[time][name]
    with located(name):
        keys = [*family.ranges, *family.reciprocals]
        for key in values:
            if key not in keys:
                raise InputError(unknown("parameter", key, keys))
        for other, key in family.reciprocals.items():
            if other in values and key in values:
                raise InputError(f"give {key} or {other}, not both")
            if other in values:
                values[key] = 1 / POSITIVE.check(other, values[other])
        for key in family.ranges:
            if key not in values:
                others = [other for other, same in family.reciprocals.items() if same == key]
                raise InputError(f"the parameter {' or '.join([key, *others])} is missing; add it")
        return family.checked(values)


def _wrong_time(name: str, time: str) -> InputError:
    other = "continuous" if time == "discrete" else "discrete"
    return InputError(
        f"{name} is a {other} law, but the model's time is {time}; "
        f'set time = "{other}" or choose from {", ".join(LAWS[time])}'
    )
