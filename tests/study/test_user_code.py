"""Users' estimators and quantities in a study, their exceptions, and replaying them."""

import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

import smsim
from smsim import InputError, SmsimWarning
from smsim.analytic import QUANTITIES
from tests.runner.lab import launch

FAULT = "    if trajectories[0].jumps % 5 == 0: raise KeyError('boom')\n    path ="


def by_hand(trajectories, target):
    return smsim.estimate(
        trajectories,
        target.quantity,
        target.times,
        estimator="empirical",
        up=target.up,
        initial=target.initial,
    )


@pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")
@pytest.mark.parametrize(
    "sizes", [{}, {"trajectories": 3}, {"horizons": 60, "trajectories": [5, 20]}], ids=str
)
@pytest.mark.parametrize("model", ["barbu_limnios", "hamlat"])
def test_the_counted_sojourns_are_those_of_the_paths_that_a_user_gets(
    small, paper_model, model, sizes
):
    study = small(model=paper_model(model), estimators=["empirical", by_hand], replications=4)
    data = smsim.run(study.replace(**sizes))["availability"].dataset
    assert np.isfinite(data["estimate"]).mean() > 0.8
    for name in ("estimate", "std_error"):
        np.testing.assert_allclose(*data[name], rtol=1e-9)


def test_an_exception_is_recorded_with_its_replication_and_replay_lets_it_through(lab):
    lab.edit("mine.py", "    path =", FAULT)
    with pytest.warns(SmsimWarning, match="'share_up' raised an exception in .* of 40"):
        results = lab.run(replications=40)
    jumps = [
        smsim.replay(lab.out, r, estimator="empirical").trajectories[0].jumps for r in range(9)
    ]
    failed = results["exception_replication"].values
    assert [r for r in range(9) if jumps[r] % 5 == 0] == failed[failed < 9].tolist() != []
    assert results["exception_message"][0] == "KeyError: 'boom' (in share_up, line 9)"
    undefined = results["availability"]["estimate"].isnull().all(["horizon", "t"])
    assert np.flatnonzero(undefined.sel(estimator="share_up")).tolist() == failed.tolist()
    assert not undefined.sel(estimator="empirical").any()
    with pytest.raises(KeyError, match="boom") as raised:
        smsim.replay(lab.out, int(failed[0]))
    assert raised.traceback[-1].name == "share_up"


def test_the_replay_command_saves_the_path_and_opens_the_debugger_in_the_estimator(lab, owned):
    lab.edit("mine.py", "    path =", FAULT)
    with pytest.warns(SmsimWarning):
        failed = int(lab.run(replications=20)["exception_replication"][0])
    options = ("--replication", failed, "--pdb", "--save", lab.folder / "path.csv")
    process = owned(launch("smsim", "replay", lab.out, *options, stdin=-1))
    printed, errors = process.communicate("p ('jumps', trajectories[0].jumps)\nq\n")
    assert process.returncode == 70 and "KeyError: 'boom'" in errors
    (path,) = smsim.read_trajectories(lab.folder / "path.csv")
    assert f"('jumps', {path.jumps})" in printed


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", r"ZeroDivisionError: division by zero \(in share_up, line 9\)"),
        ("raise SystemExit(3)", "SystemExit: 3"),
        ("return [1, 2]", r"has the shape \(2,\), but needs the shape \(3,\)"),
        ("trajectories[0].jump_times[1] = 0", "read-only"),
    ],
)
def test_nothing_but_exceptions_stops_early_and_frees_the_folder(lab, body, message):
    lab.edit("mine.py", "    path =", f"    {body}\n    path =")
    with pytest.raises(InputError, match=f"'share_up' raised .* in replication 0, was .*{message}"):
        lab.counted(replications=100_000)
    assert len(lab.callers()) < 500
    lab.edit("mine.py", f"    {body}\n", "")
    assert lab.run(replications=5)["availability"]["estimate"].notnull().all()


