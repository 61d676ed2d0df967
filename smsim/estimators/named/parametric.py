"""The kernel of named laws that fits best."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field, field_validator

from smsim.errors import InputError
from smsim.estimators.likelihood.estimator import Likelihood
from smsim.estimators.likelihood.families import Request, check_request, transition_text
from smsim.estimators.likelihood.newton import STARTS
from smsim.estimators.protocol import Prepared, Task


class Parametric(Likelihood):
    """Maximum likelihood for named laws. The options are those of `smsim.fit`."""

    name = "parametric"
    laws: Any = "auto"
    pool: Literal["source", "target", "all"] | None = None
    criterion: Literal["aic", "bic"] = "aic"
    starts: int = Field(default=STARTS, ge=0, strict=True)
    form: Literal["mixture", "clocks"] = "mixture"

    @field_validator("laws")
    @classmethod
    def _keys_as_text(cls, laws: Any) -> Any:
        if not isinstance(laws, Mapping):
            return laws
        return {transition_text(key): names for key, names in laws.items()}

    def request(self, states: tuple[str, ...], discrete: bool, panel: bool) -> tuple[Request, int]:
        options = self.laws, self.pool, self.criterion, states, discrete, self.form
        return check_request(*options, self.transitions), self.starts

    def prepare(self, task: Task) -> Prepared:
        """The parameters of racing clocks are not those of the sojourns, so forms must agree."""
        asked = any("laws" in quantity.needs for quantity in task.question.quantities)
        wanted = task.question.laws if asked else ()
        for each in wanted:
            rivals = (x for x in wanted if x.source == each.source and x.target != each.target)
            markov = {x.family for x in wanted if x.source == each.source} == {"exponential"}
            if any(rivals) and not markov and each.clock != (self.form == "clocks"):
                form = "clocks" if each.clock else "mixture"
                raise InputError(
                    f"estimator {self.label!r}: the model's laws out of {each.source!r} are in the "
                    f'form "{form}", and so are its law_parameters; set form = "{form}"'
                )
        return super().prepare(task)
