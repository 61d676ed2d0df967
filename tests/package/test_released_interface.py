"""A program written against an earlier release keeps working: names, arguments and flags."""

import json
import pkgutil
from functools import cache
from pathlib import Path

import pytest

from tests.package import interface

RELEASES = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in (Path(__file__).parent / "released").glob("*.json")
}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
held_by_users, commands = cache(interface.held_by_users), cache(interface.commands)


def released(part):
    return [
        pytest.param(name, old, id=f"{commit}-{name}")
        for commit, release in RELEASES.items()
        for name, old in release[part].items()
    ]


def breaks(old, new):
    """What would stop a call that was written for the parameters `old`."""
    if old is None or new is None:
        return ["no longer a function"] * (old is not None)
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    found = []
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR"):
            found += [f"*{name} is gone"] * all(kind != other for _, other, _ in new)
        elif name not in now:
            found.append(f"{name} is gone")
        elif kind in POSITIONAL and now[name][:2] != (place, kind):
            found.append(f"{name} has moved")
        elif default != "required" and now[name][2] != default:
            found.append(f"the default of {name} has changed")
    before = {name for name, *_ in old}
    return found + [
        f"{name} is new and required"
        for name, kind, default in new
        if name not in before and default == "required" and not kind.startswith("VAR")
    ]


@pytest.mark.parametrize(("name", "old"), released("names"))
def test_a_released_name_takes_the_same_arguments(name, old):
    new = interface.describe(held_by_users()[name] if "(" in name else pkgutil.resolve_name(name))
    assert breaks(old["parameters"], new["parameters"]) == []
    assert old["members"].keys() - new["members"].keys() == set()
    for member, parameters in old["members"].items():
        assert breaks(parameters, new["members"][member]) == [], member


@pytest.mark.parametrize(("path", "old"), released("commands"))
def test_a_released_command_takes_the_same_flags(path, old):
    new = commands()[path]
    assert len(new["arguments"]) >= len(old["arguments"])
    for place, (_, required) in enumerate(new["arguments"]):
        assert not required or old["arguments"][place][1]
    for flag, was in old["flags"].items():
        assert new["flags"][flag]["takes_a_value"] == was["takes_a_value"], flag
    needed = {flag for flag, now in new["flags"].items() if now["required"]}
    assert needed <= {flag for flag, was in old["flags"].items() if was["required"]}


@pytest.mark.parametrize(
    "changed",
    [lambda b, a, c=1: 0, lambda a, b: 0, lambda a, b, c=2: 0, lambda a, b, c=1, *, d: 0],
)
def test_a_moved_lost_changed_or_newly_required_argument_is_a_break(changed):
    assert breaks(interface.parameters(lambda a, b, c=1: 0), interface.parameters(changed))
