import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smsim
from smsim import SmsimWarning, Trajectory
from smsim.io.spreadsheet import escape, unescape
from smsim.trajectories.writing import write_trajectories
from tests.trajectories.reading.samples import DATED, EVENTS, FASTA, PUMPS, TABLES, WORDS, plain

pytestmark = pytest.mark.filterwarnings("error")
OPEN = "id,time,state\na,0,up\na,2,down\nb,1,up\nb,4,up\n"


@pytest.mark.parametrize("layout", TABLES)
def test_every_layout_gives_the_same_paths_from_text_workbook_and_frame(layout, read, tmp_path):
    frame = pd.read_csv(
        io.StringIO(TABLES[layout]), parse_dates=["time"] if layout == "dated" else None
    )
    frame.to_excel(tmp_path / "log.xlsx", index=False, startrow=2, startcol=1)
    for data in (
        read(TABLES[layout]),
        read(TABLES[layout].replace(",", "\t"), "log.tsv"),
        smsim.read_trajectories(frame),
        smsim.read_trajectories(tmp_path / "log.xlsx"),
    ):
        assert plain(data) == PUMPS
        assert [(path.name, path.discrete) for path in data] == [("a", False), ("b", False)]


def test_the_sojourn_table_of_the_semimarkov_package_reads_as_it_stands(read):
    data = read(
        '"id","state.h","state.j","time","Sex"\n2,"3",2,0.25,0\n2,"2",2,4.5,0\n3,"1",1,2,1\n'
    )
    assert plain(data) == [(["3", "2"], [0, 0.25], 4.75), (["1"], [0], 2)]
    assert "Columns not used: Sex." in data.notes


def test_rows_of_different_trajectories_may_interleave(read):
    header, *rows = EVENTS.splitlines()
    mixed = [row for pair in zip(rows[:4], rows[4:], strict=True) for row in pair]
    assert plain(read("\n".join([header, *mixed]))) == PUMPS


def test_columns_can_be_named(read):
    text = EVENTS.replace("id,time,state", "Pompe,Quand,Etat")
    assert plain(read(text, columns={"id": "pompe", "time": "Quand", "state": "Etat"})) == PUMPS


def test_timestamps_count_in_the_chosen_unit_and_across_time_zones(read):
    assert read(DATED, unit="hours")[0].jump_times.tolist() == [0, 36, 96]
    text = "time,state\n2024-03-31T01:00+01:00,up\n2024-03-31T04:00+02:00,up\n"
    assert read(text, unit="hours")[0].horizon == 2


def test_a_log_without_an_end_stops_at_until_or_else_warns(read):
    assert [path.horizon for path in read(OPEN, until=9)] == [9, 3]
    with pytest.warns(SmsimWarning, match="line 3: no end of observation for 1 of 2"):
        assert [path.horizon for path in read(OPEN)] == [2, 3]
    assert [path.horizon for path in read(OPEN, absorbing="down")] == [2, 3]
    dated = "time,state\n2024-01-01,up\n2024-01-20,down\n"
    assert read(dated, until="2024-02-01")[0].horizon == 31


def test_a_repeated_state_is_a_jump_unless_merged(read):
    text = "time,state\n0,a\n1,a\n3,b\n4,b\n"
    assert plain(read(text)) == [(["a", "a", "b"], [0, 1, 3], 4)]
    assert plain(read(text, repeats="merge")) == [(["a", "b"], [0, 3], 4)]


def test_a_start_stop_sojourn_split_over_rows_is_one_sojourn(read):
    text = "id,start,stop,from,to,status\n1,0,2,a,b,0\n1,2,5,a,b,1\n1,5,6,b,a,0\n"
    assert plain(read(text)) == [(["a", "b"], [0, 5], 6)]


def test_equal_sojourns_stay_equal_wherever_they_start(read):
    (path,) = read("time,state\n0,a\n0.2,b\n10.1,a\n10.3,b\n10.5,b\n")
    assert path.durations.tolist() == [0.2, 9.9, 0.2, 0.2]


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        (FASTA, "x.fasta", [(list("ACGT"), [0, 2, 3, 6], 6), (list("TA"), [0, 2], 2)]),
        (WORDS, "x.txt", [(["up", "down", "up"], [0, 2, 5], 5), (["down", "up"], [0, 1], 2)]),
        ("1\n1\n2\n1\n", "x.txt", [(["1", "2", "1"], [0, 2, 3], 3)]),
        ("aabbba\n", "x.txt", [(["a", "b", "a"], [0, 2, 5], 5)]),
        ("state\nup\nup\ndown\n", "x.csv", [(["up", "down"], [0, 2], 2)]),
    ],
)
def test_sequences_are_discrete_and_a_run_is_one_sojourn(text, name, expected, read):
    data = read(text, name)
    assert plain(data) == expected
    assert data[0].discrete
    assert not read(text, name, time="continuous")[0].discrete


@pytest.mark.parametrize("time", ["discrete", "continuous"])
@pytest.mark.parametrize("late", [False, True])
def test_a_simulated_log_reads_back_exactly_with_self_transitions(time, late, tmp_path):
    law = {"law": "poisson", "mean": 2} if time == "discrete" else {"law": "exponential", "rate": 1}
    model = smsim.Model.from_embedded_chain(
        [[0.5, 0.5, 0], [0.4, 0.6, 0], [1, 0, 0]],
        states=["up", "down", "unseen"],
        time=time,
        sojourn=law,
        initial="up",
    )
    data = smsim.simulate(model, 30, trajectories=40, seed=1, start_censored=late)
    write_trajectories(data, tmp_path / "log.csv")
    back = smsim.read_trajectories(tmp_path / "log.csv")
    assert back == data
    assert all(np.array_equal(a.sojourns, b.sojourns) for a, b in zip(back, data, strict=True))


PRINTED = st.characters(exclude_categories=["C"])
NAMES = st.sampled_from(
    ["=1+1", "+a", "-x", "@SUM(A1)", "'=x", "NA", "censored", "Up", "up", "1.0", "1", "01", "a,b",
     'a"b', "a;b", "# x", "état", "id", "a  b", "-1", "a\nb", " b", "a\r=1", "a;=1", 'a" ,b']
)  # fmt: skip


@settings(max_examples=100)
@given(
    st.lists(
        NAMES | st.text(PRINTED, min_size=1, max_size=4).filter(str.strip),
        min_size=1,
        unique_by=lambda name: name.strip(),
    )
)
def test_any_state_names_read_back_and_none_is_a_formula(tmp_path_factory, labels):
    file = tmp_path_factory.getbasetemp() / "names.csv"
    steps = np.arange(len(labels))
    path = Trajectory(labels=labels, states=steps, jump_times=steps, horizon=len(labels))
    write_trajectories(path, file)
    assert smsim.read_trajectories(file) == [path]
    for separator in ",;":
        with file.open(newline="", encoding="utf-8") as text:
            cells = [cell for row in csv.reader(text, delimiter=separator) for cell in row]
        assert all(float(cell) <= 0 for cell in cells if re.match(r"\s*[=+@-]", cell))


@given(st.text("'=+-@ \t;a1.", max_size=5))
def test_escaping_can_be_undone(text):
    assert unescape(escape(text)) == text
