"""A study with its names resolved: the question, the estimators, and the record of both."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from smsim.analytic import Question
from smsim.analytic.catalogue import BUILT_IN
from smsim.estimators.hypothesis_test import HypothesisTest
from smsim.estimators.protocol import Estimator, Prepared
from smsim.estimators.user import UserEstimator
from smsim.io.text import located
from smsim.storage.record import Record, Shard, label_of
from smsim.study.names import make_estimators, make_tests, name_of, prepare_estimators
from smsim.study.observed_samples import Sampling
from smsim.study.study import AUTO, GRID_KEYS, Study
from smsim.study.user_code import beside, is_reference


@dataclass(frozen=True)
class Plan:
    """All that a process needs to make replications."""

    study: Study
    question: Question
    estimators: Sequence[Estimator]
    tests: Sequence[HypothesisTest] = ()
    sampling: Sampling = Sampling()

    @property
    def has_users_code(self) -> bool:
        """Whether a replication calls an estimator, a quantity or a law that a user wrote."""
        laws = (way.clock or way.sojourn for way in self.study.model.transitions)
        return (
            bool(self.tests or self.sampling.users_functions)
            or any(isinstance(estimator, UserEstimator) for estimator in self.estimators)
            or not set(self.question.quantities) <= set(BUILT_IN.values())
            or any(law and "custom" in law.to_dict() for law in laws)
        )

    @property
    def labels(self) -> list[str]:
        """Those of the estimators, and after them those of the tests."""
        return [each.label for each in self.estimators] + [each.label for each in self.tests]

    def prepare(self) -> list[Prepared]:
        """Each estimator's function of a sample. A pair that makes no sense is refused."""
        study = self.study
        return prepare_estimators(
            self.estimators, study.model, self.question, study.intervals, study.level
        )

    def record(self, shard: Shard) -> Record:
        """The study in the keys of its file, with functions by their names."""
        study = dict(self.study)
        model = study.pop("model").to_dict()
        for key in GRID_KEYS:
            del study[key]
        if study["replications"] == AUTO:  # The run puts in the number that it makes.
            study |= {"replications": study["max_replications"], "auto": True}
        else:
            del study["max_replications"]
        for key in ("time_limit", "code_folder"):
            if study[key] is None:
                del study[key]
        del study["observation"], study["generator"]
        study |= self.study.sampling.record()
        if study["truth"] == "exact":
            del study["truth"]
        if study["truth_trajectories"] is None:
            del study["truth_trajectories"]
        pairs = zip(self.study.estimators, self.estimators, strict=True)
        study["estimators"] = [_described(*pair) for pair in pairs]
        study["quantities"] = [quantity.name for quantity in self.question.quantities]
        study["tests"] = [test.describe() for test in self.tests]
        for key in ("estimands", "tests"):
            if not study[key]:
                del study[key]
        named = zip(study["quantities"], self.study.quantities, strict=False)
        if defined := {name: given for name, given in named if is_reference(given)}:
            study["defined_in"] = defined
        return Record.of(study, model, shard)


@contextmanager
def resolve_scenarios(study: Study) -> Iterator[list[Plan]]:
    """Import the user's code that `study` names. It stays imported while the block runs."""
    folder = study.file.parent if study.file else Path.cwd()
    folder = (folder / study.code_folder).resolve() if study.code_folder else folder
    with beside(folder, study.references):
        yield [_plan(each, folder, label_of(factors)) for factors, each in study.grid]


def _plan(study: Study, folder: Path, label: str) -> Plan:
    with errors_located_in(study, label):
        question = study.make_question(folder)
        estimators = make_estimators(study.estimators, folder)
        tests = make_tests(study.tests, estimators, folder)
        return Plan(study, question, estimators, tests, study.sampling.resolved(folder))


@contextmanager
def errors_located_in(study: Study, scenario: str = "") -> Iterator[None]:
    """Put the study's file and the scenario, if there are any, in front of a refusal."""
    with (
        located(study.file) if study.file else nullcontext(),
        located(f"scenario {scenario}") if scenario else nullcontext(),
    ):
        yield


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
