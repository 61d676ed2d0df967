"""The quick form of each paper, and the parts of studies/papers that compute numbers themselves."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import smsim
from studies.papers import leboukh_functionals, leboukh_scheme, ouhbi, printed
from studies.papers.__main__ import main
from studies.papers.curve_tables import curves_of
from studies.papers.numbered_results import NUMBERED_RESULTS, TESTED
from studies.papers.page import Page, as_printed, pm
from tests.places import REFERENCE, ROOT, STUDIES

PRINTED_FIGURES = {
    "barbu_limnios": [str(number) for number in range(1, 12)],
    "ouhbi": ["1", "2", "3"],
    "hamlat": ["1", "2", "3"],
    "leboukh": ["1.1", "1.2", "3.1", "3.2", "3.3", "4.1", "4.2", "4.3", "4.4"],
    "limnios": [],
}


def claims_of(folder):
    text = (folder / "README.md").read_text(encoding="utf-8")
    return re.findall(r"^\| (.*?) \| .* \| \*\*.*\*\* \|$", text, flags=re.MULTILINE)


@pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")  # the quick EM stops early
@pytest.mark.parametrize("paper", PRINTED_FIGURES)
def test_the_quick_form_writes_the_figures_and_claims_of_the_committed_page(paper, tmp_path):
    main([paper, "--quick", "--out", str(tmp_path)])
    quick, full = tmp_path / paper, ROOT / "results" / paper
    numbered = {file.stem.removeprefix("figure_") for file in quick.glob("figure_*.png")}
    assert numbered == set(PRINTED_FIGURES[paper])
    assert {file.name for file in quick.iterdir()} == {file.name for file in full.iterdir()}
    assert claims_of(quick) == claims_of(full) != []
    assert "holds**" not in (quick / "README.md").read_text(encoding="utf-8")
    assert "quick form" not in (full / "README.md").read_text(encoding="utf-8")


def test_figures_only_keeps_the_printed_figures_and_no_page(tmp_path):
    page = Page(tmp_path, "Title\n\nSettings", figures_only=True)
    for name in ("4.1", "coverage"):
        page.figure(name, Figure(), "")
    page.write()
    assert [file.name for file in tmp_path.iterdir()] == ["figure_4.1.png"]
    assert page.replications(500, for_printed_figure=True) == 500 > page.replications(500)


def test_the_papers_use_the_public_interface_alone():
    public = {"smsim": smsim.__all__, "smsim.report": smsim.report.__all__}
    for file in (STUDIES / "papers").glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("smsim"):
                assert {alias.name for alias in node.names} <= set(public[node.module]), file


def test_a_claim_carries_its_verdict_and_the_digits_of_its_error(tmp_path):
    page = Page(tmp_path, "Title\n\nSettings")
    page.claim("a", pm(0.94517, 0.00312), np.False_)
    assert page.claims == [["a", "0.9452 ± 0.0031", "**false**"]]


def test_a_misprint_is_wrong_as_printed_and_right_once_mended():
    assert as_printed(True, False) == as_printed("pass", "pass") == "holds"
    assert as_printed(np.False_, np.True_) == as_printed("fail", "pass") == "misprint"
    assert as_printed(False, False) == as_printed("fail", "fail") == "false"
    assert as_printed("inconclusive", "pass") == as_printed("fail", "inconclusive") == "undecided"


@pytest.mark.parametrize("paper", PRINTED_FIGURES)
def test_a_result_listed_as_tested_has_a_claim(paper):
    claims = " ".join(claims_of(ROOT / "results" / paper)).lower()
    for names, status, _ in NUMBERED_RESULTS[paper]:
        for number in re.findall(r"[\d.]+", names) if status == TESTED else []:
            assert re.search(rf"\b{names[:5].lower()}\w* ([\d.]+ and )?{number}\b", claims), names


def test_the_page_of_barbu_and_limnios_takes_its_horizons_from_its_checks():
    folder = ROOT / "results" / "barbu_limnios"
    checks = pd.read_csv(folder / "checks.csv").query("interval == 'wald' and check == 'coverage'")
    stated = re.findall(r"holds from M = ([\d,]+)", (folder / "README.md").read_text("utf-8"))
    assert stated == [f"{horizon:,.0f}" for horizon in checks["holds_from"]] != []


def test_the_seed_and_the_format_reach_the_figures(tmp_path, monkeypatch):
    def build(page):
        figure = Figure(figsize=(1, 1))
        figure.add_subplot(xticks=[], yticks=[]).plot([0], [page.seed], label="seed")
        page.figure("2", figure, "")

    monkeypatch.setattr(ouhbi, "build", build)
    main(["ouhbi", "--figures-only", "--seed", "7", "--format", "svg", "--out", str(tmp_path)])
    assert "<svg" in (tmp_path / "ouhbi" / "figure_2.svg").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "ouhbi" / "figure_2.csv")["y"].tolist() == [7]


def test_a_figure_s_table_has_its_lines_bands_and_error_bars():
    ax = Figure().add_subplot()
    ax.errorbar([1], [5], [2], label="points")
    ax.plot([1, 2], [3, 4], label="line")
    ax.axhline(9, label="level")
    ax.fill_between([1, 2], [0, 1], [6, 8], label="band")
    table = curves_of(ax.figure).drop(columns="panel").fillna(-1)
    assert table.values.tolist() == [
        ["points", 1, 5, 3, 7],
        ["line", 1, 3, -1, -1],
        ["line", 2, 4, -1, -1],
        ["level", -1, 9, -1, -1],
        ["band", 1, -1, 0, 6],
        ["band", 2, -1, 1, 8],
    ]


def test_the_printed_formulas_of_barbu_and_limnios_give_the_reference_values(paper_model):
    lattice = printed.model_lattice(paper_model("barbu_limnios"), 50)
    exact = pd.read_csv(REFERENCE / "exact.csv").query("model == 'barbu_limnios' and t == 50")
    variance = exact.set_index("quantity")["asymptotic_variance"]
    assert printed.barbu_limnios_availability(lattice)[50] == pytest.approx(
        variance["availability"]
    )
    restricted = printed.barbu_limnios_reliability(lattice, restricted=True)
    assert restricted[50] == pytest.approx(variance["reliability"])
    assert printed.barbu_limnios_reliability(lattice)[50] == pytest.approx(0.177, abs=5e-4)
    rate = printed.barbu_limnios_failure_rate(lattice, restricted=True)
    assert rate[50] == pytest.approx(variance["failure_rate"])


def test_the_cycle_moments_of_leboukh_are_those_of_a_geometric_count():
    # From state 0 the chain visits 1 a geometric number of times, with the mean 4, and f counts.
    p = np.array([[0, 1], [0.25, 0.75]])
    counts = p * [[0], [1]]
    assert printed.leboukh_cycle_moments(p, counts, counts) == pytest.approx((4, 12, 5))


def test_equation_3_9_of_leboukh_gives_the_binomial_law_for_tosses_of_a_coin():
    coin = smsim.Model.from_transition_matrix(np.full((2, 2), 0.5), initial="uniform")
    coin, levels = coin.replace(reward={"1": 1, "2": -1}), np.arange(-10, 11, 2)
    law = stats.binom.cdf(np.arange(11), leboukh_functionals.STEPS, 0.5)
    mended, literal = (leboukh_functionals.equation_3_7(coin, levels, z) for z in (False, True))
    assert mended.sum(axis=1) == pytest.approx(law)
    # As printed, it loses the paths whose last sojourn has earned less than 0. They are those in
    # state 2 at both of the last two steps.
    assert literal[-1].sum() == pytest.approx(1 - 0.5**2)


@pytest.mark.parametrize(
    ("quantity", "formula"),
    [
        ("renewal_function", printed.limnios_renewal),
        ("transition_function", printed.limnios_transition),
    ],
)
def test_the_formulas_of_limnios_once_mended_are_the_solver_s(paper_model, quantity, formula):
    model = paper_model("limnios")
    lattice = printed.model_lattice(model, 12, 0.005)
    exact = smsim.solve(model, quantity, [12])["asymptotic_variance"].loc["good", "worn"].item()
    assert lattice.at(12, formula(lattice, 0, 1, mended=True)) == pytest.approx(exact, rel=3e-3)


def test_the_formula_of_ouhbi_once_mended_is_the_solver_s():
    model = ouhbi.readings()["conditional"]
    p = np.array([[0, 1, 0], [0.1, 0, 0.9], [1, 0, 0]])
    found = printed.ouhbi_variance(printed.model_lattice(model, 10, 0.005), p, 2_000, mended=True)
    exact = smsim.solve(model, "operational_time", [10])["asymptotic_variance"].item()
    assert found == pytest.approx(exact, rel=3e-3)


def test_the_bound_of_hamlat_has_its_closed_form_for_one_exponential_failure():
    # With up -> down at rate 1 and no return, G = -1, so the integrand is mu (1 - exp(-u)).
    times = printed.midpoints(3, 0.001)
    kernel = np.zeros((len(times), 2, 2))
    kernel[:, 0, 1] = 1 - np.exp(-times)
    up = np.array([True, False])
    lattice = printed.Lattice(times, 0.001, kernel, np.array([7.0, 7.0]), up * 1.0, up)
    expected = 3 / 5 * 7 * (3 - 1 + np.exp(-3))
    assert lattice.at(3, printed.hamlat_bound(lattice)) == pytest.approx(expected, rel=1e-5)


def test_the_smoothed_kernel_is_the_mean_of_epanechnikov_distribution_functions():
    path = smsim.Trajectory(
        labels=["a", "b"], states=[0, 1, 0, 1], jump_times=[0, 0.3, 5, 7], horizon=9
    )
    times = np.linspace(0, 4, 41)
    u = np.clip((times[:, None] - [0.3, 2.0]) / 0.8, -1, 1)
    found = printed.smoothed_kernel(path, np.array([[np.nan, 0.8], [1.0, np.nan]]), times)
    assert found[:, 0, 1] == pytest.approx((0.5 + 0.75 * u - 0.25 * u**3).mean(axis=1), abs=1e-3)


def test_the_scheme_of_leboukh_is_first_order_towards_the_laplace_inversion(paper_model):
    model, times = paper_model("leboukh_continuous"), leboukh_scheme.CHECKED
    truth = leboukh_scheme.by_laplace(times)
    coarse, fine = (
        np.interp(times, *leboukh_scheme.scheme(model, h)) - truth for h in (0.04, 0.02)
    )
    assert coarse / fine == pytest.approx(2, abs=0.1)
    assert smsim.solve(model, "reliability", times)["value"].values == pytest.approx(
        truth, abs=1e-6
    )
