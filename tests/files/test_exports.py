"""Invented readings, laid out as real loggers and programs write them."""

# ruff: noqa: E501 (an export reads best on the fewest lines)

import bz2
import gzip
import io
import json
import re
import sys
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from cpd_flow.files.request import Findings, InputError

START = datetime(2025, 3, 14, 6, tzinfo=UTC)
TIMES = [START + timedelta(minutes=10 * i) for i in range(160)]
VALUES = [round(20.25 + (i * 37 % 11) / 4, 2) for i in range(160)]
PAIRS = list(zip(TIMES, VALUES, strict=True))
CLEAN = [(value, time.timestamp()) for time, value in PAIRS]


def rows(form, zone="UTC", pairs=PAIRS):
    """`form` has t, v, c (with a decimal comma), i, e (epoch), d (day count) and n (a number of no account)."""
    return "".join(
        form.format(
            t=time.astimezone(ZoneInfo(zone)), v=value, c=str(value).replace(".", ","), i=i,
            e=int(time.timestamp()), d=time.timestamp() / 86_400 + 25_569, n=i * 7 % 13,
        ) + "\n"
        for i, (time, value) in enumerate(pairs)
    )  # fmt: skip


def records(**more):
    return [{"timestamp": time.isoformat(), "value": value} | more for time, value in PAIRS]


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export.csv", content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def parquet(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), buffer := io.BytesIO())
    return buffer.getvalue()


ISO = "{t:%Y-%m-%d %H:%M:%S}"
PLAIN = "time,flow\n" + rows(ISO + ",{v}")
SHEET = [["When", "Flow"]] + [[time.replace(tzinfo=None), value] for time, value in PAIRS]
NOTE = '"checked, twice\nby the night shift, who said ""fine"", and left, at six\n"'
BERLIN = {"timezone": "Europe/Berlin"}

