import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smsim
from smsim.hidden import infer
from tests.hidden import cases
from tests.hidden.cases import (
    EMISSIONS,
    HARD,
    INITIAL,
    KERNELS,
    close,
    geometric,
    hidden_model,
    normals,
    symbols,
    xy,
)
from tests.places import ROOT


@pytest.mark.parametrize("emissions", EMISSIONS)
@pytest.mark.parametrize("kernel", KERNELS)
def test_everything_matches_the_enumeration_of_paths(kernel, emissions):
    model = hidden_model(KERNELS[kernel], EMISSIONS[emissions], INITIAL)
    for seed in range(3):
        seen = list(cases.observe(model, 6, seed))
        if seed and not emissions.startswith("order"):
            seen[3] = seen[6 * (seed - 1)] = None
        paths, posterior, total = cases.enumerate_paths(model, seen)
        result = infer(model, seen)
        assert result.smoothed.dims == result.filtered.dims == ("t", "state")
        close(result.log_likelihood, total)
        close(result.smoothed, cases.marginals(paths, posterior, 3))
        best = (paths == [model.states.index(z) for z in result.most_likely.values]).all(axis=1)
        close(posterior[best], [posterior.max()], 1e-13)
        for t in (0, 2, 6):
            so_far = cases.enumerate_paths(model, seen[: t + 1])
            close(result.filtered[t], cases.marginals(*so_far[:2], 3)[-1])


@pytest.mark.parametrize("written_as", ["geometric", "discrete_weibull"])
def test_geometric_sojourns_give_the_plain_hidden_markov_model(written_as):
    matrix = np.array([[0.9, 0.07, 0.03], [0.2, 0.7, 0.1], [0.01, 0.01, 0.98]])
    stay = np.diag(matrix)
    laws = [geometric(1 - q) if written_as == "geometric" else cases.weibull(q, 1) for q in stay]
    edges = {
        "abc"[i] + "abc"[j]: (matrix[i, j] / (1 - stay[i]), laws[i])
        for i in range(3)
        for j in range(3)
        if i != j
    }
    model = hidden_model(edges, EMISSIONS["normal"], INITIAL)
    seen = cases.observe(model, 2999, 1)
    density = stats.norm.pdf(seen[:, None], [0, 1.5, 3], [1, 0.5, 2])

    filtered, scales, back = np.empty((3000, 3)), np.empty(3000), np.empty((3000, 3), int)
    coming = np.array(list(INITIAL.values()))
    score = np.log(coming)
    for t in range(3000):
        scales[t] = coming @ density[t]
        filtered[t] = coming * density[t] / scales[t]
        coming = filtered[t] @ matrix
        last = score + np.log(density[t])
        moves = last[:, None] + np.log(matrix)
        score, back[t] = moves.max(axis=0), moves.argmax(axis=0)
    smoothed, path = filtered.copy(), [last.argmax()]
    for t in range(2998, -1, -1):
        smoothed[t] *= matrix @ (smoothed[t + 1] / (filtered[t] @ matrix))
        path.append(back[t, path[-1]])

    result = infer(model, seen)
    close(result.log_likelihood, np.log(scales).sum())
    close(result.filtered, filtered)
    close(result.smoothed, smoothed)
    assert list(result.most_likely.values) == ["abc"[z] for z in reversed(path)]


@pytest.mark.parametrize("case", HARD)
def test_nothing_is_lost_to_underflow_or_to_a_cut_tail(case):
    edges, seen = HARD[case]
    model = hidden_model(edges, normals((0, 1), (12, 1)), {"a": 1})
    total, smoothed = cases.by_sojourns_in_logs(model, seen)
    result = infer(model, seen)
    assert float(result.log_likelihood) == pytest.approx(total, rel=1e-13)
    close(result.smoothed, smoothed, 1e-9)


def test_giving_up_old_sojourns_changes_nothing_when_the_signal_is_weak():
    model = hidden_model(KERNELS["sojourns that depend on the next state"], EMISSIONS["normal"])
    seen = cases.observe(model, 700, 5)
    total, smoothed = cases.by_sojourns_in_logs(model, seen)
    result = infer(model, seen)
    close(result.log_likelihood, total)
    close(result.smoothed, smoothed)


