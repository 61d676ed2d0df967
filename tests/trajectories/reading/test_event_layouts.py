"""Lifetimes, counting processes, transitions, wide tables and panel data."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import smsim
from smsim import InputError, SmsimWarning, Trajectory
from smsim.trajectories.writing import write_trajectories
from tests.trajectories.reading.samples import NEW_LAYOUTS, plain

pytestmark = pytest.mark.filterwarnings("error")
LIVES = [(["up", "failed"], [0, 9], 9), (["up"], [0], 4), (["up", "failed"], [0, 7], 7)]

SAVED = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs in utf-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "title and footer": lambda text: f"Site 4\nexported 2024-05-01\n\n{text}\nSource: the plant\n",
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "row names": lambda text: pd.read_csv(io.StringIO(text), dtype=str).to_csv(),
}


@pytest.mark.parametrize("layout", NEW_LAYOUTS)
def test_a_layout_is_recognised_and_read_alike_however_it_was_saved(layout, read, tmp_path):
    text, options, expected = NEW_LAYOUTS[layout]
    frame = pd.read_csv(io.StringIO(text))
    frame.to_excel(tmp_path / "book.xlsx", index=False, startrow=2, startcol=1)
    readings = [read(save(text), **options) for save in (str, *SAVED.values())]
    readings += [smsim.read_trajectories(x, **options) for x in (frame, tmp_path / "book.xlsx")]
    readings.append(read(text, layout=layout, **options))
    for data in readings:
        assert (data.layout, plain(data)) == (layout, expected)
        assert all(Trajectory(**vars(path)) == path for path in data)


@pytest.mark.parametrize(
    ("column", "failed", "censored"),
    [
        ("status", 1, 0), ("event_observed", "TRUE", "FALSE"), ("death", "yes", "no"),
        ("failed", "1.0", "0.0"), ("CNSR", 0, 1), ("CNSR", 0, 2), ("suspended", 0, 1),
        ("censored", "", "x"), ("State", "F", "S"), ("status", "dead", "alive"),
        ("outcome", "Failure", "Suspension"), ("censor", "no", "yes"),
        ("remark", "failed", "censored"),
    ],
)  # fmt: skip
def test_the_usual_words_for_censoring_are_known(column, failed, censored, read):
    text = f"hours,{column}\n9,{failed}\n4,{censored}\n7,{failed}\n"
    data = read(text, layout="lifetimes" if column == "remark" else None)
    assert (plain(data), data.absorbing) == (LIVES, ("failed",))


def test_the_coding_1_and_2_is_read_as_in_r_with_a_warning(read):
    text = "time,status\n9,2\n4,1\n7,2\n"
    with pytest.warns(SmsimWarning, match="1 as censored and 2 as an event"):
        assert plain(read(text)) == LIVES
    assert plain(read(text, censor_codes=[1])) == LIVES
    assert read(text, columns={"cause": "status"})[0].labels == ("up", "1", "2")


@pytest.mark.parametrize(
    "text",
    [
        "time,cause\n9,wear\n4,\n7,leak\n",
        "time,status\n9,wear\n4,censored\n7,leak\n",
        "time,status,failure mode\n9,1,wear\n4,0,\n7,1,leak\n",
    ],
)
def test_each_cause_is_a_state(text, read):
    assert [states[-1] for states, _, _ in plain(read(text))] == ["wear", "up", "leak"]


def test_lifetimes_may_be_given_by_dates(read):
    text = (
        "asset;installed;entry date;removed;failed\nT1;20.01.2020;25.01.2020;29.01.2020;1\n"
        "T2;01.02.2020;;;0\nT3;01.01.2020;01.12.2019;08.01.2020;1\n"
    )
    data = read(text, until="2020-02-05")
    assert (plain(data), [path.entry for path in data]) == (LIVES, [5, 0, 0])
    with pytest.raises(InputError, match="line 3: 'removed' has no value.*`until`"):
        read(text)


def test_an_entry_after_the_time_is_not_taken_and_a_follow_up_can_be_named(read):
    text = "id,entry,time,status\n1,6,3,1\n2,0,4,0\n3,1,6,1\n"
    with pytest.warns(SmsimWarning, match="'entry' is not used.*follow_up"):
        read(text)
    data = read(text, columns={"follow_up": "time"})
    assert (plain(data), [path.entry for path in data]) == (LIVES, [6, 0, 1])


def test_a_unit_that_fails_as_it_enters_was_never_at_risk(read):
    with pytest.warns(SmsimWarning, match="line 3: .* never at risk"):
        assert len(read("entry,exit,status\n1,9,1\n5,5,1\n2,4,0\n")) == 2


def test_a_first_start_above_zero_is_an_age_or_an_origin_and_never_passes_in_silence(read):
    text = "id,start,stop,from,to\n1,2,5,a,b\n1,5,6,b,b\n"
    with pytest.warns(SmsimWarning, match="1 of 1 trajectories start after time 0"):
        assert plain(read(text)) == plain(read(text, first_start="origin"))
    (path,) = read(text, first_start="age")
    assert (path.entry, plain([path])) == (2, [(["a", "b"], [0, 5], 6)])
    assert "start after time 0" in repr(read("time,state\n3,a\n4,b\n6,b\n"))


def test_until_leaves_out_a_unit_that_had_not_yet_entered(read):
    data = read("entry,exit,status\n1,9,1\n6,8,1\n2,4,1\n", until=5)
    assert plain(data) == [(["up"], [0], 5), (["up", "failed"], [0, 4], 4)]


@pytest.mark.parametrize(
    ("text", "other", "jumps"),
    [
        ("time,status\n0,1\n5,0\n6,1\n9,0\n12,0\n", "lifetimes", 3),
        ("id,time,status\na,2,1\na,5,0\na,6,1\na,9,1\n", "counting", 2),
        ("id,start,stop,status\na,0,4,1\na,4,5,0\na,5,9,1\n", "counting", 2),
        ("duration,status\n4,1\n1,0\n7,1\n2,0\n", "lifetimes", 3),
    ],
)
def test_a_flag_that_alternates_stays_a_state_with_a_warning(text, other, jumps, read):
    with pytest.warns(SmsimWarning, match=f"'status' is read as a state.*layout=.{other}"):
        (path,) = read(text)
    assert (path.labels, path.jumps) == (("0", "1"), jumps)
    assert read(text.replace("status", "state")) == [path]


def test_a_flag_that_fits_no_reading_is_refused_with_those_that_work(read):
    with pytest.raises(InputError, match='several ways; .*layout="lifetimes"'):
        read("id,time,status\n1,8,1\n1,16,1\n2,23,1\n2,13,0\n3,22,1\n3,28,1\n")


UNITS = "id,from,to,duration,{}\n1,up,failed,9,{}\n2,up,failed,4,{}\n3,up,failed,7,{}\n"


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (("kaputt", 1, 0, 1), 'censored.*"status": "kaputt".*"censored": "kaputt"'),
        (("n", 1, 5, 2), 'count or a weight.*"count": "n"'),
        (("weight", 0.5, 1.5, 2), 'count or a weight.*once; to leave it out, give ignore=."weight'),
        (("t0", 1, 0, 2), 'delayed entry.*"entry": "t0"'),
    ],
)
def test_an_unused_column_that_could_change_the_answer_gets_a_warning(cells, words, read):
    with pytest.warns(SmsimWarning, match=f"'{cells[0]}' is not used.*{words}"):
        read(UNITS.format(*cells), absorbing="failed")
    assert len(read(UNITS.format(*cells), absorbing="failed", ignore=cells[0])) == 3


@pytest.mark.parametrize("cells", [("death", 1, 0, 1), ("CNSR", 0, 1, 0), ("suspended", 0, 1, 0)])
def test_a_flag_with_a_known_name_is_used_in_a_table_of_sojourns(cells, read):
    assert plain(read(UNITS.format(*cells), absorbing="failed")) == LIVES


def test_a_flag_beside_a_status_is_a_covariate(read):
    assert plain(read("time,status,sex\n9,1,0\n4,0,0\n7,1,1\n")) == LIVES


def test_a_flag_on_the_last_row_of_a_log_ends_it(read):
    text = "id,time,state,{}\n1,0,a,0\n1,2,b,0\n1,5,c,1\n2,0,a,0\n2,3,c,0\n"
    assert plain(read(text.format("censored"), absorbing="c"))[0] == (["a", "b"], [0, 2], 5)
    with pytest.warns(SmsimWarning, match="'lost' is not used, but may say how each"):
        read(text.format("lost"), absorbing="c")


def test_a_count_stands_for_so_many_rows(read):
    assert plain(read("time,status,qty\n9,1,2\n4,0,0\n7,1,1\n")) == [LIVES[0], *LIVES[::2]]
    with pytest.raises(InputError, match="line 3: 'qty' is 0.5, but a count"):
        read("time,status,qty\n9,1,2\n4,0,0.5\n")
    with pytest.raises(InputError, match="1,000,000,002 units, and the limit is 10,000,000"):
        read("time,status,qty\n9,1,2\n4,0,1e9\n")


def test_a_process_log_has_activities(read):
    assert read("case,activity,time\n1,open,0\n1,shut,4\n", absorbing="shut")[0].jumps == 1


def test_a_counting_process_starts_in_the_state_that_is_given(read):
    text = "id,tstart,tstop,event\n1,0,2,censor\n1,2,3,ill\n1,3,7,well\n1,7,9,censor\n"
    assert plain(read(text)) == [(["entry", "ill", "well"], [0, 3, 7], 9)]
    expected = [(["well", "ill", "well"], [0, 3, 7], 9)]
    assert plain(read(text, first_state="well")) == expected
    for states in (["well"] * 4, ["well", "well", "ill", "well"]):
        frame = pd.read_csv(io.StringIO(text)).assign(istate=states)
        assert plain(smsim.read_trajectories(frame)) == expected


def test_events_with_dates_alone_need_a_start(read):
    text = "id,date,status\n1,2024-01-05,1\n1,2024-01-07,1\n1,2024-01-21,0\n2,2024-01-21,0\n"
    with pytest.raises(InputError, match="`since`"):
        read(text)
    assert plain(read(text, since="2024-01-01")) == [(["up"] * 3, [0, 4, 6], 20), (["up"], [0], 20)]


def test_transitions_may_come_in_any_order_or_with_lengths_alone():
    text, _, expected = NEW_LAYOUTS["transitions"]
    frame = pd.read_csv(io.StringIO(text))
    assert plain(smsim.read_trajectories(frame.sort_values(["trans", "id"]))) == expected
    assert plain(smsim.read_trajectories(frame.drop(columns=["Tstart", "Tstop"]))) == expected
    with pytest.raises(InputError, match="row 1: row 0 already ends this sojourn"):
        smsim.read_trajectories(frame.assign(status=1))


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("id,sex,2001,2002,2003", {}),
        ("id,sex,Nov.93,Dec.93,Jan.94", {}),
        ("id,sex,first,second,third", {"layout": "wide"}),
        ("id,sex,first,second,third", {"columns": {"steps": "first:third"}}),
    ],
)
def test_the_steps_of_a_wide_table_are_told_from_its_covariates(header, options, read):
    data = read(f"{header}\n1,f,a,b,b\n2,m,b,a,NA\n3,f,,a,b\n", **options)
    assert plain(data) == [
        (["a", "b"], [0, 1], 2),
        (["b", "a"], [0, 1], 1),
        (["a", "b"], [0, 1], 1),
    ]


def test_a_wide_table_with_a_hole_or_uneven_steps_does_not_pass_in_silence(read):
    with pytest.raises(InputError, match="line 3: 'w2' is empty"):
        read("w1,w2,w3\na,a,b\nb,,a\n")
    with pytest.warns(SmsimWarning, match="from 'w4' to 'w12'"):
        read("w0,w4,w12\na,a,b\nb,b,a\n")


def test_panel_data_keep_their_visits_up_to_until(read):
    text, options, _ = NEW_LAYOUTS["panel"]
    data = read(text, **options)
    assert [path.visits.tolist() for path in data] == [[0, 1, 2.5, 3.25], [0, 2]]
    assert data[0].exact_states == data.absorbing == ("dead",)
    alive, _ = read(text, until=3, **options)
    assert (alive.visits.tolist(), alive.horizon) == ([0, 1, 2.5], 3)
    assert read(text, until=3, layout="panel")[0].horizon == 2.5


@pytest.mark.parametrize(
    "observation",
    [
        {"entry": {"law": "exponential", "rate": 0.2}},
        {"visits": {"every": 2.5, "jitter": 0.5}},
        {"visits": [3, 7, 20], "exact_states": ["down"]},
        {"visits": {"every": 2}, "censoring": {"law": "exponential", "rate": 0.1}},
    ],
)
def test_a_simulated_log_reads_back_with_its_entries_and_visits(observation, tmp_path):
    model = smsim.Model.from_embedded_chain(
        [[0, 1], [1, 0]],
        states=["up", "down"],
        time="continuous",
        initial="up",
        sojourn={"law": "weibull", "shape": 2, "scale": 4},
    )
    data = smsim.simulate(model, 30, trajectories=20, seed=1, observation=observation)
    write_trajectories(data, tmp_path / "log.csv")
    assert smsim.read_trajectories(tmp_path / "log.csv") == list(data)
    if "entry" in observation:
        back = smsim.read_trajectories(data.to_dataframe())
        for name in ("entry", "origin", "horizon"):
            assert np.allclose(*([getattr(path, name) for path in paths] for paths in (back, data)))


def test_a_log_that_ends_with_the_word_censored_is_still_a_log(read):
    text = "id,time,status\n1,0,running\n1,12,failed\n1,15,censored\n2,0,running\n2,9,censored\n"
    assert plain(read(text)) == [(["running", "failed"], [0, 12], 15), (["running"], [0], 9)]


def test_a_sampled_signal_is_no_list_of_lifetimes(read):
    text = "time,status\n" + "".join(f"{k + 1},{k // 10 % 2}\n" for k in range(50))
    with pytest.warns(SmsimWarning) as caught:
        assert read(text).layout == "events"
    assert 'layout="lifetimes"' in str(caught[0].message)


def test_several_endpoints_for_an_id_are_not_taken_for_recurrences_in_silence(read):
    with pytest.warns(SmsimWarning, match="read as recurring, though some ids end with an event"):
        read("USUBJID,PARAMCD,AVAL,CNSR\nA,PFS,3,0\nA,OS,5,0\nB,PFS,2,0\nB,OS,9,1\n")


@pytest.mark.parametrize("column", ["entry", "count"])
def test_a_damaged_entry_or_count_is_refused_and_not_dropped(column, read):
    with pytest.raises(InputError, match=f"line 2: '#REF!' under '{column}'"):
        read(f"time,status,{column}\n9,1,#REF!\n4,0,2\n7,1,1\n")


def test_dates_that_a_spreadsheet_saved_as_numbers_are_no_ages(read):
    text = "installed,removed,failed\n43850,43859,1\n43900,43904,0\n43831,43838,1\n"
    assert plain(read(text)) == LIVES


@pytest.mark.parametrize("text", ["a,a,b\nb,a,a\n", "t1,t3,t2\na,b,a\nb,a,a\n"])
def test_a_wide_table_may_have_no_header_or_its_columns_out_of_order(text, read):
    assert ["".join(x.state_at(range(3))) for x in read(text, layout="wide")] == ["aab", "baa"]
