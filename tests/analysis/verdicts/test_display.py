"""What a reader sees: in a terminal, and in a notebook."""

import re
from html.parser import HTMLParser

import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import smsim
from smsim.analysis.measures.tables import as_text
from smsim.cli.app import app
from tests.analysis.synthetic import estimates
from tests.places import ROOT

LABEL = "<b>a rather long label of an estimator</b>"


@pytest.fixture(scope="module")
def faulty():
    data = estimates(1_000, points=4)
    both = [data, data.assign(std_error=0.7 * data.std_error)]
    both = xr.concat(both, xr.DataArray(["sound", LABEL], dims="estimator"), data_vars="all")
    return both.assign_attrs(quantity="average_availability")


@pytest.mark.parametrize("columns", [60, 80, 200])
@pytest.mark.parametrize("line", ["check", "check --verbose", "summarize", "summarize --verbose"])
def test_a_command_fits_the_terminal(faulty, tmp_path, monkeypatch, line, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    faulty.to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    output = CliRunner().invoke(app, [*line.split(), str(tmp_path / "x.nc")]).output
    assert 0.5 * min(columns, 100) < max(map(len, output.splitlines())) <= columns
    assert ("skewness" in output) == ("verbose" in line)
    if "check" in line:
        assert output.index("Fail") < output.index("Why") < output.index("FAIL")


def test_the_starter_study_runs_until_it_passes_and_fits_80_columns(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.chdir(tmp_path)
    line = [
        "run",
        str(ROOT / "smsim/cli/starter/study.toml"),
        "--out",
        "out",
        "--no-report",
        "--jobs",
        "1",
    ]
    short, full = (CliRunner().invoke(app, line + more).stdout for more in ([], ["--verbose"]))
    assert short.startswith("Pass") and len(short.splitlines()) < 15 and "rmse" in full
    assert max(map(len, full.splitlines())) <= 80
    assert smsim.check("out").replications <= 4_000


@pytest.mark.parametrize("width", [40, 60, 80])
def test_a_folded_table_loses_no_cell(width):
    frame = pd.DataFrame(
        {f"column_{k}": [f"cell_{k}_{row}" for row in range(3)] for k in range(12)}
    )
    text = as_text(frame, width)
    assert max(map(len, text.splitlines())) <= width
    assert set(re.findall(r"cell_\w+", text)) == set(frame.values.ravel())


class Page(HTMLParser):
    def __init__(self, shown):
        super().__init__()
        self.open, self.tags, self.text = [], set(), ""
        self.feed(shown._repr_html_())

    def handle_starttag(self, tag, attributes):
        self.open.append(tag)
        self.tags.add(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, data):
        self.text += data + " "


def test_a_notebook_shows_escaped_html_of_each_result(faulty, paper_model):
    model = paper_model("barbu_limnios")
    fit = smsim.fit(smsim.simulate(model, 500, seed=1), "geometric")
    for shown, words in [
        (smsim.check(faulty), ["Fail", "too small", LABEL]),
        (smsim.compare(faulty, faulty), ["Identical", LABEL]),
        (model, ["discrete time", str(model.transitions[0].sojourn)]),
        (fit, ["log-likelihood", "std_error"]),
    ]:
        page = Page(shown)
        assert page.open == [] and "table" in page.tags and "b" not in page.tags
        assert all(word in page.text for word in words)
