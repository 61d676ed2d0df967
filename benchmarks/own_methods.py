"""What smsim adds to a user's own time: for an estimator that returns a Model, and for one in R.

From the repository's root: python -m benchmarks.own_methods
"""

import shutil
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

import smsim
from smsim.estimators.r.function import RFunction
from smsim.estimators.r.process import keeping_r
from smsim.runner.replication import Replicator
from smsim.study.plan import resolve_scenarios
from studies.methods.pump_methods import step_kernel

STUDIES = Path(__file__).parent.parent / "studies"
CASES = {
    "discrete, M = 1,000": ("barbu_limnios", range(101), 1_000, 1, 600),
    "discrete, M = 100,000": ("barbu_limnios", range(101), 100_000, 1, 100),
    "discrete, 500 paths of 50": ("barbu_limnios", range(101), 50, [500], 60),
    "continuous, M = 2,000": ("hamlat", range(5, 51, 5), 2_000, 1, 40),
    "continuous, M = 20,000": ("hamlat", range(5, 51, 5), 20_000, 1, 40),
    "continuous, 500 paths of 50": ("hamlat", range(5, 51, 5), 50, [500], 40),
}


class Timed:
    """The example's kernel estimator, which adds up its own time."""

    seconds = 0.0

    def __call__(self, trajectories, target):
        start = time.process_time()
        model = step_kernel(trajectories, target)
        self.seconds += time.process_time() - start
        return model


def milliseconds(study: smsim.Study, own: Timed) -> float:
    """The processor time of a replication beyond the user's own, at best of three."""
    found = []
    with resolve_scenarios(study) as (plan,):
        replicator = Replicator(plan)
        for _ in range(3):
            own.seconds, start = 0.0, time.process_time()
            made = len(replicator.make(range(study.replications), catching=False).block)
            found.append((time.process_time() - start - own.seconds) / made)
    return 1e3 * min(found)


def returned_models() -> None:
    own = Timed()
    for name, (model, times, horizon, trajectories, replications) in CASES.items():
        study = smsim.Study(
            STUDIES / f"{model}.toml",
            horizons=horizon,
            trajectories=trajectories,
            replications=replications,
            quantities=["reliability", "availability"],
            times=times,
        )
        built_in, ours = (
            milliseconds(study.replace(estimators=e), own) for e in ("empirical", own)
        )
        print(f"{name}: {ours:.2f} ms against {built_in:.2f} ms, {ours / built_in:.1f} times")


def r_calls(calls: int = 300) -> None:
    """The processor time of Python and R together for a function that does nothing."""
    states = ("up", "down")
    samples = {
        "one path": [smsim.Trajectory(states, np.arange(1000) % 2, np.arange(1000), 1000)],
        "500 paths": [smsim.Trajectory(states, [0, 1], [0, 1], 2)] * 500,
    }
    rng = np.random.default_rng(0)
    target = smsim.Target("mttf", None, None, 0.95, states, ("up",), (), {"up": 1}, None, rng)
    with TemporaryDirectory() as folder, keeping_r():
        Path(folder, "idle.R").write_text("idle <- function(data, target) Sys.getpid()")
        function = RFunction.read("idle.R:idle", Path(folder))
        for name, paths in samples.items():
            for _ in range(10):
                r = psutil.Process(int(function(paths, target)[0].item()))
            start = time.process_time() + sum(r.cpu_times()[:2])
            for _ in range(calls):
                function(paths, target)
            seconds = time.process_time() + sum(r.cpu_times()[:2]) - start
            print(f"a call of R with 1,000 sojourns in {name}: {1e3 * seconds / calls:.1f} ms")


if __name__ == "__main__":
    returned_models()
    if shutil.which("Rscript"):
        r_calls()
