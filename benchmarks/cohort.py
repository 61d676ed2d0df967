"""`smsim.simulate` of many short paths, beside flexsurv's `sim.fmsm` on a like model."""

import tempfile
from collections.abc import Iterator

from benchmarks.peers import missing, run_r
from benchmarks.timing import STUDIES, Row, faster
from benchmarks.versions import BASELINE, Versions

PATHS, HORIZON = 10_000, 30

# flexsurv simulates only from a fit: here Weibull clocks for its illness-death data.
R_SCRIPT = f"""
suppressMessages(library(flexsurv))
fits <- lapply(1:3, function(k) flexsurvreg(
  Surv(years, status) ~ 1, data = bosms3[bosms3$trans == k, ], dist = "weibull"))
ways <- rbind(c(NA, 1, 2), c(NA, NA, 3), c(NA, NA, NA))
ten <- function() for (k in 1:10) sim.fmsm(fits, ways, t = {HORIZON}, M = {PATHS})
times <- replicate(5, system.time(ten())) / 10
cat(min(times["elapsed", ]), min(times["user.self", ] + times["sys.self", ]))
"""


def rows(versions: Versions) -> Iterator[Row]:
    call = {"model": str(STUDIES / "illness_death.toml"), "seed": 1}
    call |= {"horizon": HORIZON, "trajectories": PATHS}
    now = min(versions.now.seconds("simulate", cohort=True, **call) for _ in range(20))
    work, theirs = f"`simulate` of {PATHS:,} short paths with `cohort=True`", None
    if not (reason := missing("flexsurv")):
        with tempfile.TemporaryDirectory() as folder:
            theirs = float(run_r("flexsurv", R_SCRIPT, folder).split()[versions.now.cpu])
    yield faster(work, now, "flexsurv", theirs, 1, reason or "")
    old = versions.before
    before = old and min(old.seconds("simulate", **call) for _ in range(3))
    yield faster(work, now, BASELINE, before, None, f"{BASELINE} has no `cohort`, and runs without")
