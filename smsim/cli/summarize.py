"""`smsim summarize`."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from smsim.cli.output import Format, VerboseOption, print_frame, print_notes, use_utf8
from smsim.cli.values import parse_names, parse_pairs, parse_selection, parse_table
from smsim.errors import InputError
from smsim.io.terminal import wrapped


class SummaryFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"
    latex = "latex"
    markdown = "markdown"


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
            "lower, upper, estimator, replication and horizon, or for tests p_value and test. In a "
            "table for a paper, plain names are the labels that run across it, such as "
            "estimator,measure."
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
    form: Annotated[
        SummaryFormat,
        typer.Option("--format", help="latex and markdown give a table for a paper."),
    ] = SummaryFormat.table,
    measures: Annotated[
        str | None,
        typer.Option(help="The measures of such a table; by default bias,empirical_se,coverage."),
    ] = None,
    rows: Annotated[
        str | None,
        typer.Option(help="The factors or other labels that run down it, outermost first."),
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(help="The values that it keeps of any label, as in t=5,20 or horizon=1000."),
    ] = None,
    digits: Annotated[
        int | None,
        typer.Option(help="The digits of its Monte Carlo standard errors; by default 2."),
    ] = None,
    errors: Annotated[bool, typer.Option(help="Whether it shows those errors.")] = True,
    verbose: VerboseOption = False,
) -> None:
    """Print the bias, spread and coverage of estimates, or the rejection rate of tests.

    Each measure comes with its Monte Carlo standard error.

    \b
    Example: smsim summarize estimates.csv --truth 0.5 --columns estimate=b,estimator=method
    Example: smsim summarize out --format latex --measures bias,coverage --columns estimator
    """
    from smsim import analysis
    from smsim.analysis.estimates_file import frame_by_rows
    from smsim.analysis.measures.rejections import frame_of_tests, holds_p_values, summarize_tests
    from smsim.analysis.measures.tables import summary_text, table_of, tests_text
    from smsim.analysis.publication.paper_table import labelled_table, typeset
    from smsim.analysis.summaries import summaries_of

    for_paper = form in (SummaryFormat.latex, SummaryFormat.markdown)
    items = parse_names(columns) or []
    across = [item for item in items if for_paper and "=" not in item]
    columns = ",".join(item for item in items if item not in across)
    if not for_paper and (measures or rows or at or digits is not None or not errors):
        raise InputError(
            "--measures, --rows, --at, --digits and --no-errors lay out a table for a paper; add "
            "--format latex or --format markdown"
        )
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
        frame, labels = labelled_table(summaries) if for_paper else (table_of(summaries), [])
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
            frame.attrs = summary.attrs
        labels = list(frame)[: list(frame).index("truth" if tests is None else "replications")]
    if for_paper:
        layout = {"measures": parse_names(measures), "rows": parse_names(rows), "columns": across}
        rounding = {"digits": 2 if digits is None else digits, "errors": errors}
        text = typeset(frame, labels, form, **layout, at=parse_selection(at, "--at"), **rounding)
        use_utf8()
        print(text, end="")
        print_notes(notes, Format.csv)
    elif form is SummaryFormat.table:
        parts = [] if tests is None else [tests_text(tests)]
        if "truth" in frame:
            own = frame[frame["test"].isna()] if tests is not None and "test" in frame else frame
            parts.insert(0, summary_text(own, list(frame)[: list(frame).index("truth")], verbose))
        print("\n\n".join(parts), *(wrapped(f"note: {note}") for note in notes), sep="\n")
    else:
        print_frame(frame, Format(form))
        print_notes(notes, Format(form))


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
