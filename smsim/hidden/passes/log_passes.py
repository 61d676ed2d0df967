"""The compiled forward and backward passes, and the tracing of one path.

The hidden path is a run of sojourns. One that enters state i at s and has age a at time
t = s + a has the log weight entry[i, s] + ratio[i, s] + ... + ratio[i, t], where `ratio` is the
log emission less a scale for each time. That weight is multiplied by q_ij(a + 1) if the sojourn
ends with t, and by P(X > a) if it is the censored last one. With
b_i(s, t) the product of the emissions from s to t, E_i(s) = P(an entry into i at s, Y_0..Y_{s-1})
and B_i(s) = P(Y_s..Y_M given that entry), the recursions are

    E_j(t + 1) = sum_i sum_{s <= t} E_i(s) b_i(s, t) q_ij(t - s + 1)
    B_i(s)     = b_i(s, M) P(X_i > M - s) + sum_j sum_{t < M} b_i(s, t) q_ij(t - s + 1) B_j(t + 1)

(Guedon, "Estimating hidden semi-Markov chains from discrete sequences", here with a law for each
transition). The Viterbi algorithm takes the maximum in place of the first sum.

q and P(X > a) are the lines of `log_mass`: first the edges, sorted by source, with those of state
i at first[i]:first[i + 1]; then one line of survival for each state. Sequences lie end to end,
sequence n at bounds[n]:bounds[n + 1]. No pass keeps more than a few numbers per state and time.
"""

import math

import numpy as np
from numba import uint64

from smsim.arrays import Floats, Ints
from smsim.hidden.passes.log_sums import (
    LOG_ROUNDING_OF_MANY,
    LOG_SMALL_SUM,
    LOG_TRUSTED,
    TRUSTED,
    compiled_in_order,
    dot,
    log_add,
    log_dot,
    make_room,
    push,
    rescale,
)

NEGLIGIBLE = 1e-24  # a share of a sum that stays below its rounding, though lost at 1e8 steps
LOG_NEGLIGIBLE = math.log(NEGLIGIBLE)
# A state that the process has left for good would otherwise be carried, ever older, to the end.
LOG_PRUNED, PRUNED_AGE = -10_000.0, 1_000
LOG_UNCOUNTED = math.log(
    1e-30
)  # a sojourn less likely than this, given all the data, is not counted

DONE, TOO_SHORT = -1, -2


