"""Every option that the reader suggests works on the file, as typed in Python and in a shell."""

import ast
import re
import shlex
import sys
import warnings
from pathlib import Path

import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import smsim
from smsim import errors
from smsim.cli.data_file import DataFile, reads_data
from tests.places import CASES, ROOT
from tests.trajectories.reading.samples import DATED, EVENTS, START_STOP, STATUS

UNITS = "id,from,to,duration,{}\n1,up,failed,9,{}\n2,up,failed,4,{}\n3,up,failed,7,{}\n"
FILES = [
    *((path.read_text(), {}) for path in sorted(CASES.glob("*.csv")) if "estim" not in path.name),
    ("time,status\n0,1\n5,0\n6,1\n9,0\n12,0\n", {}),
    ("time,status\n9,2\n4,1\n7,2\n", {}),
    ("id,time,status\n1,9,a\n2,4,b\n3,7,a\n", {}),
    ("id,time,status\n1,8,1\n1,16,1\n2,23,1\n2,13,0\n3,22,1\n3,28,1\n", {}),
    ("id,start,stop,event\n1,0,4,ill\n1,4,6,dead\n2,0,3,dead\n", {}),
    ("id,tstart,tstop,status\n1,0,4,0\n1,4,6,1\n2,0,3,0\n", {}),
    ("id,tstart,tstop,status\n1,0,4,1\n1,5,6,1\n1,6,9,0\n2,0,3,0\n", {}),
    ("weeks at risk,status\n9,1\n4,0\n7,1\n", {}),
    ("Dauer,Ausfall\n9,1\n4,0\n7,1\n", {}),
    ("Nr,Wann,Was\n1,2024-01-01,an\n1,2024-01-20,aus\n", {"columns": {"id": "Nr"}}),
    ("hours\n9\n4\n7\n", {}),
    ("age,fu,death\n70,9,1\n61,4,0\n55,7,1\n80,2,1\n", {}),
    ("entry age,time,status\n1,9,1\n2,4,0\n3,7,1\n", {}),
    ("entry,time,status\n6,3,1\n0,4,0\n", {}),
    ("entry,time,status\n6,3,1\n0,4,0\n", {"columns": {"entry": "entry"}}),
    ("time,status,count\n9,1,0.5\n4,0,2\n", {}),
    *((UNITS.format(*cells), {}) for cells in [("x", 1, 0, 1), ("n", 1, 5, 2), ("t0", 1, 0, 2)]),
    ("from,to,duration,status\nup,failed,9,1\nup,failed,4,0\n", {}),
    ("id,state,duration,status\n1,a,2,1\n1,b,3,1\n", {}),
    ("from,to,time\n" + "".join(f"{'ab'[k % 2]},{'ba'[k % 2]},{k + 1}\n" for k in range(8)), {}),
    ("id,from,to,stop\n1,a,b,2024-01-01\n1,b,a,2024-01-20\n", {}),
    ("Asset;Down from;Back up\nK1;2025-01-13;2025-01-14\nK1;2025-02-03;2025-02-05\n", {}),
    ("Von;Bis\n2025-01-13;2025-01-14\n", {"gap_state": "up", "row_state": "down"}),
    ("Pump,time,state\nK1,0,up\nK2,0,up\nK1,3,down\nK2,4,down\nK1,5,up\nK2,6,up\n", {}),
    ("time,state,crew\n0,a,x\n1,b,y\n2,b,z\n", {}),
    ("days,hours,state\n0,0,a\n1,24,b\n", {}),
    ("date,time,state\n1,10:00,a\n2,11:00,b\n", {}),
    ("date,at,state\n2024-01-01,10:00,a\n2024-01-20,11:00,b\n", {}),
    ("time,state\n01/02/2024,up\n01/03/2024,up\n", {}),
    ('time,state\n0,a\n"1,234",a\n', {}),
    ("time,state\n0,a\n3,b\n3,b\n5,a\n6,a\n", {}),
    ("time,state\n0,a\n3,b\n3,b\n", {"until": 9}),
    ("time,state\n6,a\n3,b\n3,c\n0,a\n", {}),
    ("time,state\n0,a\n3,A\n4,b\n5,a\n", {}),
    ("time,state\n0,a\n1,b\n2,b\n3,b\n", {"absorbing": ["b"]}),
    (EVENTS, {"time": "discrete"}),
    (DATED.replace("a,2024-03-02", "a,2024-02-01"), {}),
    (START_STOP.replace("a,4,", "a,5,"), {}),
    (STATUS.replace("4.5,1", "4.5,7"), {}),
    ("first,second,third\na,b,b\nb,a,a\n", {}),
]  # fmt: skip
TEXTS = ["abc\nabd\nbca\n", "red green\nblue cyan\npink teal\n", "Zustand\n" + "a\nb\n" * 11]
_VALUE = r'"[^"]*"|True|\{[^}]*\}|\[[^]]*\]'
KEYWORDS = re.compile(rf"\w+=(?:{_VALUE})(?:, \w+=(?:{_VALUE}))*")
_SWITCH = "--(?:sort|zero-sojourns|one-trajectory|match-case)"
_WORD = r"'[^']*'|[^\s;]*[^\s;,.]|[.,]"
_SUGGESTED = "layout columns ignore first-start censor-codes repeats dates decimal sheet time"
_FLAG = rf"{_SWITCH}|--(?:{_SUGGESTED.replace(' ', '|')}|gap-state|row-state) (?!needs)(?:{_WORD})"
_FLAG += rf"|(?:(?<=as in )|(?<=with ))--absorbing (?:{_WORD})"
FLAGS = re.compile(rf"(?:{_FLAG})(?: (?:{_FLAG}))*")

