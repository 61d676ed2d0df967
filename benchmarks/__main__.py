"""Run the benchmarks, or those named, and print their tables. The figure goes to out/bench."""

import os
import platform
import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from benchmarks import commands, generator, hidden_em, jobs, replications, scaling
from benchmarks.timing import Row, faster


def _hidden() -> Iterator[Row]:
    found = hidden_em.measure()
    yield faster("An EM step", found["smsim"], "mhsmm", found["mhsmm"], 5, found["note"])


PARTS = {
    "replications": replications.rows,
    "generator": generator.rows,
    "jobs": jobs.rows,
    "hidden": _hidden,
    "commands": commands.rows,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - {*PARTS, "scaling"}:
        sys.exit(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(PARTS)}, scaling")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, {libraries}")
    print("\n| Work | smsim | Baseline | Ratio | Goal | Met |\n" + "| --- " * 6 + "|", flush=True)
    notes = []
    for name in PARTS:
        for row in PARTS[name]() if name in names or not names else ():
            met = {True: "yes", False: "no", None: "unknown"}[row.met]
            print(f"| {' | '.join(row[:5])} | {met} |", flush=True)
            notes += [f"- {row.work}: {row.note}."] * bool(row.note)
    print("", *notes, sep="\n")
    if "scaling" in names or not names:
        Path("out/bench").mkdir(parents=True, exist_ok=True)
        print("\n" + scaling.report(Path("out/bench/scaling.png")))


if __name__ == "__main__":
    main(sys.argv[1:])
