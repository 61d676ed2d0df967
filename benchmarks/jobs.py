"""What a second job gains on half a minute of the demo's replications, with its report."""

import tomllib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from benchmarks.timing import STUDIES, Row, faster, in_turns, spread_of
from benchmarks.versions import Version, Versions

SECONDS, ROUNDS = 30, 4


def rows(versions: Versions) -> Iterator[Row]:
    if versions.now.cpu:  # CPU time says nothing of what a second core gains.
        return
    demo = tomllib.loads((STUDIES / "demo.toml").read_text())
    keys = {key: demo[key] for key in ("horizons", "quantities", "times")}
    model = str(STUDIES / demo["model"])
    pair = versions.now, versions.now.twin()

    def run(version: Version, replications: int, jobs: int = 1) -> float:
        options = {"jobs": jobs, "replications": replications, "report": True}
        return version.seconds("run", model=model, keys=keys, **options)

    def side_by_side() -> float:
        """The time for each of two runs that share nothing, which no second job can better."""
        with ThreadPoolExecutor(len(pair)) as threads:
            return max(threads.map(run, pair, [count] * 2)) / len(pair)

    for version in pair:
        run(version, 100)
    count = round(SECONDS * 10_000 / (run(versions.now, 10_500) - run(versions.now, 500)))
    calls = partial(run, versions.now, count, 2), partial(run, versions.now, count), side_by_side
    two, one, apart = in_turns(calls, ROUNDS)
    work, note = "Two jobs on the demo, with its report", f"{count:,} replications; "
    note += spread_of(one / two)
    yield faster(work, two.mean(), "one job", one.mean(), 1.85, note)
    work, note = "The machine's limit: two such runs at once, for each", spread_of(one / apart)
    yield faster(work, apart.mean(), "one alone", one.mean(), None, note)
