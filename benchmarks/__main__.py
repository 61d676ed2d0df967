"""Run the benchmarks, or those named, and print their table."""

import argparse
import os
import platform
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path

from benchmarks import (
    cohort,
    commands,
    generator,
    grid,
    hidden_em,
    jobs,
    observation,
    reading,
    replications,
    scaling,
)
from benchmarks.timing import Row, faster
from benchmarks.versions import BASELINE, Versions, versions


def _hidden(_: Versions) -> Iterator[Row]:
    found = hidden_em.measure()
    yield faster("An EM step", found["smsim"], "mhsmm", found["mhsmm"], 5, found["note"])


USUAL = {name: partial(replications.rows, name) for name in replications.CASES} | {
    "cohort": cohort.rows,
    "jobs": jobs.rows,
    "init": commands.rows,
    "estimate": replications.one_estimate,
    "generator": lambda _: generator.rows(),
    "observation": lambda _: observation.rows(),
}
ON_REQUEST = {
    "first-run": commands.first_run,
    "grid": lambda _: grid.rows(),
    "hidden": _hidden,
    "models": replications.other_models,
    "reading": lambda _: reading.rows(),
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    known = f"{', '.join(USUAL)}; and only on request {', '.join(ON_REQUEST)}, scaling"
    parser.add_argument("names", nargs="*", default=list(USUAL), help=known)
    parser.add_argument("--cpu", action="store_true", help="take CPU time, on a busy machine")
    arguments = parser.parse_args()
    parts = USUAL | ON_REQUEST
    for name in set(arguments.names) - {*parts, "scaling"}:
        parser.error(f"unknown benchmark {name!r}; choose from {known}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, {libraries}")
    print("\n| Work | smsim | Baseline | Ratio | Goal | Met |\n" + "| --- " * 6 + "|", flush=True)
    with versions(arguments.cpu) as both:
        notes = [f"- The git history has no commit {BASELINE} to compare with."] * (not both.before)
        for name in arguments.names:
            for row in parts[name](both) if name in parts else ():
                met = {True: "yes", False: "no", None: "unknown" if row.goal else ""}[row.met]
                print(f"| {' | '.join(row[:5])} | {met} |", flush=True)
                notes += [f"- {row.work}: {row.note}."] * bool(row.note)
    print("", *notes, sep="\n")
    if "scaling" in arguments.names:
        Path("out/bench").mkdir(parents=True, exist_ok=True)
        print("\n" + scaling.report(Path("out/bench/scaling.png")))


if __name__ == "__main__":
    main()
