"""What a second job gains on a run of half a minute."""

from collections.abc import Iterator
from statistics import median

from benchmarks.runs import demo, hamlat, seconds, slope
from benchmarks.timing import Row, faster

ROUNDS = 3


def rows() -> Iterator[Row]:
    for name, study, few in (("the demo", demo(), 500), ("hamlat", hamlat(), 200)):
        count = round(30 / slope(study, few, 7 * few))
        # The two take turns, so that a change in the machine's speed meets both.
        pairs = [[seconds(study, count, jobs) for jobs in (1, 2)] for _ in range(ROUNDS)]
        ratios = [one / two for one, two in pairs]
        one, two = pairs[ratios.index(median(ratios))]
        note = f"{count:,} replications; the median of {', '.join(f'{r:.2f}' for r in ratios)}"
        yield faster(f"Two jobs, {name}", two, "one job", one, 1.8, note)
