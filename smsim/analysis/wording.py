"""Numbers, points and lists as they stand in a sentence."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

# Beyond these, scenarios are given by their numbers.
_MOST_SCENARIOS, _MOST_LEVELS, _MOST_RANGES = 2, 6, 8


def number(value: float) -> str:
    """A size or a label, with thousands marked."""
    return f"{value:,.0f}" if float(value).is_integer() and abs(value) < 1e12 else f"{value:.6g}"


def with_error(value: float | None, mcse: float | None) -> str:
    """`0.9452 ± 0.0032`: two digits of the error, and as many places of the value."""
    if value is None or math.isnan(value):
        return ""
    if mcse is None or not 1e-9 * abs(value) < mcse < math.inf:
        return f"{value:.4g}"
    places = 1 - math.floor(math.log10(mcse))
    if not -4 <= places <= 7:
        return f"{value:.3g} ± {mcse:.1e}"
    return f"{value:z.{max(places, 0)}f} ± {mcse:.{max(places, 0)}f}"


def point_text(point: Mapping[str, Any]) -> str:
    """`source = 1, t = 50`, or nothing for a quantity that is one number."""
    return ", ".join(f"{dim} = {_label(label)}" for dim, label in point.items())


def _label(label: Any) -> str:
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def points_text(points: Sequence[Mapping[str, Any]], places: Sequence[int], most: int = 6) -> str:
    """Points with their `places` in the flattened order, neighbours as `t = 20 to 100`."""
    runs: list[list[Mapping[str, Any]]] = []
    for i, point in enumerate(points):
        same_curve = i > 0 and list(point.items())[:-1] == list(points[i - 1].items())[:-1]
        if same_curve and places[i] == places[i - 1] + 1 and list(point)[-1] in ("t", "x"):
            runs[-1][1] = point
        else:
            runs.append([point, point])
    texts = [
        point_text(first) + ("" if last is first else f" to {_label(list(last.values())[-1])}")
        for first, last in runs[:most]
    ]
    return "; ".join(texts) + ("; ..." if len(runs) > most else "")


def listed(words: Sequence[str], most: int = 4) -> str:
    """`a, b and c`, each once."""
    words = list(dict.fromkeys(words))
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def round_up(count: float) -> int:
    """Up to two significant digits."""
    unit = 10 ** max(math.floor(math.log10(count)) - 1, 0)
    return math.ceil(count / unit) * unit


def counted(count: int, noun: str) -> str:
    """`1 point`, `1,200 points`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def sentence(words: str) -> str:
    """With a capital first letter, and the other letters as they are."""
    return words[:1].upper() + words[1:]


def about(size: float) -> str:
    """An extrapolated size, rounded up to two significant digits."""
    return f"{round_up(round(size)):,}" if 10 <= size < 1e9 else f"{size:.2g}"


def size_text(name: str | None, size: float) -> str:
    """`a horizon of about 8,000`, or `about 8,000 trajectories`."""
    if name == "trajectories":
        return f"about {about(size)} trajectories"
    return f"a horizon of about {about(size)}"


def scenarios_text(chosen: Sequence[Mapping[str, Any]], grid: Sequence[Mapping[str, Any]]) -> str:
    """Which scenarios of a grid, by the levels that they share where those single them out."""
    if len(chosen) == len(grid):
        few = {1: "the only scenario", 2: "both scenarios"}
        return few.get(len(grid), f"all {len(grid):,} scenarios")
    levels = {name: list(dict.fromkeys(each[name] for each in chosen)) for name in grid[0]}
    levels = {n: used for n, used in levels.items() if any(s[n] not in used for s in grid)}
    matching = [s for s in grid if all(s[name] in used for name, used in levels.items())]
    if len(matching) == len(chosen) and sum(map(len, levels.values())) <= _MOST_LEVELS:
        which = ", ".join(f"{n} = {' or '.join(map(_label, used))}" for n, used in levels.items())
    elif len(chosen) <= _MOST_SCENARIOS:
        which = "; ".join(map(point_text, chosen))
    else:
        which = f"numbers {_ranges([k for k, each in enumerate(grid) if each in chosen])}"
    return f"{len(chosen):,} of {len(grid):,} scenarios ({which})"


def _ranges(numbers: Sequence[int]) -> str:
    """`0-3, 7`."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda e: e[1] - e[0])]
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:_MOST_RANGES]) + ", ..." * (len(texts) > _MOST_RANGES)
