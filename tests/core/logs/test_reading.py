from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
import xlwt
from odf import opendocument, text
from odf import table as ods

import coldloop
from coldloop.core.logs import screening, series
from coldloop.core.logs.reading import read_log
from validation.support import plant
from validation.trials import exports

# One small log, in SI, and then as others would save it. It crosses the end of summer time.
MINUTES = np.arange(0, 240, 20)
CLEAN = {
    "time_s": 60.0 * MINUTES,
    "compressor_speed_hz": 40 + MINUTES / 8,
    "evaporator_pressure_bara": 2.5 + MINUTES / 400,
    "evaporator_secondary_out_c": 7.25 - MINUTES / 80,
    "superheat_k": 5.5 + MINUTES / 40,
    "compressor_power_w": 1500.0 + MINUTES,
    "refrigerant_flow_kg_s": 0.04 + MINUTES / 1e4,
}
US = {
    "Speed (rpm)": ("compressor_speed_hz", lambda x: 60 * x),
    "Suction (psig)": ("evaporator_pressure_bara", lambda x: (x - 1.01325) / 0.0689475729),
    "CHW out (°F)": ("evaporator_secondary_out_c", lambda x: 1.8 * x + 32),
    "SH (°F)": ("superheat_k", lambda x: 1.8 * x),
    "Power (Btu/h)": ("compressor_power_w", lambda x: x / 0.29307107),
    "Flow (lb/h)": ("refrigerant_flow_kg_s", lambda x: x * 3600 / 0.45359237),
}
METRIC = {
    "Speed (Hz)": ("compressor_speed_hz", lambda x: x),
    "Suction (kPa)": ("evaporator_pressure_bara", lambda x: 100 * x),
    "CHW out (K)": ("evaporator_secondary_out_c", lambda x: x + 273.15),
    "SH (K)": ("superheat_k", lambda x: x),
    "Power (kW)": ("compressor_power_w", lambda x: x / 1e3),
    "Flow (g/s)": ("refrigerant_flow_kg_s", lambda x: 1e3 * x),
}


def clock(minute, pattern, day=27):
    winter = minute >= 180
    moment = datetime(2024, 10, day) + timedelta(minutes=int(minute - 60 * winter))
    return moment.strftime(pattern.replace("%Z", "CET" if winter else "CEST"))


def table(units, pattern):
    values = [convert(CLEAN[name]) for name, convert in units.values()]
    rows = [
        [clock(minute, pattern), *(f"{v[i]:.8f}" for v in values)]
        for i, minute in enumerate(MINUTES)
    ]
    return [["Timestamp", *units], *rows]


def expected(zoned=False, **changes):
    """A clock with no zone repeats an hour, of which only the first pass is read."""
    rows = (MINUTES < 180) | zoned
    return {n: pytest.approx(v[rows], rel=1e-6, nan_ok=True) for n, v in (CLEAN | changes).items()}


def read(path, units, top=""):
    lines = [f'"{header}" = "{name}"' for header, (name, _) in units.items()]
    (path.parent / "map.toml").write_text("\n".join([top, "[columns]", *lines]), encoding="utf-8")
    log = read_log(path, plant("chiller"), path.parent / "map.toml")
    return {"time_s": log.times - log.times[0], **log.columns}


@pytest.mark.parametrize(
    ("units", "pattern", "delimiter", "mark", "encoding"),
    [
        (US, "%m/%d/%y %I:%M:%S %p %Z", ",", ".", "cp1252"),
        (US, "%b %d %Y %I:%M %p", "\t", ".", "utf-16"),
        (METRIC, "%d.%m.%Y %H:%M", ";", ",", "utf-8-sig"),
        (METRIC, "%Y-%m-%dT%H:%M:%S", ",", ".", "utf-8"),
    ],
)
def test_a_log_reads_the_same_however_it_was_saved(
    tmp_path, units, pattern, delimiter, mark, encoding
):
    header, *rows = table(units, pattern)
    rows = [[row[0], *(cell.replace(".", mark) for cell in row[1:])] for row in rows]
    lines = [["Plant 3 trend"], [], header, *rows[:5], [""] * len(header), *rows[5:]]
    (path := tmp_path / "log.csv").write_bytes(
        "\r\n".join(map(delimiter.join, lines)).encode(encoding)
    )
    assert read(path, units) == expected(zoned="%Z" in pattern)