def test_replay_gives_the_stored_numbers_and_says_when_they_have_changed(lab):
    stored = lab.run(replications=20)["availability"].dataset
    again = smsim.replay(lab.out, 13)
    assert again.matches and repr(again) == "Replay(replication 13: availability; as stored)"
    for name in ("estimate", "std_error"):
        np.testing.assert_array_equal(again.estimates["availability"][name], stored[name][:, :, 13])
    assert smsim.replay(lab.study, 13).matches is None
    lab.edit("mine.py", "SHIFT = 0.0", "SHIFT = 0.5")
    with pytest.warns(SmsimWarning, match="the result has changed: in replication 13"):
        assert smsim.replay(lab.out, 13).matches is False
    with pytest.raises(InputError, match="count from 0 to 19, not 20"):
        smsim.replay(lab.out, 20)


def test_a_lambda_and_a_custom_law_are_described_and_passed_again(small, tmp_path):
    class Triangle(scipy.stats.rv_continuous):
        def _cdf(self, x):
            return x**2

        def _ppf(self, level):
            return np.sqrt(level)

    model = smsim.Model.from_embedded_chain(
        [[0, 1], [1, 0]], time="continuous", initial="uniform", sojourn=Triangle(a=0, b=1)()
    )
    studies = {
        "lambda": small(estimators=lambda paths, target: target.rng.random(2)),
        "law": small(model=model, quantities="mean_sojourn", times=None, horizons=20),
    }
    for name, study in studies.items():
        smsim.run(study, tmp_path / name, replications=5, report=False)
        with pytest.raises(InputError, match="pass the study again"):
            smsim.replay(tmp_path / name, 2)
        assert smsim.replay(tmp_path / name, 2, study=study).matches
        with pytest.raises(InputError, match="different study .seed is 3, not 4"):
            smsim.replay(tmp_path / name, 2, study=study.replace(seed=4))
        extended = smsim.run(study, tmp_path / name, replications=8, report=False)
        assert extended.sizes["replication"] == 8


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("mien:share_up", "no module 'mien' .* put mien.py beside the study file"),
        ("mine:shareup", "did you mean 'share_up'"),
        ("mine.py:share_up", "leave out the '.py'"),
        ("mine:SHIFT", "is 0.0, not a function"),
        ("broken:f", r"importing 'broken' raised ModuleNotFoundError.*\(broken.py, line 1\)"),
    ],
)
def test_a_wrong_reference_is_refused_before_any_work(lab, reference, message):
    (lab.folder / "broken.py").write_text("import smsim.absent")
    lab.edit("study.toml", "mine:share_up", reference)
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        lab.run()
    assert not lab.out.exists()


def test_a_defined_quantity_is_studied_and_replayed_from_its_folder(lab):
    definition = "down = smsim.define_quantity('lab_down', lambda availability: 1 - availability)"
    (lab.folder / "own.py").write_text(f"import smsim\n{definition}")
    lab.edit("study.toml", '"availability"', '"availability", "own:down"')
    lab.edit("study.toml", ', "mine:share_up"', "")
    try:
        results = lab.run(replications=12)
        assert smsim.replay(lab.out, 11).matches
    finally:
        QUANTITIES.pop("lab_down", None)
    up, down = results["availability"], results["lab_down"]
    np.testing.assert_allclose(down["estimate"], 1 - up["estimate"], atol=1e-12)
    np.testing.assert_allclose(down["std_error"], up["std_error"], atol=1e-7)


def test_a_quantity_cannot_take_a_name_that_the_results_use(small):
    with pytest.raises(InputError, match="the results use the name 'checksum'"):
        small(quantities=replace(QUANTITIES["mttf"], name="checksum"))


def test_a_run_leaves_no_trace_of_the_users_module(lab):
    path = list(sys.path)
    lab.run(replications=2)
    assert "mine" not in sys.modules and sys.path == path


def test_a_functions_own_bounds_are_stored_as_an_interval(small):
    def bounded(trajectories, target):
        return [0.9, 0.9], [0.1, 0.1], [0.5, 0.6], [0.95, 1.0]

    data = smsim.run(small(estimators=["empirical", bounded]))["availability"].dataset
    assert data["lower"].dims == ("interval", "estimator", "horizon", "replication", "t")
    own = data.sel(interval="own")
    assert (own["lower"].sel(estimator="bounded") == [0.5, 0.6]).all()
    assert own["upper"].sel(estimator="empirical").isnull().all()