# The content, and the column of the value or the whole request.
EXPORTS = {
    "NDBC": (
        "#YY  MM DD hh mm WDIR WSPD  WTMP\n#yr  mo dy hr mn degT m/s   degC\n"
        + rows("{t:%Y %m %d %H %M} {n:4}   MM {v:5}", pairs=PAIRS[::-1]), "WTMP",
    ),
    "old NDBC": ("YY MM DD hh mm WTMP\n" + rows("{t:%y %m %d %H %M} {v}"), None),
    "USGS": (
        "# notes, and more\n" * 3000 + "agency_cd\tsite_no\tdatetime\ttz_cd\t69928_00065\t69928_00065_cd\n"
        "5s\t15s\t20d\t6s\t14n\t10s\n" + rows("USGS\t0164\t{t:%Y-%m-%d %H:%M\t%Z}\t{v}\tP", "America/Chicago"),
        "69928_00065",
    ),
    "TOA5 as wide as its title": (
        '"TOA5","Shed","CR1000","Std"\n"TIMESTAMP","RECORD","Lvl","Batt"\n"TS","RN","furlongs","Volts"\n'
        '"","","Avg","Min"\n' + rows('"' + ISO + '",{i},{v},"NAN"'), "3",
    ),
    "CR10": ("Year,DOY,HHMM,Temp\n" + rows("{t:%Y,%j},{t.hour}{t:%M},{v}"), None),
    "HOBOware": (
        '\ufeff"Plot Title: 2011"\n"#","Date Time, GMT +02:00","Temp, °C (LGR S/N: 2011)","Stopped (LGR S/N: 2011)"\n'
        + rows("{i},{t:%m/%d/%y %I:%M:%S %p},{v},", "Etc/GMT-2"), "Temp*",
    ),
    "HOBOconnect": ("#,Date-Time (EDT),Ch: 1 - Temperature (°C)\n" + rows("{i},{t:%m/%d/%Y %H:%M:%S},{v}", "Etc/GMT+4"), "3"),
    "ERDDAP": ("time,depth,sal\nUTC,m,1\n" + rows("{t:%Y-%m-%dT%H:%M:%SZ},{n},{v}"), "3"),
    "Open-Meteo": (
        "latitude,longitude,utc_offset_seconds,timezone\n52.5,13.4,3600,Europe/Berlin\n\ntime,temperature_2m (°C)\n"
        + rows("{t:%Y-%m-%dT%H:%M},{v}", "Europe/Berlin"), None,
    ),
    "DWD": ("STATIONS_ID;MESS_DATUM;  QN;TT_10;eor\n" + rows("    44;{t:%Y%m%d%H%M};    3;  {v};eor"), "TT_10"),
    "UCI air quality": (
        "Date;Time;CO(GT);T;;\n" + rows("{t:%d/%m/%Y;%H.%M.%S};{n};{c};;") + ";;;;;\n" * 120, "T",
    ),
    "German": ("Datum;Uhrzeit;Wert\n" + rows("{t:%d.%m.%Y;%H:%M};{c}", "Europe/Berlin"), BERLIN),
    "Finnish": ("Päivä;Klo;Arvo\n" + rows("{t.day}.{t.month}.{t:%Y};{t.hour}.{t:%M};{c}"), None),
    "clock before date": ("Heure;Jour;Débit\n" + rows("{t:%Hh%M;%d/%m/%Y};{c}"), None),
    "midnight date and clock": ("A,B,C\n" + rows("{t:%Y-%m-%d} 00:00:00,{t:%H:%M},{v}"), None),
    "day, month, year": ("Tag,Monat,Jahr,Stunde,Minute,Wert\n" + rows("{t:%d,%m,%Y,%H,%M},{v}"), None),
    "parts with no header": (rows("{t:%Y %m %d %H %M} {v}"), None),
    "parts by flag": ("a,b,c,d,e,f\n" + rows("{t:%M,%y,%m,%d,%H},{v}"), {"times": tuple("bcdea")}),
    "date and clock by flag": ("a,b,c\n" + rows("{t:%H%M,%Y%m%d},{v}"), {"times": ("b", "a")}),
    "compact date and clock": ("d,c,flow\n" + rows("{t:%Y%m%d,%H%M%S},{v}"), None),
    "AM and PM apart": (rows("{t:%m/%d/%Y %I:%M %p} {v}"), None),
    "spaces in the timestamp": ("timestamp flow\n" + rows(ISO + " {v}"), "flow"),
    "numpy": ("# t flow other\n" + rows("{e:.18e} {v} {n}"), "flow"),
    "R": ('"when" "flow"\n' + "".join(f'"{i + 1}" "{t}" {v}\n' for i, (t, v) in enumerate(PAIRS)), "flow"),
    "epoch under any name": ("created,flow\n" + rows("{e}000,{v}"), None),
    "epoch with no header": (rows("{e};{v}"), None),
    "epoch beside a date": ("date,at,flow\n" + rows("{t:%Y-%m-%d},{e},{v}"), None),
    "day counts, with commas": ("Zeit;Wert\n" + rows("{d:.5f};{v}").replace(".", ","), None),
    "day counts under any name": ("x,flow\n" + rows("{d},{v}"), None),
    "order in the header": ("Stamp (YY-MM-DD),flow\n" + rows("{t:%y-%m-%d %H:%M},{v}"), None),
    "zone in a title": ("# Time zone: Asia/Kolkata\ntime,flow\n" + rows(ISO + ",{v}", "Asia/Kolkata"), None),
    "zone in the units": ("time,flow\n(UTC+1),(l/s)\n" + rows(ISO + ",{v}", "Etc/GMT-1"), None),
    "zone in a column": ("time,utc_offset,flow\n" + rows(ISO + ",+09:00,{v}", "Asia/Tokyo"), None),
    "zone in a column of any name": ("Vuosi,Kk,Pv,Klo,Vyöhyke,Arvo\n" + rows("{t:%Y,%m,%d,%H:%M},EET,{v}", "Europe/Helsinki"), None),
    "zone in lower case": ("time_cet,flow\n" + rows(ISO + ",{v}", "Europe/Berlin"), None),
    "zone in full": ("Time (Eastern Time),flow\n" + rows(ISO + ",{v}", "America/New_York"), None),
    "zone in full, in each cell": ("Time,flow\n" + rows(ISO + " Central Standard Time,{v}", "Etc/GMT+6"), None),
    "zone as Windows names it": ("Time (W. Europe Standard Time),flow\n" + rows(ISO + ",{v}", "Europe/Berlin"), BERLIN),
    "offset in a title": ("# UTC offset: (UTC+12:00)\ntime,flow\n" + rows(ISO + ",{v}", "Etc/GMT-12"), None),
    "hours in a title": ("Time Zone,-5\ntime,flow\n" + rows(ISO + ",{v}", "Etc/GMT+5"), None),
    "zone beside the records": (
        json.dumps({"timezone": "Asia/Tokyo", "data": [{"at": f"{t + timedelta(hours=9):%F %R}", "v": v} for t, v in PAIRS]}), None,
    ),
    "local time beside UTC": (
        "Date Local,Time Local,Date GMT,Time GMT,ppm\n" + "".join(f"{t - timedelta(hours=6):%F,%R},{t:%F,%R},{v}\n" for t, v in PAIRS),
        None,
    ),
    "ENTSO-E": ("MTU (CET/CEST),Load\n" + rows("{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y} 23:59,{v}", "Europe/Berlin"), None),
    "Japanese": ("日時,温度\n" + rows("{t:%Y年%m月%d日 %H時%M分},{v}"), None),
    "Korean": ("시간,온도\n" + rows("{t:%Y-%m-%d %p %I:%M:%S},{v}").replace("AM", "오전").replace("PM", "오후"), None),
    "clock first in the cell": ("at,flow\n" + rows("{t:%H:%M:%S %d/%m/%Y},{v}"), None),
    "day of the year": ("at,flow\n" + rows("{t:%Y-%jT%H:%M:%S},{v}"), None),
    "YYMMDD and a clock": ("date,time,flow\n" + rows("{t:%y%m%d,%H%M%S},{v}"), {"values": ("flow",), "date_order": "ymd"}),
    "DDMMYYYY and a clock": ("date,time,flow\n" + rows("{t:%d%m%Y,%H:%M},{v}"), "flow"),
    "YYMMDDHHMM": ("time,flow\n" + rows("{t:%y%m%d%H%M},{v}"), None),
    "DDMMYYHHMMSS": ("time,flow\n" + rows("{t:%d%m%y%H%M%S},{v}"), None),
    ".NET ticks": ("time,flow\n" + "".join(f"{int(t + 62_135_596_800) * 10**7},{v}\n" for v, t in CLEAN), None),
    "Windows file times": ("time,flow\n" + "".join(f"{int(t + 11_644_473_600) * 10**7},{v}\n" for v, t in CLEAN), None),
    "a date once a day": (
        "Date,Time,flow\n" + "".join(f"{t.date() if t == START or not t.hour + t.minute else ''},{t:%R},{v}\n" for t, v in PAIRS), None,
    ),
    "cells kept as text for Excel": ("time,flow\n" + rows('="' + ISO + '",="{v}"'), None),
    "single quotation marks": ("'time','flow'\n" + rows("'" + ISO + "','{v}'"), None),
    "pandas, by column": (json.dumps({"at": dict(enumerate(map(str, TIMES))), "flow": dict(enumerate(VALUES))}), None),
    "pandas, by time": (json.dumps({"flow": {int(1000 * t): v for v, t in CLEAN}}), None),
    "pandas, split": (json.dumps({"columns": ["flow"], "index": list(map(str, TIMES)), "data": [[v] for v in VALUES]}), None),
    "JSON by time, wrapped": (json.dumps({"meta": {}, "series": {str(t): {"flow": v} for t, v in PAIRS[::-1]}}, indent=1), None),
    "Grafana": ('sep=,\n"Time","Flow"\n' + rows(ISO + ",{v} m³/h"), None),
    "units and commas": ("Zeit;Feuchte\n" + rows(ISO + ";{c}%"), None),
    "historian": (
        "TagName,DateTime,Value,Quality\n" + rows("FIC101.PV,{t:%d-%b-%y %H:%M:%S}.000,{v},Good"), None,
    ),
    "unmarked title": ("Some words about the site\n" * 1500 + PLAIN, None),
    "a title longer than the table": ("Some words, about the site\n" * 400 + PLAIN.replace(",", ";"), None),
    "numbers in the title": ("Latitude,52.5\nLongitude,13.4\nHeight,38\n" + PLAIN, None),
    "quotation mark in the title": ('"Tank 5\n' + PLAIN, None),
    "comments among the rows": ("time,flow\n" + rows(ISO + ",{v}\n# checked, 5"), None),
    "joined exports": (
        "time,flow\n" + rows(ISO + ",{v}", pairs=PAIRS[:50]) + "time,flow\n" + rows(ISO + ",{v}", pairs=PAIRS[50:120])
        + "flow,time\n" + rows("{v}," + ISO, pairs=PAIRS[120:]), None,
    ),
    "cells of several lines": ("time,flow,note\n" + rows(ISO + ",{v}," + NOTE), None),
    "a header of several lines": ('time,"flow\n(l/s)"\n' + rows(ISO + ",{v}"), "flow (l/s)"),
    "a long cell": (
        "time,note,flow\n" + rows(ISO + ',"' + "a, b\n" * 40_000 + '",{v}', pairs=PAIRS[:1])
        + rows(ISO + ',"' + "a, b " * 40_000 + '",{v}', pairs=PAIRS[1:2]) + rows(ISO + ",,{v}", pairs=PAIRS[2:]),
        None,
    ),
    "bzip2 -1": (bz2.compress(PLAIN.encode(), 1), None),
    "zip": (zipped(PLAIN), None),
    "workbook": (workbook(About=[["Made by", "us"]], Data=[["Plant report"], [], *SHEET]), None),
    "workbook, by sheet": (workbook(Other=SHEET[:100], Data=SHEET), {"sheet": "data", "decimal": ","}),
    "workbook, gzipped": (gzip.compress(workbook(Data=SHEET)), None),
    "workbook, date and clock": (workbook(Data=[["Tag", "Zeit", "Wert"]] + [[t.date(), t.time(), v] for t, v in PAIRS]), None),
    "Parquet": (parquet(at=pyarrow.array(TIMES, pyarrow.timestamp("ns", "Asia/Tokyo")), flow=VALUES), None),
    "Parquet, nested": (parquet(at=[int(t.timestamp()) for t in TIMES], d=[{"v": v, "l": [1]} for v in VALUES]), "d.v"),
    "JSON array on a line": (json.dumps(records()), None),
    "JSON array, an item a line": ("[" + ",\n".join(map(json.dumps, records())) + "]", None),
    "JSON objects, indented": ("\n".join(json.dumps(one, indent=2) for one in records()), None),
    "JSON newest first": (json.dumps(records()[::-1], indent=1), None),
    "JSON wrapped": (json.dumps({"count": 160, "timestamp": 1.8e9, "result": {"data": records()}}, indent=2), None),
    "JSON, by records": (json.dumps({"a": records(value=1), "b": records()}), {"records": "b"}),
    "ThingSpeak": (
        json.dumps({"channel": {"id": 9, "latitude": "4.5"}, "feeds": [{"created_at": str(t), "field1": str(v)} for t, v in PAIRS]}),
        None,
    ),
    "Home Assistant history": (json.dumps([[{"state": str(v), "last_changed": str(t)} for t, v in PAIRS]]), None),
    "Prometheus": (json.dumps({"data": {"result": [{"metric": {}, "values": [[t, str(v)] for v, t in CLEAN]}]}}), None),
    "InfluxDB 1": (
        json.dumps({"results": [{"series": [{"name": "x", "columns": ["time", "mean"], "values": [[str(t), v] for t, v in PAIRS]}]}]}),
        "mean",
    ),
    "JSON columns": (json.dumps({"hourly": {"time": list(map(str, TIMES)), "t2m": VALUES}}, indent=1), None),
    "JSON rows": (rows("[{e}, {v}]"), None),
    "JSON date and clock": (rows('{{"dag": "{t:%d-%m-%Y}", "tijd": "{t:%H:%M}", "value": "{v} °C"}}'), None),
    "line protocol export": ("# DDL\nCREATE DATABASE x\n# DML\n" + rows("m,a=b v={v} {e}000000000"), None),
    "SenML": (json.dumps([{"bn": "a/", "bt": CLEAN[0][1]}] + [{"n": "t", "t": 600 * i, "v": v} for i, v in enumerate(VALUES)], indent=1), None),
}  # fmt: skip


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_readings(read, name):
    content, asked = EXPORTS[name]
    findings = Findings()
    found = read(content, findings, **({"values": (asked,)} if isinstance(asked, str) else asked or {}))
    assert [row[1:] for row in found] == CLEAN
    assert len({row[0] for row in found}) == 1
    assert not findings.notes and set(findings.skipped) <= {"bad_line"}


