"""A study and its file. Nothing here imports a user's code."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, PrivateAttr, ValidationError

from smsim.analytic.cost import MOST_STUDY_POINTS
from smsim.errors import InputError
from smsim.estimators.intervals import check_intervals
from smsim.io.ranges import inclusive_range
from smsim.io.text import FilePath, input_error, located, read_toml, shown
from smsim.limits import check_count
from smsim.models import Model, load_model
from smsim.study.names import make_estimators, make_question, name_of, prepare_estimators
from smsim.study.seeds import LARGEST_SEED, MOST_REPLICATIONS
from smsim.study.user_code import is_reference, split_reference

MOST_TRAJECTORIES = 10**8
LONGEST_DISCRETE_HORIZON = 1e15  # floats count steps exactly up to 9e15


def _refusal(wanted: str, value: Any) -> ValueError:
    mend = ", without quotes" if isinstance(value, str) else ""
    return ValueError(f"write {wanted}{mend}, not {shown(value)}")


def _number(value: Any) -> float:
    real = isinstance(value, Real) and not isinstance(value, bool)
    if real and abs(value) < 1e300:
        return float(value)
    raise _refusal("a finite number", value)


def _whole(low: int, high: int, value: Any) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or not low <= value <= high:
        limit = f"from {low} to {high:,}" if whole and value > high else f"of at least {low}"
        raise _refusal(f"a whole number {limit}", value)
    return int(value)


def _several(value: Any) -> bool:
    single = isinstance(value, str | bytes | Mapping | BaseModel) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not single


def _listed(value: Any) -> tuple[Any, ...]:
    """A list as it is, and anything else as a list of one."""
    items = tuple(value) if _several(value) else (value,)
    if not items:
        raise ValueError("the list is empty; give at least one entry")
    return items


def _rising(read: Callable[[Any], Any], value: Any) -> tuple[Any, ...]:
    numbers = sorted(map(read, _listed(value)))
    for first, second in zip(numbers, numbers[1:], strict=False):
        if first == second:
            raise ValueError(f"{first:g} is there twice; list it once")
    return tuple(numbers)


def _horizon(value: Any) -> float:
    if _number(value) <= 0:
        raise ValueError(f"write numbers above 0, not {shown(value)}")
    return float(value)


def _trajectories(value: Any) -> int | tuple[int, ...]:
    count = partial(_whole, 1, MOST_TRAJECTORIES)
    return _rising(count, value) if _several(value) else count(value)


class _Range(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)

    start: Annotated[float, BeforeValidator(_number)] = 0
    stop: Annotated[float, BeforeValidator(_number)]
    step: Annotated[float, BeforeValidator(_number)] = 1


def _points(value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    if isinstance(value, str):
        raise _refusal("a list, or { start = 0, stop = 40, step = 5 }", value)
    if not isinstance(value, Mapping):
        count = len(value) if _several(value) and hasattr(value, "__len__") else 1
        check_count(count, MOST_STUDY_POINTS, "the list has {} points", "take fewer")
        return _rising(_number, value)
    try:
        ends = _Range.model_validate(value)
    except ValidationError as error:
        raise input_error(error, _Range) from None
    place = "start, stop and step"
    return tuple(inclusive_range(ends.start, ends.stop, ends.step, place, MOST_STUDY_POINTS))


def _model(value: Any) -> Model:
    if isinstance(value, str | PathLike):
        return load_model(value)
    if isinstance(value, Mapping):
        return Model.from_dict(value)
    if not isinstance(value, Model):
        raise ValueError(f'name a model file, as in "model.toml", not {shown(value)}')
    return value


def _plain_table(value: Any) -> dict[str, Any]:
    try:
        if isinstance(value, Mapping):
            return json.loads(json.dumps(dict(value), default=float))
    except (TypeError, ValueError):
        pass
    raise ValueError(f"write a table of numbers, not {shown(value)}")


class Study(BaseModel):
    """A Monte Carlo study. The arguments are the keys of a study file.

    `model` is a Model or its file. A quantity is a name, or what `define_quantity` made. An
    estimator is a name, a function, or a dict with either as `name` and options beside it. Both
    may also be `module:name`, which only a run or a replay imports.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    model: Annotated[Any, BeforeValidator(_model)]
    horizons: Annotated[tuple[float, ...], BeforeValidator(partial(_rising, _horizon))]
    replications: Annotated[int, BeforeValidator(partial(_whole, 1, MOST_REPLICATIONS))]
    quantities: Annotated[tuple[Any, ...], BeforeValidator(_listed)]
    seed: Annotated[int, BeforeValidator(partial(_whole, 0, LARGEST_SEED))] = 0
    times: Annotated[tuple[float, ...] | None, BeforeValidator(_points)] = None
    levels: Annotated[tuple[float, ...] | None, BeforeValidator(_points)] = None
    estimators: Annotated[tuple[Any, ...], BeforeValidator(_listed)] = ("empirical",)
    trajectories: Annotated[int | tuple[int, ...], BeforeValidator(_trajectories)] = 1
    intervals: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ("wald",)
    level: Annotated[float, BeforeValidator(_number)] = 0.95
    tolerances: Annotated[dict[str, Any], BeforeValidator(_plain_table)] = {}
    name: str = ""

    _file: Path | None = PrivateAttr(None)

    def __init__(self, /, model: Model | FilePath | None = None, **keys: Any) -> None:
        try:
            super().__init__(**keys, **({} if model is None else {"model": model}))
        except ValidationError as error:
            raise input_error(error, Study) from None
        self._check_sizes()
        check_intervals(self.intervals, self.level)
        for reference in self.references:
            split_reference(reference)
        # All that can be checked without a user's code is checked now.
        estimators = make_estimators([e for e in self.estimators if not is_reference(name_of(e))])
        if not any(map(is_reference, self.quantities)):
            question = make_question(self.model, self.quantities, self.times, self.levels)
            prepare_estimators(estimators, self.model, question, self.intervals, self.level)

    def _check_sizes(self) -> None:
        if isinstance(self.trajectories, tuple) and len(self.horizons) > 1:
            raise InputError(
                "trajectories: a list of them needs a single horizon; "
                "let either the horizons or the trajectories grow"
            )
        for horizon in self.horizons if self.model.discrete else ():
            if horizon != math.floor(horizon) or horizon > LONGEST_DISCRETE_HORIZON:
                raise InputError(
                    f"horizons: in discrete time write whole numbers up to "
                    f"{LONGEST_DISCRETE_HORIZON:g}, not {horizon:g}"
                )

    @property
    def file(self) -> Path | None:
        """The file that it was read from. Modules are looked for beside it."""
        return self._file

    @property
    def references(self) -> list[str]:
        """Every `module:name` among its quantities and estimators."""
        return [n for n in (*self.quantities, *map(name_of, self.estimators)) if is_reference(n)]

    def replace(self, **changes: Any) -> Study:
        """A study like this one with some keys changed."""
        return from_file(Study(**dict(self) | changes), self._file)

    def __repr__(self) -> str:
        def words(value: Any) -> str:
            if isinstance(value, tuple):
                items = [*value[:3], "...", value[-1]] if len(value) > 8 else value
                return ", ".join(map(words, items))
            if isinstance(value, Mapping):
                return "{" + ", ".join(f"{key} = {words(v)}" for key, v in value.items()) + "}"
            if isinstance(value, float):
                return f"{value:.12g}"
            return str(getattr(value, "__name__", getattr(value, "name", value)))

        keys = dict(self) | {"model": repr(self.model).partition("\n")[0], "name": None}
        lines = [f"  {key}: {words(value)}" for key, value in keys.items() if value or value == 0]
        return "\n".join([f"Study {self.name!r}" if self.name else "Study", *lines])

    __str__ = __repr__


def from_file(study: Study, file: Path | None) -> Study:
    """Note where a new study came from."""
    study._file = file
    return study


def load_study(path: FilePath) -> Study:
    """Read a study file. Its model file is named relative to it."""
    table = read_toml(path)
    with located(path):
        if "model" not in table and {"states", "transitions"} & table.keys():
            raise InputError("this is a model file; give a study file, as `smsim init` writes one")
        if isinstance(name := table.get("model"), str):
            if "\0" in name:
                raise InputError(f"model: {name!r} is no file name")
            table["model"] = Path(path).parent / name.replace("\\", "/")
        return from_file(Study(**table), Path(path).absolute())
