"""No command replaces its own input, or a file in its folder that smsim did not write."""

import shutil

import pytest
import xarray as xr

import smsim
from smsim import InputError
from smsim.io.outputs import check_outputs, is_foreign
from smsim.report.canvas import new_figure
from tests.places import STUDIES

STUDY = """model = "model.toml"
quantities = ["mttf"]
horizons = [2000]
replications = 20
"""


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    shutil.copy(STUDIES / "barbu_limnios.toml", folder / "model.toml")
    (folder / "study.toml").write_text(STUDY)
    smsim.run(folder / "study.toml", folder / "out", jobs=1)
    return folder


@pytest.fixture
def here(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_all_that_a_run_writes_is_recognised_as_its_own(finished):
    assert len(files := contents(finished / "out")) > 8
    assert not any(map(is_foreign, files))


@pytest.mark.parametrize("fresh", [False, True])
@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    "name",
    ["summary.csv", "report.html", "run.json", "verdict.json", "run.lock", "timing.json",
     "figures/model.png", "figures/mttf-empirical-qq.png"],
)  # fmt: skip
def test_a_run_refuses_a_foreign_file_before_any_work(here, name, stored, fresh):
    out = here / ("out" if stored else "new")
    (out / name).parent.mkdir(parents=True, exist_ok=True)
    (out / name).write_text('{"status": "mine"}')
    before = contents(here)
    with pytest.raises(InputError, match=f"{name}: smsim did not write this file"):
        smsim.run(here / "study.toml", out, replications=30, fresh=fresh)
    assert contents(here) == before


def test_a_netcdf_file_of_the_users_is_not_taken_for_damaged_results(here):
    xr.Dataset({"mine": 1}).to_netcdf(here / "out/results.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="results.nc: smsim did not write"):
        smsim.run(here / "study.toml", here / "out")


@pytest.mark.filterwarnings("ignore:.*show earlier results")
def test_files_that_are_not_in_the_way_are_left_alone(here):
    mine = [here / "out" / name for name in ("report.html", "figures/mttf-mine.png", "notes.txt")]
    for path in mine:
        path.write_text("mine")
    smsim.run(here / "study.toml", here / "out", fresh=True, report=False, jobs=1)
    assert {path.read_text() for path in mine} == {"mine"}


@pytest.mark.parametrize("form", ["png", "svg", "pdf"])
def test_a_figure_that_the_user_saved_is_told_from_the_reports(here, form):
    path = here / f"out/figures/model.{form}"
    for save in (lambda f: f.savefig(path, dpi=160), lambda f: smsim.report.save_figure(f, path)):
        save(new_figure(1, 1))
        with pytest.raises(InputError, match=f"model.{form}: smsim did not write"):
            smsim.report.write_report(here / "out", here / "out", figures=form)


@pytest.mark.parametrize("form, date", [("svg", "Date"), ("pdf", "CreationDate")])
def test_a_vector_figure_as_the_first_release_saved_it_is_smsims(tmp_path, form, date):
    new_figure(1, 1).savefig(path := tmp_path / f"model.{form}", metadata={date: None})
    assert not is_foreign(path)


@pytest.mark.parametrize(
    "name", ["out/results.nc", "out/summary.csv", "out/figures/model.png", "study.toml",
             "model.toml", "link.csv"]
)  # fmt: skip
def test_replay_saves_over_nothing_that_it_reads(here, name):
    (here / "link.csv").symlink_to(here / "model.toml")
    before = contents(here)
    with pytest.raises(InputError, match="`save`: .*name another file"):
        smsim.replay(here / "out", 0, save=here / name)
    assert contents(here) == before


def test_replay_replaces_its_own_event_log(here):
    logs = []
    for replication in (0, 1):
        smsim.replay(here / "out", replication, save=here / "out/log.csv")
        logs.append((here / "out/log.csv").read_text())
    assert logs[0] != logs[1]


def test_a_merge_does_not_write_over_its_shard(here):
    with pytest.raises(InputError, match="also reads it"):
        smsim.merge([here / "out"], here / "out")


def test_no_named_output_replaces_part_of_a_stored_run(here):
    with pytest.raises(InputError, match="part of a stored run"):
        check_outputs({"--out": here / "out/results.nc"}, [])
