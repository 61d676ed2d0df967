import io

import pandas as pd
import pytest
from typer.testing import CliRunner

import smsim
from smsim.cli.app import app


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def test_init_writes_a_study_that_runs_and_passes(tmp_path):
    assert "smsim run" in command("init", tmp_path / "new").stdout
    out = tmp_path / "new" / "out"
    printed = command("run", tmp_path / "new" / "study.toml", "--out", out, "--jobs", 1).stdout
    assert "coverage" in printed and str(out / "figures") in printed
    for name in ("results.nc", "summary.csv", "verdict.json", "report.html"):
        assert (out / name).stat().st_size
    assert list(out.glob("figures/*.png"))
    command("check", out)


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    with pytest.raises(smsim.InputError, match="study.toml: the file exists"):
        command("init", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_run_merge_and_replay_print_csv_that_holds_the_stored_numbers(lab):
    shards = [lab.folder / name for name in "ab"]
    for number, out in enumerate(shards, 1):
        options = ("--shard", f"{number}/2", "--replications", 10)
        assert "smsim merge" in command("run", lab.study, "--out", out, *options).stdout
        assert not (out / "verdict.json").exists()
    merged = command("merge", *shards, "--out", lab.out, "--no-report", "--format", "csv")
    assert set(pd.read_csv(io.StringIO(merged.stdout))["estimator"]) == {"empirical", "share_up"}
    replayed = command("replay", lab.out, "--replication", 3, "--format", "csv")
    table = pd.read_csv(io.StringIO(replayed.stdout), dtype=str)
    stored = smsim.load_results(lab.out)["availability"]["estimate"].sel(replication=3)
    assert list(map(float, table["estimate"])) == stored.values.ravel().tolist()
    assert "bit for bit" in replayed.stderr


@pytest.mark.parametrize("jobs", [0, 1.5, None])
def test_an_impossible_number_of_jobs_is_refused(small, jobs):
    with pytest.raises(smsim.InputError, match="jobs: write a number of processes"):
        smsim.run(small(), jobs=jobs)
