"""The sufficient statistics of the complete data: expected (the E step) or of one drawn path."""

from dataclasses import dataclass, replace

import numpy as np

from smsim.arrays import Floats
from smsim.hidden.emission_likelihood import blend_sums, emission_sums
from smsim.hidden.observations import Signal
from smsim.hidden.parameters import Parameters
from smsim.hidden.passes.posterior import filter_states
from smsim.hidden.passes.scaled_passes import scaled_forward_backward
from smsim.hidden.passes.tables import FIRST_LENGTH, log_pmf_and_survival


@dataclass(frozen=True, eq=False)
class Statistics:
    """Counts of the first states and of the sojourns, and the sums of `emission_sums`.

    `sojourns[0, e, a]` counts those along edge e that ended after a + 1 steps. `sojourns[1, e, a]`
    counts censored ones with X > a, each shared among the edges by which it may yet leave.
    """

    first: Floats
    sojourns: Floats
    emitted: Floats

    def padded(self, length: int) -> Floats:
        """`sojourns`, with at least this many ages."""
        more = max(length - self.sojourns.shape[2], 0)
        return np.pad(self.sojourns, ((0, 0), (0, 0), (0, more))) if more else self.sojourns

    def blend(self, other: "Statistics", share: float) -> "Statistics":
        """The statistics of data that weigh `share` as `other`, and the rest as these."""
        own, others = self.padded(other.sojourns.shape[2]), other.padded(self.sojourns.shape[2])
        return Statistics(
            (1 - share) * self.first + share * other.first,
            (1 - share) * own + share * others,
            blend_sums(self.emitted, other.emitted, share),
        )


@dataclass(frozen=True, eq=False)
class Iterate:
    """Parameters with their log-likelihood and their statistics."""

    parameters: Parameters
    log_likelihood: float
    statistics: Statistics


def expectation_step(
    parameters: Parameters,
    signal: Signal,
    rng: np.random.Generator | None = None,
    after: Iterate | None = None,
) -> Iterate:
    """The E step, or with `rng` the S step. The step that it comes `after` sizes the tables.

    The passes count censored sojourns by state. One in i with X > a goes to the edge (i, j) with
    the share p_ij P(X_ij > a) / P(X_i > a).
    """
    length = after.statistics.sojourns.shape[2] if after else FIRST_LENGTH
    if rng is None and (scaled := scaled_forward_backward(parameters, signal, length)):
        tables, log_likelihood, counts, weights = scaled
        emitted = emission_sums(parameters.emissions, signal, weights)
    else:
        forward = filter_states(parameters, signal, by_age=True, length=length)
        tables, log_likelihood = forward.tables, float(forward.log_likelihood.sum())
        counts, weights, emitted = forward.draw(rng) if rng else forward.smooth()
    lines = np.flatnonzero(tables.edge >= 0)
    sojourns = np.zeros((2, len(parameters.source), tables.length))
    for line, edge in zip(lines, tables.edge[lines], strict=True):
        survival = len(tables.target) + parameters.source[edge]
        sojourns[0, edge] = counts[line]
        if len(ages := np.flatnonzero(counts[survival])):
            share = np.log(parameters.probability[edge]) - tables.log_mass[survival, ages]
            share += log_pmf_and_survival(parameters.sojourns[edge], ages[-1] + 1)[1][ages]
            sojourns[1, edge, ages] = counts[survival, ages] * np.exp(share)
    statistics = Statistics(weights[:, signal.bounds[:-1]].sum(axis=1), sojourns, emitted)
    return Iterate(parameters, log_likelihood, statistics)


def extrapolate(
    steps: tuple[Statistics, Statistics, Statistics], longest: float
) -> tuple[Statistics, float]:
    """The point that three steps of EM are heading for, and the step length a; 1 gives the third.

        x_0 + 2 a r + a^2 v,      r = x_1 - x_0,   v = x_2 - 2 x_1 + x_0,   a = |r| / |v|

    This is SQUAREM (Varadhan and Roland, "Simple and globally convergent methods for accelerating
    the convergence of any EM algorithm"), applied to the roots of the counts. Their squares are
    counts whatever the step, so that one rule serves every law.
    """
    length = max(step.sojourns.shape[2] for step in steps)
    first = np.sqrt([step.first for step in steps])
    sojourns = np.sqrt([step.padded(length) for step in steps])
    emitted = np.array([step.emitted for step in steps])
    rooted = np.ones(emitted.shape[1:], dtype=bool)
    if emitted.ndim == 3:
        rooted[:, 1] = False  # a mean may be negative
    emitted[:, rooted] = np.sqrt(emitted[:, rooted])
    counts = np.hstack([sojourns.reshape(3, -1), *([emitted[:, rooted]] * (emitted.ndim > 3))])
    r_squared, v_squared = (
        np.sum((counts[1] - counts[0]) ** 2),
        np.sum(np.diff(counts, 2, axis=0) ** 2),
    )
    step_length = (
        float(np.clip(np.sqrt(r_squared / v_squared), 1, longest)) if v_squared > 0 else 1.0
    )

    def extrapolated(x: Floats) -> Floats:
        return x[0] + 2 * step_length * (x[1] - x[0]) + step_length**2 * (x[2] - 2 * x[1] + x[0])

    sums = extrapolated(emitted)
    sums[rooted] **= 2
    if (emitted[:, ~rooted] >= 0).all():
        sums = np.abs(sums)  # the mean of counts is not
    return replace(
        steps[2], first=extrapolated(first) ** 2, sojourns=extrapolated(sojourns) ** 2, emitted=sums
    ), step_length
