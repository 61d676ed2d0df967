"""The passes for symbols that depend on earlier ones, where some of those are missing.

The emissions of a sojourn are then no product over its steps. So these passes follow the Markov
chain of (context, state, age), whose context is the last m symbols, seen or not. Its weights at
every step would fill the memory: they are checkpointed at each block's start, and made again.

`alpha[k, c, i, a]` is P(Z_t = i at age a, after the context c | Y_0..Y_{t-1}) at step k of a
block. It holds where `total[k, c, i]`, its sum over ages, is positive and a < `sizes[k, i]`.
`hazard[line, a]` is the hazard of an edge at age a, or for a state's last line that of staying.
"""

import math
from collections.abc import Iterator

import numpy as np

from smsim.arrays import Floats, Ints
from smsim.errors import InputError
from smsim.hidden.observations import Signal
from smsim.hidden.parameters import Parameters
from smsim.hidden.passes.log_passes import DONE, NEGLIGIBLE, TOO_SHORT
from smsim.hidden.passes.log_sums import compiled_any_order
from smsim.hidden.passes.tables import Tables
from smsim.models.emissions import Categorical

_TINY = 1e-290  # a weight below this is lost, so that no backward weight overflows
# The weights of one block (64 MB), and of all that is held at once (2 GB).
_BLOCK_CELLS, _MOST_CELLS = 8_000_000, 250_000_000


