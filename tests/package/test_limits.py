"""Work that could not finish is refused before it starts, and long work shows a bar."""

import io
import sys
from decimal import Decimal

import numpy as np
import pytest

import smsim
from smsim import InputError, limits, progress
from smsim.io.ranges import inclusive_range


@pytest.fixture
def model(paper_model):
    return paper_model("barbu_limnios")


@pytest.fixture
def cgroup(tmp_path, monkeypatch):
    """Stand in for /proc/self/cgroup and the files under /sys/fs/cgroup."""

    def make(own, files):
        for name, text in {"own": own, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
        monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
        monkeypatch.setattr(limits, "_CGROUP_ROOT", tmp_path)

    return make


@pytest.mark.parametrize(
    "own, files",
    [
        (
            "0::/slurm/job/task",
            {"slurm/job/task/memory.max": "max", "slurm/job/memory.max": "50000000"},
        ),
        ("0::/", {"memory.max": "50000000"}),
        ("5:cpu:/a\n4:memory:/docker/1f", {"memory/memory.limit_in_bytes": "50000000"}),
    ],
)
def test_the_limit_of_a_job_or_container_is_seen(own, files, cgroup):
    cgroup(own, files)
    with pytest.raises(InputError, match=r"would take 60 MB .*\(cgroup\) allows 50 MB"):
        limits.check_memory(60e6, "it", "ask for less")
    limits.check_memory(40e6, "it", "ask for less")


def test_ulimit_is_seen_less_what_is_mapped_already(monkeypatch):
    resource, psutil = pytest.importorskip("resource"), pytest.importorskip("psutil")
    size, none = psutil.Process().memory_info().vms + 10**8, resource.RLIM_INFINITY
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (size if kind == resource.RLIMIT_AS else none, none)
    )
    with pytest.raises(InputError, match="`ulimit -v` leaves"):
        limits.check_memory(2e8, "it", "ask for less")


@pytest.mark.parametrize("method", ["exact", "monte-carlo", "normal"])
def test_the_law_of_the_reward_on_too_large_a_grid_is_refused(model, method):
    with pytest.raises(InputError, match="100,000,000 pairs .* the limit is 10,000,000"):
        smsim.solve(model, "reward_cdf", range(10**4), levels=range(10**4), method=method)


def test_a_billion_resamples_are_refused(model, small):
    with pytest.raises(InputError, match="1,000,000,000 are asked for, and the limit is 1,000,000"):
        path = smsim.simulate(model, 100, seed=1)
        smsim.estimate(path, "mttf", up=model.up, interval="bootstrap", resamples=10**9)
    with pytest.raises(InputError, match="1,000,000 resamples of 100,000 points would take 3.2 TB"):
        estimator = {"name": "empirical", "resamples": 10**6}
        small(estimators=estimator, intervals="bootstrap", times=range(10**5))


@pytest.mark.parametrize("times", [range(9_000_000), {"start": 1, "stop": 9e6}])
def test_nine_million_times_in_a_study_are_refused(small, times):
    with pytest.raises(InputError, match="times: .*9,000,000 points, and the limit is 2,000,000"):
        small(times=times)


def test_a_matrix_of_curves_is_refused_by_its_points_and_by_its_lattice():
    ring = np.roll(np.eye(1000), 1, axis=1)
    model = smsim.Model.from_transition_matrix(ring, initial="uniform")
    with pytest.raises(InputError, match="at 1,000,000,000,000 points would take 48.0 TB"):
        smsim.solve(model, "transition_function", np.arange(10**6))
    with pytest.raises(InputError, match="1,000 states up to step 9,000,000 would take 72.4 TB"):
        smsim.solve(model, "transition_function", [9e6])


@pytest.mark.parametrize(
    "ends",
    [(0, 3, 0.1), (-1.7, 2, 0.037), (1e15, 1e15 + 9, 1), (0, 1e-19, 3e-21), (1e22, 2e22, 1e21)],
)
def test_a_range_has_the_numbers_of_decimal_arithmetic(ends):
    first, last, gap = (Decimal(str(end)) for end in ends)
    expected = [float(first + k * gap) for k in range(int((last - first) / gap) + 1)]
    assert inclusive_range(*ends, "times") == expected


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("name", ["barbu_limnios", "hamlat"])
@pytest.mark.parametrize(
    "stream, patience, drawn",
    [(Terminal, 0, True), (Terminal, 1e3, False), (io.StringIO, 0, False)],
)
def test_slow_work_shows_a_bar_on_a_terminal(
    name, stream, patience, drawn, paper_model, monkeypatch
):
    expected = smsim.solve(paper_model(name), "transition_function", [2])
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", patience)
    monkeypatch.setattr(sys, "stderr", stream())
    assert smsim.solve(paper_model(name), "transition_function", [2]).identical(expected)
    assert ("Variances" in sys.stderr.getvalue()) == drawn
