"""Barbu and Limnios: reliability of discrete-time semi-Markov systems

The model is that of their section 5, in [barbu_limnios.toml](../../studies/barbu_limnios.toml).
The text gives no sample sizes and no range of k. Figures 3 to 11 use k = 0 to 100 and one
trajectory, cut at M = 1,000, 10,000 and 100,000; the intervals are at M = 10,000 and the level
95%. The paper draws that one trajectory alone. The bands behind its curves are added here, since
on one trajectory a longer M can come out worse by chance. Figure 1 is a sketch in the paper, and
here the start of a simulated path, with longer sojourns than the model's so that the labels fit.
"""

import numpy as np

import smsim
from smsim import report
from studies.papers import printed
from studies.papers.drawing import by_horizon, finish, legend_below, marked_path, panels
from studies.papers.page import WORDS, load, measure

TIMES = np.arange(101)
HORIZONS = (1_000, 10_000, 100_000)
CURVES = {"reliability": "R", "availability": "A", "failure_rate": "λ"}
AT = {"t": 50}
BAND_REPLICATIONS = 1_000


def build(page):
    model = load("barbu_limnios")
    slower = model.replace(sojourn={"law": "uniform", "low": 3, "high": 7})
    paths = smsim.simulate(slower, 100, trajectories=50, seed=page.seed)
    shown = max(paths, key=lambda path: len(set(path.states[:5])))
    marked_path(page, "1", shown, "A sample path of a Markov renewal chain.")
    page.figure("2", report.plot_model(model), "The three-state system.")
    (path,) = smsim.simulate(model, HORIZONS[-1], seed=page.seed)
    replicated = page.run(
        model=model,
        horizons=HORIZONS,
        replications=BAND_REPLICATIONS,
        for_printed_figure=True,
        quantities=list(CURVES),
        times=TIMES.tolist(),
    )
    for first, quantity in zip((3, 6, 9), CURVES, strict=True):
        many = replicated[quantity].dataset.isel(estimator=0)
        one_trajectory(page, model, path, many, quantity, first)

    found = page.study(
        "theorems",
        model=model,
        horizons=[300, 1_000, 3_000, 10_000, 30_000, 100_000],
        replications=5_000,
        quantities=list(CURVES),
        times=TIMES[1:].tolist(),
        intervals=["wald", "transformed"],
    )
    for number, quantity in zip((2, 3, 4), CURVES, strict=True):
        name = quantity.replace("_", " ")
        claim = f"Theorem {number}: the {name} estimator is consistent and asymptotically normal"
        page.theorem(claim, found, quantity, AT)
    lattice = printed.model_lattice(model, TIMES[-1])
    for claim, quantity, formula in (
        ("Equations 23 to 25: the variance of R", "reliability", printed.barbu_limnios_reliability),
        ("Equation 30: the variance of λ", "failure_rate", printed.barbu_limnios_failure_rate),
    ):
        curves = formula(lattice)[1:], formula(lattice, restricted=True)[1:]
        page.formula(claim, found, quantity, AT, *curves, "ψ restricted to the up states")
    curve = printed.barbu_limnios_availability(lattice)[1:]
    page.formula("Equations 28 and 29: the variance of A", found, "availability", AT, curve)
    coverage(page, found)
    one_leak(page)

    figure, *axes = panels(3)
    for ax, quantity in zip(axes, CURVES, strict=True):
        report.plot_coverage(found.summary(quantity), ax)
    page.figure("coverage", figure, "Coverage of the interval of equation 31.")
    figure, left, right = panels(2)
    report.plot_rate(found.summary("availability"), left, at=AT)
    report.plot_qq(found.results["availability"].dataset.sel(horizon=list(HORIZONS)), right, at=AT)
    page.figure("theorem_3", figure, "The rate and the normal limit of A(50).")


