"""Running the R packages that are the peers, where they are already installed."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path


@cache
def _rscript(package: str) -> str | None:
    """The first R on the path that has `package`."""
    found = (shutil.which("Rscript", path=folder) for folder in os.get_exec_path())
    for program in dict.fromkeys(filter(None, found)):
        probe = subprocess.run([program, "-e", f"library({package})"], capture_output=True)
        if not probe.returncode:
            return program
    return None


def missing(package: str) -> str | None:
    """Why `package` cannot be timed here, if it cannot."""
    return None if _rscript(package) else f"the R package {package} is not installed"


def run_r(package: str, script: str, folder: str | Path) -> str:
    """What `script` prints when it runs in `folder`, in an R that has `package`."""
    Path(folder, "script.R").write_text(script)
    command = [_rscript(package), "script.R"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(f"R failed:\n{run.stderr}")
    return run.stdout
