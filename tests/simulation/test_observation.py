"""Each observation scheme against closed forms. Statistical tests allow 4.5 standard errors."""

import math

import numpy as np
import pytest

import smsim
from smsim import InputError, Model, Trajectory
from smsim.trajectories.sojourns import Sojourns
from smsim.trajectories.writing import write_trajectories

N = 20_000
FAILURE, REPAIR = 0.5, 1.5
SWITCH = Model.from_generator(
    [[-FAILURE, FAILURE], [REPAIR, -REPAIR]], states=["up", "down"], initial="up"
)


def exponential(rate):
    return {"law": "exponential", "rate": rate}


def uniform(low, high):
    return {"law": "uniform", "low": low, "high": high}


def chain(time, *ways):
    states = list(dict.fromkeys(state for way in ways for state in way[:2]))
    transitions = [{"from": a, "to": b, "probability": 1, "sojourn": law} for a, b, law in ways]
    return Model(time=time, states=states, initial=states[0], transitions=transitions)


LIFE = chain("continuous", ("up", "dead", exponential(1)))
STEPS = chain("discrete", ("up", "dead", {"law": "geometric", "p": 0.2}))
FLIP = chain(
    "discrete",
    ("a", "b", {"law": "geometric", "p": 0.2}),
    ("b", "a", {"law": "geometric", "p": 0.3}),
)
ILLNESS = Model.from_generator(
    [[-3, 2, 1], [0, -2, 2], [0, 0, 0]], states=["well", "ill", "dead"], initial="well"
)


def observed(model, horizon, count=N, **scheme):
    return smsim.simulate(model, horizon, count, seed=7, cohort=True, observation=scheme)


def assert_mean(values, expected):
    values = np.asarray(values, dtype=float)
    assert abs(values.mean() - expected) <= 4.5 * values.std() / math.sqrt(len(values))


def first_rows(paths):
    return paths.to_dataframe().drop_duplicates("id")


def test_censoring_races_with_the_event_and_the_horizon():
    rows = first_rows(observed(LIFE, 2, censoring=exponential(0.5)))
    assert_mean(rows["stop"], (1 - math.exp(-3)) / 1.5)
    assert_mean(rows["to"].notna(), (1 - math.exp(-3)) / 1.5)


def test_in_discrete_time_a_jump_at_the_censoring_step_is_seen():
    rows = first_rows(observed(STEPS, 500, censoring={"law": "geometric", "p": 0.1}))
    assert_mean(rows["to"].notna(), 0.2 / (1 - 0.8 * 0.9))


def test_in_discrete_time_a_continuous_draw_ends_at_the_step_before_it():
    paths = observed(FLIP, 10, 200, censoring=uniform(2.1, 3.9))
    assert {path.horizon for path in paths} == {2, 3}


def test_the_absorbed_are_replaced_so_entries_are_tilted_by_survival():
    """An entry of rate 2 that must come before a death of rate 1 has the rate 3."""
    rows = first_rows(observed(LIFE, 60, entry=exponential(2)))
    assert len(rows) == N
    assert (rows["from"] == "up").all()
    assert_mean(rows["entry_age"], 1 / 3)
    assert_mean(rows["stop"] - rows["start"], 1)


def test_one_that_is_censored_before_it_enters_is_replaced_too():
    rows = first_rows(observed(LIFE, 60, entry=exponential(2), censoring=exponential(1)))
    assert_mean(rows["entry_age"], 1 / 4)
    assert_mean(rows["stop"] - rows["start"], 1 / 2)


def test_discrete_entry_needs_survival_past_that_step():
    rows = first_rows(observed(STEPS, 500, entry={"law": "geometric", "p": 0.5}))
    assert_mean(rows["entry_age"], 1 / (1 - 0.5 * 0.8))
    assert_mean(rows["stop"] - rows["start"], 5)


def test_entry_in_a_later_sojourn_has_the_age_of_that_sojourn():
    """The age at time 2 of a Poisson process of rate 1 is min(exponential, 2)."""
    poisson = chain("continuous", ("a", "b", exponential(1)), ("b", "a", exponential(1)))
    rows = first_rows(observed(poisson, 3, entry={"law": "deterministic", "value": 2}))
    np.testing.assert_allclose(rows["start"], 2)
    assert_mean(rows["entry_age"], 1 - math.exp(-2))
    assert_mean(rows["from"] == "a", (1 + math.exp(-4)) / 2)


@pytest.mark.parametrize("cohort", [True, False])
def test_a_stationary_start_has_the_shares_of_time_and_the_residual_life(cohort):
    gamma = {"law": "gamma", "shape": 3, "scale": 1}
    model = chain("continuous", ("a", "b", gamma), ("b", "a", uniform(0, 2)))
    scheme = {"start": "stationary"}
    paths = smsim.simulate(model, 40, N if cohort else 1500, 7, observation=scheme, cohort=cohort)
    rows = first_rows(paths)
    assert rows["start_censored"].all()
    assert_mean(rows["from"] == "a", 3 / 4)
    assert_mean(rows["stop"][rows["from"] == "a"], 12 / 6)  # E X^2 / 2 E X
    assert_mean(rows["stop"][rows["from"] == "b"], 2 / 3)


