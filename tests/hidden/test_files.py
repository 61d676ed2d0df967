"""Observations from files, and `smsim hidden`."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import smsim
from smsim.cli.app import app
from smsim.hidden import forecast, infer, read_observations
from tests.hidden.cases import close, geometric, hidden_model, normals, symbols, xy
from tests.places import STUDIES

EDGES = {"ab": (1, geometric(0.5)), "ba": (1, geometric(0.5))}
LETTERS = hidden_model(EDGES, symbols(xy(0.2), xy(0.7)))
NUMBERS = hidden_model(EDGES, normals((0, 1), (1, 1)))


def read(tmp_path, text, model, **options):
    path = tmp_path / "signal.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    seen = read_observations(path, model, **options)
    return [[None if pd.isna(value) else value for value in one] for one in seen]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,observation\n0,1.5\n1,\n2,-2\n3,0.25\n", {}),
        ("Noise\n1.5\nNA\n-2\n0.25\n\n", {}),
        ('# Pump 7\nnoise\n1.5\n""\n-2\n0.25\n', {}),
        ("1.5\nNaN\n-2\n0.25", {}),
        ("1.5 NA -2 0.25\n", {}),
        ("Pump 7\n\nHour;dB\r\n30;0,25\r\n0;1,5\r\n20;-2\r\n".encode("utf-16"), {"step": 10}),
        ("date,dB\n2024-02-28,1.5\n2024-03-01,-2\n2024-03-02,0.25\n", {}),
        (
            "t,a,b\n0,9,1.5\n1,9,-999.0\n2,9,-2\n3,9,.25",
            {"columns": {"observation": "B"}, "missing": ["-999"]},
        ),
        ("t,y\n0,1.5\n0.3,\n7,-2\n8,0.25", {"step": "row"}),
    ],
)
def test_numbers_are_the_same_however_they_are_saved(tmp_path, text, options):
    assert read(tmp_path, text, NUMBERS, **options) == [[1.5, None, -2, 0.25]]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,symbol\n7,y\n8,x\n7, X \n8,y\n7,NA\n7,y\n", {}),
        (">one\nYX\nNY\n>two\nxy\n", {"missing": ["N"]}),
        ("yx?y\nxy\n", {"missing": ["?"]}),
        ("y x NA y\nx y\n", {}),
    ],
)
def test_symbols_are_the_same_however_they_are_saved(tmp_path, text, options):
    assert read(tmp_path, text, LETTERS, **options) == [["y", "x", None, "y"], ["x", "y"]]


@pytest.mark.parametrize("model", [LETTERS, None])
@pytest.mark.parametrize("header", ["", "sound\n"])
def test_the_first_symbol_of_a_column_is_not_taken_for_a_header(tmp_path, model, header):
    assert read(tmp_path, header + "y\nx\ny\nx\n", model) == [list("yxyx")]


def test_empty_rows_of_a_data_frame_are_missing_steps():
    seen = read_observations(pd.DataFrame({"dB": [np.nan, 1.0, np.nan, 2.0, np.nan]}))
    np.testing.assert_array_equal(seen[0], [np.nan, 1, np.nan, 2, np.nan])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y\n1\n2\n\n3\n", "line 5: an empty row"),
        ("y\n\n2\n3\n", "line 3: an empty row"),
        ("t,y\n0,1\n1,loud\n", "line 3: 'loud' under 'y' is not a number"),
        ("t,y\n0,1\n1,2\n1,3\n", "line 4: line 3 has the same time"),
        ("t,y\n0,1\n2,2\n4,3\n6.5,3\n", "line 5: .* no whole number of steps of 2"),
        ("t,y\n0,1\n1,2\n1e12,3\n", "line 4: this comes 999,999,999,999 steps after"),
        ("a,b\n1,2\n", 'columns={"observation": "NAME"}'),
        ("id,y\n1,2\n,3\n", "line 3: 'id' is empty"),
        ("id,y\n1,2\nn/a,3\n", "line 3: 'id' is 'n/a'"),
        ("id,y\n1,2\n#REF!,3\n", "line 3: 'id' is '#REF!'"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_line(tmp_path, text, words):
    with pytest.raises(smsim.InputError, match=f"signal.csv.*{words}"):
        read(tmp_path, text, NUMBERS)


def test_a_symbol_that_cannot_be_emitted_is_refused_with_its_line(tmp_path):
    (tmp_path / "signal.csv").write_text("id,symbol\n1,x\n2,y\n2,q\n")
    with pytest.raises(smsim.InputError, match="line 4, sequence '2', t = 1: .* symbol 'q'"):
        infer(LETTERS, str(tmp_path / "signal.csv"))


def command(*words):
    result = CliRunner().invoke(app, [*map(str, words), "--format", "csv"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")
def test_the_commands_give_what_python_does_on_what_simulate_writes(tmp_path):
    file, signal, out = STUDIES / "hidden_m1.toml", tmp_path / "signal.csv", tmp_path / "fit.toml"
    model = smsim.load_model(file)
    paths = smsim.simulate(model, horizon=150, trajectories=2, seed=3)
    size = "--horizon", 150, "--trajectories", 2, "--seed", 3
    command("simulate", file, *size, "--observations").to_csv(signal, index=False)

    expected, steps = infer(model, paths), command("hidden", "infer", file, signal)
    close(steps.smoothed_worn, expected.smoothed.sel(state="worn").values.ravel())
    close(steps.filtered_good, expected.filtered.sel(state="good").values.ravel())
    assert list(steps.most_likely) == list(expected.most_likely.values.ravel())
    totals = command("hidden", "infer", file, signal, "--likelihood").log_likelihood
    close(totals, expected.log_likelihood)

    ahead = command("hidden", "forecast", file, signal, "--times", "0,5")
    close(ahead.reliability, forecast(model, paths, [0, 5]).reliability.values.ravel())

    options = "--model", file, "--iterations", 5, "--history", tmp_path / "history.csv"
    table = command("hidden", "fit", signal, *options, "--out", out).set_index("parameter")
    reached = infer(smsim.load_model(out), paths).log_likelihood.sum()
    close(table.estimate["log_likelihood"], reached, 1e-8)
    close(
        pd.read_csv(tmp_path / "history.csv").log_likelihood.iloc[[0, -1]], [totals.sum(), reached]
    )
    with pytest.raises(smsim.InputError, match="--out: this command also uses"):
        command("hidden", "fit", signal, *options, "--out", signal)


def test_a_long_answer_printed_in_parts_is_the_same_json(tmp_path, monkeypatch):
    (tmp_path / "signal.txt").write_text("quiet loud loud alarm quiet\n")
    words = ["hidden", "infer", str(STUDIES / "hidden_m0.toml"), str(tmp_path / "signal.txt")]
    whole = CliRunner().invoke(app, [*words, "--format", "json"]).stdout
    monkeypatch.setattr("smsim.cli.hidden._PART", 2)
    assert CliRunner().invoke(app, [*words, "--format", "json"]).stdout == whole
    assert [row["t"] for row in json.loads(whole)] == [0, 1, 2, 3, 4]
