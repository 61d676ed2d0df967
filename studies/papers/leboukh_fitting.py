"""Section 4.1 of Leboukh: simulate three sequences, and fit them."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import smsim
from studies.papers.drawing import BLUE, finish, panels, with_error_bars
from studies.papers.page import WORDS, mean_of, measure, pm, status_of

LENGTHS = (1_000, 10_000, 2_000)
# The fits are repeated on sequences so many times as long, to see their errors fall.
STRETCH = 4
STEPS = np.arange(1, 7)
# Sequences of this many steps have about four sojourns, so that censoring matters.
SHORT = 10


def poisson(extra):
    return {"law": "poisson", "mean": 1.0 + extra}


def geometric(p):
    return {"law": "geometric", "p": p}


LAWS = {
    ("a", "c"): poisson(2),
    ("a", "g"): geometric(0.4),
    ("a", "t"): {"law": "negative_binomial", "size": 4.0, "p": 4 / (4 + 2)},
    ("c", "a"): geometric(0.7),
    ("c", "g"): poisson(5),
    ("c", "t"): {"law": "discrete_weibull", "q": 0.6, "beta": 0.8},
    ("g", "a"): poisson(2),
    ("g", "c"): poisson(3),
    ("g", "t"): geometric(0.6),
    ("t", "a"): poisson(4),
    ("t", "c"): geometric(0.3),
    ("t", "g"): geometric(0.4),
}


def build(page, letters):
    p = smsim.solve(letters, "transition_probability")["value"]
    named = smsim.Model.from_embedded_chain(
        p.values, states=letters.states, time="discrete", sojourns=LAWS, initial="uniform"
    )
    parametric(page, named, p)
    nonparametric(page, letters, p)
    short_sequences(page, letters)


def sequences(model, seed, start_censored=False, end_censored=True, stretch=1):
    """Without censoring at the end, a sequence runs on to the end of its last sojourn."""
    lengths = [stretch * length for length in LENGTHS]
    paths = smsim.simulate(model, max(lengths) + 50, 3, seed, start_censored=start_censored)
    return [
        path.until(length if end_censored else path.jump_times[path.jump_times >= length][0])
        for path, length in zip(paths, lengths, strict=True)
    ]


def parametric(page, model, p):
    names = {pair: law["law"] for pair, law in LAWS.items()}
    count = 2 if page.quick else 1_500

    def fitted(seed):
        samples = {n * sum(LENGTHS): sequences(model, seed, stretch=n) for n in (1, STRETCH)}
        return pd.concat({M: smsim.fit(own, laws=names).parameters for M, own in samples.items()})

    fits = page.each(fitted, page.streams(count))
    table = pd.concat(fits, keys=range(count), names=["fit", "horizon", "row"]).reset_index()
    table["truth"] = [
        p.loc[i, j].item() if name == "probability" else LAWS[i, j][name]
        for i, j, name in zip(table["source"], table["target"], table["parameter"], strict=True)
    ]
    table["covers"] = table["truth"].between(table["lower"], table["upper"])
    rows, as_printed = [], table[table["horizon"] == sum(LENGTHS)]
    for (i, j, law, name), own in as_printed.groupby(["source", "target", "law", "parameter"]):
        if name != "probability":
            first, covers = own.iloc[0], pm(*mean_of(own["covers"].to_numpy()))
            estimate = pm(first["estimate"], first["std_error"])
            rows.append([f"{i} → {j}", f"{law} {name}", f"{first['truth']:.4g}", estimate, covers])
    page.table(
        "Section 4.1.1: named laws, simulated and fitted",
        "Three sequences of 1,000, 10,000 and 2,000 steps. One fit with its standard errors, and "
        f"the coverage of the 95% interval over {count:,} fits.",
        ["Transition", "Parameter", "True", "One fit", "Coverage"],
        rows,
    )
    table["name"] = table["source"] + " → " + table["target"] + " " + table["parameter"]
    data = table.set_index(["horizon", "fit", "name"])[["estimate", "lower", "upper"]].to_xarray()
    data = data.assign(truth=table.groupby("name")["truth"].first().to_xarray())
    data = data.rename(fit="replication", name="parameter")
    verdict = page.check("section 4.1.1", data, only=["rate", "bias"])
    bias, rate = (
        next(check for check in verdict.checks if check.measure == name)
        for name in ("bias", "rate")
    )
    first = smsim.summarize(data).isel(horizon=0).squeeze()
    first = first.isel(parameter=int(np.abs(first["standardised_bias"].values).argmax()))
    page.claim(
        "Section 4.1.1: a fit to the three sequences finds the model",
        f"In {count:,} fits of {data.sizes['parameter']} probabilities and parameters, the largest "
        f"bias is {pm(first['standardised_bias'].item(), first['standardised_bias_mcse'].item())} "
        f"standard deviations, for {first['parameter'].item()}. With sequences {STRETCH} times as "
        f"long it is {pm(bias.value, bias.mcse)}, and the slowest error falls at the rate "
        f"{pm(rate.value, rate.mcse)}.",
        WORDS[verdict.status_of(check="consistency")],
    )


def estimates(model, start_censored, end_censored, seed):
    """p, and f_j(k) for k = 1 to 6 as [target, k]. Any source that leads to j has the same law."""
    paths = sequences(model, seed, start_censored, end_censored)
    found = smsim.estimate(paths, "sojourn_pmf", STEPS, pool="target", resamples=2)
    laws = found["estimate"].mean("source").transpose("target", "t").values
    return smsim.estimate(paths, "transition_probability")["estimate"].values, laws


def nonparametric(page, model, p):
    exact = smsim.solve(model, "sojourn_pmf", STEPS)["value"]
    laws = exact.mean("source").transpose("target", "t").values
    count, rows, samples = 2 if page.quick else 400, [], []
    for name, start, end in (
        ("none", False, False),
        ("at the start", True, False),
        ("at the end", False, True),
        ("at both ends", True, True),
    ):
        found = page.each(partial(estimates, model, start, end), page.streams(count))
        chains, fitted = map(np.array, zip(*found, strict=True))
        errors = fitted - laws
        samples.append(fitted)
        largest = (np.abs(e).max(axis=(1, 2)) for e in (chains - p.values, errors))
        rows.append([name, *(pm(*mean_of(e)) for e in largest)])
    page.table(
        "Section 4.1.2: laws that depend on the next state",
        f"The same three lengths, {count:,} times for each kind of censoring.",
        ["Censoring", "Mean largest error of p", "Of f_j(k)"],
        rows,
    )
    data = xr.Dataset(
        {
            "estimate": (("censoring", "replication", "target", "t"), np.array(samples)),
            "truth": (("target", "t"), laws),
        },
        {"censoring": [row[0] for row in rows], "target": list(model.states), "t": STEPS},
    )
    verdict = page.check("section 4.1.2", data, only=["bias"])
    (bias,) = (check for check in verdict.checks if check.measure == "bias")
    page.claim(
        "Section 4.1.2: the nonparametric estimate finds the model from the three sequences",
        f"{count} replications of each of the four kinds of censoring, which touches at most 6 of "
        f"some 5,000 sojourns. {bias.message}",
        WORDS[bias.status],
    )
    figure, *axes = panels(2, rows=2, sharey=True)
    for ax, state, law, error in zip(axes, model.states, laws, errors.swapaxes(0, 1), strict=True):
        ax.bar(STEPS, law, color="#d0d0d0", label="true")
        style = {"color": BLUE, "ls": "", "label": "one estimate ± 1.96 sd"}
        with_error_bars(ax, STEPS, law + error[0], error.std(axis=0), **style)
        finish(ax, "sojourn k", "probability", f"before {state}")
        ax.get_legend().set_visible(ax is axes[0])
    page.figure("fitted_laws", figure, "The sojourn laws of section 4.1.2, censored at both ends.")


def short_sequences(page, model):
    """The thesis's sequences are too long for censoring to matter. These are not."""
    for name, keys in (
        ("at the end", {}),
        ("at both ends", {"observation": {"start": "stationary"}}),
    ):
        found = page.study(
            f"short sequences, censored {name}",
            model=model,
            horizons=[SHORT],
            trajectories=[400, 4_000],
            replications=600,
            quantities=["kernel_pmf"],
            times=STEPS.tolist(),
            estimators=["product_limit", "empirical"],
            **keys,
        )
        at = {"source": "a", "target": "c", "t": 6, "trajectories": 4_000}
        for estimator, words in (
            ("product_limit", "an estimate that uses the censored sojourns"),
            ("empirical", "the estimate of equation 1.3, which drops them,"),
        ):
            one = found.summary("kernel_pmf").sel(estimator=estimator, **at).squeeze()
            page.claim(
                f"Beyond section 4.1.2: from many short sequences censored {name}, {words} is "
                "consistent",
                f"With {at['trajectories']:,} sequences of {SHORT} steps, the estimate of "
                f"q_ac(6) = {float(one['truth']):.2f} averages {measure(one, 'mean')} in "
                f"{found.verdict.replications} replications.",
                WORDS[status_of(found.verdict, ["consistency"], estimator=estimator)],
            )