def test_a_discrete_stationary_start_is_stationary_at_every_step():
    three = {"law": "deterministic", "value": 3}
    model = chain("discrete", ("a", "b", three), ("b", "a", {"law": "geometric", "p": 0.5}))
    paths = observed(model, 4, 5000, start="stationary")
    for states in np.array([path.state_at(range(5)) for path in paths]).T:
        assert_mean(states == "a", 3 / 5)


def test_a_rounded_exponential_life_is_geometric():
    stops = first_rows(observed(LIFE, 60, rounding=0.1))["stop"]
    assert (stops == stops.round(1)).all()
    assert_mean(stops, 0.1 / (1 - math.exp(-0.1)))


@pytest.mark.parametrize(("model", "step"), [(SWITCH, 0.5), (FLIP, 3)])
def test_rounding_shows_the_state_at_each_multiple_and_no_sojourn_that_vanishes(model, step):
    grid = step * np.arange(11)
    pairs = observed(model, grid[-1], 200), observed(model, grid[-1], 200, rounding=step)
    for whole, rounded in zip(*pairs, strict=True):
        states = whole.state_at(grid)
        assert rounded.jump_times.tolist() == [0, *grid[1:][states[1:] != states[:-1]]]
        assert (rounded.state_at(grid) == states).all()


def test_rounding_keeps_a_jump_from_a_state_to_itself():
    renewal = chain("continuous", ("up", "up", {"law": "deterministic", "value": 0.7}))
    (path,) = smsim.simulate(renewal, 3, observation={"rounding": 0.5})
    assert path.jump_times.tolist() == [0, 1, 1.5, 2.5, 3]


def test_visits_see_the_chain_of_the_matrix_exponential():
    panel = Sojourns.from_trajectories(observed(SWITCH, 2, visits={"every": 0.5})).panel
    assert len(panel.gap) == 4 * N
    changed = (1 - math.exp(-(FAILURE + REPAIR) * 0.5)) / (FAILURE + REPAIR)
    assert_mean(panel.target[panel.source == 0] == 1, FAILURE * changed)
    assert_mean(panel.target[panel.source == 1] == 0, REPAIR * changed)


def test_jitter_is_uniform_and_leaves_the_visit_at_the_horizon():
    paths = observed(SWITCH, 1, 5000, visits={"every": 0.1667, "jitter": 0.04})
    visits = np.array([path.visits for path in paths])
    assert (visits[:, [0, -1]] == [0, 1]).all()
    shifts = (visits[:, 1:-1] - 0.1667 * np.arange(1, 6)).ravel()
    assert np.abs(shifts).max() <= 0.04
    assert_mean(shifts, 0)
    assert_mean(shifts**2, 0.04**2 / 3)


def test_discrete_jitter_takes_each_whole_step_alike():
    paths = observed(FLIP, 10, 5000, visits={"every": 5, "jitter": 1})
    for step in (4, 5, 6):
        assert_mean([path.visits[1] == step for path in paths], 1 / 3)


def test_exponential_gaps_make_a_poisson_process_and_follow_up_ends_at_the_last_visit():
    paths = observed(SWITCH, 3, 5000, visits={"gaps": exponential(2)})
    assert_mean([len(path.visits) - 1 for path in paths], 6)
    assert_mean([3 - path.horizon for path in paths], (1 - math.exp(-6)) / 2)


@pytest.mark.parametrize(
    "visits", [[0.2, 0.5], {"every": 0.3, "jitter": 0.2}, {"gaps": exponential(4)}]
)
def test_visits_show_the_underlying_path_and_an_exact_state_keeps_its_time(visits):
    pairs = observed(ILLNESS, 1, 200), observed(ILLNESS, 1, 200, visits=visits, exact_states="dead")
    for whole, seen in zip(*pairs, strict=True):
        assert (seen.state_at(seen.visits) == whole.state_at(seen.visits)).all()
        assert seen.first_passage("dead") == whole.first_passage("dead")
        assert Trajectory(**vars(seen)) == seen


def test_the_panel_keeps_the_time_after_the_last_visit():
    path = Trajectory(("a", "b", "d"), [0, 1], [0, 2], 5, visits=[1, 2, 4], exact_states=["d"])
    died = Trajectory(("a", "b", "d"), [0, 2], [0, 1.5], 1.5, visits=[1], exact_states=["d"])
    panel = Sojourns.from_trajectories([path, died]).panel
    assert list(zip(*panel[:4], strict=True)) == [
        (0, 0, 1, False), (0, 1, 1, False), (1, 1, 2, False), (1, -1, 1, False),
        (0, 0, 1, False), (0, 2, 0.5, True),
    ]  # fmt: skip


