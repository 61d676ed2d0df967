"""Estimands: quantities whose true value the user states, such as the shape of a law."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from smsim.analytic.kernels.base import Kernel
from smsim.analytic.quantity import Quantity, Question
from smsim.analytic.renewal.delta_method import Answer


@dataclass(frozen=True, eq=False, repr=False)
class Estimand(Quantity):
    """One number that is no function of a kernel, so only a user's function can estimate it."""

    @classmethod
    def known_to_be(cls, name: str, value: float) -> "Estimand":
        description = "an estimand whose true value the study states"
        return cls(name, (), description, direct=partial(_stated, value), has_variance=False)


def _stated(value: float, kernel: Kernel, question: Question, tolerance: float | None) -> Answer:
    return Answer(np.array(value), np.array(np.nan), np.array(0.0))
