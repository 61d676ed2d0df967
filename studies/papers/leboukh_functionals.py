"""Leboukh's theorem 2.2.3 on additive functionals, and the exact law of the integral functional."""

from functools import cache

import numpy as np

import smsim
from studies.papers import printed
from studies.papers.drawing import BLUE, EXACT, RED, finish, panels, with_error_bars
from studies.papers.page import APART, WORDS, as_printed, mean_of, pm, standard_deviation

RATES = {"a": 2, "c": 0, "g": 1, "t": 3}
SIGNED_RATES = {"a": 2, "c": -1, "g": 1, "t": -2}
JUMP_REWARDS = {("a", "c"): -4.0, ("g", "t"): 5.0, ("t", "a"): 1.0}
STEPS = 10


def kernel_masses(model, stop):
    """q[k, i, j] for k = 0 to `stop`."""
    return printed.by_time(smsim.solve(model, "kernel_pmf", range(stop + 1))["value"])


def additive_functional(page, letters):
    """W_f(M) for f(i, j, x) = c_ij + L(i) x, summed over the completed sojourns."""
    ways = letters.to_dict()["transitions"]
    paid = [way | {"reward": JUMP_REWARDS.get((way["from"], way["to"]), 0.0)} for way in ways]
    limit = smsim.RewardLimit.from_model(letters.replace(transitions=paid, reward=RATES))
    masses = kernel_masses(letters, STEPS)
    x = np.arange(STEPS + 1)[:, None, None]
    jumps = np.array(
        [[JUMP_REWARDS.get((i, j), 0) for j in letters.states] for i in letters.states]
    )
    f = jumps + x * np.array([RATES[state] for state in letters.states])[:, None]

    def cycle(f):
        moments = ((f**power * masses).sum(axis=0) for power in (0, 1, 2))
        return printed.leboukh_cycle_moments(*moments)

    horizon = 20_000
    paths = smsim.simulate(letters, horizon, page.replications(3_000), seed=page.seed)
    totals = np.array([f[p.sojourns.astype(int), p.states[:-1], p.states[1:]].sum() for p in paths])
    mean, variance, in_jumps = cycle(f)
    in_time = smsim.solve(letters, "mean_recurrence")["value"].values[0]
    rate, centred = mean / in_time, cycle(f - x * mean / in_time)[1] / in_time

    def status(name, rate, variance):
        return page.normal_limit(name, totals, horizon * rate, (horizon * variance) ** 0.5)

    right = status("theorem 2.2.3, centred", rate, centred)
    page.claim(
        "Theorem 2.2.3: W_f(M) / M tends to m_f = r_i / μ∗_ii",
        f"In {len(paths):,} paths of M = {horizon:,} it is {pm(*mean_of(totals / horizon))}. "
        f"The printed m_f is {mean / in_jumps:.4f}, which is the mean per jump. With μ_ii for "
        f"μ∗_ii it is {rate:.4f}, and `smsim.RewardLimit` gives {limit.rate:.4f}.",
        as_printed(status("theorem 2.2.3, printed mean", mean / in_jumps, centred), right),
    )
    sd, error = standard_deviation(totals / horizon**0.5)
    page.claim(
        "Theorem 2.2.3: the variance of the limit is B_f",
        f"The variance of W_f(M) / √M is {pm(sd**2, 2 * sd * error)}. The printed B_f is "
        f"{variance / in_jumps:.4g}, and with μ_ii for μ∗_ii it is {variance / in_time:.4g}. The "
        "latter is right when m_f = 0, which is the only case that the thesis uses.",
        as_printed(
            status("theorem 2.2.3, printed variance", rate, variance / in_jumps),
            status("theorem 2.2.3, variance over time", rate, variance / in_time),
        ),
    )
    page.claim(
        "Not in the thesis: theorem 2.2.3 with μ_ii, and with B_f taken of f(i, j, x) − m_f x",
        f"That variance is {centred:.4g}, and `smsim.RewardLimit` gives {limit.variance:.4g}.",
        WORDS[right],
    )


def equation_3_7(model, levels, from_zero=True):
    """P(Z_t = state, L(t) <= x) at t = STEPS, as an array [x, state], by the printed recursion.

    Its indicator asks for h(i) t in [0, x]. Without `from_zero` it asks only for h(i) t <= x.
    """
    masses, h = kernel_masses(model, STEPS), [model.reward[state] for state in model.states]
    survival, sets = 1 - np.cumsum(masses.sum(axis=2), axis=0), np.eye(len(h))
    ways = [np.argwhere(masses[:, i] > 0).tolist() for i in range(len(h))]

    @cache
    def u(i, t, x):
        stays = h[i] * t <= x and (h[i] * t >= 0 or not from_zero)
        jumps = (masses[v, i, j] * u(j, t - v, x - h[i] * v) for v, j in ways[i] if v <= t)
        return sum(jumps, stays * survival[t, i] * sets[i])

    initial = [model.initial[state] for state in model.states]
    return np.array([np.dot(initial, [u(i, STEPS, x) for i in range(len(h))]) for x in levels])


