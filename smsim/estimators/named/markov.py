"""The memoryless kernel that fits best."""

from smsim.analytic import Question
from smsim.estimators.likelihood.estimator import Likelihood
from smsim.estimators.likelihood.families import MEMORYLESS, Request


class Markov(Likelihood):
    """A Markov process: each state's sojourn is taken as memoryless, whatever its law."""

    name = "markov"

    def request(self, question: Question) -> tuple[Request, int]:
        return Request("source", "aic", {}, (MEMORYLESS[question.discrete],)), 0
