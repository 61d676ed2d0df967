"""`smsim estimate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from smsim.cli.data_file import DataFile, reads_data, warning_once
from smsim.cli.fit import (
    FormOption,
    LawsOption,
    PoolOption,
    TransitionsOption,
    parse_laws,
    parse_transitions,
)
from smsim.cli.output import Format, FormatOption, print_frame, print_notes
from smsim.cli.values import LevelsOption, TimesOption, parse_names, parse_numbers
from smsim.errors import InputError
from smsim.estimators.named import NAMES
from smsim.io.outputs import check_outputs

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_PARTS = ["estimate", "std_error", "lower", "upper"]
_NOT_CSV = (".json", ".xlsx", ".xls", ".tsv", ".png", ".svg", ".pdf")


@reads_data
def estimate(
    source: DataFile,
    quantity: Annotated[
        list[str] | None,
        Option(
            help="One or more; `smsim solve` lists them. By default availability and reliability, "
            "or kernel without --up."
        ),
    ] = None,
    times: TimesOption = None,
    levels: LevelsOption = None,
    estimator: Annotated[str, Option(help=f"One of {', '.join(NAMES)}.")] = "product_limit",
    pool: PoolOption = None,
    laws: LawsOption = None,
    criterion: Annotated[str | None, Option(help="aic or bic, to choose among --laws.")] = None,
    kind: FormOption = None,
    transitions: TransitionsOption = None,
    bandwidth: Annotated[float | None, Option(help="A fixed bandwidth for smoothed.")] = None,
    boundary: Annotated[str | None, Option(help="reflect or atom, for smoothed.")] = None,
    interval: Annotated[
        str, Option(help="transformed, wald, bootstrap, studentized, or band (simultaneous in t).")
    ] = "transformed",
    level: Annotated[float, Option(help="The confidence level.")] = 0.95,
    resamples: Annotated[int | None, Option(help="The number of bootstrap resamples.")] = None,
    seed: Annotated[int, Option(help="The seed of a bootstrap.")] = 0,
    plot: Annotated[Path | None, Option(help="Draw the curves in this PNG, SVG or PDF.")] = None,
    out: Annotated[Path | None, Option(help="Write the table to this CSV file.")] = None,
    form: FormatOption = Format.table,
) -> None:
    """Estimate quantities, with intervals, from observed data.

    The file is an event log, a table of sojourns or outages, or sequences.

    Example: smsim estimate log.csv --up running,idle --plot curves.png
    """
    from smsim.analytic import QUANTITIES, find_quantity
    from smsim.estimators import observed
    from smsim.estimators.catalogue import make_estimator
    from smsim.estimators.time_grid import default_times
    from smsim.io.spreadsheet import write_csv
    from smsim.io.text import located

    usual = ["availability", "reliability"] if source.options["up"] else ["kernel"]
    names = list(dict.fromkeys(parse_names(",".join(quantity or [])) or usual))
    with located("--quantity"):
        dims = {dim for name in names for dim in find_quantity(name).dims}
    options = {
        "pool": pool, "laws": parse_laws(laws), "criterion": criterion, "bandwidth": bandwidth,
        "form": kind, "transitions": parse_transitions(transitions),
        "boundary": boundary, "resamples": resamples,
    }  # fmt: skip
    method = make_estimator(
        {"name": estimator} | {k: v for k, v in options.items() if v is not None}
    )
    axes: dict[str, Any] = {"t": parse_numbers(times, "--times")}
    axes["x"] = parse_numbers(levels, "--levels")
    for dim, option in (("t", "--times"), ("x", "--levels")):
        if axes[dim] is not None and dim not in dims:
            raise InputError(f"{option}: {', '.join(names)} does not depend on it; leave it out")
    if plot:
        from smsim.report.canvas import check_figure_path

        check_figure_path(plot)
    apart = {f"--plot, for {name}": _file_for(name, plot) for name in names if plot and names[1:]}
    check_outputs({"--plot": plot, "--out": out} | apart, [source.path])
    if out and (form is Format.json or out.suffix.lower() in _NOT_CSV):
        raise InputError(
            "--out writes CSV, so name a .csv file; for JSON redirect --format json, and for a "
            "figure use --plot"
        )

    with warning_once() as warned:
        data, meaning = source.read()
        notes, printed = list(data.notes), None
        if axes["t"] is None and "t" in dims:
            printed, axes["t"] = default_times(data, meaning.get("up"), meaning.get("absorbing"))
        results = [
            observed.estimate(
                data,
                name,
                axes["t"] if "t" in QUANTITIES[name].dims else None,
                levels=axes["x"] if "x" in QUANTITIES[name].dims else None,
                estimator=method,
                interval=interval,
                level=level,
                seed=seed,
                progress=True,
                **meaning,
            )
            for name in names
        ]
    notes.append(f"estimator {estimator}, with {100 * level:g}% {interval} intervals")
    for option in ("up", "absorbing"):
        if option in meaning:
            notes.append(f"{option} states: {', '.join(meaning[option])}")
    if given := source.options["initial"]:
        notes += [f"the initial law is {given}, as given"] * (given != "stationary")
    notes += [note for result in results for note in result.attrs["notes"].splitlines()]
    if out:
        write_csv(_table(results, printed, Format.csv), out)
        notes.append(f"the table is in {out}")
    if not out or form is Format.table:
        print_frame(_table(results, printed, form), form)
    if plot:
        notes += [f"the figure is in {path}" for path in _draw(results, plot)]
    elif form is Format.table and "t" in dims:
        notes.append("--plot FILE.png draws the curves")
    print_notes((note for note in dict.fromkeys(notes) if note not in warned), form)


def _table(results: "list[xr.Dataset]", times: list[float] | None, form: Format) -> "pd.DataFrame":
    """A row for each point of each quantity."""
    import pandas as pd

    frames = []
    for result in results:
        chosen = result[_PARTS].sel(t=times) if times and "t" in result.dims else result[_PARTS]
        frame = chosen.expand_dims(quantity=[result.attrs["quantity"]]).to_dataframe()
        frames.append(frame.reset_index())
    table = pd.concat(frames, ignore_index=True)
    labels = [column for column in table if column not in _PARTS]
    if form is Format.table:  # Where a quantity lacks a dimension, NaN would look like a failure.
        for column in labels:
            table[column] = table[column].map(
                lambda cell: cell if isinstance(cell, str) else f"{cell:.12g}".replace("nan", "")
            )
    return table[labels + _PARTS]


def _file_for(quantity: str, path: Path) -> Path:
    return path.with_stem(f"{path.stem}-{quantity}")


def _draw(results: "list[xr.Dataset]", path: Path) -> list[Path]:
    """Single curves side by side; otherwise a file for each quantity."""
    from smsim.report.canvas import HEIGHT, WIDTH, new_figure, save_figure
    from smsim.report.estimate import plot_estimate

    if len(results) == 1:
        return [save_figure(plot_estimate(results[0]), path)]
    if any(result["estimate"].ndim > 1 for result in results):
        return [
            save_figure(plot_estimate(each), _file_for(each.attrs["quantity"], path))
            for each in results
        ]
    rows = (len(results) + 1) // 2
    figure = new_figure(2 * WIDTH, rows * HEIGHT)
    for place, result in enumerate(results, 1):
        plot_estimate(result, figure.add_subplot(rows, 2, place))
    return [save_figure(figure, path)]
