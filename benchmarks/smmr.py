"""A replication of barbu_limnios in the R package smmR."""

import tempfile
from pathlib import Path

import numpy as np

import smsim
from benchmarks.peers import missing, run_r

CURVES = ["reliability", "availability", "failure_rate"]

R_SCRIPT = """
suppressMessages(library(smmR))
states <- c("1", "2", "3")
up <- c("1", "2")
by_row <- function(...) matrix(c(...), 3, byrow = TRUE)
model <- smmparametric(
  states, c(1, 0, 0), by_row(0, 1, 0, 0.95, 0, 0.05, 1, 0, 0), "fij",
  by_row(NA, "geom", NA, "dweibull", NA, "dweibull", "dweibull", NA, NA),
  array(c(by_row(NA, 0.8, NA, 0.3, NA, 0.5, 0.6, NA, NA),
          by_row(NA, NA, NA, 0.5, NA, 0.7, 0.9, NA, NA)), c(3, 3, 2)),
  cens.end = TRUE)
replication <- function(seed) {
  path <- simulate(model, nsim = 10000, seed = seed)
  fitted <- suppressMessages(fitsmm(path, states, "fij"))
  list(path = path[[1]], curves = rbind(
    reliability(fitted, 100, up, klim = 200), availability(fitted, 100, up, klim = 200),
    failureRate(fitted, 100, up, klim = 200)))
}
first <- replication(1)
writeLines(first$path, "path.txt")
writeBin(c(first$curves[, 1:2]), "answers")
times <- sapply(2:10, function(seed) system.time(replication(seed)))
cat(median(times["elapsed", ]), median(times["user.self", ] + times["sys.self", ]))
"""


def replication_seconds(cpu: bool) -> tuple[float | None, str]:
    """smmR's time for a replication, once its numbers are seen to be smsim's."""
    if reason := missing("smmR"):
        return None, reason
    with tempfile.TemporaryDirectory() as folder:
        seconds = float(run_r("smmR", R_SCRIPT, folder).split()[cpu])
        values, variances = np.fromfile(Path(folder, "answers")).reshape(2, -1)
        data = smsim.read_trajectories(Path(folder, "path.txt"))
    keys = {"estimator": "empirical", "up": ["1", "2"], "initial": {"1": 1.0}}
    ours = [smsim.estimate(data, name, range(101), **keys) for name in CURVES]
    gap = np.abs(np.concatenate([found["estimate"] for found in ours]) - values).max()
    squares = 1e4 * np.concatenate([found["std_error"] ** 2 for found in ours])
    # smmR scales by the estimated mean recurrence times, which leave out the last sojourn.
    spread = (np.abs(squares - variances) / (variances + 1e-9)).max()
    if not (gap < 1e-10 and spread < 0.01):
        raise RuntimeError(f"smsim and smmR disagree: estimates by {gap}, variances by {spread}")
    return seconds, f"on one path the estimates agree to {gap:.0e}, the variances to {spread:.0e}"
