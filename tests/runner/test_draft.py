"""A large run writes results.nc as its blocks arrive, and it is the same file as at the end."""

import errno
import warnings

import pytest

import smsim
from smsim.runner import draft, schedule, store, stored_work
from smsim.runner.draft import Draft
from tests.places import STUDIES
from tests.runner.lab import assert_same

MODELS = [STUDIES / "barbu_limnios.toml", STUDIES / "hamlat.toml"]


@pytest.fixture
def ahead(monkeypatch):
    """From now on every run counts as large, and has many blocks."""

    def switch_on():
        monkeypatch.setattr(stored_work, "AHEAD_BYTES", 0)
        monkeypatch.setattr(schedule, "block_rows", lambda _: 4)

    return switch_on


def run(study, out, **options):
    with warnings.catch_warnings(action="ignore", category=smsim.SmsimWarning):
        return smsim.run(study, out, **{"jobs": 1, "report": False} | options)


def rarely_bounded(paths, target):
    value = target.rng.random(2)
    return (value, value, value - 1, value + 1) if value[0] < 0.25 else (value, value)


def rarely_raising(paths, target):
    if (value := target.rng.random(2))[0] < 0.1:
        raise ValueError("unlucky")
    return value


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ({}, {"jobs": 2}),
        ({"model": MODELS}, {}),
        ({"intervals": ["bootstrap"], "replications": 9}, {}),
        ({}, {"shard": "2/3"}),
    ],
)
def test_no_block_is_read_again(small, tmp_path, ahead, eager_workers, monkeypatch, keys, options):
    expected = run(small(**keys), tmp_path / "at the end", **options)
    ahead()
    monkeypatch.delattr(store, "load_block")
    assert_same(run(small(**keys), tmp_path / "ahead", **options), expected)


@pytest.mark.parametrize(
    "keys",
    [
        {"estimators": rarely_bounded},
        {"estimators": rarely_raising},
        {"estimators": rarely_bounded, "model": MODELS},
    ],
)
def test_what_the_first_block_does_not_show_is_not_lost(small, tmp_path, ahead, keys):
    study = small(horizons=200, **keys)
    expected = run(study, tmp_path / "at the end")
    first = run(study, None, replications=1)
    assert "lower" in expected["availability"] or expected.sizes["exception"]
    assert not ("lower" in first["availability"] or first.sizes["exception"])
    ahead()
    assert_same(run(study, tmp_path / "ahead"), expected)


def test_a_stopped_extension_leaves_the_old_results_and_goes_on(small, tmp_path, ahead):
    def interrupted(_, own, block):
        if block.replications[0] > 20:
            raise KeyboardInterrupt

    ahead()
    old = run(small(), tmp_path, replications=10)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Draft, "add", interrupted)
        run(small(), tmp_path)
    assert not list(tmp_path.rglob("*.partial"))
    assert_same(smsim.load_results(tmp_path), old)
    assert_same(run(small(), tmp_path), run(small(), None))


def test_a_draft_that_cannot_be_written_does_not_stop_the_run(small, tmp_path, ahead, monkeypatch):
    add, failures = Draft.add, [OSError(errno.ENOSPC, "full"), None, None]

    def failing(*arguments):
        if failures and (error := failures.pop()):
            raise error
        add(*arguments)

    ahead()
    monkeypatch.setattr(Draft, "add", failing)
    assert_same(run(small(), tmp_path), run(small(), None))
    assert not failures


def test_a_write_that_failed_on_its_way_to_the_disk_keeps_the_blocks(small, tmp_path, ahead):
    failures = [OSError(errno.EIO, "Input/output error")]

    def failing_once(path):
        if failures:
            raise failures.pop()

    ahead()
    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match=r"results\.nc"):
        patch.setattr(draft, "FLUSH_BYTES", 0)
        patch.setattr(draft, "flush", failing_once)
        run(small(), tmp_path)
    assert not list(tmp_path.glob("results.nc*"))
    assert len(list(tmp_path.glob("blocks/*.npz"))) > 1
    assert_same(run(small(), tmp_path), run(small(), None))
