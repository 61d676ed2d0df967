import json

import numpy as np
import pandas as pd
import pytest

import smsim
from smsim.analysis import analyse, judge
from smsim.testing import assert_valid


def coin(mean, rate):
    """Up for `mean` steps on average, down for 1 / `rate`. Summaries use both names too."""
    ways = ("up", "down", 1 / mean), ("down", "up", rate)
    transitions = [
        {"from": i, "to": j, "probability": 1.0, "sojourn": {"law": "geometric", "p": p}}
        for i, j, p in ways
    ]
    keys = {"time": "discrete", "states": ["up", "down"], "up": ["up"], "initial": {"up": 1.0}}
    return smsim.Model.from_dict(keys | {"transitions": transitions})


KEYS = {"horizons": [400, 1_600], "quantities": ["reliability"], "times": [1, 3]}
VARY = {"mean": [3, 5], "rate": [0.2, 0.5, 0.9]}


@pytest.fixture(scope="module")
def grid():
    """The standard errors are halved where the mean is 5."""
    results = smsim.run(smsim.Study(coin, vary=VARY, replications=2_000, **KEYS), jobs=1)
    data = results["reliability"].to_dataset()
    results["reliability"] = data.assign(std_error=data.std_error / (1 + (data["mean"] == 5)))
    return results


@pytest.fixture(scope="module")
def analysis(grid):
    return analyse(grid)


def test_one_verdict_says_in_which_scenarios_a_check_fails(analysis):
    verdict = analysis.verdict
    assert verdict.status == "fail" and "3 of 6 scenarios (mean = 5)" in verdict.headline
    assert [part.status for part in verdict.scenarios] == ["pass"] * 3 + ["fail"] * 3
    assert verdict.status_of(mean=3) == verdict.status_of(check="normality") == "pass"
    assert verdict.status_of(mean=5, rate=0.2) == verdict.status_of(scenario=4) == "fail"
    blamed = [d.scenario for d in verdict.diagnoses if d.cause == "std_error_too_small"]
    assert blamed == [{"mean": 5, "rate": rate} for rate in VARY["rate"]]
    assert len(verdict.explanations()) == 1 and "FAIL 3/6" in str(verdict)


@pytest.mark.parametrize(
    ("factors", "words"),
    [({"maen": 3}, "did you mean 'mean'"), ({"mean": 4}, "levels are 3 and 5")],
)
def test_an_unknown_factor_or_level_is_refused(analysis, factors, words):
    with pytest.raises(smsim.InputError, match=words):
        analysis.verdict.status_of(**factors)


def test_the_risk_of_a_false_fail_is_shared_among_the_scenarios(grid):
    """A bias just far enough out to fail in one study alone is inconclusive in six."""

    def moved(results):
        data = results["reliability"].to_dataset()
        error = data.estimate - data.estimate.mean("replication")
        bias = (0.25 + 3.5 / 2_000**0.5) * data.estimate.std("replication")
        data = data.assign(estimate=error + bias + data.truth).isel(horizon=[1])
        return smsim.check({"reliability": data}).status_of(check="bias")

    assert moved(grid) == "inconclusive"
    assert moved(smsim.split_scenarios(grid)[0].results) == "fail"


def test_summaries_and_tables_have_each_scenario_as_it_is_alone(grid, analysis, tmp_path):
    data = grid["reliability"]
    bias = (data.estimate.mean("replication") - data.truth).transpose("scenario", ..., "t")
    for summary in (
        analysis.summaries["reliability"],
        smsim.summarize(grid)["reliability"],
        smsim.summarize(data),
    ):
        assert summary["bias"].values == pytest.approx(bias.values, abs=1e-12)
        assert summary["mean_factor"].values.tolist() == [3, 3, 3, 5, 5, 5]
        assert summary["rate"].values.tolist() == VARY["rate"] * 2
    analysis.write(tmp_path)
    for table in (pd.read_csv(tmp_path / "summary.csv"), smsim.summary_table(grid)):
        assert list(table)[:3] == ["scenario", "mean_factor", "rate"]
        assert table["bias"].values == pytest.approx(bias.values.ravel(), abs=1e-12)
    stored = json.loads((tmp_path / "verdict.json").read_text())
    assert [entry["status"] for entry in stored["scenarios"]] == ["pass"] * 3 + ["fail"] * 3
    assert stored["checks"][-1]["scenario"] == {"mean": 5, "rate": 0.9}
    assert judge(analysis.summaries).table().status.equals(analysis.verdict.table().status)


def test_a_selection_of_scenarios_is_judged_too(grid):
    assert smsim.check(grid.isel(scenario=[0, 2])).status == "pass"
    assert (
        smsim.check(grid["reliability"].isel(scenario=4)).scenarios[0].label
        == "mean = 5, rate = 0.5"
    )
    assert judge(analyse(grid.isel(scenario=[1, 4])).summaries).status_of(rate=0.5) == "fail"


def test_scenarios_may_differ_in_their_states_and_their_replications():
    def ring(size):
        ways = np.roll(np.eye(size), 1, axis=1)
        law = {"law": "geometric", "p": 0.5 if size == 2 else 0.01}  # Long sojourns are often cut.
        return smsim.Model.from_embedded_chain(ways, time="discrete", initial="1", sojourn=law)

    keys = {"horizons": 200, "trajectories": 30, "quantities": "mean_sojourn"}
    keys["max_replications"] = 300
    results = smsim.run(
        smsim.Study(ring, vary={"size": [2, 3]}, replications="auto", **keys), jobs=1
    )
    table, verdict = smsim.summary_table(results), smsim.check(results)
    assert table.groupby("size").replications_made.agg(list).tolist() == [[300] * 2, [100] * 3]
    assert (table.undefined[:2] == 0).all() and verdict.points.total == 5
    assert [part.replications for part in verdict.scenarios] == [300, 100]
    assert "100 to 300 replications" in verdict.headline


def test_assert_valid_takes_a_grid_and_names_the_scenarios_that_fail():
    keys = {"horizons": 8, "trajectories": [50, 200], "replications": 300}
    keys |= {"observation": {"censoring": {"law": "geometric", "p": "dropout"}}}
    with pytest.raises(AssertionError, match=r"(?s)^Fail.*Where:.*consistency.*dropout"):
        assert_valid(
            "empirical", coin(5, 0.5), "reliability", [3], vary={"dropout": [0.1, 0.3]}, **keys
        )
