import numpy as np
import pandas as pd
import pytest

import smsim
from smsim import InputError, SmsimWarning, Trajectory
from tests.trajectories.reading.samples import DATED, EVENTS, PUMPS, SOJOURNS, START_STOP, plain

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("flags")]


def fleet(names, jumps=20):
    """The log of machines that fail and are repaired, with columns that are no ids."""
    rng = np.random.default_rng(1)
    rows = [
        (time, name, ("Running", "Breakdown")[k % 2])
        for name in names
        for k, time in enumerate(rng.exponential(np.resize([1, 10], jumps)).cumsum())
    ]
    log = pd.DataFrame(sorted(rows), columns=["Timestamp", "Compressor", "Status"])
    return log.assign(
        Technician=rng.choice(["JM", "Ida", "Bo"], len(log)),
        Shift=rng.choice(["S1", "S2", "S3"], len(log)),
        Order=[f"WO-{(k + 1) // 2}" for k in range(len(log))],
        Year=2020 + np.arange(len(log)) // 8,
        Code=log["Status"].map({"Running": "C1", "Breakdown": "C2"}),
        Comment=rng.choice(["", "seal", "belt"], len(log)),
    )


@pytest.mark.parametrize("names", [["K-101", "K-102", "K-103"], ["North", "South"], range(5)])
def test_a_column_that_looks_like_an_id_must_be_named_or_disowned(names, read):
    log = fleet(names)
    text = log.to_csv(sep=";", index=False)
    with pytest.raises(InputError, match=r"--columns id=Compressor; .* --one-trajectory"):
        read(text, until=1000)
    assert len(read(text, until=1000, columns={"id": "Compressor"})) == len(names)
    assert len(read(text, until=1000, one_trajectory=True)) == 1
    with pytest.raises(InputError, match="--columns id=Compressor"):
        smsim.read_trajectories(log.sort_values(["Compressor", "Timestamp"]), sort=True)


def test_tags_are_ids_also_where_the_states_do_not_tell(read):
    with pytest.raises(InputError, match="--columns 'id=Air unit'"):
        read("Air unit,state\nK1,up\nK1,up\nK1,down\nK2,up\nK2,down\nK2,down\n")
    outages = "Pump,start,stop\nP1,1,2\nP2,3,4\nP1,5,6\nP2,7,8\n"
    with pytest.raises(InputError, match="--columns id=Pump"):
        read(outages, row_state="down", gap_state="up")


@pytest.mark.parametrize("jumps", [8, 40, 400])
def test_one_trajectory_with_unrelated_columns_is_read(jumps):
    with pytest.warns(SmsimWarning, match="all rows are one trajectory"):
        (path,) = smsim.read_trajectories(fleet(["K-101"], jumps), until=1e5)
    assert len(path.states) == jumps


def test_a_log_that_confirms_its_state_is_not_split_by_a_column_of_pairs_or_codes():
    log = fleet(["K-101"], 200).drop(columns="Shift")
    log["Status"] = np.repeat(["Running", "Breakdown"] * 20, 5)
    log["Code"] = np.repeat(["C1", "C2"] * 20, 5)
    with pytest.warns(SmsimWarning, match="all rows are one trajectory"):
        assert len(smsim.read_trajectories(log, repeats="merge")[0].states) == 40


def alternating(common, rare, other="down"):
    states = [common, other] * 10 + [rare, other, other]
    return "time,state\n" + "".join(f"{k},{state}\n" for k, state in enumerate(states))


@pytest.mark.parametrize("typo", ["Runing", "Runnning", "Runnign", "Rinning", "run ning"])
def test_a_rare_state_that_nearly_spells_a_common_one_gets_a_warning(typo, read):
    text = alternating("Running", typo)
    with pytest.warns(SmsimWarning, match=f"line 22: '{typo}' .* 'Running' .1 against 10 "):
        read(text)
    assert read(text, states=["Running", typo, "down"])[0].labels == ("Running", typo, "down")


@pytest.mark.parametrize(
    "names",
    ["state1/state2", "state1/state11", "mode A/mode B", "gradeA/gradeB", "stage II/stage III",
     "active/inactive", "CD4+/CD4-", "low/lot", "A/B"],
)  # fmt: skip
def test_names_in_a_series_and_common_names_get_no_warning(names, read):
    assert len(read(alternating(*names.split("/")))[0].labels) == 3
    assert len(read(alternating("failed", "failed", other="failid"))[0].labels) == 2


