"""`smsim search`."""

from pathlib import Path
from typing import Annotated

import typer

from smsim.cli.exit_codes import FAILED
from smsim.cli.output import Format, FormatOption, print_json
from smsim.cli.values import parse_names, parse_table
from smsim.errors import InputError


def search(
    estimator: Annotated[
        str, typer.Argument(help="A built-in name, module:function or file.R:function.")
    ],
    quantity: Annotated[str, typer.Option(help="What it estimates; several with commas between.")],
    time: Annotated[str, typer.Option(help="discrete or continuous.")] = "discrete",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For a counterexample's model, study and report."),
    ] = None,
    models: Annotated[int, typer.Option(help="How many random models to try.")] = 100,
    seed: Annotated[int, typer.Option(help="The result depends on this and on --models.")] = 0,
    jobs: Annotated[int, typer.Option(help="The most processes to use; -1 for all cores.")] = -1,
    without: Annotated[
        list[str] | None, typer.Option(help="Features to leave out, such as self_transitions.")
    ] = None,
    include: Annotated[
        list[str] | None, typer.Option(help="absorbing_states, censoring, or both.")
    ] = None,
    tolerances: Annotated[str | None, typer.Option(help="As for `smsim check`.")] = None,
    form: FormatOption = Format.table,
) -> None:
    """Search random models for one that breaks an estimator. Exits 1 if it finds one, else 0.

    It imports the code that you name, from the working folder.

    \b
    Example: smsim search mine:estimator --quantity availability --time discrete --out found
    """
    from smsim.testing import find_counterexample

    if form is Format.csv:
        raise InputError("--format: a search gives no table of rows; choose table or json")
    found = find_counterexample(
        estimator,
        parse_names(quantity),
        time=time,
        models=models,
        seed=seed,
        jobs=jobs,
        without=parse_names(",".join(without or ())) or (),
        include=parse_names(",".join(include or ())) or (),
        out=out,
        tolerances=parse_table(tolerances, "--tolerances") or {},
    )
    if form is Format.json:
        print_json(found.to_dict())
    else:
        print(found)
        if found.found and out is not None:
            print(f"\nStudy:  {out / 'study.toml'}\nReport: {out / 'report.html'}")
    raise typer.Exit(FAILED if found.found else 0)
