"""Every export gives its readings, or a message that names the cause."""

import json
import re
import sys
from datetime import datetime, timedelta

import pytest

from cpd_flow.files.request import Findings, InputError
from tests.files.exports import (
    BERLIN,
    CLEAN,
    EXPORTS,
    ISO,
    PAIRS,
    PLAIN,
    SHEET,
    VALUES,
    parquet,
    records,
    rows,
    workbook,
)


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_readings(read, name):
    content, asked = EXPORTS[name]
    findings = Findings()
    found = read(content, findings, **({"value": (asked,)} if isinstance(asked, str) else asked or {}))
    assert [row[1:] for row in found] == CLEAN
    assert len({row[0] for row in found}) == 1
    assert not findings.notes and set(findings.skipped) <= {"bad_line", "comment"}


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
    found = read(content, value=("TT",))
    assert [row[1:] for row in found] == [
        (v, t.timestamp()) for t, v in local_times("2025-03-14T01:00", 60, 60)
    ]


def test_readings_are_not_taken_for_times(read):
    """Times are published, and a running total or a small whole number can look like one."""
    total = [1_700_000_000 + 900 * i for i in range(50)]
    assert read("".join(f"{n}\n" for n in total)) == [("value", n, None) for n in total]
    assert {
        row[2] for row in read("energy_wh,volts\n" + "".join(f"{n},230\n" for n in total), value=("volts",))
    } == {None}
    daily = local_times("2025-03-01T00:00", 1440, 50)
    found = read(
        "date,wind,sunrise,rain\n" + rows("{t:%Y-%m-%d},{n},06:{n:02},{v}", pairs=daily), value=("rain",)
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
        ("time,flow\n" + rows(ISO + ",{c}"), {"value": ("flow",)}, "decimal commas"),
        ("time,flow\n" + rows(ISO + " CST,{v}"), {}, "line 2: several zones .* --timezone"),
        ("time (IST),flow\n" + rows(ISO + ",{v}"), {}, "several zones go by IST"),
        ("time (Romance Standard Time),flow\n" + rows(ISO + ",{v}"), {}, "give --timezone"),
        ("a,b,c\n" + rows(ISO + ",x,{v}"), {"time": ("a", "b")}, "do not make a time"),
        (PLAIN, {"value": ("flow", "FLOW")}, "names one column twice"),
        (PLAIN, {"sheet": "1"}, "not a workbook"),
        ("id,time,a\n" + rows("x," + ISO + ",{v}") + "id,time,b\n", {}, "line 162: another table begins"),
        (json.dumps({"a": records(), "b": records()}), {}, "--records: 'a', 'b'"),
        (json.dumps({"a": records()}), {"records": "b"}, "has a field 'b'"),
        (json.dumps(records()), {"value": ("value", "other")}, "has a field 'other'"),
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
    found = read("Time,flow\n" + rows(form + ",{v}", pairs=pairs[::step]), value=("flow",))
    assert [row[1] for row in found] == [value for _, value in pairs]


def test_a_countdown_does_not_turn_a_file_round(read):
    found = read("time to failure,flow\n" + "".join(f"{99 - i},{i}\n" for i in range(50)), value=("flow",))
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
    read(content, findings := Findings(), value=("flow",))
    assert re.search(note, findings.notes[0])


def test_totals_below_an_undated_table_are_not_readings(read):
    found = read(
        "n,flow\n" + rows("{i},{v}") + "\nMin,1\nTotal:,9\n", findings := Findings(), value=("flow",)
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
