"""Section 5 of Limnios: tell the hidden state from the signal, now and later, and fit by EM."""

import warnings

import numpy as np

import smsim
from smsim import report
from studies.papers.drawing import BLUE, EXACT, GREEN, RED, finish, panels
from studies.papers.page import SEED, agrees, load, mean_of, pm

NOW, AHEAD = 150, 5
COLOURS = (BLUE, GREEN, RED)


def build(page):
    model = load("hidden_m0")
    paths = smsim.simulate(model, NOW + AHEAD, page.replications(2_000), seed=SEED)
    one_path(page, model, paths[0].until(NOW))
    calibration(page, model, paths)
    fitting(page, model)


def one_path(page, model, path):
    posterior, steps = smsim.hidden.infer(model, path), np.arange(NOW + 1)
    figure, truth, signal, belief = panels(1, rows=3, sharex=True)
    figure.set_size_inches(7, 5.4)
    report.plot_path(path, truth)
    symbols, seen = np.unique(path.observations, return_inverse=True)
    signal.plot(steps, seen, "|", color="#1a1a1a", ms=9)
    signal.set_yticks(range(len(symbols)), symbols)
    signal.set_ylim(-0.5, len(symbols) - 0.5)
    smoothed = posterior["smoothed"].transpose("state", "t").values
    belief.stackplot(steps, smoothed, labels=model.states, colors=COLOURS, step="post", alpha=0.8)
    belief.set(xlabel="time k", ylabel="P(state | signal)", ylim=(0, 1))
    finish(truth, "", "hidden state")
    finish(signal, "", "signal")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=8.5)
    page.figure("hidden", figure, "A hidden path, its signal, and the smoothed probabilities.")


def calibration(page, model, paths):
    """Right probabilities name the true state as often as they say they will."""
    stated, right = [], []
    for path in paths:
        past = path.until(NOW)
        ahead = smsim.hidden.forecast(model, past, times=[0, AHEAD])["state_probability"]
        chances = ahead.transpose("t", "state").values
        stated.append(chances.max(axis=1))
        right.append(
            ahead["state"].values[chances.argmax(axis=1)] == path.state_at([NOW, NOW + AHEAD])
        )
    stated, right = np.array(stated), np.array(right)
    blind = smsim.solve(model, "stationary")["value"].max().item()
    for k, when in enumerate(("now", f"{AHEAD} steps ahead")):
        page.claim(
            f"Section 5: the signal tells the state {when}",
            f"In {len(paths):,} sequences the likeliest state is the true one in "
            f"{pm(*mean_of(right[:, k]))}, and its stated probability averages "
            f"{stated[:, k].mean():.3f}. Without the signal the share is {blind:.3f}.",
            agrees(*mean_of(right[:, k] - stated[:, k]), 0) and bool(right[:, k].mean() > blind),
        )


def fitting(page, model):
    (path,) = smsim.simulate(model, 500 if page.quick else 20_000, seed=SEED)
    with warnings.catch_warnings():
        # No true sojourn is longer than the limit.
        warnings.filterwarnings("ignore", "sojourns from .* reach the limit")
        fit = smsim.hidden.fit(
            path,
            states=len(model.states),
            emissions="categorical",
            laws="nonparametric",
            max_sojourn=8,
            iterations=10 if page.quick else None,
            starts=1 if page.quick else 4,
            seed=SEED,
        )
    at_truth = float(smsim.hidden.infer(model, path)["log_likelihood"])
    figure, ax = panels()
    falls = 0
    for number, (_, climb) in enumerate(fit.history.groupby("start")):
        label = "EM, from each start" if number == 0 else None
        ax.plot(climb["iteration"] + 1, climb["log_likelihood"], color=BLUE, lw=1.2, label=label)
        falls += int((climb["log_likelihood"].diff() < -1e-6).sum())
    ax.axhline(at_truth, label="the true model", **EXACT)
    ax.set_xscale("log")
    finish(ax, "iteration", "log-likelihood", f"M = {path.horizon:,.0f}")
    page.figure("em", figure, "EM climbs the likelihood of the signal.")
    page.claim(
        "Section 5: EM finds the maximum of the likelihood",
        f"The likelihood fell in {falls} of {len(fit.history):,} iterations. The best start ends "
        f"at {fit.log_likelihood:,.1f}, and the true model has {at_truth:,.1f}.",
        falls == 0 and fit.log_likelihood >= at_truth,
    )
