"""A replication under each observation scheme, beside a fully observed one."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import smsim
from benchmarks.timing import STUDIES, Row, slower
from smsim.runner.replication import Replicator
from smsim.study.plan import resolve_scenarios


def _schemes(horizon: float, step: float, absorbing: list[str]) -> dict[str, dict[str, Any]]:
    schemes: dict[str, dict[str, Any]] = {
        "censoring": {"censoring": {"law": "exponential", "mean": 4 * horizon}},
        "entry": {"entry": {"law": "exponential", "mean": horizon / 10}},
        "rounding": {"rounding": step},
        "visits": {"visits": {"every": 4 * step, "jitter": step}, "exact_states": absorbing},
    }
    return schemes if absorbing else schemes | {"a stationary start": {"start": "stationary"}}


def _designs() -> Iterator[tuple[str, smsim.Study, dict[str, dict[str, Any]]]]:
    def study(model: str, **keys: Any) -> smsim.Study:
        keys |= {"quantities": ["reliability", "availability"], "estimators": ["product_limit"]}
        return smsim.Study(STUDIES / f"{model}.toml", replications=1, **keys)

    patients = study("illness_death", horizons=5, trajectories=[400], times=[1, 2, 3, 4])
    yield "400 patients in a cohort", patients, _schemes(5, 0.125, ["dead"])
    yield "400 patients apart", patients.replace(trajectories=400), _schemes(5, 0.125, ["dead"])
    yield "hamlat", study("hamlat", horizons=20_000, times=range(1, 51)), _schemes(2e4, 1, [])
    barbu = study("barbu_limnios", horizons=10_000, times=range(101))
    yield "barbu_limnios", barbu, _schemes(1e4, 2, [])


def _timer(study: smsim.Study) -> Callable[[], float]:
    """The processor time of a replication, from a block of some hundredths of a second."""
    with resolve_scenarios(study) as (plan,):
        replicator = Replicator(plan)
    replicator.make(range(2))
    count = 4
    while replicator.make(range(count)).seconds < 0.025:
        count *= 2

    def seconds() -> float:
        begun = time.process_time()
        replicator.make(range(count))
        return (time.process_time() - begun) / count

    return seconds


def rows() -> Iterator[Row]:
    for design, study, schemes in _designs():
        whole = _timer(study)
        for name, scheme in schemes.items():
            observed = _timer(study.replace(observation=scheme))
            ours, theirs = map(min, zip(*((observed(), whole()) for _ in range(3)), strict=True))
            yield slower(
                f"A replication of {design}, with {name}", ours, "fully observed", theirs, 2
            )