@compiled_in_order
def forward(
    log_initial: Floats, first: Ints, target: Ints, log_mass: Floats, mass: Floats,
    longest: Ints, last_rise: Ints, bounds: Ints, emission: Floats, best: bool,
    entry: Floats, ratio: Floats, present: Floats, scale: Floats, ages: Ints,
) -> int:  # fmt: skip
    """Sum over paths, or maximise over them if `best`.

    Fills `entry`, `ratio` and `scale`; `present`, the log of P(Z_t = i, Y_0..Y_t) less the scales
    so far; and `ages`, the number of ages in play. The oldest is given up when it is past the last
    mode of its laws and a negligible share of every sum that it is in.

    Returns DONE; TOO_SHORT if a sojourn outlives the tables; or the first impossible time.
    """
    n_states, n_edges, length = len(log_initial), len(target), log_mass.shape[1]
    logs, plain = np.empty((n_states, 2 * length + 2)), np.empty((n_states, 2 * length + 2))
    offset, coming = np.empty(n_states), np.empty(n_states)
    sums = np.empty(n_edges + n_states)
    size = np.empty(n_states, np.int64)
    for sequence in range(len(bounds) - 1):
        head = logs.shape[1]
        for i in range(n_states):
            size[i], coming[i] = 0, log_initial[i]
        for t in range(bounds[sequence], bounds[sequence + 1]):
            if head == 0:
                head, _ = make_room(logs), make_room(plain)
            head -= 1
            top = -np.inf
            for i in range(n_states):
                entry[i, t] = coming[i]
                push(logs, plain, offset, i, head, size[i], coming[i])
                coming[i] = -np.inf
                size[i] = min(size[i] + 1, longest[i]) if emission[i, t] > -np.inf else 0
                if size[i] > length:
                    return TOO_SHORT
                for k in range(first[i], first[i + 1] + 1):
                    line = k if k < first[i + 1] else n_edges + i
                    total = 0.0 if best else dot(plain, i, head, size[i], mass, line)
                    if total > TRUSTED:
                        sums[line] = math.log(total)
                    else:
                        sums[line] = log_dot(logs, i, head, size[i], log_mass, line, best)
                top = max(top, offset[i] + sums[n_edges + i] + emission[i, t])
            if top == -np.inf:
                return t
            scale[t] = top
            for i in range(n_states):
                ratio[i, t] = emission[i, t] - top
                offset[i] += ratio[i, t]
                present[i, t] = offset[i] + sums[n_edges + i]
                ages[i, t] = size[i]
                for edge in range(first[i], first[i + 1]):
                    j, leaving = target[edge], offset[i] + sums[edge]
                    coming[j] = max(coming[j], leaving) if best else log_add(coming[j], leaving)

                if size[i] > PRUNED_AGE and present[i, t] < LOG_PRUNED:
                    size[i] = 0
                while size[i] > 0:
                    age = size[i] - 1
                    oldest = logs[i, head + age]
                    if oldest > -np.inf:
                        matters = age < last_rise[i]
                        for k in range(first[i], first[i + 1] + 1):
                            line = k if k < first[i + 1] else n_edges + i
                            matters |= oldest + log_mass[line, age] > sums[line] + LOG_NEGLIGIBLE
                        if matters:
                            break
                    size[i] = age
                if sums[n_edges + i] < LOG_SMALL_SUM:
                    rescale(logs, plain, offset, i, head, size[i])
    return DONE


@compiled_in_order
def backward(
    first: Ints, target: Ints, log_mass: Floats, mass: Floats, bounds: Ints,
    entry: Floats, ratio: Floats, ages: Ints, ends: Floats, counts: Floats, smoothed: Floats,
) -> None:  # fmt: skip
    """Add the posterior probability of every sojourn to `counts` and to the times that it covers.

    `counts` has the lines of `log_mass`: completed sojourns by edge, then censored ones by state.
    `ends` is each sequence's log-likelihood less its scales. Here an edge's window holds, for each
    age at which a sojourn that starts now could end, the weight of all that is seen from now on.
    Nothing is found by subtraction, so small probabilities keep their digits.
    """
    n_states, n_edges, length = len(first) - 1, len(target), log_mass.shape[1]
    logs, plain = np.empty((n_edges, 2 * length + 2)), np.empty((n_edges, 2 * length + 2))
    offset, lasting = np.empty(n_edges), np.zeros(length)
    future, later, to_end = np.empty(n_states), np.empty(n_states), np.empty(n_states)
    size = np.empty(n_states, np.int64)
    for sequence in range(len(bounds) - 1):
        head, stop = logs.shape[1], bounds[sequence + 1]
        for i in range(n_states):
            size[i], future[i], to_end[i] = 0, -np.inf, -ends[sequence]
        for s in range(stop - 1, bounds[sequence] - 1, -1):
            if head == 0:
                head, _ = make_room(logs), make_room(plain)
            head -= 1
            for i in range(n_states):
                later[i], future[i] = future[i], -np.inf
            for i in range(n_states):
                n = size[i] + 1
                while n > 0 and n > ages[i, s + n - 1]:  # the very sojourns that went forward
                    n -= 1
                size[i] = n
                to_end[i] += ratio[i, s]
                if n == 0:
                    continue
                counted = n == stop - s
                if counted:
                    future[i] = to_end[i] + log_mass[n_edges + i, n - 1]
                    lasting[n - 1] = math.exp(entry[i, s] + future[i])
                    counts[n_edges + i, n - 1] += lasting[n - 1]
                for edge in range(first[i], first[i + 1]):
                    push(logs, plain, offset, edge, head, n - 1, later[target[edge]])
                    offset[edge] += ratio[i, s]
                    total = dot(plain, edge, head, n, mass, edge)
                    if total > TRUSTED:
                        log_sum = math.log(total)
                    else:
                        log_sum = log_dot(logs, edge, head, n, log_mass, edge, False)
                    future[i] = log_add(future[i], offset[edge] + log_sum)
                    log_factor = entry[i, s] + offset[edge]
                    if log_factor + log_sum > LOG_UNCOUNTED:
                        counted = True
                        if total > TRUSTED:
                            factor = math.exp(log_factor)
                            for a in range(n):
                                age = uint64(a)
                                share = factor * (plain[edge, uint64(head + a)] * mass[edge, age])
                                counts[edge, age] += share
                                lasting[age] += share
                        else:
                            for a in range(n):
                                log_share = log_factor + logs[edge, head + a] + log_mass[edge, a]
                                if log_share > LOG_TRUSTED:
                                    counts[edge, a] += math.exp(log_share)
                                    lasting[a] += math.exp(log_share)
                    if log_sum < LOG_SMALL_SUM:
                        rescale(logs, plain, offset, edge, head, n)
                if counted:
                    still = 0.0
                    for a in range(n - 1, -1, -1):
                        still += lasting[uint64(a)]
                        lasting[uint64(a)] = 0.0
                        smoothed[i, uint64(s + a)] += still


