"""The cost of one more replication in `smsim.run`, with its storage and analysis."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import smsim
from benchmarks import smmr
from benchmarks.timing import STUDIES, Row, best, faster, in_turns, within
from benchmarks.versions import Version, Versions, against_baseline

# The added replications take so many seconds at least, or the noise of a run's fixed cost, such as
# the exact values and the report, would swamp them.
ROUNDS, ADDED_SECONDS = 6, 3.0


class Case(NamedTuple):
    """A study, with the replications of the shorter of the two runs that give a slope."""

    work: str
    model: str
    keys: dict
    few: int
    goal: float | None = None
    report: bool = False


DISCRETE = {"horizons": [10_000], "quantities": smmr.CURVES, "times": list(range(101))}
CONTINUOUS = {
    "horizons": [20_000],
    "quantities": ["reliability", "availability"],
    "times": list(range(1, 51)),
}
PATIENTS = {
    "horizons": [5],
    "trajectories": [400],
    "quantities": ["reliability"],
    "times": [2, 3, 4],
}
BOOTSTRAP = {"estimators": [{"name": "empirical", "resamples": 199}], "intervals": ["bootstrap"]}
WEIBULL = {"estimators": [{"name": "parametric", "laws": "weibull"}]}
CENSORED = {"estimators": ["product_limit"]}
SHORT = {"horizons": [50], "trajectories": 200, "times": list(range(41))}

# fmt: off
CASES = {
    "discrete": Case("barbu_limnios", "barbu_limnios", DISCRETE, 800, report=True),
    "continuous": Case("hamlat", "hamlat", CONTINUOUS, 50, 4),
    "discrete-bootstrap": Case("barbu_limnios with 199 resamples", "barbu_limnios",
                               DISCRETE | BOOTSTRAP, 6, 5),
    "continuous-bootstrap": Case("hamlat with 199 resamples", "hamlat",
                                 CONTINUOUS | BOOTSTRAP, 2, 5),
    "parametric-paths": Case("`parametric` Weibull, illness_death with 400 paths", "illness_death",
                             PATIENTS | WEIBULL, 2, 10),
    "parametric": Case("`parametric` Weibull, hamlat", "hamlat", CONTINUOUS | WEIBULL, 2, 10),
    "discrete-paths": Case("`product_limit`, barbu_limnios with 200 paths", "barbu_limnios",
                           DISCRETE | SHORT | CENSORED, 20),
    "continuous-paths": Case("`product_limit`, illness_death with 400 paths", "illness_death",
                             PATIENTS | CENSORED, 100),
}
# fmt: on
# The studies of these cases on other models, which the goals do not name.
OTHER_MODELS = {
    "discrete": ["leboukh_discrete"],
    "continuous": ["limnios", "ouhbi", "leboukh_continuous"],
    "discrete-bootstrap": ["leboukh_textile"],
    "continuous-bootstrap": ["limnios"],
    "parametric": ["limnios"],
}


def _slopes(case: Case, versions: Versions) -> NDArray[np.float64]:
    """The seconds that one more replication adds to a run, by version and round."""
    options = {"model": str(STUDIES / f"{case.model}.toml"), "keys": case.keys}

    def run(version: Version, added: int) -> float:
        return version.seconds("run", replications=case.few + added, report=case.report, **options)

    def enough(version: Version) -> int:
        run(version, 0)  # It may compile.
        fixed, added = run(version, 0), case.few
        while (seconds := run(version, added) - fixed) < ADDED_SECONDS:
            added = math.ceil(added * 1.2 * ADDED_SECONDS / max(seconds, ADDED_SECONDS / 6))
        return added

    def slope(version: Version, added: int) -> float:
        return (run(version, added) - run(version, 0)) / added

    return in_turns([partial(slope, each, enough(each)) for each in versions if each], ROUNDS)


def rows(name: str, versions: Versions) -> Iterator[Row]:
    case = CASES[name]
    slopes, work = _slopes(case, versions), f"A replication: {case.work}"
    if name == "discrete":
        theirs, note = smmr.replication_seconds(versions.now.cpu)
        yield faster(work, slopes[0].mean(), "smmR", theirs, 2000, note)
    yield against_baseline(work, slopes, case.goal)


def other_models(versions: Versions) -> Iterator[Row]:
    for name, models in OTHER_MODELS.items():
        usual = CASES[name]
        for model in models:
            work = f"A replication: {usual.work.replace(usual.model, model)}"
            yield against_baseline(work, _slopes(usual._replace(model=model), versions), None)


def one_estimate(versions: Versions) -> Iterator[Row]:
    data = smsim.simulate(STUDIES / "barbu_limnios.toml", 10_000, seed=1)
    keys = {"estimator": "empirical", "up": ["1", "2"], "initial": {"1": 1.0}}
    call = best(lambda: smsim.estimate(data, "reliability", range(101), **keys), 300)
    yield within("`smsim.estimate` of one curve of barbu_limnios", call, 1e-3)
