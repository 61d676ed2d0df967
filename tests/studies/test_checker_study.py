import re

import numpy as np
import pandas as pd
import pytest

import smsim
from studies.checker import edges, page
from studies.checker.__main__ import main
from studies.checker.faults import FAULTS, Source
from studies.checker.misprint import second_terms
from tests.analysis.synthetic import estimates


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
        ("constant_bias", "standardised_bias", 0.2),
        ("slow_rate", "convergence_rate", 1 / 3),
        ("skewness", "skewness", 1.0),
        ("skewness", "spread_ratio", 1.0),
        ("one_point", "standardised_bias", 1.0),
    ],
)
def test_a_planted_fault_has_the_size_that_it_says(fault, measure, size):
    faulty = FAULTS[fault].plant(
        estimates(points=2), Source({}, None, None, np.random.default_rng(1))
    )
    summary = smsim.summarize(faulty).isel(horizon=-1)
    worst = summary.isel(t=int(abs(summary[measure]).argmax("t")))
    assert abs(worst[measure]) == pytest.approx(size, abs=4 * worst[f"{measure}_mcse"].item())


@pytest.mark.parametrize(
    ("edge", "measure"),
    [
        ("bias", "standardised_bias"),
        ("rate", "convergence_rate"),
        ("skewness", "skewness"),
        ("kurtosis", "excess_kurtosis"),
        ("outliers", "excess_kurtosis"),
        ("std_error", "se_ratio"),
        ("spread", "spread_ratio"),
        ("coverage", "coverage"),
    ],
)
def test_an_edge_has_the_measure_that_it_says(edge, measure, monkeypatch):
    monkeypatch.setattr(edges, "MOST_REPLICATIONS", 200_000)
    settings = edges.EDGES[edge][1]
    summary = smsim.summarize(edges.draw(np.random.default_rng(1), **settings)).isel(horizon=-1)
    assert summary[measure] == pytest.approx(
        settings[edge], abs=4 * summary[f"{measure}_mcse"].item()
    )


def test_the_study_writes_its_page_and_resumes(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("studies.checker.trials.FAULTS", {"off_by_one": FAULTS["off_by_one"]})
    options = f"--models poisson --runs 1 --edge-runs 0 --out {tmp_path} --work {tmp_path} --jobs 1"
    main(options.split())
    verdicts = pd.read_csv(tmp_path / "verdicts.csv").query("mode == 'fixed'").set_index("case")
    assert verdicts.status.to_dict() == {"correct": "pass", "off_by_one": "fail"}
    assert (
        "| A time index off by one | 1 | 100.0% | 1 | `time_shift` | 100.0% |"
        in capsys.readouterr().out
    )
    written = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.json")}
    main([*options.split(), "--resume"])
    assert written and all(path.stat().st_mtime_ns == time for path, time in written.items())

    manual = tmp_path / "manual.md"
    manual.write_text(f"before {page.START} stale {page.END} after")
    page.write(pd.read_csv(tmp_path / "verdicts.csv", keep_default_na=False), tmp_path, manual)
    assert re.fullmatch(
        r"before <!--.*A time index off by one.*--> after", manual.read_text(), re.S
    )
    assert "stale" not in manual.read_text()
