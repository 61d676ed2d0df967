"""Hamlat, Mokhtari and Rahmani: kernel smoothing of the mean performance for homogeneous
continuous time semi-Markov process

The model is that of their section 6.3, in [hamlat.toml](../../studies/hamlat.toml), with the scale
0.1 for H₂₃. There the mean performance is the operational time. Theorems 1 and 2 allow any rewards,
and are tested with the rates 2, 0.5 and −3 in states 1, 2 and 3. The text gives the horizons but
no range of t, which here runs to 50.

**As printed**, the smoothed mass below 0 stays as an atom at 0;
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
    PINK,
    RED,
    band,
    by_horizon,
    finish,
    legend_below,
    panels,
    with_error_bars,
)
from studies.papers.page import (
    APART,
    DEGENERATE,
    LIMIT_CHECKS,
    UNDECIDED,
    WORDS,
    listed,
    load,
    mean_of,
    measure,
    pm,
    status_of,
)

QUANTITY = "operational_time"
TIMES = np.linspace(0, 50, 101)
REWARD, RATES = "mean_reward", {"1": 2.0, "2": 0.5, "3": -3.0}
# The widest bandwidth is over 1 at the paper's M, so the early times feel the boundary at 0.
EARLY, LATE = [1, 2], [5, 10, 20, 50]
STUDIED = EARLY + LATE
HORIZONS = (2_000, 10_000, 20_000)
AT = {"t": 20}
ESTIMATORS = {
    "empirical": {"name": "empirical"},
    "as printed": {"name": "smoothed", "boundary": "atom"},
    "reflected": {"name": "smoothed"},
}
LABELLED = [table | {"label": label} for label, table in ESTIMATORS.items()]
STYLES = {
    "empirical": {"color": BLUE, "marker": "o"},
    "as printed": {"color": RED, "marker": "s"},
    "reflected": {"color": GREEN, "marker": "^"},
}
BOUND_STEP = 0.05
SMOOTHED = ("as printed", "reflected")
ROOT_M = "Not in the paper: the limit is the empirical estimator's, at the rate √M"


def build(page):
    model = load("hamlat").replace(reward=RATES)
    page.figure("1", report.plot_model(load("hamlat")), "The three-state system.")
    one_trajectory(page, model)
    found = page.study(
        "estimators",
        model=model,
        horizons=[2_000, 20_000, 200_000],
        replications=1_500,
        quantities=[QUANTITY, REWARD],
        times=STUDIED,
        estimators=LABELLED,
    )
    for theorem, quantity in (("Theorem 1", REWARD), ("Corollary 1", QUANTITY)):
        whole_range.test(page, theorem, model, quantity, ESTIMATORS["as printed"], trajectories=100)
    rate(page, model, found)
    early_times(page, found)
    interval(page, model, found)
    comparison(page, found)


def estimate(model, path, label, times):
    known = {"up": model.up, "initial": model.initial}
    return smsim.estimate(path, QUANTITY, times, estimator=ESTIMATORS[label], **known)


def one_trajectory(page, model):
    (path,) = smsim.simulate(model, HORIZONS[-1], seed=page.seed)
    exact = smsim.solve(model, QUANTITY, TIMES, variance=False)["value"]
    many = page.run(
        model=model,
        horizons=HORIZONS,
        replications=300,
        for_printed_figure=True,
        quantities=[QUANTITY],
        times=TIMES[::2].tolist(),
        estimators=LABELLED,
    )[QUANTITY]["estimate"]
    bands = (
        "Lines are one trajectory. Each band holds the middle 95% of "
        f"{many.sizes['replication']:,} replications."
    )
    curves = {M: estimate(model, path.until(M), "as printed", TIMES)["estimate"] for M in HORIZONS}
    figure, left, right = panels(2)
    as_printed = many.sel(estimator="as printed")
    by_horizon(left, TIMES, curves, as_printed, exact)
    errors = {M: curve - exact for M, curve in curves.items()}
    by_horizon(right, TIMES, errors, as_printed - exact, 0 * exact)
    finish(left, "time t", "mean performance")
    finish(right, "time t", "estimate − exact")
    legend_below(figure, left)
    page.figure("2", figure, f"The smoothed estimator at three horizons, and its error. {bands}")

    figure, whole, *axes = panels(2, rows=2)
    figure.set_size_inches(9.6, 6.4)
    for ax, (label, style) in zip(axes, STYLES.items(), strict=True):
        curve = estimate(model, path, label, TIMES)["estimate"]
        name = label if label == "empirical" else f"smoothed, {label}"
        whole.plot(TIMES, curve, lw=1.3, ms=3.5, markevery=10, label=name, **style)
        ax.plot(TIMES, curve - exact, lw=1.3, ms=3.5, markevery=10, label="one trajectory", **style)
        errors = many.sel(estimator=label, horizon=HORIZONS[-1]) - exact
        band(ax, errors, style["color"], "95% of replications")
        ax.axhline(0, label="exact", **EXACT)
        finish(ax, "time t", "estimate − exact", name, "upper left")
    for ax in axes[1:]:
        ax.sharey(axes[0])
    axes[0].autoscale(axis="y")
    whole.plot(TIMES, exact, label="exact", **EXACT)
    finish(whole, "time t", "mean performance", f"M = {HORIZONS[-1]:,}")
    page.figure("3", figure, f"The empirical and the smoothed estimator, and their errors. {bands}")


def rate(page, model, found):
    """If the rate were sqrt(M h), M h times the variance would settle above 0."""
    paths = smsim.simulate(model, found.horizons[-1], page.replications(40), seed=page.seed)
    smallest = [
        [estimate(model, path.until(M), "as printed", [1])["bandwidth"].min() for path in paths]
        for M in found.horizons
    ]
    h = np.mean(smallest, axis=1)
    claimed = np.diff(np.log(found.horizons * h))[-1] / np.diff(np.log(found.horizons))[-1] / 2
    late = page.check("t ≥ 5", part_of(found, t=LATE))
    variances = {
        quantity: np.transpose(
            [found.variance(quantity, AT, "as printed", M) for M in found.horizons]
        )
        for quantity in (REWARD, QUANTITY)
    }
    for theorem, quantity in (("Theorem 2", REWARD), ("Corollary 2", QUANTITY)):
        variance, error = variances[quantity]
        root_m = status_of(late, LIMIT_CHECKS, quantity=quantity, estimator="as printed")
        page.claim(
            f"{theorem}: √(M h) times the error has a normal limit, whose variance is bounded",
            f"At t = {AT['t']}, M h × variance is {listed(map(pm, h * variance, h * error))} for "
            f"M = {listed(f'{M:,.0f}' for M in found.horizons)}. It falls with h, so the limit has "
            "the variance 0, which meets any bound. The error falls at the rate "
            f"{measure(found.at(quantity, AT, 'as printed'), 'convergence_rate')}, where √(M h) "
            f"would give {claimed:.2f}.",
            DEGENERATE if root_m == "pass" and h[-1] < h[0] else UNDECIDED,
        )
    for quantity, name in ((QUANTITY, "operational time"), (REWARD, "general rewards")):
        for label in SMOOTHED:
            claim = f"{ROOT_M}, for t ≥ {LATE[0]} ({name}, {label})"
            page.theorem(claim, found, quantity, AT, label, late)

    variance, error = variances[QUANTITY]
    limit = float(found.at(QUANTITY, AT, "as printed")["asymptotic_variance"])
    page.table(
        "√(M h) or √M?",
        f"The smoothed estimator of the operational time as printed, at t = {AT['t']}. The right "
        f"scaling makes the variance settle, and the empirical estimator's limit is {limit:.4g}. "
        f"h is the smallest bandwidth, averaged over {len(paths)} trajectories.",
        ["M", "h", "M × variance", "M h × variance"],
        [
            [f"{M:,.0f}", f"{width:.3f}", pm(value, mcse), pm(width * value, width * mcse)]
            for M, width, value, mcse in zip(found.horizons, h, variance, error, strict=True)
        ],
    )
    figure, left, right = panels(2)
    summary = found.summary(QUANTITY).sel(AT)
    for label, style in STYLES.items():
        one = summary.sel(estimator=label)
        style = style | {"ls": "", "ms": 6, "mfc": "none", "label": label}
        with_error_bars(left, found.horizons, one["rmse"], one["rmse_mcse"], **style)
    first = float(summary["rmse"].sel(estimator="as printed")[0])
    papers = first * np.sqrt(found.horizons[0] * h[0] / (found.horizons * h))
    left.plot(found.horizons, papers, color=PINK, lw=1.8, label="the paper's rate, 1 / √(M h)")
    left.plot(found.horizons, np.sqrt(limit / found.horizons), label="σ / √M", **EXACT)
    with_error_bars(right, found.horizons, variance, error, color=BLUE, label="M × variance")
    style = {"color": PINK, "marker": "s", "label": "M h × variance"}
    with_error_bars(right, found.horizons, h * variance, h * error, **style)
    right.axhline(limit, label="empirical estimator's limit σ²", **EXACT)
    for ax, ticks in ((left, [0.05, 0.1, 0.2, 0.5]), (right, [10, 30, 100, 300, 1_000])):
        ax.set(xscale="log", yscale="log")
        ax.minorticks_off()
        ax.set_xticks(found.horizons, [f"{M:,.0f}" for M in found.horizons])
        ax.set_yticks(ticks, [f"{tick:,}" for tick in ticks])
    finish(left, "horizon M", "RMSE of the operational time", f"t = {AT['t']}", "lower left")
    finish(right, "horizon M", "scaled variance", f"as printed, t = {AT['t']}")
    page.figure(
        "rate",
        figure,
        "The error against the horizon, and the two scalings of the variance. The paper's rate is "
        "drawn with the measured bandwidths, from the first point of its estimator.",
    )


def part_of(found, **selection):
    return {name: node.dataset.sel(selection) for name, node in found.results.children.items()}


def early_times(page, found):
    """Within a bandwidth of 0 the limit sets in slowly, so it is judged at the paper's own M."""
    early = page.check("t ≤ 2", part_of(found, t=EARLY, horizon=found.horizons[:2]))
    at, rows = {"t": EARLY[0]}, []
    for label in SMOOTHED:
        claim = f"{ROOT_M}, for t ≤ {EARLY[-1]} (operational time, {label})"
        page.theorem(claim, found, QUANTITY, at, label, early)
        for M in found.horizons:
            one = found.at(QUANTITY, at, label, M)
            names = ("standardised_bias", "spread_ratio", "se_ratio")
            rows.append([label, f"{M:,.0f}", *(measure(one, name) for name in names)])
    page.table(
        "How slowly does the limit set in near t = 0?",
        f"The operational time at t = {at['t']}, from {found.size}. In the limit the three columns "
        "are 0, 1 and 1. The bandwidth falls as the cube root of M, and a bias of the order of its "
        "square then shrinks beside the spread only as the sixth root of M.",
        ["Boundary", "M", "Bias / spread", "Spread / (σ / √M)", "Standard error / spread"],
        rows,
    )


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
        replications=600,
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
        f"The paper's interval has {paper.verdict.replications:,} replications. The √M intervals "
        f"are smsim's, and have {found.verdict.replications:,}.",
        ["M", "Interval", *(f"t = {t}" for t in STUDIED)],
        rows,
    )
    curve = paper.at(QUANTITY, {}, "section 6.2")
    page.claim(
        "Section 6.2: the interval has the level 95%",
        f"It is too wide. At M = 20,000 its lowest coverage is {curve['coverage'].min():.3f}, "
        f"and its standard error is {curve['se_ratio'].min():.1f} to "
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
    for label in SMOOTHED:
        ratio, error = mse_ratio(found, label)
        for k, (ax, M) in enumerate(zip(axes, found.horizons, strict=True)):
            with_error_bars(ax, STUDIED, ratio[k], error[k], label=label, **STYLES[label])
            rows.append([label, f"{M:,.0f}", *map(pm, ratio[k], error[k])])
        value, mcse = ratio[1], error[1]  # at the paper's own horizon
        sides = {"better": value + APART * mcse < 1, "worse": value - APART * mcse > 1}
        verdict = "; ".join(
            f"{word} at t = {listed(np.compress(where, STUDIED))}"
            for word, where in sides.items()
            if where.any()
        )
        default = ", smsim's default" * (label == "reflected")
        page.claim(
            f"Section 6.3: smoothing is better than the empirical estimator ({label}{default})",
            f"At M = 20,000 and t = {listed(STUDIED)}, its MSE is {listed(map(pm, value, mcse))} "
            "times the empirical estimator's.",
            verdict or UNDECIDED,
        )
    for ax, M in zip(axes, found.horizons, strict=True):
        ax.axhline(1, label="empirical", **EXACT)
        ax.set_xscale("log")
        ax.set_xticks(STUDIED, map(str, STUDIED))
        finish(ax, "time t", "MSE / empirical estimator's MSE", f"M = {M:,.0f}")
    page.figure(
        "comparison",
        figure,
        "Smoothing gains where the ratio is below 1. Bars are 95% Monte Carlo intervals.",
    )
    page.table(
        "Is smoothing better?",
        f"The MSE over the empirical estimator's, on the same trajectories; {found.size}.",
        ["Boundary", "M", *(f"t = {t}" for t in STUDIED)],
        rows,
    )
