"""Limnios: semi-Markov processes and hidden models

The article has no numerical example, so the worked model,
[limnios.toml](../../studies/limnios.toml), is ours: a machine with two up and two down states.
Reliability, availability and MTTF start in `good`; maintainability and MTTR start in `waiting`.
The hidden model is [hidden_m0.toml](../../studies/hidden_m0.toml). EM knows which transitions exist
and each one's longest sojourn, and fits a free probability to every length. How its error falls
with M, for SM-M0 and SM-M1, is [a study of its own](../hidden/README.md).
"""

import numpy as np

import smsim
from smsim import report
from studies.papers import limnios_hidden, limnios_table, printed, whole_range
from studies.papers.drawing import BLUE, EXACT, RED, finish, panels, with_error_bars
from studies.papers.page import load

TIMES = [4, 8, 12, 16, 20]
PAIR = {"source": "good", "target": "worn"}
THEOREMS = {
    "kernel": ("3", "Q", PAIR),
    "renewal_function": ("4", "ψ", PAIR),
    "transition_function": ("5", "P", PAIR),
    "reliability": ("6", "R", {}),
}
AT = {"t": 12}


def build(page):
    model = load("limnios")
    page.figure("model", report.plot_model(model, laws=False), "The worked model.")
    limnios_table.build(page, model)
    found = page.study(
        "theorems",
        model=model,
        horizons=[10_000, 100_000],
        replications=1_500,
        quantities=list(THEOREMS),
        times=TIMES,
    )
    lattice = printed.model_lattice(model, TIMES[-1], 0.1 if page.quick else 0.005)
    i, j = (model.states.index(state) for state in PAIR.values())
    inside = "the sum over the next state inside the square"
    # Each formula as printed, the same once mended, and what was changed.
    formulas = {
        "kernel": (printed.kernel_variance(lattice, i, j), None, ""),
        "renewal_function": (
            printed.limnios_renewal(lattice, i, j),
            printed.limnios_renewal(lattice, i, j, mended=True),
            f"the second term squared, and {inside}",
        ),
        "transition_function": (
            printed.limnios_transition(lattice, i, j),
            printed.limnios_transition(lattice, i, j, mended=True),
            f"H_j for H_i, and {inside}",
        ),
        "reliability": (
            printed.limnios_reliability(lattice),
            printed.barbu_limnios_reliability(lattice, restricted=True),
            f"α(n) for α(i), ψ restricted to the up states, and {inside}",
        ),
    }
    figure, *axes = panels(2, rows=2)
    for ax, (quantity, (number, letter, pair)) in zip(axes, THEOREMS.items(), strict=True):
        claim = (
            f"Theorem {number}: the estimator of {letter} is consistent and asymptotically normal"
        )
        page.theorem(claim, found, quantity, pair | AT)
        as_printed, mended, mend = formulas[quantity]
        curves = [None if one is None else lattice.at(TIMES, one) for one in (as_printed, mended)]
        page.formula(f"Theorem {number}: the variance", found, quantity, pair | AT, *curves, mend)

        times = np.linspace(0, TIMES[-1], 41)
        exact = smsim.solve(model, quantity, times)["asymptotic_variance"].sel(pair)
        ax.plot(times, lattice.at(times, as_printed), color=RED, lw=1.5, label="as printed")
        ax.plot(times, exact, label="smsim's formula", **EXACT)
        measured = found.variance(quantity, pair)
        with_error_bars(ax, TIMES, *measured, color=BLUE, ls="", label="measured", zorder=4)
        entry = f"({', '.join(pair.values())})" if pair else ""
        finish(ax, "time t", "M × variance", f"theorem {number}: {letter}{entry}")
    page.figure("variances", figure, "The printed variances against the measured ones.")
    page.figure(
        "coverage",
        report.plot_coverage(found.summary("transition_function")),
        "Coverage of the 95% interval for each entry of the transition function.",
    )
    whole_range.test(page, "Theorem 4(a)", model, "renewal_function", "empirical", PAIR)
    limnios_hidden.build(page)
