"""Section 4.2.3 of Leboukh: the first-order scheme for the reliability, beside smsim's solver."""

import numpy as np
from scipy import special

import smsim
from studies.papers import printed, whole_range
from studies.papers.drawing import BLUE, EXACT, GREEN, RED, finish, panels, with_error_bars
from studies.papers.page import mean_of

END = 20
CHECKED = np.arange(2.0, END + 1, 2)
STEPS = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005)
AT = {"t": 6}
PAIR = {"source": "1", "target": "2"}
STUDIED = [2, 4, 6, 8, 10]
# The trajectory and the step of figure 4.4.
HORIZON, STEP = 1_000, 0.05


def build(page, model):
    times = np.linspace(0, END, 201)
    paths = smsim.simulate(
        model, END, page.replications(10_000, for_printed_figure=True), seed=page.seed
    )
    failures = np.array([path.first_passage("3") for path in paths])
    figure, ax = panels()
    style = {"color": GREEN, "ls": "", "ms": 3.5, "label": f"Monte Carlo, {len(paths):,} paths"}
    with_error_bars(ax, times[::10], *mean_of(failures[:, None] > times[::10]), **style)
    (path,) = smsim.simulate(model, HORIZON, seed=page.seed)
    nodes, estimated = scheme(model, STEP, path)
    known = {"estimator": "empirical", "up": model.up, "initial": model.initial}
    own = smsim.estimate(path, "reliability", times, **known)
    name = "95% interval of smsim.estimate"
    ax.fill_between(times, own["lower"], own["upper"], color=BLUE, alpha=0.2, lw=0, label=name)
    ax.plot(nodes, estimated, color=RED, lw=1.3, label="section 4.2.3 on the estimated kernel")
    ax.plot(times, smsim.solve(model, "reliability", times)["value"], label="exact", **EXACT)
    finish(ax, "time t", "reliability R(t)", f"M = {HORIZON:,}, step {STEP}")
    gap = abs(np.interp(times, nodes, estimated) - own["estimate"].values).max()
    page.figure(
        "4.4",
        figure,
        "The reliability of the three-state system, by the scheme on the empirical kernel of one "
        f"trajectory. It is within {gap:.3f} of `smsim.estimate` on the same trajectory.",
    )
    error_against_step(page, model)
    theorems(page, model)


def theorems(page, model):
    found = page.study(
        "continuous",
        model=model,
        horizons=[5_000, 50_000],
        replications=1_500,
        quantities=["renewal_function", "reliability"],
        times=STUDIED,
    )
    lattice = printed.model_lattice(model, STUDIED[-1], 0.1 if page.quick else 0.005)
    i, j = (model.states.index(state) for state in PAIR.values())
    mend = "the sum over the next state inside the square"
    whole_range.test(page, "Theorem 2.2.7(a)", model, "renewal_function", "empirical", PAIR)
    claim = "Theorem 2.2.7(b): the estimator of the renewal function is asymptotically normal"
    page.theorem(claim, found, "renewal_function", PAIR | AT)
    formulas = printed.leboukh_renewal(lattice, i, j), printed.limnios_renewal(lattice, i, j, True)
    curves = (lattice.at(STUDIED, formula) for formula in formulas)
    claim = "Theorem 2.2.7(b): the variance"
    page.formula(claim, found, "renewal_function", PAIR | AT, *curves, mend)
    claim = "Theorems 3.3.1 and 3.3.2: the continuous reliability is consistent and normal"
    page.theorem(claim, found, "reliability", AT)
    formulas = (
        printed.leboukh_continuous_reliability(lattice),
        printed.barbu_limnios_reliability(lattice, restricted=True),
    )
    curves = (lattice.at(STUDIED, formula) for formula in formulas)
    page.formula("Theorem 3.3.2: the variance", found, "reliability", AT, *curves, mend)


def scheme(model, step, path=None):
    """Phi(k) = D(k) + sum_s U(s) Phi(k - s), where each sojourn is rounded up to whole steps.

    The kernel is the model's, or the empirical one of `path`.
    """
    times = np.arange(round(END / step) + 1) * step
    up = np.isin(model.states, model.up)
    if path is None:
        kernel = smsim.solve(model, "kernel", times)["value"]
    else:
        kernel = smsim.estimate(path, "kernel", times, estimator="empirical")["estimate"]
    kernel = printed.by_time(kernel)[:, up]
    jumps, stays = np.diff(kernel[:, :, up], axis=0), 1 - kernel.sum(axis=2)
    phi = stays.copy()
    for k in range(1, len(times)):
        phi[k] += np.einsum("sij,sj->i", jumps[:k], phi[k - 1 :: -1])
    return times, phi @ np.array(list(model.initial.values()))[up]


def by_laplace(times):
    """R(t) of leboukh_continuous.toml, by Euler inversion (Abate and Whitt). No lattice is used."""
    damping, terms, averaged = 23.0, 400, 15
    k = np.arange(terms + averaged + 1)
    s = (damping + 2j * np.pi * k) / (2 * times[:, None])
    mean, sd = 1.0, 0.2**0.5
    cut = special.erfcx((sd * s - mean / sd) / 2**0.5) / special.erfcx(-mean / sd / 2**0.5)
    q12, q13 = 0.9 * cut, 0.1 * (2 / (2 + s)) ** 3
    q21, q23 = 0.8 * (1 - s * np.pi**0.5 / 2 * special.erfcx(s / 2)), 0.2 * 0.5 / (0.5 + s)
    stays1, stays2 = (1 - q12 - q13) / s, (1 - q21 - q23) / s
    transform = (stays1 * (1 + q21) + stays2 * (1 + q12)) / (1 - q12 * q21) / 3
    sums = np.cumsum(np.where(k == 0, 0.5, (-1.0) ** k) * transform.real, axis=1)[:, terms:]
    weights = special.binom(averaged, np.arange(averaged + 1)) / 2**averaged
    return np.exp(damping / 2) / times * (sums @ weights)


def error_against_step(page, model):
    truth = by_laplace(CHECKED)
    steps = STEPS[:4] if page.quick else STEPS
    theirs = {h: np.abs(np.interp(CHECKED, *scheme(model, h)) - truth).max() for h in steps}
    ours = {
        h: np.abs(smsim.solve(model, "reliability", CHECKED, step=h)["value"].values - truth).max()
        for h in steps
    }
    default = np.abs(smsim.solve(model, "reliability", CHECKED)["value"].values - truth).max()
    figure, ax = panels()
    orders = []
    for name, errors, style in (
        ("section 4.2.3", theirs, {"color": RED, "marker": "s"}),
        ("smsim.solve", ours, {"color": BLUE, "marker": "o"}),
    ):
        x, y = np.transpose(sorted(errors.items()))
        orders.append(np.polyfit(np.log(x), np.log(y), 1)[0])
        ax.loglog(x, y, ms=4, lw=1.3, label=f"{name}: slope {orders[-1]:.2f}", **style)
    finish(ax, "step", "largest error of R(t)")
    page.figure("scheme", figure, "Error against step, measured against Laplace inversion.")
    page.claim(
        "Section 4.2.3: the scheme solves the renewal equation (with its two signs mended)",
        f"Its error is {theirs[steps[-1]]:.2g} at the step {steps[-1]}, and falls with the order "
        f"{orders[0]:.2f}. smsim's lattice has the error {ours[steps[-1]]:.2g} at that step and "
        f"the order {orders[1]:.2f}. Left to choose its own steps, it errs by {default:.2g}.",
        "holds, to first order" if abs(orders[0] - 1) < 0.15 else False,
    )
