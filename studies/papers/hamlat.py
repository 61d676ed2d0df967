"""Hamlat, Mokhtari and Rahmani: kernel smoothing of the mean performance for homogeneous
continuous time semi-Markov process

The model is that of their section 6.3, in [hamlat.toml](../../studies/hamlat.toml), with the scale
0.1 for H₂₃. The mean performance is the operational time. The text gives the horizons but no range
of t, which here runs to 50. **As printed**, the smoothed mass below 0 stays as an atom at 0;
**reflected** is smsim's default. H_i is the row sum of the smoothed kernel, where the paper
smooths it apart. The paper's interval is that of its section 6.2, with the bound of theorem 2
(j over all states) at the estimated kernel for the variance, and the smallest bandwidth for h.
"""

import numpy as np

import smsim
from smsim import report
from studies.papers import printed, whole_range
from studies.papers.drawing import (
    BLUE,
    EXACT,
    GREEN,
    RED,
    by_horizon,
    finish,
    panels,
    with_error_bars,
)
from studies.papers.page import APART, SEED, WORDS, agrees, load, mean_of, pm

QUANTITY = "operational_time"
TIMES = np.linspace(0, 50, 201)
STUDIED = [1, 2, 5, 10, 20, 50]
HORIZONS = (2_000, 10_000, 20_000)
AT = {"t": 20}
ESTIMATORS = {
    "empirical": {"name": "empirical"},
    "as printed": {"name": "smoothed", "boundary": "atom"},
    "reflected": {"name": "smoothed"},
}
STYLES = {
    "empirical": {"color": BLUE, "marker": "o"},
    "as printed": {"color": RED, "marker": "s"},
    "reflected": {"color": GREEN, "marker": "^"},
}
BOUND_STEP = 0.05


def build(page):
    model = load("hamlat")
    page.figure("1", report.plot_model(model), "The three-state system.")
    one_trajectory(page, model)
    found = page.study(
        "estimators",
        model=model,
        horizons=[2_000, 20_000, 200_000],
        replications=2_000,
        quantities=[QUANTITY],
        times=STUDIED,
        estimators=[table | {"label": label} for label, table in ESTIMATORS.items()],
    )
    whole_range.test(page, "Theorem 1", model, QUANTITY, ESTIMATORS["as printed"])
    rate(page, model, found)
    interval(page, model, found)
    comparison(page, found)


def estimate(model, path, label, times):
    known = {"up": model.up, "initial": model.initial}
    return smsim.estimate(path, QUANTITY, times, estimator=ESTIMATORS[label], **known)


def one_trajectory(page, model):
    (path,) = smsim.simulate(model, HORIZONS[-1], seed=SEED)
    exact = smsim.solve(model, QUANTITY, TIMES)["value"]
    curves = {M: estimate(model, path.until(M), "as printed", TIMES)["estimate"] for M in HORIZONS}
    figure, left, right = panels(2)
    by_horizon(left, TIMES, curves, exact)
    by_horizon(right, TIMES, {M: curve - exact for M, curve in curves.items()}, 0 * exact)
    finish(left, "time t", "mean performance")
    finish(right, "time t", "estimate − exact")
    page.figure("2", figure, "The smoothed estimator at three horizons, and its error.")

    figure, left, right = panels(2)
    for label, style in STYLES.items():
        curve = estimate(model, path, label, TIMES)["estimate"]
        name = label if label == "empirical" else f"smoothed, {label}"
        for ax, values in ((left, curve), (right, curve - exact)):
            ax.plot(TIMES, values, lw=1.3, ms=3.5, markevery=20, label=name, **style)
    left.plot(TIMES, exact, label="exact", **EXACT)
    right.plot(TIMES, 0 * exact, **EXACT)
    finish(left, "time t", "mean performance", f"M = {HORIZONS[-1]:,}")
    finish(right, "time t", "estimate − exact")
    page.figure("3", figure, "The empirical and the smoothed estimator, and their errors.")


