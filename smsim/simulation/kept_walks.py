"""The whole paths of many walks, drawn together as `Walks` draws their sojourns."""

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.compilation import compiled
from smsim.simulation.generator_cost import refuse_endless
from smsim.simulation.generator_loop import DONE, FULL, enlarged, jump
from smsim.simulation.walks import Walks, Words
from smsim.trajectories.path_table import PathTable


class KeptWalks(Walks):
    """Each walk takes the path that a `Walk` or a `Cohort` takes on its stream."""

    def table(self, horizon: float, paths: int = 1) -> PathTable:
        """Make `paths` paths up to `horizon` on each walk. They come in the order of the walks."""
        sampler, count = self._sampler, len(self._state)
        restarts, stops = np.full(count, paths - 1), np.full(count, FULL)
        room = int(1.05 * count * paths * (1 + sampler.expected_jumps(horizon))) + 256
        states, times, used = np.empty(room, np.int64), np.empty(room), 0
        rounds = []  # In each round, the row at which each walk began to write, and the last row.
        while not (stops == DONE).all():
            if used == len(states):
                refuse_endless(sampler.model, horizon, used, kept=True)
                states, times = enlarged(states, 2 * used), enlarged(times, 2 * used)
            rounds.append(
                _walk_on(
                    *sampler.tables[:5], self._streams.words, self._places, self._variates,
                    self._winners, self._state, self._time, float(horizon), restarts, stops,
                    states, times, used,
                )
            )  # fmt: skip
            used = int(rounds[-1][-1])
            if len(waiting := np.flatnonzero(stops >= 0)):
                self._refill(waiting, stops[waiting])
                stops[waiting] = FULL
        states, times = states[:used], times[:used]
        if len(rounds) > 1 and count > 1:
            states, times = _by_walk(states, times, np.array(rounds))
        return sampler.table(states, times, horizon)


@compiled()
def _walk_on(
    rows: Words,
    threshold: Words,
    target: Ints,
    onward: Words,
    sojourn: Floats,
    words: Words,
    places: Ints,
    variates: Floats,
    winners: Ints,
    state: Ints,
    time: Floats,
    horizon: float,
    restarts: Ints,
    stops: Ints,
    states: Ints,
    times: Floats,
    used: int,
) -> Ints:
    """Move each walk whose stop is `FULL` on, until it is done or a pool or the room runs out."""
    began = np.empty(len(state) + 1, np.int64)
    for walk in range(len(state)):
        began[walk] = used
        if stops[walk] == FULL:
            stops[walk], used, state[walk], time[walk], restarts[walk] = jump(
                rows, threshold, target, onward, sojourn, words[walk], places[walk], variates,
                winners, state[walk], time[walk], horizon, restarts[walk], states, times, used,
                target[:0], None,
            )  # fmt: skip
    began[-1] = used
    return began


@compiled()
def _by_walk(states: Ints, times: Floats, rounds: Ints) -> tuple[Ints, Floats]:
    new_states, new_times, n = np.empty_like(states), np.empty_like(times), 0
    for walk in range(rounds.shape[1] - 1):
        for began in rounds:
            for row in range(np.uint64(began[walk]), np.uint64(began[walk + 1])):
                new_states[n], new_times[n] = states[row], times[row]
                n += 1
    return new_states, new_times
