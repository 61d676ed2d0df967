"""Results whose errors are drawn from a known normal law, without the generator or the solver."""

import json
from itertools import product

import numpy as np
import xarray as xr

import smsim
from smsim.storage.record import Record, ScenarioRecord
from smsim.storage.scenarios import stacked

HORIZONS = [100.0, 1_000.0, 10_000.0]
SIGMA = 2.0


def dataset(
    own=None, estimators=("right",), replications=2_000, horizons=HORIZONS, quantity="reliability"
):
    """The k-th estimator has k times the right bias of one spread and 1 + k times the spread.

    All report the right estimator's standard error. The truth is exp(-t / 10), and has no error
    at t = 0.
    """
    own = {"t": np.arange(21.0)} if own is None else own
    truth = xr.DataArray(np.full([len(labels) for labels in own.values()], 0.5), own)
    sigma = xr.full_like(truth, SIGMA)
    if "t" in own:
        truth = 2 * truth * np.exp(-truth["t"] / 10)
        sigma = sigma * np.sqrt(4 * truth * (1 - truth))
    outer = {"estimator": list(estimators), "horizon": horizons, "replication": range(replications)}
    shape = [len(labels) for labels in (outer | own).values()]
    z = xr.DataArray(np.random.default_rng(1).standard_normal(shape), outer | own)
    k = xr.DataArray(np.arange(len(estimators)), {"estimator": list(estimators)})
    std_error = xr.ones_like(z) * sigma / np.sqrt(z["horizon"])
    variables = {
        "estimate": (z * (1 + k) + k) * std_error + truth,
        "std_error": std_error,
        "truth": truth,
        "asymptotic_variance": sigma**2,
    }
    return xr.Dataset(variables, attrs={"quantity": quantity, "level": 0.95, "intervals": "wald"})


def model(states=("up", "down"), name=""):
    law = {"law": "exponential", "rate": 1.0}
    chain = np.roll(np.eye(len(states)), 1, axis=1)
    return smsim.Model.from_embedded_chain(
        chain,
        states=states,
        time="continuous",
        sojourn=law,
        initial="uniform",
        up=states[:1],
        name=name,
    )


def tree(*datasets, of=None):
    first = datasets[0]
    study = {
        "horizons": first["horizon"].values.tolist(),
        "trajectories": 1,
        "replications": first.sizes["replication"],
        "seed": 0,
        "estimators": [{"name": "empirical", "label": str(n)} for n in first["estimator"].values],
    }
    attrs = {"study": json.dumps(study), "model": json.dumps((of or model()).to_dict())}
    groups = {data.attrs["quantity"]: data for data in datasets}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})


def grid(scenarios, bias, estimators=("right", "wrong"), own=None, replications=300, **keys):
    """A grid in which the last estimator is off by `bias(**factors)` of its standard errors."""
    records, frames = [], []
    base = dataset(own or {}, ["right"], replications, **keys)
    base = xr.concat([base] * len(estimators), "estimator", data_vars="minimal")
    base = base.assign_coords(estimator=list(estimators))
    alone = Record.from_attrs(tree(base).attrs)
    for factors in scenarios:
        shift = bias(**factors) * base["std_error"] * (base["estimator"] == estimators[-1])
        frames.append(base.assign(estimate=base["estimate"] + shift))
        records.append(ScenarioRecord(factors, alone))
    record = Record.of_scenarios(records)
    root = xr.Dataset(
        {"exception_scenario": ("exception", np.zeros(0, int))},
        {"scenario": range(len(scenarios)), "replication": range(replications)},
        record.attrs() | {"versions": "{}"},
    )
    return xr.DataTree.from_dict({"/": root, base.attrs["quantity"]: stacked(frames, record)})


def crossed(**levels):
    return [dict(zip(levels, row, strict=True)) for row in product(*levels.values())]
