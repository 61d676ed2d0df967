"""The counts of verdicts, and the page that shows them."""

import pandas as pd

from smsim.analysis.verdicts.parts import FAULTS as BLAMING
from studies.checker.designs import DESIGNS, REPLICATIONS, study_of
from studies.checker.edges import EDGES
from studies.checker.faults import FAULTS
from studies.checker.trials import AUTO, CORRECT, FIXED, GROSS_WITHIN

STATUSES = ("pass", "inconclusive", "fail")
START, END = "<!-- written by make checker -->", "<!-- end -->"


def _table(heading, rows):
    lines = [heading, ["---", *["---:"] * (len(heading) - 1)], *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _counts(rows):
    return [len(rows), *((rows["status"] == status).sum() for status in STATUSES)]


def _naming(rows, causes):
    return sum(bool(set(found.split()) & set(causes)) for found in rows["causes"])


def _share(count, rows):
    return f"{count / len(rows):.1%}" if len(rows) else ""


def tables(verdicts):
    """The Markdown tables of docs/verdicts.md, by their titles."""

    def rows(case, mode):
        return verdicts[(verdicts["case"] == case) & (verdicts["mode"] == mode)]

    counted = ["Runs", "Pass", "Inconclusive", "Fail"]
    correct = [
        [words, *_counts(rows(CORRECT, mode)), _naming(rows(CORRECT, mode), BLAMING)]
        for words, mode in (
            (f"{REPLICATIONS:,} replications", FIXED),
            (f'"auto", its looks up to {REPLICATIONS:,}', AUTO),
        )
    ]
    faults, gross = [], []
    for case, fault in FAULTS.items():
        fixed, auto = rows(case, FIXED), rows(case, AUTO)
        lost = _share((fixed["status"] != "pass").sum(), fixed)
        named = _share(_naming(fixed, fault.causes), fixed)
        wrong = _naming(fixed, set(BLAMING) - set(fault.causes) - set(fault.also))
        causes = " or ".join(f"`{cause}`" for cause in fault.causes)
        faults.append([fault.words, len(fixed), lost, _counts(fixed)[-1], causes, named, wrong])
        if fault.gross:
            failed = auto[auto["status"] == "fail"]
            first = (failed["replications"] < GROSS_WITHIN).sum()
            gross.append([fault.words, len(auto), first, len(failed)])
    edges = []
    for name, (words, _) in EDGES.items():
        found = rows(f"edge_{name}", AUTO)
        edges.append([words, *_counts(found), _share(_counts(found)[1], found)])
    return {
        "Correct estimators": _table(
            ["Run with", *counted, "Given a cause that blames the code"], correct
        ),
        "Planted faults": _table(
            ["Fault", "Runs", "No pass", "Fails", "Right cause", "Named", "Another fault named"],
            faults,
        ),
        'Gross faults with "auto"': _table(
            ["Fault", "Runs", "Failed at 100", f"Failed by {GROSS_WITHIN}"], gross
        ),
        'The edge of a tolerance with "auto"': _table(
            ["Estimates", *counted, "Share that pass"], edges
        ),
    }


def _designs(verdicts):
    rows = []
    correct = verdicts[(verdicts["case"] == CORRECT) & (verdicts["mode"] == FIXED)]
    for name, found in correct.groupby("design", sort=False):
        study = study_of(name)[0]
        estimator = getattr(DESIGNS[name].estimator, "__name__", DESIGNS[name].estimator)
        horizons = "; ".join(f"{horizon:,.0f}" for horizon in study.horizons)
        rows.append([name, study.model.time, estimator, horizons, *_counts(found)])
    return _table(
        ["Model", "Time", "Estimator", "Horizons", "Runs", "Pass", "Inconclusive", "Fail"], rows
    )


def write(rows, folder, manual=None):
    """Write verdicts.csv and README.md, and return all the tables.

    With the path of the `manual`'s page, the main tables go between its marks instead.
    """
    verdicts = pd.DataFrame(rows)
    folder.mkdir(parents=True, exist_ok=True)
    verdicts.to_csv(folder / "verdicts.csv", index=False, lineterminator="\n")
    main = "\n\n".join(f"### {title}\n\n{table}" for title, table in tables(verdicts).items())
    by_model = f"### The correct estimator on each model\n\n{_designs(verdicts)}"
    if manual is not None:
        before, _, rest = manual.read_text(encoding="utf-8").partition(START)
        after = rest.partition(END)[2]
        manual.write_text(f"{before}{START}\n\n{main}\n\n{END}{after}", encoding="utf-8")
    parts = [
        "# How often the checker is right",
        "Written by `make checker`. verdicts.csv has every verdict, and "
        "[docs/verdicts.md](../../docs/verdicts.md#how-often-the-checker-is-right) the method and "
        "the figures of the full study.",
        *([main] if manual is None else []),
        by_model,
    ]
    (folder / "README.md").write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return f"{main}\n\n{by_model}\n"
