"""How long the command line keeps a user waiting."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.timing import Row, best, within


def _smsim(*arguments: object) -> None:
    command = [sys.executable, "-m", "smsim", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)


def rows() -> Iterator[Row]:
    yield within("`smsim --help`", best(lambda: _smsim("--help"), 5), 0.5)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")

        def study(replications: int) -> None:
            _smsim("run", Path(folder, "study.toml"), "--out", out, "--replications", replications)
            shutil.rmtree(out)

        _smsim("init", folder)
        for count in (200, 4_000):
            work = f"The study of `smsim init`, {count:,} replications, with its report"
            yield within(work, best(partial(study, count), 3), 5)
