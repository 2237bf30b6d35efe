"""What energy suppliers and loggers export: a row for each day, periods, totals and wrong clocks."""

from datetime import UTC, datetime, timedelta

import pytest

from cpd_flow.files.request import Findings, InputError
from tests.files.exports import CLEAN, PAIRS, VALUES, rows

MIDNIGHT = datetime(2025, 3, 14, tzinfo=UTC)


def without_keys(found):
    return [(value, time) for _, value, time in found]


@pytest.mark.parametrize("name", ["% humidity", "# of starts", "#1", "// west", "%RH"])
@pytest.mark.parametrize("others", [0, 1, 5])
def test_a_name_that_begins_as_a_comment_does_is_a_sensor(read, name, others):
    form = "\n".join(f"{one},{{t:%F %T}},{{v}}" for one in [name, *(f"pump {n}" for n in range(others))])
    found = read("# exported 2025-03-16\nsensor,time,value\n" + rows(form), key=("sensor",))
    assert [(value, time) for key, value, time in found if key == name] == CLEAN


def test_comments_among_the_rows_are_counted(read):
    text = "time,flow\n" + rows("{t:%F %T},{v}", pairs=PAIRS[:9]) + "# checked, 5\n"
    found = read(text + rows("{t:%F %T},{v}", pairs=PAIRS[9:]), findings := Findings())
    assert without_keys(found) == CLEAN and findings.skipped == {"comment": 1}
    assert findings.first_skipped["comment"].endswith("line 11")


@pytest.mark.parametrize(
    ("header", "form", "total"),
    [
        ("time,kwh", "{t:%F %T},{v}", ",3440.5"),
        ("time,kwh", "{t:%F %T},{v}", "Summe,3440.5"),
        ("meter,time,kwh", "m1,{t:%F %T},{v}", "m1,,3440.5"),
        ("day,clock,kwh", "{t:%F},{t:%R},{v}", ",,3440.5"),
        ("day,clock,kwh", "{t:%F},{t:%R},{v}", "2025-03-15,,3440.5"),
        ("label,kwh", "r{i},{v}", ",3440.5"),
        ("label,kwh", "r{i},{v}", "Total,3440.5"),
    ],
)
def test_a_total_is_skipped_and_counted(read, header, form, total):
    found = read(f"{header}\n{rows(form)}{total}\n", findings := Findings(), value=("kwh",))
    assert [value for _, value, _ in found] == VALUES
    assert findings.skipped.total() == 1 and [*findings.first_skipped.values()][0].endswith("line 162")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time,unix,value", "{t:%F %T},{e},{v}"),
        ("timestamp,epoch_ms,value", "{t:%d.%m.%Y %R},{e}000,{v}"),
        ("time,value", "{t:%F %T} CET+0100,{v}"),
        ("time,value", "{t:%F %T} CET (UTC+01:00),{v}"),
    ],
)
def test_the_time_that_can_be_placed_is_taken(read, header, form):
    assert without_keys(read(f"{header}\n{rows(form, 'Europe/Berlin')}")) == CLEAN


@pytest.mark.parametrize(
    "period",
    [
        "{0:%FT%TZ}/{1:%FT%TZ}",
        "{0:%F %R} - {1:%F %R}",
        "{0:%d.%m.%Y %R} bis {1:%d.%m.%Y %R}",
        "{0:%F %R} to {1:%R}",
        "{0:%F %R}–{1:%R}",
        "{0:%F %R}-{1:%R}",
        "{0:%F};{0:%R}-{1:%R}",
        "{0:%F};{0:%I:%M %p} - {1:%I:%M %p}",
    ],
)
def test_a_period_is_stamped_with_its_start(read, period):
    lines = [f"{period.format(time, time + timedelta(minutes=10))};{value}" for time, value in PAIRS]
    header = "day;period;kwh" if ";" in period else "period;kwh"
    assert without_keys(read("\n".join([header, *lines]))) == CLEAN


