"""Summaries as tables: all of summary.csv, and the few rows that fit a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smsim.analysis.measures.dimensions import Layout, roles_of
from smsim.analysis.measures.intervals import BAND
from smsim.analysis.measures.rejections import frame_of_tests
from smsim.analysis.wording import point_text, with_error
from smsim.arrays import Floats
from smsim.io.terminal import folded
from smsim.storage.scenarios import MADE, SCENARIO, factor_names

_OVERVIEW = ("bias", "rmse", "convergence_rate", "z_mean", "z_sd")
_MAIN = ("truth", "undefined", "bias", "empirical_se", "model_se", "rmse", "coverage")
_MOST_COLUMNS = 6


def layout_of(summary: xr.Dataset) -> Layout:
    """The roles of a summary's dimensions."""
    return roles_of(summary, [str(dim) for dim in summary["bias"].dims])


def table_of(summaries: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """One row for each scenario, quantity, estimator, size, interval and point."""
    frames, labels = [], ["quantity"]
    for quantity, summary in summaries.items():
        frame = frame_of_tests(summary) if "rejection_rate" in summary else frame_of(summary)
        frames.append(pd.concat([pd.Series(quantity, frame.index, name="quantity"), frame], axis=1))
        labels = [*(name for name in _scenario_columns(summary) if name in frame), *labels]
        labels += [name for name in frame if name in summary.sizes]
    if not frames:
        return pd.DataFrame(columns=["quantity", "undefined", "bias_mcse", "empirical_se_mcse"])
    frame = pd.concat(frames, ignore_index=True)
    return frame[list(dict.fromkeys([*labels, *frame]))]


def _scenario_columns(summary: xr.Dataset) -> list[str]:
    factors = factor_names(summary)
    return [SCENARIO, *factors, MADE] if factors else []


def frame_of(summary: xr.Dataset) -> pd.DataFrame:
    """One summary as a table, its labels first."""
    dims = [str(dim) for dim in summary["bias"].dims]
    if "interval" in summary.sizes:
        dims.insert(dims.index("estimator") + 1 if "estimator" in dims else 0, "interval")
    labels = list(dict.fromkeys([*_scenario_columns(summary), *dims]))
    bare = summary.drop_vars([name for name in summary.coords if name not in labels])
    if not dims:
        return pd.DataFrame({name: [values.item()] for name, values in bare.items()})
    frame = bare.to_dataframe(dim_order=dims).reset_index()
    if factor_names(summary):  # A scenario whose model lacks a state has no row for it.
        frame = frame[frame["undefined"].notna()].astype({"undefined": int}).reset_index(drop=True)
    return frame[list(dict.fromkeys([*labels, *frame]))]


def overview_of(summaries: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """One row for each quantity, estimator and size, with the first interval that it gives.

    A quantity is shown at one point: where the analytic variance, or else the spread, is largest.
    """
    rows = []
    for quantity, summary in summaries.items():
        layout = layout_of(summary)
        spread = layout.fixed("asymptotic_variance")[0, -1]
        if not np.isfinite(spread).any():
            spread = np.fmax.reduce(layout.fixed("empirical_se")[:, -1])
        spread[~np.isfinite(layout.fixed("truth")[0, -1] + spread)] = -1
        point = int(spread.argmax())
        names = ["truth", *(name + end for name in _OVERVIEW for end in ("", "_mcse"))]
        names += ["undefined", "zero_se"]
        values = {name: layout.fixed(name)[:, :, point] for name in names}
        coverages = _coverages(layout, point)
        for k, s in np.ndindex(layout.shape[:2]):
            row: dict[str, Any] = {"quantity": quantity, "at": point_text(layout.point(point))}
            row["estimator"] = layout.estimators[k]
            if layout.size:
                row[layout.size] = summary[layout.size].values[s]
            row |= {name: cells[k, s] for name, cells in values.items()}
            name = next((n for n, both in coverages.items() if np.isfinite(both[0, k]).any()), "")
            value, mcse = coverages[name][:, k, s] if name else (np.nan, np.nan)
            rows.append(row | {"interval": name, "coverage": value, "coverage_mcse": mcse})
    if not rows:
        return pd.DataFrame(columns=["quantity", "at", "undefined", "zero_se"])
    return pd.DataFrame(rows).astype({"undefined": int, "zero_se": "Int64"})


def _coverages(layout: Layout, point: int) -> dict[str, Floats]:
    """Each interval's coverage and its error, as [2, estimator, size]; a band's is of the curve."""
    found = {}
    for name in layout.intervals:
        curves = name == BAND and "band_coverage" in layout.data
        names = [("band_" * curves) + "coverage" + end for end in ("", "_mcse")]
        found[name] = np.array([layout.of_interval(n, name)[:, :, point] for n in names])
    return found


def tests_text(summary: xr.Dataset, width: float | None = None) -> str:
    """The measures of tests for a terminal, without the counts that say nothing."""
    frame = frame_of_tests(summary).drop(columns=SCENARIO if factor_names(summary) else [])
    labels = list(frame)[: list(frame).index("replications")]
    frame = frame.drop(columns=[] if frame["undefined"].any() else "undefined")
    return as_text(frame, width, [name for name in labels if name not in ("null", "level")])


def as_text(frame: pd.DataFrame, width: float | None = None, labels: Sequence[str] = ()) -> str:
    """A table with each measure beside its Monte Carlo standard error, and no empty column.

    One that is wider than `width`, by default the terminal's, goes on below. Each part then repeats
    the columns `labels`, by default the first ones that tell the rows apart.
    """
    columns = _columns(frame)
    keys = sum(column[0] in labels for column in columns) if labels else None
    return folded(columns, keys, width)


def text_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """The cells of `as_text`."""
    return pd.DataFrame({column[0]: column[1:] for column in _columns(frame)})


def _columns(frame: pd.DataFrame) -> list[list[str]]:
    cells = {}
    for name, column in frame.items():
        if f"{name}_mcse" in frame:
            cells[name] = list(map(with_error, column, frame[f"{name}_mcse"]))
        elif not str(name).endswith("_mcse"):
            cells[name] = ["" if pd.isna(cell) else _cell_text(cell) for cell in column]
    return [[str(name), *column] for name, column in cells.items() if any(column)]


def _cell_text(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:.0f}" if cell.is_integer() and abs(cell) < 1e12 else f"{cell:.6g}"


def summary_text(frame: pd.DataFrame, labels: list[str], verbose: bool = False) -> str:
    """All measures down the page for a few rows. For many, the main ones across it, or all."""
    if len(frame) <= _MOST_COLUMNS:
        lines = _columns(frame)
        return folded(list(zip(*lines, strict=True)), 1)
    main = [name + end for name in _MAIN for end in ("", "_mcse")]
    shown = frame if verbose else frame[[name for name in (*labels, *main) if name in frame]]
    return as_text(shown, labels=labels)