def one_trajectory(page, model, path, many, quantity, first):
    """The three figures of one curve, numbered from `first`. `many` are the replications."""
    name, letter = quantity.replace("_", " "), CURVES[quantity]
    exact = smsim.solve(model, quantity, TIMES)
    known = {"up": model.up, "initial": model.initial, "estimator": "empirical", "interval": "wald"}
    estimates = {M: smsim.estimate(path.until(M), quantity, TIMES, **known) for M in HORIZONS}

    bands = (
        "Lines are one trajectory. Each band holds the middle 95% of "
        f"{many.sizes['replication']:,} replications."
    )

    figure, ax = panels()
    curves = {M: one["estimate"] for M, one in estimates.items()}
    by_horizon(ax, TIMES, curves, many["estimate"], exact["value"])
    finish(ax, "time k", f"{name} {letter}(k)")
    legend_below(figure, ax)
    page.figure(str(first), figure, f"Consistency of the {name} estimator. {bands}")

    figure, ax = panels()
    report.plot_estimate(estimates[HORIZONS[1]], ax, truth=exact["value"])
    ax.set(xlabel="time k", ylabel=f"{name} {letter}(k)")
    ax.set_title(f"M = {HORIZONS[1]:,}", loc="left", fontsize=10.5)
    page.figure(str(first + 1), figure, f"Confidence interval of the {name}.")

    figure, ax = panels()
    variances = {M: M * one["std_error"] ** 2 for M, one in estimates.items()}
    replicated = many["horizon"] * many["std_error"] ** 2
    by_horizon(ax, TIMES, variances, replicated, exact["asymptotic_variance"])
    finish(ax, "time k", f"asymptotic variance σ²(k) of {letter}(k)")
    legend_below(figure, ax)
    caption = f"Consistency of the variance estimate of the {name}. {bands}"
    page.figure(str(first + 2), figure, caption)


def coverage(page, found):
    """From what M does the interval cover? The answer is that of the check of coverage."""
    rows = []
    for check in found.verdict.checks:
        if check.measure != "coverage":
            continue
        quantity, letter = check.quantity, CURVES[check.quantity]
        summary = found.summary(quantity)
        if check.interval != "wald":
            summary = smsim.summarize(found.results[quantity], interval=check.interval)
        summary = summary.isel(estimator=0)
        summary = summary.sel(t=summary["asymptotic_variance"] > 1e-12)
        worst = summary.isel(t=summary["coverage"].argmin("t"))
        cells = [
            f"{float(worst['coverage'][m]):.3f} (k = {float(worst['t'][m]):g})"
            for m in range(len(found.horizons))
        ]
        start = f"{check.holds_from:,.0f}" if check.holds_from else None
        rows.append([f"{letter}, {check.interval}", *cells, start or "none of these"])
        if check.interval == "wald":
            # The last horizon at which the interval does not yet pass.
            short = max(np.searchsorted(found.horizons, check.holds_from or np.inf) - 1, 0)
            small, large = worst.isel(horizon=short), worst.isel(horizon=-1)
            page.claim(
                f"Equation 31: the 95% interval covers {letter}(k)",
                f"The lowest coverage over k is {measure(small, 'coverage')} at "
                f"M = {found.horizons[short]:,.0f} (k = {float(small['t']):g}), and "
                f"{measure(large, 'coverage')} at M = {found.horizons[-1]:,.0f}.",
                f"holds from M = {start}" if start else WORDS[check.status],
            )
    page.table(
        "From what M do the intervals cover?",
        f"The lowest coverage over k = 2 to 100, and where it occurs, from {found.size}. At k = 1 "
        "the estimates do not vary. Near 0.95 the standard error is "
        f"{(0.05 * 0.95 / found.verdict.replications) ** 0.5:.3f}. The last column is the first M "
        "from which `smsim.check` finds the coverage within 0.925 to 0.975 at every k, with 95% "
        "confidence. `wald` is the paper's interval, and `transformed` is on the logit scale.",
        ["Curve", *(f"M = {M:,.0f}" for M in found.horizons), "Covers from M"],
        rows,
    )


def one_leak(page):
    """State 1 may fail, but may also enter the loop 2, 3, which never does."""
    model = smsim.Model.from_embedded_chain(
        [[0, 0.5, 0, 0.5], [0, 0, 1, 0], [0, 1, 0, 0], [1, 0, 0, 0]],
        time="discrete",
        sojourn={"law": "geometric", "p": 0.5},
        up=["1", "2", "3"],
        initial={"1": 1.0},
    )
    among_up = smsim.solve(model, "transition_probability")["value"].values[:3, :3]
    rank = np.linalg.matrix_rank(np.eye(3) - among_up)
    page.claim(
        "Remark 1: one up state that can fail makes I − p₁₁ regular",
        f"Let state 1 fail or enter a closed loop of two up states. The matrix has rank {rank} of "
        f"3, and the MTTF is {float(smsim.solve(model, 'mttf')['value']):g}.",
        bool(rank == 3),
    )
