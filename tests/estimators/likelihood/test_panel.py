"""The Markov fit to panel data, against matrix exponentials and closed forms."""

import math

import numpy as np
import pytest
from scipy import linalg

import smsim
from smsim import InputError, SmsimWarning, Trajectory
from tests.estimators.likelihood.plain_likelihood import assert_is_peak, clock_model

pytestmark = pytest.mark.filterwarnings("error")

JUMPS = ["1->2", "1->3", "2->1", "2->3"]
RATES = [0.5, 0.1, 0.3, 0.6]


def generator(rates):
    a, b, c, d, back = *rates[:4], sum(rates[4:])
    return np.array([[-a - b, a, b], [c, -c - d, d], [back, 0, -back]])


def seen_at_visits(*rows, labels=("ok", "bad")):
    """Trajectories from the states at the visits 0, 1, 2, ..."""
    return [
        Trajectory(labels, row[jumps], jumps, len(row) - 1, visits=np.arange(len(row)))
        for row in map(np.array, rows)
        for jumps in [np.flatnonzero(np.diff(row, prepend=-1))]
    ]


def panel_likelihood(data, matrix, exact):
    """Sighting by sighting. `matrix(d)` holds the chances of paths that enter no `exact` state."""
    total = 0.0
    for path in data:
        times = np.union1d(path.visits, path.jump_times)
        states = path.states[path.jump_times.searchsorted(times, side="right") - 1]
        for i, j, gap, end in zip(states, states[1:], np.diff(times), times[1:], strict=False):
            timed = j in exact and end in path.jump_times
            total += math.log(matrix(gap, timed)[i, j])
        if exact and path.horizon > times[-1]:
            total += math.log(matrix(path.horizon - times[-1], False)[states[-1]].sum())
    return total


@pytest.mark.parametrize(
    ("exact", "rates"),
    [((), RATES), ((2,), RATES), ((2,), [*RATES, 0.7])],
    ids=["none", "death", "repaired"],
)
def test_the_fit_is_the_peak_of_the_matrix_exponentials(exact, rates):
    model = smsim.Model.from_generator(generator(rates), initial="1")
    scheme = {"visits": [0.7, 1.4, 2.5, 3.2, 3.9], "exact_states": [str(k + 1) for k in exact]}
    data = smsim.simulate(model, 4.5, trajectories=80, seed=1, observation=scheme)
    jumps = [*JUMPS, "3->1"][: len(rates)]
    fit = smsim.fit(data, transitions=jumps, form="clocks", absorbing=model.absorbing)

    def height(point):
        full, known = generator(point), {}
        into = (full - np.diag(np.diag(full))) * np.isin(range(3), exact)

        def matrix(gap, timed):
            if gap not in known:
                known[gap] = linalg.expm(gap * (full - into))
            return known[gap] @ into if timed else known[gap]

        return panel_likelihood(data, matrix, exact)

    point, errors = fit.parameters[["estimate", "std_error"]].to_numpy().T
    assert_is_peak(height, point, errors, fit)
    assert np.abs((point - rates) / errors).max() < 4
    # The other form has the same maximum, and `markov` the same rates and errors.
    mixture = smsim.fit(data, transitions=jumps, absorbing=model.absorbing)
    assert mixture.log_likelihood == pytest.approx(fit.log_likelihood)
    options = {"estimator": "markov", "transitions": jumps, "absorbing": model.absorbing}
    found = smsim.estimate(data, "law_parameters", **options).sel(parameter="1->2 rate")
    leaving = mixture.parameters.query("source == '1' and parameter == 'rate'").iloc[0]
    assert found["estimate"].item() == pytest.approx(point[0] + point[1])
    assert found["std_error"].item() == pytest.approx(leaving["std_error"])


def test_one_way_out_has_the_closed_form_of_a_binomial_share():
    data = seen_at_visits([0, 0, 0, 0, 1], [0, 0, 1], [0, 0, 0, 1])
    options = {"estimator": "markov", "up": ["ok"], "absorbing": ["bad"]}
    found = smsim.estimate(data, "mttf", **options)
    mean = 1 / math.log(3 / 2)  # 3 of 9 years end in "bad".
    error = mean**2 * math.sqrt(1 / 3 / (2 / 3) / 9)
    assert (found["estimate"], found["std_error"]) == pytest.approx((mean, error), rel=1e-4)
    assert (mean, error) == pytest.approx((2.466301, 1.4337), rel=2e-5)
    # A resample of the pairs of sightings has the mean -1 / log(1 - k / 90), for a binomial k.
    wide = smsim.estimate(data * 10, "mttf", interval="bootstrap", resamples=39, **options)
    ends = 90 * -np.expm1(-1 / np.array([wide["lower"], wide["upper"]]))
    assert ends == pytest.approx(np.round(ends), abs=1e-5) and ends[1] < 30 < ends[0]


