"""The rules of docs/architecture.md, and what every command owes its user."""

import subprocess
import sys

import pytest
from typer.main import get_command

import smsim
from smsim.cli.app import app
from tests.places import ROOT


@pytest.mark.parametrize("name", smsim.__all__)
def test_every_public_name_loads_and_says_what_it_is(name):
    assert getattr(smsim, name).__doc__


def commands(command, path="smsim"):
    yield path, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


@pytest.mark.parametrize("path", dict(commands(get_command(app))))
def test_every_help_has_an_example_of_its_own_command(path):
    command = dict(commands(get_command(app)))[path]
    text = f"{command.help} {command.epilog}"
    assert "Example" in text and path in " ".join(text[text.index("Example") :].split())


def test_the_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "smsim", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT)
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "typer" in loaded and not loaded & {"numpy", "numba", "scipy", "pandas", "matplotlib"}
