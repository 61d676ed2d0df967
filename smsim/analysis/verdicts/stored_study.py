"""Evidence that the stored model gives: exact curves, and why a built-in estimator gives NaN.

Both cost work, so they are sought only to explain a check that did not pass.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from smsim.analysis.measures.dimensions import Layout
from smsim.arrays import Floats
from smsim.errors import InputError

if TYPE_CHECKING:
    from smsim.models import Model

# On a grid, each kind of work is done for this many scenarios of a quantity and an estimator.
_MOST_SEARCHES = 3
# Far finer than the bias that another curve is meant to explain.
_SOLVER_TOLERANCE = 1e-4
# Fresh samples are drawn until this many are undefined, or one of these limits is reached.
_ENOUGH_UNDEFINED, _MOST_SAMPLES, _MOST_SOJOURNS = 10, 500, 1_000_000


@dataclass
class SearchHistory:
    """What the earlier scenarios of a grid have searched for, and the curves that matched."""

    searches: Counter[tuple[str, ...]] = field(default_factory=Counter)
    matched: dict[tuple[str, str], str] = field(default_factory=dict)

    def allows(self, *kind: str) -> bool:
        """Count one more search of this kind, and say whether it may be made."""
        self.searches[kind] += 1
        return self.searches[kind] <= _MOST_SEARCHES


@dataclass(frozen=True)
class StoredStudy:
    """The attributes `model` and `study` of some results. No code of their author is run."""

    attributes: Mapping[Any, Any]

    @cached_property
    def model(self) -> Model | None:
        """The model, unless there is none or it has a law that was made in Python."""
        from smsim.models import Model

        with suppress(TypeError, ValueError):
            return Model.from_dict(json.loads(self.attributes.get("model", "")))
        return None

    def exact(self, layout: Layout, quantity: str, times: Floats | None) -> Floats | None:
        """A quantity at the points of `layout`, but at these times; None if the model lacks it."""
        from smsim.analytic import solve

        assert self.model is not None
        asked = None if times is None else np.unique(np.maximum(times, 0))
        tolerance = None if self.model.discrete else _SOLVER_TOLERANCE
        try:
            value = solve(self.model, quantity, asked, variance=False, tolerance=tolerance)["value"]
        except InputError:
            return None
        labels = {dim: layout.data[dim].values for dim in layout.point_dims}
        value = value.reindex(labels | ({} if times is None else {"t": times}))
        return np.asarray(value.transpose(*layout.point_dims).values, dtype=float).ravel()

    def undefined_notes(self, quantity: str, label: str, point: int) -> list[str]:
        """A built-in estimator's reason on each of some fresh samples that leave a point undefined.

        The results do not keep the notes of each replication, so the design is drawn again.
        """
        from smsim.analytic import ask_model
        from smsim.analytic.quantity import BUILT_IN
        from smsim.estimators.catalogue import make_estimator
        from smsim.estimators.named import NAMES
        from smsim.estimators.protocol import Paths, Task
        from smsim.simulation.sample_paths import simulate

        if (model := self.model) is None or quantity not in BUILT_IN:
            return []
        study = json.loads(self.attributes.get("study", "{}"))
        specs = {entry.get("label"): entry for entry in study.get("estimators", ())}
        spec = specs.get(label, {})
        observation = study.get("observation") or {}
        if spec.get("name") not in NAMES or "generator" in study or "function" in observation:
            return []
        size = max(study["horizons"]), int(np.max(study["trajectories"]))
        rng, notes, sojourns = np.random.default_rng(0), list[str](), 0
        with suppress(InputError):
            question = ask_model(model, [quantity], study.get("times"), study.get("levels"))
            estimator = make_estimator(spec).for_model(model)
            estimate = estimator.prepare(Task(question, model.absorbing))
            for _ in range(_MOST_SAMPLES):
                sample = Paths(simulate(model, *size, rng, observation=observation or None))
                found = estimate(sample, lambda: rng)[quantity]
                if not np.isfinite(value := np.ravel(found.estimate)[point]):
                    notes.append(" ".join(found.notes) or f"The estimate is {value}.")
                sojourns += len(sample.sojourns.duration)
                if len(notes) == _ENOUGH_UNDEFINED or sojourns > _MOST_SOJOURNS:
                    break
        return notes
