"""Measure how often the checker is right. Stop it at any time: the same command goes on."""

import argparse
import sys
from pathlib import Path

import smsim
from studies.checker import page, trials

ROOT = Path(__file__).parents[2]


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m studies.checker", description=__doc__)
    parser.add_argument("--seeds", type=int, default=200, help="how many seeds")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--jobs", type=int, default=-1, help="processes for each run")
    parser.add_argument("--study", type=Path, default=ROOT / "studies" / "demo.toml")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "checker")
    parser.add_argument(
        "--work",
        type=Path,
        default=ROOT / "out" / "checker",
        help="where each seed's measures are kept, to be judged anew by the rules of the day",
    )
    options = parser.parse_args(arguments)
    if options.seeds < 1 or options.first < 0:
        parser.error("--seeds must be at least 1, and --first at least 0")
    study, work, jobs = smsim.load_study(options.study), options.work, options.jobs
    work.mkdir(parents=True, exist_ok=True)
    if stored := next(work.glob("seed_*.pickle"), None):
        seed = int(stored.stem.removeprefix("seed_"))
        if not trials.same(trials.kept(study, seed, work), trials.simulate(study, seed, jobs)):
            sys.exit(f"{work}: the study or the code has changed since; delete this folder")
    rows = []
    for done, seed in enumerate(range(options.first, options.first + options.seeds), start=1):
        rows += trials.verdicts(seed, trials.kept(study, seed, work, jobs))
        print(f"{done} of {options.seeds} seeds", file=sys.stderr, flush=True)
    print(page.write(rows, study, options.out), end="")


if __name__ == "__main__":
    main()
