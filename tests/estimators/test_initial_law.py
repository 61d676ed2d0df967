"""An initial law that comes from the data is part of the standard error."""

import numpy as np
import pytest

import smsim
from tests.analytic.oracles import alternating, exponential, law

INITIAL = {"up": 0.7, "down": 0.3}
MODELS = {
    "discrete": alternating(
        law("geometric", p=0.05), law("geometric", p=0.2), "discrete", initial=INITIAL
    ),
    "continuous": alternating(exponential(0.05), exponential(0.2), initial=INITIAL),
}


@pytest.mark.parametrize(
    ("time", "estimator"),
    [("discrete", "product_limit"), ("continuous", "product_limit"), ("continuous", "markov")],
)
def test_the_shares_of_first_states_add_their_multinomial_variance(time, estimator):
    paths = smsim.simulate(MODELS[time], 200, trajectories=40, seed=1)
    share = np.mean([path.states[0] == 0 for path in paths])

    def estimate(initial):
        keys = {"up": ["up"], "initial": initial, "estimator": estimator}
        return smsim.estimate(paths, "availability", [0, 2, 10], **keys)

    found, known = estimate(None), estimate({"up": share, "down": 1 - share})
    gap = (estimate("up")["estimate"] - estimate("down")["estimate"]).values
    expected = known["std_error"].values ** 2 + share * (1 - share) * gap**2 / 40
    np.testing.assert_array_equal(found["estimate"], known["estimate"])
    np.testing.assert_allclose(
        found["std_error"] ** 2, expected, 1e-8 if time == "discrete" else 0.01
    )
    assert "include its uncertainty" in found.notes


def test_a_ratio_and_a_mean_time_take_the_delta_method():
    # A start in a fails at 1 and one in b at 3, so only the first states are random.
    rows = [(0, 1)] * 6 + [(1, 3)] * 10 + [(2, None)] * 4
    paths = [
        smsim.Trajectory(tuple("abc"), [i, 2][: 1 + bool(x)], [0, x][: 1 + bool(x)], 5, True)
        for i, x in rows
    ]
    keys = {"up": ["a", "b"], "absorbing": ["c"]}
    binomial = np.sqrt(6 / 16 * 10 / 16 / 16)
    assert smsim.estimate(paths, "mttf", **keys)["std_error"] == pytest.approx(2 * binomial, 1e-5)
    rate = smsim.estimate(paths, "failure_rate", 1, **keys)
    assert rate["std_error"].item() == pytest.approx(binomial, 1e-5)


@pytest.mark.parametrize("keys", [{"interval": "bootstrap"}, {"pool": "source"}])
def test_the_bootstrap_draws_the_first_states_again(keys):
    paths = smsim.simulate(MODELS["discrete"], 60, trajectories=100, seed=2)
    found = smsim.estimate(paths, "availability", 0, up=["up"], resamples=200, **keys)
    share = found["estimate"].item()
    width = 2 * 1.96 * np.sqrt(share * (1 - share) / 100)
    # A quantile range of 200 resamples has a standard error of 7%.
    assert (found["upper"] - found["lower"]).item() == pytest.approx(width, rel=3 * 0.07)


@pytest.mark.parametrize("estimator", ["empirical", "markov"])
def test_a_stationary_start_moves_with_the_kernel(estimator):
    paths = smsim.simulate(MODELS["continuous"], 20_000, seed=3)
    keys = {"up": ["up"], "estimator": estimator}
    found = smsim.estimate(paths, "availability", [0, 3], initial="stationary", **keys)
    steady = smsim.estimate(paths, "steady_availability", **keys)["std_error"].item()
    # A Markov process that starts in its stationary law stays in it.
    same = slice(None) if estimator == "markov" else 0
    np.testing.assert_allclose(found["std_error"][same], steady, rtol=0.005)
