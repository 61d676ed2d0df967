"""A digest of a study's own code, by which a run sees that stored work may be out of date."""

from __future__ import annotations

import ast
import dis
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType

from smsim.estimators.r.function import RFunction
from smsim.study.plan import Plan
from smsim.study.user_code import is_own_file, own_modules, split_reference


def code_digest(plan: Plan) -> str:
    """It covers the modules that the study names, the user's modules that those use, and the
    functions given from Python with the functions and plain constants that they refer to.
    An R file counts with the files that it sources by name.

    Comments and layout do not count. Installed libraries and data files are not covered.
    """
    homes = (split_reference(name)[0] for name in plan.study.references)
    named = [sys.modules[home] for home in homes if home in sys.modules]
    parts = sorted(_source(Path(str(module.__file__))) for module in own_modules(named))
    seen: set[int] = set()
    for given in (*plan.study.estimators, *plan.study.quantities, *plan.study.tests):
        parts += _parts(given, seen)
    parts += _parts(tuple(plan.study.sampling.users_functions), seen)
    for method in (*plan.estimators, *plan.tests):
        if isinstance(function := getattr(method, "function", None), RFunction):
            parts += function.tokens()
    return hashlib.sha256("\n".join(parts).encode(errors="replace")).hexdigest()


def _source(file: Path) -> str:
    try:
        return ast.dump(ast.parse(file.read_bytes()))
    except (OSError, SyntaxError, ValueError):  # it has been edited since it was imported
        return ""


def _parts(thing: object, seen: set[int]) -> Iterator[str]:
    if isinstance(thing, int | float | str | bytes | None):
        yield repr(thing)
    elif isinstance(thing, tuple):
        for item in thing:
            yield from _parts(item, seen)
    elif isinstance(thing, CodeType):
        yield from _parts((thing.co_code, thing.co_names, thing.co_consts), seen)
    elif isinstance(thing, dict) and callable(thing.get("name")):
        yield from _parts(tuple(thing.values()), seen)
    elif isinstance(thing, partial):
        yield from _parts((thing.func, thing.args, tuple(thing.keywords.items())), seen)
    elif isinstance(thing, MethodType):
        yield from _parts(thing.__func__, seen)
    elif isinstance(thing, FunctionType):
        if id(thing) not in seen and is_own_file(thing.__code__.co_filename):
            seen.add(id(thing))
            yield from _parts((thing.__code__, thing.__defaults__, *_referred(thing)), seen)
    elif callable(thing) and isinstance(call := type(thing).__call__, FunctionType):
        yield from _parts(call, seen)


def _referred(function: FunctionType) -> Iterator[object]:
    """The values of its outer names. One that it assigns to, such as a counter, is no constant."""
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    steps = [step for code in codes for step in dis.get_instructions(code)]
    assigned = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for step in steps:
        if step.opname == "LOAD_GLOBAL" and step.argval not in assigned:
            yield function.__globals__.get(step.argval)
    for name, cell in zip(codes[0].co_freevars, function.__closure__ or (), strict=True):
        if name not in assigned:
            with suppress(ValueError):  # it has no value yet
                yield cell.cell_contents
