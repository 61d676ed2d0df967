"""From a tidy table of measures to the rows, columns and caption of a table for a paper."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from smsim.analysis.measures.names import measure_name, study_name
from smsim.analysis.publication.typesetting import Figure, Table, rounded
from smsim.analysis.wording import listed
from smsim.errors import InputError, option, unknown
from smsim.limits import check_count
from smsim.storage.scenarios import SCENARIO

MEASURE = "measure"
USUAL_MEASURES = ("bias", "empirical_se", "coverage", "rejection_rate")
MOST_CELLS = 100_000
_POINT_LABELS = ("t", "x")
_UNNAMED = (MEASURE, "quantity", "estimator", "test")  # Their values need no "name =" before them.

Names = str | Sequence[str] | None


def arrange(
    frame: pd.DataFrame,
    labels: Sequence[str],
    *,
    measures: Names = None,
    rows: Names = None,
    columns: Names = None,
    at: Mapping[str, Any] | None = None,
    digits: int = 2,
    errors: bool = True,
) -> Table:
    """The table of `frame`, whose columns `labels` say what each of its rows is about.

    The other arguments are those of `paper_table`. Nothing is ever averaged: a label that varies
    and that the user has not placed joins the rows, and one that is constant the caption.
    """
    if isinstance(digits, bool) or digits not in (1, 2, 3):
        raise InputError(f"{option('digits')}: write 1, 2 or 3, not {digits!r}")
    down = _placed("rows", rows, labels)
    across = _placed("columns", columns, labels)
    if twice := [name for name in (*down, *across) if [*down, *across].count(name) > 1]:
        raise InputError(f"{twice[0]!r} is placed twice; name it once among the rows and columns")
    intervals = frame.attrs
    frame = _selected(frame, labels, at or {})
    # A scenario's number says nothing that its factors do not.
    if SCENARIO in labels and SCENARIO not in (*down, *across):
        others = [name for name in labels if name != SCENARIO]
        labels = labels if frame.duplicated(others).any() else others
    frame, remark = _usual_points(
        frame, [n for n in _POINT_LABELS if n in labels], [*down, *across, *(at or ())]
    )
    wanted = _measures(frame, labels, measures)
    texts = frame[list(labels)].map(_label_text)
    across += [MEASURE] * (MEASURE not in (*down, *across))
    rest = [name for name in labels if name not in (*down, *across)]
    rest.sort(key=lambda name: name == "estimator")  # Rivals are best read in adjacent rows.
    down += [name for name in rest if texts[name].nunique() > 1]
    constant = {name: texts[name].iloc[0] for name in rest if name not in down}

    cells: dict[tuple[tuple[str, ...], tuple[str, ...]], Figure | None] = {}
    check_count(len(frame) * len(wanted), MOST_CELLS, "the table has {} cells", "select fewer")
    for (label, values), measure in product(
        zip(texts.to_dict("records"), frame.to_dict("records"), strict=True), wanted
    ):
        label = label | {MEASURE: measure_name(measure)}
        mcse = values.get(f"{measure}_mcse", np.nan)
        figure = rounded(_float(values[measure]), _float(mcse), digits)
        place = tuple(label[name] for name in down), tuple(label[name] for name in across)
        cells[place] = figure if errors or figure is None else figure._replace(error="")
    order = {name: list(dict.fromkeys(texts[name])) for name in labels}
    order[MEASURE] = list(map(measure_name, wanted))
    row_keys = _in_order({row for row, _ in cells}, [order[name] for name in down])
    column_keys = _in_order({column for _, column in cells}, [order[name] for name in across])
    shown = {name: study_name(name, frame) for name in (*labels, MEASURE)}
    return Table(
        _caption(frame, {shown[n]: text for n, text in constant.items()}, wanted, errors, intervals)
        + remark,
        [shown[name] for name in down],
        row_keys,
        [tuple(map(_named, [shown[name] for name in across], key)) for key in column_keys],
        [[cells.get((row, column)) for column in column_keys] for row in row_keys],
    )


def _names(given: Names) -> list[str]:
    return [given] if isinstance(given, str) else list(given or ())


def _float(value: Any) -> float:
    return np.nan if pd.isna(value) else float(value)


def _column(name: str, labels: Sequence[str], keyword: str, more: Sequence[str] = ()) -> str:
    """A factor that shares its name with a measure has the column NAME_factor."""
    for column in (name, f"{name}_factor"):
        if column in (*labels, *more):
            return column
    raise InputError(f"{option(keyword)}: {unknown('label', name, [*labels, *more])}")


def _placed(keyword: str, given: Names, labels: Sequence[str]) -> list[str]:
    return [_column(name, labels, keyword, [MEASURE]) for name in _names(given)]


def _label_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def _named(name: str, text: str) -> str:
    return text if name in _UNNAMED or not text else f"{name} = {text}"


def _selected(frame: pd.DataFrame, labels: Sequence[str], at: Mapping[str, Any]) -> pd.DataFrame:
    """The rows with the wanted values. One that lacks a label, as a mean lacks t, is kept."""
    for name, given in at.items():
        column = frame[_column(name, labels, "at")]
        known = column.map(_label_text)
        several = isinstance(given, Iterable) and not isinstance(given, str)
        wanted = [_spelling(value, set(known)) for value in (given if several else [given])]
        if absent := [text for text in wanted if text not in set(known)] or [""] * (not wanted):
            choices = filter(None, dict.fromkeys(known))
            raise InputError(
                f"{option('at')}: there is no {name} = {absent[0]}; the results have "
                f"{listed(list(choices), 12)}"
            )
        frame = frame[known.isin([*wanted, ""])]
    return frame


def _spelling(value: Any, known: set[str]) -> str:
    """The text among `known` that means `value`: 2, 2.0 and "2e0" are one level."""
    if (text := _label_text(value)) not in known:
        try:
            return _label_text(float({"true": 1, "false": 0}.get(text.lower(), value)))
        except (TypeError, ValueError):
            pass
    return text


def _usual_points(
    frame: pd.DataFrame, axes: Sequence[str], named: Sequence[str]
) -> tuple[pd.DataFrame, str]:
    """Each curve at the point where it spreads most, unless the user asked for its points."""
    axes = [name for name in axes if name not in named]
    if not axes or "empirical_se" not in frame:
        return frame, ""
    spread = frame["empirical_se"].where(np.isfinite(frame["empirical_se"]), 0)
    points = frame[axes].map(_label_text).agg(",".join, axis=1)
    kept = pd.Series(False, frame.index)
    quantities = frame["quantity"] if "quantity" in frame else points * 0
    for _, own in (spread**2).groupby(quantities):
        kept[own.index] = points[own.index] == own.groupby(points, sort=False).sum().idxmax()
    remark = " Each curve is shown at the point where its estimates vary most."
    return frame[kept], "" if kept.all() else remark


def _measures(frame: pd.DataFrame, labels: Sequence[str], given: Names) -> list[str]:
    """Undefined estimates enter no measure, so a table that has any also counts them."""
    known = [str(name) for name in frame if name not in labels and not name.endswith("_mcse")]
    known = [name for name in known if pd.api.types.is_numeric_dtype(frame[name])]
    wanted = list(dict.fromkeys(_names(given)))
    for name in wanted:
        if name not in known:
            raise InputError(f"{option('measures')}: {unknown('measure', name, known)}")
    if not wanted:
        wanted = [name for name in USUAL_MEASURES if name in known and frame[name].notna().any()]
        wanted += ["undefined"] * bool(not wanted or frame["undefined"].any())
    return wanted


def _in_order(keys: set[tuple[str, ...]], levels: Sequence[list[str]]) -> list[tuple[str, ...]]:
    places = [{text: k for k, text in enumerate(texts)} for texts in levels]
    return sorted(
        keys, key=lambda key: [place[text] for place, text in zip(places, key, strict=True)]
    )


def _caption(
    frame: pd.DataFrame,
    constant: Mapping[str, str],
    measures: Sequence[str],
    errors: bool,
    intervals: Mapping[Any, Any],
) -> str:
    what = [f"{name} = {text}" for name, text in constant.items() if text]
    counts = sorted(set(frame["replications"].dropna())) if "replications" in frame else []
    ends = " to ".join(dict.fromkeys(f"{count:,.0f}" for count in counts[:1] + counts[-1:]))
    caption = "Performance" + f" over {ends} replications" * bool(counts)
    caption += f" ({', '.join(what)})." if what else "."
    if any(name.endswith("coverage") for name in measures) and "level" in intervals:
        name = f"{100 * intervals['level']:g}% {intervals.get('interval', '')}".strip()
        caption += f" Coverage is that of the {name} interval."
    if "rejection_rate" in measures and "level" in frame:
        levels = [f"{level:g}" for level in frame["level"].dropna()]
        caption += f" Tests are at the level {listed(levels)}." * bool(levels)
    if errors:
        caption += " Monte Carlo standard errors are in parentheses."
    else:
        caption += " Each number is rounded by its Monte Carlo standard error."
    if "undefined" in frame and (most := frame["undefined"].max()) > 0:
        caption += f" Undefined estimates, up to {most:,.0f} for one entry, enter no measure."
    return caption
