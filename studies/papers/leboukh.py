"""Leboukh: integral functional of semi-Markov process in reliability problems

What the text leaves open is chosen as follows.

- Figure 1.1 has the six states of the printed matrix, although its caption says five. Figure 1.2
  is the start of a path of [leboukh_discrete.toml](../../studies/leboukh_discrete.toml).
- The textile factory has no sojourn laws, initial law or rate of production. Ours are in
  [leboukh_textile.toml](../../studies/leboukh_textile.toml).
- Figures 3.1 and 3.2 take J₃ = 1 and read the S_n as sojourns, as the printed L(t) needs.
- The plane engine has only means and variances. The simulation gives it gamma laws.
- Section 4.1: `pois` and `nbinom` are laws of the sojourn less 1, and (4, 2) is the size and the
  mean of the latter.
- Figure 4.1 has no M. Here it is 1,000.
- Figures 4.2 and 4.4, [leboukh_continuous.toml](../../studies/leboukh_continuous.toml): f₂₁ is not
  given and is Weibull with shape 2 and scale 1; the normal laws are cut off at 0; Γ(3, 2) has the
  rate 2; states 1 and 2 are up.
- Figure 4.3: the last state lasts to t = 12, as in the printed code.
"""

import numpy as np

import smsim
from smsim import report
from studies.papers import leboukh_fitting, leboukh_reward, leboukh_scheme
from studies.papers.drawing import BLUE, EXACT, RED, finish, marked_path, panels, with_error_bars
from studies.papers.page import SEED, agrees, load, mean_of, measure, pm

HORIZON, PERIODS = 1_000, 100
AT = {"t": 4}


def build(page):
    ladder = (np.eye(6, k=1) + np.eye(6, k=-1)) / 2
    ladder[0, 1], ladder[5, 0] = 1, 0.5
    frog = smsim.Model.from_transition_matrix(ladder, states=range(6), initial="uniform")
    page.figure("1.1", report.plot_model(frog, laws=False), "The frog on its ladder.")
    letters = load("leboukh_discrete")
    paths = smsim.simulate(letters, 50, trajectories=100, seed=SEED)
    roomy = next(path for path in paths if path.sojourns[:6].min() > 1)
    page.figure("1.2", marked_path(roomy), "A sample path in discrete time.")
    textile_factory(page)
    leboukh_reward.chapter_3(page)
    leboukh_fitting.build(page, letters)
    reliability(page, letters)
    system = load("leboukh_continuous")
    page.figure("4.2", report.plot_model(system), "The three-state system.")
    leboukh_reward.figure_4_3(page)
    leboukh_scheme.build(page, system)


def textile_factory(page):
    model, hours = load("leboukh_textile"), np.arange(301)
    marks = hours[::25]
    paths = smsim.simulate(model, hours[-1], page.replications(20_000), seed=SEED)
    samples = {
        "reliability": np.array([path.first_passage("3") for path in paths])[:, None] > marks,
        "availability": np.array([path.state_at(marks) for path in paths]) != "3",
        "mean_reward": np.array([path.reward(model.reward, marks) for path in paths]),
    }
    figure, *axes = panels(3)
    names = ("no halt so far", "producing", "expected output")
    agreed, texts = [], []
    for ax, name, (quantity, sample) in zip(axes, names, samples.items(), strict=True):
        exact = smsim.solve(model, quantity, hours)["value"].values
        mean, error = mean_of(sample)
        ax.plot(hours, exact, color=BLUE, lw=1.4, label="exact")
        with_error_bars(ax, marks, mean, error, color=RED, ls="", ms=3, label="simulated")
        finish(ax, "hour k", f"{quantity.replace('_', ' ')} ({name})")
        agreed.append(agrees(mean[4], error[4], exact[marks[4]]))
        texts.append(f"{name} {exact[marks[4]]:.4g} (simulated {pm(mean[4], error[4])})")
    page.figure("textile_factory", figure, "The textile factory of example 1.3.1.")
    page.claim(
        "Example 1.3.1: the textile factory is a semi-Markov chain that gives its output",
        f"At hour {marks[4]}: {'; '.join(texts)}. The mean time to a halt is "
        f"{float(smsim.solve(model, 'mttf')['value']):.1f} hours.",
        all(agreed),
    )


def reliability(page, model):
    times = np.arange(PERIODS + 1)
    exact = smsim.solve(model, "reliability", times)
    value, sigma = exact["value"].values, np.sqrt(exact["asymptotic_variance"].values)
    figure, whole, start = panels(2)
    for ax in (whole, start):
        half = 1.96 * sigma / np.sqrt(HORIZON)
        name = f"95% interval for M = {HORIZON:,}"
        ax.fill_between(times, value - half, value + half, color=BLUE, alpha=0.25, lw=0, label=name)
        ax.plot(times, value, color=BLUE, lw=1.4, label="reliability")
        half = 1.96 * sigma / np.sqrt(PERIODS)
        ax.plot(times, value + half, label="as printed, over √k", **EXACT | {"color": RED})
        ax.plot(times, value - half, **EXACT | {"color": RED})
        finish(ax, "time k", "reliability R(k)", "the first steps" if ax is start else "")
    start.set(xlim=(0, 15), xticks=range(0, 16, 5))
    page.figure("4.1", figure, "The reliability function with confidence intervals.")

    found = page.study(
        "discrete",
        model=model,
        horizons=[HORIZON, 10_000, 100_000],
        replications=5_000,
        quantities=["reliability", "transition_probability"],
        times=list(range(1, 16)),
    )
    pair = {"source": "a", "target": "c"}
    page.theorem(
        "Theorem 2.2.5: p is estimated consistently", found, "transition_probability", pair
    )
    claim = "Theorem 3.2.1: the discrete reliability is consistent and asymptotically normal"
    page.theorem(claim, found, "reliability", AT)
    data = found.results["reliability"].dataset.sel(estimator="empirical", horizon=HORIZON, **AT)
    errors = abs(data["estimate"] - data["truth"]).values
    covered = mean_of(errors <= 1.96 * sigma[AT["t"]] / np.sqrt(PERIODS))
    right = found.at("reliability", AT, horizon=HORIZON)
    page.claim(
        "Figure 4.1: dividing by √k gives a 95% interval",
        f"For R({AT['t']}) at M = {HORIZON:,} it covers {pm(*covered)}. Dividing by √M covers "
        f"{measure(right, 'coverage')}.",
        agrees(*covered, 0.95),
    )
