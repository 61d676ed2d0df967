"""Leboukh: integral functional of semi-Markov process in reliability problems

What the text leaves open is chosen as follows.

- Figure 1.1 has the six states of the printed matrix, although its caption says five. Figure 1.2
  is the start of a path of [leboukh_discrete.toml](../../studies/leboukh_discrete.toml).
- The textile factory has no sojourn laws, initial law or rate of production. Ours are in
  [leboukh_textile.toml](../../studies/leboukh_textile.toml).
- Theorems 1.4.1 to 1.4.4, 2.2.3 and 3.2.1 have no example. They are tested on the discrete model.
  In theorem 2.2.3, f(i, j, x) is x times the rate 2, 0, 1 or 3 of the state a, c, g or t, plus −4
  for the jump a → c, 5 for g → t and 1 for t → a. The law of L(t) takes the same rates, then 2, −1,
  1 and −2, and on the continuous model 2, 1 and 0.
- Theorem 2.2.7(b) calls its ψ a density. Here it is the renewal function, as in the proof.
- Figures 3.1 and 3.2 take J₃ = 1 and read the S_n as sojourns, as the printed L(t) needs.
- The plane engine has only means and variances. The simulation gives it gamma laws.
- Section 4.1: `pois` and `nbinom` are laws of the sojourn less 1, and (4, 2) is the size and the
  mean of the latter.
- Section 4.1.2: on short sequences the estimator is smsim's `product_limit`, which uses the
  censored sojourns. The estimator of smmR for censored data is not run.
- Figure 4.1 has no M. Here it is 1,000.
- Figures 4.2 and 4.4, [leboukh_continuous.toml](../../studies/leboukh_continuous.toml): f₂₁ is not
  given and is Weibull with shape 2 and scale 1; the normal laws are cut off at 0; Γ(3, 2) has the
  rate 2; states 1 and 2 are up. Figure 4.4 has no M or step either.
- Figure 4.3: the last state lasts to t = 12, as in the printed code.
"""

import numpy as np
import xarray as xr

import smsim
from smsim import report
from studies.papers import (
    leboukh_estimation,
    leboukh_fitting,
    leboukh_functionals,
    leboukh_reward,
    leboukh_scheme,
)
from studies.papers.drawing import BLUE, EXACT, RED, finish, marked_path, panels, with_error_bars
from studies.papers.page import agrees, as_printed, load, mean_of, measure, pm, status_of

HORIZON, PERIODS = 1_000, 100
AT = {"t": 4}


def build(page):
    ladder = (np.eye(6, k=1) + np.eye(6, k=-1)) / 2
    ladder[0, 1], ladder[5, 0] = 1, 0.5
    frog = smsim.Model.from_transition_matrix(ladder, states=range(6), initial="uniform")
    page.figure("1.1", report.plot_model(frog, laws=False), "The frog on its ladder.")
    letters = load("leboukh_discrete")
    paths = smsim.simulate(letters, 50, trajectories=100, seed=page.seed)
    roomy = max(paths, key=lambda path: path.sojourns[:6].min() > 1)
    marked_path(page, "1.2", roomy, "A sample path in discrete time.")
    system = load("leboukh_continuous")
    textile_factory(page)
    found = leboukh_estimation.build(page, letters, HORIZON)
    leboukh_functionals.additive_functional(page, letters)
    leboukh_functionals.reward_law(page, letters, system)
    leboukh_reward.chapter_3(page)
    leboukh_fitting.build(page, letters)
    reliability(page, letters, found)
    page.figure("4.2", report.plot_model(system), "The three-state system.")
    leboukh_reward.figure_4_3(page)
    leboukh_scheme.build(page, system)


def textile_factory(page):
    model, hours = load("leboukh_textile"), np.arange(301)
    marks = hours[::25]
    paths = smsim.simulate(model, hours[-1], page.replications(20_000), seed=page.seed)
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


def reliability(page, model, found):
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
        ax.plot(times, value + half, label="over √k as printed, upper", **EXACT | {"color": RED})
        style = EXACT | {"color": RED, "ls": ":"}
        ax.plot(times, value - half, label="over √k as printed, lower", **style)
        finish(ax, "time k", "reliability R(k)", "the first steps" if ax is start else "")
    start.set(xlim=(0, 15), xticks=range(0, 16, 5))
    page.figure("4.1", figure, "The reliability function with confidence intervals.")

    data = found.results["reliability"].dataset.sel(estimator="empirical", horizon=HORIZON, **AT)
    statuses, covered = [], []
    for divisor in (PERIODS, HORIZON):
        one = xr.Dataset(
            {
                "estimate": ("replication", data["estimate"].values),
                "truth": value[AT["t"]],
                "std_error": sigma[AT["t"]] / np.sqrt(divisor),
            }
        )
        verdict = page.check(f"figure 4.1, over √{divisor}", one, only=["coverage"])
        statuses.append(status_of(verdict, ["coverage"]))
        covered.append(measure(smsim.summarize(one), "coverage"))
    page.claim(
        "Figure 4.1: dividing by √k gives a 95% interval",
        f"For R({AT['t']}) at M = {HORIZON:,} its coverage is {covered[0]}. With √M for √k it is "
        f"{covered[1]}.",
        as_printed(*statuses),
    )