def local_times(first, minutes, count):
    start = datetime.fromisoformat(first + "Z")
    return [(start + timedelta(minutes=minutes * i), float(i)) for i in range(count)]


@pytest.mark.parametrize("first", ["2025-03-29T20:00", "2025-10-25T20:00"], ids=["spring", "autumn"])
@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(("name", "asked"), [("time", BERLIN), ("time (CET/CEST)", {}), ("time CET", BERLIN)])
def test_local_times_through_daylight_saving(read, first, minutes, step, name, asked):
    pairs, findings = local_times(first, minutes, 60), Findings()
    content = f"sensor,{name},value\n" + rows(f"a,{ISO},{{v}}\nb,{ISO},{{v}}", "Europe/Berlin", pairs[::step])
    found = read(content, findings, **asked)
    for key in "ab":
        assert [row[1:] for row in found if row[0] == key] == [(v, t.timestamp()) for t, v in pairs]
    assert not findings.notes


def test_a_zone_that_does_not_fit_the_times_is_noted(read):
    read(
        "time,v\n" + rows(ISO + ",{v}", "Etc/GMT-1", local_times("2025-03-29T20:00", 10, 60)),
        skips := Findings(),
        **BERLIN,
    )
    assert any("6 readings fell in the hour that daylight saving leaves out" in note for note in skips.notes)
    read(
        "time,v\n" + rows(ISO + ",{v}", "Europe/Berlin", local_times("2025-10-25T20:00", 10, 60)),
        back := Findings(),
    )
    assert "time went back at 1 reading, first at line 32" in back.notes[0] and "--timezone" in back.notes[0]