def test_a_workbook_with_a_units_row_and_bad_cells(tmp_path):
    header, *rows = table(METRIC, "%Y-%m-%d %H:%M")
    book = openpyxl.Workbook()
    book.active.append([name.split(" (")[0] for name in header])
    book.active.append([None, *(name.split("(")[1][:-1] for name in header[1:])])
    for time, *cells in rows:
        book.active.append([datetime.fromisoformat(time), *map(float, cells)])
    book.active["C4"], book.active["C5"], book.active["C6"] = "Bad", "NaN", -999
    book.save(path := tmp_path / "log.xlsx")
    lost = np.where(np.isin(MINUTES, (20, 40, 60)), np.nan, CLEAN["evaporator_pressure_bara"])
    found = read(path, {name.split(" (")[0]: entry for name, entry in METRIC.items()})
    assert found == expected(evaporator_pressure_bara=lost)


def test_day_or_month_is_asked_and_never_guessed(tmp_path):
    header, *rows = table(METRIC, "01/02/2024 %H:%M")
    rows[-1][0] = "02/02/2024 00:00"
    (path := tmp_path / "log.csv").write_text("\n".join(map(",".join, [header, *rows])))
    with pytest.raises(coldloop.InputError, match=r"column 'Timestamp'.*day or the month"):
        read(path, METRIC)
    days = [
        read(path, METRIC, f"day_first = {word}")["time_s"][-1] // 86400
        for word in ("true", "false")
    ]
    assert days == [1, 31]


SPEED = "compressor_speed_hz"
POWER = "compressor_power_w"
HEAD = f"Time,{SPEED},{POWER}\n"
ROWS = [f"2026-06-30 23:{minute},4{minute // 10},1{minute}0.5\n" for minute in (30, 40, 50)]
RIGHT = {SPEED: [43, 44, 45], POWER: [1300.5, 1400.5, 1500.5]}


def read_files(folder, files, top=""):
    for name, content in files.items():
        (folder / "log" / name).parent.mkdir(exist_ok=True)
        (folder / "log" / name).write_text(content, encoding="utf-8")
    (folder / "map.toml").write_text(top, encoding="utf-8")
    return read_log(folder / "log", plant("chiller"), folder / "map.toml" if top else None)


def values(log):
    return {name: each.tolist() for name, each in log.columns.items()}


