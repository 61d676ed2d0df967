"""A table of texts and numbers as LaTeX (booktabs) or Markdown."""

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

ROWS_PER_PAGE = 36  # a float cannot break, and this many fit on a page with its caption
# Beyond these places after the point, a number is written with a power of ten.
_FEWEST_PLACES, _MOST_PLACES = -4, 7
# An error under this share of the value is rounding, and says nothing of its digits.
_NEGLIGIBLE = 1e-9

_LATEX_SIGNS = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''", "`": r"\`{}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # At the start of a row these would be options of \\.
    "→": r"$\rightarrow$", "≤": r"$\leq$", "≥": r"$\geq$", "−": "$-$", "∞": r"$\infty$",
}  # fmt: skip
# What pdfLaTeX sets with no package: these letters, and ASCII letters with one of these accents.
_PLAIN_LETTERS = "ßøØæÆœŒłŁ°±×µ–—‘’“”…"
_ACCENTED = re.compile("[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]")
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"  # those that have a command, which is their name


class Figure(NamedTuple):
    """A rounded number and its error, both to be multiplied by 10 to the `power`."""

    value: str
    error: str = ""
    power: int = 0


@dataclass(frozen=True)
class Table:
    """Each row has a label for each of `row_names`, and each column one for each header line."""

    caption: str
    row_names: list[str]
    row_labels: list[tuple[str, ...]]
    column_labels: list[tuple[str, ...]]
    cells: list[list[Figure | None]]


def rounded(value: float, mcse: float, digits: int) -> Figure | None:
    """`digits` significant digits of the Monte Carlo error, and the value to the same place.

    >>> rounded(0.94523, 0.00321, 2), rounded(1234.5, 96.0, 1)
    (Figure(value='0.9452', error='0.0032', power=0), Figure(value='1200', error='100', power=0))
    """
    if math.isnan(value):
        return None
    if math.isinf(value):
        return Figure("∞" if value > 0 else "-∞")
    if not _NEGLIGIBLE * abs(value) < mcse < math.inf:
        whole = value == round(value) and abs(value) < 1e12
        mantissa, _, power = f"{value:z.{0 if whole else 4}{'f' if whole else 'g'}}".partition("e")
        return Figure(mantissa, "0" if mcse < math.inf else "", int(power or 0))
    # The exponent is taken after rounding, since 0.0996 becomes 0.10.
    places = digits - 1 - int(f"{mcse:.{digits - 1}e}".partition("e")[2])
    pair = round(value, places), round(mcse, places)
    exponent = 0
    if not _FEWEST_PLACES <= places <= _MOST_PLACES:
        exponent = math.floor(math.log10(max(abs(pair[0]), pair[1])))
    first, second = (f"{x / 10.0**exponent:z.{max(places + exponent, 0)}f}" for x in pair)
    return Figure(first, second, exponent)


def as_markdown(table: Table) -> str:
    """A pipe table, with its caption as a paragraph below."""
    head = [*table.row_names, *(", ".join(labels) for labels in table.column_labels)]
    rows = [list(map(_markdown_text, head))]
    for labels, cells in zip(table.row_labels, table.cells, strict=True):
        rows.append([*map(_markdown_text, labels), *map(_markdown_figure, cells)])
    widths, left = [max(3, *map(len, column)) for column in zip(*rows, strict=True)], len(labels)
    rows.insert(1, ["-" * (w - 1) + ("-" if k < left else ":") for k, w in enumerate(widths)])
    lines = [
        " | ".join(
            cell.ljust(width) if k < left else cell.rjust(width)
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    ]
    return "".join(f"| {line} |\n" for line in lines) + f"\n{_markdown_text(table.caption)}\n"


def _markdown_text(text: str) -> str:
    """An underscore between letters starts no emphasis, so names keep theirs."""
    return re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def _markdown_figure(figure: Figure | None) -> str:
    if figure is None:
        return "–"
    power = f"e{figure.power}" if figure.power else ""
    return figure.value + power + (f" ({figure.error}{power})" if figure.error else "")


def as_latex(table: Table) -> str:
    """One `table` environment, or one for each page of a long table. It needs booktabs."""
    pages = []
    for first in range(0, len(table.cells), ROWS_PER_PAGE):
        caption = "Continued." if first else latex_text(table.caption)
        columns = "l" * len(table.row_names) + "r" * len(table.column_labels)
        lines = [
            *([r"\clearpage\addtocounter{table}{-1}"] if first else []),
            r"\begin{table}",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{caption}}}\medskip",
            r"\makebox[\linewidth]{%",  # It centres a table that is wider than the text.
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            *_latex_head(table),
            r"\midrule",
            *_latex_body(table, slice(first, first + ROWS_PER_PAGE)),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table}",
        ]
        pages.append("\n".join(lines) + "\n")
    return "% This table needs \\usepackage{booktabs}.\n" + "".join(pages)


def _latex_head(table: Table) -> Iterator[str]:
    """A line for each factor of the columns. The outer ones span their columns, above a rule."""
    left, depth = len(table.row_names), len(table.column_labels[0])
    for line in range(1, depth):
        cells, rules, start = [""] * left, "", left + 1
        for labels, group in groupby(labels[:line] for labels in table.column_labels):
            span = len(list(group))
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{latex_text(labels[-1])}}}")
            rules += rf"\cmidrule(lr){{{start}-{start + span - 1}}}"
            start += span
        yield " & ".join(cells) + r" \\"
        yield rules
    names = [*table.row_names, *(labels[-1] if labels else "" for labels in table.column_labels)]
    yield " & ".join(map(latex_text, names)) + r" \\"


def _latex_body(table: Table, page: slice) -> Iterator[str]:
    """A label that repeats the one above is left out, and the outer groups are set apart."""
    above: tuple[str, ...] = ()
    for labels, cells in zip(table.row_labels[page], table.cells[page], strict=True):
        if above and len(labels) > 1 and labels[0] != above[0]:
            yield r"\addlinespace"
        shown = ["" if labels[:k] == above[:k] else text for k, text in enumerate(labels, 1)]
        yield " & ".join([*map(latex_text, shown), *map(_latex_figure, cells)]) + r" \\"
        above = labels


def _latex_figure(figure: Figure | None) -> str:
    if figure is None:
        return "--"
    text = latex_text(figure.value.replace("-", "−"))
    text += f" ({figure.error})" if figure.error else ""
    return text + (rf"${{}}\times 10^{{{figure.power}}}$" if figure.power else "")


def latex_text(text: str) -> str:
    r"""A user's text as LaTeX that prints it, and that pdfLaTeX compiles with no package.

    >>> print(latex_text("50% of a_b, λ"))
    50\% of a\_b, $\lambda$
    """
    words = "".join(map(_latex_letter, unicodedata.normalize("NFC", " ".join(text.split()))))
    return re.sub("-(?=-)", "-{}", words)


def _latex_letter(letter: str) -> str:
    if letter in _LATEX_SIGNS:
        return _LATEX_SIGNS[letter]
    if letter in _GREEK:
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if letter.islower() else name.title()}$"
    accented = ord(letter) < 0x180 and _ACCENTED.fullmatch(unicodedata.normalize("NFD", letter))
    if " " <= letter <= "~" or letter in _PLAIN_LETTERS or accented:
        return letter
    code = f"(U+{ord(letter):04X})"
    # XeLaTeX and LuaLaTeX read any letter. pdfLaTeX would stop at it, so it gets its number.
    return rf"\ifdefined\Umathcode {letter}\else {code}\fi{{}}" if letter.isprintable() else code
