"""One step of EM beside the R package mhsmm: `python -m benchmarks.hidden_em`.

Three states, normal emissions, 120,000 observations, and a nonparametric law of up to 100 steps for
each state. Both sides start from the same wrong model and run on one core. A step is an E step and
an M step, timed in CPU seconds as the slope between a short fit and a longer one.
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import smsim
from benchmarks.peers import missing, run_r

OBSERVATIONS, LONGEST = 120_000, 100
FEW, MANY, REPEATS = 2, 8, 3
STATES = ("1", "2", "3")

# hsmmfit counts an E step and an M step as one iteration, and gives the likelihood before it.
R_SCRIPT = """
suppressMessages(library(mhsmm))
numbers <- function(name) readBin(name, "double", file.size(name) / 8)
y <- numbers("y")
data <- list(x = y, N = length(y))
class(data) <- "hsmm.data"
d <- matrix(numbers("pmf"), ncol = 3)
start <- hsmmspec(
  init = rep(1 / 3, 3), transition = (1 - diag(3)) / 2,
  parms.emission = list(mu = numbers("mean"), sigma = numbers("sd")^2),
  sojourn = list(d = d, type = "nonparametric"), dens.emission = dnorm.hsmm)
# mstep.norm corrects the variance for its degrees of freedom, which maximum likelihood does not.
mstep <- function(x, wt) {
  mu <- colSums(wt * x) / colSums(wt)
  list(mu = mu, sigma = colSums(wt * outer(x, mu, "-")^2) / colSums(wt))
}
fit <- function(steps) hsmmfit(data, start, mstep, M = nrow(d), maxit = steps)
one <- fit(1)
new <- one$model
writeBin(c(one$loglik, one$estep_variables$gamma, new$parms.emission$mu,
           sqrt(new$parms.emission$sigma), t(new$transition), new$d), "answers")
plan <- numbers("plan")
cpu <- function(steps) min(replicate(plan[3], sum(system.time(fit(steps))[1:2])))
cat((cpu(plan[2]) - cpu(plan[1])) / (plan[2] - plan[1]))
"""


def _model(means, sds, sojourn_means, shape) -> smsim.Model:
    pmfs = [
        stats.gamma.pdf(np.arange(1, LONGEST + 1), shape, scale=m / shape) for m in sojourn_means
    ]
    return smsim.Model.from_embedded_chain(
        (1 - np.eye(3)) / 2,
        initial="uniform",
        time="discrete",
        sojourn_from={
            state: {"law": "table", "pmf": (pmf / pmf.sum()).tolist()}
            for state, pmf in zip(STATES, pmfs, strict=True)
        },
        emissions={
            state: {"law": "normal", "mean": mean, "sd": sd}
            for state, mean, sd in zip(STATES, means, sds, strict=True)
        },
    )


def _fit(seen, start, steps):
    with warnings.catch_warnings(action="ignore", category=smsim.SmsimWarning):
        return smsim.hidden.fit(
            seen, start, pool="source", iterations=steps, tolerance=0, accelerate=False,
            progress=False,
        )  # fmt: skip


def _cpu(seen, start, steps) -> float:
    times = []
    for _ in range(REPEATS):
        begun = time.process_time()
        _fit(seen, start, steps)
        times.append(time.process_time() - begun)
    return min(times)


def _pmfs(model):
    return np.array([law.pmf for law in model.sojourns[::2]])


def _answers(seen, start) -> dict:
    """What the E step finds, and the model after the M step, in the order that R writes them."""
    new = _fit(seen, start, 1).model
    posterior = smsim.hidden.infer(start, seen)
    matrix = np.zeros((3, 3))
    matrix[new.source, new.target] = new.probability
    return {
        "log-likelihood": posterior.log_likelihood.values,
        "smoothed probabilities": posterior.smoothed.values.T,
        "means": new.emissions.mean,
        "standard deviations": new.emissions.sd,
        "transition probabilities": matrix,
        "sojourn laws": _pmfs(new),
    }


def _peer(seen, start):
    """mhsmm's time for a step, and its answers end to end."""
    inputs = {"y": seen, "pmf": _pmfs(start), "plan": [FEW, MANY, REPEATS]}
    inputs |= {"mean": start.emissions.mean, "sd": start.emissions.sd}
    with tempfile.TemporaryDirectory() as folder:
        for name, values in inputs.items():
            np.asarray(values, dtype=float).tofile(Path(folder, name))
        return float(run_r("mhsmm", R_SCRIPT, folder)), np.fromfile(Path(folder, "answers"))


def measure() -> dict:
    """The seconds that a step takes in `smsim` and in `mhsmm` (None without it), and a `note`.

    `differences` has the largest gap in each answer, relative where that is above 1. Too large a
    gap raises an error, since the times would then be those of different work.
    """
    truth = _model([0, 2, 4], [1, 1, 1], [10, 20, 35], shape=4)
    start = _model([-0.5, 2.5, 3.5], [1.5, 1.5, 1.5], [20, 20, 20], shape=2)
    seen = smsim.simulate(truth, horizon=OBSERVATIONS - 1, seed=1)[0].observations
    ours = _answers(seen, start)
    seconds = (_cpu(seen, start, MANY) - _cpu(seen, start, FEW)) / (MANY - FEW)
    if reason := missing("mhsmm"):
        return {"smsim": seconds, "mhsmm": None, "differences": {}, "note": reason}
    peer_seconds, theirs = _peer(seen, start)
    parts = np.split(theirs, np.cumsum([values.size for values in ours.values()])[:-1])
    differences = {
        name: float(np.max(np.abs(values.ravel() - part) / np.maximum(np.abs(part), 1)))
        for (name, values), part in zip(ours.items(), parts, strict=True)
    }
    gaps = list(differences.values())
    exact, kernel = np.max(gaps[:4]), np.max(gaps[4:])
    # mhsmm counts the first and the last sojourn otherwise: one each, among a state's 1,800.
    if not (exact < 1e-9 and kernel < 2 / 1_800):
        raise RuntimeError(f"smsim and mhsmm disagree: {differences}")
    note = (
        f"likelihood, smoothed states and new emissions agree to {exact:.0e}; the new kernel to "
        f"{kernel:.0e}, as the first and last sojourn are counted differently"
    )
    return {"smsim": seconds, "mhsmm": peer_seconds, "differences": differences, "note": note}


if __name__ == "__main__":
    result = measure()
    print(f"smsim: {result['smsim']:.3f} s a step")
    if result["mhsmm"]:
        print(
            f"mhsmm: {result['mhsmm']:.3f} s, {result['mhsmm'] / result['smsim']:.1f} times as long"
        )
    print(result["note"])
