"""Studies whose data are imperfectly observed, or come from a user's generator."""

import json

import numpy as np
import pytest

import smsim
from smsim import InputError, Trajectory
from tests.places import STUDIES

CENSORING = {"law": "exponential", "mean": 60}
ENTRY = {"law": "exponential", "mean": 3}
LIFE = smsim.Model.from_generator([[-1, 1], [0, 0]], states=["up", "dead"], initial="up", up=["up"])
FRAILTY = """
import numpy as np
import smsim

def lives(model, horizon, trajectories, rng, variance):
    ends = rng.exponential(1 / rng.gamma(1 / variance, variance, trajectories))
    seen = [np.array([0.0, end][: 1 + int(end <= horizon)]) for end in ends]
    make = smsim.Trajectory.unchecked
    return [make(model.states, np.arange(len(s)), s, horizon, False) for s in seen]
"""


def run(study, out=None):
    return smsim.run(study, out, jobs=1, report=False)


def product_limit(trajectories, target):
    keys = {"up": target.up, "initial": "1" if "1" in target.states else "healthy"}
    found = smsim.estimate(
        trajectories, target.quantity, target.times, absorbing=target.absorbing, **keys
    )
    return found["estimate"].values, found["std_error"].values


@pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")
@pytest.mark.parametrize(
    ("model", "sizes", "scheme"),
    [
        ("barbu_limnios", {"horizons": [100, 300]}, {"start": "stationary", "rounding": 2}),
        (
            "barbu_limnios",
            {"horizons": 40, "trajectories": [9, 20]},
            {"entry": ENTRY, "censoring": CENSORING},
        ),
        ("barbu_limnios", {"horizons": 60, "trajectories": 5}, {"visits": {"gaps": ENTRY}}),
        (
            "illness_death",
            {"horizons": 9, "trajectories": [20, 50]},
            {"entry": ENTRY, "visits": {"every": 1, "jitter": 0.2}},
        ),
        (
            "illness_death",
            {"horizons": [5, 9], "trajectories": 30},
            {"entry": ENTRY, "rounding": 0.25},
        ),
    ],
)
def test_all_estimators_see_the_same_data_whatever_else_the_study_has(
    paper_model, model, sizes, scheme
):
    keys = {"replications": 4, "quantities": "availability", "times": [1, 3], "observation": scheme}
    alone = smsim.Study(paper_model(model), estimators="product_limit", **sizes, **keys)
    both = alone.replace(estimators=["product_limit", {"name": product_limit, "label": "mine"}])
    smallest = alone.replace(**{key: v[:1] for key, v in sizes.items() if isinstance(v, list)})
    in_batches, (built_in, own), first = (
        run(s)["availability"]["estimate"].values for s in (alone, both, smallest)
    )
    assert np.isfinite(built_in).mean() > 0.8
    np.testing.assert_array_equal(built_in, in_batches[0])
    np.testing.assert_array_equal(built_in[0], first[0, 0])
    np.testing.assert_allclose(built_in, own, atol=1e-9)


@pytest.mark.parametrize("trajectories", [4, [4]])
@pytest.mark.parametrize("model", ["barbu_limnios", "hamlat"])
def test_a_replay_shows_the_same_paths_cut_by_the_scheme(paper_model, model, trajectories):
    keys = {"horizons": 300, "replications": 3, "quantities": "mttf", "trajectories": trajectories}
    study = smsim.Study(paper_model(model), **keys)
    whole = smsim.replay(study, 2).trajectories
    seen = smsim.replay(study.replace(observation={"censoring": CENSORING}), 2).trajectories
    assert max(path.horizon for path in seen) < 300
    assert seen == [full.until(part.horizon) for full, part in zip(whole, seen, strict=True)]


def test_the_variance_is_claimed_only_where_it_holds_and_ignored_entry_is_noted(small):
    def exposure(scheme):
        return run(small(replications=2, observation=scheme))["availability"]

    assert exposure({"start": "stationary"})["exposure"].values.tolist() == [200, 1000]
    late = exposure({"entry": ENTRY})
    assert late["exposure"].isnull().all() and not late["claims_variance"].any()
    assert "delayed entry, which the estimator 'empirical' ignores" in late.attrs["notes"]


