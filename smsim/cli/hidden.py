"""`smsim hidden`: infer, forecast and fit from a file of observations."""

from __future__ import annotations

from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from smsim.cli.output import Format, FormatOption, print_frame, print_notes, use_utf8
from smsim.cli.values import parse_names, parse_numbers, parse_pairs
from smsim.io.outputs import check_outputs

if TYPE_CHECKING:
    import pandas as pd

    from smsim.hidden.observations import Observations
    from smsim.models import Model

hidden = typer.Typer(
    help="Infer the states behind a signal, or fit a hidden model.",
    epilog="Example: smsim hidden infer model.toml signal.csv",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_PART = 50_000

ModelFile = Annotated[Path, Argument(metavar="MODEL", help="A model file with [emissions].")]
DataFile = Annotated[Path, Argument(help="Observations: CSV, TSV, a workbook, text or FASTA.")]
Columns = Annotated[
    str | None, Option(help="The columns' roles, as in observation=Noise,id=Pump,time=Hour.")
]
Layout = Annotated[str | None, Option(help="table; sequence, a line for each; or letters.")]
Missing = Annotated[str | None, Option(help="Marks of a missing observation, such as N,-999.")]
Step = Annotated[str | None, Option(help="The time between steps (seconds for dates), or row.")]
Dates = Annotated[str | None, Option(help="day-first, month-first or year-first.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, if the numbers are ambiguous.")]
Sheet = Annotated[str | None, Option(help="The sheet of a workbook.")]
Encoding = Annotated[str | None, Option(help="The encoding of a text file.")]
MatchCase = Annotated[bool, Option("--match-case", help="Tell names apart by letter case.")]


@hidden.command(epilog="Example: smsim hidden infer model.toml signal.csv --format csv")
def infer(
    context: typer.Context,
    model_file: ModelFile,
    file: DataFile,
    likelihood: Annotated[
        bool, Option("--likelihood", help="Print only each sequence's log-likelihood.")
    ] = False,
    columns: Columns = None, layout: Layout = None, missing: Missing = None, step: Step = None,
    dates: Dates = None, decimal: Decimal = None, sheet: Sheet = None, encoding: Encoding = None,
    match_case: MatchCase = False,
    form: FormatOption = Format.table,
) -> None:  # fmt: skip
    """The most likely path, and the filtered and smoothed chance of each state at each step."""
    import pandas as pd

    from smsim.hidden.inference import check_inputs, path_notes, posterior_by_step
    from smsim.hidden.passes.posterior import filter_states

    model = _load(model_file)
    seen = _read(context, file, model)
    parameters, signal = check_inputs(model, seen)
    if likelihood:
        totals = filter_states(parameters, signal).log_likelihood
        frame = pd.DataFrame({"sequence": seen.names, "log_likelihood": totals})
    else:
        found = posterior_by_step(parameters, signal)
        totals = found["log_likelihood"]
        chances = {
            f"{kind}_{state}": found[kind][:, i]
            for kind in ("filtered", "smoothed")
            for i, state in enumerate(model.states)
        }
        frame = seen.frame().assign(most_likely=found["most_likely"]).join(pd.DataFrame(chances))
    _print_in_parts(frame, form)
    print_notes([*seen.notes, *path_notes(signal), f"log-likelihood {totals.sum():.12g}"], form)


@hidden.command(epilog="Example: smsim hidden forecast model.toml signal.csv --times 0:50:10")
def forecast(
    context: typer.Context,
    model_file: ModelFile,
    file: DataFile,
    times: Annotated[
        str, Option(help="Steps after the last observation: 1,5,20 or START:STOP[:STEP].")
    ] = "0:10",
    columns: Columns = None, layout: Layout = None, missing: Missing = None, step: Step = None,
    dates: Dates = None, decimal: Decimal = None, sheet: Sheet = None, encoding: Encoding = None,
    match_case: MatchCase = False,
    form: FormatOption = Format.table,
) -> None:  # fmt: skip
    """The state, the reliability and the remaining life after the last observation."""
    from smsim.hidden import forecast

    model, steps = _load(model_file), parse_numbers(times, "--times") or []
    seen = _read(context, file, model)
    result = forecast(model, seen, steps)
    if "sequence" not in result.dims:
        result = result.expand_dims(sequence=list(seen.names))
    chances = {
        f"probability_{s}": result.state_probability.sel(state=s, drop=True) for s in model.states
    }
    wide = result.drop_dims("state").assign(chances)
    print_frame(wide.to_dataframe(["sequence", "t"]).reset_index(), form)
    print_notes(result.attrs["notes"].splitlines(), form)


@hidden.command(
    epilog="Example: smsim hidden fit signal.csv --states 2 --emissions normal --out fitted.toml"
)
def fit(
    context: typer.Context,
    file: DataFile,
    model: Annotated[Path | None, Option(help="A model file to start from.")] = None,
    states: Annotated[str | None, Option(help="Without --model: their number or names.")] = None,
    emissions: Annotated[str | None, Option(help="categorical, normal or poisson.")] = None,
    order: Annotated[int, Option(help="How many earlier symbols a symbol depends on.")] = 0,
    up: Annotated[str | None, Option(help="The up states of the fitted model.")] = None,
    laws: Annotated[str | None, Option(help="nonparametric, or a law such as poisson.")] = None,
    pool: Annotated[str | None, Option(help="One law for each source, target, or all.")] = None,
    max_sojourn: Annotated[int | None, Option(help="The longest nonparametric sojourn.")] = None,
    fixed: Annotated[
        str | None, Option(help="Any of initial,probabilities,sojourns,emissions to keep.")
    ] = None,
    method: Annotated[str, Option(help="em, or sem for stochastic EM.")] = "em",
    starts: Annotated[int | None, Option(help="How many starts: 1 with --model, else 5.")] = None,
    iterations: Annotated[int | None, Option(help="At most 1000 by default; 200 for sem.")] = None,
    tolerance: Annotated[float, Option(help="The gain in log-likelihood that ends EM.")] = 1e-4,
    min_sd: Annotated[float | None, Option(help="The smallest sd of a normal emission.")] = None,
    seed: Annotated[int, Option(help="The seed of the starts and of stochastic EM.")] = 0,
    out: Annotated[Path | None, Option(help="Save the fitted model as a model file.")] = None,
    history: Annotated[Path | None, Option(help="Save the convergence record as CSV.")] = None,
    columns: Columns = None, layout: Layout = None, missing: Missing = None, step: Step = None,
    dates: Dates = None, decimal: Decimal = None, sheet: Sheet = None, encoding: Encoding = None,
    match_case: MatchCase = False,
    form: FormatOption = Format.table,
) -> None:  # fmt: skip
    """Fit the kernel and the emissions by EM or stochastic EM."""
    from smsim.hidden import fit
    from smsim.io.spreadsheet import write_csv

    check_outputs({"--out": out, "--history": history}, [file, model])
    start = _load(model) if model else None
    result = fit(
        _read(context, file, start, emissions), start,
        states=int(states) if states and states.isdecimal() else parse_names(states),
        emissions=emissions, order=order, up=parse_names(up), laws=laws, pool=pool,
        max_sojourn=max_sojourn, fixed=parse_names(fixed) or (), method=method, starts=starts,
        iterations=iterations, tolerance=tolerance, min_sd=min_sd, seed=seed,
    )  # fmt: skip
    frame = result.parameters
    if form is not Format.table:
        for name in ("log_likelihood", "aic", "bic"):
            frame.loc[len(frame)] = "fit", "", "", name, getattr(result, name)
    print_frame(frame, form)
    print_notes([result.headline, *(n for n in result.notes if n not in result.warnings)], form)
    if out:
        result.model.save(out)
    if history:
        write_csv(result.history, history)


def _print_in_parts(frame: pd.DataFrame, form: Format) -> None:
    """A million rows would take gigabytes as one text. A table repeats its header for each part."""
    if form is Format.csv or len(frame) <= _PART:
        return print_frame(frame, form)
    if form is Format.json:
        use_utf8()
    for first in range(0, len(frame), _PART):
        with redirect_stdout(text := StringIO()):
            print_frame(frame.iloc[first : first + _PART], form)
        part = text.getvalue()
        if form is Format.json:  # The parts make one list.
            last = first + _PART >= len(frame)
            part = ("," if first else "[") + part[1:].removesuffix("\n]\n") + "\n]\n" * last
        print(part, end="")


def _load(path: Path) -> Model:
    from smsim.hidden.parameters import Parameters
    from smsim.io.text import located
    from smsim.models import load_model

    model = load_model(path)
    with located(path):
        Parameters.of(model)
    return model


def _read(
    context: typer.Context, file: Path, model: Model | None, emissions: str | None = None
) -> Observations:
    """Read the file with the options that the three commands share."""
    from smsim.hidden import read_observations

    given = context.params
    step = given["step"]
    if step not in (None, "row"):
        numbers = parse_numbers(step, "--step") or []
        step = numbers[0] if len(numbers) == 1 else step
    plain = ("layout", "dates", "decimal", "sheet", "encoding", "match_case")
    return read_observations(
        file,
        model,
        emissions=emissions,
        columns=parse_pairs(given["columns"], "--columns", "ROLE=NAME"),
        missing=parse_names(given["missing"]) or (),
        step=step,
        **{name: given[name] for name in plain},
    )
