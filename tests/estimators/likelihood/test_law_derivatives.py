"""The compiled log-densities against scipy.stats, and their derivatives against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from smsim.estimators.likelihood.law_derivatives import DERIVATIVES
from smsim.models import LAWS
from tests.estimators.likelihood.plain_likelihood import CONTINUOUS, DISCRETE

STEP = 1e-4


@pytest.mark.parametrize("name", DERIVATIVES)
@pytest.mark.parametrize(("a", "b"), [(1.2, 0.0), (2.0, -1.1), (0.3, 0.7)])
def test_a_law_has_scipys_values_and_their_derivatives(name, a, b):
    discrete = name in DISCRETE
    family = LAWS["discrete" if discrete else "continuous"][name]
    x = np.array([1.0, 2, 5, 9, 21]) if discrete else np.array([1e-3, 0.4, 3, 8, 21])

    def logs(da, db):
        values = family.scaled(*np.exp([a + da * STEP, b + db * STEP])[: len(family.ranges)])
        law = (DISCRETE if discrete else CONTINUOUS)[name](*values)
        return np.log(np.append((law.pmf if discrete else law.pdf)(x), law.sf(x)))

    def second(da, db):
        return (logs(da, db) - 2 * logs(0, 0) + logs(-da, -db)) / STEP**2

    table = DERIVATIVES[name](a, b, np.tile(x, 2), len(x))
    assert_allclose(table[0], logs(0, 0), rtol=1e-10, atol=1e-13)
    first = [(logs(*move) - logs(*-move)) / (2 * STEP) for move in np.eye(2)]
    assert_allclose(table[1:3], first, rtol=1e-6, atol=1e-7)
    bends = [second(1, 0), (second(1, 1) - second(1, -1)) / 4, second(0, 1)]
    assert_allclose(table[3:], bends, rtol=1e-4, atol=1e-4)
