"""A study and its file. Nothing here imports a user's code."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PrivateAttr, ValidationError

from smsim.analytic import Question
from smsim.analytic.cost import MOST_STUDY_POINTS
from smsim.errors import InputError
from smsim.estimators.intervals import check_intervals
from smsim.io.ranges import inclusive_range
from smsim.io.text import FilePath, input_error, located, read_toml, shown
from smsim.limits import check_count
from smsim.models.arithmetic import check_names
from smsim.storage.record import Factors, label_of
from smsim.study.estimands_and_tests import check_estimands, check_tests
from smsim.study.names import (
    make_estimators,
    make_question,
    make_tests,
    name_of,
    prepare_estimators,
)
from smsim.study.observed_samples import Sampling
from smsim.study.scenarios import (
    ARITHMETIC_KEYS,
    ModelSource,
    combinations,
    in_numbers,
    is_grid,
    listed_scenarios,
    refuse_unused,
    with_values,
)
from smsim.study.seeds import LARGEST_SEED, MOST_REPLICATIONS
from smsim.study.simulated_truth import check_simulated
from smsim.study.user_code import is_reference, split_reference

AUTO = "auto"
GRID_KEYS = ("parameters", "vary", "scenarios")
MOST_TRAJECTORIES = 10**8
LONGEST_DISCRETE_HORIZON = 1e15  # floats count steps exactly up to 9e15


def _refusal(wanted: str, value: Any) -> ValueError:
    remedy = ", without quotes" if isinstance(value, str) else ""
    return ValueError(f"write {wanted}{remedy}, not {shown(value)}")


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


def _listed_or_none(value: Any) -> tuple[Any, ...]:
    return () if value is None else tuple(value) if _several(value) else (value,)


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


def _replications(value: Any) -> int | str:
    if isinstance(value, str) and not value.strip().isdigit():
        if value != AUTO:
            raise ValueError(f'write a whole number, or "{AUTO}", not {shown(value)}')
        return value
    return _whole(1, MOST_REPLICATIONS, value)


def _seconds(value: Any) -> float | None:
    return None if value is None else _horizon(value)


def _truth(value: Any) -> str:
    if not isinstance(value, str) or value not in ("exact", "monte-carlo"):
        raise ValueError(f'write "exact" or "monte-carlo", not {shown(value)}')
    return value


def _truth_trajectories(value: Any) -> int | None:
    return None if value is None else _whole(2, MOST_TRAJECTORIES, value)


def _plain_table(value: Any) -> dict[str, Any]:
    try:
        if isinstance(value, Mapping):
            return json.loads(json.dumps(dict(value), default=float))
    except (TypeError, ValueError):
        pass
    raise ValueError(f"write a table of numbers, not {shown(value)}")


class Scenario(NamedTuple):
    """One combination of a grid's factors, and the ordinary study that it stands for.

    Examples
    --------
    >>> import smsim
    >>> def model(rate):
    ...     return smsim.Model.from_generator([[-rate, rate], [1, -1]], initial="1", up=["1"])
    >>> study = smsim.Study(
    ...     model, vary={"rate": [1, 4]}, horizons=50, replications=3, quantities="mttf"
    ... )
    >>> [scenario.factors for scenario in study.grid]
    [{'rate': 1}, {'rate': 4}]
    """

    factors: Factors
    study: Study


class Study(BaseModel):
    """A Monte Carlo study. The arguments are the keys of a study file.

    Parameters
    ----------
    model : Model, path, function or list
        A function takes factors as keywords and returns a Model. A list makes `model` a factor.
    horizons : float or list of float
        How long each trajectory is observed.
    replications : int or "auto"
        With "auto", replications are added until the verdict is a pass or a fail.
    quantities : str or list
        Names, `module:name`, or what `define_quantity` made. With `estimands` or `tests` there
        may be none.
    seed : int, default 0
        Replication r depends only on the study, this seed and r.
    times, levels : list of float or dict, optional
        The points of the quantities that have a time or a reward level.
    estimators : list, default ["empirical"]
        Each is a name, `module:function`, a function, or a dict with one of these as `name` and
        options beside it. Only a run or a replay imports a module.
    trajectories : int or list of int, default 1
        The number in each replication. With one horizon, a list gives several sample sizes.
    intervals : list of str, default ["wald"]
        The confidence intervals to judge, at the confidence `level`.
    tolerances : dict, optional
        How far an estimator may stray from its theory and still pass.
    parameters : dict, optional
        Values for the model's parameters, and for arithmetic in the study itself.
    vary : dict of list, optional
        The levels of each factor. Every combination is a scenario.
    scenarios : list of dict, optional
        Scenarios listed one by one. With `vary` too, each is crossed with those combinations.
    max_replications : int, default 20000
        Where "auto" stops at the latest.
    estimands : dict, optional
        Quantities of your own, each with its true value or arithmetic that gives it.
    tests : list of dict, optional
        Hypothesis tests. Each has a function `(trajectories, rng)` as `name`, `null`, which says
        whether the null hypothesis holds, and optionally a `level` and a `label`.
    code_folder : str, optional
        Where modules and R files are looked for, relative to the study file. By default beside it.
    time_limit : float, optional
        The seconds that one estimate may take. An overrun is recorded like an exception.
    observation : dict, optional
        What is seen of each trajectory: `censoring`, `entry`, `start`, `rounding`, `visits`,
        `exact_states` and `function`.
    generator : function, str or dict, optional
        A function `(model, horizon, trajectories, rng)` that replaces the simulation, or a dict
        with it as `name` and its keywords beside it.
    truth : {"exact", "monte-carlo"}
        The model's exact values, or averages over `truth_trajectories` paths of the generator.

    Attributes
    ----------
    grid : tuple of Scenario
        Each scenario as an ordinary study. A grid's own `model` is that of the first.

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [2, -2]], initial="1", up=["1"])
    >>> study = smsim.Study(model, horizons=[100, 1000], replications=20, quantities="mttf")
    >>> study.replace(seed=3).seed
    3
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    model: Any
    horizons: Annotated[tuple[float, ...], BeforeValidator(partial(_rising, _horizon))]
    replications: Annotated[Any, BeforeValidator(_replications)]
    quantities: Annotated[tuple[Any, ...], BeforeValidator(_listed_or_none)] = ()
    seed: Annotated[int, BeforeValidator(partial(_whole, 0, LARGEST_SEED))] = 0
    times: Annotated[tuple[float, ...] | None, BeforeValidator(_points)] = None
    levels: Annotated[tuple[float, ...] | None, BeforeValidator(_points)] = None
    estimators: Annotated[tuple[Any, ...], BeforeValidator(_listed_or_none)] = ("empirical",)
    trajectories: Annotated[int | tuple[int, ...], BeforeValidator(_trajectories)] = 1
    intervals: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ("wald",)
    level: Annotated[float, BeforeValidator(_number)] = 0.95
    tolerances: Annotated[dict[str, Any], BeforeValidator(_plain_table)] = {}
    name: str = ""
    parameters: Any = None
    vary: Any = None
    scenarios: Any = None
    max_replications: Annotated[int, BeforeValidator(partial(_whole, 1, MOST_REPLICATIONS))] = (
        20_000
    )
    estimands: Annotated[dict[str, float], BeforeValidator(check_estimands)] = {}
    tests: Annotated[tuple[Any, ...], BeforeValidator(check_tests)] = ()
    code_folder: str | None = None
    time_limit: Annotated[float | None, BeforeValidator(_seconds)] = None
    observation: Any = None
    generator: Any = None
    truth: Annotated[str, BeforeValidator(_truth)] = "exact"
    truth_trajectories: Annotated[int | None, BeforeValidator(_truth_trajectories)] = None

    _file: Path | None = PrivateAttr(None)
    _grid: tuple[Scenario, ...] = PrivateAttr(())
    _written: dict[str, Any] = PrivateAttr({})  # keys as given, where the fields have their values

    def __init__(self, /, model: Any = None, **keys: Any) -> None:
        keys["model"] = model
        written = {key: keys[key] for key in ("model", *ARITHMETIC_KEYS) if key in keys}
        with located("parameters"):
            values = check_names(keys.get("parameters") or {})
        if grid := is_grid(keys):
            given = {key: keys[key] for key in keys.keys() - written.keys()} | {"model": None}
        else:
            numbers, used = in_numbers(keys, ModelSource(model), values)
            refuse_unused(values.keys() - numbers["model"].parameters.keys(), used, "parameter")
            given = keys | numbers
        try:
            super().__init__(**given)
        except ValidationError as error:
            raise input_error(error, Study) from None
        if grid:
            self._grid = _make_scenarios(dict(self) | written, values)
            vars(self).update({key: getattr(self._grid[0].study, key) for key in written})
        else:
            self._check()
        if grid or values or self.model.parameters:
            self._written = written

    def _check(self) -> None:
        self._check_sizes()
        self._check_subjects()
        self._check_sampling()
        check_intervals(self.intervals, self.level)
        for reference in self.references:
            split_reference(reference)
        # All that can be checked without a user's code is checked now.
        estimators = make_estimators([e for e in self.estimators if not is_reference(name_of(e))])
        if not any(map(is_reference, self.quantities)):
            question = self.make_question()
            prepare_estimators(estimators, self.model, question, self.intervals, self.level)
        for test in make_tests([t for t in self.tests if callable(t["name"])], estimators):
            test.prepare()

    def _check_sampling(self) -> None:
        scheme = self.sampling.scheme
        for horizon in self.horizons:
            scheme.check_size(horizon, int(np.max(self.trajectories)))
        if self.truth == "monte-carlo":
            check_simulated(getattr(q, "name", q) for q in self.quantities if not is_reference(q))
        elif self.truth_trajectories:
            raise InputError('truth_trajectories: it goes with truth = "monte-carlo"; add that')

    @property
    def sampling(self) -> Sampling:
        """Its `observation` and `generator`, checked."""
        return Sampling.checked(self.model, self.observation, self.generator)

    def _check_subjects(self) -> None:
        """There is something to study. A study of tests alone has no estimator."""
        if self.quantities or self.estimands:
            if not self.estimators:
                raise InputError("estimators: the list is empty; give at least one entry")
        elif not self.tests or self.estimators not in ((), ("empirical",)):
            given = "quantities" in self.model_fields_set
            problem = (
                "quantities: the list is empty" if given else "the key 'quantities' is missing"
            )
            raise InputError(f"{problem}; name what to estimate, or give estimands or tests")
        else:
            vars(self)["estimators"] = ()

    def make_question(self, folder: Path | None = None) -> Question:
        """What the estimators are asked. Modules that define quantities are found in `folder`."""
        points = self.times, self.levels
        question = make_question(self.model, self.quantities, *points, folder, self.estimands)
        if self.tests and "tests" in question.names:
            raise InputError("quantities: the results use the name 'tests'; choose another")
        return question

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
    def grid(self) -> tuple[Scenario, ...]:
        """Each scenario's factors and study. A study without factors is its own only scenario."""
        return self._grid or (Scenario({}, self),)

    @property
    def references(self) -> list[str]:
        """Every `module:name` and `file.R:name` that it names."""
        names = (*self.quantities, *map(name_of, (*self.estimators, *self.tests)))
        names += (*self.sampling.users_functions,)
        return [name for name in names if is_reference(name)]

    def replace(self, **changes: Any) -> Study:
        """A study like this one with some keys changed."""
        return from_file(Study(**self.as_written() | changes), self._file)

    def as_written(self) -> dict[str, Any]:
        """Its keys as `Study` takes them, with any arithmetic as it was given."""
        return {key: value for key, value in self if key != "estimators" or value} | self._written

    def __repr__(self) -> str:
        def words(value: Any) -> str:
            if isinstance(value, tuple | list):
                items = [*value[:3], "...", value[-1]] if len(value) > 8 else value
                return ", ".join(map(words, items))
            if isinstance(value, Mapping):
                return "{" + ", ".join(f"{key} = {words(v)}" for key, v in value.items()) + "}"
            if isinstance(value, float):
                return f"{value:.12g}"
            return str(getattr(value, "__name__", getattr(value, "name", value)))

        keys = dict(self) | {"model": repr(self.model).partition("\n")[0], "name": None}
        keys |= {key: value for key, value in self._written.items() if key != "model"}
        if self.truth == "exact":
            del keys["truth"]
        if self.replications != AUTO:
            del keys["max_replications"]
        if self.scenarios is not None:
            keys["scenarios"] = listed_scenarios(self.scenarios)
        lines = [f"  {key}: {words(value)}" for key, value in keys.items() if value or value == 0]
        return "\n".join([f"Study {self.name!r}" if self.name else "Study", *lines])

    __str__ = __repr__


