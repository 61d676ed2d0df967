"""Ouhbi, Boudi and Tkiouat: the expected cumulative operational time for finite semi-Markov
systems and estimation

Their example can be read in two ways, both with p = 0.1. In the **race**,
[ouhbi.toml](../../studies/ouhbi.toml), the two Weibull clocks of state 2 compete, which is where
their p comes from. In the **conditional** reading the next state is drawn first, and the Weibull
laws are those of the sojourn given that state. The text gives no initial law, up states, horizon
or range of t. Here the start is in state 1, states 1 and 2 are up, and figures 2 and 3 use
M = 10,000 and t up to 50. The paper does not say how to measure "the needed degree of precision":
the rule here stops when the half-width of the 95% interval is small enough and every state has had
20 visits.
"""

import numpy as np

import smsim
from smsim import report
from studies.papers import printed
from studies.papers.drawing import BLUE, EXACT, finish, panels
from studies.papers.page import WORDS, agrees, as_printed, load, measure, pm

TIMES = np.linspace(0, 50, 101)
HORIZON = 10_000
STUDIED = [2, 5, 10, 20, 30, 40, 50]
AT = {"t": 20}
HALF_WIDTHS = (0.5, 0.25)


def readings():
    race = load("ouhbi")
    weibull = {"law": "weibull", "shape": 2.0}
    conditional = race.replace(
        transitions=[
            *(way for way in race.to_dict()["transitions"] if "clock" not in way),
            {"from": "2", "to": "1", "probability": 0.1, "sojourn": weibull | {"scale": 0.3}},
            {"from": "2", "to": "3", "probability": 0.9, "sojourn": weibull | {"scale": 0.1}},
        ]
    )
    return {"race": race, "conditional": conditional}


def build(page):
    models = readings()
    figure, *axes = panels(2)
    for ax, (name, model) in zip(axes, models.items(), strict=True):
        report.plot_model(model, ax)
        ax.set_title(f"{name} reading", fontsize=10.5)
    page.figure("1", figure, "The three-state system, in both readings.")
    for number, quantity in (("2", "operational_time"), ("3", "average_availability")):
        figure, *axes = panels(2, sharey=True)
        for ax, (name, model) in zip(axes, models.items(), strict=True):
            (path,) = smsim.simulate(model, HORIZON, seed=page.seed)
            exact = smsim.solve(model, quantity, TIMES)["value"]
            report.plot_estimate(estimate(model, path, quantity, TIMES), ax, truth=exact)
            ax.set_title(f"{name} reading, M = {HORIZON:,}", loc="left", fontsize=10.5)
        page.figure(number, figure, f"The estimate of the {quantity.replace('_', ' ')}.")

    recursion(page, models["race"])
    rows = [theorems(page, name, model) for name, model in models.items()]
    page.table(
        "The two readings",
        f"Exact values, and the coverage of the 95% interval at t = {AT['t']}.",
        ["Reading", "Mean sojourn in 2", "E Co(20)", "σ²(20)", "M = 500", "5,000", "50,000"],
        rows,
    )
    stopping(page, models["race"])


def estimate(model, path, quantity, times=None):
    known = {"up": model.up, "initial": model.initial}
    return smsim.estimate(path, quantity, times, estimator="empirical", interval="wald", **known)


def follow(model, path, pieces):
    """Feed a path to the recursive estimator, and give it with the time after each piece."""
    running = smsim.RecursiveEstimator(
        model.states, time=model.time, up=model.up, initial=model.initial
    )
    names = np.array(path.labels)[path.states]
    for piece in np.array_split(np.arange(len(names)), pieces):
        running.update(names[piece], path.jump_times[piece])
        yield running, path.jump_times[piece[-1]]


def recursion(page, model):
    (path,) = smsim.simulate(model, 10 * HORIZON, seed=page.seed)
    pieces, gaps = page.replications(50), []
    for running, time in follow(model, path, pieces):
        batch = estimate(model, path.until(time), "kernel", TIMES)
        gaps.append(float(abs(running.estimate("kernel", TIMES) - batch)["estimate"].max()))
    page.claim(
        "Proposition 1: the kernel can be kept up to date from new jumps alone",
        f"After each of {pieces} pieces of {path.jumps:,} jumps, the recursive and the batch "
        f"estimate differ by at most {max(gaps):.2g}.",
        max(gaps) < 1e-12,
    )
    p = running.estimate("transition_probability").sel(source="2", target="1")
    nu = float(smsim.solve(model, "embedded_stationary")["value"].sel(state="1"))
    page.claim(
        "Remark 1: the estimate of p_ij tends to the stationary ν_j",
        f"The estimate of p₂₁ is {pm(p['estimate'], p['std_error'])}, and ν₁ is {nu:.4f}. With "
        "p_ij for ν_j, the limit is 0.1.",
        as_printed(*(agrees(p["estimate"], p["std_error"], limit) for limit in (nu, 0.1))),
    )