@pytest.mark.parametrize("text", [EVENTS, START_STOP])
@pytest.mark.parametrize(
    ("until", "expected", "left_out"),
    [
        (105, [PUMPS[0], (["down", "up"], [0, 2.5], 5)], (2, 1)),
        (107, [PUMPS[0], (["down", "up", "down"], [0, 2.5, 7], 7)], (1, 0)),
        (3, [(["up", "réparé"], [0, 1.5], 3)], (6, 4)),
        (500, PUMPS, (0, 0)),
    ],
)
def test_until_cuts_the_observation_and_counts_what_it_leaves_out(
    text, until, expected, left_out, read
):
    data = read(text, until=until)
    assert plain(data) == expected
    for path, (_, times, horizon) in zip(data, expected, strict=True):
        assert path.durations.tolist() == np.diff([*times, horizon]).tolist()
    count = left_out[text == START_STOP]
    assert (f"coming after --until: {count}, the first at line" in repr(data)) == (count > 0)
    assert ("starting after --until: 1." in repr(data)) == (until == 3)


def test_a_cut_keeps_each_name_and_flag_with_its_trajectory_and_undoes_a_later_jump(read):
    (path,) = read("id,time,state,start_censored\na,9,up,\nb,0,up,1\nb,7,down,\n", until=5)
    assert (path.name, path.start_censored, plain([path])) == ("b", True, [(["up"], [0], 5)])
    died = "start,stop,from,to\n0,2,well,ill\n2,6,ill,dead\n"
    assert plain(read(died, until=5)) == [(["well", "ill"], [0, 2], 5)]
    assert plain(read(died, until=9, absorbing="DEAD")) == [(["well", "ill", "dead"], [0, 2, 6], 6)]


def test_a_cut_log_gives_the_paths_simulated_up_to_that_time(paper_model, tmp_path):
    from smsim.trajectories.writing import write_trajectories

    model = paper_model("hamlat")
    write_trajectories(smsim.simulate(model, 200, 5, seed=1), tmp_path / "log.csv")
    data = smsim.read_trajectories(tmp_path / "log.csv", until=70)
    assert plain(data) == plain(smsim.simulate(model, 70, 5, seed=1))
    assert all(Trajectory(**vars(path)) == path for path in data)


@pytest.mark.parametrize("text", [EVENTS, DATED, START_STOP])
def test_a_log_that_is_newest_first_is_refused_unless_sorted(text, read):
    header, *rows = text.splitlines()
    backwards = "\n".join([header, *rows[::-1]])
    with pytest.raises(InputError, match=r"line 3: time runs backwards.* --sort"):
        read(backwards)
    data = read(backwards, sort=True)
    assert plain(data) == PUMPS[::-1]
    assert "Trajectories whose rows --sort put in order of time: 2." in data.notes
    shuffled = [rows[0], *np.random.default_rng(0).permutation(rows[1:])]
    assert plain(read("\n".join([header, *shuffled]), sort=True)) == PUMPS


def test_sorting_reads_ties_in_the_direction_of_the_log_and_joins_date_and_time(read):
    rows = ["20.1.2024,06:00,a", "20.1.2024,18:00,b", "20.1.2024,18:00,c", "2.2.2024,06:00,c"]
    for order in (rows, rows[::-1]):
        data = read("\n".join(["date,time,state", *order]), sort=True, zero_sojourns=True)
        assert plain(data) == [(["a", "b", "c"], [0, 0.5, 0.5], 13)]


OUTAGES = """\
Asset;Down from;Back up
K1;2025-01-03 12:00;2025-01-04 12:00
K2;2025-01-01 00:00;2025-01-02 00:00
K1;2025-01-10 00:00;2025-01-11 00:00
K1;2025-01-11 00:00;2025-01-13 00:00
K2;2025-01-20 00:00;
"""
GAPS = {
    "columns": {"start": "Down from", "stop": "Back up"}, "row_state": "down", "gap_state": "up",
}  # fmt: skip


def test_a_table_of_outages_is_up_between_its_rows(read):
    assert plain(read(OUTAGES, since="2025-01-01", until="2025-01-31", **GAPS)) == [
        (["up", "down", "up", "down", "up"], [0, 2.5, 3.5, 9, 12], 30),
        (["down", "up", "down"], [0, 1, 19], 30),
    ]
    assert plain(read(OUTAGES, since="2025-01-01", until="2025-01-12", **GAPS)) == [
        (["up", "down", "up", "down"], [0, 2.5, 3.5, 9], 11),
        (["down", "up"], [0, 1], 11),
    ]


