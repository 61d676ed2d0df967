"""Running the R packages that are the peers, where they are already installed."""

import shutil
import subprocess
from pathlib import Path


def missing(package: str) -> str | None:
    """Why `package` cannot be timed here, if it cannot."""
    if shutil.which("Rscript") is None:
        return "R is not installed"
    probe = subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True)
    return f"the R package {package} is not installed" if probe.returncode else None


def run_r(script: str, folder: str | Path) -> str:
    """What `script` prints when it runs in `folder`."""
    Path(folder, "script.R").write_text(script)
    run = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(f"R failed:\n{run.stderr}")
    return run.stdout