def theorems(page, name, model):
    quantity = "operational_time"
    found = page.study(
        name,
        model=model,
        horizons=[500, 5_000, 50_000],
        replications=2_000,
        quantities=[quantity],
        times=STUDIED,
    )
    claim = f"Theorems 2 and 3, {name} reading: consistent and asymptotically normal"
    page.theorem(claim, found, quantity, AT)
    if name == "race":
        step = 0.1 if page.quick else 0.002
        lattice = printed.model_lattice(model, STUDIED[-1], step)
        p = smsim.solve(model, "transition_probability")["value"].values
        curves = (
            np.array([printed.ouhbi_variance(lattice, p, round(t / step), mended) for t in STUDIED])
            for mended in (False, True)
        )
        mend = "1{i ∈ U} for 1{j ∈ U}, and the sum over j inside the square"
        page.formula("Theorem 3: the variance", found, quantity, AT, *curves, mend)
        figure, *axes = panels(3)
        report.plot_rate(found.summary(quantity), axes[0], at=AT)
        report.plot_qq(found.results[quantity], axes[1], at=AT)
        report.plot_coverage(found.summary(quantity), axes[2])
        page.figure("theorems", figure, "Rate, normal limit and coverage in the race reading.")
    exact = found.at(quantity, AT)
    return [
        name,
        f"{float(smsim.solve(model, 'mean_sojourn')['value'].sel(state='2')):.4f}",
        f"{float(exact['truth']):.4f}",
        f"{float(exact['asymptotic_variance']):.1f}",
        *(measure(found.at(quantity, AT, horizon=M), "coverage") for M in found.horizons),
    ]


def stopping(page, model):
    quantity, times, wanted = "operational_time", [AT["t"]], HALF_WIDTHS[-1]
    exact = smsim.solve(model, quantity, times)
    (path,) = smsim.simulate(model, 4 * HORIZON, seed=page.seed)
    looks = []
    for running, time in follow(model, path, page.replications(200)):
        looks.append(running.estimate(quantity, times, interval="wald").assign(time=time))
        if running.reached(quantity, times, half_width=wanted):
            break
    seen, middle, lower, upper = (
        np.array([look[name].item() for look in looks])
        for name in ("time", "estimate", "lower", "upper")
    )
    figure, ax = panels()
    ax.fill_between(seen, lower, upper, color=BLUE, alpha=0.2, lw=0, label="95% interval")
    ax.plot(seen, middle, color=BLUE, lw=1.5, label="recursive estimate")
    ax.errorbar(
        seen[-1], middle[-1], wanted, color=BLUE, marker="o", ms=4, capsize=3, label="the stop"
    )
    ax.axhline(exact["value"].item(), label="exact", **EXACT)
    title = f"half-width {wanted} reached at time {seen[-1]:,.0f}"
    finish(ax, "time observed", f"operational time at t = {AT['t']}", title)
    page.figure("stopping", figure, "The recursive estimator stops at the wanted precision.")

    rules = {
        f"half-width {width}": {"half_width": width, "every": round(25 / width**2)}
        for width in HALF_WIDTHS
    }
    found = page.study(
        "stopping",
        model=model,
        horizons=[4 * HORIZON],
        replications=1_500,
        quantities=[quantity],
        times=times,
        estimators=[{"name": "recursive", "label": label} | rule for label, rule in rules.items()],
    )
    for label, rule in rules.items():
        one = found.at(quantity, AT, label)
        errors = found.results[quantity]["estimate"].sel(estimator=label) - exact["value"].item()
        page.claim(
            f"Remark 1: stop once the precision is reached ({label})",
            f"Looking every {rule['every']} jumps, in {errors.size:,} runs: the interval at the "
            f"stop covers {measure(one, 'coverage')}, the bias is {measure(one, 'bias')}, and "
            f"{int(one['undefined'])} runs had not stopped by the time {4 * HORIZON:,}.",
            WORDS[found.verdict.status_of(estimator=label, check="coverage")],
        )
