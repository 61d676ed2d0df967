"""Small files of the usual layouts, from the command line, against values worked out by hand."""

import io

import pandas as pd
import pytest
from typer.testing import CliRunner

from smsim import InputError, SmsimWarning
from smsim.cli.app import app
from tests.places import CASES

pytestmark = pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")


def run(command, name, options):
    words = [command, str(CASES / f"{name}.csv"), *options.split(), "--format", "csv"]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("recurrent_start_stop", "--quantity kernel --times 8", 3 / 7),
        ("recurrent_times", "--quantity kernel --times 42", 0.375),
        ("delayed_entry", "--up up --times 5", 0.5),
        ("entry_column", "--up up --times 5", 0.5),
        ("censor_label", "--up well --times 5", 0.8),
        ("censor_label", "--up well --times 5 --columns from=istate,to=event", 0.8),
        ("censor_flag", "--up up --times 5 --columns censored=censor", 0.625),
        ("counts", "--up up --times 15", 0.96),
        ("row_per_transition", "--up 1 --times 5", 1 / 3),
    ],
)
def test_a_probability_is_that_of_the_product_limit_by_hand(name, options, expected):
    quantity = "" if "--quantity" in options else " --quantity reliability"
    assert run("estimate", name, options + quantity).estimate.item() == pytest.approx(expected)


def test_the_event_that_ends_a_row_is_the_next_state():
    table = run("estimate", "event_at_end", "--quantity mean_sojourn").set_index("state")
    assert table.estimate["ill"] == pytest.approx(2.5)


def test_lifetimes_give_the_weibull_fit_of_survreg():
    table = run("fit", "lifetimes", "--laws weibull").set_index("parameter")
    assert table.estimate[["shape", "scale"]].tolist() == pytest.approx([1.335813, 1626.584], 1e-6)


def test_panel_data_give_the_markov_fit_of_msm():
    options = "--layout panel --estimator markov --absorbing bad --quantity mean_sojourn"
    row = run("estimate", "panel", options).set_index("state").loc["ok"]
    assert (row.estimate, row.std_error) == pytest.approx((2.466301, 1.4337), rel=1e-4)


def test_inspections_are_not_taken_for_jumps_in_silence(read):
    with pytest.warns(SmsimWarning, match='6 of 9 rows .* inspections, give layout="panel"'):
        read((CASES / "panel.csv").read_text(), absorbing="bad")


def test_a_flag_called_censor_could_mean_either_and_so_is_asked_about():
    with pytest.raises(InputError, match="--columns status=censor.*--columns censored=censor"):
        run("estimate", "censor_flag", "--up up")


@pytest.mark.parametrize("layout", [None, "wide", "sequence"])
def test_a_wide_table_has_a_trajectory_in_each_row(layout, read):
    data = read((CASES / "wide.csv").read_text(), layout=layout)
    assert ["".join(path.state_at(range(4))) for path in data] == ["aabb", "abba", "bbaa"]
    assert data[0].labels == ("a", "b") and data[0].discrete
