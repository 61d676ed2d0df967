"""Tables for a paper: their numbers against NumPy, their layout, and their LaTeX."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import smsim
from smsim import InputError
from smsim.analysis.publication.typesetting import rounded
from smsim.cli.app import app
from tests.report import made_up

AWKWARD = r"[a_b] & 50% #1 $x^2$ {~} \end <i>|λ é ą 故 --"


@pytest.fixture(scope="module")
def results():
    scenarios = made_up.crossed(load_factor=[1, 2], mean=[0.5, 3])
    own = {"t": np.array([0.0, 7, 30])}
    return made_up.grid(
        scenarios, lambda load_factor, mean: load_factor * mean, own=own, horizons=[100.0, 400.0]
    )


def cells_of(markdown):
    lines = [line for line in markdown.splitlines() if line.startswith("|")]
    head, _, *rows = (
        [cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in lines
    )
    return head, rows


@pytest.mark.parametrize(
    "value, mcse, digits, expected",
    [
        (0.94523, 0.00321, 1, ("0.945", "0.003", 0)),
        (0.51234, 0.0996, 2, ("0.51", "0.10", 0)),
        (-0.0004, 0.02, 1, ("0.00", "0.02", 0)),
        (52_345.0, 432.0, 2, ("52340", "430", 0)),
        (3.217e-9, 4.4e-11, 2, ("3.217", "0.044", -9)),
        (1.0, 0.0, 2, ("1", "0", 0)),
        (12.0, np.nan, 2, ("12", "", 0)),
        (np.nan, 0.1, 2, None),
    ],
)
def test_digits_follow_the_monte_carlo_error(value, mcse, digits, expected):
    assert rounded(value, mcse, digits) == expected


def test_each_cell_holds_the_bias_of_its_row_and_column(results):
    layout = {"rows": ["mean", "t"], "columns": ["load_factor", "estimator"], "measures": "bias"}
    table = smsim.paper_table(results, "markdown", at={"horizon": 400, "t": [7, 30]}, **layout)
    head, rows = cells_of(table)
    assert head[:3] == ["mean", "t", "load_factor = 1, right, bias"] and len(rows) == 4
    assert "over 300 replications (quantity = reliability, horizon = 400)" in table
    data = results["reliability"].to_dataset().set_index(scenario=["load_factor", "mean"])
    errors = (data["estimate"] - data["truth"]).sel(horizon=400)
    for mean, t, *cells in rows:
        for name, cell in zip(head[2:], cells, strict=True):
            load, estimator = re.match(r"load_factor = (\d), (\w+)", name).groups()
            sample = errors.sel(scenario=(int(load), float(mean)), t=float(t), estimator=estimator)
            assert cell == f"{sample.mean():z.4f} ({stats.sem(sample.values):.4f})"


def test_nothing_is_averaged_and_a_curve_is_shown_where_it_varies_most(results):
    table = smsim.paper_table(results, "markdown")
    head, rows = cells_of(table)
    assert head == [
        "load_factor",
        "mean",
        "horizon",
        "estimator",
        "bias",
        "empirical SE",
        "coverage",
    ]
    assert len(rows) == 16 and "t = 7)" in table and "95% wald interval" in table


def test_undefined_estimates_are_counted_and_a_missing_measure_is_a_dash():
    data = made_up.dataset({}, ["a", "b"], 20, [100.0])
    data["estimate"][0, :, :3], data["estimate"][1] = np.nan, np.nan
    head, rows = cells_of(smsim.paper_table(data, "markdown", errors=False))
    assert head[-1] == "undefined" and rows[0][-1] == "3" and "(" not in rows[0][1]
    assert rows[1] == ["b", "–", "–", "–", "20"]


def test_names_stay_in_their_markdown_cells():
    data = made_up.dataset({}, [AWKWARD, "b"], 20, [100.0])
    _, rows = cells_of(smsim.paper_table(data, "markdown"))
    assert re.sub(r"\\(.)", r"\1", rows[0][0]) == AWKWARD and len(rows[0]) == len(rows[1])


@pytest.mark.parametrize(
    "options, words",
    [
        ({"format": "html"}, "unknown format"),
        ({"measures": "covrage"}, "did you mean 'coverage'"),
        ({"rows": "horizons"}, "did you mean 'horizon'"),
        ({"rows": "t", "columns": "t"}, "placed twice"),
        ({"at": {"t": 8}}, "no t = 8; the results have 0, 7 and 30"),
        ({"digits": 0}, "1, 2 or 3"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        smsim.paper_table(made_up.dataset({"t": np.array([0.0, 7, 30])}, replications=5), **options)


def test_the_command_lays_out_a_table_of_estimates_made_elsewhere(tmp_path):
    lines = [f"{n},{m},{0.5 + k * n / 100}" for n in (10, 20) for m in "ab" for k in (-1, 0, 4)]
    (tmp_path / "e.csv").write_text("\n".join(["n,method,b", *lines]))
    words = "--truth 0.5 --by n --format markdown --measures bias --at n=20 --digits 1 --columns"
    arguments = [str(tmp_path / "e.csv"), *words.split(), "estimate=b,estimator=method,estimator"]
    done = CliRunner().invoke(app, ["summarize", *arguments], catch_exceptions=False)
    assert cells_of(done.stdout) == (["a, bias", "b, bias"], [["0.2 (0.3)", "0.2 (0.3)"]])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX with booktabs")
def test_the_latex_compiles_with_booktabs_alone(results, tmp_path):
    awkward = made_up.dataset({"state": [AWKWARD, "*"]}, [AWKWARD, "b"], 20, quantity=AWKWARD)
    tiny = awkward.assign(estimate=awkward["estimate"] * -1e-12, truth=0.0)
    tables = [
        smsim.paper_table(results, rows="t"),
        smsim.paper_table(results, columns=["mean", "estimator"], measures="relative_error"),
        smsim.paper_table(awkward, rows="state", columns=["estimator", "measure"]),
        smsim.paper_table(tiny, at={"horizon": 100, "estimator": "b", "state": "*"}),
    ]
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text("\n".join([preamble, *tables, r"\end{document}"]), "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0 and "too large" not in done.stdout, done.stdout[-2000:]


def test_latex_escapes_names_and_spans_the_outer_columns(results):
    table = smsim.paper_table(results, columns="estimator", measures=["bias", "relative_error"])
    assert r"load\_factor & mean & horizon & bias & error of the model SE (\%) & bias" in table
    assert r"\multicolumn{2}{c}{wrong} \\" + "\n" + r"\cmidrule(lr){4-5}\cmidrule(lr){6-7}" in table