def test_a_unit_that_never_failed_is_a_row_in_the_gap_state(read):
    data = read("id,start,stop,state\na,2,3,down\nb,0,1,up\n", gap_state="up", since=0, until=9)
    assert plain(data) == [(["up", "down", "up"], [0, 2, 3], 9), (["up"], [0], 9)]


def test_a_table_of_outages_warns_where_the_observation_has_no_start_or_end(read):
    with pytest.warns(SmsimWarning) as caught:
        data = read("From,To,Status\n2,3,repair\n7,9,service\n", gap_state="up")
    assert plain(data) == [(["repair", "up", "service", "up"], [0, 1, 5, 7], 7)]
    start, end = (str(warning.message) for warning in caught)
    assert "--since" in start
    assert "--until" in end


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (DATED, {"until": 180}, "this log has dates, such as '2024-02-27 00:00'"),
        (DATED, {"until": "2024-02-30"}, "--until '2024-02-30' is no"),
        (EVENTS, {"until": -1}, "--until is before every start"),
        (EVENTS, {"one_trajectory": True}, "the rows have ids"),
        (EVENTS, {"since": 0}, "--since is for start/stop tables with gaps"),
        (EVENTS, {"gap_state": "up"}, "--gap-state needs start and stop"),
        (SOJOURNS, {"sort": True}, "--sort needs a log with times"),
        (OUTAGES, {}, "--row-state down --gap-state up"),
        (OUTAGES, GAPS | {"row_state": None}, "name it with --row-state"),
        (OUTAGES, GAPS | {"row_state": "UP"}, "the same state"),
        (OUTAGES, GAPS | {"since": 0}, "so write --since that way"),
        (OUTAGES, GAPS | {"since": "2025-01-02"}, "line 3: this row starts before --since"),
        (OUTAGES.replace("01-10", "01-04"), GAPS, "line 4: .* before the one on line 2 stops"),
    ],
)
def test_options_that_do_not_fit_the_file_are_refused(text, options, message, read):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_warnings_point_at_the_caller(tmp_path):
    path = tmp_path / "log.csv"
    path.write_bytes("time,state\n0,up\n1,réparé\n2,UP\n".encode("cp1252"))
    with pytest.warns(SmsimWarning) as caught:
        smsim.read_trajectories(path)
    assert [warning.filename for warning in caught] == [__file__] * 3


def test_fit_takes_states_in_any_letter_case(read):
    model = smsim.fit(
        read(EVENTS), "exponential", up=["UP"], initial="Down", reward={"Up": 2}
    ).model
    assert (
        model
        == smsim.fit(read(EVENTS), "exponential", up=["up"], initial="down", reward={"up": 2}).model
    )


def test_estimate_takes_states_in_any_letter_case(read):
    exact, other = (smsim.estimate(read(EVENTS), "availability", [2], up=[x]) for x in ("up", "UP"))
    assert other.identical(exact)


def test_a_doubled_row_is_refused_with_the_option_that_merges_it(read):
    text = "time,state\n0,a\n3,b\n3,b\n5,a\n6,a\n"
    with pytest.raises(InputError, match=r"line 3: .* doubled; .* --repeats merge"):
        read(text)
    assert plain(read(text, repeats="merge")) == [(["a", "b", "a"], [0, 3, 5], 6)]


def test_a_last_row_that_may_not_mean_the_end_does_not_override_until_in_silence(read):
    doubled, confirmed = (f"time,state\n0,a\n3,b\n{time},b\n" for time in (3, 4))
    assert read(doubled, until=9, repeats="merge")[0].horizon == 9
    with pytest.warns(SmsimWarning, match=r"line 4: .* before --until; .* --repeats merge"):
        assert read(doubled, until=9)[0].horizon == 3
    with pytest.warns(SmsimWarning, match=r"line 4: .* before --until"):
        assert read(confirmed, until=9, repeats="merge")[0].horizon == 4
    assert read(confirmed, until=9)[0].horizon == 4
    assert read(confirmed.replace("4,b", "4,censored"), until=9, repeats="merge")[0].horizon == 4