@pytest.mark.parametrize(
    "content",
    [
        "MESS_DATUM;TT\n" + rows("{t:%Y%m%d%H};{v}", pairs=local_times("2025-03-14T01:00", 60, 60)),
        "Date,Hour,TT\n" + rows("{t:%Y-%m-%d},{t.hour},{v}", pairs=local_times("2025-03-14T01:00", 60, 60)),
        "# STN,YYYYMMDD,H,TT\n"
        + "".join(f"260,202503{14 + i // 24},{i % 24 + 1},{i}.0\n" for i in range(60)),
    ],
    ids=["year to hour", "date and hour", "hours 1 to 24"],
)
def test_hourly_files(read, content):
    found = read(content, values=("TT",))
    assert [row[1:] for row in found] == [
        (v, t.timestamp()) for t, v in local_times("2025-03-14T01:00", 60, 60)
    ]


def test_readings_are_not_taken_for_times(read):
    """Times are published, and a running total or a small whole number can look like one."""
    total = [1_700_000_000 + 900 * i for i in range(50)]
    assert read("".join(f"{n}\n" for n in total)) == [("value", n, None) for n in total]
    assert {
        row[2] for row in read("energy_wh,volts\n" + "".join(f"{n},230\n" for n in total), values=("volts",))
    } == {None}
    daily = local_times("2025-03-01T00:00", 1440, 50)
    found = read(
        "date,wind,sunrise,rain\n" + rows("{t:%Y-%m-%d},{n},06:{n:02},{v}", pairs=daily), values=("rain",)
    )
    assert [row[2] for row in found] == [time.timestamp() for time, _ in daily]


