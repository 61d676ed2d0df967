"""Table 1 of Limnios, three ways: from its formulas, from smsim.solve, and by simulation."""

import numpy as np
from scipy.linalg import null_space

import smsim
from studies.papers import printed
from studies.papers.drawing import BLUE, GREEN, RED, finish, legend_below, panels, with_error_bars
from studies.papers.page import agrees, mean_of, pm

TIME = 10
MARKS = np.arange(0, 41, 5)
CURVES = {"reliability": (BLUE, "o"), "availability": (GREEN, "s"), "maintainability": (RED, "^")}
FROM_DOWN = ("maintainability", "mttr")


def build(page, model):
    broken = model.replace(initial={"waiting": 1.0})
    formulas = closed_forms(model, broken, 0.01 if page.quick else 0.001)
    simulated = simulation(page, model, broken)
    figure, ax = panels()
    rows, gaps, agreed = [], [], []
    for quantity, formula in formulas.items():
        start = broken if quantity in FROM_DOWN else model
        mean, error = simulated[quantity]
        name = quantity.upper()
        if quantity in CURVES:
            times = np.linspace(0, MARKS[-1], 161)
            curve = smsim.solve(start, quantity, times)["value"]
            colour, marker = CURVES[quantity]
            ax.plot(times, curve, color=colour, lw=1.4, label=f"{quantity}, exact")
            with_error_bars(
                ax,
                MARKS,
                mean,
                error,
                color=colour,
                marker=marker,
                ls="",
                label=f"{quantity}, simulated",
            )
            name, solved = f"{quantity} at t = {TIME}", float(curve.sel(t=TIME))
            mean, error = mean[MARKS == TIME][0], error[MARKS == TIME][0]
        else:
            solved = float(smsim.solve(start, quantity)["value"])
        rows.append([name, f"{formula:.6f}", f"{solved:.6f}", pm(mean, error)])
        gaps.append(abs(formula / solved - 1))
        agreed.append(agrees(mean, error, formula))
    finish(ax, "time t", "probability")
    legend_below(figure, ax)
    page.figure("table_1", figure, "The curves of table 1, exact and simulated.")
    page.table(
        "Table 1 on the worked model",
        "The formulas are worked out with NumPy from the kernel and the mean sojourns. The "
        f"simulation follows {page.replications(20_000):,} trajectories.",
        ["Measure", "The table's formula", "smsim.solve", "Simulation"],
        rows,
    )
    page.claim(
        "Table 1: closed forms for seven measures",
        f"{sum(agreed)} of {len(agreed)} agree with direct simulation, and all are within "
        f"{max(gaps):.1g} (relative) of smsim.solve.",
        all(agreed),
    )


def closed_forms(model, broken, step):
    lattice = printed.model_lattice(model, TIME + 1, step)
    up, down = lattice.up, ~lattice.up
    working, failed = lattice.initial, np.array(list(broken.initial.values()))

    def curve(start, kept, counted):
        psi = printed.renewal(lattice.masses * np.outer(kept, kept))
        stays = printed.convolve(psi, (lattice.survival * counted)[:, None, :]).sum(axis=2)
        return lattice.at(TIME, stays @ (start * kept))

    p = smsim.solve(model, "transition_probability")["value"].values
    m = smsim.solve(model, "mean_sojourn")["value"].values
    nu = np.abs(null_space(p.T - np.eye(len(p)))[:, 0])

    def exit_time(start, kept):
        return start[kept] @ np.linalg.solve(np.eye(kept.sum()) - p[np.ix_(kept, kept)], m[kept])

    def period(kept):
        return nu[kept] @ m[kept] / (nu[~kept] @ p[np.ix_(~kept, kept)]).sum()

    return {
        "reliability": curve(working, up, up),
        "availability": curve(working, up | down, up),
        "maintainability": 1 - curve(failed, down, down),
        "mttf": exit_time(working, up),
        "mttr": exit_time(failed, down),
        "mut": period(up),
        "mdt": period(down),
    }


def simulation(page, model, broken):
    """Each measure's mean over independent trajectories, with its standard error."""
    count, horizon = page.replications(20_000), 2_000
    down = [state for state in model.states if state not in model.up]
    paths = smsim.simulate(model, horizon, count, seed=page.seed)
    failure = np.array([path.first_passage(down) for path in paths])
    repairs = smsim.simulate(broken, horizon, count, seed=page.streams(1)[0])
    repair = np.array([path.first_passage(model.up) for path in repairs])
    # Every up period follows a repair, so from the second on the periods have their long-run law.
    is_up = np.isin(model.states, model.up)
    periods = np.array([np.diff(p.jump_times[1:][np.diff(is_up[p.states])])[2:4] for p in paths])
    samples = {
        "reliability": failure[:, None] > MARKS,
        "availability": np.array([np.isin(path.state_at(MARKS), model.up) for path in paths]),
        "maintainability": repair[:, None] <= MARKS,
        "mttf": failure,
        "mttr": repair,
        "mdt": periods[:, 0],
        "mut": periods[:, 1],
    }
    return {quantity: mean_of(sample) for quantity, sample in samples.items()}
