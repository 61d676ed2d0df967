"""The counts of verdicts, and the page that shows them."""

import pandas as pd

from studies.checker.faults import FAULTS
from studies.checker.trials import ADVISED, CORRECT, FEW, SMALL

STATUSES = ["pass", "inconclusive", "fail"]


def table(verdicts):
    """The rows of a Markdown table: for each case, how many seeds gave each verdict."""
    cases = {
        CORRECT: "The correct estimator",
        SMALL: f"The same with {FEW} replications",
        ADVISED: "The same with as many as that verdict advises",
        **{case: fault.words for case, fault in FAULTS.items()},
    }
    lines = ["| Case | Pass | Inconclusive | Fail | Failed by its own check |"]
    lines.append("| --- | ---: | ---: | ---: | --- |")
    for case, words in cases.items():
        rows = verdicts[verdicts["case"] == case]
        counts = [str((rows["status"] == status).sum()) for status in STATUSES]
        own = ""
        if case in FAULTS:
            measure = FAULTS[case].measure
            own = f"{sum(measure in failed.split() for failed in rows['failed'])} (`{measure}`)"
        lines.append(f"| {' | '.join([words, *counts, own])} |")
    return lines


def write(rows, study, folder):
    """Write verdicts.csv and README.md, and return the page."""
    verdicts = pd.DataFrame(rows)
    folder.mkdir(parents=True, exist_ok=True)
    verdicts.to_csv(folder / "verdicts.csv", index=False, lineterminator="\n")
    seeds = verdicts["seed"].unique()
    horizons = ", ".join(f"{horizon:,.0f}" for horizon in study.horizons)
    advised = verdicts.loc[verdicts["case"] == ADVISED, "replications"]
    lines = [
        "# How often the checker is right",
        "",
        f"Written by `make checker`, from the {len(seeds)} seeds {seeds.min()} to {seeds.max()}. "
        f"Each is a run of studies/demo.toml: {study.replications:,} replications at the horizons "
        f"{horizons}, judged with the default tolerances. Each fault is planted in one of the "
        "three curves, and the curves take turns. verdicts.csv has every verdict, and "
        "[docs/verdicts.md](../../docs/verdicts.md) the method.",
        "",
        *table(verdicts),
    ]
    if len(advised):
        lines += [
            "",
            f"The advice from {FEW} replications was followed in the {len(advised)} seeds where it "
            f"was at most {study.replications:,}. It ran from {advised.min():,} to "
            f"{advised.max():,}, with a median of {advised.median():,.0f}.",
        ]
    page = "\n".join(lines) + "\n"
    (folder / "README.md").write_text(page, encoding="utf-8")
    return page
