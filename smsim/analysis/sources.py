"""The forms in which estimates arrive: a run, its folder, a netCDF file, or datasets."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from os import PathLike
from pathlib import Path

import xarray as xr

from smsim.analysis.measures.dimensions import Layout, lay_out
from smsim.errors import InputError, unknown
from smsim.io.text import located
from smsim.storage.results import RESULTS, load_results

Results = xr.DataTree | xr.Dataset | Mapping[str, xr.Dataset] | str | PathLike[str]


@contextmanager
def opened(
    results: Results, truth: float | str | None = None
) -> Iterator[tuple[dict[str, Layout], xr.Dataset]]:
    """Each quantity's estimates, and the root that describes the study.

    `truth` is a number or the name of a variable, in place of the datasets' own.
    """
    with ExitStack() as stack:
        place, root = "", xr.Dataset()
        if isinstance(results, str | PathLike):
            place, results = f"{results}, ", stack.enter_context(_open_tree(Path(results)))
        if isinstance(results, xr.DataTree):
            root = results.root.to_dataset()
        layouts = {}
        for name, data in _datasets(results).items():
            with located(f"{place}{name}"):
                layouts[name] = lay_out(data if truth is None else _with_truth(data, truth))
        yield layouts, root


def _datasets(results: object) -> Mapping[str, xr.Dataset]:
    if isinstance(results, xr.DataTree):
        nodes = results.children or {results.name or "estimate": results}
        return {name: node.to_dataset() for name, node in nodes.items()}
    if isinstance(results, xr.Dataset):
        return {str(results.attrs.get("quantity", "estimate")): results}
    if isinstance(results, Mapping) and results:
        return results
    given = "an empty table" if isinstance(results, Mapping) else type(results).__name__
    raise InputError(
        f"expected what smsim.run returned, its folder, or Datasets of estimates, not {given}"
    )


def _open_tree(path: Path) -> xr.DataTree:
    """A netCDF file made elsewhere as it is. All else is a run, or is refused as none."""
    if path.is_file() and path.name != RESULTS:
        with suppress(OSError, ValueError, KeyError, RuntimeError):
            tree = xr.open_datatree(path, cache=False, decode_timedelta=False)
            if "format_version" not in tree.attrs:
                return tree
            tree.close()
    return load_results(path)


def _with_truth(data: xr.Dataset, truth: float | str) -> xr.Dataset:
    if isinstance(truth, str) and truth not in data.variables:
        raise InputError(f"truth: {unknown('variable', truth, map(str, data.variables))}")
    return data.assign(truth=data[truth].variable if isinstance(truth, str) else truth)
