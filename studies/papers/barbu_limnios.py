"""Barbu and Limnios: reliability of discrete-time semi-Markov systems

The model is that of their section 5, in [barbu_limnios.toml](../../studies/barbu_limnios.toml).
The text gives no sample sizes and no range of k. Figures 3 to 11 use k = 0 to 100 and one
trajectory, cut at M = 1,000, 10,000 and 100,000; the intervals are at M = 10,000 and the level
95%. Figure 1 is a sketch in the paper, and here the start of a simulated path, with longer
sojourns than the model's so that the labels fit.
"""

import numpy as np

import smsim
from smsim import report
from studies.papers import printed
from studies.papers.drawing import by_horizon, finish, marked_path, panels
from studies.papers.page import SEED, load, measure

TIMES = np.arange(101)
HORIZONS = (1_000, 10_000, 100_000)
CURVES = {"reliability": "R", "availability": "A", "failure_rate": "λ"}
AT = {"t": 50}
BRADLEY = (0.925, 0.975)


def build(page):
    model = load("barbu_limnios")
    slower = model.replace(sojourn={"law": "uniform", "low": 3, "high": 7})
    paths = smsim.simulate(slower, 100, trajectories=50, seed=SEED)
    shown = next(path for path in paths if len(set(path.states[:5])) == 3)
    page.figure("1", marked_path(shown), "A sample path of a Markov renewal chain.")
    page.figure("2", report.plot_model(model), "The three-state system.")
    (path,) = smsim.simulate(model, HORIZONS[-1], seed=SEED)
    for first, quantity in zip((3, 6, 9), CURVES, strict=True):
        one_trajectory(page, model, path, quantity, first)

    found = page.study(
        "theorems",
        model=model,
        horizons=[300, 1_000, 3_000, 10_000, 30_000, 100_000],
        replications=10_000,
        quantities=list(CURVES),
        times=TIMES[::2].tolist(),
        intervals=["wald", "transformed"],
    )
    for number, quantity in zip((2, 3, 4), CURVES, strict=True):
        name = quantity.replace("_", " ")
        claim = f"Theorem {number}: the {name} estimator is consistent and asymptotically normal"
        page.theorem(claim, found, quantity, AT)
    lattice = printed.model_lattice(model, AT["t"])
    for claim, quantity, curve in (
        (
            "Equations 23 to 25 as printed, with ψ from the whole kernel",
            "reliability",
            printed.barbu_limnios_reliability(lattice),
        ),
        (
            "The same with ψ restricted to the up states",
            "reliability",
            printed.barbu_limnios_reliability(lattice, restricted=True),
        ),
        ("Equations 28 and 29", "availability", printed.barbu_limnios_availability(lattice)),
    ):
        page.formula(claim, curve[-1], found, quantity, AT)
    coverage(page, found)
    one_leak(page)

    figure, *axes = panels(3)
    for ax, quantity in zip(axes, CURVES, strict=True):
        report.plot_coverage(found.summaries[quantity], ax)
    page.figure("coverage", figure, "Coverage of the interval of equation 31.")
    figure, left, right = panels(2)
    report.plot_rate(found.summaries["availability"], left, at=AT)
    report.plot_qq(found.results["availability"].dataset.sel(horizon=list(HORIZONS)), right, at=AT)
    page.figure("theorem_3", figure, "The rate and the normal limit of A(50).")


def one_trajectory(page, model, path, quantity, first):
    """The three figures of one curve, numbered from `first`."""
    name, letter = quantity.replace("_", " "), CURVES[quantity]
    exact = smsim.solve(model, quantity, TIMES)
    known = {"up": model.up, "initial": model.initial, "estimator": "empirical", "interval": "wald"}
    estimates = {M: smsim.estimate(path.until(M), quantity, TIMES, **known) for M in HORIZONS}

    figure, ax = panels()
    by_horizon(ax, TIMES, {M: one["estimate"] for M, one in estimates.items()}, exact["value"])
    finish(ax, "time k", f"{name} {letter}(k)")
    page.figure(str(first), figure, f"Consistency of the {name} estimator.")

    figure, ax = panels()
    report.plot_estimate(estimates[HORIZONS[1]], ax, truth=exact["value"])
    ax.set(xlabel="time k", ylabel=f"{name} {letter}(k)")
    ax.set_title(f"M = {HORIZONS[1]:,}", loc="left", fontsize=10.5)
    page.figure(str(first + 1), figure, f"Confidence interval of the {name}.")

    figure, ax = panels()
    variances = {M: M * one["std_error"] ** 2 for M, one in estimates.items()}
    by_horizon(ax, TIMES, variances, exact["asymptotic_variance"])
    finish(ax, "time k", f"asymptotic variance σ²(k) of {letter}(k)")
    page.figure(str(first + 2), figure, f"Consistency of the variance estimate of the {name}.")


def coverage(page, found):
    """From what M does the interval cover?"""
    rows = []
    for quantity, letter in CURVES.items():
        for interval in ("wald", "transformed"):
            summary = smsim.summarize(found.results[quantity], interval=interval)
            summary = summary.isel(estimator=0)
            judged = summary["coverage"].where(summary["asymptotic_variance"] > 1e-12, drop=True)
            inside = ((judged >= BRADLEY[0]) & (judged <= BRADLEY[1])).all("t").values
            lasting = np.logical_and.accumulate(inside[::-1])[::-1]
            start = f"{found.horizons[lasting][0]:,.0f}" if lasting.any() else "none of these"
            at = summary.sel(AT)
            cells = [
                f"{one:.3f} ({lowest:.3f})"
                for one, lowest in zip(at["coverage"].values, judged.min("t").values, strict=True)
            ]
            rows.append([f"{letter}, {interval}", *cells, start])
            if interval == "wald":
                small, large = at.sel(horizon=1_000), at.isel(horizon=-1)
                page.claim(
                    f"Equation 31: the 95% interval covers {letter}(k)",
                    f"At k = 50, {measure(small, 'coverage')} for M = 1,000 and "
                    f"{measure(large, 'coverage')} for M = {found.horizons[-1]:,.0f}.",
                    f"holds from M = {start}" if lasting.any() else False,
                )
    page.table(
        "From what M do the intervals cover?",
        f"Coverage at k = 50, and in brackets the lowest over k = 2, 4, ..., 100; {found.size}. "
        f"Near 0.95 the standard error is {(0.05 * 0.95 / found.verdict.replications) ** 0.5:.3f}. "
        f"The last column is the first M from which every k is within {BRADLEY[0]} to "
        f"{BRADLEY[1]}. `wald` is the paper's interval, and `transformed` takes it on the logit "
        "scale.",
        ["Curve", *(f"M = {M:,.0f}" for M in found.horizons), "Covers from"],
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
