"""`solve`: a model's exact answer, as a labelled dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from smsim.analytic.asking import ask_model
from smsim.analytic.evaluation import evaluate
from smsim.analytic.model_kernel import ModelKernel
from smsim.analytic.quantity import Quantity, Question
from smsim.errors import InputError, unknown
from smsim.models import Model
from smsim.models.law import Range

if TYPE_CHECKING:
    import xarray as xr

METHODS = ("exact", "monte-carlo", "normal")


def solve(
    model: Model,
    quantity: str | Quantity,
    times: ArrayLike | None = None,
    *,
    levels: ArrayLike | None = None,
    tolerance: float | None = None,
    variance: bool = True,
    by_state: bool = False,
    step: float | None = None,
) -> xr.Dataset:
    """The exact `value` of a quantity, its `asymptotic_variance` and its numerical `error`."""
    if not isinstance(quantity, str | Quantity):
        raise InputError("solve takes one quantity at a time; give its name")
    question = ask_model(model, quantity, times, levels, by_state)
    (name,) = question.names
    answer = evaluate(
        ModelKernel(model), question, variance=variance, tolerance=tolerance, step=step
    )[name]
    found = {"value": answer.value, "asymptotic_variance": answer.variance, "error": answer.error}
    return _labelled(question, found, answer.notes, step=answer.step)


def _labelled(
    question: Question, found: dict[str, Any], notes: tuple[str, ...], **attrs: Any
) -> xr.Dataset:
    import xarray as xr

    (quantity,) = question.quantities
    coords = question.labels(quantity)
    described = {"quantity": quantity.name, "description": quantity.description}
    return xr.Dataset(
        {key: (tuple(coords), values) for key, values in found.items()},
        coords,
        described | {"notes": "\n".join(notes)} | {k: v for k, v in attrs.items() if v == v},
    )
