"""A law, a quantity, an estimator and a check each go into the one file that the manual names."""

import math
import re
import shutil
import subprocess
import sys

import pytest

from tests.places import ROOT

ADDITION = re.compile(
    r"^### .*\n\n(?:.+\n)*?.*?`([\w/]+\.py)`(?:.+\n)+\n```python notest\n((?s:.*?))^```$", re.M
)

TRY = """
import smsim

model = smsim.Model.from_embedded_chain(
    [[0, 1], [1, 0]], time="continuous", initial="1", up=["1"],
    sojourn={"law": "rayleigh", "sigma": 2.0},
)
fit = smsim.fit(smsim.simulate(model, 5_000, seed=1), pool="all").parameters.iloc[-1]
study = smsim.Study(
    model, horizons=500, replications=40, quantities="down_time", times=1, estimators="trimmed"
)
results = smsim.run(study, jobs=1)
print(smsim.__file__, fit.law, fit.estimate, fit.std_error, sep="\\n")
print(smsim.solve(model, "mttf")["value"].item(), results["down_time"]["truth"].item(), sep="\\n")
print(smsim.solve(model, "operational_time", 1)["value"].item())
print(smsim.check(results).status_of(check="centring"))
"""


def test_the_additions_of_the_architecture_page_work_throughout(tmp_path):
    shutil.copytree(ROOT / "smsim", tmp_path / "smsim")  # with the times that numba's cache needs
    additions = ADDITION.findall((ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    assert len(additions) == 4
    for name, code in additions:
        path = tmp_path / "smsim" / name
        text = path.read_text(encoding="utf-8") if path.exists() else ""
        if name == "analytic/catalogue.py":
            text = text.replace("_ENTRIES = (\n", f"_ENTRIES = (\n{code},")
        else:
            text += f"\n\n{code}"
        path.write_text(text, encoding="utf-8")
    run = subprocess.run([sys.executable, "-c", TRY], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    home, law, *numbers, status = run.stdout.splitlines()
    sigma, error, mttf, down, up = map(float, numbers)
    assert home.startswith(str(tmp_path)) and law == "rayleigh"
    assert abs(sigma - 2) < 4 * error
    assert mttf == pytest.approx(2 * math.sqrt(math.pi / 2))
    assert down + up == pytest.approx(1, abs=2e-6)
    assert status in ("pass", "fail", "inconclusive")