def reward_law(page, letters, system):
    figure, *axes = panels(3)
    count = page.replications(20_000)

    def simulated(model, time, levels):
        """Whether each path ends in each state with at most each reward, as [path, x, state]."""
        paths = smsim.simulate(model, time, count, seed=page.seed, cohort=True)
        below = np.array([path.reward(model.reward, time) for path in paths])[:, None] <= levels
        last = np.array([path.states[-1] for path in paths])[:, None] == np.arange(
            len(model.states)
        )
        return below[:, :, None] & last[:, None, :]

    def distance(law, sample):
        """The largest gap, and the largest in standard errors where 10 events are expected."""
        gap, spread = abs(sample.mean(axis=0) - law), np.clip(law * (1 - law), 0, None)
        judged = spread * count >= 10
        return gap.max(), (gap[judged] / np.sqrt(spread[judged] / count)).max(initial=0)

    def draw(ax, levels, law, sample, title):
        steps = "steps-post" if title.startswith("discrete") else "default"
        ax.plot(levels, law, drawstyle=steps, label="smsim.solve", **EXACT | {"ls": "-", "lw": 0.9})
        style = {"color": BLUE, "ls": "", "ms": 3, "label": "simulated"}
        with_error_bars(ax, levels, *mean_of(sample.any(axis=2)), **style)
        finish(ax, "level x", "P(L(t) ≤ x)", title, "upper left")

    model, levels = letters.replace(reward=RATES), np.arange(3 * STEPS + 1)
    joint, sample = equation_3_7(model, levels), simulated(model, STEPS, levels)
    solved = smsim.solve(model, "reward_cdf", [STEPS], levels=levels, by_state=True)["value"]
    solved = solved.isel(t=0).transpose("x", "state").values
    for claim, law, own, seen in (
        ("Theorem 3.1.1: equation 3.7 gives the joint law of Z(t) and L(t)", joint, solved, sample),
        (
            "Proposition 3.1.1: equation 3.9 gives the law of L(t), for rates of at least 0",
            joint.sum(axis=1),
            solved.sum(axis=1),
            sample.any(axis=2),
        ),
    ):
        gap, z = distance(law, seen)
        page.claim(
            claim,
            f"At t = {STEPS} in discrete time, the printed recursion is within "
            f"{abs(law - own).max():.1g} of `smsim.solve`. It is within {gap:.4f} of {count:,} "
            f"simulated paths at all {law.size} points, and at worst {z:.1f} standard errors away.",
            bool(z <= APART),
        )
    draw(axes[0], levels, solved.sum(axis=1), sample, f"discrete, rates ≥ 0, t = {STEPS}")

    model, levels = letters.replace(reward=SIGNED_RATES), np.arange(-2 * STEPS, 2 * STEPS + 1)
    sample = simulated(model, STEPS, levels)
    laws = [equation_3_7(model, levels, from_zero).sum(axis=1) for from_zero in (True, False)]
    (gap, z), (mended_gap, mended_z) = (distance(law, sample.any(axis=2)) for law in laws)
    page.claim(
        "Proposition 3.1.1: equation 3.9 for rates of either sign, which the thesis allows",
        f"The printed recursion is up to {gap:.3f} from the simulated law. With the indicator of "
        f"(−∞, x] for that of [0, x], it is within {mended_gap:.4f}, and at worst {mended_z:.1f} "
        "standard errors away.",
        as_printed(z <= APART, mended_z <= APART),
    )
    axes[1].step(levels, laws[0], where="post", color=RED, lw=1.2, label="equation 3.9 as printed")
    solved = smsim.solve(model, "reward_cdf", [STEPS], levels=levels)["value"].values[0]
    draw(axes[1], levels, solved, sample, f"discrete, rates of either sign, t = {STEPS}")

    model, levels = system.replace(reward={"1": 2, "2": 1, "3": 0}), np.arange(0.5, 2 * STEPS)
    sample = simulated(model, STEPS, levels)
    solved = smsim.solve(model, "reward_cdf", [STEPS], levels=levels)["value"].values[0]
    gap, z = distance(solved, sample.any(axis=2))
    page.claim(
        "Proposition 3.1.1: equation 3.9 in continuous time",
        f"`smsim.solve` inverts its transform. At t = {STEPS} that is within {gap:.4f} of "
        f"{count:,} simulated paths at {len(levels)} levels, and at worst {z:.1f} standard errors "
        "away.",
        bool(z <= APART),
    )
    draw(axes[2], levels, solved, sample, f"continuous, t = {STEPS}")
    page.figure("reward_law", figure, "The law of the integral functional, by equation 3.9.")
