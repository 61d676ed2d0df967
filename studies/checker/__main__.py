"""Measure how often the checker is right. With --resume, a stopped run goes on."""

import argparse
import json
import sys
from pathlib import Path

from joblib import Parallel, delayed

from studies.checker import page, trials
from studies.checker.designs import DESIGNS, ROOT
from studies.checker.edges import EDGES


def _kept(folder, resume, trial, *arguments):
    """The rows of a trial, which are also kept in `folder`."""
    path = folder / f"{'_'.join(map(str, [trial.__name__, *arguments]))}.json"
    if not (resume and path.exists()):
        draft = path.with_suffix(".partial")
        draft.write_text(json.dumps(trial(*arguments)), encoding="utf-8")
        draft.replace(path)
    return json.loads(path.read_text(encoding="utf-8"))


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m studies.checker", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=1)
    add("--runs", type=int, help="runs of each model, in place of its own number")
    add("--fault-runs", type=int, default=5, help="how many of those get the faults planted")
    add("--edge-runs", type=int, default=600, help="runs at each edge of a tolerance")
    add("--models", nargs="+", choices=DESIGNS, default=list(DESIGNS), metavar="NAME")
    add("--jobs", type=int, default=-1, help="processes")
    add("--out", type=Path, default=ROOT / "results" / "checker")
    add("--work", type=Path, default=ROOT / "out" / "checker", help="where each trial is kept")
    add("--resume", action="store_true", help="take the trials in --work as they are")
    options = parser.parse_args(arguments)
    seed, faults = options.seed, options.fault_runs
    if options.runs == 0 or min(seed, options.runs or 0, faults, options.edge_runs) < 0:
        parser.error("--runs must be at least 1, and the other numbers at least 0")
    tasks = [
        (trials.of_design, name, seed, options.runs or DESIGNS[name].runs, faults)
        for name in options.models
    ]
    tasks += [(trials.of_edge, name, seed, options.edge_runs) for name in EDGES]
    options.work.mkdir(parents=True, exist_ok=True)
    finished = Parallel(options.jobs, return_as="generator")(
        delayed(_kept)(options.work, options.resume, *task) for task in tasks
    )
    rows = []
    for done, found in enumerate(finished, start=1):
        rows += found
        print(f"{done} of {len(tasks)} trials", file=sys.stderr, flush=True)
    design = ("seed", "runs", "fault_runs", "edge_runs", "models", "out")
    is_full = all(getattr(options, key) == parser.get_default(key) for key in design)
    print(page.write(rows, options.out, ROOT / "docs" / "verdicts.md" if is_full else None), end="")


if __name__ == "__main__":
    main()
