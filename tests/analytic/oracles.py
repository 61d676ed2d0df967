"""Answers that owe nothing to the solver, and small models to ask them of."""

import numpy as np
from scipy import linalg

import smsim


def model_of(time, edges, **keys):
    """A model from rows (source, target, probability, law); with no probability, a clock."""
    transitions = [
        {"from": i, "to": j} | ({"clock": law} if p is None else {"probability": p, "sojourn": law})
        for i, j, p, law in edges
    ]
    states = list(dict.fromkeys(state for edge in edges for state in edge[:2]))
    keys = {"states": states, "initial": {states[0]: 1.0}} | keys
    return smsim.Model(time=time, transitions=transitions, **keys)


def law(name, **parameters):
    return {"law": name, **parameters}


def exponential(rate):
    return law("exponential", rate=rate)


def fixed(value):
    return law("deterministic", value=value)


def alternating(up, down, time="continuous", **keys):
    return model_of(time, [("up", "down", 1.0, up), ("down", "up", 1.0, down)], up=["up"], **keys)


def table_model(q, **keys):
    """The discrete model with q[i, j, k - 1] = P(next state j, sojourn k)."""
    edges = [
        (str(i), str(j), p, law("table", pmf=(q[i, j] / p).tolist()))
        for (i, j), p in np.ndenumerate(q.sum(axis=2))
        if p > 0
    ]
    return model_of("discrete", edges, states=[str(i) for i in range(len(q))], **keys)


def by_age(q, initial, up, reward, last):
    """Every quantity of a discrete kernel at 0..last, from the Markov chain of (state, age)."""
    size, _, longest = q.shape
    alive = q.sum(axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1]
    state = np.repeat(np.arange(size), longest)
    fresh, where = np.eye(size * longest)[::longest], np.eye(size)[state]
    leave = (q / alive[:, None]).transpose(0, 2, 1).reshape(-1, size)
    jump = leave @ fresh
    move = jump + np.diag((1 - leave.sum(axis=1))[:-1], 1)
    working, start, times = up[state], initial @ fresh, np.arange(last + 1)

    def laws(first, matrix):
        return np.array([first @ np.linalg.matrix_power(matrix, k) for k in times])

    def before(values):
        return np.concatenate([0 * values[:1], values.cumsum(axis=0)[:-1]])

    def steps_until_lost(first, matrix):
        return first @ np.linalg.solve(np.eye(len(matrix)) - matrix, np.ones(len(matrix)))

    law_at, from_each = laws(start, move), laws(fresh, move)
    good, bad = start * working, start * ~working
    reliability = laws(good, move * working).sum(axis=1)
    earlier = np.append(1, reliability[:-1])
    availability, failing = law_at @ working, working * (move @ ~working)
    avoiding = [move - jump * (state == j) for j in range(size)]
    missing = np.array([laws(fresh, matrix).sum(axis=2) for matrix in avoiding])
    settled = np.linalg.solve((np.eye(len(move)) - move + 1).T, np.ones(len(move)))
    entries = settled @ leave
    kernel = np.pad(q, ((0, 0), (0, 0), (1, last))).cumsum(axis=2)[..., : last + 1]
    masses = np.pad(q, ((0, 0), (0, 0), (1, last)))[..., : last + 1]
    arrivals = np.concatenate([np.eye(size)[None], (from_each @ leave)[:-1]])
    first_arrivals = np.array([laws(fresh, m) @ leave[:, j] for j, m in enumerate(avoiding)])
    with np.errstate(invalid="ignore"):
        return {
            "kernel_pmf": masses,
            "sojourn_pmf": masses / q.sum(axis=2, keepdims=True),
            "holding_pmf": masses.sum(axis=1),
            "renewal_pmf": arrivals.transpose(1, 2, 0),
            "first_passage_pmf": np.pad(
                first_arrivals.transpose(2, 0, 1), ((0, 0), (0, 0), (1, 0))
            )[..., :-1],
            "transition_probability": q.sum(axis=2),
            "kernel": kernel,
            "sojourn_cdf": kernel / q.sum(axis=2, keepdims=True),
            "holding_cdf": kernel.sum(axis=1),
            "renewal_function": (np.eye(size) + before(from_each @ leave)).transpose(1, 2, 0),
            "transition_function": (from_each @ where).transpose(1, 2, 0),
            "first_passage": 1 - missing.transpose(2, 0, 1),
            "mean_first_passage": np.array([steps_until_lost(fresh, m) for m in avoiding]).T,
            "embedded_stationary": entries / entries.sum(),
            "stationary": settled @ where,
            "mean_sojourn": alive.sum(axis=1),
            "mean_recurrence": 1 / entries,
            "reliability": reliability,
            "availability": availability,
            "unreliability": 1 - reliability,
            "unavailability": law_at @ ~working,
            "maintainability": 1 - laws(bad / bad.sum(), move * ~working).sum(axis=1),
            "failure_rate": 1 - reliability / earlier,
            "failure_rate_rg": np.log(earlier / reliability),
            "expected_failures": before(law_at @ failing),
            "rocof": np.append(0, law_at[:-1] @ failing),
            "operational_time": before(availability),
            "average_availability": np.append(
                availability[0], before(availability)[1:] / times[1:]
            ),
            "mean_reward": before(law_at @ reward[state]),
            "mttf": steps_until_lost(good / good.sum(), move * working),
            "mttr": steps_until_lost(bad / bad.sum(), move * ~working),
            "mut": settled @ working / (settled @ failing),
            "mdt": settled @ ~working / (settled @ failing),
            "steady_availability": settled @ working,
        }


