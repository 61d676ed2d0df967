"""The mean time that each estimator takes. It is kept apart from the numbers that must repeat."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from smsim.io.atomic import replacing
from smsim.io.text import FilePath
from smsim.runner.folder import TIMING
from smsim.storage.results import find_results

if TYPE_CHECKING:
    import xarray as xr

Times = Mapping[str, tuple[float, int]]  # by estimator: the seconds, and the estimates made in them


def read_times(folder: Path) -> Times:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        table = json.loads((folder / TIMING).read_bytes())["estimators"]
        return {label: (float(e["seconds"]), int(e["estimates"])) for label, e in table.items()}
    return {}


def read_mean_times(folder: Path) -> dict[str, float]:
    return {label: seconds / count for label, (seconds, count) in read_times(folder).items()}


def add_times(folder: Path, more: Iterable[Times]) -> None:
    """Add to the folder's totals."""
    totals = dict(read_times(folder))
    for times in more:
        for label, (seconds, count) in times.items():
            before = totals.get(label, (0.0, 0))
            totals[label] = before[0] + seconds, before[1] + count
    table = {
        label: {"mean_seconds": seconds / count, "seconds": seconds, "estimates": count}
        for label, (seconds, count) in totals.items()
    }
    with replacing(folder / TIMING) as draft:
        draft.write_text(json.dumps({"estimators": table}, indent=1) + "\n", encoding="utf-8")


def mean_times(results: xr.DataTree | FilePath) -> dict[str, float]:
    """The mean seconds that each estimator took for one sample, with all its quantities.

    The mean is over all sample sizes and scenarios. It leaves out an estimator's first call in
    each process, which compiles or imports.

    Parameters
    ----------
    results : xarray.DataTree or path
        What `smsim.run` returned, or its folder.

    Returns
    -------
    dict
        The seconds, by the estimator's label.

    Examples
    --------
    >>> import smsim
    >>> model = smsim.Model.from_generator([[-1, 1], [2, -2]], initial="1", up=["1"])
    >>> results = smsim.run(smsim.Study(model, horizons=100, replications=9, quantities="mttf"))
    >>> list(smsim.mean_times(results))
    ['empirical']
    """
    if hasattr(results, "encoding"):
        if "mean_times" in results.encoding or "source" not in results.encoding:
            return dict(results.encoding.get("mean_times", {}))
        results = results.encoding["source"]
    return read_mean_times(find_results(str(results)).parent)
