"""`smsim solve`."""

from pathlib import Path
from typing import Annotated

import typer

from smsim.cli.output import Format, FormatOption, print_dataset
from smsim.cli.values import LevelsOption, SetOption, TimesOption, parse_numbers, parse_parameters
from smsim.errors import InputError


def solve(
    model: Annotated[Path | None, typer.Argument(help="The model file.")] = None,
    name: Annotated[
        str | None, typer.Argument(metavar="QUANTITY", help="Leave it out to list them.")
    ] = None,
    quantity: Annotated[str | None, typer.Option(help="The same as QUANTITY.")] = None,
    times: TimesOption = None,
    levels: LevelsOption = None,
    by_state: Annotated[
        bool, typer.Option("--by-state", help="Split the reward's law by the state at t.")
    ] = False,
    method: Annotated[str, typer.Option(help="exact, monte-carlo or normal.")] = "exact",
    tolerance: Annotated[
        float | None, typer.Option(help="The error allowed: 1e-6, or 1e-3 for the reward's law.")
    ] = None,
    trajectories: Annotated[
        int | None, typer.Option(help="How many monte-carlo simulates; 100,000 by default.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="The seed of monte-carlo; by default a new one.")
    ] = None,
    no_variance: Annotated[
        bool, typer.Option("--no-variance", help="Skip the asymptotic variance, which is slow.")
    ] = False,
    parameters: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Print a model's exact answer, with its variance and error.

    Example: smsim solve model.toml reliability --times 0:100:10
    """
    import smsim
    from smsim.analytic import QUANTITIES

    chosen = name or quantity
    if name and quantity:
        raise InputError(f"both {name} and --quantity {quantity} are given; keep one")
    if model is None or chosen is None:
        listed = "".join(f"\n  {q.name:24}{q.description}" for q in QUANTITIES.values())
        raise InputError(f"give a model file and then one of these quantities:{listed}")
    found = smsim.solve(
        smsim.load_model(model, parse_parameters(parameters)),
        chosen,
        parse_numbers(times, "--times"),
        levels=parse_numbers(levels, "--levels"),
        by_state=by_state,
        variance=not no_variance,
        method=method,
        tolerance=tolerance,
        trajectories=trajectories,
        seed=seed,
    )
    print_dataset(found, form)
