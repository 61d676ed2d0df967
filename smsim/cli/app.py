"""The `smsim` program: its commands, and how errors and warnings reach the terminal."""

import gc
import io
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

import smsim
from smsim.cli.exit_codes import exit_code_of
from smsim.errors import SmsimWarning, command_line

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog="Example: smsim init demo && smsim run demo/study.toml --out demo/out",
)

COMMANDS = (
    "init", "run", "check", "report", "summarize", "compare", "merge", "replay", "search",
    "simulate", "solve", "estimate", "fit", "plan", "hidden",
)  # fmt: skip

for name in COMMANDS:
    command = getattr(import_module(f"smsim.cli.{name}"), name)
    if isinstance(command, typer.Typer):
        app.add_typer(command, name=name)
    else:
        app.command(name)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"smsim {smsim.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Monte Carlo studies of semi-Markov estimators, judged against exact answers."""
    context.with_resource(command_line())


def _spare_the_libraries() -> None:
    """Keep the garbage collector from walking the million long-lived objects of the libraries.

    They load on first use, so all that is alive is set aside whenever more have been loaded.
    """
    loaded = 0

    def before_collecting(phase: str, _: object) -> None:
        nonlocal loaded
        if phase == "start" and len(sys.modules) > loaded:
            loaded = len(sys.modules)
            gc.freeze()

    gc.set_threshold(100_000)
    gc.callbacks.append(before_collecting)


def main() -> None:
    """Run the program. Bad input exits 2 with one message, and a bug 70 with its traceback."""
    _spare_the_libraries()
    usual = warnings.formatwarning

    def plain(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        line: str | None = None,
    ) -> str:
        if issubclass(category, SmsimWarning):
            return f"warning: {message}\n"
        return usual(message, category, filename, lineno, line)

    warnings.formatwarning = plain
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    code = exit_code_of(lambda: app(prog_name="smsim"))
    gc.freeze()  # Or the interpreter would walk them all once more as it ends.
    sys.exit(code)
