"""The kernel of a hidden model as the tables that the compiled passes read."""

from dataclasses import dataclass

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.hidden.parameters import Parameters
from smsim.hidden.passes.log_passes import merge_self_transitions
from smsim.hidden.passes.log_sums import LOG_TINY
from smsim.models import Law

FIRST_LENGTH = 256  # ages; enough for most laws, and a pass asks for more if a sojourn outlives it
_LOG_ROUNDING = 1e-9  # a smaller rise of a log probability is rounding, and no further mode
_UNBOUNDED = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Tables:
    """The lines of `log_mass`: log q_ij(age + 1) for each edge, then log P(X > age) for each state.

    `source` has the state of every line. `edge` has the model's edge for each line of the first
    kind, or -1 for a loop of one step that stands for staying. `longest` is each state's longest
    sojourn, and `last_rise` the age past which none of its lines rises.
    """

    source: Ints
    target: Ints
    edge: Ints
    first: Ints
    log_mass: Floats
    mass: Floats
    longest: Ints
    last_rise: Ints

    @property
    def length(self) -> int:
        return self.log_mass.shape[1]


@dataclass(frozen=True)
class _State:
    """One state's lines, its survival last, with the target and the edge of each other line."""

    lines: Floats
    targets: list[int]
    edges: list[int]
    longest: int
    last_rise: int


def tabulate(
    parameters: Parameters, length: int, most: int, *, by_age: bool, runs: bool = False
) -> Tables:
    """Tables of at least `length` ages and all of any bounded law, but of `most` ages at most.

    Unless sojourns are to be counted `by_age`, a state with one geometric law needs one age only.
    With `runs`, sojourns that follow each other in the same state count as one.
    """
    highs = [law.support[1] for law in parameters.sojourns]
    bounded = int(max((high for high in highs if high < np.inf), default=1))
    ends = np.inf not in highs and not (runs and (parameters.source == parameters.target).any())
    length = min(bounded if ends else max(bounded, length), most)
    states = [_state(parameters, i, length, by_age, runs) for i in range(len(parameters.initial))]
    sizes = [len(state.targets) for state in states]
    log_mass = np.vstack([s.lines[:-1] for s in states] + [s.lines[-1] for s in states])
    every = np.arange(len(states))
    return Tables(
        source=np.concatenate([np.repeat(every, sizes), every]),
        target=np.array([j for state in states for j in state.targets], dtype=np.int64),
        edge=np.array([edge for state in states for edge in state.edges], dtype=np.int64),
        first=np.cumsum([0, *sizes]),
        log_mass=log_mass,
        mass=np.exp(log_mass, out=np.zeros_like(log_mass), where=log_mass > LOG_TINY),
        longest=np.array([state.longest for state in states]),
        last_rise=np.array([state.last_rise for state in states]),
    )


def log_pmf_and_survival(law: Law, ages: int) -> tuple[Floats, Floats]:
    """log P(X = age + 1) and log P(X > age), for that many ages from 0.

    Summing the pmf from the far end keeps the survival right where a law's own has underflowed.
    """
    log_pmf = law.logpdf(np.arange(1.0, ages + 1))
    beyond = law.logsf(ages) if ages < law.support[1] else -np.inf
    return log_pmf, np.logaddexp.accumulate(np.append(beyond, log_pmf[::-1]))[:0:-1]


def _state(parameters: Parameters, state: int, length: int, by_age: bool, runs: bool) -> _State:
    edges = [edge for edge in parameters.edges(state) if parameters.probability[edge] > 0]
    targets, shares = parameters.target[edges].tolist(), parameters.probability[edges]
    laws = [parameters.sojourns[edge] for edge in edges]
    if set(targets) <= {state}:
        return _memoryless(state, {}, length)
    if not by_age and all(law.name == "geometric" and law == laws[0] for law in laws):
        leaving = zip(targets, laws[0].parameters["p"] * shares, strict=True)
        return _memoryless(state, {j: share for j, share in leaving if j != state}, length)

    distinct = {id(law): law for law in laws}
    known = {key: log_pmf_and_survival(law, length) for key, law in distinct.items()}
    logs = np.array([known[id(law)] for law in laws])
    logs += np.log(shares)[:, None, None]
    lines = np.vstack([logs[:, 0], np.logaddexp.reduce(logs[:, 1])])
    rises = np.flatnonzero((lines[:, 1:] > lines[:, :-1] + _LOG_ROUNDING).any(axis=0))
    last_rise = int(rises[-1]) + 2 if len(rises) else 0
    if ((logs[:, 0, -1] == -np.inf) & (logs[:, 1, -1] > -np.inf)).any():
        last_rise = length  # there is mass ahead that the table does not show
    longest = int(min(max(law.support[1] for law in laws), _UNBOUNDED))
    if runs and state in targets:
        loop = targets.index(state)
        joined = np.delete(lines, loop, axis=0)
        merge_self_transitions(lines[loop], joined)
        del targets[loop], edges[loop]
        return _State(joined, targets, edges, _UNBOUNDED, 2 * last_rise)
    return _State(lines, targets, edges, longest, last_rise)


def _memoryless(state: int, leaving: dict[int, float], length: int) -> _State:
    """A state that is left with the same chances at every step, as a loop of one step."""
    chances = [*leaving.values(), max(1 - sum(leaving.values()), 0.0), 1.0]
    lines = np.full((len(chances), length), -np.inf)
    with np.errstate(divide="ignore"):
        lines[:, 0] = np.log(chances)
    return _State(lines, [*leaving, state], [-1] * (len(leaving) + 1), 1, 0)
