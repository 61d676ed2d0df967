"""`smsim.plan`, against the reference variances and the binomial formula."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import smsim
from smsim.cli.app import app
from tests.places import REFERENCE, STUDIES


def test_the_horizon_follows_from_the_reference_variance_and_gives_the_width(paper_model):
    exact = pd.read_csv(REFERENCE / "exact.csv")
    row = exact.query("model == 'barbu_limnios' and quantity == 'reliability' and t == 50").iloc[0]
    model = paper_model("barbu_limnios")
    plan = smsim.plan(model, "reliability", [5, 50], half_width=0.05)
    assert 1 <= plan.horizon / (1.96**2 * row["asymptotic_variance"] / 0.05**2) < 1.01
    assert plan.confirmed and plan.trials[-1].half_width == pytest.approx(0.05, rel=0.02)
    relative = smsim.plan(model, "reliability", [50], half_width=0.1, relative=True, replications=0)
    expected = 1.96**2 * row["asymptotic_variance"] / (0.1 * row["value"]) ** 2
    assert relative.horizon == pytest.approx(expected, rel=0.01) and not relative.confirmed


def test_a_horizon_too_short_for_coverage_is_lengthened(paper_model):
    keys = {"half_width": 0.04, "interval": "wald", "replications": 1000}
    plan = smsim.plan(paper_model("barbu_limnios"), "availability", [50], **keys)
    assert plan.trials[0].horizon == plan.for_precision < plan.horizon
    assert plan.trials[0].coverage < 0.9 and plan.trials[-1].coverage > 0.925
    assert "coverage needs more" in str(plan)


def test_an_absorbing_model_is_planned_in_trajectories_as_a_proportion_is():
    model = smsim.Model.from_generator([[-1, 1], [0, 0]], up=["1"], initial={"1": 1})
    with pytest.raises(smsim.InputError, match="follow-up"):
        smsim.plan(model, "reliability", [1], half_width=0.05)
    plan = smsim.plan(model, "reliability", [1], half_width=0.05, follow_up=2, replications=0)
    assert plan.horizon == 2
    assert plan.trajectories == pytest.approx(1.96**2 * (1 - 1 / np.e) / np.e / 0.05**2, rel=0.01)


@pytest.mark.parametrize(
    ("quantity", "keys", "message"),
    [
        ("failure_rate", {}, "no variance formula"),
        ("reliability", {"half_width": 0}, "half_width must be"),
        ("reliability", {"half_width": 1e-12}, "ask for less"),
        ("reliability", {"interval": "band"}, "in a study"),
        ("reliability", {"times": [0]}, "no variance"),
    ],
)
def test_what_cannot_be_planned_is_refused(paper_model, quantity, keys, message):
    with pytest.raises(smsim.InputError, match=message):
        smsim.plan(paper_model("hamlat"), quantity, **{"times": [5], "half_width": 0.1} | keys)


def test_the_command_prints_the_trials():
    line = f"plan {STUDIES / 'barbu_limnios.toml'} --times 50 --half-width 0.05 --replications 30"
    assert "Observe 1 trajectory up to the horizon" in CliRunner().invoke(app, line).stdout
    rows = json.loads(CliRunner().invoke(app, f"{line} --format json").stdout)
    assert rows[0]["horizon"] == 13_500
