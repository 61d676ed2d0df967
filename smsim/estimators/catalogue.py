"""The estimators by name, and the forms in which users name them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from pydantic import ValidationError

from smsim.errors import InputError, unknown
from smsim.estimators.named import NAMES
from smsim.estimators.protocol import Estimator
from smsim.estimators.r.function import RFunction, is_r_reference
from smsim.estimators.user import UserEstimator
from smsim.estimators.user_function import default_label, function_name
from smsim.io.text import input_error, shown

_OTHER_NAMES = ("kaplan_meier", "km")

EstimatorSpec = str | Callable[..., Any] | Mapping[str, Any] | Estimator


def make_estimator(
    spec: EstimatorSpec,
    resolve: Callable[[str], Any] | None = None,
    extra: Mapping[str, type[Estimator]] | None = None,
) -> Estimator:
    """The estimator that a name, a function, or a table with `name` and options stands for.

    `resolve` turns "module:function" into the function; without it no module is imported.
    `extra` has the estimators of later packages by name.
    """
    if isinstance(spec, Estimator):
        return spec
    options = dict(spec) if isinstance(spec, Mapping) else {"name": spec}
    if "name" not in options:
        raise InputError(f'estimator {shown(spec)}: add its name, as in name = "empirical"')
    name = options.pop("name")
    if callable(name):
        return _user_estimator(name, function_name(name), options)
    if not isinstance(name, str):
        raise InputError(f"an estimator is a name, a function or a table, not {shown(name)}")
    if ":" in name:
        if resolve is None and is_r_reference(name):
            resolve = RFunction.read
        if resolve is None:
            raise InputError(f"estimator {name!r}: only a study imports code; pass the function")
        function = resolve(name)
        if not callable(function):
            raise InputError(f"estimator {name!r} is {shown(function)}, not a function")
        return _user_estimator(function, name, options)
    if extra and name in extra:
        return _validated(extra[name], name, {"label": name} | options)
    if name.startswith("hidden"):
        raise InputError(
            f"estimator {name!r}: hidden estimators, such as 'hidden_em', run in a study of a "
            "model with [emissions]; on data use smsim.hidden.fit"
        )
    if name not in NAMES:
        if name.lower().replace("-", "_").replace(" ", "_") in _OTHER_NAMES:
            raise InputError(f"unknown estimator {name!r}; here it is called 'product_limit'")
        message = unknown("estimator", name, [*NAMES, *(extra or ())])
        raise InputError(f"{message} (your own is a function, or in a study 'module:function')")
    found = vars(import_module(f"smsim.estimators.named.{name}")).values()
    kinds = (x for x in found if isinstance(x, type) and issubclass(x, Estimator))
    kind = next(x for x in kinds if getattr(x, "name", None) == name)
    return _validated(kind, name, {"label": name} | options)


def _user_estimator(function: Callable[..., Any], name: str, options: dict[str, Any]) -> Estimator:
    fields = {key: options.pop(key) for key in ("label", "rate") if key in options}
    claim = options.pop("claims_variance", False)
    if not isinstance(claim, bool):
        raise InputError(
            f"estimator {name!r}: claims_variance is true or false, not {shown(claim)}"
        )
    label = default_label(function, name)
    own = {"function": function, "options": options, "analytic_variance": claim}
    return _validated(UserEstimator, name, {"label": label} | fields | own)


def _validated(kind: type[Estimator], name: str, fields: dict[str, Any]) -> Estimator:
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        raise InputError(f"estimator {name!r}: {input_error(error, kind)}") from None
