"""`smsim plan`."""

from pathlib import Path
from typing import Annotated

import typer

from smsim.cli.output import Format, FormatOption, print_frame, print_notes
from smsim.cli.values import SetOption, TimesOption, parse_numbers, parse_parameters


def plan(
    model: Annotated[Path, typer.Argument(help="The model file.")],
    half_width: Annotated[float, typer.Option(help="The wanted half-width of the interval.")],
    quantity: Annotated[str, typer.Option(help="The quantity to estimate.")] = "reliability",
    times: TimesOption = None,
    relative: Annotated[
        bool, typer.Option("--relative", help="The half-width is a share of the true value.")
    ] = False,
    level: Annotated[float, typer.Option(help="The confidence level.")] = 0.95,
    interval: Annotated[str, typer.Option(help="transformed or wald.")] = "transformed",
    follow_up: Annotated[
        float | None, typer.Option(help="Plan a number of trajectories of this length instead.")
    ] = None,
    replications: Annotated[
        int | None, typer.Option(help="The size of each simulation; 2,000 at 95%, and 0 for none.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of the simulation.")] = 0,
    parameters: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Say how long to observe for an interval of a given half-width.

    It simulates the interval's coverage there. The table has a row for each simulation; the last
    row is the plan.

    Example: smsim plan model.toml --quantity availability --times 50 --half-width 0.005
    """
    import pandas as pd

    from smsim.estimators import planning
    from smsim.models import load_model

    found = planning.plan(
        load_model(model, parse_parameters(parameters)),
        quantity,
        parse_numbers(times, "--times"),
        half_width=half_width,
        relative=relative,
        level=level,
        interval=interval,
        follow_up=follow_up,
        replications=replications,
        seed=seed,
    )
    rows = [trial._asdict() for trial in found.trials]
    frame = pd.DataFrame(rows or [{"horizon": found.horizon, "trajectories": found.trajectories}])
    frame["confirmed"] = [False] * (len(frame) - 1) + [found.confirmed]
    if form is not Format.table:
        print_frame(frame, form)
        print_notes(str(found).splitlines(), form)
        return
    if rows:
        print_frame(frame.round({"coverage": 4, "coverage_mcse": 4, "reached": 3}), form)
        print()
    print(found)
