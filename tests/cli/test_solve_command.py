"""`smsim solve`."""

import json

from typer.testing import CliRunner

from smsim.cli.app import app
from tests.places import STUDIES


def test_no_variance_leaves_the_value_and_skips_its_variance():
    command = ["solve", str(STUDIES / "barbu_limnios.toml"), "unavailability", "--times", "5"]
    (full,), (quick,) = (
        json.loads(CliRunner().invoke(app, [*command, "--format", "json", *flag]).stdout)
        for flag in ([], ["--no-variance"])
    )
    assert full["asymptotic_variance"] > 0 and quick == full | {"asymptotic_variance": None}
