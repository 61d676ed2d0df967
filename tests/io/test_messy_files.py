import io
import re
import warnings
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smsim
from smsim import InputError, SmsimWarning, Trajectory
from tests.trajectories.reading.samples import (
    DATED,
    EVENTS,
    FASTA,
    PUMPS,
    SOJOURNS,
    TABLES,
    WORDS,
    plain,
)


def continental(text):
    return text.replace(",", ";").replace(".", ",")


SAVED = {
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "windows lines": lambda text: text.replace("\n", "\r\n"),
    "semicolons and decimal commas": continental,
    "title": lambda text: "Pumps, site 4\nexported 2024-05-01\n\n" + text,
    "blank rows": lambda text: text.replace("\nb", "\n\n,,\nb"),
    "header in capitals": lambda text: re.sub(".*", lambda line: line[0].upper(), text, count=1),
    "padded": lambda text: text.replace(",", " ,  ").replace("\n", " \n"),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "all at once": lambda text: ("Bilan\r\n\r\n" + continental(text)).encode("utf-16"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("how", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(how, read):
    for text in TABLES.values():
        assert plain(read(SAVED[how](text))) == PUMPS


def test_a_code_page_and_mixed_letter_case_are_read_with_a_warning(read):
    with pytest.warns(SmsimWarning, match="cp1252"):
        assert plain(read(EVENTS.encode("cp1252"))) == PUMPS
    with pytest.warns(SmsimWarning, match="'UP' as 'up'"):
        assert plain(read(EVENTS.replace("4,up", "4,UP"))) == PUMPS


def test_skipped_lines_are_named(read):
    data = read("Pumps\n" + EVENTS.replace("b,100", "# second pump\nid,time,state\nb,100"))
    assert plain(data) == PUMPS
    assert [note for note in data.notes if note.startswith("Skipped")] == [
        "Skipped above the table: line 1.",
        "Skipped as comments: line 7.",
        "Skipped as repeats of the header: line 8.",
    ]


def test_the_order_of_day_and_month_is_found_or_given_but_never_guessed(read):
    text = "time,state\n01/02/2024,up\n01/03/2024,up\n"
    with pytest.raises(InputError, match="line 2: '01/02/2024' could have the day or the month"):
        read(text)
    assert read(text, dates="day-first")[0].horizon == 29
    assert read(text, dates="month-first")[0].horizon == 1
    assert read(text.replace("01/03", "13/02"))[0].horizon == 12


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (EVENTS.replace("a,4,", "a,1,"), {}, "line 4: time runs backwards"),
        (EVENTS.replace("a,4,", "a,,"), {}, "line 4: 'time' has no value"),
        (EVENTS.replace("a,4,", "a,four,"), {}, "line 4: 'four' under 'time' is not a number"),
        (EVENTS.replace("a,4,", "a,inf,"), {}, "line 4: 'time' is not finite"),
        (EVENTS.replace("a,4,", "a,1.5,"), {}, "line 3: the sojourn in 'réparé' has length 0"),
        (EVENTS.replace("a,4,up", "a,4,"), {}, "line 4: 'state' has no value"),
        (EVENTS.replace("a,4,", ",4,"), {}, "line 4: 'id' has no value"),
        (EVENTS.replace("a,4,", "a,4,5,"), {}, "line 4: 4 cells under 3 columns"),
        (EVENTS.replace("a,4,", 'a,4,"'), {}, "line 4: a quote opens here"),
        (EVENTS, {"time": "discrete"}, "line 2: .* not a whole number of steps"),
        (EVENTS, {"absorbing": ["down"]}, "line 6: .* `absorbing` names the state as final"),
        (EVENTS, {"absorbing": ["dead"]}, "`absorbing` names a state that never occurs"),
        (EVENTS, {"states": ["up", "down"]}, "line 3: unknown state 'réparé'"),
        (EVENTS, {"columns": {"time": "tme"}}, "did you mean 'time'"),
        (DATED.replace("03-02", "02-30"), {}, "line 4: '2024-02-30 00:00' is no .* date"),
        (SOJOURNS.replace("b,up,down", "b,réparé,down"), {}, "line 6: the chain .* is broken"),
        (SOJOURNS.replace("4.5", "-4.5"), {}, "line 6: 'duration' is negative"),
        ("id,time,state\n1,0,a\n#REF!,1,b\n", {}, "line 3: 'id' has no value"),
        (SOJOURNS + "Total,9,9,18.25\n", {}, "line 8: this is a row of totals"),
        (SOJOURNS + "b,down,up,1\n", {}, "line 7: this sojourn is censored, yet"),
        (TABLES["status"].replace("4.5,1", "4.5,2"), {}, "line 6: '2' under 'status'"),
        (TABLES["start-stop"].replace("a,4,", "a,5,"), {}, "line 4: a gap"),
        ('time,state\n0,a\n"1,234",a\n', {}, "line 3: .* decimals or thousands"),
        ("a,b,c\n1,2,3\n", {}, "found the columns a, b, c, but need time and state"),
        ("id,time,state\n", {}, "no rows under this header"),
        (",,", {}, "the file is empty"),
        ("", {}, "the file is empty"),
    ],
)  # fmt: skip
def test_what_is_wrong_is_refused_with_its_place(text, options, message, read):
    with pytest.raises(InputError, match=rf"log\.csv.*{message}"):
        read(text, **options)


JUNK = [
    b",", b";", b"\t", b'"', b"\n", b"\r", b" ", b"\0", b"\xff", b"\xe9", b"#", b">", b"-", b".",
    b":", b"/", b"0", b"NA", b"nan", b"inf", b"1e999", b"1e308", b"1e-320", b"9" * 30, b"censored",
    b"2024-01-01", b"31/12/99", b"25:61", b"T", b"Z", b"+01:00", b"id", b"time", b"state", b"to",
    b"sep=", b"PK\x03\x04", "\u00b2".encode(), "\u0663".encode(), "\ufeff".encode(),
]  # fmt: skip


@st.composite
def damaged(draw, content):
    """`content` with a few bytes, cells or lines replaced, doubled or cut."""
    for _ in range(draw(st.integers(1, 4))):
        pieces = re.split(
            draw(st.sampled_from([rb"(?s)(?<=.)", rb"([,\n])", rb"(?<=\n)"])), content
        )
        at, other = (draw(st.integers(0, len(pieces) - 1)) for _ in range(2))
        change = draw(st.sampled_from([b"", pieces[other], pieces[at] * 2]) | st.sampled_from(JUNK))
        rest = [] if draw(st.integers(0, 15)) == 15 else pieces[at + 1 :]
        content = b"".join([*pieces[:at], change, *rest])
    return content


def assert_sound_or_refused(path, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", SmsimWarning)
        try:
            data = smsim.read_trajectories(path, **options)
        except InputError as error:
            assert path.name in str(error)
            return
    assert data
    for read in data:
        assert Trajectory(**vars(read)) == read  # The constructor checks every rule of a path.


@pytest.mark.parametrize("text", [*TABLES.values(), FASTA, WORDS], ids=[*TABLES, "fasta", "words"])
@settings(max_examples=40)
@given(st.data())
def test_a_damaged_file_gives_sound_paths_or_a_refusal(tmp_path_factory, text, data):
    path = tmp_path_factory.getbasetemp() / ("damaged.csv" if "," in text else "damaged.txt")
    path.write_bytes(data.draw(damaged(text.encode())))
    assert_sound_or_refused(path)


def test_a_damaged_workbook_gives_sound_paths_or_a_refusal(tmp_path):
    path = tmp_path / "damaged.xlsx"
    pd.read_csv(io.StringIO(EVENTS)).to_excel(path, index=False)
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}

    @settings(max_examples=40)
    @given(st.integers(0, len(whole)), damaged(parts["xl/worksheets/sheet1.xml"]))
    def check(cut, sheet):
        path.write_bytes(whole[:cut] + whole[cut + 20 :])
        assert_sound_or_refused(path)
        with zipfile.ZipFile(path, "w") as book:
            for name, content in (parts | {"xl/worksheets/sheet1.xml": sheet}).items():
                book.writestr(name, content)
        assert_sound_or_refused(path)

    check()


@pytest.mark.parametrize(
    "footer",
    [
        "Source: plant records\n",
        "\nExported,2024-05-01\nPage 1 of 1\n",
        "(8 rows)\n",
        "Notes: times are in days, states as logged, by shift, by site, by crew, and by unit\n",
        "\nConfidential\n,,\n",
        "Total,,18.25\n",
    ],
)
def test_a_footer_is_skipped_with_a_note(footer, read):
    data = read(EVENTS + footer)
    assert plain(data) == PUMPS
    assert any(note.startswith("Skipped as a footer: line") for note in data.notes)


@pytest.mark.parametrize(
    "row", ["b", "b,109", "b,,up", "c,,up", "Pump 9,,up", "c,soon,off", "#REF!"]
)
def test_a_damaged_last_row_is_no_footer(row, read):
    with pytest.raises(InputError, match="line 10"):
        read(EVENTS + row)


@pytest.mark.parametrize("units", [",days,", "-,[h],-", "text,(d),text", ",dd.mm.yyyy hh:mm,"])
def test_a_row_of_units_is_skipped_with_a_note(units, read):
    for text in (EVENTS, DATED):
        data = read(text.replace("\n", f"\n{units}\n", 1))
        assert plain(data) == PUMPS
        assert "Skipped as a row of units: line 2." in data.notes


def test_a_footer_is_found_wherever_the_chunks_end(read, monkeypatch):
    monkeypatch.setattr("smsim.io.table._CHUNK", 300)
    for size in (299, 300, 301, 598, 600):
        rows = "".join(f"{k},{'ab'[k % 2]}\n" for k in range(size))
        (path,) = read(f"time,state\n{rows}Source: us\nMade: today\n", until=1000)
        assert len(path.states) == size


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("corner", ['"",', ""])
def test_the_row_names_of_r_are_no_column(corner, read):
    data = read(corner + '"time","state"\n"1",0,"up"\n"2",3,"down"\n"3",4,"down"\n')
    assert plain(data) == [(["up", "down"], [0, 3], 4)]


def test_free_text_is_refused_as_states_with_the_figure_and_the_limit(read):
    text = "time,state\n" + "".join(f"{k},remark no {k}\n" for k in range(20_000))
    with pytest.raises(
        InputError, match="'state' would make 20,000 states, and the limit is 2,000"
    ):
        read(text)
