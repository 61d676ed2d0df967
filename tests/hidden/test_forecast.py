import numpy as np
import pytest
from scipy import special

import smsim
from smsim.hidden import forecast
from tests.hidden import cases
from tests.hidden.cases import EMISSIONS, INITIAL, KERNELS, close, geometric, hidden_model, normals


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_forecast_matches_the_enumeration_of_longer_paths(kernel):
    model = hidden_model(KERNELS[kernel], EMISSIONS["normal"], INITIAL, up=["a", "b"])
    seen = [0.3, 1.9, 1.2]
    paths, posterior, _ = cases.enumerate_paths(model, seen + [None] * 4)
    ahead, result = paths[:, 2:], forecast(model, seen, range(5))
    close(result.state_probability, cases.marginals(ahead, posterior, 3))
    close(result.availability, posterior @ (ahead < 2))
    life = (ahead < 2).cumprod(axis=1)
    close(result.reliability, posterior @ life)
    close(result.remaining_life, np.bincount(life.sum(axis=1), posterior)[:5])
    total = forecast(model, seen, range(3_000)).reliability.sum()
    close(result.mean_remaining_life, total, 1e-8)


def in_sight(law, **keys):
    edges = {"ab": (1, law), "ba": (1, geometric(0.5))}
    return hidden_model(edges, cases.symbols({"x": 1.0}, {"y": 1.0}), {"a": 1}, **keys)


def test_a_heavy_tail_keeps_all_its_mass():
    """P(X > k) is zeta(a, k + 1) / zeta(a), and after 50 steps X > 49."""
    result = forecast(in_sight({"scipy": "zipf", "a": 2.3}, up=["a"]), "x" * 50, [10, 0])
    assert result.reliability[0] == pytest.approx(special.zeta(2.3, 60) / special.zeta(2.3, 50))
    mean = special.zeta(1.3, 50) / special.zeta(2.3, 50) - 49
    assert result.mean_remaining_life == pytest.approx(mean, rel=1e-6)


def test_a_sojourn_far_beyond_its_law_still_has_a_forecast():
    """With beta = 1 the law forgets its age, though its chance to reach it is 1e-400."""
    result = forecast(in_sight(cases.weibull(0.1, 1), up=["a"]), "x" * 400, [0, 1, 2])
    close(result.reliability, [1, 0.1, 0.01])
    close(result.mean_remaining_life, 1 / 0.9)


def test_each_sequence_has_its_own_life_and_it_may_be_zero_or_endless():
    model = in_sight(cases.table(0, 0, 0, 1), up=["a"])
    close(forecast(model, [list("x"), list("xxx"), list("xxxxy")]).mean_remaining_life, [4, 2, 0])
    edges = {"ab": (0.5, geometric(0.5)), "ac": (0.5, geometric(0.5))}
    safe = hidden_model(edges, normals((0, 1), (1, 1), (2, 1)), {"a": 1}, up=["a", "b"])
    assert forecast(safe, [0.0]).mean_remaining_life == np.inf
    assert list(forecast(in_sight(geometric(0.5)), "x")) == ["state_probability"]


@pytest.mark.parametrize("times", [[-1], [0.5], [], "soon", [np.nan]])
def test_times_are_whole_steps_ahead(times):
    with pytest.raises(smsim.InputError, match="^times: "):
        forecast(in_sight(geometric(0.5)), "x", times)
