"""The fixed sojourns of a sample, and the unit of time that all its sojourns share."""

from collections import Counter
from fractions import Fraction

import numpy as np

from smsim.analytic.kernels.base import nearest_fraction
from smsim.analytic.kernels.heavy_ties import heavy_ties


def test_a_tie_of_a_quarter_of_the_rows_is_found_however_it_is_spread():
    rng, with_ties = np.random.default_rng(0), 0
    for rows in range(1, 60):
        for gap in range(1, 7):
            for first in range(gap):
                values = rng.random(rows)
                values[first::gap] = 2.5
                count = Counter(values.tolist())[2.5]
                heavy = count >= max(2, min(4, rows), rows / 4)
                found = heavy_ties(np.array([0, 0, rows]), values, np.ones(rows))
                assert found.T.tolist() == [[1, 2.5, count]] * heavy
                with_ties += heavy
    assert with_ties > 400


def test_the_nearest_fraction_is_that_of_exact_arithmetic():
    rng = np.random.default_rng(0)
    rough = 1 + rng.random(2000) * 10 ** rng.uniform(-10, 14, 2000)
    for x in np.append(rough, 1 + rng.integers(1000, size=2000) / rng.integers(1, 1000, 2000)):
        most = 10 ** rng.uniform(0, rng.choice([3, 22]))
        assert Fraction(*nearest_fraction(x, most)) == Fraction(x).limit_denominator(int(most))
