"""Measure how often the search finds planted faults, and how often it accuses a right estimator.

Stop it at any time: the same command goes on.
"""

import argparse
import json
import sys
import time
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import smsim
from smsim.testing import find_counterexample
from studies.search.faults import FAULTS

ROOT = Path(__file__).parents[2]
PLANTED = {function.__name__: (function, fault) for function, fault in FAULTS.items()}
RIGHT = ("product_limit", "empirical")
QUANTITIES = ("availability", "reliability", "mttf")
PAPER_STUDIES = {
    "discrete": {"model": ROOT / "studies/barbu_limnios.toml", "horizons": [3_000, 30_000]},
    "continuous": {"model": ROOT / "studies/hamlat.toml", "horizons": [20_000, 200_000]},
}


def one_search(name, seed):
    """Every fifth search of a right estimator is in continuous time."""
    if name in PLANTED:
        estimator, (kind, quantity, _) = PLANTED[name]
    else:
        kind = "continuous" if seed % 5 == 4 else "discrete"
        estimator, quantity = name, QUANTITIES[seed % 3]
        seed += 1000 * RIGHT.index(name)
    start = time.process_time()
    search = find_counterexample(estimator, quantity, time=kind, seed=seed, progress=False)
    return {
        "found": search.found,
        "models": search.models_tried,
        "states": len(search.model.states) if search.found else None,
        "needs": " ".join(search.needs),
        "seconds": round(time.process_time() - start, 1),
    }


def on_the_papers_model(name):
    function, fault = PLANTED[name]
    times = None if fault.quantity == "mttf" else [5, 10, 20]
    keys = {"quantities": fault.quantity, "times": times, "estimators": function}
    study = smsim.Study(replications="auto", **PAPER_STUDIES[fault.time], **keys)
    return {"status": smsim.check(smsim.run(study, jobs=1, progress=False)).status}


def measure(work, name, seed):
    path = work / f"{name}-{seed}.json"
    if not path.exists():
        found = on_the_papers_model(name) if seed is None else one_search(name, seed)
        path.write_text(json.dumps({"estimator": name, "seed": seed} | found))
        print(path.read_text(), file=sys.stderr)
    return json.loads(path.read_text())


def table(rows):
    """A row for each estimator, in Markdown."""
    searches = rows.dropna(subset="seed")
    statuses = rows.dropna(subset="status").set_index("estimator")["status"]
    lines = [
        "| Estimator | On the paper's model | Found | Names the feature | Most states | Median s |",
        "| --- | --- | --- | --- | --- | --- |",
    ]
    for name, own in searches.groupby("estimator", sort=False):
        found = own[own["found"].astype(bool)]
        cells = [f"`{name}`", statuses.get(name, ""), f"{len(found)} of {len(own)}", "", ""]
        if name in PLANTED and len(found):
            names = {"long_sojourns": "long_sojourns|stiffness"}
            needs = PLANTED[name][1].needs
            cells[3:] = (
                found["needs"].str.contains(names.get(needs, needs)).sum(),
                int(found["states"].max()),
            )
        lines.append(f"| {' | '.join(map(str, cells))} | {own['seconds'].median():.0f} |")
    return "\n".join(lines) + "\n"


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m studies.search", description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="for each planted fault")
    parser.add_argument("--searches", type=int, default=100, help="of each right estimator")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--work", type=Path, default=ROOT / "out" / "search")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "search")
    options = parser.parse_args(arguments)
    for folder in (options.work, options.out):
        folder.mkdir(parents=True, exist_ok=True)
    tasks = [
        (seed / options.seeds, name, seed) for name in PLANTED for seed in range(options.seeds)
    ]
    tasks += [
        (seed / options.searches, name, seed) for name in RIGHT for seed in range(options.searches)
    ]
    tasks += [(0.1, name, None) for name in PLANTED]
    tasks.sort(key=lambda task: task[0])  # so that a run that is cut short has some of each
    rows = Parallel(options.jobs)(delayed(measure)(options.work, *task[1:]) for task in tasks)
    frame = pd.DataFrame(rows).astype({"seed": "Int64", "models": "Int64", "states": "Int64"})
    frame.sort_values(["estimator", "seed"]).to_csv(options.out / "searches.csv", index=False)
    print(table(frame), end="")


if __name__ == "__main__":
    main()
