import io
import json
import sys

import pandas as pd
import pytest

from smsim.cli.app import main
from tests.analysis.synthetic import estimates, two_methods, with_errors


@pytest.fixture
def smsim_(monkeypatch, capsys, tmp_path):
    """Run the program in a folder with a few files, and give its exit code and its output."""
    good = estimates(points=2)
    files = {
        "good": good,
        "biased": with_errors(good, lambda z: z + 0.5),
        "few": estimates(50, points=2, seed=2),
    }
    for name, data in files.items():
        data.to_netcdf(tmp_path / f"{name}.nc", engine="h5netcdf")
    two_methods().to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "text.nc").write_text("no netCDF")
    monkeypatch.chdir(tmp_path)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["smsim", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return call


def test_the_exit_code_is_the_verdict(smsim_):
    for line, expected, word in [
        ("check good.nc", 0, "Pass"),
        ("check biased.nc", 1, "Fail"),
        ("check few.nc", 3, "Inconclusive"),
        ("check biased.nc --tolerances bias=0.7,coverage=0.1", 0, "Pass"),
        ("compare good.nc good.nc", 0, "Identical"),
        ("compare biased.nc good.nc", 0, "Better"),
        ("compare good.nc biased.nc", 1, "Worse"),
        ("compare good.nc few.nc", 3, "Inconclusive"),
    ]:
        code, out, _ = smsim_(line)
        assert code == expected and out.splitlines()[-1].startswith(word), line


def test_csv_and_json_hold_nothing_but_the_result(smsim_):
    for line, status in [("check biased.nc", "fail"), ("compare good.nc biased.nc", "worse")]:
        assert json.loads(smsim_(f"{line} --format json")[1])["status"] == status
        table = pd.read_csv(io.StringIO(smsim_(f"{line} --format csv")[1]))
        assert table.set_index("measure").status["bias"] == status


def test_summarize_prints_each_measure_with_its_error(smsim_):
    code, out, _ = smsim_("summarize table.csv --truth 2")
    assert code == 0 and "0.089 ± 0.056" in out and "estimate from 'est'" in out
    rows = json.loads(smsim_("summarize table.csv --truth 2 --reference shrunk --format json")[1])
    assert rows[0]["relative_precision"] == pytest.approx(100 * (1 / 2.055000157134 - 1))
    rows = json.loads(smsim_("summarize good.nc --truth 0 --format json")[1])
    assert [row["bias"] for row in rows] == pytest.approx([1, 2, 1, 2], abs=0.01)


def test_bad_input_exits_2_with_one_message(smsim_):
    for line, words in [
        ("check missing", "no such file or folder"),
        ("check text.nc", "text.nc: this is not a results file"),
        ("check good.nc --tolerances bais=1", "did you mean 'bias'"),
        ("compare good.nc good.nc --estimators a", "write OLD=NEW"),
        ("summarize table.csv", "--truth"),
        ("summarize table.csv --truth nan", "not a finite number"),
        ("summarize table.csv --truth 2 --level 95", "write 0.95"),
        ("summarize missing.csv --truth 2", "missing.csv"),
    ]:
        code, out, err = smsim_(line)
        assert (code, out) == (2, "") and words in err and len(err.splitlines()) == 1, line
