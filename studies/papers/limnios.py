"""Limnios: semi-Markov processes and hidden models

The article has no numerical example, so the worked model,
[limnios.toml](../../studies/limnios.toml), is ours: a machine with two up and two down states.
Reliability, availability and MTTF start in `good`; maintainability and MTTR start in `waiting`.
The hidden model is [hidden_m0.toml](../../studies/hidden_m0.toml), fitted with free sojourn laws
of up to 8 steps. How the error of its fit falls with M, for SM-M0 and SM-M1, is
[a study of its own](../hidden/README.md).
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
        replications=3_000,
        quantities=list(THEOREMS),
        times=TIMES,
    )
    lattice = printed.model_lattice(model, TIMES[-1], 0.1 if page.quick else 0.005)
    i, j = (model.states.index(state) for state in PAIR.values())
    kernel = lattice.kernel[:, i, j]
    formulas = {
        "kernel": lattice.recurrence[i] * kernel * (1 - kernel),
        "renewal_function": printed.limnios_renewal(lattice, i, j),
        "transition_function": printed.limnios_transition(lattice, i, j),
        "reliability": printed.limnios_reliability(lattice),
    }
    figure, *axes = panels(2, rows=2)
    for ax, (quantity, (number, letter, pair)) in zip(axes, THEOREMS.items(), strict=True):
        claim = (
            f"Theorem {number}: the estimator of {letter} is consistent and asymptotically normal"
        )
        page.theorem(claim, found, quantity, pair | AT)
        as_printed = lattice.at(AT["t"], formulas[quantity])
        page.formula(
            f"Theorem {number}: the printed variance", as_printed, found, quantity, pair | AT
        )

        times = np.linspace(0, TIMES[-1], 41)
        exact = smsim.solve(model, quantity, times)["asymptotic_variance"].sel(pair)
        ax.plot(lattice.times, formulas[quantity], color=RED, lw=1.5, label="as printed")
        ax.plot(times, exact, label="smsim's formula", **EXACT)
        measured = found.variance(quantity, pair)
        with_error_bars(ax, TIMES, *measured, color=BLUE, ls="", label="measured", zorder=4)
        entry = f"({', '.join(pair.values())})" if pair else ""
        finish(ax, "time t", "M × variance", f"theorem {number}: {letter}{entry}")
    page.figure("variances", figure, "The printed variances against the measured ones.")
    page.figure(
        "coverage",
        report.plot_coverage(found.summaries["transition_function"]),
        "Coverage of the 95% interval for each entry of the transition function.",
    )
    whole_range.test(page, "Theorem 4(a)", model, "renewal_function", "empirical", PAIR)
    limnios_hidden.build(page)
