"""Arithmetic on named parameters, as model and study files write it in place of a number.

An expression is parsed and then worked out in floating point. It is never executed.
"""

from __future__ import annotations

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from numbers import Real
from typing import Any

from smsim.errors import InputError, unknown
from smsim.io.text import located, shown

LONGEST_EXPRESSION = 500  # characters, which also keeps the parser's recursion shallow

_FUNCTIONS = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "gamma": math.gamma}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: math.pow, ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: operator.not_,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_ALLOWED = "numbers, parameters, + - * / **, comparisons, exp, log, sqrt and gamma"
# Each name gets a prefix before it is parsed, so that a parameter may be called `lambda`.
_NAME = re.compile(r"(?<![\w.])(?!(?:and|or|not)\b)(?=[^\W\d])")
_PREFIX = "_"


class Parameters:
    """Named values, each a number or arithmetic on the others. `used` has the names read so far."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = given
        self.used: set[str] = set()
        self._values: dict[str, float] = {}
        self._open: list[str] = []

    def value(self, name: str) -> float:
        """The number that a parameter stands for."""
        if name not in self.given:
            if not self.given:
                raise InputError(f"unknown parameter {name!r}; define it under [parameters]")
            raise InputError(unknown("parameter", name, self.given))
        if name in self._open:
            raise InputError(f"{' needs '.join([*self._open, name])}; give one of them a number")
        self.used.add(name)
        if name not in self._values:
            self._open.append(name)
            try:
                self._values[name] = self._number(name, self.given[name])
            finally:
                self._open.pop()
        return self._values[name]

    def evaluate(self, text: str) -> float | bool:
        """The value of an expression; that of a comparison is true or false."""
        with located(shown(text)):
            try:
                result = self._walk(_parse(text))
            except ZeroDivisionError:
                raise InputError("it divides by zero") from None
            except OverflowError:
                raise InputError("the result is too large for a number") from None
            except RecursionError:
                raise InputError("it is nested too deeply; shorten it") from None
            except InputError:
                raise
            except ValueError:
                raise InputError("the result is not a real number") from None
        return result

    def substitute(self, written: Any, words: tuple[str, ...] = ()) -> Any:
        """A copy of lists and tables with each string worked out, but for the keys in `words`."""
        if isinstance(written, str):
            value = float(self.evaluate(written))
            return int(value) if value.is_integer() and abs(value) < 2**53 else value
        if isinstance(written, list | tuple):
            return [x if isinstance(x, float) else self.substitute(x, words) for x in written]
        if not isinstance(written, Mapping) or "custom" in written:
            return written
        table = dict(written)
        for key, item in written.items():
            if key not in words and isinstance(item, str | list | tuple | Mapping):
                with located(key):
                    table[key] = self.substitute(item, words)
        return table

    def _number(self, name: str, given: Any) -> float:
        with located(f"parameter {name!r}"):
            if isinstance(given, str):
                return float(self.evaluate(given))
            if not (isinstance(given, Real) and abs(given) < 1e308):  # type: ignore[operator]
                raise InputError(f"write a finite number, not {shown(given)}")
        return float(given)

    def _walk(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                value = float(number)
            case ast.Name(id=name):
                value = self.value(name.removeprefix(_PREFIX))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                value = _OPERATORS[type(op)](self._walk(operand))
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("write a power as **, not ^")
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                value = _OPERATORS[type(op)](self._walk(left), self._walk(right))
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                terms = [self._walk(term) for term in (node.left, *node.comparators)]
                return all(_OPERATORS[type(op)](*terms[k : k + 2]) for k, op in enumerate(ops))
            case ast.BoolOp(op=op, values=values):
                return (all if isinstance(op, ast.And) else any)([self._walk(v) for v in values])
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                if (name := name.removeprefix(_PREFIX)) not in _FUNCTIONS:
                    raise InputError(unknown("function", name, _FUNCTIONS))
                value = _FUNCTIONS[name](self._walk(argument))
            case _:
                raise InputError(f"arithmetic may have only {_ALLOWED}")
        if not math.isfinite(value):
            raise OverflowError
        return value


def check_names(table: Any, kind: str = "parameter") -> dict[str, Any]:
    """A table whose keys can stand in arithmetic."""
    if not isinstance(table, Mapping):
        raise InputError(f"write a table such as {{ shape = 2 }}, not {shown(table)}")
    for name in table:
        if not (isinstance(name, str) and name.isidentifier()) or name in ("and", "or", "not"):
            raise InputError(
                f"{shown(name)} cannot name a {kind}; use letters, digits and _, a letter first"
            )
    return dict(table)


@lru_cache(maxsize=1024)
def _parse(text: str) -> ast.expr:
    if len(text) > LONGEST_EXPRESSION:
        raise InputError(f"arithmetic may have at most {LONGEST_EXPRESSION} characters")
    if "," in text:
        raise InputError("write numbers with a decimal point, and no commas")
    try:
        if "#" in text:
            raise SyntaxError
        return ast.parse(_NAME.sub(_PREFIX, " ".join(text.split())), mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        raise InputError(f"this is neither a number nor arithmetic of {_ALLOWED}") from None