def test_keys_at_their_defaults_stay_out_of_the_record(small):
    record = json.loads(run(small(replications=2, observation={})).attrs["study"])
    assert not record.keys() & {"observation", "generator", "truth", "truth_trajectories"}


def test_a_generator_gives_the_data_and_if_asked_the_truth(tmp_path):
    """With a gamma frailty of variance v, R(t) = (1 + v t)^(-1 / v) with the mean 1 / (1 - v)."""
    LIFE.save(tmp_path / "life.toml")
    (tmp_path / "frailty.py").write_text(FRAILTY)
    (tmp_path / "study.toml").write_text(
        'model = "life.toml"\nhorizons = 99\ntrajectories = [200]\nreplications = 20\ntimes = [2]\n'
        'quantities = ["reliability", "mttf"]\nparameters = { v = 0.25 }\n'
        'generator = { name = "frailty:lives", variance = "v" }\n'
    )
    study, exact = (
        smsim.load_study(tmp_path / "study.toml"),
        {"reliability": 1.5**-4, "mttf": 4 / 3},
    )
    assert run(study)["reliability"]["truth"].item() == pytest.approx(np.exp(-2))
    results = run(study.replace(truth="monte-carlo", truth_trajectories=10_000), tmp_path / "out")
    for name, value in exact.items():
        found = results[name]
        assert abs(found["truth"].item() - value) < 1.5 * found["truth_error"].item() < 0.1 * value
        assert abs(found["estimate"].mean() - value) < 4.5 * found["estimate"].std() / 20**0.5
    assert smsim.replay(tmp_path / "out", 3).matches


def test_an_edited_generator_or_function_is_the_users_code(small):
    from smsim.study.code_digest import code_digest
    from smsim.study.plan import resolve_scenarios

    def digest(**keys):
        with resolve_scenarios(small(**keys)) as (plan,):
            assert plan.has_users_code
            return code_digest(plan)

    digests = {
        digest(observation={"function": lambda paths, rng: paths}),
        digest(observation={"function": lambda paths, rng: paths[:1]}),
        digest(
            generator=lambda model, horizon, count, rng: smsim.simulate(model, horizon, count, rng)
        ),
    }
    assert len(digests) == 3


def one_life(model, horizon, trajectories, rng):
    return [Trajectory(model.states, [0], [0], horizon / 2)]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"generator": one_life, "trajectories": 2}, "asked for 2 trajectories, and returned 1"),
        (
            {"generator": lambda *given: [Trajectory(("x",), [0], [0], 1)]},
            "not of the model's kind",
        ),
        ({"generator": "lives"}, "generator: give a function"),
        ({"generator": "no_such_module:lives"}, "generator: .* there is no module"),
        ({"truth": "monte-carlo", "quantities": "stationary"}, "does not give stationary"),
        ({"truth": "simulated"}, 'write "exact" or "monte-carlo"'),
        ({"truth_trajectories": 1000}, "goes with truth"),
        (
            {"generator": lambda m, h, n, rng: one_life(m, h, n, rng) * n, "truth": "monte-carlo"},
            "seen from 0 to the horizon",
        ),
    ],
)
def test_what_makes_no_sense_is_refused(keys, words):
    base = {"horizons": 4, "replications": 2, "quantities": "reliability", "times": [1]}
    with pytest.raises(InputError, match=words):
        run(smsim.Study(LIFE, **base | keys))


def test_the_time_seen_as_healthy_is_that_of_morsomme_and_others():
    """Their means of 1,000 replications have a standard error of 0.018 / sqrt(1000)."""
    study = smsim.load_study(STUDIES / "morsomme_visits.toml")
    found = run(study.replace(replications=60))
    found = found["operational_time"]
    np.testing.assert_allclose(found["truth"].values.ravel(), 0.4227, atol=5e-5)
    means = found["estimate"].mean("replication").values.ravel()
    error = 0.018 * np.sqrt(1 / 60 + 1 / 1000)
    np.testing.assert_allclose(means, [0.4876, 0.4674, 0.4471], atol=4 * error)
