"""`smsim summarize`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from smsim.cli.output import Format, FormatOption, VerboseOption, print_frame, print_notes
from smsim.cli.values import parse_names, parse_pairs, parse_table
from smsim.errors import InputError
from smsim.io.terminal import wrapped


def summarize(
    file: Annotated[
        Path,
        typer.Argument(
            help="A table with a row for each estimate or p-value, a netCDF file, or a run."
        ),
    ],
    truth: Annotated[
        str | None,
        typer.Option(help="The true value, its column, or one for each parameter: a=2,b=-1."),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            help="Columns with unusual names, as ROLE=NAME,... The roles are estimate, std_error, "
            "lower, upper, estimator, replication and horizon, or for tests p_value and test."
        ),
    ] = None,
    by: Annotated[str | None, typer.Option(help="Columns that tell scenarios apart.")] = None,
    level: Annotated[
        float | None,
        typer.Option(help="The level of the intervals, by default 0.95, or of tests, 0.05."),
    ] = None,
    interval: Annotated[
        str | None, typer.Option(help="Which interval; by default the file's own, or else wald.")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(help="The estimator that relative precision is against.")
    ] = None,
    null: Annotated[float, typer.Option(help="The value that power is against.")] = 0.0,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, '.' or ','.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The encoding of a text file.")] = None,
    form: FormatOption = Format.table,
    verbose: VerboseOption = False,
) -> None:
    """Print the bias, spread and coverage of estimates, or the rejection rate of tests.

    Each measure comes with its Monte Carlo standard error.

    Example: smsim summarize estimates.csv --truth 0.5 --columns estimate=b,estimator=method
    """
    from smsim import analysis
    from smsim.analysis.estimates_file import frame_by_rows
    from smsim.analysis.measures.rejections import frame_of_tests, holds_p_values, summarize_tests
    from smsim.analysis.measures.tables import summary_text, table_of, tests_text
    from smsim.analysis.summaries import summaries_of

    exact = _truth(truth)
    notes: list[str] = []
    tests = None
    if file.is_dir() or file.suffix.lower() == ".nc":
        if columns or by or isinstance(exact, dict):
            raise InputError(
                f"{file}: --columns, --by and a --truth for each parameter are for tables; leave "
                "them out"
            )
        options = {"level": level, "interval": interval, "reference": reference, "null": null}
        summaries = summaries_of(file, exact, **options)
        frame = table_of(summaries)
        tests = next((each for each in summaries.values() if "rejection_rate" in each), None)
    else:
        data = analysis.read_estimates(
            file,
            exact,
            columns=parse_pairs(columns, "--columns", "ROLE=NAME"),
            by=parse_names(by) or (),
            decimal=decimal,
            sheet=sheet,
            encoding=encoding,
        )
        notes = data.attrs["notes"].splitlines()
        if holds_p_values(data):
            tests = summarize_tests(data, level)
            frame = frame_of_tests(tests)
        else:
            summary = analysis.summarize(data, level, interval, reference=reference, null=null)
            frame = frame_by_rows(data, summary)
    if form is Format.table:
        parts = [] if tests is None else [tests_text(tests)]
        if "truth" in frame:
            rows = frame[frame["test"].isna()] if tests is not None and "test" in frame else frame
            parts.insert(0, summary_text(rows, list(frame)[: list(frame).index("truth")], verbose))
        print("\n\n".join(parts), *(wrapped(f"note: {note}") for note in notes), sep="\n")
    else:
        print_frame(frame, form)
        print_notes(notes, form)


def _truth(text: str | None) -> float | str | dict[str, float] | None:
    if text and "=" in text:
        truths = parse_table(text, "--truth") or {}
        if not all(map(math.isfinite, truths.values())):
            raise InputError(f"--truth: {text!r} has a value that is not a finite number")
        return truths
    try:
        value = float(text or "")
    except ValueError:
        return text
    if not math.isfinite(value):
        raise InputError(f"--truth: {text!r} is not a finite number")
    return value
