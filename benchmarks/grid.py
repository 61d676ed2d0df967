"""What a grid of 100 small scenarios costs beyond its replications and its truths."""

import resource
import time
from collections.abc import Iterator
from tempfile import TemporaryDirectory

import numpy as np
from threadpoolctl import threadpool_limits

import smsim
from benchmarks.timing import STUDIES, Row, slower
from smsim.runner.replication import Replicator
from smsim.study.plan import resolve_scenarios
from smsim.study.truth import truth_datasets

REPLICATIONS = 1_000


def _study(levels: int) -> smsim.Study:
    table = smsim.load_model(STUDIES / "barbu_limnios.toml").to_dict()
    table["transitions"][0]["sojourn"]["p"], table["transitions"][3]["sojourn"]["q"] = "p", "q"
    return smsim.Study(
        table,
        vary={"p": np.linspace(0.5, 0.9, levels), "q": np.linspace(0.3, 0.7, levels)},
        horizons=[1_000, 10_000],
        replications=REPLICATIONS,
        quantities=["availability", "reliability"],
        times=[5, 10, 20, 50],
    )


def _seconds(call) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def _parts_alone(study: smsim.Study) -> None:
    with resolve_scenarios(study) as plans, threadpool_limits(1):
        for plan in plans:
            truth_datasets(plan, len(plans))
            Replicator(plan).make(range(REPLICATIONS))


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        smsim.run(_study(1), f"{folder}/warm", jobs=1, report=False)
        study, name = _study(10), "its replications and truths"
        parts = _seconds(lambda: _parts_alone(study))
        run = _seconds(lambda: smsim.run(study, jobs=1))
        judged = _seconds(lambda: smsim.run(study, f"{folder}/out", jobs=1, report=False))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    note = f"{REPLICATIONS:,} replications each; this process peaked at {peak} MiB"
    yield slower("A grid of 100 scenarios", run, name, parts, 1.3)._replace(note=note)
    yield slower("The same, with its summary and verdict", judged, name, parts, 1.3)