@pytest.mark.parametrize("cohort", [True, False])
def test_entry_and_censoring_change_no_underlying_path(cohort):
    scheme = {"entry": uniform(0, 2), "censoring": uniform(2, 9)}
    whole = smsim.simulate(SWITCH, 8, 50, 7, cohort=cohort)
    seen = smsim.simulate(SWITCH, 8, 50, 7, cohort=cohort, observation=scheme)
    for full, part in zip(whole, seen, strict=True):
        inside = (full.jump_times >= part.origin) & (full.jump_times <= part.origin + part.horizon)
        np.testing.assert_allclose(part.origin + part.jump_times, full.jump_times[inside])
        assert (part.states == full.states[inside]).all()


EVERYTHING = {
    "entry": uniform(0, 1),
    "censoring": exponential(0.3),
    "rounding": 0.01,
    "visits": {"gaps": exponential(5)},
    "exact_states": ["dead"],
}


def test_fewer_trajectories_are_the_first_of_more_replacements_and_all():
    assert observed(ILLNESS, 2, 40, **EVERYTHING) == observed(ILLNESS, 2, 900, **EVERYTHING)[:40]


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        (ILLNESS, EVERYTHING),
        (SWITCH, {"entry": uniform(0, 5)}),
        (SWITCH, {"visits": {"every": 1, "jitter": 0.3}, "start": "stationary"}),
        (FLIP, {"entry": uniform(0, 9), "visits": {"every": 3}}),
    ],
)
def test_an_event_log_reads_back_exactly(model, scheme, tmp_path):
    paths = smsim.simulate(model, 12, 30, 7, observation=scheme)
    write_trajectories(paths, tmp_path / "log.csv")
    assert smsim.read_trajectories(tmp_path / "log.csv") == paths


def test_the_function_comes_last_and_has_its_own_stream():
    def some(paths, rng):
        assert all(path.visits is not None for path in paths)
        return [paths[k] for k in sorted(rng.choice(len(paths), 5, replace=False))]

    kept = observed(SWITCH, 3, 30, visits=[1, 2], function=some)
    assert len(kept) == 5
    assert all(path in observed(SWITCH, 3, 30, visits=[1, 2]) for path in kept)


def test_a_data_frame_has_a_row_for_each_sojourn():
    paths = smsim.simulate(ILLNESS, 1, 20, 7, cohort=True)
    frame = paths.to_dataframe()
    assert list(frame.columns) == ["id", "from", "to", "start", "stop"]
    assert frame.equals(paths[:].to_dataframe())
    for path, (_, rows) in zip(paths, frame.groupby("id"), strict=True):
        assert rows["start"].tolist() == path.jump_times.tolist()
        assert rows["stop"].tolist() == [*path.jump_times[1:], 1]
        assert rows["to"].iloc[:-1].tolist() == rows["from"].iloc[1:].tolist()
        assert rows["to"].isna().iloc[-1]


@pytest.mark.parametrize(
    ("model", "scheme", "words"),
    [
        (SWITCH, {"censor": exponential(1)}, "observation: unknown key 'censor'.*'censoring'"),
        (SWITCH, {"censoring": 0.2}, "censoring: write a law"),
        (SWITCH, {"censoring": exponential(-1)}, "observation: censoring: exponential: rate"),
        (SWITCH, {"exact_states": ["down"]}, "add visits"),
        (SWITCH, {"visits": [1], "exact_states": ["dwn"]}, "exact_states: unknown state"),
        (SWITCH, {"visits": {"every": 1, "jitter": 1}}, "jitter must be less"),
        (SWITCH, {"visits": {"every": 1e-12}}, "unit of time"),
        (SWITCH, {"visits": 4}, "write a list of times"),
        (SWITCH, {"entry": uniform(6, 7)}, "nobody enters"),
        (SWITCH, {"entry": uniform(0, 1), "start": "stationary"}, "keep one"),
        (SWITCH, {"function": lambda paths, rng: None}, "must return a list"),
        (SWITCH, {"function": lambda paths, rng: 1 / 0}, "raised ZeroDivisionError"),
        (FLIP, {"rounding": 0.5}, "rounding: the step must be a whole"),
        (LIFE, {"start": "stationary"}, "absorbing state 'dead'"),
        (LIFE, {"entry": uniform(4, 5), "censoring": uniform(0, 1)}, "only 0 of"),
    ],
)
def test_a_scheme_that_makes_no_sense_is_refused(model, scheme, words):
    with pytest.raises(InputError, match=words):
        smsim.simulate(model, 5, 3, 1, observation=scheme)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"entry": 2}, "before that sojourn's end"),
        ({"entry": 1, "start_censored": True}, "drop one"),
        ({"visits": [1, 3]}, "2 is no visit"),
        ({"visits": [2, 9]}, "rising times from 0 to 5"),
        ({"exact_states": ["b"]}, "go with visits"),
    ],
)
def test_a_trajectory_that_contradicts_its_entry_or_visits_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Trajectory(("a", "b"), [0, 1], [0, 2], 5, **keys)
