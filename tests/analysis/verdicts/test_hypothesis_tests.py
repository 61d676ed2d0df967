"""The measures of p-values, the verdict on them, their tables and their figure."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from typer.testing import CliRunner

import smsim
from smsim import InputError
from smsim.analysis import read_estimates
from smsim.cli.app import app
from smsim.report import plot_power

UNIFORM = np.random.default_rng(1).random(4000)


def dataset(p_values, null=True, level=0.05):
    return xr.Dataset({"p_value": ("replication", p_values)}, {"null": null, "level": level})


def statuses(p_values, tolerances=None, **keys):
    verdict = smsim.check(dataset(p_values, **keys), tolerances)
    return {check.check: verdict.status_of(check=check.check) for check in verdict.checks}


def test_the_measures_are_scipys_and_count_the_undefined():
    p_values = np.append(np.round(UNIFORM[:300] ** 1.2, 2), [np.nan] * 5)
    summary, defined = smsim.summarize(dataset(p_values)), p_values[:300]
    assert summary["undefined"] == 5
    assert summary["rejection_rate"] == (defined <= 0.05).mean() > (defined < 0.05).mean()
    assert summary["rejection_rate_mcse"] == pytest.approx(stats.sem(defined <= 0.05, ddof=0))
    for name, side in (("p_value_excess", "greater"), ("p_value_deficit", "less")):
        exact = stats.kstest(defined, "uniform", alternative=side).statistic
        assert summary[name] == pytest.approx(exact)
    assert smsim.summarize(dataset(p_values), 0.2)["rejection_rate"] == (defined <= 0.2).mean()


def test_an_exact_test_passes_and_one_that_rejects_too_often_fails():
    assert set(statuses(UNIFORM).values()) == {"pass"}
    assert statuses(UNIFORM / 2)["size"] == "fail"
    assert statuses(UNIFORM[:100])["size"] == "inconclusive"


def test_the_right_size_does_not_excuse_p_values_that_are_too_small_elsewhere():
    bent = np.where(UNIFORM < 0.05, UNIFORM, 0.05 + (UNIFORM - 0.05) * 0.8)
    assert statuses(bent) == {"size": "pass", "uniformity": "fail", "defined": "pass"}


def test_a_discrete_test_passes_unless_both_sides_are_asked_for():
    exact = stats.binom.cdf(stats.binom.ppf(UNIFORM, 18, 0.5), 18, 0.5)  # its size is 0.048
    assert set(statuses(exact).values()) == {"pass"}
    assert statuses(exact, {"uniformity": 0.05})["uniformity"] == "fail"


def test_a_conservative_test_is_called_so_and_may_be_accepted():
    verdict = smsim.check(dataset(np.sqrt(UNIFORM)))
    assert verdict.status_of(check="size") == "fail"
    assert [each.cause for each in verdict.diagnoses] == ["conservative"]
    assert set(statuses(np.sqrt(UNIFORM), {"size": {"above": 0.025}}).values()) == {"pass"}


def test_power_is_reported_and_not_judged_but_undefined_p_values_are():
    verdict = smsim.check(dataset(UNIFORM / 10, null=False))
    assert verdict.status == "pass" and verdict.checks[0].value == (UNIFORM <= 0.5).mean()
    assert "Power:" in str(verdict) and "Not checked" not in verdict.headline
    assert statuses(np.where(UNIFORM < 0.1, np.nan, 0), null=False)["defined"] == "fail"
    assert statuses(np.full(50, np.nan))["defined"] == "fail"


def test_what_is_no_p_value_or_level_is_refused():
    with pytest.raises(InputError, match="1.5, which is not between 0 and 1"):
        smsim.summarize(dataset([0.2, 1.5]))
    with pytest.raises(InputError, match="chance of a false rejection"):
        smsim.summarize(dataset([0.2, 0.5]), level=0.95)
    with pytest.raises(InputError, match="no coordinate `null`"):
        smsim.check(dataset([0.2, 0.5]).drop_vars("null"))


TABLE = pd.DataFrame(
    {
        "method": ["a"] * 6 + ["b"] * 3,
        "effect": [0, 0, 0, 1, 1, 1, 0, 0, 1],
        "p.value": [0.04, 0.5, None, 0.01, 0.05, 0.2, 0.7, 0.08, 0.001],
    }
)


def test_the_command_summarizes_a_table_of_p_values(tmp_path):
    def rates(table, *options):
        table.to_csv(tmp_path / "p.csv", index=False)
        arguments = ["summarize", str(tmp_path / "p.csv"), "--by", "effect", "--format", "csv"]
        result = CliRunner().invoke(app, [*arguments, *options], catch_exceptions=False)
        (tmp_path / "out.csv").write_text(result.stdout)
        return pd.read_csv(tmp_path / "out.csv")

    found = rates(TABLE)
    assert found["rejection_rate"].tolist() == pytest.approx([1 / 2, 2 / 3, 0, 1])
    assert found[["replications", "undefined"]].values.tolist() == [[3, 1], [3, 0], [2, 0], [1, 0]]
    assert rates(TABLE, "--level", "0.1")["rejection_rate"][2] == 0.5
    assert rates(TABLE.assign(level=0.1))["rejection_rate"][2] == 0.5
    beside = TABLE.assign(estimate=1.0).rename(columns={"p.value": "Pr"})
    assert rates(beside, "--columns", "p_value=Pr").equals(found)


def test_the_figure_draws_each_rate_against_the_factor_and_marks_the_null():
    data = read_estimates(TABLE, by="effect")
    (ax,) = plot_power(data.assign_coords(null=data["effect"] == 0)).axes
    curves = [line.get_xydata().tolist() for line in ax.lines]
    assert [[0, 1 / 2], [1, 2 / 3]] in curves and [[0, 0], [1, 1]] in curves
    hollow = [line.get_xydata().tolist() for line in ax.lines if line.get_mfc() == "white"]
    assert hollow == [[[0, 1 / 2]], [[0, 0]]] and ax.get_xlabel() == "effect"
