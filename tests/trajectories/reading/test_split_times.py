import io

import pandas as pd
import pytest

import smsim
from smsim import InputError, SmsimWarning
from tests.trajectories.reading.samples import plain

pytestmark = pytest.mark.filterwarnings("error")

LOG = """\
Machine;{};{};Status
A;13.01.2025;06:00;running
A;20.01.2025;21:00;repair
A;21.01.2025;03:00;running
A;22.01.2025;06:00;running
"""
PATHS = [(["running", "repair", "running"], [0, 7.625, 7.875], 9)]
OUTAGES = """\
Asset,{},{},{},{}
K1,2025-01-03,21:00,2025-01-04,03:00
K1,2025-01-10,6:00 pm,,
"""
GAPS = {"row_state": "down", "gap_state": "up", "since": "2025-01-01", "until": "2025-01-12"}
STOPS = [(["up", "down", "up", "down"], [0, 2.875, 3.125, 9.75], 11)]


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        (("Date", "Time"), {}),
        (("Date", "Time"), {"time": "date"}),
        (("Date", "Time"), {"time": "Time"}),
        (("Date", "Time"), {"time": "Date+Time"}),
        (("EVENT_DATE", "EVENT_TIME"), {}),
        (("Day", "Logged at"), {"time": "Day + logged at"}),
    ],
)
def test_a_date_and_its_time_of_day_are_one_timestamp(names, columns, read):
    data = read(LOG.format(*names), columns=columns)
    assert plain(data) == PATHS
    assert f"{names[1]!r} is read as the time of day of {names[0]!r}." in data.notes


def test_a_workbook_with_typed_dates_and_times_is_joined(tmp_path):
    frame = pd.read_csv(io.StringIO(LOG.format("Date", "Time")), sep=";")
    frame["Date"] = pd.to_datetime(frame["Date"], dayfirst=True)
    frame["Time"] = pd.to_datetime(frame["Time"], format="%H:%M").dt.time
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    assert plain(smsim.read_trajectories(tmp_path / "log.xlsx")) == PATHS
    assert plain(smsim.read_trajectories(frame)) == PATHS


def test_a_spreadsheets_count_of_days_is_a_date_beside_a_time_of_day(read):
    text = "Date,Time,state\n45658,18:00,a\n45659,06:00,b\n"  # 1 and 2 January 2025
    assert plain(read(text, until="2025-01-04")) == [(["a", "b"], [0, 0.5], 2.25)]


def test_starts_and_stops_are_joined_and_the_last_stop_may_be_open(read):
    usual = OUTAGES.format("Start date", "Start time", "End date", "End time")
    assert plain(read(usual, **GAPS)) == STOPS
    columns = {"start": "Down+At", "stop": "Back+By"}
    assert plain(read(OUTAGES.format("Down", "At", "Back", "By"), columns=columns, **GAPS)) == STOPS


@pytest.mark.usefixtures("flags")
def test_an_unused_time_of_day_gets_a_warning_with_the_option_that_joins_it(read):
    with pytest.warns(SmsimWarning, match=r"--columns 'time=Date\+Logged at'"):
        read(LOG.format("Date", "Logged at"))
    columns = {"start": "Down", "stop": "Back"}
    with pytest.warns(SmsimWarning) as caught:
        read(OUTAGES.format("Down", "At", "Back", "By"), columns=columns, **GAPS)
    assert [str(each.message).split()[-1] for each in caught] == [
        "start=Down+At,stop=Back",
        "start=Down,stop=Back+By",
    ]


def test_a_whole_timestamp_beside_a_time_of_day_has_to_be_chosen(read):
    text = "id,date,time,state\n1,2025-01-03 18:00,18:00,a\n1,2025-01-04 06:00,06:00,a\n"
    with pytest.raises(InputError, match="could both be the time"):
        read(text, sort=True)
    assert read(text, columns={"time": "date"})[0].horizon == 0.5


def test_a_length_in_hours_and_minutes_is_no_time_of_day(read):
    text = "Date,Time,from,to\n2025-01-03,12:00,a,b\n2025-01-04,6:00,b,b\n"
    data = read(text, columns={"duration": "Time"}, one_trajectory=True)
    assert plain(data) == [(["a", "b"], [0, 0.5], 0.75)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("21:00", "", "line 3: 'Date' has a value, but 'Time' has none"),
        ("20.01.2025", "", "line 3: 'Time' has a value, but 'Date' has none"),
        ("21:00", "21:75", "line 3: '20.01.2025 21:75' is not a time"),
    ],
)
def test_half_a_timestamp_is_refused(old, new, message, read):
    with pytest.raises(InputError, match=message):
        read(LOG.format("Date", "Time").replace(old, new))


def test_an_estimate_keeps_the_unit_of_its_data(read):
    data = read(LOG.format("Date", "Time"), unit="hours")
    assert smsim.estimate(data, "reliability", [1], up=["running"])["t"].attrs == {"units": "hours"}
    assert smsim.estimate(list(data), "reliability", [1], up=["running"])["t"].attrs == {}
