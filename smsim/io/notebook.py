"""The HTML that notebooks show for smsim's objects. All text is escaped."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import pandas as pd

# Okabe and Ito's colours, faint enough for the text of a light or a dark theme.
_GOOD, _BAD, _OPEN = "rgba(0,158,115,.25)", "rgba(213,94,0,.35)", "rgba(230,159,0,.25)"
_COLOURS = {
    **dict.fromkeys(("pass", "better", "no worse", "identical"), _GOOD),
    **dict.fromkeys(("fail", "worse"), _BAD),
    **dict.fromkeys(("inconclusive", "open"), _OPEN),
}
_MOST_ROWS = 200


class Section(NamedTuple):
    """A titled list of sentences, or a table. One that is `closed` opens with a click."""

    title: str
    content: Sequence[str] | pd.DataFrame
    closed: bool = False


def card(heading: str, sections: Iterable[Section], status: str = "") -> str:
    """A heading, coloured by its `status`, above the sections that are not empty."""
    style = f"padding:.4em .6em;background:{_COLOURS.get(status, 'rgba(128,128,128,.15)')}"
    parts = [f'<div class="smsim"><p style="{style}"><strong>{escape(heading)}</strong></p>']
    for title, content, closed in sections:
        if not len(content):
            continue
        if isinstance(content, Sequence):
            body = f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in content)}</ul>"
        else:
            body = _table(content)
        opening = "<details>" if closed else "<details open>"
        parts.append(f"{opening}<summary>{escape(title)}</summary>{body}</details>")
    return "\n".join([*parts, "</div>"])


def _table(frame: pd.DataFrame) -> str:
    rows = ["".join(_cell("th", name) for name in frame.columns)]
    rows += [
        "".join(_cell("td", value) for value in row)
        for row in frame.head(_MOST_ROWS).astype(object).where(frame.notna(), "").values.tolist()
    ]
    more = f"<p>and {len(frame) - _MOST_ROWS:,} more rows</p>" * (len(frame) > _MOST_ROWS)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>{more}"


def _cell(tag: str, value: object) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    colour = _COLOURS.get(text.lower().rstrip(" 0123456789/,"))
    style = "text-align:left" + (f";background:{colour}" if colour else "")
    return f'<{tag} style="{style}">{escape(text)}</{tag}>'
