"""How long the command line keeps a user waiting."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Row, best, within


def _smsim(*arguments: object) -> None:
    command = [sys.executable, "-m", "smsim", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)


def rows() -> Iterator[Row]:
    yield within("`smsim --help`", best(lambda: _smsim("--help"), 5), 0.5)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")

        def study() -> None:
            _smsim("run", Path(folder, "study.toml"), "--out", out)
            shutil.rmtree(out)

        _smsim("init", folder)
        yield within("The study of `smsim init`, with its report", best(study, 4), 5)
