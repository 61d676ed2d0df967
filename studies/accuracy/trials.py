"""Asking the solver one case's question in two ways, and holding its answers against the oracle."""

import time

import numpy as np
from scipy import special

import smsim
from studies.accuracy.cases import draw

# A variance needs a step below the shortest sojourn, so it takes the longest lattice once t is many
# times that. It is asked for only up to this ratio, but for one case in `_RARELY`.
_VARIANCE_REACH, _RARELY = 300, 50


def trial(seed):
    """A row for each answer: the three times together, and then one of them alone."""
    case, began = draw(seed), time.process_time()
    model, rng = case.model(), np.random.default_rng([seed, 1])
    exact, oracle_error = np.transpose(
        [case.oracle(case.chain, case.quantity, t) for t in case.times]
    )
    first_with_variance, rarely = rng.random() < 0.5, rng.integers(_RARELY) == 0
    rows = []
    for alone, asked in enumerate([np.arange(3), rng.integers(3, size=1)]):
        times = case.times[asked]
        variance = first_with_variance != alone and case.quantity not in _WITHOUT_VARIANCE
        variance &= rarely or times[-1] / case.cycle * case.stiffness < _VARIANCE_REACH
        value, error = _solve(case, model, times, variance)
        for k, at in enumerate(asked):
            rows.append(
                {
                    "seed": seed,
                    "family": case.family,
                    "states": len(model.states),
                    "stiffness": case.stiffness,
                    "quantity": case.quantity,
                    "cycles": case.times[at] / case.cycle,
                    "alone": bool(alone),
                    "variance": bool(variance),
                    "exact": exact[at],
                    "true_error": abs(value[k] - exact[at]),
                    "error": error[k],
                    "oracle_error": oracle_error[at],
                    "tolerance": _tolerance(case, value[k]),
                }
            )
    rows[0]["seconds"] = time.process_time() - began
    return [row for row in rows if np.isfinite(row["exact"]) or "seconds" in row]


_WITHOUT_VARIANCE = ("rocof", "failure_rate", "solve_renewal")


def _solve(case, model, times, variance):
    if case.quantity != "solve_renewal":
        found = smsim.solve(
            model, case.quantity, times, variance=variance, tolerance=case.tolerance
        )
        return found["value"].values, found["error"].values

    def still_down(t):
        """The survival of each down state's sojourn, which makes u the unavailability."""
        g = np.zeros((len(model.states), len(t)))
        for i, _, p, sojourn in case.chain.edges:
            if not case.chain.up[i]:
                g[i] += p * special.gammaincc(sojourn.shape, t / sojourn.scale)
        return g

    found = smsim.solve_renewal(model, still_down, times, tolerance=case.tolerance)
    return found["value"].values[case.chain.start], found["error"].values[case.chain.start]


def _tolerance(case, value):
    """The error that the manual promises."""
    slack = 100 if case.quantity in ("rocof", "failure_rate") else 1
    allowed = (case.tolerance or 1e-6) * slack * max(abs(value), 1)
    rare = case.quantity in ("unavailability", "unreliability")
    return min(allowed, 1e-3 * max(value, 1e-12)) if rare else allowed


def exceeded(rows):
    """Which rows of a data frame have a true error that is surely above `error`, or no value."""
    within = rows["true_error"] <= rows["error"] + rows["oracle_error"]
    return ~within & np.isfinite(rows["exact"])