def test_an_offset_is_not_the_end_of_a_period(read):
    assert without_keys(read("time,value\n" + rows("{t:%F %R}-04:00,{v}", "America/New_York"))) == CLEAN


@pytest.mark.parametrize("year", [1970, 1980, 2000])
def test_a_clock_that_was_reset_gives_no_time(read, year):
    pairs = [(time.replace(year=year) if 50 <= i < 53 else time, v) for i, (time, v) in enumerate(PAIRS)]
    for sort in (False, True):
        found = read("time,value\n" + rows("{t:%F %T},{v}", pairs=pairs), findings := Findings(), sort=sort)
        assert without_keys(found) == [(v, None if 50 <= i < 53 else t) for i, (v, t) in enumerate(CLEAN)]
        assert "3 readings had a clock that fell back by years, and so no time, first at line 52" in str(
            findings.notes
        )


def day_rows(name, first=0, before="", after="", days=range(3)):
    """Hourly readings, each of which is its number of hours from the first midnight."""
    header = ",".join(name(MIDNIGHT + timedelta(hours=hour)) for hour in range(first, first + 24))
    lines = [
        f"{before and 'm1,'}{MIDNIGHT + timedelta(day):%F},"
        + ",".join(f"{24 * day + hour}.0" for hour in range(first, first + 24))
        + (after and ",999.5")
        for day in days
    ]
    return "\n".join([f"{before}Date,{header}{after}", *lines]) + "\n"


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (day_rows("{:%R}".format), 0),
        (day_rows("{:%T}".format, after=",Total"), 0),
        (day_rows("{:%I:%M %p}".format, before="Meter,"), 0),
        (day_rows(lambda time: f"{time:%R}-{time + timedelta(hours=1):%R}"), 0),
        (day_rows("{:%R}".format, first=1), 1),
        (day_rows("{:%R}".format, after=",Total 00:00-24:00"), 0),
        (day_rows("{:%R}".format, after=",Peak time").replace("999.5", "18:00"), 0),
        (day_rows("{:%R}".format, days=(2, 1, 0)), 0),
        ("Consumption report\n\n" + day_rows("kWh {:%R}".format).replace(",", ";").replace(".", ","), 0),
    ],
    ids=[
        "plain",
        "total",
        "meter",
        "periods",
        "hour ending",
        "period of a total",
        "peak",
        "newest first",
        "title",
    ],
)
def test_a_row_for_each_day_is_one_series(read, text, first):
    found = read(text)
    assert without_keys(found) == [(n, MIDNIGHT.timestamp() + 3600 * n) for n in range(first, first + 72)]
    assert len({key for key, _, _ in found}) == 1


def test_one_clock_time_can_still_be_watched_by_itself(read):
    assert [value for _, value, _ in read(day_rows("{:%R}".format), value=("07:00",))] == [7, 31, 55]


def test_clock_times_that_pass_midnight_are_not_guessed_at(read):
    with pytest.raises(InputError, match="start again within a row"):
        read(day_rows("{:%R}".format, first=6))


@pytest.mark.parametrize("header", ["c0,c1,c2", "T1,T2,T3", "ch 1,ch 2,ch 3"])
def test_a_header_of_numbered_names_is_a_header(read, header):
    found = read(f"{header}\n" + rows("{v},{v},{v}"), findings := Findings(), value=("*",))
    assert [key for key, _, _ in found[:3]] == header.split(",")
    assert len(found) == 3 * len(VALUES) and not findings.skipped


@pytest.mark.parametrize(
    ("header", "form"), [("day,flow,level", "{t:%F %T},{v},{v}"), ("flow,level", "{v},{v}")]
)
def test_an_error_about_columns_gives_their_names(read, header, form):
    for request in ({}, {"value": ("speed",)}):
        with pytest.raises(InputError, match="'flow', 'level'"):
            read(f"{header}\n{rows(form)}", **request)


