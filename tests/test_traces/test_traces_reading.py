"""Layouts that give the same trace, and those that are refused with the reason."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

from cra_gym.traces import Trace, decoding, load_trace, table, workbook

TIME = [0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5]
SPEED = [0, 1.25, 2.5, 4, 6.125, 7, 7.5, 7.25]
DRIVE = Trace(TIME, SPEED, unit="km/h")
HEADER = "Time (s),Speed (km/h)\n"


def rows(pattern="{t},{v}", times=TIME):
    return "".join(pattern.format(t=t, v=v) + "\n" for t, v in zip(times, SPEED, strict=True))


def stamps(spelling, start=datetime.datetime(2024, 1, 31, 23, 59, 58)):
    return [(start + datetime.timedelta(seconds=t)).strftime(spelling) for t in TIME]


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, **told):
        path = tmp_path / "trace.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_trace(path, **told)

    return write_and_load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, line_end):
    assert load(("Fahrt über Land\n" + HEADER + rows()).replace("\n", line_end).encode(encoding)) == DRIVE


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " ", "    ", ", "])
@pytest.mark.parametrize("mark", [".", ","])
@pytest.mark.parametrize("case", [str, str.upper, str.lower])
def test_separators_marks_and_case(load, separator, mark, case):
    pattern = '"{t}"~"{v}"' if mark in separator else "{t}~{v}"
    text = case("cycSecs~cycKph\n") + rows(pattern).replace(".", mark)
    assert load(text.replace("~", separator)) == DRIVE


LAYOUTS = {
    "title": "Speed against time, run 3\n\n" + HEADER + rows(),
    "metadata": "Date,8,10,2019\nCars,A,B,\nACC,1\nSetting,S\n" + HEADER + rows(),
    "comments": "# time, speed in mph\n" + HEADER + "# start\n" + rows("{t},{v}\n# 1,2"),
    "commented header": "# time_s speed_kmh\n" + rows("{t:e} {v:e}"),
    "unit row": "Time,Speed,Grade\ns,km/h,%\n" + rows("{t},{v},0"),
    "wrapped names": '"Time\ns","WLTC class 3, vehicle speed\nkm/h"\n' + rows(),
    "units only": "s,km/h\n" + rows(),
    "names in one cell": 'A.TXT\tA Schedule\n"Test Time, secs Target Speed, kph"\t\n' + rows("{t}\t{v}"),
    "trailing tabs": '"Test Time, secs Target Speed, kph"\t\t\n' + rows("{t}\t{v}\t"),
    "spaced names": "Test time (s)   Target speed [km/h]\n" + rows("  {t}   {v} ") + "End of the data\n",
    "empty rows": "\n,\n" + HEADER + rows("{t},{v}\n\n,"),
    "empty columns": ",," + HEADER + rows(",,{t},{v},"),
    "padded": HEADER + rows() + "4,\n4.5,\n",
    "footer": HEADER + rows() + "Total,35.6\n",
    "speed first": "v [km/h],t [s]\n" + rows("{v},{t}"),
    "text first": "Car,1,2\ndriver,time,speed_kph\n" + rows("Jo 1 2,{t},{v}"),
    "leader": "Time,follower_speed(m/s),leader_speed(km/h),acc(m/s^2)\n" + rows("{t},1,{v},0"),
    "relative": ",Time,RELATIVEVELOCITY,Velocity_kmh,Time_Headway\n" + rows("0,{t},1,{v},2"),
    "row numbers": "id,time,kph\n" + rows("{t},{t},{v}"),
    "radar track": "time,kph,TrackID\n" + rows("{t},{v},{t:.0f}"),
    "repeated rows": HEADER + rows("{t},{v}\n{t},{v}"),
    "German": "Zeit [s];Geschwindigkeit [km/h]\n" + rows("{t};{v}").replace(".", ","),
    "milliseconds": "time_ms,kph\n" + rows('"{t:,.0f}",{v}', [1000 * t for t in TIME]),
    "unix": "timestamp,kph\n" + rows(times=[1618525180.9 + t for t in TIME]),
    "nanoseconds": "time_ns,kph\n" + rows(times=[1618525180123456789 + int(t * 1e9) for t in TIME]),
    "stopwatch": "time,kph\n" + rows("00:{t:04.1f},{v}"),
    "spaced date": "date time kph\n" + rows("{t} {v}", stamps("%Y-%m-%d %H:%M:%S.%f")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(load, layout):
    assert load(LAYOUTS[layout]) == DRIVE


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S.%f UTC",
        "%Y/%m/%d %H:%M:%S.%f+02:00",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
        "%B %d, %Y %H:%M:%S.%f",
        "%a %b %d %H:%M:%S.%f GMT+01:00 %Y",
        "%a %b %e %H:%M:%S.%f %Y",
        "%a %b %d %Y %H:%M:%S.%f GMT+0100 (Central European Standard Time)",
        "%a, %d %b %Y %H:%M:%S.%f -0500",
        "%d/%b/%Y:%H:%M:%S.%f +0000",
        "%Y%m%d %H:%M:%S.%f",
        "%b %d %H:%M:%S.%f",
    ],
)
def test_date_spellings_across_midnight(load, spelling):
    assert load("when;kph\n" + rows("{t};{v}", stamps(spelling))) == DRIVE


def test_a_change_of_offset_is_no_gap(load):
    text = "time,mps\n2024/03/31 01:59:59+01:00,1\n2024/03/31 03:00:00+02:00,2\n"
    assert load(text).time.tolist() == [0, 1]


def test_seconds_are_kept_and_unix_times_lose_no_digits(load):
    assert load("time,mps\n430,1\n430.1,2\n").time.tolist() == [430, 430.1]
    assert load("time,mps\n1618525180.9,1\n1618525181.0,2\n").time.tolist() == [0, 0.1]


NGSIM = "Vehicle_ID,Frame_ID,Global_Time,v_Class,v_Vel,v_Acc,Time_Headway\n"
QUESTIONS = [
    (rows(), {"unit": "km/h"}),
    ("Time,Speed\n" + rows(), {"unit": "kph"}),
    ("Time,Speed (0.1 km/h)\n" + rows(), {"unit": "kph"}),
    ("Time,Speed (cm/s)\n" + rows(), {"unit": "kph"}),
    ("Time (s);WLTC;CADC Road\n" + rows("{t};0;{v}"), {"speed": "cadc road", "unit": "km/h"}),
    ("Time,Speed1,Speed2\n" + rows("{t},{v},0"), {"speed": "Speed1", "unit": "km/h"}),
    ("Time,wind speed (km/h)\n" + rows(), {"speed": "wind speed"}),
    ("time,kph,kph\n" + rows("{t},0,{v}"), {"speed": 2}),
    (rows("7,{t},{v}"), {"time": 1, "speed": "2", "unit": "km/h"}),
    ("time,gps time,kph\n" + rows("{t},0,{v}"), {"time": "time"}),
    ("time,kph\n" + rows(times=range(0, 4000, 500)), {"time_unit": "ms"}),
    ("time (1/2 s),kph\n" + rows(times=range(8)), {"time_unit": 0.5}),
    (
        NGSIM + rows("2,1,{t},2,{v},0,1", range(1113433135000, 1113433139000, 500)),
        {"unit": "km/h", "time_unit": "ms"},
    ),
    (
        "time,kph\n" + rows(times=stamps("%d/%m/%Y %H:%M:%S.%f", datetime.datetime(2024, 2, 1, 23, 59, 58))),
        {"day_first": True},
    ),
]


@pytest.mark.parametrize(("text", "told"), QUESTIONS, ids=range(len(QUESTIONS)))
def test_one_error_names_everything_that_must_be_told(load, text, told):
    assert load(text, **told) == DRIVE
    with pytest.raises(ValueError) as error:
        load(text)
    assert all(f"pass {argument}=" in str(error.value) for argument in told)


def test_three_digits_after_a_mark_are_not_guessed(load):
    text = "time;mps\n1;1,250\n2;1,375\n"
    with pytest.raises(ValueError, match="line 2.*decimal="):
        load(text)
    assert load(text, decimal=",").speed.tolist() == [1.25, 1.375]
    text = "time;mps\n999;1\n1.000;2\n1.001;3\n"
    with pytest.raises(ValueError, match="decimal="):
        load(text)
    assert load(text, decimal=",").time.tolist() == [999, 1000, 1001]


SEVERAL = {
    "restart": HEADER + rows() + rows(),
    "header again": (HEADER + rows()) * 2,
    "titles": HEADER + rows() + "Run 2\n" + rows(),
    "gap": HEADER + rows() + rows(times=[t + 60 for t in TIME]),
    "empty cell": HEADER + rows() + "4,NaN\n" + rows(times=[t + 4.5 for t in TIME]),
    "vehicle": "time,kph,Vehicle_ID\n" + rows("{t},{v},7") + rows("{t},{v},8", [t + 4 for t in TIME]),
    "interleaved": "id,time,kph\n" + rows("a,{t},{v}\nb,{t},{v}"),
}


@pytest.mark.parametrize("layout", SEVERAL)
def test_several_drives(load, layout):
    segments = load(SEVERAL[layout]).segments
    assert [Trace(segment.time - segment.time[0], segment.speed) for segment in segments] == [DRIVE] * 2


REFUSALS = [
    ("", {}, "no table"),
    (HEADER, {}, "no table"),
    (b"\x1f\x8b\x08\0\0\0\0\0abc", {}, "neither text nor xlsx"),
    (b"PK\x03\x04broken", {}, "not a readable xlsx"),
    (HEADER + "-1,fast\n" + rows(), {}, "line 2.*'fast'"),
    (HEADER + "soon,1\n" + rows(), {}, "line 2.*'soon'"),
    ("-1,fast\n" + rows(), {"unit": "mph"}, "line 1.*'fast'"),
    (HEADER + "#DIV/0!,1\n" + rows(), {}, "line 2.*DIV"),
    (HEADER + rows() + "4,inf\n", {}, "line 10"),
    (HEADER + rows() + "4,1e999\n", {}, "too large"),
    (HEADER + rows() + "4,7,5\n", {}, "line 10 has 3 cells"),
    (HEADER + rows() + '4,"7\n5,8\n', {}, "line 10.*quote"),
    (HEADER + rows() + '4,"7,5"\n', {}, "line 10.*decimal mark"),
    (HEADER + rows() + "Time (s),Speed (mph)\n" + rows(), {}, "line 10"),
    ("time kph\n" + rows("{t} {v}") + "time (s) speed (mph)\n" + rows("{t} {v}"), {}, "line 10"),
    ("time\tkph\n" + rows("1\t{t}\t{v}"), {}, "2 names for 3 columns"),
    ("time,kph,\n" + "0,1,5\n1,2,5\n", {}, "2 names for 3 columns"),
    ('"A title\n' + HEADER + rows() * 20, {}, "line 1 opens a quote"),
    ("time kph grade\n" + rows("{t} {v} 0") + "4 0\n", {}, "line 10 has 2 cells"),
    ("time,kph\n" + rows("{t},{v}\n{t},99"), {}, "stands still"),
    ("time,kph\n" + rows(times=[3, 0, 2, 1] * 2) * 3, {}, "sort the rows"),
    ("time,kph\n12:00,1\n12:01,2\n", {}, "time_unit="),
    ("time,kph\n2024-01-01 00:00:00Z,1\n2024-01-01 00:00:01,2\n", {}, "line 3.*zoned"),
    ("time,kph\n2024-02-28 00:00:00,1\n2024-02-30 00:00:01,2\n", {}, "line 3.*valid date"),
    (HEADER + rows(), {"unit": "mph"}, "contradicts"),
    (HEADER + rows(), {"time_unit": "ms"}, "contradicts"),
    (HEADER + rows(), {"unit": "furlongs"}, "unknown unit"),
    (HEADER + rows(), {"speed": "Velocity"}, r"no column 'Velocity'.*'Speed \(km/h\)'"),
    (HEADER + rows(), {"speed": 0}, "is the time"),
    (HEADER + rows(), {"encoding": "klingon"}, "unknown encoding"),
]


@pytest.mark.parametrize(("content", "told", "reason"), REFUSALS, ids=range(len(REFUSALS)))
def test_refusals(load, content, told, reason):
    with pytest.raises(ValueError, match=reason):
        load(content, **told)


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "cell",
    [
        float,
        lambda t: str(t).replace(".", ","),
        lambda t: datetime.timedelta(seconds=t),
        lambda t: datetime.datetime(2024, 1, 1) + datetime.timedelta(seconds=t),
    ],
)
def test_workbook(tmp_path, cell):
    data = [["A cycle"], [], [None, "Time", "Speed"], [None, "s", "km/h"]]
    data += [[None, cell(t), v] for t, v in zip(TIME, SPEED, strict=True)]
    assert load_trace(save_workbook(tmp_path / "a.xlsx", about=[["Notes"]], cycle=data)) == DRIVE


def test_several_sheets(tmp_path):
    data = [["time", "kph"], *zip(TIME, SPEED, strict=True)]
    path = save_workbook(tmp_path / "a.xlsx", urban=data[:4], rural=data)
    with pytest.raises(ValueError, match="sheet=.*'urban', 'rural'"):
        load_trace(path)
    assert load_trace(path, sheet="Rural") == load_trace(path, sheet=2) == DRIVE


def test_size_limits(tmp_path, load, monkeypatch):
    path = tmp_path / "large"
    with path.open("wb") as file:
        file.truncate(decoding.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        load_trace(path)

    monkeypatch.setattr(workbook, "MAX_UNZIPPED_BYTES", 2**20)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**20 + 1))
    with pytest.raises(ValueError, match="unzipped.*limit of 1 MiB"):
        load_trace(path)

    monkeypatch.setattr(workbook, "MAX_CELLS", 10)
    with pytest.raises(ValueError, match="limit of 10 cells"):
        load_trace(save_workbook(tmp_path / "a.xlsx", cycle=zip(TIME, SPEED, strict=True)))

    monkeypatch.setattr(table, "MAX_LINES", 5)
    with pytest.raises(ValueError, match="limit of 5 lines"):
        load(HEADER + rows())


def test_damaged_files_load_or_raise_value_errors(load):
    random = np.random.default_rng(0)
    for text in [*LAYOUTS.values(), *SEVERAL.values()] * 10:
        characters = list(text)
        for place in random.integers(len(text), size=3):
            characters[place] = random.choice([*',;.:"\n\t -#(e9', ""])
        try:
            load("".join(characters))
        except ValueError as error:
            assert "trace.dat" in str(error)