def markov_curves(generator, initial, up, reward, t):
    """The curves of a Markov process at one time, by matrix exponentials."""
    size = len(generator)
    jumps = generator - np.diag(np.diag(generator))
    both = linalg.expm(np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]]) * t)
    now, spent = both[:size, :size], both[:size, size:]
    failing = up * (generator @ ~up)
    staying = initial[up] @ linalg.expm(generator[np.ix_(up, up)] * t)
    waiting = initial[~up] @ linalg.expm(generator[np.ix_(~up, ~up)] * t)
    avoiding = [linalg.expm((generator - jumps * unit) * t).sum(axis=1) for unit in np.eye(size)]
    holding = -np.expm1(np.diag(generator) * t)
    return {
        "kernel": jumps / jumps.sum(axis=1, keepdims=True) * holding[:, None],
        "holding_cdf": holding,
        "transition_function": now,
        "renewal_function": np.eye(size) + spent @ jumps,
        "first_passage": 1 - np.array(avoiding).T,
        "reliability": staying.sum(),
        "availability": initial @ now @ up,
        "unreliability": 1 - staying.sum(),
        "unavailability": initial @ now @ ~up,
        "maintainability": 1 - waiting.sum() / initial[~up].sum(),
        "failure_rate": staying @ failing[up] / staying.sum(),
        "expected_failures": initial @ spent @ failing,
        "rocof": initial @ now @ failing,
        "operational_time": initial @ spent @ up,
        "average_availability": initial @ (spent / t if t else now) @ up,
        "mean_reward": initial @ spent @ reward,
    }


def inverted(transform, times, terms=22):
    """A function from its Laplace transform, to about 1e-11, by the fixed Talbot contour of Abate
    and Valko, "Multi-precision Laplace transform inversion"."""
    angle = np.arange(1, terms) * np.pi / terms
    cot = 1 / np.tan(angle)
    points = np.append(1, angle * (cot + 1j))
    weights = np.append(0.5, 1 + 1j * (angle + (angle * cot - 1) * cot))
    radius = 0.4 * terms / np.asarray(times, dtype=float)[:, None]
    values = np.exp(0.4 * terms * points) * transform(radius * points) * weights
    return radius[:, 0] / terms * values.real.sum(axis=1)


def assert_honest(found, expected, tolerance=1e-6, oracle=1e-12):
    """The value is within the tolerance, and within the error that it reports, itself within it."""
    size = np.maximum(np.abs(expected), 1)
    missed = np.abs(found["value"].values - expected)
    np.testing.assert_array_less(missed, found["error"].values + oracle * size)
    np.testing.assert_array_less(found["error"].values, tolerance * size)
    assert "not met" not in found.attrs["notes"]
