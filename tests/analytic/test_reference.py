import numpy as np
import pandas as pd
import pytest

import smsim
from tests.places import REFERENCE

ROWS = pd.read_csv(REFERENCE / "exact.csv").groupby(["model", "quantity"])


@pytest.mark.parametrize(("name", "quantity"), ROWS.groups)
def test_the_reference_values_and_variances_are_met(paper_model, name, quantity):
    rows, model = ROWS.get_group((name, quantity)), paper_model(name)
    found = smsim.solve(model, quantity, None if rows.t.isna().all() else rows.t)
    density = quantity in ("failure_rate", "rocof")
    values = 1e-10 if model.discrete else 1e-5 if density else 1e-6
    assert np.atleast_1d(found["value"]) == pytest.approx(rows.value.values, rel=values, abs=values)
    assert np.atleast_1d(found["asymptotic_variance"]) == pytest.approx(
        rows.asymptotic_variance.values,
        rel=1e-8 if model.discrete else 1e-3,
        abs=1e-12,
        nan_ok=True,
    )