MILLION = """
import numpy as np, smsim
from tests.hidden.cases import normals
model = smsim.load_model("studies/barbu_limnios.toml")
model = model.replace(emissions=dict(zip("123", normals((0, 1), (3, 1), (6, 1)))))
path = smsim.simulate(model, horizon=999_999, seed=1)[0]
result = smsim.hidden.infer(model, path.observations)
right = result.smoothed.values[np.arange(10**6), path.state_at(np.arange(10**6)).astype(int) - 1]
expected = (result.smoothed.values**2).sum(axis=1)
print(result.log_likelihood.item(), (right - expected).mean(), (right - expected).std())
# ru_maxrss would be at least the peak of the process that started this one.
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the peak memory is read from /proc")
def test_a_million_observations_take_under_a_gibibyte_and_stay_calibrated():
    run = subprocess.run([sys.executable, "-c", MILLION], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    log_likelihood, gap, spread, kibibytes = map(float, run.stdout.split())
    # The entropy of a step is at least that of the noise, and at most log 3 more.
    assert 1.41 < -log_likelihood / 1e6 < 1.42 + np.log(3)
    # Given the data, the true state's probability has the mean sum(p^2). Neighbours are alike,
    # so the standard error counts one step in four.
    assert abs(gap) < 4 * spread / np.sqrt(1e6 / 4)
    assert kibibytes < 2**20


TWO = hidden_model(
    {"ab": (1, cases.table(0.5, 0.5)), "ba": (1, geometric(0.3))},
    symbols({"x": 1.0, "z": 0.0}, xy(0.4)),
    {"a": 1},
)


def test_several_sequences_are_each_inferred_alone_and_padded():
    both = infer(TWO, {"long": "xyyxy", "short": ["x", None]})
    assert both.smoothed.dims == ("sequence", "t", "state")
    for name, seen in {"long": "xyyxy", "short": ["x", None]}.items():
        alone, part = infer(TWO, seen), both.sel(sequence=name).isel(t=slice(len(seen)))
        assert part.drop_vars("sequence").equals(alone)
    assert both.smoothed.sel(sequence="short", t=2).isnull().all()
    assert infer(TWO, ["xyyxy", "xy"]).log_likelihood[0] == both.log_likelihood[0]


@pytest.mark.parametrize(
    "seen",
    [
        ["x", "y", np.nan, "y"],
        ("x", "y", "", "y"),
        pd.Series(["x", "y", None, "y"], index=[7, 8, 9, 10], dtype="string"),
        np.ma.array(["x", "y", "x", "y"], mask=[0, 0, 1, 0]),
        np.array([["x"], ["y"], [None], ["y"]]),
        pd.DataFrame({"t": [0, 1, 3], "observation": ["x", "y", "y"]}),
    ],
)
def test_a_gap_means_the_same_however_it_is_written(seen):
    likelihoods = [np.exp(infer(TWO, f"xy{middle}y").log_likelihood) for middle in "xy"]
    close(np.exp(infer(TWO, seen).log_likelihood), sum(likelihoods), 1e-15)


def test_numbers_stand_for_the_symbols_of_that_name():
    model = TWO.replace(emissions={"a": symbols({0: 1.0})[0], "b": symbols({0: 0.4, 1: 0.6})[0]})
    assert infer(model, np.array([0, 1, np.nan, 1])).equals(infer(TWO, ["x", "y", None, "y"]))


@pytest.mark.parametrize(
    ("model", "seen", "words"),
    [
        (TWO, "xyq", "t = 2: the model cannot emit this: unknown symbol 'q'"),
        (TWO, [["x"], ["x", "z"]], "sequence '2', t = 1: no state can emit 'z'"),
        (TWO, "y", "t = 0: only 'b' can emit 'y'"),
        (TWO, [], "sequence 1 must be a list"),
        (TWO, 3, "sequence 1 must be a list"),
        (TWO, ["x", ["y"]], "not a mix"),
        (TWO.replace(emissions=None), "x", r"no \[emissions\]"),
        (hidden_model({"ab": (1, geometric(0.5))}, cases.counts(1, 2)), [1, 2.5], "t = 1: .*whole"),
        (hidden_model({"ab": (1, geometric(0.5))}, normals((0, 1), (1, 1))), [np.inf], "not inf"),
        (hidden_model({"ab": (1, geometric(0.5))}, normals((0, 1), (1, 1))), [1, "x"], "a number"),
    ],
)
def test_impossible_observations_are_refused_with_their_place(model, seen, words):
    with pytest.raises(smsim.InputError, match=words):
        infer(model, seen)