shell = typer.Typer()


@shell.command()
@reads_data
def read_only(source: DataFile) -> None:
    source.read()


def messages(path, options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            said = list(smsim.read_trajectories(path, **options).notes)
        except smsim.InputError as error:
            said = [str(error)]
    return [text.replace(str(path), "") for text in (*said, *(str(w.message) for w in caught))]


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("advice")
    files = [(folder / f"{k}.csv", *file) for k, file in enumerate(FILES)]
    files += [(folder / f"{k}.txt", text, {}) for k, text in enumerate(TEXTS)]
    for path, text, _ in files:
        path.write_text(text, encoding="utf-8")
    with pd.ExcelWriter(folder / "two.xlsx") as book:
        for name in ("one", "two"):
            pd.DataFrame({"time": [0, 1], "state": "up"}).to_excel(book, sheet_name=name)
    return [*((path, options) for path, _, options in files), (folder / "two.xlsx", {})]


@pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")
def test_every_suggestion_works_in_python_and_in_a_shell(corpus):
    count = 0
    for path, options in corpus:
        in_python = " ".join(messages(path, options))
        with errors.command_line():
            in_shell, given = " ".join(messages(path, options)), errors.option(**options)
        assert "--" not in in_python
        keywords = [text for text in KEYWORDS.findall(in_python) if "NAME" not in text]
        flags = [
            text
            for text in FLAGS.findall(in_shell)
            if re.match(r"(?!.*NAME|--columns [a-z]+$)", text)
        ]
        for text in keywords:
            call = ast.parse(f"read({text})", mode="eval").body
            changes = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
            assert smsim.read_trajectories(path, **options | changes)
        assert len(flags) == len(keywords), (in_shell, flags, keywords)
        for text in flags:
            result = CliRunner().invoke(shell, [str(path), *shlex.split(f"{given} {text}")])
            assert result.exit_code == 0, (text, result.exception)
        count += len(flags)
    assert count > len(corpus)


def test_the_files_above_reach_every_suggestion_that_is_not_tried_first(corpus):
    """An `Advisor` tries its offers on the file. Other suggestions call `option` themselves."""
    wanted, reached = set(), set()
    for file in (*ROOT.glob("smsim/io/*.py"), *ROOT.glob("smsim/trajectories/reading/*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "option":
                wanted |= {(file.name, key.arg) for key in node.keywords if key.arg}

    def watch(frame, event, _):
        if frame.f_code is errors.option.__code__:
            name = Path(frame.f_back.f_code.co_filename).name
            reached.update((name, key) for key in frame.f_locals["values"])

    before = sys.gettrace()
    sys.settrace(watch)
    try:
        for path, options in corpus:
            messages(path, options)
    finally:
        sys.settrace(before)
    assert wanted and not wanted - reached