class ContextChain:
    """A forward pass, with the methods of `Filtered` once `outcome` is DONE."""

    def __init__(self, parameters: Parameters, signal: Signal, tables: Tables, best: bool) -> None:
        assert isinstance(parameters.emissions, Categorical)
        self.tables, self.bounds, self.pmf = tables, signal.bounds, parameters.emissions.pmf
        steps, n, contexts = len(signal.values), len(self.pmf), self.pmf.shape[1] - 1
        cells = contexts * n * tables.length
        self.block = min(max(_BLOCK_CELLS // cells, math.isqrt(steps)), steps)
        if (self.block + steps // self.block) * cells > _MOST_CELLS:
            raise InputError(
                f"{signal.origin.file or 'observations'}: summing over the missing symbols in "
                f"{contexts:,} contexts takes too much memory; split the sequences at their gaps"
            )
        owner = np.repeat(np.arange(len(signal.origin)), np.diff(self.bounds))
        times = np.arange(steps) - self.bounds[owner]
        # For each step: the range of its symbol, whether it is early, and the sequence it ends.
        code, last = signal.values.astype(np.int64), np.diff(owner, append=-1) != 0
        stop = np.where(signal.seen, code + 1, len(signal.symbols))
        observed = np.column_stack([code, stop, times < signal.order, np.where(last, owner, -1)])
        self.scale, self.filtered = np.empty(steps), np.zeros((steps, n))
        self.ends = np.zeros((len(signal.origin), n, tables.length))
        self.weights = (
            np.empty((self.block + 1, contexts, n, tables.length)),
            np.zeros((self.block + 1, contexts, n)),
            np.ones((self.block + 1, n), np.int64),
        )
        self.chain = (tables.first, tables.target, _hazards(tables), self.pmf, observed, self.scale)
        self.rest = (parameters.initial, tables.longest, tables.last_rise, best)
        self.weights[0][0, 0, :, 0] = self.weights[1][0, 0] = parameters.initial
        self.checkpoints = [[part[0].copy() for part in self.weights]]
        for number in range(math.ceil(steps / self.block)):
            self.outcome = self._run(number)
            if self.outcome != DONE:
                return
            self.checkpoints.append([part[-1].copy() for part in self.weights])
        self.log_likelihood = np.add.reduceat(np.log(self.scale), self.bounds[:-1])

    def _span(self, number: int) -> tuple[int, int]:
        return number * self.block, min((number + 1) * self.block, len(self.scale))

    def _run(self, number: int) -> int:
        self.held = number
        for part, first in zip(self.weights, self.checkpoints[number], strict=True):
            part[0] = first
        outputs = self.filtered, self.ends
        return _forward(*self._span(number), *self.chain, *self.weights, *self.rest, *outputs)

    def _blocks_backwards(self) -> Iterator[tuple[int, int]]:
        for number in reversed(range(len(self.checkpoints) - 1)):
            if number != self.held:
                self._run(number)
            yield self._span(number)

    def probabilities(self) -> Floats:
        return self.filtered.T

    def last_ages(self, sequence: int, state: int) -> Floats:
        return np.trim_zeros(self.ends[sequence, state], "b")

    def smooth(self) -> tuple[Floats, Floats, Floats]:
        counts, emitted = np.zeros_like(self.tables.mass), np.zeros_like(self.pmf)
        smoothed, beta = np.zeros_like(self.filtered), np.zeros(self.weights[0][:2].shape)
        for span in self._blocks_backwards():
            _backward(*span, *self.chain, *self.weights, beta, counts, smoothed, emitted)
        return counts, smoothed.T / smoothed.sum(axis=1), emitted

    def draw(self, rng: np.random.Generator | None) -> tuple[Floats, Floats, Floats]:
        counts, emitted = np.zeros_like(self.tables.mass), np.zeros_like(self.pmf)
        chosen, after = np.zeros_like(self.filtered), np.zeros(3, np.int64)
        # The largest of weight / exponential variate falls on each choice with its probability.
        generator = rng or np.random.default_rng(0)
        for span in self._blocks_backwards():
            given = generator, rng is not None, after
            _trace(*span, *self.chain, *self.weights, *given, counts, chosen, emitted)
        return counts, chosen.T, emitted

    def best_path(self) -> Ints:
        """The states of the likeliest choice of states and missing symbols together."""
        return self.draw(None)[1].argmax(axis=0)


def _hazards(tables: Tables) -> Floats:
    edges, logs = len(tables.target), tables.log_mass
    survival = logs[edges + tables.source]
    later = np.vstack([logs[:edges], np.roll(logs[edges:], -1, axis=1)])
    later[edges:, -1] = -np.inf
    alive = survival > -np.inf
    return np.exp(np.subtract(later, survival, out=np.full_like(logs, -np.inf), where=alive))


@compiled_any_order
def _fill(row: Floats, size: int, value: float) -> None:
    """Assigning to a slice would take seconds to compile."""
    for k in range(size):
        row[k] = value


@compiled_any_order
def _forward(
    start: int, stop: int, first: Ints, target: Ints, hazard: Floats, pmf: Floats, observed: Ints,
    scale: Floats, alpha: Floats, total: Floats, sizes: Ints, initial: Floats, longest: Ints,
    last_rise: Ints, best: bool, filtered: Floats, ends: Floats,
) -> int:  # fmt: skip
    """Fill one block. Returns DONE, TOO_SHORT or the first impossible time."""
    _, contexts, n, length = alpha.shape
    for t in range(start, stop):
        k, low, high, early, ended = (
            t - start,
            observed[t, 0],
            observed[t, 1],
            observed[t, 2],
            observed[t, 3],
        )
        scale[t] = 0.0
        for i in range(n):
            filtered[t, i] = 0.0
            for c in range(contexts):
                for y in range(low, high):
                    filtered[t, i] += total[k, c, i] * pmf[i, contexts if early else c, y]
            scale[t] += filtered[t, i]
            if ended < 0 and sizes[k, i] == length < longest[i]:
                return TOO_SHORT
            sizes[k + 1, i] = 1 if ended >= 0 else min(sizes[k, i] + 1, length)
        if scale[t] < _TINY:
            return t
        for c in range(contexts):
            _fill(total[k + 1, c], n, 0.0)
        for i in range(n):
            filtered[t, i] /= scale[t]
            if ended >= 0:
                _fill(ends[ended, i], length, 0.0)
                alpha[k + 1, 0, i, 0] = total[k + 1, 0, i] = initial[i]
            for c in range(contexts):
                for y in range(low, high if total[k, c, i] > 0 else low):
                    factor = pmf[i, contexts if early else c, y] / scale[t]
                    if ended >= 0:
                        for a in range(sizes[k, i]):
                            ends[ended, i, a] += factor * alpha[k, c, i, a]
                        continue
                    new = (c * pmf.shape[2] + y) % contexts
                    if total[k + 1, new, 0] == 0:  # until the sums are made, 1 marks it as cleared
                        for j in range(n):
                            total[k + 1, new, j] = 1.0
                            _fill(alpha[k + 1, new, j], sizes[k + 1, j], 0.0)
                    for a in range(sizes[k + 1, i] - 1):
                        value = factor * alpha[k, c, i, a] * hazard[len(target) + i, a]
                        old = alpha[k + 1, new, i, a + 1]
                        alpha[k + 1, new, i, a + 1] = max(old, value) if best else old + value
                    for edge in range(first[i], first[i + 1]):
                        into = alpha[k + 1, new, target[edge], 0]
                        for a in range(sizes[k, i]):
                            value = factor * alpha[k, c, i, a] * hazard[edge, a]
                            into = max(into, value) if best else into + value
                        alpha[k + 1, new, target[edge], 0] = into
        for i in range(n):
            needed = 1
            for c in range(contexts):
                if total[k + 1, c, i] > 0:
                    whole = 0.0
                    for a in range(sizes[k + 1, i]):
                        value = alpha[k + 1, c, i, a]
                        alpha[k + 1, c, i, a] = value = value if value > _TINY else 0.0
                        whole += value
                    total[k + 1, c, i] = whole
                    for a in range(sizes[k + 1, i] - 1, needed - 1, -1):
                        if alpha[k + 1, c, i, a] > (whole * NEGLIGIBLE if a > last_rise[i] else 0):
                            needed = a + 1
                            break
            sizes[k + 1, i] = needed
    return DONE


@compiled_any_order
def _backward(
    start: int, stop: int, first: Ints, target: Ints, hazard: Floats, pmf: Floats, observed: Ints,
    scale: Floats, alpha: Floats, total: Floats, sizes: Ints, beta: Floats, counts: Floats,
    smoothed: Floats, emitted: Floats,
) -> None:  # fmt: skip
    """`beta[t % 2]` times `alpha` at t is the posterior law; it is 0 where `alpha` is."""
    _, contexts, n, length = alpha.shape
    future = np.empty(length)
    for t in range(stop - 1, start - 1, -1):
        k, now, later = t - start, t % 2, 1 - t % 2
        for i in range(n):
            stay, size = len(target) + i, sizes[k, i]
            for c in range(contexts):
                if total[k, c, i] == 0:
                    continue
                _fill(beta[now, c, i], size, 0.0)
                row = contexts if observed[t, 2] else c
                for y in range(observed[t, 0], observed[t, 1]):
                    factor, new = pmf[i, row, y] / scale[t], (c * pmf.shape[2] + y) % contexts
                    _fill(future, size, 1.0 if observed[t, 3] >= 0 else 0.0)
                    if observed[t, 3] >= 0:
                        for a in range(size):
                            counts[stay, a] += factor * alpha[k, c, i, a]
                    else:
                        for a in range(sizes[k + 1, i] - 1 if total[k + 1, new, i] > 0 else 0):
                            future[a] = hazard[stay, a] * beta[later, new, i, a + 1]
                        for edge in range(first[i], first[i + 1]):
                            j = target[edge]
                            for a in range(size if total[k + 1, new, j] > 0 else 0):
                                value = hazard[edge, a] * beta[later, new, j, 0]
                                future[a] += value
                                counts[edge, a] += factor * alpha[k, c, i, a] * value
                    share = 0.0
                    for a in range(size):
                        value = factor * future[a] if alpha[k, c, i, a] > 0 else 0.0
                        beta[now, c, i, a] += value
                        share += alpha[k, c, i, a] * value
                    smoothed[t, i] += share
                    emitted[i, row, y] += share


@compiled_any_order
def _trace(
    start: int, stop: int, first: Ints, target: Ints, hazard: Floats, pmf: Floats, observed: Ints,
    scale: Floats, alpha: Floats, total: Floats, sizes: Ints, rng: np.random.Generator,
    random: bool, after: Ints, counts: Floats, chosen: Floats, emitted: Floats,
) -> None:  # fmt: skip
    """Go back along one path. `after` is its context, state and age at the next time."""
    _, contexts, n, _ = alpha.shape
    for t in range(stop - 1, start - 1, -1):
        k, last, top, choice = t - start, observed[t, 3] >= 0, -1.0, (0, 0, 0, 0, 0)
        for i in range(n):
            line, young, old = len(target) + i, 0, sizes[k, i]
            if not last and after[2] > 0:
                young, old = after[2] - 1, after[2] if i == after[1] else 0
            elif not last:
                old = 0
                for edge in range(first[i], first[i + 1]):
                    if target[edge] == after[1]:
                        line, old = edge, sizes[k, i]
            for c in range(contexts):
                for y in range(observed[t, 0], observed[t, 1] if total[k, c, i] > 0 else 0):
                    if last or (c * pmf.shape[2] + y) % contexts == after[0]:
                        for a in range(young, old):
                            weight = (
                                alpha[k, c, i, a] * pmf[i, contexts if observed[t, 2] else c, y]
                            )
                            weight *= 1.0 if last else hazard[line, a]
                            if random and weight > 0:
                                weight /= rng.standard_exponential() + 1e-300
                            if weight > top:
                                top, choice = weight, (c, i, a, y, line)
        c, i, a, y, line = choice
        if last or line < len(target):
            counts[line, a] += 1.0
        chosen[t, i] = 1.0
        emitted[i, contexts if observed[t, 2] else c, y] += 1.0
        after[0], after[1], after[2] = c, i, a
