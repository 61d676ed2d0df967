"""Leboukh's integral functionals: two worked paths, and the plane engine."""

import numpy as np
from scipy import stats

import smsim
from smsim import report
from studies.papers.curve_tables import path_table
from studies.papers.drawing import BLUE, EXACT, RED, finish, panels, with_error_bars
from studies.papers.page import WORDS, agrees, as_printed, mean_of, pm, standard_deviation

END = 12
# Each is a mean and a variance, in hours.
FLIGHT, STOP = (3.48, 2.15), (4.5, 4.21)
LIMIT = 50_000


def worked_path(labels, visited, sojourns):
    return smsim.Trajectory(
        labels=[str(label) for label in labels],
        states=[labels.index(state) for state in visited],
        jump_times=np.cumsum([0, *sojourns]),
        horizon=END,
    )


def draw_reward(path, rates):
    figure, ax = panels()
    corners = np.append(path.jump_times, END)
    style = {"marker": "o", "ms": 3.5, "markevery": slice(1, -1)}
    ax.plot(corners, path.reward(rates, corners), color=BLUE, lw=1.6, label="L(t)", **style)
    return figure, ax


def chapter_3(page):
    rates = {str(state): 0.5 * state for state in range(3)}
    sojourns = [4.2, 2.8, 1.2, 3.1]
    path = worked_path([0, 1, 2], [2, 1, 0, 1, 2], sojourns)
    page.figure(
        "3.1", report.plot_path(path), "The trajectory of Z(t) in example 3.1.1.", path_table(path)
    )
    figure, ax = draw_reward(path, rates)
    finish(ax, "time t", "L(t)")
    page.figure("3.2", figure, "Its integral functional L(t), with h(x) = x / 2.")
    misprinted = worked_path([0, 1, 2], [2, 1, 0, 2, 2], sojourns).reward(rates, 11.3)
    page.claim(
        "Example 3.1.1: the path 3.4 gives L(11.3) = 7.15",
        f"With the printed J₃ = 2 it is {misprinted:.4g}, and with J₃ = 1 it is "
        f"{path.reward(rates, 11.3):.4g}.",
        as_printed(*np.isclose([misprinted, path.reward(rates, 11.3)], 7.15)),
    )
    plane_engine(page)


def engine_model():
    laws = {
        state: {"law": "gamma", "shape": mean**2 / variance, "scale": variance / mean}
        for state, (mean, variance) in (("flying", FLIGHT), ("stopped", STOP))
    }
    return smsim.Model.from_embedded_chain(
        [[0, 1], [1, 0]],
        states=list(laws),
        time="continuous",
        sojourn_from=laws,
        initial={"flying": 1.0},
        up=["flying"],
    )


def plane_engine(page):
    model, times = engine_model(), np.linspace(113_400, 115_900, 251)
    normal = smsim.solve(model, "level_crossing", times, levels=[LIMIT], method="normal")
    curve, mean, sd = normal["value"].sel(x=LIMIT), normal["mean"].item(), normal["sd"].item()
    crossings, flown, time = [], [], 100_000
    for seed in page.streams(page.replications(4_000, for_printed_figure=True)):
        (path,) = smsim.simulate(model, 118_000, seed=seed)
        crossings.append(path.crossing_time(model.reward, LIMIT))
        flown.append(path.reward(model.reward, time))
    crossings, flown = np.array(crossings), np.array(flown)

    figure, ax = panels()
    ax.plot(times, curve, color=BLUE, lw=1.5, label="normal approximation")
    survived = mean_of(crossings[:, None] > times[::15])
    with_error_bars(ax, times[::15], *survived, color=RED, ls="", ms=3, label="simulated")
    ax.xaxis.set_major_formatter("{x:,.0f}")
    finish(ax, "time t in hours", "reliability P(T(c) > t)")
    page.figure("3.3", figure, "The approximate reliability function of the plane engine.")

    spread = standard_deviation(crossings)
    page.claim(
        "Theorem 3.1.2: the time to 50,000 flying hours is about normal",
        f"The approximation has the mean {mean:,.2f} and the standard deviation {sd:.1f}. "
        f"{len(crossings):,} simulated engines give {pm(*mean_of(crossings))} and {pm(*spread)}, "
        f"with the skewness {pm(stats.skew(crossings), (6 / len(crossings)) ** 0.5)}.",
        WORDS[page.normal_limit("theorem 3.1.2", crossings, mean, sd)],
    )
    page.claim(
        "Example 3.1.2: σ = 334.0, and R = 0.99865 at c",
        f"Its own formula gives σ = {sd:.1f}. R(c) is {stats.norm.sf(LIMIT, mean, sd):.5f}; R is "
        f"0.99865 at t = {stats.norm.isf(0.99865, mean, sd):,.0f}, the mean less 3σ.",
        as_printed(
            round(sd, 1) == 334.0,
            agrees(*spread, sd) and agrees(*mean_of(crossings > mean - 3 * sd), 0.99865),
        ),
    )
    cycle = np.add(FLIGHT, STOP)
    printed, mended = (
        np.sqrt(
            time * (FLIGHT[1] * STOP[0] ** 2 + (cycle[1] - less) * FLIGHT[0] ** 2) / cycle[0] ** 3
        )
        for less in FLIGHT
    )
    page.claim(
        "Equation 3.22 as printed, with V(Θ) − E(T)",
        f"For the hours flown by t = {time:,} it gives σ = {printed:.1f}, and {mended:.1f} with "
        f"V(Θ) − V(T). Simulation gives {pm(*standard_deviation(flown))}.",
        as_printed(
            page.normal_limit(
                "equation 3.22, printed", flown, time * FLIGHT[0] / cycle[0], printed
            ),
            page.normal_limit("equation 3.22, mended", flown, time * FLIGHT[0] / cycle[0], mended),
        ),
    )


def figure_4_3(page):
    path = worked_path([1, 3, 4, 5], [3, 1, 4, 1, 5], [1.5, 3.3, 2.7, 0.8])
    rates = {label: np.polyval([0.2, 0.3, 0.1], int(label)) for label in path.labels}
    figure, ax = draw_reward(path, rates)
    first = path.jump_times[1]
    style = EXACT | {"color": RED}
    ax.plot(
        [0, first, first], [0, first, path.reward(rates, first)], label="the printed code", **style
    )
    finish(ax, "time t", "L(t)")
    page.figure("4.3", figure, "L(t). Before the first jump the printed code gives t for h(J₀) t.")
