"""A hook of mkdocs that typesets `$...$` as MathML, which browsers draw without a script."""

import html
import re

from latex2mathml.converter import convert

# What the extension arithmatex leaves of a formula, and punctuation that must stay on its line.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>([.,;:]?)', re.S)


def on_page_content(content: str, **_: object) -> str:
    def typeset(match: re.Match[str]) -> str:
        tag, latex, punctuation = match.groups()
        math = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        # LaTeX stretches a bracket only after \left or \right, and MathML unless it is told not to.
        math = re.sub(r"<mo>(&#x000(?:28|29|5B|5D|7C|2F);)", r'<mo stretchy="false">\1', math)
        math = math.replace("<mi>log</mi>", '<mo lspace="0.15em" rspace="0.15em">log</mo>')
        return f'<{tag} class="formula">{math}{punctuation}</{tag}>'

    return FORMULA.sub(typeset, content)
