import zipfile

import openpyxl
import pytest

import smsim
from smsim import InputError

SOJOURNS = [
    ["id", "from", "to", "duration"],
    [1, "up", "down", 4],
    [1, "down", "up", 2],
    [1, "up", "down", 5],
    [1, "down", "down", 1],
]


def xlsx(path, rows, form=None, margin=0):
    book = openpyxl.Workbook()
    book.active.title = "empty"
    sheet = book.create_sheet("data")
    for line, row in enumerate(rows, 1 + margin):
        for column, value in enumerate(row, 1 + margin):
            cell = sheet.cell(line, column, value)
            if form and isinstance(value, float):
                cell.number_format = form
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


def ods(path, rows, margin=0):
    def cell(value):
        text = str(value)
        if text.startswith("#"):
            kind = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
        elif "PT" in text:
            kind = f'office:value-type="time" office:time-value="{text}"'
        elif isinstance(value, str):
            kind = 'office:value-type="string"'
        else:
            kind = f'office:value-type="float" office:value="{text}"'
        return f"<table:table-cell {kind}><text:p>{text}</text:p></table:table-cell>"

    pad = f'<table:table-cell table:number-columns-repeated="{margin}"/>' * bool(margin)
    body = f'<table:table-row table:number-rows-repeated="{margin}">{pad}</table:table-row>'
    body *= bool(margin)
    body += "".join(
        f"<table:table-row>{pad}{''.join(map(cell, r))}</table:table-row>" for r in rows
    )
    spaces = " ".join(f'xmlns:{x}="urn:{x}"' for x in ("office", "table", "text", "calcext"))
    with zipfile.ZipFile(path / "book.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path / "book.ods"


@pytest.mark.parametrize("save", [xlsx, ods])
@pytest.mark.parametrize("margin", [0, 2])
@pytest.mark.parametrize("columns", [[0, 1, 2, 3], [0], [2], [3]])
def test_error_cells_are_refused_as_in_a_csv_file(save, margin, columns, tmp_path, read):
    rows = [list(row) for row in SOJOURNS]
    for row in rows[3:]:
        for column in columns:
            row[column] = "#REF!"
    with pytest.raises(InputError, match=r"line 4: .*#REF!") as as_text:
        read("\n".join(",".join(map(str, row)) for row in rows))
    with pytest.raises(InputError, match=f"row {4 + margin}: ") as as_book:
        smsim.read_trajectories(save(tmp_path, rows, margin=margin))
    assert str(as_book.value).split(": ", 1)[1] == str(as_text.value).split(": ", 1)[1]


@pytest.mark.parametrize("save", [xlsx, ods])
@pytest.mark.parametrize("values", [[0.5, 1.5, 0.25], ["a", "b", "a"]])
def test_an_error_in_a_signal_is_no_missing_observation(save, values, tmp_path):
    rows = [["t", "signal"], *enumerate([*values, "#DIV/0!", *values * 4])]
    with pytest.raises(InputError, match="row 5: '#DIV/0!'"):
        smsim.hidden.read_observations(save(tmp_path, rows))


HOURS = [6, 24, 36.5, 1086, 1692]


def lives(times):
    return [["id", "time", "status"], *([k, time, 1] for k, time in enumerate(times))]


def hours(path):
    return [unit.horizon for unit in smsim.read_trajectories(path, unit="hours")]


@pytest.mark.parametrize("form", ["[h]:mm:ss", "[mm]:ss", "h:mm", "d hh:mm"])
def test_durations_of_a_day_or_more_keep_their_days_and_their_sign(form, tmp_path):
    assert hours(xlsx(tmp_path, lives([x / 24 for x in HOURS]), form)) == HOURS
    log = [["time", "state"], [-1.5, "up"], [-0.0625, "down"], [1.25, "down"]]
    (path,) = smsim.read_trajectories(xlsx(tmp_path, log, form), unit="hours")
    assert (path.jump_times.tolist(), path.horizon) == ([0, 34.5], 66)
    rows = [SOJOURNS[0], [1, "up", "down", 0.5], [1, "down", "down", -0.0625]]
    with pytest.raises(InputError, match="row 3: 'duration' is negative"):
        smsim.read_trajectories(xlsx(tmp_path, rows, form))


def test_opendocument_durations_keep_their_days_and_their_sign(tmp_path):
    cells = [f"PT{int(x):02}H{int(x % 1 * 60):02}M00S" for x in HOURS]
    assert hours(ods(tmp_path, lives(cells))) == HOURS
    log = [["time", "state"], ["-PT36H00M00S", "up"], ["-PT01H30M00S", "down"], ["PT30H", "down"]]
    (path,) = smsim.read_trajectories(ods(tmp_path, log), unit="hours")
    assert (path.jump_times.tolist(), path.horizon) == ([0, 34.5], 66)


def test_a_date_of_1900_among_later_ones_is_a_date(tmp_path):
    log = [["time", "state"], [100.0, "up"], [500.0, "down"], [600.0, "down"]]
    (path,) = smsim.read_trajectories(xlsx(tmp_path, log, "yyyy-mm-dd"))
    assert path.jump_times.tolist() == [0, 400]
