"""From the keys of a study to its scenarios: one combination of factors each, in plain numbers."""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from smsim.errors import InputError, unknown
from smsim.io.ranges import inclusive_range
from smsim.io.text import located, read_toml, shown
from smsim.models import Model
from smsim.models.arithmetic import Parameters, check_names
from smsim.models.model import parameter_names
from smsim.models.parameters import LAW_WORDS
from smsim.storage.record import Factors
from smsim.storage.scenarios import RESERVED_NAMES

MOST_SCENARIOS = 10_000
ARITHMETIC_KEYS = ("observation", "generator", "estimands", "tests")
_OBSERVATION_WORDS = (*LAW_WORDS, "start", "exact_states", "function")
_LIST_THEM = {
    "horizon": "horizons", "horizons": "horizons", "trajectories": "trajectories",
    "estimator": "estimators", "estimators": "estimators",
}  # fmt: skip


class ModelSource:
    """A model file, table, Model or function, which gives a model for each set of parameters."""

    def __init__(self, given: Any) -> None:
        self.given = given
        self.file = given if isinstance(given, str | PathLike) else None
        if given is None:
            raise InputError("the key 'model' is missing; add it")
        if not (self.file or isinstance(given, Mapping | Model) or callable(given)):
            raise InputError(f'model: name a model file, as in "model.toml", not {shown(given)}')
        with located("model"):
            self.table = read_toml(self.file) if self.file else given

    def make(self, values: Mapping[str, Any]) -> tuple[Model, set[str]]:
        """The model, and the names among `values` on which it may depend."""
        with located("model"):
            if callable(self.given):
                return _call(self.given, values)
            if isinstance(self.given, Model) and not (values and self.given.parameters):
                return self.given, set()
            table = self.given.as_written() if isinstance(self.given, Model) else self.table
            with located(self.file) if self.file else nullcontext():
                declared, used = parameter_names(table, values)
                own = {name: values[name] for name in values if name in declared | used}
                merged = {**(table.get("parameters") or {}), **own}
                return Model.from_dict({**table, "parameters": merged}), used

    def default(self, name: str) -> Any:
        """The value that a parameter has unless it is set, or None."""
        if callable(self.given):
            found = inspect.signature(self.given).parameters.get(name)
            return None if found is None or found.default is found.empty else found.default
        table = self.given.as_written() if isinstance(self.given, Model) else self.table
        return check_names(table.get("parameters") or {}).get(name)


def _call(function: Callable[..., Any], values: Mapping[str, Any]) -> tuple[Model, set[str]]:
    signature = inspect.signature(function)
    takes_all = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
    taken = {name: v for name, v in values.items() if takes_all or name in signature.parameters}
    try:
        signature.bind(**taken)
    except TypeError as error:
        raise InputError(f"the function is called with the factors as keywords: {error}") from None
    try:
        model = function(**taken)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the function raised {type(error).__name__}: {error}") from error
    if not isinstance(model, Model):
        raise InputError(f"the function must return a Model, not {shown(model)}")
    return model, set(taken)


def is_grid(keys: Mapping[str, Any]) -> bool:
    """Whether the keys of a study describe a grid, which may have a single scenario."""
    several_models = isinstance(keys.get("model"), list | tuple)
    return several_models or keys.get("vary") not in (None, {}) or keys.get("scenarios") is not None


def combinations(keys: Mapping[str, Any]) -> list[tuple[Factors, ModelSource]]:
    """Each scenario's factors and model: the models, by the listed scenarios, by `vary`."""
    with located("vary"):
        vary = {k: _levels(k, v) for k, v in check_names(keys.get("vary") or {}, "factor").items()}
    listed = listed_scenarios(keys.get("scenarios"))
    if isinstance(keys.get("model"), list | tuple):
        vary = {"model": _levels("model", keys["model"])} | vary
    if twice := {name for row in listed for name in row} & vary.keys():
        raise InputError(f"the factor {min(twice)!r} is in both scenarios and vary; keep one")
    if (count := len(listed) * math.prod(map(len, vary.values()))) > MOST_SCENARIOS:
        raise InputError(f"vary: {count:,} scenarios are over the limit of {MOST_SCENARIOS:,}")
    models = [{"model": given} for given in vary.pop("model")] if "model" in vary else [{}]
    crossed = [dict(zip(vary, levels, strict=True)) for levels in itertools.product(*vary.values())]
    rows = [a | b | c for a, b, c in itertools.product(models, listed, crossed)]
    names = list(dict.fromkeys(name for row in rows for name in row))
    for name in names:
        _check_factor_name(name)
    sources = _sources([row.get("model", keys.get("model")) for row in rows])
    found: dict[tuple[Any, ...], tuple[Factors, ModelSource]] = {}
    for number, (row, (label, source)) in enumerate(zip(rows, sources, strict=True)):
        given = {**(keys.get("parameters") or {}), **row, "model": label}
        factors = {n: _level(n, given[n] if n in given else source.default(n)) for n in names}
        if tuple(factors.values()) in found:
            raise InputError(f"scenario {number}, {shown(factors)}, is there twice; list it once")
        found[tuple(factors.values())] = factors, source
    return list(found.values())


