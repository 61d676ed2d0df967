"""What a second job gains on a long run of the demo, with its report."""

import tomllib
from collections.abc import Iterator
from functools import partial

from benchmarks.timing import STUDIES, Row, faster
from benchmarks.versions import Versions

REPLICATIONS, ROUNDS = 28_000, 2


def rows(versions: Versions) -> Iterator[Row]:
    if versions.now.cpu:  # CPU time says nothing of what a second core gains.
        return
    demo = tomllib.loads((STUDIES / "demo.toml").read_text())
    keys = {key: demo[key] for key in ("horizons", "quantities", "times")}
    model = str(STUDIES / demo["model"])
    run = partial(versions.now.seconds, "run", model=model, keys=keys, report=True)
    run(replications=100)
    # The two take turns, so that a change in the machine's speed meets both.
    pairs = [[run(replications=REPLICATIONS, jobs=n) for n in (1, 2)] for _ in range(ROUNDS)]
    one, two = map(min, zip(*pairs, strict=True))
    rounds = ", ".join(f"{alone / shared:.2f}" for alone, shared in pairs)
    note = f"{REPLICATIONS:,} replications; the rounds gave {rounds}"
    yield faster("Two jobs on the demo, with its report", two, "one job", one, 1.85, note)
