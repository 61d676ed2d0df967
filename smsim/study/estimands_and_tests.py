"""The keys `estimands` and `tests` of a study, checked without importing a user's code."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from smsim.analytic.catalogue import BUILT_IN
from smsim.errors import InputError
from smsim.estimators.hypothesis_test import check_test
from smsim.io.text import shown
from smsim.models.laws.base import REAL


def check_estimands(given: Any) -> dict[str, float]:
    """Each estimand's true value, by its name."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"write a table of true values such as shape = 1.5, not {shown(given)}")
    for name in given or ():
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"a name is a word such as 'weibull_shape', not {shown(name)}")
        if name in BUILT_IN:
            raise InputError(f"{name} is a quantity that smsim solves; list it under quantities")
    return {name: REAL.check(name, value) for name, value in (given or {}).items()}


def check_tests(given: Any) -> tuple[dict[str, Any], ...]:
    """The table of each test. A single one may stand for a list of one."""
    if given is None:
        return ()
    return tuple(map(check_test, given if isinstance(given, list | tuple) else [given]))
