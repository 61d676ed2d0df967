"""All that is known of each quantity before any replication: the exact answer, and the labels."""

from __future__ import annotations

import numpy as np
import xarray as xr

from smsim.analytic import ask_model, evaluate
from smsim.analytic.kernels.from_laws import ModelKernel
from smsim.analytic.renewal.delta_method import Answer
from smsim.arrays import Floats
from smsim.estimators.incomplete_data import ignored_features
from smsim.models import Model
from smsim.study.plan import Plan
from smsim.study.plateaus import plateau_distance
from smsim.study.simulated_truth import default_paths, simulated_answer
from smsim.study.truth_check import truth_faults

# The start and the end of a trajectory change the variance by about its time scale over its length.
LONG = 50
_NO_VARIANCE = (
    "The asymptotic variance is that of the model's own paths, fully observed, so the estimates "
    "are not held against it."
)


def truth_datasets(
    plan: Plan, scenarios: int = 1, *, checked: bool = True
) -> dict[str, xr.Dataset]:
    """Each quantity's dataset without the replications, for one of a study's `scenarios`.

    If `checked`, an exact value that direct Monte Carlo contradicts gets a `truth_fault`.
    """
    study, question = plan.study, plan.question
    horizons, counts = np.array(study.horizons), np.array(study.trajectories)
    size = "trajectories" if counts.ndim else "horizon"
    exposure, caution = exposures(study.model, horizons, counts, study.times or ())
    if not (holds := plan.sampling.keeps_the_variance and study.truth == "exact"):
        exposure, caution = np.full(exposure.shape, np.nan), [_NO_VARIANCE]
    claims = [np.int8(holds and estimator.claims_variance) for estimator in plan.estimators]
    shared = {
        "estimator": [estimator.label for estimator in plan.estimators],
        "rate": ("estimator", [estimator.rate for estimator in plan.estimators]),
        "claims_variance": ("estimator", claims),
        "horizon": horizons[0] if counts.ndim else horizons,
        "trajectories": counts,
        "exposure": (size, exposure),
        "observed_time": (size, horizons * counts),
    }
    kernel = ModelKernel(study.model)
    answers = evaluate(kernel, question)
    simulated = _simulated(plan) if study.truth == "monte-carlo" else {}
    exact = {name: answer for name, answer in answers.items() if checked and name not in simulated}
    faults = truth_faults(study.model, question, exact, study.seed, scenarios)
    answers |= simulated
    frames = {}
    for quantity in question.quantities:
        name, answer = quantity.name, answers[quantity.name]
        coords, shape = question.coords(name), question.shape(name)
        minimum, maximum = question.bounds(name)
        has_limit = np.isfinite(answer.variance).any()
        known = {
            "truth": answer.value,
            "asymptotic_variance": answer.variance,
            "truth_error": answer.error,
            "minimum": minimum,
            "maximum": maximum,
        }
        distance = None if name in simulated else plateau_distance(kernel, question, name, answer)
        known |= {} if distance is None else {"plateau_distance": distance}
        frames[name] = xr.Dataset(
            {key: (tuple(coords), np.full(shape, v, dtype=float)) for key, v in known.items()},
            shared | {dim: np.array(labels) for dim, labels in coords.items()},
            {
                "quantity": name,
                "description": quantity.description,
                "time": study.model.time,
                "level": study.level,
                "intervals": ",".join(study.intervals),
                "notes": "\n".join(
                    [
                        *answer.notes,
                        *(caution if has_limit else ()),
                        *_sampling_notes(plan, name in simulated),
                    ]
                ),
            }
            | ({"truth_method": "monte-carlo"} if name in simulated else {})
            | ({"truth_fault": faults[name]} if name in faults else {}),
        )
    if plan.tests:
        sizes = {
            key: shared[key] for key in ("horizon", "trajectories", "exposure", "observed_time")
        }
        frames["tests"] = _tests_dataset(plan).assign_coords(sizes)
    return frames


def _simulated(plan: Plan) -> dict[str, Answer]:
    """The truths from Monte Carlo, but for estimands, whose values are stated."""
    study, observer = plan.study, plan.sampling.observer(plan.study.model)
    largest = study.horizons[-1], int(np.max(study.trajectories))
    paths = study.truth_trajectories or default_paths(*largest, max(study.times or [0]))
    names = plan.question.names[: len(study.quantities)]
    return {n: simulated_answer(observer, plan.question, n, paths, study.seed) for n in names}


def _sampling_notes(plan: Plan, simulated: bool) -> list[str]:
    """What the truth and the estimators leave out of account."""
    scheme = plan.sampling.scheme
    seen = {"entry": scheme.entry is not None, "visits": scheme.visits is not None}
    notes = [f"{note}." for method in plan.estimators for note in ignored_features(method, **seen)]
    if plan.sampling.generator is not None and not simulated:
        notes.append("The data come from the generator, and the truth is that of the model.")
    return notes


def _tests_dataset(plan: Plan) -> xr.Dataset:
    coords = {
        "test": [test.label for test in plan.tests],
        "level": ("test", [test.level for test in plan.tests]),
        "null": ("test", [np.int8(test.null) for test in plan.tests]),
    }
    return xr.Dataset({}, coords, {"description": "the p-values of the tests", "intervals": ""})


def exposures(
    model: Model, horizons: Floats, counts: np.ndarray, times: tuple[float, ...]
) -> tuple[Floats, list[str]]:
    """What divides sigma^2 to give the variance at each size; NaN, and why, where nothing does.

    With one trajectory the limit in M is the very claim under study. K of them divide by K only if
    each is long: the effects of its start and its end do not fade as K grows.
    """
    if counts.max() == 1:
        return horizons * counts, []
    shortest = LONG * max(_time_scale(model), *times, 0)
    exposure = np.where(horizons >= shortest, horizons * counts, np.nan)
    if not np.isnan(exposure).any():
        return exposure, []
    need = f"takes a horizon of {shortest:.3g}" if shortest < np.inf else "no horizon ensures"
    return exposure, [
        "The asymptotic variance over K M is the variance of K trajectories only if each is long, "
        f"which for this model {need}; shorter ones are not held against it."
    ]


def _time_scale(model: Model) -> float:
    """The longest mean passage between two states, or mean age E[X^2] / 2E[X] of a sojourn."""
    question = ask_model(model, ["mean_first_passage"])
    means = evaluate(ModelKernel(model), question, variance=False)["mean_first_passage"].value
    ages = [
        (law.variance / law.mean + law.mean) / 2 if law.variance < np.inf else np.inf
        for law in model.sojourns
    ]
    return float(max([0.0, *means[np.isfinite(means)], *ages]))
