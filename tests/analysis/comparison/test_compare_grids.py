"""Two grids are compared scenario by scenario, whatever their order."""

import json

import numpy as np
import pytest

import smsim
from smsim.analysis.comparison import changes
from smsim.testing import assert_no_worse
from tests.report import made_up


def grid(shapes, worse=None):
    scenarios = [{"shape": shape} for shape in shapes]
    return made_up.grid(
        scenarios, lambda shape: shape / 10 + (shape == worse), ["e"], horizons=[9.0]
    )


def test_scenarios_are_paired_by_their_factors_and_the_rest_is_named():
    comparison = smsim.compare(grid([1, 2, 3]), grid([4, 3.0, 1]))
    assert comparison.status == "identical"
    assert [change.scenario for change in comparison.changes] == [{"shape": 3}, {"shape": 1}]
    assert "only one run has them: (shape = 2) and (shape = 4)" in " ".join(comparison.notes)


def test_a_regression_in_one_scenario_is_worse_and_is_named():
    comparison = smsim.compare(grid([1, 2, 3]), grid([1, 2, 3], worse=2))
    assert comparison.status == "worse" and "1 of 3 scenarios (shape = 2)" in comparison.headline
    assert set(comparison.table().query("status != 'identical'")["shape"]) == {2}
    assert json.loads(json.dumps(comparison.to_dict()))["changes"][0]["scenario"] == {"shape": 1}
    assert "shape = 2: The" in str(comparison) and "shape = 2" in comparison._repr_html_()


def test_the_risk_of_a_false_alarm_is_divided_among_the_scenarios(monkeypatch):
    risks = []
    original = changes._Subject.changes
    monkeypatch.setattr(
        changes._Subject, "changes", lambda self, risk: risks.append(risk) or original(self, risk)
    )
    for shapes in ([1], [1, 2, 3]):
        smsim.compare(grid(shapes), grid(shapes))
    assert risks[1:] == pytest.approx([risks[0] / 3] * 3)


def test_grids_without_a_common_scenario_are_refused():
    with pytest.raises(smsim.InputError, match="share no scenario"):
        smsim.compare(grid([1]), grid([2]))


def test_assert_no_worse_holds_every_scenario_of_a_grid_against_the_baseline(tmp_path):
    def model(rate):
        return smsim.Model.from_generator([[-rate, rate], [1, -1]], initial="1", up=["1"])

    def mean_up_time(paths, target, limit=0.0):
        table = np.diff(paths[0].jump_times)[::2]
        return table.mean() * (2 if table.mean() < limit else 1)

    def check(estimator, rates, **more):
        keys = {"baseline": tmp_path / "b.nc", "horizons": 200, "replications": 60, **more}
        return assert_no_worse(estimator, model, "mttf", vary={"rate": rates}, **keys)

    check(mean_up_time, [1, 4], update=True)
    assert check(mean_up_time, [4]).status == "identical"
    with pytest.raises(AssertionError, match=r"Worse: .*1 of 2 scenarios \(rate = 4\)"):
        check(lambda paths, target: mean_up_time(paths, target, limit=0.5), [1, 4])
    with pytest.raises(AssertionError, match="made with other scenarios"):
        check(mean_up_time, [1, 5])
