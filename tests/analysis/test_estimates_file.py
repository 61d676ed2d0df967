import numpy as np
import pandas as pd
import pytest

import smsim
from smsim.analysis import read_estimates
from smsim.analysis.estimates_file import frame_by_rows
from tests.analysis.synthetic import two_methods
from tests.places import CASES


def summary(source, truth=2.0, **keys):
    data = read_estimates(source, truth, **keys)
    return frame_by_rows(data, smsim.summarize(data))


def test_a_file_as_a_spreadsheet_saves_it_reads_like_a_clean_one(tmp_path):
    table = two_methods(30).rename(columns={"est": "Estimate ", "se": "Std. Error"})
    text = "Results of March\n\n" + table.to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "messy.csv").write_text(text, encoding="utf-16", newline="\r\n")
    pd.testing.assert_frame_equal(summary(tmp_path / "messy.csv"), summary(two_methods(30)))


def test_rows_pair_by_replication_in_any_order():
    shuffled = two_methods(30).sample(frac=1, random_state=1).sort_values("method", kind="stable")
    pd.testing.assert_frame_equal(summary(shuffled), summary(two_methods(30)))


def test_scenarios_of_unequal_size_keep_their_own_truths_and_counts():
    parts = [(50, "a", 2.0, 30), (50, "b", 1.5, 20), (200, "a", 1.0, 10)]
    table = pd.concat(
        two_methods(count).assign(n=n, law=law, true=truth, rep=lambda d, n=n: d.rep + n)
        for n, law, truth, count in parts
    ).reset_index(drop=True)
    table.loc[3, "est"] = np.nan
    found = summary(table, None, by=["n", "law"]).set_index(["estimator", "n", "law"])
    errors = (table.est - table.true).groupby([table.method, table.n, table.law])
    assert found.bias.to_dict() == pytest.approx(errors.mean().to_dict())
    assert found.replications.to_dict() == errors.size().to_dict()
    assert found.undefined.tolist() == [1, 0, 0, 0, 0, 0]


def test_horizons_and_times_are_known_without_being_named():
    sizes = [(horizon, t) for horizon in (400, 100) for t in (1, 2)]
    table = pd.concat(
        two_methods(30).assign(horizon=m, t=t, est=lambda d, m=m: 2 + (d.est - 2) / m**0.5)
        for m, t in sizes
    )
    found = summary(table)
    assert found[found.horizon == 400].convergence_rate.tolist() == pytest.approx([0.5] * 4)


def test_a_column_of_t_statistics_is_no_time():
    data = read_estimates(two_methods(30).assign(t=lambda d: d.est / d.se), 2.0)
    assert "t" not in data.sizes and "Columns not used: 't'" in data.attrs["notes"]


def test_columns_with_unusual_names_can_be_named():
    table = two_methods(30).assign(a=lambda d: d.est - 1, z=lambda d: d.est + 1)
    names = {"estimate": "mu", "lower": "a", "upper": "z"}
    found = summary(table.rename(columns={"est": "mu"}), columns=names)
    assert (
        found.coverage.tolist() == (abs(table.est - 2) <= 1).groupby(table.method).mean().tolist()
    )


