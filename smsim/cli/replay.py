"""`smsim replay`."""

from pathlib import Path
from typing import Annotated

import typer

from smsim.cli.exit_codes import UNEXPECTED
from smsim.cli.output import Format, FormatOption, print_frame, print_notes
from smsim.cli.values import SetOption, parse_parameters, parse_scenario
from smsim.errors import InputError

_NUMBERS = ("estimate", "std_error", "lower", "upper", "truth", "p_value")


def replay(
    source: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder of a run, or a study file.")
    ],
    replication: Annotated[int, typer.Option(metavar="R", help="The replication, counted from 0.")],
    estimator: Annotated[
        str | None, typer.Option(metavar="LABEL", help="Run this estimator alone.")
    ] = None,
    study: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The study file, if it has been moved.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the trajectories as an event log.")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(help="In a grid, its number or its factors, as in shape=2,n=50.")
    ] = None,
    parameters: SetOption = None,
    pdb: Annotated[bool, typer.Option("--pdb", help="Open the debugger on an exception.")] = False,
    form: FormatOption = Format.table,
) -> None:
    """Repeat one replication, to debug an estimator.

    It imports the code that the study names, and prints the traceback if an estimator raises.

    \b
    Example: smsim replay out --replication 17 --pdb
    """
    import traceback
    from pdb import post_mortem

    import pandas as pd

    from smsim.runner.replaying import replay as make_again
    from smsim.study.study import load_study

    if values := parse_parameters(parameters):
        if study is None and source.suffix != ".toml":
            raise InputError("--set: a folder knows its own parameters; choose with --scenario")
        loaded = load_study(study or source, values)
    try:
        made = make_again(
            loaded if values and study is None else source,
            replication,
            study=loaded if values else study,
            estimator=estimator,
            save=save,
            scenario=parse_scenario(scenario),
        )
    except Exception as error:
        # The program would shorten an estimator's OSError to one line, as if it were its own.
        if not (pdb or isinstance(error, OSError)):
            raise
        traceback.print_exc()
        if pdb:
            post_mortem(error.__traceback__)
        raise typer.Exit(UNEXPECTED) from None
    frames = []
    for name, node in made.estimates.children.items():
        kept = [key for key in _NUMBERS if key in node]
        data = node.to_dataset()[kept].reset_coords(drop=True)
        order = list(data["lower" if "lower" in data else kept[0]].dims)
        frames.append(data.to_dataframe(order).reset_index().assign(quantity=name))
    frame = pd.concat(frames, ignore_index=True)
    numbers = [key for key in _NUMBERS if key in frame]
    labels = [key for key in frame if key not in ("quantity", *numbers)]
    print_frame(frame[["quantity", *labels, *numbers]], form)
    if made.matches:
        print_notes(["these are the stored numbers, bit for bit"], form)
