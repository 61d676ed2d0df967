"""Going on with stored work: extending it, mending it, and refusing to mix it."""

import json
import shutil

import h5py
import pytest

import smsim
from smsim import InputError, SmsimWarning
from smsim.runner import stored_work, verification
from tests.runner.lab import assert_same, snapshot


@pytest.fixture
def unfinished(lab, monkeypatch):
    """The lab, with 60 replications in blocks and no results file."""

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stored_work.StoredWork, "finish", interrupted)
        lab.run(replications=60)
    assert lab.stored() == 60
    return lab


def test_more_replications_extend_a_study_and_only_the_new_are_computed(lab, uninterrupted):
    lab.run(replications=150)
    results, computed = lab.counted()
    assert computed == 250 + 1
    assert_same(results, uninterrupted)


def test_a_finished_study_is_not_computed_or_written_again(lab):
    first = lab.run(replications=20)
    written = (lab.out / "results.nc").stat().st_mtime_ns
    again, computed = lab.counted(replications=20)
    assert computed == 1 and (lab.out / "results.nc").stat().st_mtime_ns == written
    assert_same(again, first)


def test_fewer_replications_throw_no_finished_work_away(lab):
    lab.run(replications=30)
    with pytest.warns(SmsimWarning, match="already holds 30 replications"):
        assert lab.run(replications=10)["availability"].sizes["replication"] == 30


def test_a_report_that_an_extension_leaves_behind_is_pointed_out(lab):
    lab.run(replications=5)
    (lab.out / "report.html").touch()
    with pytest.warns(SmsimWarning, match="report.html and the figures show earlier results"):
        lab.run(replications=6)


def test_new_tolerances_reach_the_results_without_new_work(lab):
    lab.run(replications=20)
    lab.edit("study.toml", "seed = 7", "seed = 7\ntolerances = { bias = 0.5 }")
    results, computed = lab.counted(replications=20)
    assert computed == 1 and json.loads(results.attrs["tolerances"]) == {"bias": 0.5}


@pytest.mark.parametrize("damage", ["flipped", "cut", "empty"])
def test_a_damaged_block_is_noticed_and_made_again(unfinished, uninterrupted, damage):
    path = max(unfinished.out.glob("blocks/*"), key=lambda path: path.stat().st_size)
    raw = bytearray(path.read_bytes())
    raw[len(raw) // 2] ^= 1
    path.write_bytes({"flipped": raw, "cut": path.read_bytes()[:-40], "empty": b""}[damage])
    with pytest.warns(SmsimWarning, match=f"damaged work in blocks/{path.name}"):
        assert_same(unfinished.run(), uninterrupted)


def test_one_changed_number_in_the_results_file_is_made_again_alone(lab, uninterrupted):
    lab.run()
    with h5py.File(lab.out / "results.nc", "r+") as file:
        file["availability/estimate"][0, 0, 123, 1] += 1e-9
    with pytest.warns(SmsimWarning, match="damaged work in results.nc"):
        results, computed = lab.counted()
    assert computed == 1 + 1
    assert_same(results, uninterrupted)


def test_a_results_file_cut_short_is_refused_by_readers_and_made_again_by_a_run(lab):
    first = lab.run(replications=20)
    path = lab.out / "results.nc"
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="damaged; run the study again"):
        smsim.load_results(lab.out)
    with pytest.warns(SmsimWarning, match="damaged work in results.nc"):
        assert_same(lab.run(replications=20), first)


def test_blocks_are_used_though_the_manifest_is_lost(unfinished, uninterrupted):
    (unfinished.out / "run.json").write_text("{")
    results, computed = unfinished.counted()
    assert computed == 340 + 1
    assert_same(results, uninterrupted)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.toml", "seed = 7", "seed = 8", r"different study \(seed is 7, not 8\)"),
        ("study.toml", "[300]", "[300, 600]", "different study .horizons is"),
        ("model.toml", "p = 0.8", "p = 0.7", "different study .the model's transitions differ"),
        ("mine.py", "SHIFT = 0.0", "SHIFT = 1e-9", "cannot be mixed .* by 'share_up' is .* now"),
    ],
)
def test_a_folder_of_another_study_or_other_code_is_refused_and_left_as_it_is(
    unfinished, file, old, new, message
):
    for _ in ("unfinished", "finished"):
        before = snapshot(unfinished.out)
        unfinished.edit(file, old, new)
        with pytest.raises(InputError, match=message):
            unfinished.run()
        assert snapshot(unfinished.out) == before
        unfinished.edit(file, new, old)
        unfinished.run(replications=60)


RARE = "SHIFT * (path.jumps % 23 == 1)"


def test_an_edit_that_touches_only_a_few_samples_is_refused_and_fresh_starts_again(lab, capsys):
    lab.edit("mine.py", "+ SHIFT", f"+ {RARE}")
    old = lab.run(replications=80)["availability"]["estimate"]
    (lab.out / "notes.txt").touch()
    lab.edit("mine.py", "SHIFT = 0.0", "SHIFT = 0.5")
    with pytest.raises(InputError, match="own code has been edited.* add fresh=True"):
        lab.run(replications=80)
    new = lab.run(replications=80, fresh=True)["availability"]["estimate"]
    touched = (new != old).any(["estimator", "horizon", "t"])
    assert 0 < touched.sum() < 10 and not touched[0] and (lab.out / "notes.txt").exists()
    assert capsys.readouterr().err == ""
    lab.run(replications=90)
    assert capsys.readouterr().err == "80 of 90 replications were already stored\n"


