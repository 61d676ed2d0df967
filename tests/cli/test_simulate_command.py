"""`smsim simulate`."""

import json

import pytest
from typer.testing import CliRunner

import smsim
from smsim.cli.app import app
from tests.places import STUDIES


def run(model, *options):
    arguments = ["simulate", str(model), "--horizon", "40", *map(str, options)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("name", ["barbu_limnios", "spiky"])
def test_the_log_reads_back_as_the_trajectories_of_that_seed(name, late, paper_model, tmp_path):
    options = ["--trajectories", 3, "--seed", 5, "--out", tmp_path / "log.csv"]
    run(STUDIES / f"{name}.toml", *options, *["--start-censored"] * late)
    expected = smsim.simulate(paper_model(name), 40, 3, seed=5, start_censored=late)
    assert list(smsim.read_trajectories(tmp_path / "log.csv")) == expected


def test_the_keys_of_an_observation_scheme_are_flags(paper_model, tmp_path):
    keys = ['entry={law="exponential", mean=1}', "visits=[2, 5, 9]", "exact_states=dead"]
    options = [part for key in keys for part in ("--observation", key)]
    options += ["--cohort", "--trajectories", 9, "--seed", 5, "--out", tmp_path / "log.csv"]
    run(STUDIES / "illness_death.toml", *options)
    scheme = {
        "entry": {"law": "exponential", "mean": 1},
        "visits": [2, 5, 9],
        "exact_states": "dead",
    }
    expected = smsim.simulate(
        paper_model("illness_death"), 40, 9, 5, observation=scheme, cohort=True
    )
    assert expected == smsim.read_trajectories(tmp_path / "log.csv")
    with pytest.raises(smsim.InputError, match="with the single quotes"):
        run(STUDIES / "hamlat.toml", "--observation", "censoring={law=exponential}")


def test_a_fresh_seed_is_reported_and_gives_the_same_log_again():
    first = run(STUDIES / "hamlat.toml")
    seed = first.stderr.split("--seed ")[1].split()[0]
    assert run(STUDIES / "hamlat.toml", "--seed", seed).stdout == first.stdout


def test_observations_come_one_a_step_from_a_hidden_model_only(paper_model, tmp_path):
    emissions = {state: {"law": "normal", "mean": int(state), "sd": 0.01} for state in "123"}
    paper_model("barbu_limnios").replace(emissions=emissions).save(tmp_path / "hidden.toml")
    rows = json.loads(
        run(tmp_path / "hidden.toml", "--observations", "--seed", 1, "--format", "json").stdout
    )
    assert [row["t"] for row in rows] == list(range(41))
    assert all(round(row["observation"]) == int(row["state"]) for row in rows)
    assert "--observations" in run(tmp_path / "hidden.toml").stderr
    with pytest.raises(smsim.InputError, match="emissions"):
        run(STUDIES / "hamlat.toml", "--observations")


def test_the_model_file_is_not_overwritten(paper_model, tmp_path):
    paper_model("hamlat").save(tmp_path / "model.toml")
    with pytest.raises(smsim.InputError, match="this command also uses"):
        run(tmp_path / "model.toml", "--out", tmp_path / "model.toml")
