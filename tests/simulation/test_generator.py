"""The generator against its laws. Every tolerance is 4.5 binomial standard errors."""

import math
import tracemalloc

import numpy as np
import pytest
from scipy import stats

from smsim import InputError, Model, simulate
from smsim.simulation import generator_tables
from smsim.simulation.generator import Cohort, Sampler
from smsim.simulation.generator_loop import Jumps
from smsim.simulation.walks import Walks
from smsim.study.bulk_seeds import path_streams
from smsim.study.seeds import path_stream
from smsim.trajectories.sojourns import Sojourns, Tally

NAMES = ["barbu_limnios", "hamlat", "ouhbi", "spiky", "leboukh_discrete"]


def assert_shares(hits, chance):
    """`hits` has a row for each trial."""
    error = np.sqrt(chance * (1 - np.minimum(chance, 1)) / len(hits))
    assert (np.abs(hits.mean(axis=0) - chance) <= 4.5 * error + 1e-12).all()


def renewal(law, time="discrete"):
    return Model.from_embedded_chain([[1]], time=time, initial="uniform", sojourn=law)


def assert_same_table(one, other):
    rows = [
        np.c_[table.source, table.target, table.duration, table.count] for table in (one, other)
    ]
    assert np.array_equal(*(some[np.lexsort(some.T)] for some in rows))


@pytest.mark.parametrize("name", NAMES)
def test_transitions_and_sojourns_follow_the_model(name, paper_model):
    model = paper_model(name)
    (path,) = simulate(model, 1e6, seed=1)
    source, target = path.states[:-1], path.states[1:]
    seen = 0
    for i, j, p, law in zip(
        model.source, model.target, model.probability, model.sojourns, strict=True
    ):
        assert_shares(target[source == i] == j, p)
        sojourns = path.sojourns[(source == i) & (target == j)]
        points = law.ppf([0.01, 0.2, 0.5, 0.8, 0.99]) + 1e-9
        assert_shares(sojourns[:, None] <= points, law.cdf(points))
        seen += len(sojourns)
    assert seen == path.jumps


@pytest.mark.parametrize("name", ["barbu_limnios", "hamlat"])
def test_successive_sojourns_in_a_state_are_uncorrelated(name, paper_model):
    (path,) = simulate(paper_model(name), 1e6, seed=2)
    x = path.sojourns[path.states[:-1] == 0]
    for lag in (1, 32, 2**14):
        assert abs(np.corrcoef(x[:-lag], x[lag:])[0, 1]) < 4.5 / math.sqrt(len(x) - lag)


def test_the_first_state_follows_the_initial_law(paper_model):
    starts = np.array([path.states[0] for path in simulate(paper_model("spiky"), 0, 3000, seed=3)])
    assert_shares(starts[:, None] == np.arange(4), np.array([0.7, 0.2, 0, 0.1]))


def test_tied_clocks_share_their_wins():
    clocks = [{"law": "geometric", "p": 0.5}, {"law": "deterministic", "value": 1}]
    ways = [
        {"from": "a", "to": "b", "clock": clocks[0]},
        {"from": "a", "to": "a", "clock": clocks[1]},
    ]
    back = {"from": "b", "to": "a", "clock": clocks[1]}
    model = Model(time="discrete", states=["a", "b"], initial="a", transitions=[*ways, back])
    (path,) = simulate(model, 1e5, seed=4)
    assert_shares(path.states[1:][path.states[:-1] == 0] == 1, 0.25)


def test_the_tail_beyond_the_table_is_exact(monkeypatch):
    monkeypatch.setattr(generator_tables, "_TAIL", 0.2)
    sampler = Sampler(renewal({"law": "discrete_weibull", "q": 0.3, "beta": 0.5}))
    assert sampler.tables.sojourn.max() == 2
    sojourns = sampler.trajectory(np.random.default_rng(5), 1e6).sojourns
    k = np.array([1, 2, 3, 4, 10, 50])
    assert_shares(sojourns[:, None] > k, 0.3 ** np.sqrt(k))