def rate(page, model, found):
    """If the rate were sqrt(M h), M h times the variance would settle above 0."""
    paths = smsim.simulate(model, found.horizons[-1], page.replications(100), seed=SEED)
    smallest = [
        [estimate(model, path.until(M), "as printed", [1])["bandwidth"].min() for path in paths]
        for M in found.horizons
    ]
    h = np.mean(smallest, axis=1)
    variance, error = np.transpose(
        [found.variance(QUANTITY, AT, "as printed", M) for M in found.horizons]
    )
    claimed = np.diff(np.log(found.horizons * h))[-1] / np.diff(np.log(found.horizons))[-1] / 2
    one = found.at(QUANTITY, AT, "as printed")
    fitted = one["convergence_rate"], one["convergence_rate_mcse"]
    page.claim(
        "Theorem 2: the error falls at the rate √(M h)",
        f"At t = {AT['t']} the RMSE falls as M to the power −({pm(*fitted)}). With the measured "
        f"bandwidths, √(M h) would give {claimed:.3f}, and √M gives 0.5.",
        agrees(*fitted, claimed),
    )
    for label in ("as printed", "reflected"):
        claim = f"Instead, √M with the empirical estimator's variance ({label})"
        page.theorem(claim, found, QUANTITY, AT, label)
    page.table(
        "√(M h) or √M?",
        f"The smoothed estimator as printed, at t = {AT['t']}. The right scaling makes the "
        f"variance settle; the empirical estimator's limit is {one['asymptotic_variance']:.4g}. "
        f"h is the smallest bandwidth, averaged over {len(paths)} trajectories.",
        ["M", "h", "M × variance", "M h × variance"],
        [
            [f"{M:,.0f}", f"{width:.4f}", pm(value, mcse), pm(width * value, width * mcse)]
            for M, width, value, mcse in zip(found.horizons, h, variance, error, strict=True)
        ],
    )
    figure, left, right = panels(2)
    report.plot_rate(found.summaries[QUANTITY], left, at=AT)
    with_error_bars(right, found.horizons, variance, error, color=BLUE, label="M × variance")
    style = {"color": RED, "marker": "s", "label": "M h × variance"}
    with_error_bars(right, found.horizons, h * variance, h * error, **style)
    right.axhline(one["asymptotic_variance"], label="empirical estimator's limit", **EXACT)
    right.set(xscale="log", yscale="log")
    finish(right, "horizon M", "scaled variance", f"as printed, t = {AT['t']}")
    page.figure("rate", figure, "The error against the horizon, and the two scalings.")


def printed_interval(trajectories, target):
    """The smoothed estimate, with the standard error sigma / sqrt(M h) of section 6.2."""
    known = {"estimator": ESTIMATORS["as printed"], "up": target.up, "initial": target.initial}
    found = smsim.estimate(trajectories, target.quantity, target.times, **known)
    times = printed.midpoints(target.times.max(), BOUND_STEP)
    (path,) = trajectories
    lattice = printed.Lattice(
        times=times,
        step=BOUND_STEP,
        kernel=printed.smoothed_kernel(path, found["bandwidth"].values, times),
        recurrence=path.horizon / np.bincount(path.states[:-1], minlength=len(target.states)),
        initial=np.array([target.initial[state] for state in target.states]),
        up=np.isin(target.states, target.up),
    )
    bound = lattice.at(target.times, printed.hamlat_bound(lattice))
    scale = path.horizon * float(found["bandwidth"].min())
    return found["estimate"].values, np.sqrt(bound / scale)


