"""Exit code 1 is a failed check and nothing else, and output for files is UTF-8."""

import errno
import io
import sys

import pandas as pd
import pytest

from smsim.cli.app import main
from smsim.cli.output import Format, print_frame
from tests.places import STUDIES


def interrupted_in_compiled_code():
    error = SystemError("returned a result with an exception set")
    error.__cause__ = KeyboardInterrupt()
    return error


@pytest.mark.parametrize(
    "error, code, said",
    [
        (ZeroDivisionError("a bug"), 70, "Traceback"),
        (EOFError(), 70, "EOFError"),
        (SystemExit(1), 70, "SystemExit"),
        (SystemExit("a user's code gave up"), 70, "gave up"),
        (MemoryError(), 2, "the memory ran out"),
        (KeyboardInterrupt(), 130, ""),
        (interrupted_in_compiled_code(), 130, ""),
        (BrokenPipeError(errno.EPIPE, "Broken pipe"), 141, ""),
    ],
)
def test_no_accident_exits_1(error, code, said, monkeypatch):
    def fail(*_):
        raise error

    monkeypatch.setattr("smsim.analysis.check", fail)
    monkeypatch.setattr(sys, "argv", ["smsim", "check", "out"])
    monkeypatch.setattr(sys, "stdout", io.StringIO())
    monkeypatch.setattr(sys, "stderr", messages := io.StringIO())
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == code and said in messages.getvalue()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "utf-16"])
@pytest.mark.parametrize("form, read", [(Format.csv, pd.read_csv), (Format.json, pd.read_json)])
def test_csv_and_json_are_utf8_in_any_locale(encoding, form, read, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), encoding=encoding))
    print_frame(pd.DataFrame({"state": ["arrêt", "故障"]}), form)
    sys.stdout.flush()
    assert list(read(io.StringIO(raw.getvalue().decode("utf-8")))["state"]) == ["arrêt", "故障"]


def test_a_simulated_log_is_utf8_in_any_locale(tmp_path, monkeypatch):
    model = (STUDIES / "illness_death.toml").read_text().replace('"healthy"', '"santé"')
    (tmp_path / "m.toml").write_text(model.replace("healthy =", '"santé" ='), encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), encoding="cp1252"))
    monkeypatch.setattr(sys, "argv", ["smsim", "simulate", str(tmp_path / "m.toml"), "--horizon=1"])
    with pytest.raises(SystemExit):
        main()
    assert "santé".encode() in raw.getvalue()
