"""Seeded studies of each estimator's consistency and coverage. Tolerances are 3.5 MCSE."""

import numpy as np
import pytest

import smsim
from tests.places import STUDIES

MULTIPLE = 3.5
SHARED_LAW = smsim.Model.from_embedded_chain(
    [[0, 0.6, 0.4], [0.7, 0, 0.3], [1, 0, 0]],
    time="discrete",
    sojourn={"law": "uniform", "low": 1, "high": 4},
    up=["1", "2"],
    initial={"1": 1},
)


def run(study, **keys):
    """The results of the study's one quantity."""
    if not isinstance(study, smsim.Study):
        study = smsim.Study(study, **{"seed": 1, "quantities": "reliability"} | keys)
    results = smsim.run(study, jobs=1, report=False, progress=False)
    return results[study.quantities[0]].to_dataset()


def at_size(results, index):
    return results.isel({results["estimate"].dims[1]: [index]})


def assert_unbiased_and_covers(results, interval="transformed"):
    last = smsim.summarize(at_size(results, -1), interval=interval)
    assert (last["undefined"] == 0).all()
    assert (abs(last["bias"]) < MULTIPLE * last["bias_mcse"]).all(), last["bias"].values
    mcse = np.sqrt(0.95 * 0.05 / results.sizes["replication"])
    assert (abs(last["coverage"] - 0.95) < MULTIPLE * mcse).all(), last["coverage"].values


def assert_error_falls_by(results, factor):
    """The log of a root mean square of R normal errors has the variance 1 / (2 R)."""
    rmse = np.sqrt(((results["estimate"] - results["truth"]) ** 2).mean("replication")).values
    miss = np.log(rmse[:, 0] / rmse[:, -1] / factor)
    assert (abs(miss) < MULTIPLE / np.sqrt(results.sizes["replication"])).all(), miss


@pytest.mark.parametrize("estimator", ["empirical", "product_limit", "recursive"])
def test_the_step_estimators_converge_and_cover(paper_model, estimator):
    keys = {"horizons": [5000, 45_000], "replications": 600, "times": [10, 50]}
    results = run(paper_model("barbu_limnios"), estimators=estimator, **keys)
    assert_error_falls_by(results, 3)
    assert_unbiased_and_covers(results)


def test_the_smoothed_estimator_converges_at_root_m_and_covers(paper_model):
    keys = {"horizons": [4000, 36_000], "replications": 250, "times": [10, 50]}
    results = run(paper_model("hamlat"), estimators="smoothed", **keys)
    assert_error_falls_by(results, 3)
    assert_unbiased_and_covers(results)


def test_the_smoothed_failure_rate_converges_and_its_bootstrap_error_covers(paper_model):
    model, keys = paper_model("hamlat"), {"quantities": "failure_rate", "times": [20]}
    smoothed = {"name": "smoothed", "resamples": 2}
    errors = run(model, horizons=[2000, 18_000], replications=60, estimators=smoothed, **keys)
    assert_error_falls_by(errors, 3)  # At t = 20 the first sojourn is long over, so no slower.
    smoothed["resamples"] = 25
    assert_unbiased_and_covers(
        run(model, horizons=8000, replications=50, estimators=smoothed, **keys)
    )


@pytest.mark.parametrize("pool", ["source", "target", "all"])
def test_pooled_laws_converge_and_cover_with_censoring(pool):
    keys = {"horizons": 8, "times": [4], "replications": 80}
    estimator = {"name": "product_limit", "pool": pool, "resamples": 2}
    results = run(SHARED_LAW, trajectories=[100, 1600], estimators=estimator, **keys)
    assert_error_falls_by(results, 4)
    estimator["resamples"] = 20
    assert_unbiased_and_covers(run(SHARED_LAW, trajectories=[400], estimators=estimator, **keys))


def test_with_short_follow_ups_product_limit_converges_and_empirical_does_not():
    study = smsim.load_study(STUDIES / "short_follow_up.toml")
    results = run(study.replace(replications=200, trajectories=[400, 3600]))
    right, wrong = (results.sel(estimator=[name]) for name in ("product_limit", "empirical"))
    assert_error_falls_by(right, 3)
    assert_unbiased_and_covers(right)
    assert_error_falls_by(wrong, 1)
    assert (smsim.summarize(at_size(wrong, -1))["coverage"] == 0).all()


def test_the_stopping_rule_reaches_its_width_and_covers():
    results = run(smsim.load_study(STUDIES / "stopping_rule.toml").replace(replications=150))
    assert_unbiased_and_covers(results)
    half_width = 1.96 * results["std_error"]
    assert half_width.max() < 0.05001 and half_width.median() > 0.047


def test_the_resampled_intervals_cover_and_the_band_covers_whole_curves():
    results = run(
        SHARED_LAW,
        quantities="availability",
        horizons=1500,
        times=range(1, 21),
        replications=150,
        estimators={"name": "empirical", "resamples": 79},
        intervals=["wald", "bootstrap", "studentized", "band"],
    )
    for interval in ("bootstrap", "studentized"):
        assert_unbiased_and_covers(results.sel(t=[3, 20]), interval)
    inside = (results["lower"] <= results["truth"]) & (results["truth"] <= results["upper"])
    whole = inside.all("t").mean("replication").squeeze()
    allowed = MULTIPLE * np.sqrt(0.95 * 0.05 / 150)
    assert abs(whole.sel(interval="band") - 0.95) < allowed
    assert whole.sel(interval="bootstrap") < 0.95 - allowed


@pytest.mark.parametrize(
    ("name", "estimator", "works"),
    [("hamlat", "empirical", "smoothed"), ("barbu_limnios", "smoothed", "empirical")],
)
def test_a_senseless_pair_is_refused_before_the_run(paper_model, tmp_path, name, estimator, works):
    keys = {"horizons": 1e7, "replications": 10_000, "quantities": "rocof", "times": [5]}
    with pytest.raises(smsim.InputError, match=f"take the estimator '{works}'"):
        smsim.run(smsim.Study(paper_model(name), estimators=estimator, **keys), tmp_path / "out")
    assert not (tmp_path / "out").exists()
