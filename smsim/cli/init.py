"""`smsim init`."""

import os
import shlex
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from smsim.errors import InputError

_FILES = ("model.toml", "study.toml")


def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write.")] = Path("."),
) -> None:
    """Write a commented model.toml and study.toml to start from. Nothing is overwritten.

    \b
    Example: smsim init demo
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; name a folder")
    for name in _FILES:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name}: the file exists; move it, or name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    for name in _FILES:
        (folder / name).write_bytes((resources.files("smsim.cli") / "starter" / name).read_bytes())
    study, out = (shlex.quote(str(folder / name)) for name in ("study.toml", "out"))
    print(f"Wrote {folder / 'model.toml'} and {folder / 'study.toml'}. Next:")
    print(f"  smsim run {study} --out {out}\n  smsim check {out}")
