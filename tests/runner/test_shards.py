import shutil

import h5py
import pytest

import smsim
from smsim import InputError, SmsimWarning
from tests.runner.lab import Lab, assert_same, snapshot


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    lab = Lab.make(tmp_path_factory.mktemp("shards"))
    for number in (1, 2, 3):
        lab.run(out=f"s{number}", shard=f"{number}/3", replications=50)
    return lab.folder


@pytest.fixture
def sharded(three, tmp_path):
    """A lab with the folders s1, s2 and s3."""
    return Lab(shutil.copytree(three, tmp_path / "lab"))


def merge(lab, *names):
    return smsim.merge([lab.folder / name for name in names], lab.out, report=False)


def test_shards_extended_and_merged_in_any_order_equal_one_run(sharded, uninterrupted):
    for number in (1, 2, 3):
        sharded.run(out=f"s{number}", shard=(number, 3))
    assert_same(merge(sharded, "s3", "s1", "s2"), uninterrupted)
    assert (sharded.out / "verdict.json").exists() and (sharded.out / "summary.csv").exists()


def test_a_merged_study_can_be_extended_and_replayed(sharded, uninterrupted):
    merge(sharded, "s1", "s2", "s3")
    assert smsim.replay(sharded.out, 31).matches
    results, computed = sharded.counted()
    assert computed == 350 + 1
    assert_same(results, uninterrupted)
    with pytest.raises(InputError, match="holds 400 replications, and the shards only 50"):
        merge(sharded, "s1", "s2", "s3")


def test_one_message_names_the_missing_the_doubled_and_the_foreign(sharded):
    shutil.copytree(sharded.folder / "s1", sharded.folder / "copy")
    sharded.run(out="half", shard="2/2", replications=50)
    sharded.edit("study.toml", "seed = 7", "seed = 8")
    sharded.run(out="other", shard="2/3", replications=50)
    with pytest.raises(InputError) as refusal:
        merge(sharded, "other", "s1", "copy", "s3", "half", "absent")
    text = str(refusal.value).replace(f"{sharded.folder}/", "")
    assert "missing: shard 2/3;" in text
    assert "doubled: shard 1/3 is in s1 and copy" in text
    assert "foreign: other (seed is 8, not 7)" in text
    assert "foreign: half (the number of shards is 2, not 3)" in text
    assert "absent: no such file or folder" in text
    assert not sharded.out.exists()


def test_a_shard_made_by_other_code_is_foreign(sharded):
    sharded.edit("mine.py", "SHIFT = 0.0", "SHIFT = 1e-6")
    sharded.run(out="later", shard="2/3", replications=50)
    with pytest.raises(InputError, match="foreign: .*later was made by other code"):
        merge(sharded, "s1", "later", "s3")
    (sharded.folder / "later" / "witness.npz").unlink()
    with pytest.warns(SmsimWarning) as told:
        merge(sharded, "s1", "later", "s3")
    assert "may have been made by other code" in str(told[0].message)
    assert "edited between the shards" in str(told[1].message)


def test_a_damaged_shard_is_named_and_gives_no_results(sharded):
    with h5py.File(sharded.folder / "s2" / "results.nc", "r+") as file:
        file["availability/std_error"][0, 0, 5, 2] *= 2
    with pytest.raises(InputError, match="s2/results.nc: the file is damaged"):
        merge(sharded, "s1", "s2", "s3")
    assert not (sharded.out / "results.nc").exists()


def test_two_shards_do_not_share_a_folder(sharded):
    before = snapshot(sharded.folder / "s1")
    with pytest.raises(InputError, match="it holds shard 1/3, not shard 2/3"):
        sharded.run(out="s1", shard="2/3")
    with pytest.raises(InputError, match="this command also reads it"):
        smsim.merge([sharded.folder / f"s{n}" for n in (1, 2, 3)], sharded.folder / "s1")
    assert snapshot(sharded.folder / "s1") == before


@pytest.mark.parametrize("shard", ["0/3", "4/3", "1", "a/b", "1/0", "500/500"])
def test_an_impossible_shard_is_refused(lab, shard):
    with pytest.raises(InputError, match="is not I/N with I from 1 to N|take fewer shards"):
        lab.run(shard=shard)


def test_merging_reading_checking_and_reporting_run_none_of_the_users_code(sharded, monkeypatch):
    marker = sharded.folder / "imported"
    (sharded.folder / "mine.py").write_text(f"open({str(marker)!r}, 'w').close()")
    monkeypatch.syspath_prepend(sharded.folder)
    smsim.load_study(sharded.study)
    smsim.merge([sharded.folder / f"s{n}" for n in (1, 2, 3)], sharded.out)
    smsim.check(smsim.load_results(sharded.out))
    assert (sharded.out / "report.html").exists() and not marker.exists()
    with pytest.raises(InputError, match="unknown function 'share_up'"):
        smsim.replay(sharded.out, 0)
    assert marker.exists()
