"""The examples of the README and the manual run as printed, and their links lead somewhere.

On each page, in a folder that holds the files of studies/: blocks marked `python` run in order, and
so do the lines `$ smsim ...` of blocks marked `console`. Functions named test_* are then called. A
block after `<!-- file: NAME -->` is written to that file instead.
"""

import json
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from smsim.cli.app import app
from tests.places import ROOT, STUDIES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n)?```([^\n]*)\n(.*?)^```$", re.M | re.S)
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?")


def run_commands(block):
    """Lines under a command are its output, which must match but for the numbers and `...`."""
    for entry in block.split("$ ")[1:]:
        command, *printed = entry.splitlines()
        program, *arguments = shlex.split(command, comments=True)
        assert program == "smsim", f"only smsim runs in a console block: {command}"
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, f"{command}\n{result.output}"
        output = NUMBER.sub("0", " ".join(result.output.split()))
        for line in printed:
            assert line == "..." or NUMBER.sub("0", " ".join(line.split())) in output, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    folder = tmp_path / "studies" if page.name == "README.md" else tmp_path
    folder.mkdir(exist_ok=True)
    for file in STUDIES.glob("*.toml"):
        shutil.copy(file, folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("SMSIM_UPDATE_BASELINES", "1")
    names = {"__name__": "__manual__", "__file__": str(tmp_path / "manual.py")}
    for file, kind, block in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            Path(file).write_text(block, encoding="utf-8")
            monkeypatch.delitem(sys.modules, Path(file).stem, raising=False)
        elif kind == "python":
            exec(compile(block, page.name, "exec"), names)
        elif kind == "console":
            run_commands(block)
    for name, function in list(names.items()):
        if name.startswith("test_"):
            function()


def test_the_example_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = json.loads((ROOT / "docs/example.ipynb").read_text(encoding="utf-8"))["cells"]
    names = {"__name__": "__notebook__"}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), cell["id"], "exec"), names)
    assert names["verdict"].status == "fail"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
