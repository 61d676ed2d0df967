"""The kernel of named laws that fits best."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from smsim.analytic import Question
from smsim.estimators.likelihood.estimator import Likelihood
from smsim.estimators.likelihood.families import Request, check_request
from smsim.estimators.likelihood.newton import STARTS


class Parametric(Likelihood):
    """Maximum likelihood for named laws. The options are those of `smsim.fit`."""

    name = "parametric"
    laws: Any = "auto"
    pool: Literal["source", "target", "all"] | None = None
    criterion: Literal["aic", "bic"] = "aic"
    starts: int = Field(default=STARTS, ge=0, strict=True)

    @field_validator("laws")
    @classmethod
    def _keys_as_text(cls, laws: Any) -> Any:
        """A study's record is JSON, where a pair cannot be a key."""
        if not isinstance(laws, Mapping):
            return laws
        return {
            "->".join(map(str, key)) if isinstance(key, tuple) else str(key): names
            for key, names in laws.items()
        }

    def request(self, question: Question) -> tuple[Request, int]:
        states, discrete = question.states, question.discrete
        return check_request(self.laws, self.pool, self.criterion, states, discrete), self.starts
