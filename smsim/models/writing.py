"""The text of a model file, laid out as a person would write it."""

from typing import Any

import tomli_w

from smsim.errors import InputError


def model_text(table: dict[str, Any]) -> str:
    """The TOML for `Model.to_dict()`, with each law on one line."""
    sections = ("transitions", "emissions") if table["transitions"] else ("emissions",)
    plain = {key: value for key, value in table.items() if key not in (*sections, "parameters")}
    blocks = [toml_lines(plain)]
    if "parameters" in table:
        blocks.append(f"[parameters]\n{toml_lines(table['parameters'])}")
    for entry in table["transitions"]:
        law = entry.get("sojourn") or entry.get("clock", {})
        if "custom" in law:
            raise InputError(
                f"the law from {entry['from']!r} to {entry['to']!r}, {law['custom']}, was made in "
                "Python and a file cannot name it; use a named law or one of scipy.stats"
            )
        blocks.append(f"[[transitions]]\n{toml_lines(entry)}")
    if "emissions" in table:
        blocks.append(tomli_w.dumps({"emissions": table["emissions"]}))
    return "\n".join(blocks)


def toml_lines(table: dict[str, Any]) -> str:
    """One line of TOML for each key."""
    return "".join(f"{_pair(key, value)}\n" for key, value in table.items())


def _pair(key: str, value: Any) -> str:
    return f"{tomli_w.dumps({key: 0}).removesuffix(' = 0' + chr(10))} = {_inline(value)}"


def _inline(value: Any) -> str:
    """tomli_w spells the keys and scalars; it would spread tables and lists over many lines."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_pair(key, item) for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")
