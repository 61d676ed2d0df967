"""What the figures draw, read back from their artists and held against known answers."""

import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import stats

import smsim
from smsim import InputError, report
from smsim.report import curves
from tests.report import made_up

STUDY_FIGURES = [
    report.plot_spread,
    report.plot_bias,
    report.plot_std_error,
    report.plot_coverage,
    report.plot_comparison,
    report.plot_rate,
    report.plot_qq,
    report.plot_zip,
]
AT = {"t": 5}
TRUTH = np.exp(-0.5)
SPREAD = made_up.SIGMA * np.sqrt(4 * TRUTH * (1 - TRUTH) / np.array(made_up.HORIZONS))
# The second estimator's standardised error is N(1, 2^2).
WRONG_COVERAGE = stats.norm.cdf(1.96, 1, 2) - stats.norm.cdf(-1.96, 1, 2)


@pytest.fixture(scope="module")
def data():
    return made_up.dataset(estimators=("right", "wrong"))


@pytest.fixture(scope="module")
def summary(data):
    return smsim.summarize(data)


def legend_of(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def band_at(collection, x):
    vertices = collection.get_paths()[0].vertices
    return np.unique(vertices[vertices[:, 0] == x, 1])


def test_the_spread_is_the_central_95_percent_at_each_horizon(data):
    ax = report.plot_spread(data).axes[0]
    # A sample quantile's standard error is sqrt(p (1 - p) / n) over the density.
    error = np.sqrt(0.025 * 0.975 / 2_000) / stats.norm.pdf(1.96)
    for band, spread in zip(ax.collections, SPREAD, strict=True):
        assert (band_at(band, 5) - TRUTH) / spread == pytest.approx([-1.96, 1.96], abs=4 * error)
    assert ax.lines[0].get_ydata() == pytest.approx(np.exp(-np.arange(21) / 10))


def test_a_spread_too_narrow_to_see_is_drawn_as_an_error():
    ax = report.plot_spread(made_up.dataset(horizons=[1e6], replications=50)).axes[0]
    assert "estimate − truth" in ax.get_ylabel().replace("\n", " ")
    assert np.abs(band_at(ax.collections[0], 5)).max() < 0.01


@pytest.mark.filterwarnings("ignore:All-NaN")
def test_the_quantiles_of_the_spread_are_numpys_of_the_finite_values():
    values = np.random.default_rng(1).normal(size=(5, 83))
    values[1, ::3], values[2, 1:], values[3], values[4, :2] = (
        np.nan,
        np.nan,
        np.nan,
        (np.inf, -np.inf),
    )
    finite = np.where(np.isfinite(values), values, np.nan)
    expected = np.nanquantile(finite, [0.025, 0.5, 0.975], axis=1)
    np.testing.assert_allclose(curves._finite_quantiles(values), expected, rtol=1e-14)


def test_the_spread_is_the_same_when_read_in_pieces(data, monkeypatch):
    whole = report.plot_spread(data).axes[0].collections[0]
    monkeypatch.setattr("smsim.report.curves.MOST_VALUES", 9_000)
    pieces = report.plot_spread(data).axes[0].collections[0]
    assert (whole.get_paths()[0].vertices == pieces.get_paths()[0].vertices).all()


def test_bias_is_drawn_with_its_monte_carlo_interval(data, summary):
    ax = report.plot_bias(summary, estimator="wrong").axes[0]
    sample = data["estimate"].sel(estimator="wrong", horizon=100, t=5).values - TRUTH
    assert ax.lines[0].get_ydata()[5] == pytest.approx(sample.mean())
    half = 1.96 * stats.sem(sample)
    assert band_at(ax.collections[0], 5) == pytest.approx(sample.mean() + np.array([-half, half]))


def test_standard_errors_of_half_the_spread_are_drawn_at_a_half(summary):
    ax = report.plot_std_error(summary, estimator="wrong").axes[0]
    assert ax.lines[2].get_ydata()[5] == pytest.approx(0.5, rel=4 / np.sqrt(2 * 2_000))


def test_coverage_has_its_band_and_leaves_out_the_point_without_error(summary):
    ax = report.plot_coverage(summary, estimator="wrong").axes[0]
    curve = ax.lines[2].get_ydata()
    assert np.isnan(curve[0])
    assert curve[1:].mean() == pytest.approx(WRONG_COVERAGE, abs=4 * 0.5 / np.sqrt(20 * 2_000))
    (band,) = ax.patches
    assert band.get_height() / 2 == pytest.approx(1.96 * np.sqrt(0.95 * 0.05 / 2_000))
    assert legend_of(ax.figure)[-1] == "tolerance 0.925 to 0.975"
    assert 0.95 in ax.get_yticks()


def test_the_comparison_has_each_estimator_at_the_chosen_size(summary):
    figure = report.plot_comparison(summary, size=1_000)
    assert legend_of(figure) == ["right", "wrong", "95% Monte Carlo interval"]
    found = [line.get_ydata()[5] for line in figure.axes[0].lines]
    assert found == pytest.approx(SPREAD[1] * np.sqrt([1, 5]), rel=4 / np.sqrt(2 * 2_000))


def test_the_rate_is_a_half_and_the_theory_is_the_known_spread(summary):
    figure = report.plot_rate(summary, at=AT)
    rate, mcse = map(float, re.findall(r"\d\.\d+", legend_of(figure)[0]))
    assert abs(rate - 0.5) < 4 * mcse < 0.05
    ax = figure.axes[0]
    x, y = np.log(ax.lines[1].get_data())
    assert np.diff(y) / np.diff(x) == pytest.approx(-rate, abs=1e-3)
    assert ax.lines[-1].get_ydata() == pytest.approx(SPREAD)
    assert ax.get_xscale() == ax.get_yscale() == "log"


def test_a_rate_from_sizes_that_the_verdict_leaves_out_is_marked():
    data = made_up.dataset({}, replications=200, horizons=[100.0, 1_000.0])
    assert "asymptotic" not in legend_of(report.plot_rate(data))[0]
    data["estimate"][0, 0, :50] = np.nan
    assert "not yet asymptotic" in " ".join(legend_of(report.plot_rate(data))[0].split())


@pytest.mark.parametrize(("by", "line"), [(None, (2, 1)), ("theory", (2, 1)), ("spread", (1, 0.5))])
def test_the_qq_plot_has_the_slope_and_the_shift_of_the_errors(data, by, line):
    x, y = report.plot_qq(data, estimator="wrong", at=AT, by=by).axes[0].lines[0].get_data()
    middle = np.abs(x) < 1.5
    assert np.polyfit(x[middle], y[middle], 1) == pytest.approx(line, abs=4 * 2 / np.sqrt(2_000))


def test_the_zip_opens_at_the_coverage_and_its_misses_miss(data):
    ax = report.plot_zip(data, estimator="wrong", at=AT).axes[0]
    covers, misses = (np.array(lines.get_segments()) for lines in ax.collections)
    assert ((covers[:, 0, 0] <= TRUTH) & (covers[:, 1, 0] >= TRUTH)).all()
    assert ((misses[:, 0, 0] > TRUTH) | (misses[:, 1, 0] < TRUTH)).all()
    errors = data["estimate"].sel(estimator="wrong", horizon=10_000, t=5).values - TRUTH
    covered = np.mean(np.abs(errors) < stats.norm.ppf(0.975) * SPREAD[-1])
    assert covers[:, 0, 1].max() <= 100 * covered <= misses[:, 0, 1].min()
    assert f"coverage {covered:.3f}" in ax.get_legend().get_title().get_text()


@pytest.mark.parametrize("seed", range(5))
def test_a_thinned_zip_has_the_misses_of_each_side_in_proportion(seed):
    z = np.random.default_rng(seed).normal(0.2, 1, 20_000)
    data = xr.Dataset({"estimate": ("replication", z), "std_error": ("replication", z**0)})
    ax = report.plot_zip(data.assign(truth=0.0)).axes[0]
    misses = np.array(ax.collections[1].get_segments())[:, 0, 0]
    for drawn, share in ((misses < 0, z < -1.96), (misses > 0, z > 1.96)):
        assert abs(drawn.sum() - 300 * share.mean()) <= 0.51
    assert 95 in ax.get_yticks()


def test_the_qq_plot_counts_the_errors_that_it_clips():
    data = made_up.dataset({}, replications=200)
    assert not any("clipped" in text for text in legend_of(report.plot_qq(data)))
    data["estimate"][0, 0, :3] = 50.0
    assert legend_of(report.plot_qq(data))[-1] == "3 clipped at ±6"


@pytest.mark.parametrize("plot", STUDY_FIGURES)
def test_every_kind_of_line_is_in_the_legend(plot, data):
    ax = plot(data).axes[0]
    handles = ax.get_legend().legend_handles
    named = {to_hex(h.get_color()) for h in handles if isinstance(h, Line2D)}
    assert {to_hex(line.get_color()) for line in ax.lines} <= named
    bands = [*ax.patches, *(c for c in ax.collections if isinstance(c, PolyCollection))]
    assert bool(bands) == any(isinstance(handle, Patch) for handle in handles)


def test_sojourn_laws_are_the_shares_of_the_sample_against_each_model():
    model = smsim.Model.from_generator([[-0.01, 0.01], [5, -5]], initial="1")
    times = np.cumsum([0, 30, 0.1, 90, 0.3, 200, 0.2])
    path = smsim.Trajectory(["1", "2"], [0, 1, 0, 1, 0, 1, 0], times, times[-1] + 1e-3)
    fit = smsim.fit(path, "exponential")
    figure = report.plot_sojourn_laws(path, truth=model, fitted={"mine": fit})
    assert [text.get_text()[1:] for text in figure.legends[0].get_texts()][2:] == ["truth", "mine"]
    for ax, rate, seen in zip(figure.axes, (0.01, 5), np.diff(times).reshape(3, 2).T, strict=True):
        x, estimate = ax.lines[0].get_data()
        assert estimate == pytest.approx((seen[:, None] <= x).mean(axis=0))
        assert 0.9 * seen.max() < x[-1] <= seen.max()
        assert ax.lines[1].get_ydata() == pytest.approx(stats.expon.cdf(rate * x))
        assert ax.lines[2].get_ydata() == pytest.approx(stats.expon.cdf(x / seen.mean()), rel=1e-4)


def test_a_censored_longest_sojourn_turns_the_laws_into_the_kernel():
    path = smsim.Trajectory(["a", "b"], [0, 1, 0], [0, 2, 3], 50)
    ax = Figure().add_subplot()
    report.plot_sojourn_laws(path, ax, at={"source": "a", "target": "b"})
    assert "x, next state" in ax.get_ylabel() and ax.lines[0].get_ydata()[-1] == 0.5


def test_the_default_point_is_where_the_variance_is_largest(data):
    assert "t = 7" in report.plot_zip(data).axes[0].get_title("left")  # exp(-0.7) is nearest 1/2


def test_a_study_of_many_trajectories_names_their_number():
    data = made_up.dataset(replications=20).rename(horizon="trajectories").assign_coords(horizon=5)
    assert report.plot_zip(data, at=AT).axes[0].get_title("left").endswith("M = 5, K = 10,000")
    assert legend_of(report.plot_bias(data))[:3] == ["K = 100", "K = 1,000", "K = 10,000"]


def test_undefined_estimates_are_counted():
    data = made_up.dataset(replications=100)
    data["estimate"][:, -1, :7] = np.nan
    assert "M = 10,000 (7 undefined)" in legend_of(report.plot_qq(data))
    assert "7 undefined" in report.plot_zip(data).axes[0].get_legend().get_title().get_text()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("plot", STUDY_FIGURES)
def test_a_figure_takes_axes_and_a_chosen_entry_with_awkward_names(plot):
    states = [r"$\frac", "_$a^$"]
    own = {"source": states, "target": states, "t": [1.0, 2.0]}
    data = made_up.dataset(own, ["$x_$", "_y"], replications=30)
    figure = Figure()
    ax = figure.add_subplot()
    assert plot(data.sel(source=states[0], target=states[1]), ax) is figure
    figure.draw_without_rendering()
    assert r"\$\frac → _\$a^\$" in ax.get_title("left")
    assert ax.get_xlabel() and ax.get_ylabel()


def test_a_matrix_has_a_panel_for_each_entry_that_exists_up_to_the_sixteen_largest():
    states = list("abcdef")
    coords = {"source": states, "target": states, "t": [1.0, 2.0]}
    sizes = np.arange(36.0).reshape(6, 6, 1) * np.ones(2)
    estimate = xr.Dataset({"estimate": xr.DataArray(sizes, coords)})
    few = report.plot_estimate(estimate.isel(source=[0], target=[0, 1, 2]))
    assert [ax.get_title() for ax in few.axes] == ["a → b", "a → c"]
    many = report.plot_estimate(estimate)
    assert [ax.lines[0].get_ydata()[0] for ax in many.axes] == list(range(20, 36))
    assert many.get_suptitle() == "the 16 largest of 35 entries"


def test_an_estimate_is_drawn_in_the_order_of_time_inside_its_interval():
    values = xr.DataArray([0.2, 0.9, 0.5], {"t": [3.0, 1.0, 2.0]})
    found = xr.Dataset({"estimate": values, "lower": values - 0.1, "upper": values + 0.05})
    ax = report.plot_estimate(found.assign_attrs(level=0.9), truth=values.sortby("t") / 2).axes[0]
    assert ax.lines[0].get_xydata().tolist() == [[1, 0.9], [2, 0.5], [3, 0.2]]
    assert ax.lines[1].get_ydata().tolist() == [0.45, 0.25, 0.1]
    assert band_at(ax.collections[0], 2) == pytest.approx([0.4, 0.55])
    assert legend_of(ax.figure) == ["estimate", "90% interval", "exact"]


def test_an_estimate_names_its_unit_and_its_band_and_says_when_it_is_undefined():
    values = xr.DataArray([np.nan, np.nan], {"t": ("t", [1.0, 2.0], {"units": "hours"})})
    found = xr.Dataset({"estimate": values, "lower": values.fillna(0), "upper": values.fillna(1)})
    ax = report.plot_estimate(found.assign_attrs(level=0.95, interval="band")).axes[0]
    assert ax.get_xlabel() == "time t in hours"
    assert legend_of(ax.figure)[1] == "95% simultaneous band"
    assert "undefined" in ax.texts[0].get_text()


def test_a_path_has_a_bar_for_each_sojourn():
    path = smsim.Trajectory(labels=["a", "b"], states=[0, 1, 0], jump_times=[0, 2, 3], horizon=9)
    _, up, down = report.plot_path(path, until=5, up=["a"]).axes[0].collections
    assert np.array(up.get_segments()).tolist() == [[[0, 0], [2, 0]], [[3, 0], [5, 0]]]
    assert np.array(down.get_segments()).tolist() == [[[2, 1], [3, 1]]]


def test_the_diagram_has_each_state_and_each_transition(paper_model):
    texts = report.plot_model(paper_model("barbu_limnios")).axes[0].texts
    nodes = {text.get_position(): text.get_text() for text in texts[:3]}
    arrows = {(nodes[text.xyann], nodes[text.xy]) for text in texts if hasattr(text, "xy")}
    assert arrows == {("1", "2"), ("2", "1"), ("2", "3"), ("3", "1")}
    assert "0.05 × discrete weibull\nq = 0.5, beta = 0.7" in [text.get_text() for text in texts]


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")]
)
def test_a_figure_saves_in_the_format_of_its_name(tmp_path, suffix, start):
    path = report.save_figure(report.plot_model(made_up.model()), tmp_path / f"new/a.{suffix}")
    assert path.read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: report.plot_bias(d, estimator="rihgt"), "did you mean 'right'"),
        (lambda d: report.plot_qq(d, at={"t": 5.2}), "no t = 5.2; the nearest is 5"),
        (lambda d: report.plot_qq(d, at={"state": "a"}), "no dimension 'state'; it has t"),
        (lambda d: report.plot_qq(d, by="sd"), "unknown scale"),
        (lambda d: report.plot_zip(d, size=7), "no horizon = 7"),
        (lambda d: report.plot_zip(d, interval="bootstrap"), "among the study's `intervals`"),
        (lambda d: report.plot_zip(d.drop_vars("std_error")), "without intervals"),
        (lambda d: report.plot_coverage(d.drop_vars("std_error")), "without intervals"),
        (lambda d: report.plot_comparison(d, measure="rmsd"), "did you mean 'rmse'"),
        (lambda d: report.plot_comparison(d, measure="relative_precision"), "unknown measure"),
        (lambda d: report.plot_rate(d.sel(horizon=100)), "two sample sizes"),
        (lambda d: report.plot_spread(made_up.tree(d)), r"results\['reliability'\]"),
        (lambda d: report.plot_estimate(d), "use plot_spread"),
        (lambda d: report.save_figure(Figure(), "a.jpg"), r"must end in \.png"),
    ],
)
def test_bad_input_is_refused_with_the_mend(call, words):
    with pytest.raises(InputError, match=words):
        call(made_up.dataset(replications=20))


def test_drawing_leaves_matplotlibs_global_state_alone():
    code = (
        "import sys; from matplotlib import rcParams; before = list(dict.items(rcParams))\n"
        "from smsim import report\n"
        "model = {'states': ['a'], 'transitions': []}\n"
        "report.plot_model(model).draw_without_rendering()\n"
        "assert 'matplotlib.pyplot' not in sys.modules and list(dict.items(rcParams)) == before"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
