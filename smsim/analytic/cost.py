"""What a question will cost, estimated from its size before any of the work."""

import math

from smsim.analytic.quantity import Quantity, Question
from smsim.limits import check_count, check_memory

# Each pair of a time and a level is a sum over a series of its own: up to 15 microseconds.
MOST_REWARD_POINTS = 10_000_000
# Each point of a study gets some 70 measures and a row of summary.csv for each estimator and size.
MOST_STUDY_POINTS = 2_000_000
# Measured peaks, rounded down so that nothing which fits is refused. A point has a value, a
# variance and an error, and a state has at least one edge and a few curves on the lattice.
_BYTES_PER_POINT, _BYTES_PER_STATE_AND_STEP = 48, 32


def count_points(question: Question, quantity: Quantity) -> int:
    """The number of values of `quantity`. Dimensions with labels of its own count as one."""
    states = 1 if quantity.labels is not None else len(question.states)
    axes = {"t": question.times, "x": question.levels}
    lengths = (states if (axis := axes.get(dim)) is None else len(axis) for dim in quantity.dims)
    return math.prod(lengths) * (states if question.by_state else 1)


def check_cost(question: Question) -> None:
    """Refuse a question whose answer would not fit in memory, or would take hours."""
    states = len(question.states)
    for quantity in question.quantities:
        name, points = quantity.name, count_points(question, quantity)
        if "x" in quantity.dims:
            what = f"{name} is asked at {{}} pairs of a time and a level"
            pairs = points // (states if question.by_state else 1)
            check_count(pairs, MOST_REWARD_POINTS, what, "take fewer times or levels")
        check_memory(points * _BYTES_PER_POINT, f"{name} at {points:,} points", "take fewer times")
    check_lattice(question, edges=states)


def check_lattice(question: Question, edges: int) -> None:
    """Refuse curves whose solution would not fit in memory.

    In discrete time the lattice has a node for each step. In continuous time it is cut to fit.
    """
    states = len(question.states)
    for quantity in question.quantities:
        on_lattice = quantity.direct is None or "discrete" in quantity.needs
        if not on_lattice or "t" not in quantity.dims or question.times is None:
            continue
        # A matrix keeps a number for each curve and step, or else for each curve and edge.
        kept = 8 * states**2 * ("target" in quantity.dims and quantity.labels is None)
        kept *= quantity.direct is None
        what = f"{quantity.name} on {states:,} states"
        if question.discrete:
            steps = question.times.max() + 1
            check_memory(
                steps * (8 * edges + states * _BYTES_PER_STATE_AND_STEP + kept),
                f"{what} up to step {steps - 1:,.0f}",
                "take earlier times, or ask for a long-run quantity",
            )
        else:
            check_memory(kept * edges, what, "ask for a single curve, such as availability")


def check_study_size(question: Question) -> None:
    """Refuse a study with more points than its analysis could judge."""
    points = sum(count_points(question, quantity) for quantity in question.quantities)
    advice = "take fewer times or levels; a few dozen are enough to judge a curve"
    check_count(points, MOST_STUDY_POINTS, "the study's quantities have {} points", advice)