def with_values(keys: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a study with some parameters set. A factor that is set leaves the grid.

    Of listed scenarios, those that already have these values are kept, or else all of them.
    """
    found = {key: value for key, value in keys.items() if key not in ("vary", "scenarios")}
    given = check_names(keys.get("parameters") or {}) | dict(values)
    if "model" in given:
        found["model"] = given.pop("model")
    if vary := {k: v for k, v in check_names(keys.get("vary") or {}).items() if k not in values}:
        found["vary"] = vary
    rows = listed_scenarios(keys.get("scenarios"))
    rows = [row for row in rows if all(row.get(k, v) == v for k, v in values.items())] or rows
    rest = {
        repr(left): left for row in rows if (left := {k: row[k] for k in row if k not in values})
    }
    return found | {"parameters": given} | ({"scenarios": list(rest.values())} if rest else {})


def in_numbers(
    keys: Mapping[str, Any], source: ModelSource, values: Mapping[str, Any]
) -> tuple[dict[str, Any], set[str]]:
    """The model and the keys that may hold arithmetic, worked out, and the names that they use."""
    model, used = source.make(values)
    named = Parameters({**values, **(model.as_written()["parameters"] if model.parameters else {})})
    found: dict[str, Any] = {"model": model}
    if isinstance(observation := keys.get("observation"), Mapping):
        with located("observation"):
            found["observation"] = named.substitute(observation, _OBSERVATION_WORDS)
    if isinstance(generator := keys.get("generator"), Mapping):
        with located("generator"):
            found["generator"] = named.substitute(generator, ("name",))
    if isinstance(estimands := keys.get("estimands"), Mapping):
        with located("estimands"):
            found["estimands"] = named.substitute(estimands)
    if isinstance(tests := keys.get("tests"), list | tuple | Mapping):
        with located("tests"):
            entries = [tests] if isinstance(tests, Mapping) else tests
            found["tests"] = [_test(entry, named) for entry in entries]
    return found, used | named.used


def refuse_unused(names: Iterable[str], used: set[str], kind: str) -> None:
    """A value that nothing reads would give scenarios that only seem to differ."""
    for name in names:
        if name not in used and name != "model":
            near = f" ({unknown('parameter', name, sorted(used))})" if used else ""
            raise InputError(
                f"nothing uses the {kind} {name!r}{near}; name it in the model, [observation], "
                f'[estimands] or [[tests]], as in scale = "{name}", or remove it'
            )


def listed_scenarios(given: Any) -> list[dict[str, Any]]:
    """The rows of `scenarios`, which may be a DataFrame. Without the key there is one empty row."""
    if given is None:
        return [{}]
    with located("scenarios"):
        if hasattr(given, "to_dict") and hasattr(given, "columns"):
            given = given.to_dict("records")
        if not isinstance(given, list | tuple) or not any(given):
            raise InputError(f"write a list such as [{{ shape = 1 }}, ...], not {shown(given)}")
        return [check_names(row, "factor") for row in given]


def _test(entry: Any, named: Parameters) -> Any:
    if not isinstance(entry, Mapping):
        return entry
    found = dict(entry)
    if isinstance(null := entry.get("null"), str):
        with located("null"):
            found["null"] = named.evaluate(null)
            if not isinstance(found["null"], bool):
                raise InputError(f'write a comparison such as "shape == 1", not {shown(null)}')
    if isinstance(entry.get("level"), str):
        found |= named.substitute({"level": entry["level"]})
    return found


def _levels(name: str, given: Any) -> list[Any]:
    with located(name):
        if isinstance(given, Mapping) and name != "model":
            ends = [given.get("start", 0), given.get("stop"), given.get("step", 1)]
            numbers = [end for end in ends if isinstance(end, int | float)]
            if given.keys() - {"start", "stop", "step"} or len(numbers) < 3:
                raise InputError("write a list, or { start = 0, stop = 1, step = 0.25 }")
            levels = inclusive_range(numbers[0], numbers[1], numbers[2], "start, stop and step")
            return [float(f"{level:.15g}") for level in levels]
        several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        if not (levels := list(given) if several else [given]):
            raise InputError("the list is empty; give at least one level")
    return levels


def _level(name: str, value: Any) -> Any:
    if value is None:
        raise InputError(f"scenarios: the factor {name!r} has no default; give it in every one")
    value = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(value, str | int) or (isinstance(value, Real) and math.isfinite(value)):
        return value if isinstance(value, str | int) else float(value)
    raise InputError(f"factor {name!r}: a level is a finite number or text, not {shown(value)}")


def _check_factor_name(name: str) -> None:
    if name in _LIST_THEM:
        raise InputError(f"{name!r} is no factor; list its values under {_LIST_THEM[name]} instead")
    if name in RESERVED_NAMES:
        raise InputError(f"the results use the name {name!r}; give that factor another")


def _sources(models: Sequence[Any]) -> list[tuple[str, ModelSource]]:
    """Each model is read once, and is labelled by its file or by its name."""
    keys = [str(given) if isinstance(given, str | PathLike) else id(given) for given in models]
    sources = {
        key: ModelSource(given) for key, given in dict(zip(keys, models, strict=True)).items()
    }
    labels: dict[Any, str] = {}
    for parts in (1, 2, 3, 0):
        labels = {key: _label(source, n, parts) for n, (key, source) in enumerate(sources.items())}
        if len(set(labels.values())) == len(labels):
            break
    return [(labels[key], sources[key]) for key in keys]


def _label(source: ModelSource, place: int, parts: int) -> str:
    if parts and source.file:
        return "/".join(Path(source.file).parts[-parts:])
    name = getattr(source.given, "name", None) or getattr(source.given, "__name__", None)
    return name if parts and name else f"model {place + 1}"
