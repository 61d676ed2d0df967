import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

import smsim
from studies.checker.__main__ import main
from studies.checker.faults import FAULTS
from studies.checker.misprint import second_terms
from tests.analysis.synthetic import estimates
from tests.places import STUDIES


def test_the_second_terms_are_those_worked_by_hand(paper_model):
    """R(2) = 1 - q_12(1) q_23(1). G is -q_23(1) on the first of these jumps and -q_12(1) on the
    second, so B is -0.8 x 0.025 in both states, and R(1) = 1 makes the failure rate 1 - R(2)."""
    model = paper_model("barbu_limnios")
    recurrence = smsim.solve(model, "mean_recurrence").value.values[:2].sum()
    terms = second_terms(model, 2)
    for name, sign in (("reliability", -1), ("availability", -1), ("failure_rate", 1)):
        found = [term[2] for term in terms[name]]
        assert found == pytest.approx([0.02**2 * recurrence, sign * 0.02 * recurrence]), name


@pytest.mark.parametrize(
    ("fault", "measure", "size"),
    [
        ("small_errors", "se_ratio", 0.8),
        ("large_errors", "se_ratio", 1.3),
        ("bias", "standardised_bias", 0.5),
        ("slow_rate", "convergence_rate", 1 / 3),
        ("skewness", "skewness", 1.0),
        ("skewness", "spread_ratio", 1.0),
        ("one_point", "standardised_bias", 1.0),
    ],
)
def test_a_planted_fault_has_the_size_that_it_says(fault, measure, size):
    faulty = FAULTS[fault].plant(estimates(points=2), None, np.random.default_rng(1))
    summary = smsim.summarize(faulty).isel(horizon=-1)
    worst = summary.isel(t=int(abs(summary[measure]).argmax("t")))
    assert abs(worst[measure]) == pytest.approx(size, abs=4 * worst[f"{measure}_mcse"].item())


def test_the_study_writes_its_page_resumes_and_refuses_stale_work(tmp_path, capsys):
    shutil.copy(STUDIES / "barbu_limnios.toml", tmp_path)
    (tmp_path / "small.toml").write_text(
        'model = "barbu_limnios.toml"\nhorizons = [2_000, 10_000]\nreplications = 400\n'
        'quantities = ["reliability"]\ntimes = [0, 1, 2, 10]\n'
    )
    options = f"--study {tmp_path}/small.toml --out {tmp_path} --work {tmp_path}/work --jobs 1"
    main([*options.split(), "--seeds", "1"])
    first = tmp_path / "work" / "seed_1.pickle"
    written = first.stat().st_mtime_ns
    main([*options.split(), "--seeds", "2"])
    assert first.stat().st_mtime_ns == written
    statuses = pd.read_csv(tmp_path / "verdicts.csv").groupby("case").status.agg(list)
    assert statuses["few_replications"] == ["inconclusive"] * 2
    assert statuses["one_point"] == statuses["off_by_one"] == ["fail"] * 2
    assert "| A time index off by one | 0 | 0 | 2 | 2 (`bias`) |" in capsys.readouterr().out

    (tmp_path / "work" / "seed_2.pickle").unlink()
    cases = pickle.loads(first.read_bytes())
    cases["correct"]["reliability"]["bias"] *= 1.01
    first.write_bytes(pickle.dumps(cases))
    with pytest.raises(SystemExit, match="has changed"):
        main([*options.split(), "--seeds", "1"])
