"""What estimators and tests by users share: a function's name, its options and its arguments."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from smsim.errors import InputError, unknown
from smsim.estimators.r.function import RFunction


def function_name(function: Callable[..., Any]) -> str:
    """`module:name`, the same from one run to the next."""
    if isinstance(function, RFunction):
        return function.reference
    if isinstance(function, partial):
        return function_name(function.func)
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}:{named.__qualname__}"


def default_label(function: Callable[..., Any], name: str) -> str:
    """The function's own name, out of the `name` by which it was given."""
    if isinstance(function, RFunction):
        return function.name
    return name.rpartition(":")[2].rpartition(".")[2].strip("<> ")


def describe_option(value: object) -> object:
    """An option's value as JSON can hold it, the same from one run to the next."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [describe_option(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): describe_option(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    if callable(value):
        return function_name(value)
    return type(value).__qualname__ if " at 0x" in repr(value) else repr(value)


def takes_keyword(function: Callable[..., Any], key: str) -> bool:
    """Whether the function has an argument of this name. In Python, `**keywords` counts too."""
    if isinstance(function, RFunction):
        return key in function.arguments()
    try:
        inspect.signature(function).bind_partial(None, None, **{key: None})
    except TypeError:
        return False
    except ValueError:  # compiled functions may have no signature
        pass
    return True


def check_signature(
    function: Callable[..., Any],
    options: Mapping[str, Any],
    place: str,
    given: Sequence[str],
    own_keys: Sequence[str],
) -> None:
    """Refuse a function that cannot take the arguments `given`, and `options` as keywords.

    `own_keys` are the keys that smsim reads itself, which a misspelt option may have meant.
    """

    def refuse_unknown(names: list[str]) -> None:
        for key in sorted(options.keys() - names):
            known = [*own_keys, *names[len(given) :]]
            raise InputError(f"{place}: {unknown('option', key, known)}")

    must = f"{place}: it must take ({', '.join(given)})"
    if isinstance(function, RFunction):
        function.check_options(options)
        if "..." not in (names := function.arguments()):
            refuse_unknown(names)
            if len(names) - len(options) < len(given):
                raise InputError(f"{must}, not ({', '.join(names)})")
        return
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may have none
        return
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        refuse_unknown(list(signature.parameters))
    try:
        signature.bind(*given, **options)
    except TypeError as error:
        raise InputError(f"{must}; {error}") from None
