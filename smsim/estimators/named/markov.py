"""The memoryless kernel that fits best."""

from pydantic import PrivateAttr

from smsim.estimators.likelihood.estimator import Likelihood
from smsim.estimators.likelihood.families import MEMORYLESS, Request, check_transitions
from smsim.models import Model


class Markov(Likelihood):
    """A Markov process: each state's sojourn is taken as memoryless, whatever its law.

    States that were seen at visits get the panel likelihood. The jumps that it allows are
    `transitions`, by default in a study those of the model, and otherwise the changes seen.
    """

    name = "markov"
    handles_visits = True
    _of_model: tuple[tuple[int, int], ...] | None = PrivateAttr(default=None)

    def for_model(self, model: Model) -> "Markov":
        bound = self.model_copy()
        bound._of_model = tuple(zip(model.source.tolist(), model.target.tolist(), strict=True))
        return bound

    def request(self, states: tuple[str, ...], discrete: bool, panel: bool) -> tuple[Request, int]:
        possible = check_transitions(self.transitions, states) or (
            self._of_model if panel else None
        )
        return Request("source", "aic", {}, (MEMORYLESS[discrete],), transitions=possible), 0
