"""`smsim simulate`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from smsim.cli.output import Format, print_frame, print_notes
from smsim.cli.values import SetOption, parse_parameters
from smsim.errors import InputError
from smsim.io.outputs import check_outputs


def simulate(
    model: Annotated[Path, typer.Argument(help="The model file.")],
    horizon: Annotated[float, typer.Option(help="Observe each trajectory up to this time.")],
    trajectories: Annotated[int, typer.Option(help="The number of trajectories.")] = 1,
    seed: Annotated[
        int | None, typer.Option(help="The seed. By default a new one, which is printed.")
    ] = None,
    start_censored: Annotated[
        bool, typer.Option("--start-censored", help="Start in the middle of a sojourn.")
    ] = False,
    observations: Annotated[
        bool,
        typer.Option("--observations", help="Write what a hidden model emits at each step."),
    ] = False,
    observation: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="One key of a study's observation table, written as there, such as rounding=0.5 "
            "or 'visits={every=2}'. Repeat it for several.",
        ),
    ] = None,
    cohort: Annotated[
        bool, typer.Option("--cohort", help="Draw all from one stream; faster for many short ones.")
    ] = False,
    out: Annotated[Path | None, typer.Option(help="Write CSV to this file.")] = None,
    form: Annotated[Format, typer.Option("--format", help="How to print the rows.")] = Format.csv,
    parameters: SetOption = None,
) -> None:
    """Simulate trajectories, and write them as an event log.

    Example: smsim simulate model.toml --horizon 10000 --seed 1 --out log.csv
    """
    import secrets

    import smsim
    from smsim.io.spreadsheet import write_csv
    from smsim.study.user_code import beside, is_reference, resolve
    from smsim.trajectories.writing import event_log

    loaded, notes = smsim.load_model(model, parse_parameters(parameters)), []
    if out is not None and form is not Format.csv:
        raise InputError(f"--out writes CSV; for --format {form} redirect the output instead")
    check_outputs({"--out": out}, [model])
    if observations and loaded.emissions is None:
        raise InputError(f"{model}: --observations needs a model with an [emissions] table")
    if loaded.emissions is not None and not observations:
        notes.append("these are the hidden states; --observations writes what they emit")
        loaded = loaded.replace(emissions=None)
    if seed is None:
        seed = secrets.randbelow(10**9)
        notes.append(f"--seed {seed} gives these trajectories again")
    scheme = dict(map(_key_and_value, observation or ()))
    function = scheme.get("function")
    with beside(Path.cwd(), [str(function)] * is_reference(function)):
        if is_reference(function):
            scheme["function"] = resolve(str(function), Path.cwd())
        keys = {"start_censored": start_censored, "observation": scheme, "cohort": cohort}
        paths = smsim.simulate(loaded, horizon, trajectories, seed, **keys)  # type: ignore[arg-type]
    frame = smsim.hidden.observation_frame(paths) if observations else event_log(paths)
    if out:
        write_csv(frame, out)
    else:
        print_frame(frame, form)
    print_notes(notes, form)


def _key_and_value(text: str) -> tuple[str, Any]:
    """The value is TOML, in which a name or a list of names may go without quotes."""
    key, equals, value = (part.strip() for part in text.partition("="))
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        if not equals or not value or value[0] in "[{":
            raise InputError(
                f"--observation: cannot read {text!r}; write it as in a study file, such as "
                """'censoring={law="exponential", rate=0.1}', with the single quotes"""
            ) from None
    return key, value.split(",") if key == "exact_states" else value
