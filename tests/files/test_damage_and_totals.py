"""Totals with a period, tables below one another, numbers that are names, long keys and NULs."""

import io
import json
from datetime import datetime, timedelta

import pyarrow
import pyarrow.parquet
import pytest

from cpd_flow.files.infer import columns
from cpd_flow.files.request import Findings, InputError, Request
from cpd_flow.files.series import read_files
from tests.files.test_cases import CASES, detect
from tests.support.commands import json_lines

DAYS = [datetime(2025, 1, 1) + timedelta(number) for number in range(60)]
DAY = timedelta(1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "said", "changed"),
    [
        ("delta-text.parquet", "", "300 readings in 1 series", [pytest.approx(150, abs=1)]),
        ("long-tags.lp", "", "240 readings in 2 series", [60, 60]),
        ("prom-numeric-label.json", "", "600 readings in 2 series", [150]),
        ("prom-numeric-label.json", "--value 1", "600 readings in 2 series", [150]),
        ("dated-total.csv", "", "skipped 1 (total), first at", [150]),
    ],
)
def test_the_cases_are_read(run, name, flags, said, changed):
    done = detect(run, name, flags)
    changes = [one for one in json_lines(done.stdout) if one["type"] == "change_point"]
    assert said in done.stderr and "left out" not in done.stderr
    assert [one["index"] for one in changes] == changed
    assert "prom" not in name or changes[0]["key"] == "200"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("stacked-blocks.csv", "line 210: another table begins"),
        ("one-nul.csv", "line 2: the line holds a NUL"),
    ],
)
def test_the_cases_that_are_refused_name_their_line(read, name, words):
    with pytest.raises(InputError, match=words):
        read((CASES / name).read_bytes())


PERIODS = {
    "two columns": ("from,to", lambda start, end: f"{start:%F %R},{end:%F %R}"),
    "last days": ("from,to", lambda start, end: f"{start:%F},{end - DAY:%F}"),
    "last seconds": ("start,end", lambda start, end: f"{start:%F %T},{end - timedelta(seconds=1):%F %T}"),
    "one cell": ("period", lambda start, end: f"{start:%F %R} to {end:%F %R}"),
    "days in one cell": ("period", lambda start, end: f"{start:%d.%m.%Y} - {end - DAY:%d.%m.%Y}"),
    "four columns": ("date,time,end date,end time", lambda start, end: f"{start:%F,%R},{end:%F,%R}"),
}


@pytest.mark.parametrize("form", PERIODS)
@pytest.mark.parametrize("place", ["last", "first", "monthly", "newest first"])
def test_a_row_whose_period_holds_others_is_a_total(read, form, place):
    header, spell = PERIODS[form]
    rows = [f"{spell(day, day + DAY)},{number}.5" for number, day in enumerate(DAYS)]
    whole = [f"{spell(DAYS[0], DAYS[-1] + DAY)},999.5"]
    rows = {
        "last": rows + whole,
        "first": whole + rows,
        "monthly": [*rows[:31], f"{spell(DAYS[0], DAYS[31])},999.5", *rows[31:], *whole],
        "newest first": rows[::-1] + whole,
    }[place]
    findings = Findings()
    found = read("\n".join([f"{header},use", *rows]), findings)
    assert [value for _, value, _ in found] == [number + 0.5 for number in range(60)]
    assert findings.skipped == {"total": len(rows) - 60}


def test_a_long_period_that_overlaps_nothing_and_a_time_of_arrival_make_no_total(read):
    edges = DAYS[:20] + DAYS[30:]
    rows = [f"{start:%F},{end:%F},1.5" for start, end in zip(edges, edges[1:], strict=False)]
    assert len(read("\n".join(["from,to,use", *rows]))) == 49
    rows = [f"{day:%F %R},{day + timedelta(hours=1 + 200 * (day.day == 9)):%F %R},1.5" for day in DAYS]
    assert len(read("\n".join(["time,received,use", *rows]))) == 60


def table(days, header="time,use", key=""):
    return "\n".join([header, *(f"{day:%F},{key}1.5" for day in days)]) + "\n"


@pytest.mark.parametrize("second", [table(DAYS), table(DAYS[20:40]), table(DAYS, "time,export")])
def test_a_second_table_over_the_same_times_is_refused(read, second):
    with pytest.raises(InputError, match="line 62: another table begins here"):
        read(table(DAYS) + second)