def test_dates_that_could_begin_with_the_year(read):
    daily = local_times("2025-03-14T00:00", 1440, 10)
    with pytest.raises(InputError, match="--date-order ymd"):
        read("day,v\n" + rows("{t:%y/%m/%d},{v}", pairs=daily))
    for form, order in (("{t:%y/%m/%d}", "ymd"), ("{t:%d/%m/%y}", None), ("{t:%m/%d/%y}", None)):
        found = read("day,v\n" + rows(form + ",{v}", pairs=daily), date_order=order)
        assert [row[2] for row in found] == [time.timestamp() for time, _ in daily]


@pytest.mark.parametrize(
    ("content", "asked", "cause"),
    [
        ("time,flow\n" + "7345," * 2_000_000, {}, "line 2: the line is over the limit of 4,000,000"),
        (PLAIN + "7345," * 30_000, {}, "line 162: the row is over the limit of 20,000 columns"),
        ("time,flow\n" + rows(ISO + ",{c}"), {"values": ("flow",)}, "decimal commas"),
        ("time,flow\n" + rows(ISO + " CST,{v}"), {}, "line 2: several zones .* --timezone"),
        ("time (IST),flow\n" + rows(ISO + ",{v}"), {}, "several zones go by IST"),
        ("time (Romance Standard Time),flow\n" + rows(ISO + ",{v}"), {}, "give --timezone"),
        ("a,b,c\n" + rows(ISO + ",x,{v}"), {"times": ("a", "b")}, "do not make a time"),
        (PLAIN, {"values": ("flow", "FLOW")}, "names one column twice"),
        (PLAIN, {"sheet": "1"}, "not a workbook"),
        ("id,time,a\n" + rows("x," + ISO + ",{v}") + "id,time,b\n", {}, "line 162: another table begins"),
        (json.dumps({"a": records(), "b": records()}), {}, "--records: 'a', 'b'"),
        (json.dumps({"a": records()}), {"records": "b"}, "has a field 'b'"),
        (json.dumps(records()), {"values": ("value", "other")}, "has a field 'other'"),
        (json.dumps(records(), indent=1)[:-40], {}, "cut short"),
        (workbook(Data=SHEET), {"sheet": "Date"}, "no sheet 'Date'"),
        (workbook(Data=SHEET)[:-100], {}, "damaged"),
        (parquet(flow=VALUES)[:-20], {}, "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_the_cause_is_named(read, content, asked, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(content, **asked)
    assert "7345" not in str(error.value).rpartition("/data")[2]


@pytest.mark.parametrize(
    "form", ["{t:%H:%M:%S}", "{t:%I:%M %p}", "{t:%H.%M.%S}", "{t.hour}.{t:%M}", "2025-{t:%H}"]
)
@pytest.mark.parametrize("step", [1, -1])
def test_a_clock_with_no_date_still_gives_the_order(read, form, step):
    pairs = PAIRS[:42:6] if form.startswith("2025") else PAIRS[:100]
    found = read("Time,flow\n" + rows(form + ",{v}", pairs=pairs[::step]), values=("flow",))
    assert [row[1] for row in found] == [value for _, value in pairs]


def test_a_countdown_does_not_turn_a_file_round(read):
    found = read("time to failure,flow\n" + "".join(f"{99 - i},{i}\n" for i in range(50)), values=("flow",))
    assert [row[1] for row in found] == list(range(50))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("at,flow\n" + rows("{t:%b %d %H:%M},{v}"), "'at' holds no dates .* taken to run oldest first"),
        ("time,flow\n" + "".join(f"{t + 2_082_844_800},{v}\n" for v, t in CLEAN), "count from 1970"),
        ("Time zone: plant\ntime,flow\n" + rows(ISO + ",{v}"), "speaks of a zone"),
        ("t1,other,t2,flow\n" + rows("{t:%Y-01-%d %H:%M},1.5," + ISO + ",{v}"), "if 't2' holds the times"),
    ],
    ids=["no year", "another epoch", "an unknown zone", "two columns of times"],
)
def test_a_doubt_about_the_times_is_said(read, content, note):
    read(content, findings := Findings(), values=("flow",))
    assert re.search(note, findings.notes[0])


def test_totals_below_an_undated_table_are_not_readings(read):
    found = read(
        "n,flow\n" + rows("{i},{v}") + "\nMin,1\nTotal:,9\n", findings := Findings(), values=("flow",)
    )
    assert [row[1] for row in found] == VALUES and findings.skipped == {"summary_row": 2}


@pytest.mark.parametrize(
    ("content", "module", "extra"),
    [(workbook(Data=SHEET), "python_calamine", "excel"), (parquet(flow=VALUES), "pyarrow", "parquet")],
    ids=["workbook", "Parquet"],
)
def test_a_missing_extra_names_its_command(run, tmp_path, monkeypatch, content, module, extra):
    (tmp_path / "data").write_bytes(content)
    monkeypatch.setitem(sys.modules, module, None)
    assert (
        f"pip install 'cpd-flow[{extra}]'" in run("detect", tmp_path / "data", "--epsilon=1", code=2).stderr
    )


def test_a_table_above_the_table_is_noted(read):
    above = "site,height,since\n" + rows("x,{n}," + ISO, pairs=PAIRS[:8])
    found = read(above + PLAIN, findings := Findings())
    assert [row[1:] for row in found] == CLEAN
    assert "lines 2 to 9 look like another table" in findings.notes[0]


def test_a_long_file_is_turned_round_whole(read):
    found = read("t,v\n" + "".join(f"{1_700_000_000 + i},{i}\n" for i in reversed(range(25_000))))
    assert [row[1] for row in found] == list(range(25_000))


def test_a_json_array_may_be_longer_than_a_line_may(read):
    assert len(read(json.dumps(records(note="x" * 30_000)))) == 160
