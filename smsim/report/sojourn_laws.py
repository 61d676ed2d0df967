"""The sojourn laws that a sample shows, against those of a true or a fitted model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from smsim.arrays import Floats
from smsim.errors import InputError, unknown
from smsim.report import panels
from smsim.report.canvas import COLOURS, DASHES, INK, Legend
from smsim.trajectories import Trajectory

POINTS = 200
FEWEST_STEPS, MOST_MARKED_STEPS = 6, 40
# A panel ends here among its state's sojourns, so that a few long ones do not squeeze the rest.
LAST_QUANTILE = 0.99
AXIS_NAMES = {
    "sojourn_cdf": "P(sojourn ≤ x | next state)",
    "kernel": "P(sojourn ≤ x, next state)",
    "holding_cdf": "P(sojourn ≤ x)",
    "sojourn_pmf": "P(sojourn = x | next state)",
    "kernel_pmf": "P(sojourn = x, next state)",
    "holding_pmf": "P(sojourn = x)",
}


def plot_sojourn_laws(
    data: Trajectory | Sequence[Trajectory],
    ax: Axes | None = None,
    *,
    truth: Any = None,
    fitted: Any = None,
    quantity: str | None = None,
    at: Mapping[str, str] | None = None,
    until: float | None = None,
    **options: Any,
) -> Figure:
    """Draw each transition's estimated sojourn law, with its interval, against a model's.

    Parameters
    ----------
    data : Trajectory or sequence of Trajectory
        The sample, as `smsim.simulate` or `smsim.read_trajectories` returns it.
    ax : matplotlib.axes.Axes, optional
        Where to draw, if there is one law to draw. By default each gets a panel of a new figure.
    truth : Model or path, optional
        The true model.
    fitted : Fit, Model or dict, optional
        What `smsim.fit` returned, or several fits by the names that the legend should give them.
    quantity : str, optional
        "sojourn_cdf", "kernel" or "holding_cdf", and in discrete time also "sojourn_pmf",
        "kernel_pmf" or "holding_pmf". The default is "sojourn_cdf". Where censoring leaves that
        undefined it is "kernel", which is known up to the longest sojourn.
    at : dict, optional
        The one law to draw, as in ``{"source": "up", "target": "down"}`` or ``{"state": "up"}``.
    until : float, optional
        The end of every panel. By default each ends at the 99th centile of its state's sojourns.
    **options
        Passed on to `smsim.estimate`, such as `estimator`, `interval` and `level`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [5, -5]], initial="uniform")
    >>> paths = smsim.simulate(model, 100, seed=1)
    >>> figure = smsim.report.plot_sojourn_laws(paths, truth=model)
    >>> [ax.get_title() for ax in figure.axes]
    ['1 → 2', '2 → 1']
    """
    from smsim.analytic import solve
    from smsim.estimators.observed import check_trajectories, estimate

    if quantity is not None and quantity not in AXIS_NAMES:
        raise InputError(f"quantity: {unknown('sojourn law', quantity, AXIS_NAMES)}")
    if until is not None and not 0 < until < np.inf:
        raise InputError(f"until: must be a number above 0, not {until}")
    paths = check_trajectories(data)
    models = _models(truth, fitted, paths[0])
    grids = _grids(paths, until)
    times = np.unique(np.concatenate(list(grids.values())))
    found = estimate(data, quantity or "sojourn_cdf", times, **options)
    if quantity is None:
        kernel = estimate(data, "kernel", times, **options)
        lost = (kernel["estimate"].max("t") > 0) & found["estimate"].isnull().all("t")
        found = kernel if lost.any() else found
    name = found.attrs["quantity"]
    exact = {
        label: solve(model, name, times, variance=False)["value"].reindex_like(found["estimate"])
        for label, model in models.items()
    }
    weight = sum((curve.fillna(0) for curve in exact.values()), found["estimate"].fillna(0))
    discrete = paths[0].discrete

    def draw(panel: Axes, point: panels.Point) -> Legend:
        x = grids[point["source" if "source" in point else "state"]]
        one = found.sel(point).sel(t=x)
        marked = discrete and len(x) <= MOST_MARKED_STEPS
        masses = name.endswith("pmf")
        step: Any = "mid" if masses else "post"
        band = panel.fill_between(
            x, one["lower"], one["upper"], step=step, color=COLOURS[0], alpha=0.2, lw=0
        )
        (line,) = panel.step(x, one["estimate"], where=step, color=COLOURS[0], lw=1.4)
        items: Legend = [(line, "estimate"), (band, f"{100 * found.attrs['level']:g}% interval")]
        for k, (label, curve) in enumerate(exact.items(), truth is None):
            colour = COLOURS[1 + (k - 1) % (len(COLOURS) - 1)] if k else INK
            style: dict[str, Any] = {
                "color": colour,
                "lw": 1.1,
                "ls": DASHES[(k + 1) % len(DASHES)],
            }
            style |= {"ls": "", "marker": "o" if k == 0 else "x", "ms": 3} if marked else {}
            items.append((panel.plot(x, curve.sel(point).sel(t=x), **style)[0], label))
        if discrete:
            panel.locator_params(axis="x", integer=True)
        return items

    units = found["t"].attrs.get("units")
    x_name = "sojourn x" + (f" in {units}" if units else "")
    title = f"sojourn laws by {found.attrs['estimator']}"
    return panels.draw_curves(_chosen(weight, at), draw, ax, AXIS_NAMES[name], title, x_name)


def _models(truth: Any, fitted: Any, path: Trajectory) -> dict[str, Any]:
    """The models by their names in the legend, the true one first."""
    from smsim.models import as_model

    named = dict(fitted) if isinstance(fitted, Mapping) else {"fitted": fitted}
    models = {}
    for label, given in ({"truth": truth} | named).items():
        if given is None:
            continue
        model = models[str(label)] = as_model(getattr(given, "model", given))
        if model.discrete != path.discrete or not set(model.states) & set(path.labels):
            raise InputError(
                f"{label}: the model has {model.time} time and the states "
                f"{', '.join(model.states)}, which the data do not; give a model of these data"
            )
    return models


def _grids(paths: Sequence[Trajectory], until: float | None) -> dict[str, Floats]:
    """For each state, the times of its panels. One state may be left far sooner than another."""
    states = np.concatenate([path.states for path in paths])
    lengths = np.concatenate([np.diff(path.jump_times, append=path.horizon) for path in paths])
    grids = {}
    for k, label in enumerate(paths[0].labels):
        own = lengths[states == k] if (states == k).any() else lengths
        end = until or float(np.quantile(own, LAST_QUANTILE)) or 1.0
        if paths[0].discrete:
            grids[label] = np.unique(
                np.linspace(0, until or max(end, FEWEST_STEPS), POINTS).round()
            )
        else:
            grids[label] = np.linspace(0, end, POINTS)
    return grids


def _chosen(weight: xr.DataArray, at: Mapping[str, str] | None) -> xr.DataArray:
    for dim, label in (at or {}).items():
        if dim == "t" or dim not in weight.dims:
            raise InputError(f"at: {unknown('dimension', dim, map(str, weight.dims[:-1]))}")
        if str(label) not in (known := weight[dim].values.tolist()):
            raise InputError(f"at: {unknown('state', label, known)}")
        weight = weight.sel({dim: [str(label)]})
    return weight
