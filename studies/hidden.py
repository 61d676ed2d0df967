"""How the error of EM falls with the horizon, for an SM-M0 and an SM-M1 model."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import smsim
from smsim import report
from studies.papers.drawing import BLUE, EXACT, GREEN, RED, finish, panels, with_error_bars

STUDIES = Path(__file__).resolve().parent
MODELS = {"SM-M0": "hidden_m0_study.toml", "SM-M1": "hidden_m1_study.toml"}
# Other ways to fit, which are held against the studies' own on the first fiftieth of their paths.
OTHER_FITS = {
    "EM from the data": {"starts": 1},
    "stochastic EM from the true model": {"start": "truth", "method": "sem", "iterations": 100},
}
COMPARED_SHARE = 50
KERNEL, EMISSIONS, SEEN = "kernel", "emissions", "kernel, states seen"
STYLES = {KERNEL: (BLUE, "o"), EMISSIONS: (RED, "s"), SEEN: (GREEN, "^")}
MEASURES = {
    "rate": "Rate",
    "bias": "Bias / spread",
    "skewness": "Skewness",
    "kurtosis": "Excess kurtosis",
    "normal_distance": "Distance from the normal law",
}
POINTS = {
    "kernel": {"source": "worn", "target": "failed", "t": 4},
    "emission_probability": {"state": "worn", "context": "loud", "symbol": "loud"},
}


def errors_of(dataset):
    """The root mean square error at each horizon, and the rate at which it falls in all.

    All squares are summed, and divided by the number of true entries that are not 0 or 1. Standard
    errors come from the delta method by replication, which minds that its horizons share a path.
    """
    dataset = dataset.isel(estimator=0)
    squares = ((dataset["estimate"] - dataset["truth"]) ** 2).transpose(
        "horizon", "replication", ...
    )
    squares = squares.values.reshape(*squares.shape[:2], -1)
    each = squares.sum(axis=2) / int((np.abs(dataset["truth"] - 0.5) < 0.5 - 1e-9).sum())
    defined = np.isfinite(each).all(axis=0)
    each, horizons = each[:, defined], dataset["horizon"].values
    rmse = np.sqrt(each.mean(axis=1))
    influence = each / rmse[:, None] ** 2 / 2 / np.sqrt(each.shape[1])
    span = np.log(horizons[-1] / horizons[0])
    return pd.DataFrame(
        {
            "horizon": horizons.astype(int),
            "rmse": rmse,
            "rmse_mcse": rmse * influence.std(axis=1, ddof=1),
            "rate": np.log(rmse[0] / rmse[-1]) / span,
            "rate_mcse": (influence[0] - influence[-1]).std(ddof=1) / span,
            "undefined": (~defined).sum(),
        }
    )


def distances(study, results, jobs):
    """How far each other fit lies from the study's own on the same path, at each horizon.

    The distance is Euclidean over all entries, in units of the study's root mean square error.
    """
    estimators = [
        {"name": "hidden_em", "label": label} | keys for label, keys in OTHER_FITS.items()
    ]
    count = max(1, study.replications // COMPARED_SHARE)
    others = smsim.run(study.replace(estimators=estimators, replications=count), jobs=jobs)
    apart = error = 0
    for quantity in POINTS:
        own = results[quantity].dataset.isel(estimator=0, drop=True)
        entries = own["truth"].dims
        apart += ((others[quantity]["estimate"] - own["estimate"]) ** 2).sum(entries, skipna=False)
        error += ((own["estimate"] - own["truth"]) ** 2).sum(entries).mean("replication")
    return np.sqrt(apart / error).to_series().rename("distance").reset_index()


def draw_errors(errors):
    figure, *axes = panels(2, sharey=True)
    for ax, (name, table) in zip(axes, errors.groupby("model"), strict=True):
        for part, rows in table.groupby("part", sort=False):
            colour, marker = STYLES[part]
            style = {"color": colour, "marker": marker, "label": part}
            with_error_bars(ax, rows["horizon"], rows["rmse"], rows["rmse_mcse"], **style)
        horizons = np.unique(table["horizon"])
        guide = 1.4 * table["rmse"].max() * np.sqrt(horizons[0] / horizons)
        ax.plot(horizons, guide, label="slope \N{MINUS SIGN}1/2", **EXACT)
        ax.set(xscale="log", yscale="log")
        ax.minorticks_off()
        ax.set_xticks(horizons, [f"{horizon:,}" for horizon in horizons])
        ticks = [0.01, 0.02, 0.05, 0.1]
        ax.set_yticks(ticks, map(str, ticks))
        finish(ax, "horizon M", "root mean square error", name, "lower left")
    return figure


def draw_normality(results):
    figure, *axes = panels(2, rows=2)
    figure.set_size_inches(9.6, 8)
    cells = [(name, tree, quantity) for name, tree in results.items() for quantity in POINTS]
    for ax, (name, tree, quantity) in zip(axes, cells, strict=True):
        dataset = tree[quantity].to_dataset()
        at = {dim: label for dim, label in POINTS[quantity].items() if dim in dataset.dims}
        report.plot_qq(dataset, ax, at=at)
        title = f"{name}: {quantity}({', '.join(map(str, at.values()))})"
        ax.set_title(title, loc="left", fontsize=10.5)
    return figure


def page(errors, apart, verdicts, replications):
    horizons = np.unique(errors["horizon"])
    lines = [
        "# EM on hidden semi-Markov models",
        "",
        f"`python -m studies.hidden` writes this page from {replications:,} replications of "
        f"each of {' and '.join(f'studies/{file}' for file in MODELS.values())}. "
        "EM sees the symbols "
        "alone. It knows which transitions exist and each one's longest sojourn, and fits a free "
        "probability to every length. It starts from the true model, so the first two sections "
        "are about the nearest peak of the likelihood. The last one shows whether a start found "
        "in the data reaches that peak.",
        "",
        "## The error",
        "",
        "The table gives the root mean square error over the entries, ± one Monte Carlo standard "
        'error. In theory it falls at the rate 1/2. The row "states seen" is the empirical '
        "estimator on the same paths with their states in view.",
        "",
        f"| Model | Estimate | {' | '.join(f'M = {m:,}' for m in horizons)} | Rate | Undefined |",
        "| --- " * (len(horizons) + 4) + "|",
    ]
    for (name, part), rows in errors.groupby(["model", "part"], sort=False):
        cells = [f"{row.rmse:.4f} ± {row.rmse_mcse:.4f}" for row in rows.itertuples()]
        last = rows.iloc[-1]
        cells += [f"{last.rate:.2f} ± {last.rate_mcse:.2f}", str(last.undefined)]
        lines.append(f"| {name} | {part} | {' | '.join(cells)} |")
    lines += ["", "![The error against the horizon](error.png)", ""]
    lines += [
        "## Consistency and normality",
        "",
        "`smsim.check` judges every entry of the kernel and of the emissions. Each cell has its "
        "status, and the measure at the entry that comes nearest to failing.",
        "",
        f"| Model | Estimate | {' | '.join(MEASURES.values())} |",
        "| --- " * (len(MEASURES) + 2) + "|",
    ]
    for name, verdict in verdicts.items():
        for quantity, part in zip(POINTS, (KERNEL, EMISSIONS), strict=True):
            checks = {row.measure: row for row in verdict.checks if row.quantity == quantity}
            cells = [cell(checks.get(measure)) for measure in MEASURES]
            lines.append(f"| {name} | {part} | {' | '.join(cells)} |")
    lines += ["", *(f"- {name}: {verdict.headline}" for name, verdict in verdicts.items())]
    lines += ["", "![The errors against the normal law](normality.png)", ""]
    lines += [
        "## Other starts, and stochastic EM",
        "",
        f"The first {apart['replication'].nunique()} paths were fitted again in two ways. The "
        "table gives the distance between the new estimate and the one above, over all entries, "
        "as a share of the root mean square error. Stochastic EM runs for 100 iterations.",
        "",
        "| Model | Fit | M | Median distance | Largest distance |",
        "| --- " * 5 + "|",
    ]
    for (name, fit, horizon), rows in apart.groupby(["model", "estimator", "horizon"]):
        median, largest = np.quantile(rows["distance"], [0.5, 1])
        lines.append(f"| {name} | {fit} | {horizon:,.0f} | {median:.3f} | {largest:.3f} |")
    files = "The numbers are in errors.csv, checks.csv and distances.csv."
    return "\n".join([*lines, "", files, ""])


def cell(check):
    if check is None or check.value is None:
        return "skipped"
    return f"{check.status}: {check.value:.3f} ± {check.mcse:.3f}"


def build(out, jobs=-1, **changes):
    """Run both studies, with `changes` to their keys, write the folder, and return the errors."""
    results, tables, apart = {}, [], {}
    for name, file in MODELS.items():
        study = smsim.load_study(STUDIES / file).replace(**changes)
        results[name] = hidden = smsim.run(study, jobs=jobs)
        seen = smsim.run(study.replace(quantities=["kernel"], estimators=["empirical"]), jobs=1)
        apart[name] = distances(study, hidden, jobs)
        parts = hidden["kernel"], hidden["emission_probability"], seen["kernel"]
        tables += [
            errors_of(node.to_dataset()).assign(model=name, part=part)
            for part, node in zip(STYLES, parts, strict=True)
        ]
    errors = pd.concat(tables, ignore_index=True).set_index(["model", "part"]).reset_index()
    apart = pd.concat(apart, names=["model"]).droplevel(1).reset_index()
    verdicts = {name: smsim.check(tree) for name, tree in results.items()}
    report.save_figure(draw_errors(errors), out / "error.png", dpi=130)
    report.save_figure(draw_normality(results), out / "normality.png", dpi=110)
    errors.to_csv(out / "errors.csv", index=False, float_format="%.5g")
    apart.to_csv(out / "distances.csv", index=False, float_format="%.5g")
    checks = pd.concat({name: v.table() for name, v in verdicts.items()}, names=["model"])
    checks.droplevel(1).to_csv(out / "checks.csv", float_format="%.5g")
    text = page(errors, apart, verdicts, study.replications)
    (out / "README.md").write_text(text, encoding="utf-8")
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m studies.hidden", description=__doc__)
    parser.add_argument("--out", type=Path, default=STUDIES.parent / "results" / "hidden")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print(build(options.out, options.jobs).to_string(index=False, float_format="{:.4f}".format))
