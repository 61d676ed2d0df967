"""A slice of the study that holds the solver's `error` against exact answers."""

import numpy as np
import pandas as pd
import pytest

from studies.accuracy import oracles
from studies.accuracy.__main__ import main
from studies.accuracy.cases import FAMILIES
from studies.accuracy.oracles import Chain, Sojourn
from studies.accuracy.trials import exceeded, trial


def test_no_true_error_exceeds_the_reported_one(tmp_path):
    rows = tmp_path / "rows.csv"
    main(["--models", "15", "--jobs", "1", "--out", str(tmp_path), "--rows", str(rows)])
    found = pd.read_csv(rows)
    assert set(found["family"]) == set(FAMILIES) and not exceeded(found).any()
    assert exceeded(found.assign(error=found["error"] / 1000)).any()
    assert "| all | 15 |" in (tmp_path / "README.md").read_text(encoding="utf-8")


def test_the_error_holds_where_two_orders_of_it_cancel():
    # A stiff chain with two classes of nearly equal availability. Its lattices turn back at the
    # fourth, which is further from the truth than the third.
    assert not exceeded(pd.DataFrame(trial(907))).any()


@pytest.mark.parametrize("quantity", ["availability", "rocof", "expected_failures"])
def test_the_four_oracles_agree_on_a_model_that_all_of_them_know(quantity):
    edges = [(i, (i + 1) % 3, 1.0, Sojourn("gamma", k, 0.2)) for i, k in enumerate([5, 2, 7])]
    chain = Chain(edges, np.array([True, True, False]), 0)
    value, _ = oracles.erlang_ring(chain, quantity, 9.3)
    for oracle in (oracles.phase_type, oracles.shifted_ring, oracles.laplace):
        other, error = oracle(chain, quantity, 9.3)
        assert abs(other - value) < error + 1e-12 < 1e-7
