"""Small files in the shapes of real exports, through `detect`."""

from pathlib import Path

import pytest

from tests.support.commands import json_lines

CASES = Path(__file__).parents[1] / "fixtures" / "cases"
ONE_SERIES, RISE = "300 readings in 1 series", [("up", 150, "2025-03-15T07:00:00Z")]
TWO_SERIES = "600 readings in 2 series"
REMARKS = {
    "missing-code.csv": "(missing)",
    "totals-row.csv": "skipped 1 (no time)",
    "clock-reset-to-1970.csv": "2 readings had a clock that fell back",
    "one-row-a-day.csv": "skipped 36 (no value)",
}


def detect(run, name, flags, **more):
    return run("detect", CASES / name, "--epsilon=inf", "--window=100", "--json", *flags.split(), **more)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "totals", "changes"),
    [
        ("date-and-clock-named-otherwise.csv", "", ONE_SERIES, RISE),
        ("hour-dot-minute.csv", "", ONE_SERIES, [("up", 150, "2025-03-15T07:40:00Z")]),
        ("midnight-24.csv", "", ONE_SERIES, RISE),
        ("yy-first.csv", "--value 3", ONE_SERIES, RISE),
        ("yy-first.csv", "--value 3 --date-order ymd", ONE_SERIES, RISE),
        ("zone-in-header.csv", "", ONE_SERIES, [("up", 150, "2025-03-15T11:00:00Z")]),
        ("zone-name-changes.csv", "", ONE_SERIES, [("up", 150, "2025-03-30T07:00:00Z")]),
        ("spreadsheet-day-counts.csv", "", ONE_SERIES, RISE),
        ("newest-first.csv", "", ONE_SERIES, RISE),
        ("split-date-newest-first.txt", "--value WTMP", ONE_SERIES, RISE),
        ("time-field-misnamed.jsonl", "", ONE_SERIES, RISE),
        ("comments-read-as-table.rdb", "--value level", ONE_SERIES, [("up", 150, "2025-08-11T00:00:00Z")]),
        ("toa5-units-row.dat", "--value AirT_Avg", ONE_SERIES, RISE),
        ("missing-code.csv", "--missing -200", "230 readings in 1 series", []),
        ("units-in-cells.csv", "--value Temperature", ONE_SERIES, RISE),
        ("camel-case-sensor-id.jsonl", "", "400 readings in 2 series", [("up", 100, "2025-03-14T22:40:00Z")]),
        ("home-assistant-two-entities.csv", "", "readings in 2 series", []),
        ("influx-sensors-and-fields.csv", "", "480 readings in 4 series", []),
        (
            "influx-sensors-and-fields.csv",
            "--value _value --key sensor_id --key _field",
            "480 readings in 4 series",
            [],
        ),
        ("key-with-space.jsonl", "", ONE_SERIES, RISE),
        ("array-indented.json", "", ONE_SERIES, RISE),
        ("workbook.xlsx", "", ONE_SERIES, RISE),
        ("line-protocol.txt", "--value temp", ONE_SERIES, RISE),
        ("key-starts-with-percent.csv", "", TWO_SERIES, RISE),
        ("totals-row.csv", "", ONE_SERIES, RISE),
        ("local-time-beside-epoch.csv", "", ONE_SERIES, RISE),
        ("zone-name-and-offset.csv", "", ONE_SERIES, RISE),
        ("from-and-to-in-one-cell.csv", "", ONE_SERIES, RISE),
        ("clock-reset-to-1970.csv", "", ONE_SERIES, [("up", 150, None)]),
        ("one-row-a-day.csv", "", ONE_SERIES, RISE),
        ("net-meter.csv", "--counter --counter-kind net", ONE_SERIES, RISE),
        ("unsorted.csv", "--sort", ONE_SERIES, RISE),
        (
            "repeated-hour-interleaved.csv",
            "--sort --timezone Europe/Berlin",
            ONE_SERIES,
            [("up", 150, "2025-10-26T01:00:00Z")],
        ),
        ("one-file-a-day", "--join", ONE_SERIES, RISE),
        ("partitioned", "--join", TWO_SERIES, RISE),
        ("uuid-keys.parquet", "", TWO_SERIES, RISE),
        ("pandas-index.parquet", "", ONE_SERIES, RISE),
        ("list-of-readings.parquet", "--value samples", ONE_SERIES, RISE),
    ],
)
def test_the_right_result(run, name, flags, totals, changes):
    done = detect(run, name, flags)
    found = [event for event in json_lines(done.stdout) if event["type"] == "change_point"]
    assert [(event["direction"], event["index"], event["timestamp"]) for event in found] == changes
    said, summary, *rest = done.stderr.splitlines()
    assert all(word in said for word in ("value", "key", "time", "zone")) and totals in summary
    remarks = [line for line in rest if "was blind for" not in line]
    assert len(remarks) == (name in REMARKS) and all(REMARKS[name] in line for line in remarks)


@pytest.mark.slow
def test_a_reading_that_is_sent_again_is_no_change(run):
    done = detect(run, "resent.csv", "")
    assert "with a time that their series had already had" in done.stderr
    assert [
        (one["direction"], one["index"], one["timestamp"]) for one in json_lines(done.stdout)[1::2]
    ] == RISE
    assert ONE_SERIES in done.stderr and "left out 69 readings" in done.stderr


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        (
            "time-field-misnamed.jsonl",
            "--time created_at",
            "has a field 'created_at'; did you mean 'createdAt'?",
        ),
        ("toa5-units-row.dat", "", "its columns are 'TIMESTAMP', 'RECORD', 'AirT_Avg')"),
        ("influx-sensors-and-fields.csv", "--key sensor_id", "the candidates are '_field'"),
        ("partitioned", "", "is a folder; give --join"),
        ("limits/one-long-key.parquet", "", "row 1: the key is over the limit of 4,096 characters"),
        ("limits/stray-cell.xlsx", "", "reaches to row 1,048,576 and column Z, but is nearly empty"),
        ("limits/stray-last-cell.xlsx", "", "column XFD, but is nearly empty"),
        ("line-protocol.txt", "--value temp --value rh", "has a field 'rh'"),
    ],
)
def test_the_right_refusal(run, name, flags, message):
    assert message in detect(run, name, flags, code=2).stderr


def test_detect_begins_by_saying_what_it_took(run):
    first = detect(run, "zone-in-header.csv", "").stderr.splitlines()[0]
    assert first.endswith(
        "value 'Temp, °C (LGR S/N: 11110000)'; time 'Date Time, GMT-04:00'; "
        "zone GMT-04:00 (as the file says); no key"
    )
