"""From the names in a study to its question and its estimators."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from smsim.analytic import Quantity, Question, ask_model
from smsim.analytic.cost import check_study_size
from smsim.analytic.estimands import Estimand
from smsim.errors import InputError
from smsim.estimators.catalogue import make_estimator
from smsim.estimators.hypothesis_test import HypothesisTest, make_test
from smsim.estimators.protocol import Estimator, Prepared, Task
from smsim.estimators.user import UserEstimator
from smsim.io.text import shown
from smsim.models import Model
from smsim.study.user_code import is_reference, resolve


def make_question(
    model: Model,
    asked: Sequence[Any],
    times: Any,
    levels: Any,
    folder: Path | None = None,
    estimands: Mapping[str, float] | None = None,
) -> Question:
    """The question about the quantities `asked`, with those named as `module:name` imported.

    The `estimands` that are not among them come last. A study of tests alone asks about nothing.
    """
    stated = {name: Estimand.known_to_be(name, v) for name, v in (estimands or {}).items()}
    asked = [*asked, *(name for name in stated if name not in asked)]
    if not asked:
        return replace(ask_model(model, "mean_sojourn"), quantities=())
    quantities = [
        resolve(q, folder) if is_reference(q) else stated.get(q, q) if isinstance(q, str) else q
        for q in asked
    ]
    for given, found in zip(asked, quantities, strict=True):
        if (is_reference(given) or callable(given)) and not isinstance(found, Quantity):
            raise InputError(f"quantities: {shown(given)} must be what define_quantity returns")
    question = ask_model(model, quantities, times, levels)
    check_study_size(question)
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


def make_tests(
    specs: Sequence[Mapping[str, Any]], estimators: Sequence[Estimator], folder: Path | None = None
) -> list[HypothesisTest]:
    """The tests. Their labels name random streams and exceptions, as the estimators' do."""
    tests, taken = [], {estimator.label for estimator in estimators}
    for spec in specs:
        test = make_test(spec, partial(resolve, folder=folder))
        if test.label == "lambda" and "label" not in spec:
            numbered = (f"lambda {k}" if k > 1 else "lambda" for k in count(1))
            test = replace(test, label=next(free for free in numbered if free not in taken))
        if test.label in taken:
            raise InputError(
                f"tests: the label {test.label!r} is that of another test or an estimator; give "
                'this one another, as in label = "second"'
            )
        tests.append(test)
        taken.add(test.label)
    return tests


def name_of(spec: Any) -> Any:
    """The name or the function of an estimator, given with or without options."""
    return spec.get("name") if isinstance(spec, Mapping) else spec


def _hidden(name: Any) -> Mapping[str, type[Estimator]]:
    """The estimators of hidden models, which are slow to import, if `name` may be one."""
    if not (isinstance(name, str) and name.startswith("hidden")) or is_reference(name):
        return {}
    from smsim.hidden.fitting.estimator import HiddenEM

    return {HiddenEM.name: HiddenEM}


def prepare_estimators(
    estimators: Sequence[Estimator], model: Model, question: Question, intervals: Any, level: float
) -> list[Prepared]:
    """Each estimator's function of a sample. A pair that makes no sense is refused."""
    built_in = [e.label for e in estimators if not isinstance(e, UserEstimator)]
    for quantity in question.quantities if built_in else ():
        if isinstance(quantity, Estimand):
            raise InputError(
                f"estimator {built_in[0]!r} does not know the estimand {quantity.name!r}; list "
                'only your own functions, as in estimators = ["module:function"]'
            )
    task = Task(question, model.absorbing, intervals, level)
    return [estimator.for_model(model).prepare(task) for estimator in estimators]
