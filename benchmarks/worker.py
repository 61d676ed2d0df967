"""Times calls of whichever smsim is on the path, one for each line of JSON on standard input.

It runs as a script beside any release, so it uses the public interface alone.
"""

import gc
import json
import os
import sys
import tempfile
import time
from functools import cache

import smsim

load_model = cache(smsim.load_model)


def run(
    out: str, model: str, keys: dict, replications: int, jobs: int = 1, report: bool = False
) -> None:
    study = smsim.Study(load_model(model), replications=replications, seed=1, **keys)
    smsim.run(study, out, jobs=jobs, report=report, progress=False)


def simulate(_: str, model: str, **options: object) -> None:
    smsim.simulate(load_model(model), **options)


if __name__ == "__main__":
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # Whatever smsim prints must not pass for an answer.
    for line in sys.stdin:
        name, arguments = json.loads(line)
        with tempfile.TemporaryDirectory() as out:
            wall, cpu = time.perf_counter(), time.process_time()
            {"run": run, "simulate": simulate}[name](out, **arguments)
            seconds = [time.perf_counter() - wall, time.process_time() - cpu]
        # Results hold their file open until they are collected. Freeing a large one takes half a
        # second, which would fall into some later call.
        gc.collect()
        print(json.dumps(seconds), file=answers)
