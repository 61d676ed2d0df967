"""Hold the solver's `error` against exact answers for random models, and write the figures."""

import argparse
import sys
from pathlib import Path

import joblib
import pandas as pd

from studies.accuracy.trials import exceeded, trial

ROOT = Path(__file__).parents[2]


def page(rows):
    """The results as Markdown."""
    seconds, models = rows["seconds"].sum(), rows["seed"].nunique()
    rows = rows[rows["exact"].notna()]
    lines = [
        "# The solver's error, against exact answers",
        "",
        f"`make accuracy` wrote this page from {models:,} random models, in {seconds / 60:.1f} "
        "CPU-minutes. [The manual](../../docs/quantities.md#how-far-error-can-be-trusted) has the "
        "method.",
        "",
        "| Family | Models | Values | True error above `error` | Tolerance met by `error` "
        "| Tolerance met in truth |",
        "| --- | --- | --- | --- | --- | --- |",
    ]
    for family, own in [*rows.groupby("family", sort=False), ("all", rows)]:
        met = (own["error"] <= own["tolerance"]).mean()
        truly = (own["true_error"] <= own["tolerance"] + own["oracle_error"]).mean()
        lines.append(
            f"| {family} | {own['seed'].nunique():,} | {len(own):,} | {exceeded(own).sum()} "
            f"| {met:.2%} | {truly:.2%} |"
        )
    sharp = rows[rows["error"] > 10 * rows["oracle_error"]]
    shares = (sharp["true_error"] / sharp["error"]).quantile([0.5, 0.99, 1])
    kinds = {
        "asked alone": rows["alone"],
        "with variance": rows["variance"],
        "20 to 40 states": rows["states"] >= 20,
        "stiffness of 1e6 to 1e7": rows["stiffness"] >= 1e6,
        "1,000 to 10,000 cycles": rows["cycles"] >= 1000,
        "a rare probability below 1e-9": rows["quantity"].str.startswith("un")
        & rows["exact"].between(1e-12, 1e-9),
        "an oracle less accurate than the tolerance": rows["oracle_error"] > rows["tolerance"],
    }
    lines += [
        "",
        f"For the {len(sharp):,} values whose oracle is ten times finer than `error`, the "
        "true error is {:.2g} of `error` at the median, {:.2g} at the 99th percentile and {:.2g} "
        "at most.".format(*shares),
        "",
        "| Values with | Number | Tolerance met by `error` |",
        "| --- | --- | --- |",
        *(
            f"| {kind} | {some.sum():,} | {(rows['error'] <= rows['tolerance'])[some].mean():.1%} |"
            for kind, some in kinds.items()
        ),
    ]
    return "\n".join(lines) + "\n"


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m studies.accuracy", description=__doc__)
    parser.add_argument("--models", type=int, default=2500, help="how many models")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1, help="processes")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "accuracy")
    parser.add_argument("--rows", type=Path, help="a CSV file for every single value")
    options = parser.parse_args(arguments)
    if options.models < 1 or options.first < 0:
        parser.error("--models must be at least 1, and --first at least 0")
    seeds = range(options.first, options.first + options.models)
    parallel, listed = joblib.Parallel(options.jobs, return_as="generator"), []
    for done, found in enumerate(parallel(map(joblib.delayed(trial), seeds)), start=1):
        listed += found
        if done % 100 == 0:
            print(f"{done} of {options.models} models", file=sys.stderr, flush=True)
    rows = pd.DataFrame(listed)
    if options.rows:
        rows.to_csv(options.rows, index=False)
    options.out.mkdir(parents=True, exist_ok=True)
    (options.out / "README.md").write_text(text := page(rows), encoding="utf-8")
    print(text, end="")
    if exceeded(rows).any():
        sys.exit(f"These true errors exceed `error`:\n{rows[exceeded(rows)].to_string()}")


if __name__ == "__main__":
    main()