@compiled_in_order
def trace(
    source: Ints, target: Ints, log_mass: Floats, bounds: Ints, entry: Floats, ratio: Floats,
    ages: Ints, uniforms: Floats, counts: Floats, path: Ints,
) -> None:  # fmt: skip
    """Follow one path back, a sojourn at a time, and count its sojourns as `backward` does.

    `source` has the state of every line. The path is drawn from the posterior with `uniforms`,
    one for each time; with none, it is the best path of a forward pass that maximised.
    """
    n_edges = len(target)
    weights = np.empty(log_mass.size)
    lines, spans = np.empty(log_mass.size, np.int64), np.empty(log_mass.size, np.int64)
    for sequence in range(len(bounds) - 1):
        t, following = bounds[sequence + 1] - 1, -1
        while t >= bounds[sequence]:
            n = chosen = 0
            for line in range(len(source)):
                if following != (target[line] if line < n_edges else -1):
                    continue
                i, seen = source[line], 0.0
                for age in range(ages[i, t]):
                    seen += ratio[i, t - age]
                    weights[n] = entry[i, t - age] + seen + log_mass[line, age]
                    lines[n], spans[n] = line, age + 1
                    if weights[n] > weights[chosen]:
                        chosen = n
                    n += 1
            if len(uniforms):
                top, total = weights[chosen], 0.0
                for k in range(n):
                    if weights[k] > top + LOG_ROUNDING_OF_MANY:
                        total += math.exp(weights[k] - top)
                    weights[k] = total
                chosen = 0
                while chosen < n - 1 and weights[chosen] <= uniforms[t] * total:
                    chosen += 1
            following = source[lines[chosen]]
            counts[lines[chosen], spans[chosen] - 1] += 1.0
            for _ in range(spans[chosen]):
                path[t] = following
                t -= 1


@compiled_in_order
def merge_self_transitions(log_loop: Floats, log_mass: Floats) -> None:
    """Turn each line f into the law of a whole run: g = f + loop * g, with * the convolution."""
    length = len(log_loop)
    reach = length
    while reach > 0 and log_loop[reach - 1] == -np.inf:
        reach -= 1
    backwards = np.empty((1, length))
    loop = log_loop.reshape(1, length)
    for line in range(log_mass.shape[0]):
        for age in range(length):
            repeated = log_dot(backwards, 0, length - age, min(age, reach), loop, 0, False)
            log_mass[line, age] = log_add(log_mass[line, age], repeated)
            backwards[0, length - age - 1] = log_mass[line, age]