@pytest.mark.parametrize("length", [5, 9, 10, 11, 35])
def test_short_tables_over_the_same_times_are_refused_too(read, length):
    with pytest.raises(InputError, match=f"line {length + 2}: another table begins here"):
        read(table(DAYS[:length]) * 2)


def test_a_table_over_the_times_of_an_earlier_one_than_the_last_is_refused(read):
    with pytest.raises(InputError, match="line 63: another table begins here"):
        read((table(DAYS[:30]) + table(DAYS[30:])) * 2)
    assert len(read(table(DAYS[:20]) + table(DAYS[40:]) + table(DAYS[20:40]))) == 60


def test_exports_that_overlap_a_little_or_name_their_sensors_are_read(read):
    assert len(read(table(DAYS[:35]) + table(DAYS[25:]))) == 70
    assert len(read(table(DAYS[:10]) + table(DAYS))) == 70
    assert len(read(table([*DAYS[:29], datetime(2030, 1, 1)]) + table(DAYS[30:]))) == 60
    found = read("".join(table(DAYS, "time,sensor,use", f"{name},") for name in "ab"))
    assert [key for key, *_ in found] == ["a"] * 60 + ["b"] * 60


def test_a_column_of_whole_numbers_that_tells_series_apart_must_be_named(read):
    text = "time,code,use\n" + "".join(f"{day:%F} 06:30,{code},1.5\n" for day in DAYS for code in (200, 500))
    with pytest.raises(InputError, match="give --key 'code'"):
        read(text, value=("use",))
    assert {key for key, *_ in read(text, key=("code",))} == {"200", "500"}


def test_a_tag_that_is_a_number_is_no_reading_even_in_one_series(read):
    rows = [[day.timestamp(), "1.5"] for day in DAYS]
    found = read(json.dumps({"result": [{"metric": {"quantile": "0.99"}, "values": rows}]}))
    assert [value for _, value, _ in found] == [1.5] * 60


@pytest.mark.parametrize(
    "line", ['{{"sensor": "{}", "value": 1.5}}', "{} flow=1.5 1741932000", '[{{"n": "{}", "v": 1.5}}]']
)
def test_a_key_may_be_as_long_in_every_kind_of_file(read, line):
    assert [key[:4000] for key, *_ in read((line.format("k" * 4000) + "\n") * 3)] == ["k" * 4000] * 3
    with pytest.raises(InputError, match="line 1: the key is over the limit"):
        read((line.format("k" * 20_000) + "\n") * 3, format="line" if "flow" in line else None)


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_parquet_text_is_read_in_every_encoding(read, encoding):
    file, data = io.BytesIO(), pyarrow.table({"sensor": ["a", "b"] * 5, "value": [1.5] * 10})
    pyarrow.parquet.write_table(data, file, use_dictionary=False, column_encoding={"sensor": encoding})
    assert [key for key, *_ in read(file.getvalue())] == ["a", "b"] * 5


@pytest.mark.parametrize("line", [2, 50, 4000])
def test_nuls_between_lines_are_passed_over_and_one_within_a_line_is_named(read, line):
    lines = ["sensor,value\n", *[f"a pump of the old mill,{number}.5\n" for number in range(4000)]]
    assert len(read("".join([*lines[: line - 1], "\0" * 3000 + "\n", *lines[line - 1 :], "\0" * 99]))) == 4000
    lines[line - 1] = lines[line - 1].replace(",", "\0,")
    with pytest.raises(InputError, match=f"line {line}: the line holds a NUL"):
        read("".join(lines))


def test_joined_files_have_their_columns_inferred_once_but_each_keeps_its_own_zone(tmp_path, monkeypatch):
    calls, real = [], columns._choose
    monkeypatch.setattr(columns, "_choose", lambda *given: calls.append(1) or real(*given))
    for number in range(6):
        title = "Time zone: UTC+2" if number == 5 else f"Export of part {number}"
        (tmp_path / f"{number}.csv").write_text(f"{title}\n" + table(DAYS[10 * number :][:10]))
    times = [one.timestamp for _, one in read_files([str(tmp_path)], Request(join=True), Findings())]
    assert len(calls) == 2 and [time % 86_400 for time in times] == [0] * 50 + [22 * 3600] * 10


def test_joined_files_with_one_title_keep_their_own_separators(tmp_path):
    (tmp_path / "a.csv").write_text("Export, plant 1\n" + table(DAYS[:30]))
    (tmp_path / "b.csv").write_text("Export, plant 1\n" + table(DAYS[30:]).replace(",", ";"))
    assert len(list(read_files([str(tmp_path)], Request(join=True), Findings()))) == 60
