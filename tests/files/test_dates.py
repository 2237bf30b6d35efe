"""Timestamps as text."""

import time
from datetime import datetime

import pytest

from cpd_flow.core.times import BadTimestamp
from cpd_flow.formats.spelling.dates import AmbiguousDate, parse_time
from cpd_flow.formats.spelling.zones import AmbiguousZone, zone_in


def utc(text):
    return datetime.fromisoformat(text + "Z").timestamp()


SPELLINGS = {
    "2025-03-14T06:10": [
        "2025-03-14 06:10", "2025-03-14 6:10", "2025-03-14 06.10", "2025-03-14T06.10.00",
        "14.03.2025 06.10", "14.3.25 6.10", "14. 3. 2025 6:10", "2025/03/14 06:10:00", "2025.03.14 06:10",
        "2025-03-14_06-10-00", "2025-03-14-06.10.00.000000", "3/14/2025 6:10 AM",
        "3/14/25, 6:10\u202fa.m.", "14/03/2025 06h10", "14.03.2025 06:10 Uhr", "Fr, 14.03.2025 06:10",
        "202503140610", 202503140610, "20250314061000", 20250314061000, 20250314061000.0,
        "20250314061000000", "20250314T061000Z", "20250314 0610", "20250314 610", "20250314_061000",
        "2025-03-14 0610", "14-Mar-2025 06:10", "14-MAR-25 06.10.00.000 AM", "March 14, 2025 at 6:10 AM",
        "Mar 14, 2025 @ 06:10:00.000", "14. März 2025 06:10", "14 mars 2025 06:10",
        "14 de marzo de 2025 06:10", "2025年3月14日 06:10", "14Mar2025:06:10:00", "1741932600",
        "1741932600000", "1.7419326e9", "/Date(1741932600000)/", "2025-03-14 08:10:00 GMT +02:00",
        "2025-03-14 08:10 UTC+2", "2025-03-14 02:10 GMT-0400", "14.03.2025 07:10 MEZ",
        "2025-03-14 07:10:00 CET", "2025-03-14 02:10 EDT", "2025-03-14 07:10:00 +0100 CET",
        "2025-03-14T07:10+01:00[Europe/Paris]", "2025-03-14 11:40 +05:30", "2025-03-14 15:10 Asia/Tokyo",
        "Fri Mar 14 07:10:00 CET 2025", "Fri, 14 Mar 2025 06:10:00 GMT",
        "Fri Mar 14 2025 07:10:00 GMT+0100 (Central European Standard Time)",
        "14/Mar/2025:01:10:00 -0500", "3/14/2025 1:10:00 AM -05:00", "2025-03-14 06:10:00 (UTC)",
        "2025-03-14t06:10:00z", "2025-3-14 6:10:0",
    ],
    "2025-03-14T18:00": ["3/14/2025 6 PM", "14 Mar 2025 6pm", "2025-03-14T18", "14/03/2025 18.00.00"],
    "2025-03-14T06:10:05.250": ["14.03.2025 06:10:05,25", "14/03/2025 06:10:05:250", "20250314061005.25"],
    "2025-03-14T00:00": ["2025-03-14", "20250314", "14 March 2025", "3/14/2025 12:00 AM", "2025-W11-5"],
    "2025-01-01T00:00": ["2024-12-31 24:00", "2024-12-31T24:00:00Z", "31.12.2024 24.00", "202412312400"],
    "2017-01-01T00:00": ["2016-12-31T23:59:60Z", "2017-01-01 00:59:60 +01:00"],
}  # fmt: skip


@pytest.mark.parametrize(("right", "text"), [(right, t) for right, all_ in SPELLINGS.items() for t in all_])
def test_spellings(right, text):
    assert parse_time(text, None) == utc(right)


@pytest.mark.parametrize(
    "text",
    ["06:10", "March 2025", "14 March", "2025-03-14 24:10", "2025-03-14 06:61", "2025-03-14 06.5", "noon",
     "2025-03-14 06:10.5", "2025-03-14 06:10 XYZ", "2025-02-30", "12 °C", "2025-03-14 06:10 localtime"],
)  # fmt: skip
def test_what_is_not_a_whole_time_is_refused_and_not_quoted(text):
    with pytest.raises(BadTimestamp) as error:
        parse_time(text, None)
    assert error.value.__context__ is None


def test_date_orders():
    found = [parse_time("01/02/03", order) for order in ("dmy", "mdy", "ymd")]
    assert found == [utc("2003-02-01T00"), utc("2003-01-02T00"), utc("2001-02-03T00")]
    for order in (None, "ymd"):
        with pytest.raises(AmbiguousDate):
            parse_time("01/02/2003", order)


def test_a_timezone_is_for_times_that_have_none():
    assert parse_time("2025-01-14 07:00", None, "Europe/Berlin") == utc("2025-01-14T06")
    assert parse_time("14.07.2025 08:00", None, "Europe/Berlin") == utc("2025-07-14T06")
    assert parse_time(datetime(2025, 7, 14, 8), None, "Europe/Berlin") == utc("2025-07-14T06")
    for own in ("2025-03-14T06:10:00Z", 1741932600, "2025-03-14 02:10 EDT"):
        assert parse_time(own, None, "Europe/Berlin") == utc("2025-03-14T06:10")


def test_a_shared_abbreviation_needs_a_timezone():
    with pytest.raises(AmbiguousZone):
        parse_time("2025-01-14 12:00 CST", None)
    assert parse_time("2025-01-14 12:00 CST", None, "America/Chicago") == utc("2025-01-14T18")
    assert parse_time("2025-01-14 12:00 CST", None, "Asia/Shanghai") == utc("2025-01-14T04")
    assert parse_time("2025-11-02 01:30 CST", None, "America/Chicago") == utc("2025-11-02T07:30")


@pytest.mark.parametrize("machine", ["Europe/Berlin", "Asia/Shanghai"])
def test_the_machines_zone_plays_no_part(monkeypatch, machine):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", machine)
        time.tzset()
        found = [parse_time(f"30 Mar 2025 09:00{zone}", None) for zone in ("", " CEST", " CET")]
    time.tzset()
    assert found == [utc("2025-03-30T09"), utc("2025-03-30T07"), utc("2025-03-30T08")]


def test_zones_in_headers():
    headers = {
        "Date Time, GMT-04:00": "GMT-04:00", "time_utc": "utc", "TimestampUtc": "Utc", "Zeit (MEZ)": "MEZ",
        "Time (America/New_York)": "America/New_York", "Date-Time (EDT)": "EDT", "Date/Time": None,
        "latest": None, "west": None, "TIMESTAMP": None, "LATEST": None, "Date (MM/DD/YYYY)": None,
    }  # fmt: skip
    assert {header: zone_in(header) for header in headers} == headers
