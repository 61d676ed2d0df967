"""The trials: each gives rows for verdicts.csv."""

import json

import numpy as np
import xarray as xr

import smsim
from smsim.analysis.verdicts.sequential import is_settled, looks
from studies.checker import edges
from studies.checker.designs import study_of
from studies.checker.faults import FAULTS, Source

CORRECT, AUTO, FIXED = "correct", "auto", "fixed"
GROSS_WITHIN = 300


def _tree(datasets, attributes):
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **datasets})


def _row(case, mode, design, run, verdict):
    failed = dict.fromkeys(check.measure for check in verdict.checks if check.status == "fail")
    return {
        "case": case,
        "mode": mode,
        "design": design,
        "run": run,
        "replications": verdict.replications,
        "status": verdict.status,
        "failed": " ".join(failed),
        "causes": " ".join(dict.fromkeys(each.cause for each in verdict.diagnoses)),
    }


def run_until_settled(datasets, attributes, last):
    """The verdict at which "auto" stops, looking no further than `last` replications.

    A run with "auto" has the bits of a fixed run, so its looks are the first rows of one.
    """
    study = json.loads(attributes.get("study", "{}"))
    study |= {"auto": True, "max_replications": edges.MOST_REPLICATIONS}
    counts = [count for count in looks(edges.MOST_REPLICATIONS) if count <= last]
    for count in counts:
        first = {name: data.isel(replication=slice(count)) for name, data in datasets.items()}
        tree = _tree(first, attributes | {"study": json.dumps(study | {"replications": count})})
        if count == counts[-1] or is_settled(tree):
            break
    return smsim.check(tree)


def of_design(name, seed, runs, fault_runs):
    """Independent runs of a correct estimator: stretches of one long run, which share its truth."""
    study = study_of(name)[0]
    count = study.replications
    results = smsim.run(study.replace(seed=seed, replications=runs * count), jobs=1, progress=False)
    datasets = {quantity: node.to_dataset() for quantity, node in results.children.items()}
    rows = []
    for run in range(runs):
        stretch = slice(run * count, (run + 1) * count)
        whole = {quantity: data.isel(replication=stretch) for quantity, data in datasets.items()}
        with_faults = run < fault_runs and "reliability" in whole
        rows += _of_run(name, [seed, run], whole, dict(results.attrs), with_faults)
    return rows


def _of_run(name, key, whole, attributes, with_faults):
    """The verdicts on one run, as it is and with each fault planted in it."""
    (study, times, tail), run = study_of(name), key[-1]
    asked = {q: data.sel(t=times) if "t" in data.dims else data for q, data in whole.items()}
    rows = [
        _row(CORRECT, FIXED, name, run, smsim.check(_tree(asked, attributes))),
        _row(CORRECT, AUTO, name, run, run_until_settled(asked, attributes, study.replications)),
    ]
    for number, (case, fault) in enumerate(FAULTS.items() if with_faults else ()):
        source = Source(
            whole, study.model, tail, np.random.default_rng([*key, number, *name.encode()])
        )
        if (curve := fault.plant(asked["reliability"], source)) is None:
            continue
        faulty = {"reliability": curve}
        rows.append(_row(case, FIXED, name, run, smsim.check(_tree(faulty, attributes))))
        if fault.gross:
            verdict = run_until_settled(faulty, attributes, GROSS_WITHIN)
            rows.append(_row(case, AUTO, name, run, verdict))
    return rows


def of_edge(name, seed, runs):
    """Runs with "auto" of estimates at the edge of a tolerance."""
    rows = []
    for run in range(runs):
        rng = np.random.default_rng([seed, run, *name.encode()])
        data = edges.draw(rng, **edges.EDGES[name][1])
        verdict = run_until_settled({"estimate": data}, {}, edges.MOST_REPLICATIONS)
        rows.append(_row(f"edge_{name}", AUTO, "", run, verdict))
    return rows
