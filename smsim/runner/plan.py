"""A study with its names resolved: the question, the estimators, and the record of both."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smsim.analytic import Quantity, Question, ask_model
from smsim.analytic.catalogue import BUILT_IN
from smsim.errors import InputError
from smsim.estimators.catalogue import make_estimator
from smsim.estimators.protocol import Estimator, Prepared, Task
from smsim.estimators.user import UserEstimator
from smsim.runner.record import Record, Shard
from smsim.runner.user_code import beside, is_reference, resolve
from smsim.text import located, shown

if TYPE_CHECKING:
    from smsim.runner.study import Study


@dataclass(frozen=True)
class Plan:
    """All that a process needs to make replications."""

    study: Study
    question: Question
    estimators: Sequence[Estimator]

    @property
    def has_users_code(self) -> bool:
        """Whether a replication calls an estimator, a quantity or a law that a user wrote."""
        laws = (way.clock or way.sojourn for way in self.study.model.transitions)
        return (
            any(isinstance(estimator, UserEstimator) for estimator in self.estimators)
            or not set(self.question.quantities) <= set(BUILT_IN.values())
            or any(law and "custom" in law.to_dict() for law in laws)
        )

    def prepare(self) -> list[Prepared]:
        """Each estimator's function of a sample. A pair that makes no sense is refused."""
        study = self.study
        task = Task(self.question, study.model.absorbing, study.intervals, study.level)
        return [estimator.for_model(study.model).prepare(task) for estimator in self.estimators]

    def record(self, shard: Shard) -> Record:
        """The study in the keys of its file, with functions by their names."""
        study = dict(self.study)
        model = study.pop("model").to_dict()
        pairs = zip(self.study.estimators, self.estimators, strict=True)
        study["estimators"] = [_described(*pair) for pair in pairs]
        study["quantities"] = [quantity.name for quantity in self.question.quantities]
        named = zip(study["quantities"], self.study.quantities, strict=True)
        if defined := {name: given for name, given in named if is_reference(given)}:
            study["defined_in"] = defined
        return Record.of(study, model, shard)


@contextmanager
def planned(study: Study) -> Iterator[Plan]:
    """Import the user's code that `study` names. It stays imported while the block runs."""
    folder = study.file.parent if study.file else Path.cwd()
    with beside(folder, study.references):
        with blamed_on(study):
            plan = Plan(
                study, make_question(study, folder), make_estimators(study.estimators, folder)
            )
        yield plan


def blamed_on(study: Study) -> Any:
    """A context that puts the study's file, if it has one, in front of a refusal."""
    return located(study.file) if study.file else nullcontext()


def make_question(study: Study, folder: Path | None = None) -> Question:
    quantities = [resolve(q, folder) if is_reference(q) else q for q in study.quantities]
    for given, found in zip(study.quantities, quantities, strict=True):
        if (is_reference(given) or callable(given)) and not isinstance(found, Quantity):
            raise InputError(f"quantities: {shown(given)} must be what define_quantity returns")
    question = ask_model(study.model, quantities, study.times, study.levels)
    for name in question.names:
        if name in ("replication", "checksum") or name.partition("_")[0] == "exception":
            raise InputError(f"quantities: the results use the name {name!r}; choose another")
    return question


def make_estimators(specs: Sequence[Any], folder: Path | None = None) -> list[Estimator]:
    """The estimators, each with a label of its own. Unnamed functions are numbered."""
    estimators: dict[str, Estimator] = {}
    for spec in specs:
        name = name_of(spec)
        if isinstance(name, str) and "." in name and not is_reference(name):
            own = ":".join(name.rsplit(".", 1))
            raise InputError(f"estimator {name!r}: write your own as module:function, {own!r}")
        estimator = make_estimator(spec, partial(resolve, folder=folder), _hidden(name))
        label = estimator.label
        if label == "lambda" and callable(spec):
            numbered = (f"lambda {k}" for k in range(2, len(specs) + 1))
            label = next(free for free in (label, *numbered) if free not in estimators)
        if label in estimators:
            raise InputError(
                f"estimators: two have the label {label!r}, which names their results; give one "
                'another, as in { name = "...", label = "second" }'
            )
        if not label.isprintable():
            raise InputError(f"estimators: write the label {label!r} in printable characters")
        estimators[label] = estimator.model_copy(update={"label": label})
    return list(estimators.values())


def name_of(spec: Any) -> Any:
    """The name or the function of an estimator, given with or without options."""
    return spec.get("name") if isinstance(spec, Mapping) else spec


def _hidden(name: Any) -> Mapping[str, type[Estimator]]:
    """The estimators of hidden models, which are slow to import, if `name` may be one."""
    if not (isinstance(name, str) and name.startswith("hidden")) or is_reference(name):
        return {}
    from smsim.hidden.estimator import HiddenEM

    return {HiddenEM.name: HiddenEM}


def _described(spec: Any, estimator: Estimator) -> dict[str, Any]:
    """Options at their defaults are left out, so that a new option makes no study a new one."""
    fields = type(estimator).model_fields
    table = {
        key: value
        for key, value in estimator.describe().items()
        if key in ("label", "rate")
        or key not in fields
        or getattr(estimator, key) != fields[key].default
    }
    name = name_of(spec)
    return table | {"name": name} if is_reference(name) else table
