"""A report has the same bytes whichever process renders its figures."""

import os
import signal
import warnings

import joblib
import matplotlib
import pytest

import smsim
from smsim.report import figure_workers as module
from smsim.report.canvas import new_figure
from smsim.report.figure_workers import FigureWorkers, figure_workers
from smsim.report.page import write_page
from tests.places import STUDIES


@pytest.fixture
def eager(monkeypatch):
    """One worker that is given every figure, and the futures of those that it was given."""
    monkeypatch.setattr(FigureWorkers, "_has_room", lambda *_: True)
    with figure_workers(2) as workers:
        sent = []

        def submit(*call):
            sent.append(workers.submit(*call))
            return sent[-1]

        yield FigureWorkers(submit, workers.loading), sent


def line():
    figure = new_figure()
    figure.add_subplot().plot([0, 1], [1, 2])
    return figure


def rendered(workers, make=line):
    return dict(workers.render({"one": make}, "png"))["one"].file


def files(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*.*")}


@pytest.mark.parametrize("form", ["png", "pdf"])
def test_a_worker_renders_every_kind_of_figure_as_this_process_does(small, eager, tmp_path, form):
    grid = {"model": [STUDIES / "barbu_limnios.toml", STUDIES / "hamlat.toml"]}
    panels = {"quantities": "holding_cdf", "horizons": 200}
    study = small(**grid if form == "png" else panels)
    results, (workers, sent) = smsim.run(study, jobs=1), eager
    write_page(results, tmp_path / "there", None, workers, form)
    write_page(results, tmp_path / "here", None, FigureWorkers(), form)
    assert files(tmp_path / "there") == files(tmp_path / "here")
    assert [future.exception() for future in sent] == [None] * (len(files(tmp_path / "here")) - 1)


def test_a_figure_whose_worker_dies_is_rendered_here(eager):
    workers, sent = eager
    pid = workers.submit(os.getpid).result()

    def fatal():
        figure = line()
        figure.poison = Poison(pid)
        return figure

    class Poison(int):
        def __reduce__(self):
            return os.kill, (int(self), signal.SIGKILL)

    assert rendered(workers, fatal) == rendered(workers) == rendered(FigureWorkers())
    assert sent[1].exception()


def test_a_warning_of_rendering_reaches_the_caller(eager):
    def warning():
        figure = line()
        figure.axes[0].xaxis.set_major_formatter(lambda *_: warnings.warn("odd", stacklevel=1))
        return figure

    with pytest.warns(UserWarning, match="odd"):
        rendered(eager[0], warning)


def test_figures_in_the_callers_own_style_are_not_sent(eager):
    workers, sent = eager
    with matplotlib.rc_context({"text.antialiased": False, "font.sans-serif": ["DejaVu Serif"]}):
        styled = rendered(workers)
    assert not sent and styled != rendered(workers) and sent


@pytest.mark.parametrize(
    ("jobs", "config"), [(1, {}), (2, {"backend": "threading"}), (2, {"prefer": "threads"})]
)
def test_no_process_is_started_against_the_callers_wish(monkeypatch, jobs, config):
    monkeypatch.delattr(module, "new_processes")
    with joblib.parallel_config(**config), figure_workers(jobs) as workers:
        assert workers.submit is None


def test_a_system_without_processes_still_gets_its_figures(monkeypatch):
    def refuse(*_):
        raise OSError("no semaphores")

    monkeypatch.setattr(module, "new_processes", refuse)
    with figure_workers(2) as workers:
        assert rendered(workers).startswith(b"\x89PNG")
