import json
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtri

import smsim
from smsim.analysis.measures import confidence_limits
from smsim.analysis.verdicts.risks import risks_of
from smsim.analysis.verdicts.sequential import is_settled, looks
from smsim.testing import assert_valid
from tests.analysis.synthetic import estimates, with_errors
from tests.analysis.verdicts.reading import row


def attributes(most=20_000):
    return {"study": json.dumps({"auto": True, "max_replications": most})}


def growing(data):
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes()), "q": data})


@pytest.mark.parametrize("most", [1, 99, 100, 101, 300, 2_500, 20_000, 10**7])
def test_the_looks_rise_to_the_cap_and_together_spend_the_risks_of_a_fixed_run(most):
    counts = looks(most)
    assert counts == sorted(set(counts)) and counts[-1] == most
    risks = [risks_of(attributes(most), count, scenarios=4) for count in counts]
    assert sum(risk.false_pass for risk in risks) == pytest.approx(0.05)
    assert sum(risk.false_fail for risk in risks) == pytest.approx(0.01 / 4)


def test_looking_again_and_again_gives_no_more_false_passes():
    """The mean of normal draws, just at its tolerance, with a one-sided test at every look."""
    counts, runs = np.array(looks(20_000)), 20_000
    steps = np.random.default_rng(1).standard_normal((runs, len(counts)))
    z = np.cumsum(steps * np.sqrt(np.diff(counts, prepend=0)), axis=1) / np.sqrt(counts)
    risks = [risks_of(attributes(), count).false_pass for count in counts]
    assert (z < ndtri(risks)).any(axis=1).mean() < 0.05 < (z < ndtri(0.05)).any(axis=1).mean() / 3


def test_check_makes_the_same_allowance_as_the_run():
    data = estimates(4_000, horizons=[1e4], points=1)
    error = row(smsim.check(data), "bias").mcse
    # Two standard errors inside the tolerance are enough for one look, but not for seven.
    near = with_errors(data, lambda z: z - z.mean() + (0.25 - 2 * error) * z.std())
    assert smsim.check(near).status == "pass"
    assert smsim.check(growing(near)).status == "inconclusive" and not is_settled(growing(near))
    assert smsim.check(growing(data)).status == "pass" and is_settled(growing(data))


def test_a_share_of_undefined_estimates_must_be_sure_when_the_run_can_go_on():
    data = estimates(4_000, points=1)
    data["estimate"][:, :38] = np.nan
    assert smsim.check(data).status == "pass" and not is_settled(growing(data))


def test_a_scenario_of_a_larger_grid_needs_more_evidence_to_fail():
    data = estimates(1_000, horizons=[1e4], points=1)
    off = with_errors(data, lambda z: z - z.mean() + (0.25 + 4.1 / 1_000**0.5) * z.std())
    assert is_settled(growing(off)) and not is_settled(growing(off), scenarios=1_000)


def test_assert_valid_stops_early_on_a_gross_fault_and_leads_with_its_cause():
    with pytest.raises(
        AssertionError, match=r"^Fail.* 100 replications.*\n\nWhy:\n.*too (large|small)"
    ):
        assert_valid("empirical", "censored", replications="auto")


def test_a_sample_that_misses_its_outliers_seldom_passes_the_kurtosis():
    """One error in twenty is twice as wide, which gives an excess kurtosis of 1.02."""
    shape, rng = (400, 20_000), np.random.default_rng(1)
    errors = rng.standard_normal(shape) * np.where(rng.random(shape) < 0.05, 4.09**0.5, 1)
    data = xr.Dataset({"estimate": (("run", "replication"), errors), "truth": 0.0})
    passed = {
        confidence_limits.kurtosis: False,
        partial(confidence_limits.logarithmic, origin=-3): False,
    }
    for count in looks(20_000)[2:]:
        found = smsim.summarize(data.isel(replication=slice(count)))
        measure = [found[name].values for name in ("excess_kurtosis", "excess_kurtosis_mcse")]
        risk = risks_of(attributes(), count).false_pass
        for limits in passed:
            with np.errstate(divide="ignore"):
                passed[limits] |= limits(*measure, np.full(400, count))(risk)[1] <= 1
    strict, logarithmic = (runs.mean() for runs in passed.values())
    assert strict < 0.05 and logarithmic > 0.15


def test_only_a_run_that_can_go_on_waits_for_the_stricter_limit_of_the_kurtosis():
    data = estimates(2_000, horizons=[1e4], points=1)
    kurtosis = row(smsim.check(data), "kurtosis")
    # Three standard errors are enough for the logarithmic limit at any look.
    tolerance = {"kurtosis": kurtosis.value + 3 * max(kurtosis.mcse, (24 / 2_000) ** 0.5)}
    assert row(smsim.check(data, tolerance), "kurtosis").status == "pass"
    assert row(smsim.check(growing(data), tolerance), "kurtosis").status == "inconclusive"