def test_a_heavy_discrete_tail_is_not_cut_off():
    model = renewal({"law": "discrete_weibull", "q": 0.5, "beta": 0.1})
    cohort = Cohort(Sampler(model), np.random.default_rng(6), 1e15)
    _, _, entries, exits = next(cohort.sojourns(1))
    k = np.array([1, 1e3, 1e6, 1e9])
    assert_shares((exits - entries)[:, None] > k, 0.5 ** (k**0.1))


@pytest.mark.parametrize(
    ("time", "law"),
    [("continuous", stats.lomax(3, scale=2)), ("discrete", stats.zipf(2.2))],
)
def test_a_scipy_law_is_followed(time, law):
    (path,) = simulate(renewal(law, time), 3e5, seed=7)
    points = np.array([1, 2, 10, 30])
    assert_shares(path.sojourns[:, None] <= points, law.cdf(points))


def test_the_inner_loop_steps_as_numpy_s_sfc64():
    jumps = Jumps(Sampler(renewal({"law": "geometric", "p": 1})).tables, np.random.default_rng(8))
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": jumps._words.copy()}}
    jumps.fill(99.0, np.empty(200, dtype=np.int64), np.empty(200), 0)
    reference.random_raw(100)
    assert jumps._words.tolist() == reference.state["state"]["state"].tolist()


