"""Theorems 1.4.1 to 1.4.4 and 3.2.1 of Leboukh: the empirical estimators in discrete time."""

from dataclasses import replace

import numpy as np
import xarray as xr

import smsim
from studies.papers import printed
from studies.papers.page import WORDS, listed, mean_of, pm

TIMES = list(range(1, 13))
PAIR = {"source": "a", "target": "c"}
AT = {"t": 3}
THEOREMS = {
    "sojourn_cdf": ("1.4.1", "F"),
    "kernel": ("1.4.2", "Q"),
    "renewal_pmf": ("1.4.3", "ψ"),
    "transition_function": ("1.4.4", "P"),
}


def build(page, model, horizon):
    """Make the claims, and return the study, whose shortest horizon is `horizon`."""
    found = page.study(
        "discrete",
        model=model,
        horizons=[horizon, 10_000, 100_000],
        replications=2_500,
        quantities=[*THEOREMS, "transition_probability", "reliability"],
        times=TIMES,
    )
    lattice = printed.model_lattice(model, TIMES[-1])
    i, j = (model.states.index(state) for state in PAIR.values())
    formulas = {
        "sojourn_cdf": [printed.leboukh_sojourn_cdf(lattice, i, j, lattice.kernel[-1, i, j])],
        "kernel": [printed.leboukh_kernel(lattice, i, j), printed.kernel_variance(lattice, i, j)],
        "renewal_pmf": [printed.leboukh_renewal_pmf(lattice, i, j)],
        # The thesis prints the formula that theorem 5 of Limnios becomes once it is mended.
        "transition_function": [printed.limnios_transition(lattice, i, j, mended=True)],
    }
    uniform_consistency(page, model)
    for quantity, (number, letter) in THEOREMS.items():
        claim = f"Theorem {number}(b): the estimator of {letter} is asymptotically normal"
        page.theorem(claim, found, quantity, PAIR | AT)
        curves = (curve[TIMES] for curve in formulas[quantity])
        claim = f"Theorem {number}(b): the variance"
        page.formula(claim, found, quantity, PAIR | AT, *curves, mend="the term r = j alone")
    claim = "Theorem 2.2.5: p is estimated consistently"
    page.theorem(claim, found, "transition_probability", PAIR)
    claim = "Theorem 3.2.1: the discrete reliability is consistent and asymptotically normal"
    page.theorem(claim, found, "reliability", AT)
    page.formula(
        "Theorem 3.2.1: the variance",
        found,
        "reliability",
        AT,
        printed.leboukh_discrete_reliability(lattice)[TIMES],
        printed.barbu_limnios_reliability(lattice, restricted=True)[TIMES],
        "the first bracket squared, and ψ restricted to the up states",
    )
    return found


def curves_of(lattice):
    """F, Q, psi and P of equation 1.9, as an array [curve, k, i, j]. F is 0 where p is."""
    kernel, psi = lattice.kernel, printed.renewal(lattice.masses)
    cdf = kernel / np.where(kernel[-1] > 0, kernel[-1], 1)
    return np.array([cdf, kernel, psi, printed.convolve(psi, lattice.survival[:, None, :])])


def empirical_kernel(path):
    """Q[k, i, j] for k = 0 to M, by counting."""
    counts = np.zeros((int(path.horizon) + 1, len(path.labels), len(path.labels)))
    np.add.at(counts, (path.sojourns.astype(int), path.states[:-1], path.states[1:]), 1)
    return np.cumsum(counts, axis=0) / np.maximum(counts.sum(axis=(0, 2)), 1)[:, None]


def uniform_consistency(page, model):
    """Part (a) of each theorem. These curves level off, so here the range [0, M] does no harm.

    The first horizon is long enough for nearly every path to make every transition, as F needs.
    """
    horizons = [100, 200] if page.quick else [500, 2_000, 8_000]
    lattice = printed.model_lattice(model, horizons[-1])
    exact = curves_of(lattice)

    def largest_errors(path):
        fitted = (replace(lattice, kernel=empirical_kernel(path.until(M))) for M in horizons)
        errors = (curves_of(one) - exact[:, : len(one.kernel)] for one in fitted)
        return [abs(error).max(axis=(1, 2, 3)) for error in errors]

    paths = smsim.simulate(model, horizons[-1], page.replications(1_000), seed=page.seed)
    errors = np.array(page.each(largest_errors, paths))
    for k, (number, letter) in enumerate(THEOREMS.values()):
        data = xr.Dataset(
            {"estimate": (("replication", "horizon"), errors[:, :, k]), "truth": 0},
            {"horizon": horizons},
        )
        verdict = page.check(f"largest error of {letter}", data, only=["rate"])
        page.claim(
            f"Theorem {number}(a): the estimator of {letter} is consistent uniformly on [0, M]",
            f"For M = {listed(f'{M:,}' for M in horizons)}, the largest error over all entries and "
            f"k ≤ M averages {listed(map(pm, *mean_of(errors[:, :, k])))} in {len(paths):,} "
            "trajectories.",
            WORDS[verdict.status_of(check="rate")],
        )
