"""A user's hypothesis test: a function `(trajectories, rng)` that returns a p-value."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from smsim.errors import InputError
from smsim.estimators.protocol import Data, MakeGenerator
from smsim.estimators.r.function import RFunction
from smsim.estimators.user_function import (
    check_signature,
    default_label,
    describe_option,
    function_name,
)
from smsim.io.text import located, shown
from smsim.models.laws.base import Range

DEFAULT_LEVEL = 0.05
_OWN_KEYS = ("name", "label", "null", "level")
# A sum of probabilities, as in an exact test, may pass 1 by this much.
_ROUNDING = 1e-9

PreparedTest = Callable[[Data, MakeGenerator], float]


@dataclass(frozen=True)
class HypothesisTest:
    """`null` says whether the null hypothesis holds in the study. A p-value up to `level` rejects.

    `name` is how the function was given, and `options` are its keyword arguments.
    """

    function: Callable[..., Any]
    name: str
    label: str
    null: bool
    level: float
    options: Mapping[str, Any]

    def describe(self) -> dict[str, Any]:
        """The test as a table that JSON can hold."""
        options = {key: describe_option(value) for key, value in self.options.items()}
        return {key: getattr(self, key) for key in _OWN_KEYS} | options

    def prepare(self) -> PreparedTest:
        """Refuse a function that cannot be called, and return what to call on each sample."""
        function, given = self.function, ["trajectories", "rng"]
        if isinstance(self.function, RFunction):
            function, given = self.function.p_value, ["data"]
        check_signature(self.function, self.options, f"test {self.name!r}", given, _OWN_KEYS[1:])
        return partial(self._p_value, function)

    def _p_value(self, function: Callable[..., Any], data: Data, rng: MakeGenerator) -> float:
        returned = function(data.trajectories, rng(), **self.options)
        value = np.asarray(getattr(returned, "pvalue", returned))
        if value.size != 1 or value.dtype.kind not in "iuf":
            raise InputError(
                f"{self.label}: the function returned {shown(returned)}; return one p-value"
            )
        p_value = float(value.item())
        if not (math.isnan(p_value) or -_ROUNDING <= p_value <= 1 + _ROUNDING):
            raise InputError(f"{self.label}: the p-value {p_value:g} is not between 0 and 1")
        return float(np.clip(p_value, 0, 1))


def check_test(spec: Any) -> dict[str, Any]:
    """A test's table with its level filled in. No user's code is imported."""
    example = '{ name = "module:function", null = true }'
    if not isinstance(spec, Mapping) or "name" not in spec:
        raise InputError(f"write each as a table such as {example}, not {shown(spec)}")
    name = spec["name"]
    if not (callable(name) or (isinstance(name, str) and ":" in name)):
        raise InputError(f'name: write "module:function" or "file.R:function", not {shown(name)}')
    with located(repr(function_name(name) if callable(name) else name)):
        if "null" not in spec:
            raise InputError(
                "the key 'null' is missing; write null = true if the null hypothesis holds in the "
                'model, null = false if not, or a comparison such as "shape == 1"'
            )
        if not isinstance(spec["null"], bool | np.bool_):
            raise InputError(f"null is true, false or a comparison, not {shown(spec['null'])}")
        level = Range(0, 1).check("level", spec.get("level", DEFAULT_LEVEL))
        if level > 0.5:
            raise InputError(
                f"level is the chance of a false rejection; write {1 - level:.6g}, not {level:g}"
            )
        label = spec.get("label", "unnamed")
        if not (isinstance(label, str) and label and label.isprintable()):
            raise InputError(f"label: write printable text in quotes, not {shown(label)}")
    return {**spec, "null": bool(spec["null"]), "level": level}


def make_test(spec: Mapping[str, Any], resolve: Callable[[str], Any]) -> HypothesisTest:
    """The test of a checked table. `resolve` turns "module:function" into the function."""
    given = spec["name"]
    function = given if callable(given) else resolve(given)
    name = function_name(given) if callable(given) else given
    if not callable(function):
        raise InputError(f"test {name!r} is {shown(function)}, not a function")
    label = spec.get("label", default_label(function, name))
    options = {key: value for key, value in spec.items() if key not in _OWN_KEYS}
    return HypothesisTest(function, name, label, spec["null"], spec["level"], options)