def test_a_chain_seen_every_few_steps_is_fitted_by_its_powers():
    def chain(p):
        return np.array([[1 - p[0], p[0]], [p[1], 1 - p[1]]])

    model = smsim.Model.from_transition_matrix(chain([0.1, 0.2]), initial="1")
    data = smsim.simulate(
        model, 10, trajectories=100, seed=1, observation={"visits": [2, 5, 6, 10]}
    )
    fit = smsim.fit(data, "geometric")

    def height(p):
        return panel_likelihood(data, lambda gap, _: np.linalg.matrix_power(chain(p), int(gap)), ())

    assert_is_peak(height, *fit.parameters[["estimate", "std_error"]].to_numpy()[2:].T, fit)


STEPS = seen_at_visits([0, 0, 1, 2], [0, 2], [0, 1, 1, 2], [0, 0, 0, 1], labels=("a", "b", "c"))


def test_a_change_may_be_several_jumps_and_a_jump_that_is_not_needed_has_the_rate_0():
    with pytest.warns(SmsimWarning, match="name the possible ones with `transitions`"):
        guessed = smsim.fit(STEPS, absorbing=["c"])
    named = smsim.fit(STEPS, transitions=["a->b", "b->c"], absorbing=["c"])
    assert "the rate of a -> c is estimated as 0" in guessed.notes
    assert guessed.parameters["std_error"].tolist() == pytest.approx(
        named.parameters["std_error"].tolist(), rel=1e-4
    )


def test_a_change_that_the_transitions_cannot_make_is_refused():
    with pytest.raises(InputError, match="go from 'a' to 'b' between two sightings"):
        smsim.fit(STEPS, transitions=["a->c", "b->c"])


def test_visits_too_far_apart_give_no_standard_errors():
    data = seen_at_visits([0, 1, 0, 1, 1, 0, 0, 1, 0])  # As if independent, or worse.
    with pytest.warns(SmsimWarning, match="the visits are too far apart"):
        fit = smsim.fit(data)
    assert fit.parameters.query("parameter == 'rate'")["std_error"].isna().all()
    found = smsim.estimate(data, "mean_sojourn", estimator="markov")
    assert found["std_error"].isnull().all() and "too far apart" in found.attrs["notes"]


def test_other_laws_take_visits_for_jumps_and_say_so():
    with pytest.warns(SmsimWarning, match="take the visits for the times of the jumps"):
        smsim.fit(seen_at_visits([0, 0, 1], [0, 1]), "weibull", absorbing=["bad"])


def test_a_study_with_visits_takes_the_jumps_from_its_model():
    model = smsim.Model.from_generator([[-1, 1, 0], [0, -2, 2], [0, 0, 0]], initial="1", up=["1"])
    study = smsim.Study(
        model, horizons=[3], trajectories=[300], replications=30, quantities=["law_parameters"],
        estimators=["markov"], observation={"visits": {"every": 1.0}},
    )  # fmt: skip
    found = smsim.run(study, jobs=1, progress=False)["law_parameters"].dataset
    assert found["truth"].values.tolist() == [1, 2]
    z = (found["estimate"] - found["truth"]) / found["std_error"]
    assert z.notnull().all() and (abs(z.mean("replication")) < 4 / math.sqrt(30)).all()


def test_a_timed_state_may_be_entered_from_itself():
    model = clock_model("continuous", [("a", "a", "exponential", 2)])
    scheme = {"visits": {"every": 1}, "exact_states": ["a"]}
    (path,) = smsim.simulate(model, 20, seed=1, observation=scheme)
    rate = smsim.fit(path, form="clocks").parameters["estimate"].item()
    assert rate == pytest.approx((len(path.states) - 1) / 20)


def test_a_state_that_is_passed_too_fast_to_be_seen_has_no_standard_error():
    data = seen_at_visits([0, 2], [0, 2], [0, 0, 0, 2], [0, 0, 0, 0, 2], labels=("a", "b", "c"))
    with pytest.warns(SmsimWarning, match="the visits are too far apart"):
        fit = smsim.fit(data, transitions=["a->b", "b->c"], absorbing=["c"])
    assert fit.parameters["std_error"].isna().all()
