"""`smsim fit`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from smsim.cli.data_file import DataFile, reads_data, warning_once
from smsim.cli.output import (
    Format,
    FormatOption,
    print_frame,
    print_json,
    print_notes,
)
from smsim.cli.values import parse_names
from smsim.errors import InputError
from smsim.io.outputs import check_outputs

LawsOption = Annotated[
    list[str] | None,
    Option(
        help="A law to fit, several to choose from (weibull,gamma), or auto, the default. "
        "Repeat it as 'a->b=gamma' for one transition, or as a=gamma for a pooled state."
    ),
]
PoolOption = Annotated[
    str | None, Option(help="One sojourn law for each source, for each target, or for all.")
]

FormOption = Annotated[
    str | None,
    Option(
        "--form",
        help="mixture, the default: each next state's probability, and the sojourn's law given it. "
        "clocks: one law for each competing hazard.",
    ),
]
TransitionsOption = Annotated[
    list[str] | None,
    Option(help="The possible jumps, as in '1->2,2->3'. A Markov fit to panel data needs them."),
]


def parse_transitions(items: list[str] | None) -> list[str] | None:
    """Read `1->2,2->3`, which may be repeated."""
    return [name for item in items for name in parse_names(item) or []] if items else None


def parse_laws(items: list[str] | None) -> dict[str, list[str]] | None:
    """Read `weibull,gamma` and `a->b=gamma` into the table that `fit` takes."""
    if not items:
        return None
    laws: dict[str, list[str]] = {}
    for item in items:
        key, _, names = item.rpartition("=")
        if "=" in key and "," in key:
            raise InputError(f"--laws: {item!r} has several keys; repeat --laws for each")
        laws.setdefault(key.strip() or "*", []).extend(parse_names(names) or [])
    return laws


@reads_data
def fit(
    source: DataFile,
    laws: LawsOption = None,
    pool: PoolOption = None,
    criterion: Annotated[str, Option(help="aic or bic, to choose among laws.")] = "aic",
    candidates: Annotated[
        bool, Option("--candidates", help="List the laws tried, in place of the parameters.")
    ] = False,
    level: Annotated[float, Option(help="The confidence level.")] = 0.95,
    starts: Annotated[
        int | None, Option(help="The most scattered starts in the search for the highest peak.")
    ] = None,
    out: Annotated[Path | None, Option(help="Save the fitted model in this model file.")] = None,
    form: FormatOption = Format.table,
    kind: FormOption = None,
    transitions: TransitionsOption = None,
) -> None:
    """Fit sojourn laws to observed data by maximum likelihood.

    Example: smsim fit log.csv --laws weibull,lognormal --up running --out fitted.toml
    """
    from smsim.estimators.likelihood import fitting

    check_outputs({"--out": out}, [source.path])
    with warning_once() as warned:
        data, options = source.read()
        options |= {} if starts is None else {"starts": starts}
        options |= {"form": kind or "mixture", "transitions": parse_transitions(transitions)}
        result = fitting.fit(
            data, parse_laws(laws) or "auto", pool=pool, criterion=criterion, level=level, **options
        )
    notes = [*data.notes, *(note for note in result.notes if note not in warned)]
    if form is Format.json:
        figures = ("log_likelihood", "aic", "bic", "n_parameters", "n_sojourns")
        document = {name: getattr(result, name) for name in figures}
        for name in ("parameters", "candidates"):
            document[name] = getattr(result, name).to_dict("records")
        print_json(document)
    else:
        print_frame(result.candidates if candidates else result.parameters, form)
        notes.insert(0, result.headline)
    if out:
        result.model.save(out)
        notes.append(f"the model is in {out}")
    print_notes(notes, form)
