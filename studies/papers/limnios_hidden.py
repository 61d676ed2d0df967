"""Section 5 of Limnios: tell the hidden state from the signal, now and later, and fit by EM."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

import smsim
from smsim import report
from studies.papers.drawing import BLUE, EXACT, GREEN, RED, finish, panels
from studies.papers.page import APART, UNDECIDED, agrees, load, mean_of, pm

SHOWN, NOW, AHEAD = 150, 40, 5
COLOURS = (BLUE, GREEN, RED)
# The 95% likelihood interval of one parameter reaches this far below the peak, so a fit that is
# nearer than this is as good as the peak for inference.
SAME_PEAK = 1.92
# A gain in log-likelihood of this much moves an estimate by a seventh of its standard error.
NO_GAIN = 0.01


def build(page):
    model = load("hidden_m0")
    (path,) = smsim.simulate(model, SHOWN, seed=page.seed)
    one_path(page, model, path)
    calibration(page, model)
    fitting(page, model)


def one_path(page, model, path):
    posterior, steps = smsim.hidden.infer(model, path), np.arange(SHOWN + 1)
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
    curves = pd.concat(
        pd.DataFrame({"panel": panel, "curve": name, "x": steps, "y": np.asarray(values, object)})
        for panel, name, values in [
            ("1", "hidden state", path.state_at(steps)),
            ("2", "signal", path.observations),
            *(("3", *state) for state in zip(model.states, smoothed.round(6), strict=True)),
        ]
    )
    caption = "A hidden path, its signal, and the smoothed probabilities."
    page.figure("hidden", figure, caption, curves)


def calibration(page, model):
    """Right probabilities name the true state as often as they say they will.

    A guess without the signal, the likeliest state at that time, is scored on the same sequences.
    Five steps ahead the gain is about 0.02, which 40,000 sequences put at eight standard errors.
    """
    times = [NOW, NOW + AHEAD]
    paths = smsim.simulate(model, times[-1], page.replications(40_000), seed=page.seed)
    signals = [path.observations[: NOW + 1] for path in paths]
    ahead = smsim.hidden.forecast(model, signals, times=[0, AHEAD])["state_probability"]
    chances = ahead.transpose("sequence", "t", "state").values
    states, truth = np.array(model.states), np.array([path.state_at(times) for path in paths])
    stated, right = chances.max(axis=2), states[chances.argmax(axis=2)] == truth
    prior = smsim.solve(model, "transition_function", times, variance=False)["value"]
    blind = states[prior.sel(source="good").argmax("target").values] == truth
    for k, when in enumerate(("now", f"{AHEAD} steps ahead")):
        gain, error = mean_of(right[:, k].astype(float) - blind[:, k])
        calibrated = agrees(*mean_of(right[:, k] - stated[:, k]), 0)
        page.claim(
            f"Section 5: the signal tells the state {when}",
            f"In {len(paths):,} sequences of {NOW} steps, the likeliest state is the true one in "
            f"{pm(*mean_of(right[:, k]))} of them, and its stated probability averages "
            f"{stated[:, k].mean():.3f}. That share is {pm(gain, error)} higher than for the best "
            "guess without the signal.",
            UNDECIDED if calibrated and gain <= APART * error else calibrated,
        )


def fits_of(model, quick, path):
    """EM from the true model and from three starts found in the data, and stochastic EM."""
    fit = partial(smsim.hidden.fit, path, model, progress=False)
    em = fit(starts=2 if quick else 4, iterations=4 if quick else None)
    sem = fit(method="sem", iterations=4 if quick else 100)
    return em, sem, float(smsim.hidden.infer(model, path)["log_likelihood"])


def gain_by_search(iterations, model, path):
    """What L-BFGS adds to a model's log-likelihood. It shares no step with EM.

    Each row of the kernel and each law of emission is the normalised square of a free vector.
    """
    layout = model.to_dict()
    ways, emissions = layout["transitions"], layout["emissions"]
    sources = np.array([way["from"] for way in ways])
    parts = [way["probability"] * np.array(way["sojourn"]["pmf"]) for way in ways]
    parts += [list(law["pmf"].values()) for law in emissions.values()]
    ends = np.cumsum([len(part) for part in parts])[:-1]

    def loss(roots):
        squares = np.split(roots**2 + 1e-300, ends)
        totals = np.array([square.sum() for square in squares[: len(ways)]])
        transitions = [
            way
            | {"probability": total / totals[sources == way["from"]].sum()}
            | {"sojourn": {"law": "table", "pmf": (square / total).tolist()}}
            for way, square, total in zip(ways, squares, totals, strict=False)
        ]
        laws = {
            state: law | {"pmf": dict(zip(law["pmf"], square / square.sum(), strict=True))}
            for (state, law), square in zip(emissions.items(), squares[len(ways) :], strict=True)
        }
        moved = model.replace(transitions=transitions, emissions=laws)
        return -float(smsim.hidden.infer(moved, path)["log_likelihood"])

    start = np.sqrt(np.concatenate(parts))
    options = {"maxiter": iterations, "eps": 1e-7}
    return loss(start) - optimize.minimize(loss, start, method="L-BFGS-B", options=options).fun


def fitting(page, model):
    horizon, count, searched = (200, 2, 0) if page.quick else (2_000, 20, 4)
    paths = smsim.simulate(model, horizon, count, seed=page.seed)
    em, sem, at_truth = zip(*page.each(partial(fits_of, model, page.quick), paths), strict=True)
    best = np.array([fit.log_likelihood for fit in em])

    steps = pd.concat(fit.history.groupby("start")["log_likelihood"].diff() for fit in em).dropna()
    falls = int((steps < -1e-6).sum())
    # The search from the true model, which is no peak, shows that the search can find a gain.
    starts = [(model, paths[0]), *((em[k].model, paths[k]) for k in range(searched))]
    if page.quick:
        control, gains = np.nan, [np.nan]
    else:
        control, *gains = page.each(lambda start: gain_by_search(6, *start), starts)
    page.claim(
        "Section 5: EM climbs to a peak of the likelihood",
        f"On {count} sequences of {horizon:,} steps, the log-likelihood fell in {falls} of "
        f"{len(steps):,} iterations. Started from EM's fit to each of {searched} sequences, six "
        f"steps of L-BFGS gain at most {max(gains):.2g}. From the true model they gain "
        f"{control:.1f}.",
        falls == 0 and max(gains) < NO_GAIN < control,
    )
    ends = np.array([fit.starts["log_likelihood"].values for fit in em])
    below = best[:, None] - ends[:, 1:]
    reached = below < SAME_PEAK
    page.claim(
        "Section 5: EM reaches the highest peak from a start found in the data",
        f"Of {reached.size} such starts, {reached.sum()} end within {SAME_PEAK} of the highest "
        f"log-likelihood that any start reached, the true model included. The worst ends "
        f"{below.max():.2g} below it. The peak lies {pm(*mean_of(best - at_truth))} above the "
        f"true model's log-likelihood, where Wilks's theorem expects {em[0].n_parameters / 2:g}.",
        f"holds for {reached.sum()} of {reached.size} starts",
    )
    short = best - [fit.log_likelihood for fit in sem]
    page.claim(
        "Section 5: stochastic EM comes near the same peak",
        f"After 100 iterations from the true model, it ends {pm(*mean_of(short))} below EM's "
        f"log-likelihood on average, and {short.max():.2g} below at worst. Near means within "
        f"{SAME_PEAK}.",
        f"holds for {(short < SAME_PEAK).sum()} of {count} sequences",
    )

    figure, ax = panels()
    for start, climb in em[0].history.groupby("start"):
        name = f"EM from the data, start {start - 1}" if start > 1 else "EM from the true model"
        style = {"color": BLUE, "ls": ("-", "--", "-.", ":")[start - 1], "lw": 1.2, "label": name}
        ax.plot(climb["iteration"] + 1, climb["log_likelihood"], **style)
    climb = sem[0].history
    style = {"color": RED, "lw": 1, "label": "stochastic EM from the true model"}
    ax.plot(climb["iteration"] + 1, climb["log_likelihood"], **style)
    ax.axhline(at_truth[0], label="the true model", **EXACT)
    ax.set_xscale("log")
    finish(ax, "iteration + 1", "log-likelihood", f"M = {horizon:,}")
    page.figure("em", figure, "EM and stochastic EM on the first sequence.")
