"""Invented readings, laid out as real loggers and programs write them."""

# ruff: noqa: E501 (an export reads best on the fewest lines)

import bz2
import gzip
import io
import json
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pyarrow
import pyarrow.parquet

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
    "parts by flag": ("a,b,c,d,e,f\n" + rows("{t:%M,%y,%m,%d,%H},{v}"), {"time": tuple("bcdea")}),
    "date and clock by flag": ("a,b,c\n" + rows("{t:%H%M,%Y%m%d},{v}"), {"time": ("b", "a")}),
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
    "YYMMDD and a clock": ("date,time,flow\n" + rows("{t:%y%m%d,%H%M%S},{v}"), {"value": ("flow",), "date_order": "ymd"}),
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
