import pytest

import smsim
from tests.analysis.synthetic import estimates
from tests.places import ROOT


@pytest.fixture
def good():
    return estimates()


@pytest.fixture(scope="session")
def starter_run():
    """The empirical estimator on the starter model, at each of some times and one step later."""
    study = smsim.Study(
        ROOT / "smsim/cli/starter/model.toml",
        horizons=[2_000, 20_000],
        replications=2_000,
        seed=1,
        quantities=["reliability"],
        times=[5, 6, 15, 16, 30, 31, 120, 150],
    )
    return smsim.run(study, jobs=1, progress=False)


@pytest.fixture
def starter(starter_run):
    """That run at some of its times, with its dataset changed by a function."""

    def changed(change=lambda data: data, times=(5, 15, 30)):
        results = starter_run.copy()
        results["reliability"] = change(results["reliability"].to_dataset().sel(t=list(times)))
        return results

    return changed