def interval(page, model, found):
    paper = page.study(
        "printed interval",
        model=model,
        horizons=[2_000, 20_000],
        replications=2_000,
        quantities=[QUANTITY],
        times=STUDIED,
        estimators=[{"name": printed_interval, "label": "section 6.2"}],
    )
    rows = []
    for M in paper.horizons:
        for name, study, label in (
            ("section 6.2", paper, "section 6.2"),
            ("√M, as printed", found, "as printed"),
            ("√M, reflected", found, "reflected"),
            ("√M, empirical", found, "empirical"),
        ):
            points = [study.at(QUANTITY, {"t": t}, label, M) for t in STUDIED]
            cells = [f"{one['coverage']:.3f} ({one['se_ratio']:.2f})" for one in points]
            rows.append([f"{M:,.0f}", name, *cells])
    page.table(
        "How often does the printed interval cover?",
        "Coverage of the 95% interval, and in brackets its standard error over the real spread. "
        f"{paper.verdict.replications:,} replications. The √M intervals are smsim's.",
        ["M", "Interval", *(f"t = {t}" for t in STUDIED)],
        rows,
    )
    curve = paper.at(QUANTITY, {}, "section 6.2")
    page.claim(
        "Section 6.2: the interval has the level 95%",
        f"At M = 20,000 it covers {curve['coverage'].min():.3f} to {curve['coverage'].max():.3f} "
        f"over t, and its standard error is {curve['se_ratio'].min():.1f} to "
        f"{curve['se_ratio'].max():.1f} times the real spread.",
        WORDS[paper.verdict.status_of(check="coverage")],
    )


def mse_ratio(found, label):
    """The MSE over the empirical estimator's, paired by replication, as [horizon, t]."""
    data = found.results[QUANTITY].dataset
    squares = ((data["estimate"] - data["truth"]) ** 2).transpose("replication", ...)
    own, empirical = (squares.sel(estimator=name).values for name in (label, "empirical"))
    ratio = own.mean(axis=0) / empirical.mean(axis=0)
    return ratio, mean_of(own - ratio * empirical)[1] / empirical.mean(axis=0)


def comparison(page, found):
    figure, *axes = panels(len(found.horizons), sharey=True)
    rows = []
    for label in ("as printed", "reflected"):
        ratio, error = mse_ratio(found, label)
        for k, (ax, M) in enumerate(zip(axes, found.horizons, strict=True)):
            with_error_bars(ax, STUDIED, ratio[k], error[k], label=label, **STYLES[label])
            rows.append([label, f"{M:,.0f}", *map(pm, ratio[k], error[k])])
        # At the paper's own horizon. A change of under 5% is no gain or loss worth the name.
        value, reach = ratio[1], APART * error[1]
        better, worse = (
            ", ".join(map(str, np.compress(where, STUDIED)))
            for where in (value + reach < 0.95, value - reach > 1.05)
        )
        verdicts = [f"better at t = {better}" * bool(better), f"worse at t = {worse}" * bool(worse)]
        page.claim(
            f"Section 6.3: smoothing is better than the empirical estimator ({label})",
            f"At M = 20,000 its MSE is {pm(value[0], error[1, 0])} times the empirical one at "
            f"t = {STUDIED[0]}, {pm(value[3], error[1, 3])} at t = {STUDIED[3]} and "
            f"{pm(value[-1], error[1, -1])} at t = {STUDIED[-1]}.",
            "; ".join(filter(None, verdicts)) or "no sure gain of 5%",
        )
    for ax, M in zip(axes, found.horizons, strict=True):
        ax.axhline(1, label="empirical", **EXACT)
        ax.set_xscale("log")
        ax.set_xticks(STUDIED, map(str, STUDIED))
        finish(ax, "time t", "MSE / empirical estimator's MSE", f"M = {M:,.0f}")
    page.figure("comparison", figure, "Smoothing gains where the ratio is below 1.")
    page.table(
        "Is smoothing better?",
        f"The MSE over the empirical estimator's, on the same trajectories; {found.size}.",
        ["Boundary", "M", *(f"t = {t}" for t in STUDIED)],
        rows,
    )