@pytest.mark.parametrize(
    ("text", "truth", "words"),
    [
        ("rep,n,est\n1,50,0.1\n1,99,0.2\n", 0, "line 3: rep 1 is also on line 2.*by=..n.."),
        ("rep,est\n1,0.1\n2,oops\n", 0, "line 3: 'oops'"),
        ("est,se\n0.1,1\n0.2,-1\n", 0, "line 3: the standard error"),
        ("est,lower,upper\n0.1,0,1\n0.2,1,0\n", 0, "line 3: 'lower' is above"),
        ("est,lower\n0.1,0\n", 0, "only one end"),
        ("par,est\na,1\nbeta,2\n", {"a": 1, "bta": 2}, "unknown par 'bta'; did you mean 'beta'"),
        ("par,est\na,1\nb,2\n", {"c": 1}, "no column holds such values"),
        ("est,method\n0.1,a\n0.2,\n", 0, "line 3: 'method' is empty"),
        ("est,se\n0.1,1\n", None, "`truth`"),
        ("est,theta\n0.1,1\n", 0, "could both be the estimate"),
        ("mu,sd\n0.1,1\n", 0, 'columns={"estimate": "NAME"'),
        ("est,se\n0.1,1\n", "tru", "unknown column 'tru'"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, truth, words):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(smsim.InputError, match=f"bad.csv.*{words}"):
        read_estimates(tmp_path / "bad.csv", truth)


def test_row_names_are_never_offered_as_scenarios():
    with pytest.raises(smsim.InputError, match=r'by=\["n"\]$'):
        read_estimates(CASES / "estimates_row_names.csv", 0.5)
    found = summary(CASES / "estimates_row_names.csv", 0.5, by=["n"])
    assert found.bias.tolist() == pytest.approx([0.05, -0.015])


def test_the_suggested_columns_are_enough_to_tell_all_scenarios_apart():
    design = pd.MultiIndex.from_product([[1, 2, 3], [50, 99], ["a", "b"], ["x", "y"]])
    table = design.to_frame(index=False, name=["rep", "n", "law", "fit"])
    table = table.assign(est=np.arange(24.0), seconds=np.arange(24) / 7, size=2 * table.n)
    with pytest.raises(smsim.InputError, match=r'by=\["fit", "n", "law"\]$'):
        read_estimates(table, 0, by=["fit"])


@pytest.mark.parametrize("by", [[], ["true"]])
def test_truths_that_were_set_tell_scenarios_apart(by):
    found = summary(CASES / "estimates_by_truth.csv", None, by=by)
    assert found.truth.tolist() == [0, 1]
    assert found.bias.tolist() == pytest.approx([-0.1, 0.05])


def test_each_parameter_has_its_own_truth():
    path = CASES / "estimates_two_parameters.csv"
    found = summary(path, {"slope": 2, "Shift": -1}).set_index("par")
    assert found.bias.to_dict() == pytest.approx({"slope": -0.05, "shift": 0})
    with pytest.warns(smsim.SmsimWarning, match="one true value is used for every 'par'"):
        assert summary(path, 2).bias[0] == pytest.approx(-0.05)
    with pytest.warns(smsim.SmsimWarning, match="no value for shift"):
        assert summary(path, {"slope": 2}).bias.isna().tolist() == [False, True]


def test_parameters_under_an_unusual_name_are_not_pooled_in_silence():
    table = pd.read_csv(CASES / "estimates_two_parameters.csv").rename(columns={"par": "what"})
    with pytest.warns(smsim.SmsimWarning, match=r'pooled; .* by=\["what"\]'):
        read_estimates(table, 2)
    assert summary(table, {"slope": 2, "shift": -1}).bias.tolist() == pytest.approx([-0.05, 0])


def test_an_empty_level_is_a_level():
    found = summary(CASES / "estimates_empty_level.csv", 0.5, by=["family", "variant"])
    assert found.variant.tolist() == ["", "mild"]
    assert found.bias.tolist() == pytest.approx([0, -0.025])


def test_a_truth_drawn_for_each_replication_is_the_target_of_its_own_rows():
    table = two_methods(200)
    drawn = np.random.default_rng(0).normal(5, 3, table.rep.max() + 1)[table.rep]
    found = summary(table.assign(est=table.est - 2 + drawn, true=drawn), None)
    measures = ["bias", "empirical_se", "mse", "coverage", "coverage_mcse"]
    pd.testing.assert_frame_equal(found[measures], summary(table)[measures])
    assert found.truth.tolist() == pytest.approx([drawn.mean()] * 2)
    assert found.power.isna().all()
