"""The emissions' part of the likelihood, and the emissions that maximise it."""

import math
from dataclasses import replace

import numpy as np

from smsim.arrays import Floats
from smsim.hidden.observations import Signal
from smsim.models.emissions import LARGEST_PARAMETER, Categorical, Emissions, Normal

NO_WEIGHT = 1e-8  # with fewer expected observations or sojourns than this, a law is left as it is
SD_FLOOR = 1e-4  # of the typical step from one observation to the next


def log_emissions(emissions: Emissions, signal: Signal) -> Floats:
    """log P(Y_t | Z_t = i), a row for each state; 0 where the observation is missing."""
    with np.errstate(divide="ignore", over="ignore"):
        if isinstance(emissions, Categorical):
            table = np.log(emissions.pmf).reshape(len(emissions.states), -1)
            logs = table.take(signal.cells, axis=1)
        elif isinstance(emissions, Normal):
            logs = signal.values - emissions.mean[:, None]
            logs /= math.sqrt(2) * emissions.sd[:, None]
            np.square(logs, out=logs)
            constant = -np.log(emissions.sd * math.sqrt(2 * math.pi))
            np.subtract(constant[:, None], logs, out=logs)
        else:
            mean = emissions.mean
            logs = np.outer(np.log(np.where(mean > 0, mean, 1)), signal.values)
            logs -= mean[:, None]
            logs -= signal.log_factorials
            logs[mean == 0] = np.where(signal.values > 0, -np.inf, 0)
    if not signal.used.all():
        logs[:, ~signal.used] = 0.0
    return logs


def emission_sums(emissions: Emissions, signal: Signal, weights: Floats) -> Floats:
    """The sufficient statistics, given the weight of each state (rows) at each time.

    For symbols they are counts in the shape of the pmf. For numbers they are each state's weight,
    mean and variance, which unlike sums of squares keep their digits far from 0.
    """
    if isinstance(emissions, Categorical):
        size, cells = emissions.pmf[0].size, signal.cells + 1
        counts = [np.bincount(cells, row, size + 1)[1:] for row in weights]
        return np.reshape(counts, emissions.pmf.shape)
    sums = np.zeros((len(weights), 3))
    for state, row in enumerate(weights if signal.seen.all() else weights * signal.seen):
        if (total := row.sum()) > 0:
            # einsum, unlike a BLAS dot, adds in one order whatever the number of threads.
            mean = np.einsum("t,t", row, signal.values) / total
            sums[state] = total, mean, np.einsum("t,t", row, (signal.values - mean) ** 2) / total
    return sums


def blend_sums(old: Floats, new: Floats, share: float) -> Floats:
    """The statistics of data that weigh (1 - share) as `old` and `share` as `new`."""
    if old.ndim == 3:
        return (1 - share) * old + share * new
    weight = (1 - share) * old[:, 0] + share * new[:, 0]
    part = np.divide(share * new[:, 0], weight, out=np.zeros(len(old)), where=weight > 0)
    gap = new[:, 1] - old[:, 1]
    variance = (1 - part) * old[:, 2] + part * new[:, 2] + part * (1 - part) * gap**2
    return np.column_stack([weight, old[:, 1] + part * gap, variance])


def state_weights(sums: Floats) -> Floats:
    """The expected number of observations from each state."""
    return sums.sum(axis=(1, 2)) if sums.ndim == 3 else sums[:, 0]


def best_emissions(old: Emissions, sums: Floats, min_sd: float) -> Emissions:
    """The M step. What has no weight stays as it was; so does the law of the first symbols."""
    if isinstance(old, Categorical):
        totals = sums.sum(axis=2, keepdims=True)
        if old.order:
            totals[:, -1] = 0
        return replace(old, pmf=np.divide(sums, totals, old.pmf.copy(), where=totals > NO_WEIGHT))
    alive = sums[:, 0] > NO_WEIGHT
    mean = np.where(alive, sums[:, 1], old.mean)
    if isinstance(old, Normal):
        sd = np.where(alive, np.maximum(np.sqrt(sums[:, 2]), min_sd), old.sd)
        return replace(old, mean=mean, sd=sd)
    return replace(old, mean=mean)


def default_min_sd(signal: Signal) -> float:
    """A floor far below the noise. Steps measure that noise whatever the gaps between the means."""
    values = signal.values[signal.seen]
    steps = np.abs(np.diff(values))
    scale = np.median(steps[steps > 0]) if steps.any() else max(abs(values[0]), 1.0)
    return max(SD_FLOOR * float(scale), 1 / LARGEST_PARAMETER)
