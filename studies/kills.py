"""Kill runs at random moments, and see that going on gives the bits of a run that was left alone.

Each round kills the same folder's run again and again until one finishes. The rounds take turns
with a plain study, a grid, a grid that gains a level, a grid that runs until it is settled, and a
study with large results.
"""

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import smsim

MODEL = """
time = "discrete"
states = ["up", "down"]
up = ["up"]
initial = "up"
parameters = { rate = 0.1 }
transitions = [
    { from = "up", to = "down", probability = 1, sojourn = { law = "geometric", p = "rate" } },
    { from = "down", to = "up", probability = 1, sojourn = { law = "poisson", mean = 3 } },
]
"""
STUDY = """
model = "model.toml"
horizons = [2_000, 20_000]
quantities = ["availability", "reliability"]
times = { start = 1, stop = 20 }
"""
GRID = "vary = { rate = [0.1, 0.2, 0.3] }"
# What the folder holds at the start, if anything, and then the study that is killed.
ROUNDS = {
    "plain": (None, "replications = 6_000"),
    "grid": (None, f"replications = 1_500\n{GRID}"),
    "wider grid": (
        "replications = 1_000\nvary = { rate = [0.2, 0.4] }",
        f"replications = 1_500\n{GRID}",
    ),
    "auto": (None, f'replications = "auto"\n{GRID}'),
    "large": (None, "replications = 6_000\nestimators = ['empirical', 'product_limit']"),
}
LARGE_TIMES = "stop = 200"  # so that results.nc is written while the blocks are made


def stage(folder):
    """How far the killed run had got."""
    if list(folder.glob("results.nc.partial")):
        return "writing results.nc"
    return "making blocks" if list(folder.rglob("*.npz")) else "before or after the blocks"


def one_round(top, name, number, rng, seconds):
    """The stage of each kill. A kill comes within `seconds` of the run's taking the folder."""
    folder, stages = top / f"out-{number}", []
    if ROUNDS[name][0]:
        smsim.run(top / f"{name} before.toml", folder, report=False)
    while True:
        jobs = str(rng.integers(1, 3))
        command = ["run", top / f"{name}.toml", "--out", folder, "--no-report", "--jobs", jobs]
        lock = folder / "run.lock"
        lock.unlink(missing_ok=True)
        process = subprocess.Popen(
            [sys.executable, "-m", "smsim", *command],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        while not lock.exists() and process.poll() is None:
            time.sleep(0.01)
        try:
            errors = process.communicate(timeout=rng.uniform(0, seconds))[1]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, rng.choice([signal.SIGKILL] * 3 + [signal.SIGTERM]))
            process.communicate()
            stages.append(stage(folder))
            seconds *= 1.05  # so that a round ends on a slow machine too
            continue
        if process.returncode or "damaged" in errors:
            sys.exit(f"{name}: after {len(stages)} kills, the run said: {errors}")
        return folder, stages


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m studies.kills", description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    rng, stages, number = np.random.default_rng(options.seed), Counter(), 0
    with tempfile.TemporaryDirectory() as scratch:
        top, seconds = Path(scratch), {}
        (top / "model.toml").write_text(MODEL)
        for name, (before, keys) in ROUNDS.items():
            study = STUDY.replace("stop = 20", LARGE_TIMES) if name == "large" else STUDY
            (top / f"{name} before.toml").write_text(study + (before or keys))
            (top / f"{name}.toml").write_text(study + keys)
            start = time.perf_counter()
            smsim.run(top / f"{name}.toml", top / name, jobs=1, report=False)
            seconds[name] = time.perf_counter() - start
        while stages.total() < options.kills:
            name = list(ROUNDS)[number % len(ROUNDS)]
            folder, killed = one_round(top, name, number, rng, seconds[name])
            same = smsim.load_results(folder).identical(smsim.load_results(top / name))
            for file in ("summary.csv", "verdict.json"):
                same &= (folder / file).read_bytes() == (top / name / file).read_bytes()
            if not same:
                sys.exit(f"{name}: the results differ after {len(killed)} kills")
            stages.update(killed)
            number += 1
            print(f"{name}: the same bits after {len(killed)} kills", file=sys.stderr)
    where = ", ".join(f"{count} {name}" for name, count in stages.most_common())
    print(f"{stages.total()} kills in {number} runs ({where}): the same bits every time.")


if __name__ == "__main__":
    main()
