"""Time and peak memory as each size grows tenfold. Every point has a process of its own."""

import resource
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import smsim
from benchmarks.timing import STUDIES, best, duration

Work = Callable[[], object]


def _demo(**changes: object) -> Work:
    study = smsim.load_study(STUDIES / "demo.toml").replace(**changes)

    def work() -> None:
        with tempfile.TemporaryDirectory() as out:
            smsim.run(study, out, jobs=1, report=False, progress=False)

    return work


def horizon(size: int) -> Work:
    return _demo(horizons=[size], replications=20)


def replications(size: int) -> Work:
    return _demo(horizons=[10_000], replications=size)


def time_points(size: int) -> Work:
    model = smsim.load_model(STUDIES / "barbu_limnios.toml")
    return lambda: smsim.solve(model, "availability", np.arange(size))


def transitions(size: int) -> Work:
    """A ring of states, each with four ways out."""
    count, sojourn = size // 4, {"law": "discrete_weibull", "q": 0.7, "beta": 0.8}
    ways = [
        {"from": i, "to": (i + ahead) % count, "probability": 0.25}
        for i in range(count)
        for ahead in (-1, 1, 2, 3)
    ]
    keys = {"states": range(count), "up": range(count // 2), "initial": "uniform"}
    model = smsim.Model(time="discrete", transitions=ways, sojourn=sojourn, **keys)
    return lambda: smsim.solve(model, "availability", range(1001))


CURVES = {
    "Horizon (20 replications)": (horizon, [10**5, 10**6, 10**7, 10**8]),
    "Replications (horizon 10,000)": (replications, [10**3, 10**4, 10**5]),
    "Time points (solve, with variance)": (time_points, [10**3, 10**4, 10**5, 10**6]),
    "Transitions (solve, 1,000 steps)": (transitions, [20, 200, 2000]),
}


def _point(name: str, size: int) -> tuple[float, float]:
    """The seconds, and the peak MiB of the process, the libraries included."""
    make, sizes = CURVES[name]
    make(sizes[0] if make is not time_points else sizes[1])()
    seconds = best(make(size), 1)
    if seconds < 1:
        seconds = best(make(size), 3)
    return seconds, _peak_memory()


def _peak_memory() -> float:
    """In MiB. On Linux `getrusage` would start from the peak of the parent process."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10


def report(picture: Path) -> str:
    """Measure the curves, draw them, and return their table."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    panels = figure.subplots(2, len(CURVES), sharex="col", sharey="row").T
    lines = ["| What grows | Size | Time | Peak memory |", "| --- | --- | --- | --- |"]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for (name, (_, sizes)), (above, below) in zip(CURVES.items(), panels, strict=True):
            seconds, memory = np.array([pool.submit(_point, name, n).result() for n in sizes]).T
            cells = [f"{n:,}" for n in sizes], map(duration, seconds), [f"{m:.0f}" for m in memory]
            lines.append(f"| {name} | {' | '.join(' / '.join(cell) for cell in cells)} MiB |")
            linear = seconds[-1] * np.array(sizes) / sizes[-1]
            above.loglog(sizes, linear, "--", color="#999999", label="in proportion")
            above.loglog(sizes, seconds, "o-", color="#0072B2", label="measured")
            below.semilogx(sizes, memory, "o-", color="#D55E00")
            below.set_xlabel(name)
    panels[0, 0].set_ylabel("Seconds")
    panels[0, 0].legend(frameon=False)
    panels[0, 1].set(ylabel="Peak memory (MiB)", ylim=(0, None))
    figure.savefig(picture, dpi=100)
    return "\n".join(lines)
