"""One named law, fitted to weighted and censored lengths."""

import numpy as np
from numpy.typing import ArrayLike

from smsim.estimators.likelihood.log_likelihood import LogLikelihood
from smsim.estimators.likelihood.newton import highest_peak
from smsim.estimators.likelihood.parameter_space import ParameterSpace
from smsim.estimators.likelihood.parametrisations import make_parametrisation
from smsim.estimators.likelihood.sample import Edge, Lengths, Weighted
from smsim.models import Law


def fit_law(
    name: str,
    values: ArrayLike,
    ended: ArrayLike,
    censored: ArrayLike = 0.0,
    *,
    discrete: bool,
    start: Law | None = None,
) -> Law:
    """The law that maximises sum(ended log f(values) + censored log P(X > values)).

    `start` is returned unless the fit is better, so a step of EM never lowers the likelihood.
    Without it, some weight in `ended` must be positive.
    """
    lengths, *weights = np.broadcast_arrays(np.asarray(values, dtype=float), ended, censored)
    # Weights that underflow beside the rest would still rule out every law without a long tail.
    total = float(np.sum(weights))
    whole, cut = (
        Weighted.of(lengths[kept], weight[kept] * 1e3 / total)
        for weight in weights
        for kept in [weight > 1e-14 * total]
    )
    if start is not None and not len(whole.length):
        return start
    edge = Edge(0, 0, whole, censored=cut)
    space = ParameterSpace(
        [(0, 0)], [0], [make_parametrisation(name, discrete, Lengths.of([edge]))]
    )
    (law,) = space.laws(highest_peak(LogLikelihood([edge], space)).point)
    if start is None:
        return law
    weight = edge.weights
    with np.errstate(all="ignore"):
        return law if weight @ edge.terms(law) > weight @ edge.terms(start) else start