def _make_scenarios(keys: Mapping[str, Any], values: Mapping[str, Any]) -> tuple[Scenario, ...]:
    shared = {key: value for key, value in keys.items() if key not in GRID_KEYS}
    scenarios, used, declared = [], set[str](), set[str]()
    for factors, source in combinations(keys):
        with located(f"scenario {label_of(factors)}"):
            own = {name: value for name, value in factors.items() if name != "model"}
            numbers, names = in_numbers(keys, source, {**values, **own})
            scenarios.append(Scenario(factors, Study(**shared | numbers)))
        used |= names
        declared |= numbers["model"].parameters.keys()
    refuse_unused(scenarios[0].factors, used, "factor")
    refuse_unused(values.keys() - declared, used, "parameter")
    return tuple(scenarios)


def from_file(study: Study, file: Path | None) -> Study:
    """Note where a new study came from."""
    for each in (study, *(scenario.study for scenario in study.grid)):
        each._file = file
    return study


def load_study(path: FilePath, parameters: Mapping[str, Any] | None = None) -> Study:
    """Read a study file. Its model files are named relative to it.

    Parameters
    ----------
    path : str or path
        The study file, in TOML.
    parameters : dict, optional
        Values for parameters. A factor that is given a value here is no longer varied.

    Returns
    -------
    Study

    Examples
    --------
    >>> from importlib.resources import files
    >>> import smsim
    >>> smsim.load_study(files("smsim.cli") / "starter" / "study.toml").level
    0.95
    """
    table = read_toml(path)

    def beside(name: Any) -> Any:
        if isinstance(name, list):
            return [beside(each) for each in name]
        if isinstance(name, str) and "\0" in name:
            raise InputError(f"model: {name!r} is no file name")
        return Path(path).parent / name.replace("\\", "/") if isinstance(name, str) else name

    with located(path):
        if "model" not in table and {"states", "transitions"} & table.keys():
            raise InputError("this is a model file; give a study file, as `smsim init` writes one")
        if parameters:
            table = with_values(table, parameters)
        rows = table["scenarios"] if isinstance(table.get("scenarios"), list) else []
        for part in (table, table.get("vary"), *rows):
            if isinstance(part, dict) and "model" in part:
                part["model"] = beside(part["model"])
        return from_file(Study(**table), Path(path).absolute())
