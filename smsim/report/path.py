"""A sample path."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smsim.errors import InputError, unknown
from smsim.report.canvas import COLOURS, Legend, figure_of, label, legend
from smsim.report.panels import prepare_rows
from smsim.trajectories import Trajectory

MOST_JUMPS = 2_000
MOST_MARKED_JUMPS = 60


def plot_path(
    trajectory: Trajectory,
    ax: Axes | None = None,
    *,
    until: float | None = None,
    up: Sequence[str] | None = None,
) -> Figure:
    """Draw the state of one trajectory against time.

    A full dot starts a sojourn and an open dot ends it, since the path is right-continuous.

    Parameters
    ----------
    trajectory : Trajectory
        The path.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure is made.
    until : float, optional
        The last time to draw. By default a long path is cut after 2,000 jumps, and the title says
        so.
    up : list of str, optional
        The up states. The others then get a colour of their own.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="1", up=["1"])
    >>> (path,) = smsim.simulate(model, 10, seed=1)
    >>> smsim.report.plot_path(path, up=model.up).axes[0].get_ylabel()
    'state'
    """
    names = list(trajectory.labels)
    for name in up or ():
        if name not in names:
            raise InputError(f"up: {unknown('state', name, names)}")
    if until is not None and not until > 0:
        raise InputError(f"until: must be above 0, not {until}")
    jumps = np.asarray(trajectory.jump_times, float)
    end, title = min(trajectory.horizon, np.inf if until is None else until), ""
    if until is None and len(jumps) > MOST_JUMPS + 1:
        end, title = jumps[MOST_JUMPS], f"the first {MOST_JUMPS:,} of {len(jumps) - 1:,} jumps"
    starts = jumps[jumps <= end]
    ends = np.append(starts[1:], end)
    states = np.asarray(trajectory.states)[: len(starts)]
    is_up = np.array([up is None or name in up for name in names])[states]

    ax = prepare_rows(ax, names)
    ax.invert_yaxis()
    ax.vlines(starts[1:], states[:-1], states[1:], color="#b0b0b0", lw=0.7)
    items: Legend = []
    for chosen, colour, name in ((is_up, COLOURS[0], "up"), (~is_up, COLOURS[1], "down")):
        bars = ax.hlines(states[chosen], starts[chosen], ends[chosen], color=colour, lw=2.2)
        items.append((bars, name))
        if len(starts) <= MOST_MARKED_JUMPS:
            left = np.flatnonzero(chosen[:-1])
            ax.plot(ends[left], states[left], "o", color=colour, ms=4.5, mfc="white")
            ax.plot(starts[chosen], states[chosen], "o", color=colour, ms=4.5, zorder=3)
    if trajectory.discrete:
        ax.locator_params(axis="x", integer=True)
    label(ax, "time t", "state", title)
    legend(ax, [] if up is None else items)
    return figure_of(ax)