def each_row(pattern):
    return "".join(pattern.format(m=minute, n=minute // 10) + "\n" for minute in (30, 40, 50))


SHAPES = {
    "overlapping files": {"a.csv": HEAD + "".join(ROWS[:2]), "b.csv": HEAD + "".join(ROWS[1:])},
    "newest first, beside a note": {
        "a.csv": HEAD + "".join(ROWS[::-1]),
        "notes.txt": "By Facilities",
    },
    "joined exports, with other orders": {
        "a.csv": HEAD + "".join(ROWS[:2]) + f"Time,{POWER},{SPEED}\n2026-06-30 23:50,1500.5,45\n"
    },
    "spaces": {"a.txt": HEAD.replace(",", " ") + "".join(ROWS).replace(",", " ")},
    "spaces, with a date and a clock": {
        "a.txt": f"Datum Uhrzeit {SPEED} {POWER}\n" + each_row("30.06.2026 23:{m} 4{n} 1{m}0,5")
    },
    "fixed widths": {
        "a.prn": "Time stamp   Compressor speed hz   Compressor power w (kW)\n"
        + each_row("6/30/2026 11:{m} PM    4{n}   1.{m}05")
    },
    "grouped by points": {
        "a.csv": f"Heure;{SPEED};{POWER}\n" + each_row("30/06/2026 23:{m};4{n};1.{m}0,50")
    },
    "grouped by narrow spaces": {
        "a.csv": f"Heure;{SPEED};{POWER}\n" + each_row("30/06/2026 23:{m};4{n};1\u202f{m}0,5")
    },
    "Unix milliseconds": {
        "a.csv": f"ts,{SPEED},{POWER}\n"
        + "".join(f"{1782862200000 + 600000 * i},{43 + i},{1300.5 + 100 * i}\n" for i in range(3))
    },
    "long, with units, numbers and a status": {
        "a.csv": "时间,编号,点,值,单位,状态\n"
        + each_row(f"2026-06-30 23:{{m}},7,{SPEED},4{{n}},Hz,Good")
        + each_row(f"2026-06-30 23:{{m}},8,{POWER},1.{{m}}05,kW,Good")
        + f"2026-06-30 23:55,8,{POWER},0,kW,Bad\n"
    },
    "a file for each point, with no header": {
        f"{SPEED}.csv": each_row("2026-06-30 23:{m},4{n}"),
        f"{POWER}.csv": each_row("2026-06-30 23:{m},1{m}0.5 W {{ok}}"),
    },
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_log(tmp_path, shape):
    log = read_files(tmp_path, SHAPES[shape])
    assert values(log) == {name: pytest.approx(each) for name, each in RIGHT.items()}
    assert [log.calendar.moment(each) for each in log.times] == [
        f"2026-06-30T23:{minute}:00" for minute in (30, 40, 50)
    ]


def save_workbook(path, sheets):
    if path.suffix == ".xls":
        book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for (row, column), cell in np.ndenumerate(np.array(rows, dtype=object)):
                sheet.write(row, column, cell, *([style] if isinstance(cell, datetime) else []))
    elif path.suffix == ".ods":
        book = opendocument.OpenDocumentSpreadsheet()
        kinds = {datetime: ("date", "datevalue"), float: ("float", "value")}
        for name, rows in sheets.items():
            book.spreadsheet.addElement(sheet := ods.Table(name=name))
            for row in rows:
                sheet.addElement(line := ods.TableRow())
                for cell in row:
                    kind, key = kinds.get(type(cell), ("string", "stringvalue"))
                    own = cell.isoformat() if kind == "date" else cell
                    line.addElement(made := ods.TableCell(valuetype=kind, **{key: own}))
                    made.addElement(text.P(text=str(cell)))
    else:
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
    book.save(str(path))


@pytest.mark.parametrize("ending", [".xls", ".ods", ".xlsx"])
def test_a_workbook_may_have_a_sheet_for_each_point(tmp_path, ending):
    times = [datetime(2026, 6, 30, 23, minute) for minute in (30, 40, 50)]
    sheets = {"About": [["Exported for", "Plant 3"]]}
    for name, each in RIGHT.items():
        sheets[name] = [["Zeit", "Wert"], *zip(times, map(float, each), strict=True)]
    save_workbook(path := tmp_path / f"log{ending}", sheets)
    log = read_log(path, plant("chiller"), None)
    assert (values(log), log.calendar.words(log.times[0])) == (RIGHT, "2026-06-30 23:30")


def test_stages_and_markers_over_new_year_with_no_year(tmp_path):
    rows = [
        "12/31 23:59:00,0,-999",
        "12/31 24:00:00,1,32767",
        "01/01 00:01:00,2,900",
        "01/01 00:02:00,2,77",
    ]
    columns = f'missing = [77]\n[columns]\nstg = {{ signal = "{SPEED}", stages = [0, 39, 58] }}'
    log = read_files(tmp_path, {"a.csv": "\n".join([f"date_time,stg,{POWER}", *rows])}, columns)
    assert np.diff(log.times).tolist() == [60, 60, 60]
    assert log.calendar.moment(log.times[1]) == "--01-01T00:00:00"
    assert log.columns[SPEED].tolist() == [0, 39, 58, 58]
    assert log.columns[POWER] == pytest.approx([np.nan, np.nan, 900, np.nan], nan_ok=True)
    assert f"Skipped 3 cells of {POWER} that hold no usable number." in log.notes


MANY = [f"2026-06-30 {hour:02}:00,40,{1000 + hour}\n" for hour in range(12)]
DOUBTS = {
    "decimal_mark": {"a.csv": HEAD + each_row('2026-06-30 23:{m},4{n},"1,{m}0"')},
    "stages = ": {"a.csv": HEAD + each_row("2026-06-30 23:{m},{n},1{m}0")},
    "value_column": {
        "a.csv": "t,point,low,high\n"
        + "".join(row.replace(",40,", f",{SPEED},{i},") for i, row in enumerate(MANY))
    },
    "day_first": {
        "a.csv": HEAD + "01/02/2026 10:00,40,900",
        "b.csv": HEAD + "02/02/2026 10:00,40,900",
    },
    "two values at 2026-06-30 00:00": {
        "a.csv": HEAD + "".join(MANY),
        "b.csv": HEAD + "".join(MANY).replace(",40,", ",50,"),
    },
    "they need quotes": {"a.csv": HEAD + each_row("2026-06-30 23:{m},4{n},1,{m}0.5")},
    "'30 Okt 2026 23:30' is not a date": {
        "a.csv": HEAD + each_row("30 Okt 2026 23:{m},4{n},1{m}0")
    },
    "holds no log": {"a.pdf": ""},
    "not a workbook": {"a.xls": HEAD + "".join(ROWS)},
}


@pytest.mark.parametrize("words", DOUBTS)
def test_what_is_in_doubt_is_refused_with_its_cause_or_its_key(tmp_path, words):
    with pytest.raises(coldloop.InputError, match=words):
        read_files(tmp_path, DOUBTS[words])


def test_the_keys_settle_those_doubts(tmp_path):
    log = read_files(tmp_path, DOUBTS["decimal_mark"], 'decimal_mark = "."')
    assert log.columns[POWER].tolist() == [1300, 1400, 1500]
    long = "t,point,low,high\n" + "".join(
        f"2026-06-30 {hour:02}:00,{name},{hour},{40 + hour}\n"
        for hour in range(9)
        for name in RIGHT
    )
    log = read_files(tmp_path, {"a.csv": long}, 'value_column = "high"')
    assert log.columns[SPEED].tolist() == list(range(40, 49))


def test_a_log_of_changes_is_not_taken_for_one_with_gaps(tmp_path):
    log, _ = exports.write_case(tmp_path, "change-of-value")
    with pytest.raises(coldloop.InputError, match="hold_values = true"):
        read_log(log, exports.START, None)


def test_too_large_a_log_is_refused_unread(tmp_path):
    with (path := tmp_path / "log.csv").open("wb") as file:
        file.truncate(series.MOST_BYTES + 10**6)
    with pytest.raises(coldloop.InputError, match="301 MB, and at most 300 MB"):
        read_log(path, plant("chiller"), None)


@pytest.mark.parametrize("first", [datetime(2023, 12, 20), datetime(2024, 2, 20)], ids=str)
def test_a_log_with_no_year_keeps_every_day_over_new_year_and_a_leap_day(tmp_path, first):
    days = [first + timedelta(days) for days in range(330)]
    rows = [f"{day:%m/%d %H:%M:%S},40,{900 + index}" for index, day in enumerate(days)]
    log = read_files(tmp_path, {"a.csv": "\n".join([f"date_time,{SPEED},{POWER}", *rows])}, "")
    assert log.columns[POWER].tolist() == list(range(900, 1230))
    assert [log.calendar.moment(time)[2:7] for time in log.times] == [f"{d:%m-%d}" for d in days]


def test_a_fixed_speed_compressors_stops_show_in_a_total_meter(tmp_path):
    rows = "".join(f"{60 * n},{2000 if n % 20 < 12 else 150}\n" for n in range(60))
    (path := tmp_path / "a.csv").write_text(f"time_s,total_power_w\n{rows}")
    log = read_log(path, plant().changed({"limits.compressor_speed_hz": (50, 50)}), None)
    assert log.running.tolist() == [n % 20 < 12 for n in range(60)]


def test_a_meter_that_was_dead_is_still_seen_to_freeze(tmp_path):
    power = np.random.default_rng(0).normal(2000, 30, 600)
    power[50:100], power[300:500] = 0, 2010
    rows = "".join(f"{60 * n},{40 + n / 60},{watts}\n" for n, watts in enumerate(power))
    log = read_files(tmp_path, {"a.csv": f"time_s,{SPEED},{POWER}\n{rows}"}, "")
    screened, defects = screening.screen(log)
    left_out = np.flatnonzero(np.isnan(screened.columns[POWER])).tolist()
    assert (left_out, len(defects)) == ([*range(50, 100), *range(300, 500)], 2)


def test_times_may_have_their_unit_in_each_cell(tmp_path):
    rows = "".join(f"{5 * n} min,40,{900 + n}\n" for n in range(4))
    log = read_files(tmp_path, {"a.csv": f"Time,{SPEED},{POWER}\n{rows}"}, "")
    assert log.times.tolist() == [0, 300, 600, 900]


@pytest.mark.parametrize(("header", "cell"), [("Suction (kPa)", "3{m}"), ("Suction", "3{m} kPa")])
def test_a_bare_kpa_is_absolute_and_the_notes_say_so(tmp_path, header, cell):
    content = f"Time,{SPEED},{header}\n" + each_row("2026-06-30 23:{m},40," + cell)
    top = f'[columns]\n"{header}" = "evaporator_pressure_bara"'
    log = read_files(tmp_path, {"a.csv": content}, top)
    assert values(log)["evaporator_pressure_bara"] == pytest.approx([3.3, 3.4, 3.5])
    assert "is in kPa, which is taken as absolute" in log.notes[0]
