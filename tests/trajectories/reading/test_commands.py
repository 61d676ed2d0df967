import csv
import io
import json
import math
import sys
import warnings

import pytest

import smsim
from smsim.cli.app import main
from tests.places import REFERENCE, STUDIES
from tests.trajectories.reading.samples import EVENTS

# In "up": failures after 1 and 3, and sojourns censored at 2 and 4.
CENSORED = """\
id,from,to,duration
1,up,=down,1
2,up,up,2
3,up,=down,3
4,up,up,4
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `smsim` in a folder with two data files: its exit status, output and messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    (tmp_path / "log.csv").write_text(EVENTS, encoding="utf-8")
    (tmp_path / "lives.csv").write_text(CENSORED, encoding="utf-8")

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["smsim", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_the_default_is_the_product_limit_estimate_with_a_logit_interval(command):
    status, out, notes = command(
        "estimate lives.csv --absorbing =down --quantity kernel --times 3 --format csv"
    )
    (row,) = (row for row in rows(out) if (row["source"], row["target"]) == ("up", "'=down"))
    failed, error = 1 - 3 / 4 * 1 / 2, 3 / 8 * math.sqrt(1 / (4 * 3) + 1 / (2 * 1))
    odds = failed / (1 - failed) * math.exp(1.959964 * error / failed / (1 - failed))
    assert status == 0
    assert [float(row[key]) for key in ("estimate", "std_error", "upper")] == pytest.approx(
        [failed, error, odds / (1 + odds)]
    )
    assert "absorbing states: =down" in notes


def test_the_empirical_estimator_warns_once_of_censoring(command):
    with pytest.warns(smsim.SmsimWarning, match="2 of the 4 sojourns") as caught:
        _, out, _ = command("estimate lives.csv --up UP --absorbing =down --estimator empirical")
    assert len(caught) == 1
    assert "2 of the 4" not in out


def test_the_reference_log_gives_the_reference_estimates(command):
    expected = rows((REFERENCE / "sample_estimates.csv").read_text())
    expected = {float(row["t"]): row for row in expected if row["quantity"] == "availability"}
    options = "--time discrete --up 1,2 --estimator empirical --quantity availability --format json"
    times = ",".join(map(str, expected))
    _, out, _ = command(f"estimate {options} --times {times}", REFERENCE / "sample.csv")
    assert len(json.loads(out)) == len(expected) > 2
    for row in json.loads(out):
        for key in ("estimate", "std_error"):
            assert row[key] == pytest.approx(float(expected[row["t"]][key]), abs=1e-9)


def test_the_table_says_what_was_assumed_and_the_curves_are_drawn(command, tmp_path):
    status, out, _ = command("estimate log.csv --up up --plot curves.svg")
    assert status == 0
    for words in ("an event log", "product_limit", "95% transformed", "down = 0.5, up = 0.5"):
        assert words in out
    assert out.split()[:6] == ["quantity", "t", "estimate", "std_error", "lower", "upper"]
    assert "nan" not in out.lower().split()  # The default times stop where the data do.
    figure = (tmp_path / "curves.svg").read_text()
    assert all(words in figure for words in ("availability", "reliability", "95% interval"))


@pytest.mark.parametrize(
    ("initial", "share"), [("uniform", 1 / 3), ("UP", 1), ("up=.2,down=.8", 0.2)]
)
def test_the_initial_law_can_be_given(initial, share, command):
    _, out, _ = command(f"estimate log.csv --up up --times 0 --format csv --initial {initial}")
    assert float(rows(out)[0]["estimate"]) == pytest.approx(share)


def test_a_simulated_log_is_fitted_and_the_saved_model_is_near_the_truth(command):
    command("simulate --horizon 20000 --seed 1 --out sim.csv", STUDIES / "hamlat.toml")
    laws = "--laws exponential --laws 2->1=weibull --laws 2->3=weibull"
    status, out, _ = command(f"fit sim.csv {laws} --up 1,2 --out fit/model.toml --format json")
    result, model = json.loads(out), smsim.load_model("fit/model.toml")
    assert (status, result["n_parameters"], model.up) == (0, 7, ("1", "2"))
    fitted = [row for row in result["parameters"] if row["law"]]
    for row, truth in zip(fitted, [0.1, 2, 0.3, 2, 0.1, 0.2], strict=True):
        assert abs(row["estimate"] - truth) < 4 * row["std_error"]
    assert model.sojourns[1].scale == fitted[2]["estimate"]


def test_out_holds_the_table_as_csv(command, tmp_path):
    line = "estimate lives.csv --absorbing =down --times 3"
    status, out, _ = command(f"{line} --out new/res.csv")
    assert (status, "the table is in" in out) == (0, True)
    assert (tmp_path / "new/res.csv").read_text() == command(f"{line} --format csv")[1]


def test_fit_lists_its_candidates(command):
    _, out, _ = command("fit lives.csv --absorbing =down --laws exponential,weibull --candidates")
    assert f"{2 * math.log(0.2) - 2:.7g}" in out
    assert "AIC chose exponential for up -> =down" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate log.csv --up running", "log.csv: --up names a state that never occurs"),
        ("estimate gone.csv --up up", "gone.csv: cannot read the file"),
        ("estimate log.csv --quantity relability", "did you mean 'reliability'"),
        ("estimate log.csv --up up --quantity rocof", "take the estimator 'smoothed'"),
        ("estimate log.csv --up up --quantity mttf --times 1", "--times: mttf does not depend"),
        ("estimate log.csv --up up --laws weibull", "'product_limit': unknown key 'laws'"),
        ("estimate log.csv --up up --plot curves.gif", "must end in .png"),
        ("estimate log.csv --columns Machine", "write ROLE=NAME"),
        ("fit log.csv --out log.csv", "this command also uses"),
        ("estimate log.csv --out log.csv", "this command also uses"),
        ("estimate log.csv --out res.xlsx", "--out writes CSV"),
    ],
)
def test_bad_input_exits_2_with_one_message(line, message, command):
    status, out, error = command(line)
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error