@pytest.mark.parametrize("start_censored", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_a_shorter_horizon_and_fewer_trajectories_give_a_prefix(name, start_censored, paper_model):
    model = paper_model(name)
    long = simulate(model, 50_000, 3, seed=9, start_censored=start_censored)
    assert long[0] != long[1]
    for horizon in (0, 7, 4321):
        short = simulate(model, horizon, 2, seed=9, start_censored=start_censored)
        assert short == [path.until(horizon) for path in long[:2]]


@pytest.mark.parametrize("name", NAMES)
def test_a_walk_counts_the_sojourns_of_its_trajectory(name, paper_model):
    sampler = Sampler(paper_model(name))
    path = sampler.trajectory(path_stream(10, 0, 0), 100_000)
    walks = Walks(sampler, path_streams(10, range(1), 1), 1)
    for horizon in (0, 3, 3, 500, 100_000):
        walks.advance(horizon)
        expected = Sojourns.from_trajectories([path.until(horizon)])
        assert_same_table(walks.sojourns(cohort=False), expected)


@pytest.mark.parametrize("name", NAMES)
def test_a_cohort_tallies_the_same_paths_however_it_grows(name, paper_model):
    model = paper_model(name)
    sampler, tally = Sampler(model), Tally(model.states, model.discrete)
    whole = Cohort(sampler, np.random.default_rng(11), 30, keep=True)
    whole.extend(3000)
    paths = list(whole.table())
    assert len(paths) == 3000
    starts = np.array([path.states[0] for path in paths])
    assert_shares(starts == 0, model.initial[model.states[0]])
    cohort = Cohort(sampler, np.random.default_rng(11), 30)
    for size in (1, 2, 2, 50, 3000):
        cohort.extend(size, tally)
        assert_same_table(tally.sojourns(), Sojourns.from_trajectories(paths[:size]))


def test_a_long_walk_needs_little_memory(paper_model):
    walks = Walks(Sampler(paper_model("barbu_limnios")), path_streams(12, range(1), 1), 1)
    walks.advance(1e4)
    tracemalloc.start()
    walks.advance(1e7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert walks.sojourns(cohort=False).count.sum() > 5e6
    assert peak < 1e6


def test_a_jump_at_the_horizon_is_seen_and_an_absorbed_path_stays():
    model = Model.from_embedded_chain(
        [[0, 1], [0, 0]], time="discrete", initial="1", sojourn={"law": "deterministic", "value": 4}
    )
    assert [simulate(model, end)[0].jump_times.tolist() for end in (3, 4, 1e12)] == [
        [0], [0, 4], [0, 4],
    ]  # fmt: skip


def test_jump_times_rise_even_if_sojourns_are_below_the_clock_s_resolution():
    (path,) = simulate(
        renewal({"law": "gamma", "shape": 0.01, "rate": 1}, "continuous"), 50, seed=1
    )
    assert 0 < path.sojourns.min() < 1e-13


def test_a_start_censored_sojourn_has_the_stationary_residual_law():
    laws = {(1, 2): {"law": "uniform", "low": 0, "high": 2}, (1, 3): stats.lomax(1.5)}
    chain = [[0, 0.5, 0.5], [0, 0, 0], [0, 0, 0]]
    model = Model.from_embedded_chain(chain, time="continuous", initial="1", sojourns=laws)
    paths = simulate(model, 1e30, 3000, seed=13, start_censored=True)
    assert all(path.start_censored for path in paths)
    target, left = np.array([(path.states[1], path.jump_times[1]) for path in paths]).T
    assert_shares(target == 1, 1 / 3)
    x = np.array([0.2, 1, 1.7])
    assert_shares(left[target == 1, None] > x, (1 - x / 2) ** 2)
    assert_shares(left[target == 2, None] > 100 * x, (1 + 100 * x) ** -0.5)


def test_a_discrete_residual_is_at_least_one_step():
    model = renewal({"law": "table", "pmf": [0.5, 0, 0.5]})
    paths = simulate(model, 3, 3000, seed=14, start_censored=True)
    left = np.array([path.jump_times[1] for path in paths])
    assert_shares(left[:, None] == [1, 2, 3], np.array([0.5, 0.25, 0.25]))


def test_a_hidden_model_emits_at_every_step_from_the_same_states(paper_model):
    plain = paper_model("barbu_limnios")
    emissions = {state: {"law": "normal", "mean": int(state), "sd": 0.01} for state in plain.states}
    (path,) = simulate(plain.replace(emissions=emissions), 200, seed=15)
    assert np.array_equal(path.states, simulate(plain, 200, seed=15)[0].states)
    assert np.array_equal(path.observations.round(), path.state_at(range(201)).astype(int))
    assert simulate(plain.replace(emissions=emissions), 50, seed=15) == [path.until(50)]


def test_the_expected_number_of_jumps_has_the_right_size():
    poisson = Model.from_generator([[-4, 4], [4, -4]], initial="1")
    assert Sampler(poisson).expected_jumps(1e4) == pytest.approx(4e4)
    absorbed = Model.from_generator([[-1, 1, 0], [9, -10, 1], [0, 0, 0]], initial="1")
    assert Sampler(absorbed).expected_jumps(1e12) == pytest.approx(20)
    # With the tail x^-a, the mean count is about t^a sin(pi a) / (pi a).
    heavy = Sampler(renewal(stats.lomax(0.5), "continuous"))
    assert 0.5 < heavy.expected_jumps(1e8) / (2e4 / math.pi) < 2


def test_a_model_that_jumps_without_end_is_refused_before_it_runs():
    model = Model.from_generator([[-1e9, 1e9], [2e9, -2e9]], initial="1")
    with pytest.raises(
        InputError, match=r"1.3e\+11 jumps.*from '2' to '1', whose mean is about 5e-10"
    ):
        simulate(model, 100)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"horizon": -1}, "horizon must be"),
        ({"horizon": 2.5}, "horizon must be a whole number"),
        ({"horizon": math.inf}, "horizon must be"),
        ({"horizon": 5, "trajectories": 0}, "trajectories must be"),
        ({"horizon": 5, "seed": -1}, "seed: give a whole"),
        ({"horizon": 5, "start_censored": True}, "infinite mean"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        simulate(renewal(stats.zipf(1.5)), **arguments)


def test_a_law_that_draws_nan_is_refused_not_taken_for_an_endless_stay():
    class Broken(type(stats.expon)):
        def _rvs(self, size=None, random_state=None):
            return np.full(size, np.nan)

    with pytest.raises(InputError, match="drew the sojourn nan"):
        simulate(renewal(Broken(a=0)(), "continuous"), 5)
