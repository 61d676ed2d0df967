"""The kinds of figure that the papers share and smsim.report does not have."""

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from smsim.report import plot_path
from studies.papers.curve_tables import path_table

BLUE, RED, GREEN, PINK, ORANGE = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
# From the shortest horizon to the longest.
RISING = (ORANGE, GREEN, BLUE)
DASHES = ((0, (1, 1)), (0, (5, 1.5)), "-")
# The bands grow darker too, so that they differ without their colours.
TINTS = (0.2, 0.3, 0.5)
EXACT = {"color": "#1a1a1a", "lw": 1.2, "ls": (0, (4, 2)), "zorder": 3}


def panels(count=1, rows=1, **shared):
    """A figure and its axes, side by side."""
    height = 3.7 if rows == 1 else 2.7 * rows
    figure = Figure(figsize=(4.8 * count if rows == 1 else 7, height), layout="constrained")
    axes = figure.subplots(rows, count, squeeze=False, **shared).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9, length=3)
    return figure, *axes


def finish(ax, x, y, title="", loc="best"):
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, fontsize=10.5, loc="left")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize=8.5, loc=loc)


def by_horizon(ax, times, curves, replicated, exact):
    """One trajectory's curve at each of three horizons, and the exact one.

    Behind each is the band of the estimates `replicated` at that horizon.
    """
    styles = zip(curves.items(), RISING, DASHES, TINTS, strict=True)
    for (horizon, curve), colour, dashes, strength in styles:
        name = f"M = {horizon:,}"
        ax.plot(times, curve, color=colour, ls=dashes, lw=1.5, label=name)
        band(ax, replicated.sel(horizon=horizon), colour, f"{name}: 95% of replications", strength)
    ax.plot(times, exact, label="exact", **EXACT)


def band(ax, replicated, colour, label, strength=0.25):
    """The range of the middle 95% of the replications at each t.

    It is opaque, since nested bands would otherwise mix into colours that no legend has.
    """
    values = replicated.transpose("replication", "t").values
    lower, upper = np.nanquantile(values, [0.025, 0.975], axis=0)
    tint = 1 - strength + strength * np.array(to_rgb(colour))
    ax.fill_between(replicated["t"], lower, upper, color=tint, lw=0, label=label, zorder=1)


def legend_below(figure, ax, columns=2):
    """One legend for the figure, with the lines of `ax` in the first column and its bands next."""
    entries = zip(*ax.get_legend_handles_labels(), strict=True)
    handles, labels = zip(*sorted(entries, key=lambda e: not isinstance(e[0], Line2D)), strict=True)
    for panel in figure.axes:
        if panel.get_legend():
            panel.get_legend().remove()
    style = {"frameon": False, "fontsize": 8.5, "ncols": columns}
    figure.legend(handles, labels, loc="outside lower center", **style)
    figure.set_figheight(figure.get_figheight() + 0.7)


def with_error_bars(ax, x, value, error, **style):
    """Points with their 95% Monte Carlo intervals."""
    style = {"marker": "o", "ms": 4, "lw": 1.3} | style
    ax.errorbar(x, np.asarray(value), 1.96 * np.asarray(error), **style)


def marked_path(page, name, path, caption, jumps=5):
    """The start of a path, with its states J_n, jump times S_n and sojourns X_n named."""
    figure, ax = panels()
    figure.set_size_inches(6.4, 3.4)
    times, states = path.jump_times[: jumps + 1], path.states[: jumps + 1]
    plot_path(path, ax, until=times[-1] + 0.5 * path.sojourns[jumps])
    for n in range(jumps):
        middle = (times[n] + times[n + 1]) / 2
        ax.text(middle, states[n] + 0.1, f"$J_{n}$ = {path.labels[states[n]]}", ha="center")
        arrow = {"arrowstyle": "<->", "color": "#555555", "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (times[n], -0.55), (times[n + 1], -0.55), arrowprops=arrow)
        ax.text(middle, -0.45, f"$X_{n + 1}$", ha="center")
    ax.vlines(times, -0.8, states, color="#b0b0b0", lw=0.6, ls=":", zorder=0)
    ax.set_xticks(times, [f"$S_{n}$\n{time:g}" for n, time in enumerate(times)])
    ax.set(ylim=(-0.8, len(path.labels) - 0.5), xlabel="time k")
    page.figure(name, figure, caption, path_table(path, jumps))
