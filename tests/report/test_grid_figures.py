"""The figures and the report of a grid, whose bias in each scenario is planted."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import smsim
from smsim import InputError, report
from smsim.analysis import analyse
from tests.report import made_up
from tests.report.test_report_page import Page

HORIZONS = [100.0, 400.0]
# The levels are out of order, and `mean` is also the name of a measure.
SCENARIOS = made_up.crossed(mean=[2, 0, 1], law=["weibull", "gamma"])


def planted(mean, law):
    return mean * (1 if law == "weibull" else -2)


def bias_at(horizon, **factors):
    return planted(**factors) * made_up.SIGMA / np.sqrt(horizon)


@pytest.fixture(scope="module")
def results():
    return made_up.grid(SCENARIOS, planted, horizons=HORIZONS)


@pytest.fixture(scope="module")
def analysis(results):
    return analyse(results)


@pytest.fixture(scope="module")
def summary(analysis):
    return analysis.summaries["reliability"]


def excess(ax, right=0, wrong=1):
    """Both estimators have the same errors, so their biases differ by just what was planted."""
    return ax.lines[wrong].get_ydata() - ax.lines[right].get_ydata()


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_each_facet_has_the_bias_of_its_own_scenario_on_shared_axes(summary):
    panels = report.plot_factors(summary).axes
    assert [ax.get_title() for ax in panels[:3]] == ["mean = 0", "mean = 1", "mean = 2"]
    assert [texts(panels[k].texts) for k in (2, 5)] == [["law = weibull"], ["law = gamma"]]
    for ax, factors in zip(
        panels, made_up.crossed(law=["weibull", "gamma"], mean=[0, 1, 2]), strict=True
    ):
        assert excess(ax) == pytest.approx(bias_at(np.array(HORIZONS), **factors))
    assert len({ax.get_ylim() for ax in panels}) == 1


def test_a_chosen_factor_runs_along_x_at_a_chosen_size(results):
    _, gamma = report.plot_factors(results, x="mean", size=100).axes
    assert texts(gamma.get_xticklabels()) == ["0", "1", "2"]
    assert excess(gamma) == pytest.approx(bias_at(100, mean=np.arange(3), law="gamma"))


def test_too_many_panels_give_way_to_one_for_each_factor(summary, monkeypatch):
    monkeypatch.setattr("smsim.report.facets.MOST_PANELS", 1)
    by_mean, by_law = report.plot_factors(summary).axes
    assert excess(by_mean, 1, 3) == pytest.approx([0, -0.05, -0.1])
    assert excess(by_law, 1, 3) == pytest.approx([0.1, -0.2])


def test_the_nested_loop_runs_through_the_factors_in_the_order_asked(summary):
    ax = report.plot_nested_loop(summary, order=["law"]).axes[0]
    assert texts(ax.texts) == ["law: weibull; gamma", "horizon: 100; 400", "mean: 0; 1; 2"]
    loops = made_up.crossed(law=["weibull", "gamma"], horizon=HORIZONS, mean=[0, 1, 2])
    assert excess(ax)[::2] == pytest.approx([bias_at(**factors) for factors in loops])
    steps = ax.lines[-1].get_ydata()[::2]
    assert np.unique(steps, return_inverse=True)[1].tolist() == [each["mean"] for each in loops]


def failing(ax):
    (cells,) = (each for each in ax.collections if each.get_label() == "fail")
    ax.tick_params(labelleft=True)
    x, y = texts(ax.get_xticklabels()), texts(ax.get_yticklabels())
    centres = [path.vertices[:4].mean(axis=0).round().astype(int) for path in cells.get_paths()]
    return {(x[column], y[row]) for column, row in centres}


def test_the_map_marks_the_scenarios_with_a_planted_bias(analysis):
    right, wrong = report.plot_verdicts(analysis.verdict, rows="law").axes
    assert failing(right) == set()
    assert failing(wrong) == {(mean, law) for mean in "12" for law in ("weibull", "gamma")}
    ax = Figure().add_subplot()
    report.plot_verdicts(analysis.verdict, ax, check="variance")
    assert failing(ax) == set()


def test_scenarios_that_form_no_table_are_mapped_by_their_numbers():
    listed = [{"a": k, "b": k * k} for k in range(30)]
    results = made_up.grid(
        listed, lambda a, b: 3 * (a == 21), ["e"], replications=40, horizons=[9.0]
    )
    assert failing(report.plot_verdicts(results).axes[0]) == {("+1", "20")}


@pytest.mark.parametrize("plot", [report.plot_bias, report.plot_spread, report.plot_zip])
def test_a_figure_of_one_scenario_is_that_of_its_study_alone(plot, results):
    alone = plot(smsim.split_scenarios(results)[5].results["reliability"], estimator="wrong").axes[
        0
    ]
    for scenario in (5, {"mean": 1, "law": "gamma"}):
        ax = plot(results["reliability"], estimator="wrong", scenario=scenario).axes[0]
        assert "mean = 1, law = gamma" in " ".join(ax.get_title("left").split())
        assert ax.dataLim.bounds == alone.dataLim.bounds


def test_a_summary_gives_one_scenario_too(summary):
    ax = report.plot_comparison(summary, measure="bias", scenario={"mean": 1, "law": "gamma"}).axes[
        0
    ]
    assert ax.lines[1].get_xdata() - ax.lines[0].get_xdata() == pytest.approx(-0.2)


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda s: report.plot_bias(s), "there are 6; choose one"),
        (lambda s: report.plot_bias(s, scenario={"maen": 1}), "did you mean 'mean'"),
        (lambda s: report.plot_bias(s, scenario=6), "from 0 to 5"),
        (lambda s: report.plot_factors(s, x="lwa"), "did you mean 'law'"),
        (lambda s: report.plot_factors(s, x="law", rows="law"), "named twice"),
        (lambda s: report.plot_factors(s, Figure().add_subplot()), "2 panels"),
        (lambda s: report.plot_nested_loop(s, measure="bais"), "did you mean 'bias'"),
        (lambda s: report.plot_factors(made_up.dataset(replications=5)), "no scenarios"),
        (
            lambda s: report.plot_bias(made_up.dataset(replications=5), scenario={"a": 1}),
            "no factors",
        ),
    ],
)
def test_bad_input_is_refused(call, words, summary):
    with pytest.raises(InputError, match=words):
        call(summary)


def test_the_report_leads_with_the_cause_then_the_grid_then_a_failing_scenario(tmp_path):
    results = made_up.grid(SCENARIOS[2:], planted, ["wrong"], horizons=HORIZONS)
    text = Page(report.write_report(results, tmp_path, jobs=1)).text
    marks = [
        "Fail",
        "fully judged",
        "Why",
        "The grid",
        "verdicts.png",
        "factors-bias",
        "nested_loop",
    ]
    places = [text.index(mark) for mark in [*marks, "in detail: mean = 1", "Repeat this scenario"]]
    assert places == sorted(places)
    (tmp_path / "figures/reliability-nested_loop-bias.png").write_text("mine")
    with pytest.raises(InputError, match="nested_loop-bias.png: smsim did not write"):
        report.write_report(results, tmp_path)
