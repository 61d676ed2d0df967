"""report.html and figures/, and `smsim report`."""

import base64
import io
import json
import tomllib
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

import smsim
from smsim import InputError, report
from smsim.cli.app import app
from smsim.report.raster import rasterize
from tests.report import made_up

ATTACK = '<script>alert("$1^")</script>'


class Page(HTMLParser):
    """The tags of a page with their attributes, its text, and the files that it prints."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.files = [], "", {}
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self.text += " "

    def handle_data(self, data):
        tag, attrs = self.tags[-1] if self.tags else ("", {})
        if tag == "pre":
            self.files.setdefault(attrs["data-file"], data)
        if tag not in ("style", "title"):
            self.text += data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The report of a right and a wrong estimator, in which every name is an attack."""
    out = tmp_path_factory.mktemp("report")
    data = made_up.dataset({"t": np.arange(4.0)}, ["../right", ATTACK], replications=4_000)
    report.write_report(made_up.tree(data, of=made_up.model([ATTACK, "b"], ATTACK)), out)
    return out


def test_the_page_leads_with_the_verdict(folder):
    text = Page(folder / "report.html").text
    assert text.startswith(f"{ATTACK} Fail: ")
    assert "reliability, ../right pass pass pass pass pass" in text
    assert f"reliability, {ATTACK} fail pass fail fail pass" in text
    assert text.index("Verdicts") < text.index("The model") < text.index("Repeat this run")


def test_names_are_text_and_the_page_needs_no_other_file(folder):
    tags = Page(folder / "report.html").tags
    assert not {"script", "link", "iframe"} & {tag for tag, _ in tags}
    for _, attrs in tags:
        assert attrs.get("href", "#").startswith("#")
        assert attrs.get("src", "data:").startswith("data:")


def test_the_page_and_the_folder_have_the_same_figures_under_safe_names(folder):
    own = ["bias", "coverage-wald", "qq", "spread", "zip-wald"]
    names = ["rate", "rmse", "precision", "coverages", "script_alert_1_script-std_error"]
    names += [f"{label}-{kind}" for label in ("right", "script_alert_1_script") for kind in own]
    files = list((folder / "figures").iterdir())
    assert {file.stem for file in files} == {"model", *(f"reliability-{name}" for name in names)}
    sources = [attrs["src"] for tag, attrs in Page(folder / "report.html").tags if tag == "img"]
    shown = [base64.b64decode(source.partition(",")[2]) for source in sources]
    assert sorted(shown) == sorted(file.read_bytes() for file in files)


def test_no_figure_is_cut_off_even_with_long_names():
    long = "Waiting for a spare motor from the warehouse of the main works, on a weekend"
    data = made_up.dataset({"state": [long, long + "!"]}, [long, long + "?"], 20, quantity=long)
    figures = [report.plot_rate(data), report.plot_bias(data)]
    for figure in [*figures, report.plot_model(made_up.model([long, "b", long + "!"]))]:
        pixels = np.asarray(Image.open(io.BytesIO(rasterize(figure).png)).convert("L"))
        assert pixels.min() < 50
        assert (pixels[[0, -1]] == 255).all() and (pixels[:, [0, -1]] == 255).all()


@pytest.mark.filterwarnings("error")
def test_estimates_that_are_all_undefined_or_all_exact_still_get_a_report(tmp_path):
    data = made_up.dataset({}, ["A", "a"], replications=5)
    data["estimate"][0], data["estimate"][1] = np.nan, 0.5
    data["std_error"][0], data["std_error"][1] = np.nan, 0.0
    report.write_report(made_up.tree(data), tmp_path)
    assert (tmp_path / "figures/reliability-a-qq.png").is_file()
    assert (tmp_path / "figures/reliability-a-qq.2.png").is_file()


def test_a_new_report_removes_the_old_one_s_figures_and_no_others(tmp_path):
    data = made_up.dataset({}, replications=5, horizons=[10.0]).drop_vars("std_error")
    report.write_report(made_up.tree(data), tmp_path)
    (tmp_path / "figures/mine.png").touch()
    report.write_report(made_up.tree(data.assign_attrs(quantity="mttf")), tmp_path)
    left = {file.stem for file in (tmp_path / "figures").iterdir()}
    assert left == {"mine", "model", "mttf-right-spread", "mttf-right-bias", "mttf-right-qq"}


def test_the_files_on_the_page_repeat_the_run(tmp_path, paper_model):
    study = smsim.Study(
        model=paper_model("barbu_limnios"),
        horizons=[500],
        replications=10,
        seed=0,
        quantities=["availability"],
        times=list(range(0, 30, 3)),
    )
    first = smsim.run(study, out=tmp_path / "first", jobs=1, report=False)
    done = CliRunner().invoke(app, ["report", str(tmp_path / "first"), "--figures", "svg"])
    assert done.exit_code == 0
    assert (tmp_path / "first/figures/availability-empirical-qq.svg").is_file()
    files = Page(tmp_path / "first/report.html").files
    assert tomllib.loads(files["study.toml"])["times"] == {"start": 0, "stop": 27, "step": 3}
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    again = smsim.run(smsim.load_study(tmp_path / "study.toml"), jobs=1)
    assert again["availability"]["estimate"].equals(first["availability"]["estimate"])
    assert json.loads(again.attrs["study"]) == json.loads(first.attrs["study"])


def test_bad_input_is_refused_before_anything_is_written(tmp_path):
    data = made_up.dataset(replications=5)
    with pytest.raises(InputError, match="unknown format 'jpg'"):
        report.write_report(made_up.tree(data), tmp_path, figures="jpg")
    with pytest.raises(InputError, match="all that smsim.run returned"):
        report.write_report(data, tmp_path)
    with pytest.raises(InputError, match="there is no results.nc here"):
        report.write_report(tmp_path, tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_grid_s_page_tells_how_its_scenario_was_observed_and_how_to_repeat_it(tmp_path):
    study = smsim.Study(
        made_up.model(),
        vary={"step": [0.25, 0.5]},
        observation={"rounding": "step", "censoring": {"law": "exponential", "rate": 0.01}},
        horizons=50,
        replications="auto",
        max_replications=100,
        quantities="mttf",
    )
    results = smsim.run(study, jobs=1)
    page = Page(report.write_report(results, tmp_path, scenario={"step": 0.5}))
    assert "multiples of 0.5" in page.text and "(exponential: rate = 0.01)" in page.text
    for name, text in page.files.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    again = smsim.run(tmp_path / "study.toml", jobs=1)["mttf"]["estimate"]
    assert np.array_equal(again, results["mttf"]["estimate"].sel(scenario=1), equal_nan=True)
