"""The cache of compiled code follows the package's content, and damage only costs a compile."""

import importlib
import sys

import pytest

import smsim

FILES = {
    "probe_constants": "SCALE = 2",
    "probe_inner": "from smsim.compilation import compiled\n@compiled()\ndef inner(x): return x+1",
    "probe_outer": (
        "from smsim.compilation import compiled\nfrom smsim.probe_constants import SCALE\n"
        "from smsim.probe_inner import inner\n@compiled()\ndef outer(x): return SCALE * inner(x)"
    ),
}


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Imports three files as part of the package anew, and gives outer(1) and its cache hits."""
    monkeypatch.setattr(smsim, "__path__", [*smsim.__path__, str(tmp_path)])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)

    def call():
        outer = importlib.import_module("smsim.probe_outer").outer
        found = outer(1), sum(outer.stats.cache_hits.values())
        for name in FILES:
            del sys.modules[f"smsim.{name}"]
        return found

    return call


def test_an_edit_of_a_called_function_or_a_constant_in_another_file_is_seen(call, tmp_path):
    assert [call(), call()] == [(4, 0), (4, 1)]
    (tmp_path / "probe_inner.py").write_text(FILES["probe_inner"].replace("+1", "+2"))
    assert call() == (6, 0)
    (tmp_path / "probe_constants.py").write_text("SCALE = 3")
    assert call() == (9, 0)
    assert len(list(tmp_path.glob("__pycache__/*.nbc"))) == 2


@pytest.mark.parametrize("damage", [lambda raw: b"", lambda raw: raw[:999] + b"!" + raw[1000:]])
def test_a_damaged_cache_file_costs_a_compile(call, tmp_path, damage):
    call()
    for path in tmp_path.glob("__pycache__/*.nbc"):
        path.write_bytes(damage(path.read_bytes()))
    assert [call(), call()] == [(4, 0), (4, 1)]


def test_no_writable_folder_costs_a_compile(call, tmp_path):
    (tmp_path / "__pycache__").touch()
    assert [call(), call()] == [(4, 0), (4, 1)]
    (tmp_path / "home").rename(tmp_path / "moved")
    (tmp_path / "home").touch()
    assert [call(), call()] == [(4, 0), (4, 0)]
