"""One seed of the study: a run of the demo, and the summaries of all that is made from it."""

import pickle

import numpy as np

import smsim
from smsim.analysis import analyse, judge
from studies.checker.faults import FAULTS

FEW = 50
CORRECT, SMALL, ADVISED = "correct", "few_replications", "advised_replications"

# No check reads these, and they would double what is kept.
_UNUSED = (
    "relative_",
    "miss_",
    "power",
    "width",
    "z",
    "infinite_",
    "mse",
    "rmse",
    "bias_eliminated",
    "max_",
)


def simulate(study, seed, jobs=1):
    """The summaries of each case. A fault goes into one curve, and the curves take turns."""
    results = smsim.run(study.replace(seed=seed), jobs=jobs, progress=False)
    curves = {name: node.to_dataset() for name, node in results.children.items()}
    cases = {CORRECT: _summaries(curves), SMALL: _summaries(curves, FEW)}
    advised = judge(cases[SMALL]).replications_needed
    if advised and advised <= study.replications:
        cases[ADVISED] = _summaries(curves, advised)
    name = list(curves)[seed % len(curves)]
    for number, (case, fault) in enumerate(FAULTS.items()):
        faulty = fault.plant(curves[name], study.model, np.random.default_rng([seed, number]))
        cases[case] = _summaries({name: faulty})
    return cases


def _summaries(curves, replications=None):
    chosen = {name: data.isel(replication=slice(replications)) for name, data in curves.items()}
    return {
        name: summary.drop_vars([n for n in summary.data_vars if n.startswith(_UNUSED)])
        for name, summary in analyse(chosen).summaries.items()
    }


def verdicts(seed, cases):
    """A row for each case. A faulty curve is judged beside the correct others, as in a study."""
    for case, summaries in cases.items():
        verdict = judge(cases[CORRECT] | summaries)
        failed = dict.fromkeys(check.measure for check in verdict.checks if check.status == "fail")
        yield {
            "seed": seed,
            "case": case,
            "curve": next(iter(summaries)) if case in FAULTS else "",
            "replications": verdict.replications,
            "status": verdict.status,
            "failed": " ".join(failed),
        }


def kept(study, seed, folder, jobs=1):
    """`simulate`, or what it gave before."""
    path = folder / f"seed_{seed}.pickle"
    if not path.exists():
        draft = path.with_suffix(".partial")
        draft.write_bytes(pickle.dumps(simulate(study, seed, jobs)))
        draft.replace(path)
    return pickle.loads(path.read_bytes())


def same(old, new):
    """Whether two results of `simulate` have the same measures, up to rounding."""
    return all(
        name in old.get(case, {})
        and variable in old[case][name]
        and old[case][name][variable].shape == values.shape
        and np.allclose(old[case][name][variable], values, rtol=1e-6, atol=1e-9, equal_nan=True)
        for case in new.keys() - {ADVISED}
        for name, summary in new[case].items()
        for variable, values in summary.items()
    )
