"""Lists, ranges and tables as they are typed on a command line."""

from __future__ import annotations

from typing import Annotated

import typer

from smsim.errors import InputError
from smsim.limits import check_count

TimesOption = Annotated[
    str | None,
    typer.Option("--times", help="A list such as 1,5,20, or START:STOP[:STEP] with STOP included."),
]
LevelsOption = Annotated[
    str | None, typer.Option("--levels", help="Reward levels, written like --times.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. It may be repeated."),
]


def parse_parameters(given: list[str] | None) -> dict[str, float | str] | None:
    """Read each `--set a=1` or `--set a=1,b=2/3`. What is no number is left as arithmetic."""
    values: dict[str, float | str] = {}
    for text in given or ():
        for name, value in parse_pairs(text, "--set", "NAME=NUMBER").items():
            try:
                values[name] = float(value)
            except ValueError:
                values[name] = value
    return values or None


def parse_names(text: str | None) -> list[str] | None:
    """Read `a,b,c`."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def parse_numbers(text: str | None, option: str) -> list[float] | None:
    """Read `1,5,20`, `0:100`, `0:10:0.5`, or several of these with commas between."""
    from smsim.io.ranges import MOST_POINTS, inclusive_range

    if text is None:
        return None
    numbers: list[float] = []
    for item in text.split(","):
        parts = [_number(part, option) for part in item.split(":")]
        if len(parts) > 3:
            raise InputError(f"{option}: {item!r} has too many parts; write START:STOP:STEP")
        if len(parts) == 1:
            numbers += parts
        else:
            step = parts[2] if len(parts) == 3 else 1.0
            numbers += inclusive_range(parts[0], parts[1], step, place=option)
            check_count(len(numbers), MOST_POINTS, f"{option}: there are {{}} points", "take fewer")
    return numbers


def parse_pairs(text: str | None, option: str, form: str) -> dict[str, str]:
    """Read `a=b,c=d`."""
    pairs = {}
    for item in parse_names(text) or ():
        key, sign, value = item.partition("=")
        if not sign:
            raise InputError(f"{option}: {item!r} is not a pair; write {form}")
        pairs[key.strip()] = value.strip()
    return pairs


def parse_table(text: str | None, option: str) -> dict[str, float] | None:
    """Read `a=0.5,b=0.5`."""
    items = parse_names(text)
    if items is None:
        return None
    table = {}
    for item in items:
        name, sign, value = item.rpartition("=")
        if not sign:
            raise InputError(f"{option}: {item!r} has no value; write STATE=NUMBER")
        table[name.strip()] = _number(value, option)
    return table


def parse_scenario(text: str | None) -> int | dict[str, float | str] | None:
    """Read a scenario's number, or its factors as `shape=2,law=gamma`."""
    if text is None or text.strip().isdecimal():
        return None if text is None else int(text)
    pairs = parse_pairs(text, "--scenario", "a number, or FACTOR=LEVEL")
    return {name: _level(value) for name, value in pairs.items()}


def parse_selection(items: list[str] | None, option: str) -> dict[str, list[str]]:
    """Read `t=5,20` and `t=5,20,horizon=1000`: a name, and its values up to the next name."""
    chosen: dict[str, list[str]] = {}
    for item in items or ():
        values = None
        for word in parse_names(item) or ():
            name, sign, value = word.partition("=")
            if sign:
                values = chosen.setdefault(name.strip(), [])
            elif values is None:
                raise InputError(f"{option}: {word!r} has no name; write NAME=VALUE,VALUE")
            values.append(value.strip() if sign else word)
    return chosen


def _level(text: str) -> float | str:
    try:
        return float({"true": "1", "false": "0"}.get(text, text))
    except ValueError:
        return text


def _number(text: str, option: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{option}: {text.strip()!r} is not a number") from None