def test_an_edit_of_a_function_given_from_python_is_seen_too(small, tmp_path):
    def study(cut):
        return small(estimators=lambda _, target: [target.rng.random() > cut] * 2)

    first = smsim.run(study(0.9), tmp_path, report=False)["availability"]["estimate"]
    assert first.any() and not first.sel(replication=0).any()
    with pytest.raises(InputError, match="own code has been edited.* is 1.0 as stored"):
        smsim.run(study(1.0), tmp_path, report=False)


def test_a_functions_own_counter_is_not_taken_for_an_edit(small, tmp_path):
    calls = 0

    def counting(trajectories, target):
        nonlocal calls
        calls += 1
        return [0.5, 0.5]

    for count in (5, 8):
        smsim.run(
            small(estimators=counting, horizons=9), tmp_path, replications=count, report=False
        )
    assert calls == 8 + 1


def test_a_harmless_edit_is_accepted_only_if_all_the_work_can_be_checked(unfinished, monkeypatch):
    unfinished.edit("mine.py", "SHIFT = 0.0", "SHIFT = 0.0  # a comment")
    assert unfinished.counted(replications=60)[1] == 1
    unfinished.edit("mine.py", "SHIFT = 0.0", "SHIFT = UNUSED = 0.0")
    assert unfinished.counted(replications=61)[1] == 1 + 60 + 1
    unfinished.edit("mine.py", "UNUSED", "OTHER")
    monkeypatch.setattr(verification, "RECHECK_SECONDS", -1)
    with pytest.raises(InputError, match="too much to check in full"):
        unfinished.run()


def test_fresh_replaces_another_study(unfinished):
    unfinished.edit("study.toml", "seed = 7", "seed = 8")
    assert unfinished.counted(replications=5, fresh=True)[1] == 5
    with pytest.raises(InputError, match="study.toml: these are no results; name the folder"):
        smsim.load_results(unfinished.study)


def test_a_refusal_to_mix_names_the_library_that_has_changed(unfinished):
    manifest = json.loads((unfinished.out / "run.json").read_text())
    manifest["versions"]["numpy"] = "1.0"
    (unfinished.out / "run.json").write_text(json.dumps(manifest))
    unfinished.edit("mine.py", "SHIFT = 0.0", "SHIFT = 0.1")
    with pytest.raises(InputError, match="numpy was 1.0 and is"):
        unfinished.run()


def test_a_difference_in_the_last_bit_is_told_but_not_refused(unfinished):
    unfinished.edit("mine.py", "SHIFT = 0.0", "SHIFT = 2e-16")
    with pytest.warns(SmsimWarning, match="agree up to rounding, but not bit for bit"):
        unfinished.run(replications=70)


def test_work_from_before_a_rare_exception_was_mended_is_not_mixed_with_new(lab):
    fault = "    assert trajectories[0].jumps % 5\n"
    lab.edit("mine.py", "    path =", f"{fault}    path =")
    with pytest.warns(SmsimWarning, match="raised an exception"):
        lab.run(replications=30)
    lab.edit("mine.py", fault, "")
    with pytest.raises(InputError, match="is nan as stored"):
        lab.run()


def test_a_newer_format_is_refused_by_every_reader_and_left_as_it_is(unfinished, tmp_path):
    blocks = shutil.copytree(unfinished.out, tmp_path / "blocks")
    manifest = json.loads((blocks / "run.json").read_text())
    (blocks / "run.json").write_text(json.dumps(manifest | {"format_version": 3}))
    unfinished.run(replications=60)
    with h5py.File(unfinished.out / "results.nc", "r+") as file:
        file.attrs["format_version"] = 3
    before = snapshot(tmp_path)
    for attempt in (
        lambda: smsim.load_results(unfinished.out),
        lambda: smsim.check(unfinished.out),
        lambda: smsim.replay(unfinished.out, 0),
        lambda: smsim.merge([unfinished.out], tmp_path / "merged"),
        lambda: unfinished.run(),
        lambda: unfinished.run(out="blocks"),
    ):
        with pytest.raises(InputError, match="format version 3, .* upgrade smsim"):
            attempt()
    assert snapshot(tmp_path) == before


def test_a_file_and_someone_elses_results_are_not_written_over(lab):
    with pytest.raises(InputError, match="this is a file; name a folder"):
        lab.run(out="mine.py")
    with pytest.raises(InputError, match="Not a directory; choose another `out`"):
        lab.run(out="mine.py/out")
    lab.out.mkdir()
    (lab.out / "results.nc").write_text("precious")
    for fresh in (False, True):
        with pytest.raises(InputError, match="damaged or not from smsim"):
            lab.run(fresh=fresh)
    assert snapshot(lab.out) == {lab.out / "results.nc": b"precious"}