def test_a_row_that_was_commented_out_stays_out(read):
    text = "sensor,time,v\n" + rows("pump,{t:%F %T},{v}\n# pump,{t:%F %T},999")
    assert without_keys(read(text, findings := Findings())) == CLEAN and findings.skipped == {"comment": 160}
    text = "sensor,time,v\n" + rows("% rh,{t:%F %T},{v}\n101,{t:%F %T},{v}")
    assert {key for key, _, _ in read(text)} == {"% rh", "101"}


def test_subtotals_are_skipped_but_a_clock_that_fails_loses_no_reading(read):
    weeks = [rows("{t:%F %T},{v}", pairs=PAIRS[start : start + 8]) for start in range(0, 160, 8)]
    assert without_keys(read("time,v\n" + ",999\n".join(weeks), findings := Findings())) == CLEAN
    assert findings.skipped == {"no_time": 19}
    found = read("time,v\n" + "".join(weeks) + ",1.5\n" * 50, findings := Findings())
    assert without_keys(found) == CLEAN + [(1.5, None)] * 50
    assert "50 readings had no time, first at line 162" in findings.notes[0]
    assert without_keys(read(rows('{{"time": {e}, "v": {v}}}') + '{"v": 999}\n')) == CLEAN
    assert len(read("a,b\n" + "1,2\n" * 3000 + ",2\n" * 9, value=("b",))) == 3009


def test_the_offsets_of_several_zones_are_not_periods(read):
    lines = [f"2025-03-{day}T00:00:00-0{hours}:00,s{hours},1" for day in range(14, 24) for hours in (5, 6, 8)]
    times = [time - MIDNIGHT.timestamp() for _, _, time in read("\n".join(["time,sensor,v", *lines]))]
    assert times[:3] == [5 * 3600, 6 * 3600, 8 * 3600]
    lines = [f"2025-03-{day},07:00 - 08:00,1" for day in range(14, 24)]
    assert read("\n".join(["date,period,v", *lines]))[0][2] == MIDNIGHT.timestamp() + 7 * 3600


def test_first_rows_with_a_wrong_clock_cost_the_others_nothing(read):
    for year, notes in ((2036, "time went back"), (1970, "leapt ahead by years, first at line 6")):
        pairs = [(time.replace(year=year) if i < 4 else time, v) for i, (time, v) in enumerate(PAIRS)]
        found = read("time,v\n" + rows("{t:%F %T},{v}", pairs=pairs), findings := Findings())
        assert without_keys(found)[4:] == CLEAN[4:] and notes in str(findings.notes)


def test_the_words_around_a_clock_tell_columns_apart(read):
    header = "".join(f",Import {hour:02}:00 UTC,Export {hour:02}:00 UTC" for hour in range(24))
    text = f"Date{header}\n2025-03-14{',5.5,1.5' * 24}\n2025-03-15{',5.5,1.5' * 24}\n"
    with pytest.raises(InputError, match="name one with --value .*'Import', 'Export'"):
        read(text)
    found = read(text, value=("export",), timezone="Europe/Berlin")
    assert without_keys(found) == [(1.5, MIDNIGHT.timestamp() + 3600 * n) for n in range(48)]


def test_a_day_of_25_hours(read):
    header = ",".join(f"{hour:02}:00" for hour in sorted([2, *range(24)]))
    found = read(f"Date,{header}\n2025-10-26{',1.5' * 25}\n", timezone="Europe/Berlin")
    assert [time - found[0][2] for _, _, time in found] == [3600 * n for n in range(25)]


def test_rows_of_clocks_are_no_header_and_days_need_dates(read):
    assert len(read("machine,in,out,off,on,kwh\n" + rows("m,06:00,18:00,19:00,20:00,{v}"))) == 160
    with pytest.raises(InputError, match="no column was found to hold plain dates"):
        read(day_rows("{:%R}".format).replace("2025-03-", "day "))
