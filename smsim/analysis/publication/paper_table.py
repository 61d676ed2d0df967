"""`paper_table`: the performance measures of a study or a grid, typeset for a paper."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from smsim.analysis.measures.tables import table_of
from smsim.analysis.publication.arrangement import Names, arrange
from smsim.analysis.publication.typesetting import as_latex, as_markdown
from smsim.analysis.sources import Results
from smsim.analysis.summaries import summaries_of
from smsim.errors import InputError, option, unknown
from smsim.storage.scenarios import MADE, factor_names

FORMATS = {"latex": as_latex, "markdown": as_markdown}


def paper_table(
    results: Results,
    format: str = "latex",
    *,
    measures: Names = None,
    rows: Names = None,
    columns: Names = None,
    at: Mapping[str, Any] | None = None,
    digits: int = 2,
    errors: bool = True,
    level: float | None = None,
    interval: str | None = None,
    reference: str | None = None,
    null: float = 0.0,
) -> str:
    """Typeset performance measures as a table for a paper.

    The labels of a result are its factors, "quantity", "estimator", "horizon" or "trajectories",
    and the quantity's own dimensions such as "t". Nothing is averaged: a label that varies and
    that you do not place joins the rows, and one that is constant goes in the caption.

    Parameters
    ----------
    results : xarray.DataTree, xarray.Dataset or path
        What `smsim.run` returned, its folder, or any estimates that `smsim.summarize` takes.
    format : {"latex", "markdown"}
        The LaTeX needs the package booktabs and no other.
    measures : str or list of str, optional
        Variables of `smsim.summarize`. By default "bias", "empirical_se" and "coverage", for
        tests "rejection_rate", and "undefined" if any estimate is.
    rows, columns : str or list of str, optional
        The labels that run down and across the table, outermost first. The measures count as the
        label "measure", which is by default the innermost of the columns.
    at : dict, optional
        The values to keep of any labels, as in ``{"t": [5, 20], "horizon": 1000}``. By default a
        curve is shown at the one point where its estimates vary most, unless "t" is placed.
    digits : {2, 1, 3}
        The significant digits of each Monte Carlo standard error. Its measure is rounded to the
        same decimal place.
    errors : bool, default True
        Whether those errors are printed, in parentheses.
    level, interval, reference, null : optional
        As for `smsim.summarize`.

    Returns
    -------
    str
        The table with its caption.

    Examples
    --------
    >>> import smsim, xarray as xr
    >>> estimates = (("estimator", "replication"), [[0.9, 1.1, 1.3], [0.99, 1.0, 1.01]])
    >>> data = xr.Dataset({"estimate": estimates, "truth": 1.0}, {"estimator": ["old", "new"]})
    >>> print(smsim.paper_table({"mttf": data}, "markdown", measures="bias").split("\\n\\n")[0])
    | estimator |            bias |
    | --------- | --------------: |
    | old       |     0.10 (0.12) |
    | new       | 0.0000 (0.0058) |
    """
    if format not in FORMATS:
        raise InputError(f"{option('format')}: {unknown('format', format, FORMATS)}")
    summaries = summaries_of(
        results, level=level, interval=interval, reference=reference, null=null
    )
    layout: dict[str, Any] = {"measures": measures, "rows": rows, "columns": columns, "at": at}
    return typeset(*labelled_table(summaries), format, **layout, digits=digits, errors=errors)


def typeset(frame: pd.DataFrame, labels: Sequence[str], form: str, **layout: Any) -> str:
    """`paper_table` of a tidy table of measures, whose columns `labels` tell its rows apart."""
    return FORMATS[form](arrange(frame, labels, **layout))


def labelled_table(summaries: Mapping[str, xr.Dataset]) -> tuple[pd.DataFrame, list[str]]:
    """The tidy table of `summaries` with each row's replications, and its columns of labels."""
    frame = table_of(summaries)
    names = {"quantity", *(n for s in summaries.values() for n in (*s.dims, *factor_names(s)))}
    labels = [str(name) for name in frame if name in names]
    first = next(iter(summaries.values()))
    made = frame[MADE] if MADE in frame else pd.Series(first.attrs["replications"], frame.index)
    made = made.fillna(frame["replications"]) if "replications" in frame else made
    frame = pd.concat(
        [frame.drop(columns=[MADE, "replications"], errors="ignore"), made.rename("replications")],
        axis=1,
    )
    if "target" in labels:  # A transition that does not exist has nothing to show.
        absent = frame["target"].notna() & ~(frame["truth"].abs() > 0) & ~(frame["rmse"] > 0)
        frame = frame if absent.all() else frame[~absent]
    frame.attrs = next((s.attrs for s in summaries.values() if "coverage" in s), {})
    return frame, labels
