"""A likelihood with the price of its parameters."""

import math
from typing import Any, NamedTuple

from smsim.io.notebook import Section, card


class Score(NamedTuple):
    """The highest log-likelihood with `n_parameters`, of a sample of `size` `units`."""

    log_likelihood: float
    n_parameters: int
    size: int
    units: str = "sojourns"

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return math.log(max(self.size, 1)) * self.n_parameters - 2 * self.log_likelihood


class Scored:
    """What the results of all fits tell of their likelihood."""

    @property
    def _score(self) -> Score:
        raise NotImplementedError

    @property
    def aic(self) -> float:
        return self._score.aic

    @property
    def bic(self) -> float:
        return self._score.bic

    @property
    def headline(self) -> str:
        """The figures of the fit in one line."""
        score = self._score
        return (
            f"log-likelihood {score.log_likelihood:.3f}, AIC {score.aic:.2f}, BIC {score.bic:.2f} "
            f"({score.n_parameters:,} parameters, {score.size:,} {score.units})"
        )

    def _repr_html_(self: Any) -> str:
        sections = [Section("Parameters", self.parameters), Section("Notes", self.notes)]
        return card(f"Fit: {self.headline}", sections)
