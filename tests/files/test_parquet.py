"""What data lakes put in a Parquet cell, and small files that could take gigabytes."""

import gzip
import io
from functools import partial
from uuid import UUID

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from cpd_flow.files.containers import json_text, opening
from cpd_flow.files.request import Findings, InputError
from tests.files.exports import CLEAN, TIMES, VALUES

IDS = [UUID(int=2**127 + n) for n in (1, 2)]


def parquet(**columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), buffer := io.BytesIO())
    return buffer.getvalue()


def in_fours(items):
    return [items[start : start + 4] for start in range(0, len(items), 4)]


@pytest.mark.parametrize(
    ("cells", "kind", "names"),
    [
        ([one.bytes for one in IDS], pyarrow.binary(16), list(map(str, IDS))),
        ([b"\xff\x01", b"\xff\x02"], pyarrow.binary(), ["0xff01", "0xff02"]),
        ([b"a", "é".encode()], pyarrow.large_binary(), ["a", "é"]),
    ],
)
def test_keys_in_bytes_tell_sensors_apart(read, cells, kind, names):
    keys = pyarrow.array([cell for cell in cells for _ in TIMES], kind)
    found = read(parquet(device_id=keys, ts=TIMES * 2, value=VALUES * 2))
    assert found == [(name, *pair) for name in names for pair in CLEAN]


def test_a_list_holds_readings_in_turn(read):
    read = partial(read, value=("samples",))
    found = read(parquet(ts=TIMES[::4], samples=in_fours(VALUES)))
    assert found == [("samples", value, CLEAN[i - i % 4][1]) for i, value in enumerate(VALUES)]
    assert read(parquet(ts=in_fours(TIMES), samples=in_fours(VALUES))) == [("samples", *one) for one in CLEAN]
    epochs = in_fours([int(time) for _, time in CLEAN])
    assert read(parquet(times=epochs, samples=in_fours(VALUES))) == [("samples", *one) for one in CLEAN]
    records = [{"time": time, "kwh": value} for time, value in zip(TIMES, VALUES, strict=True)]
    assert read(parquet(samples=in_fours(records)), value=("samples.kwh",)) == [
        ("samples.kwh", *one) for one in CLEAN
    ]


def test_gaps_in_lists_are_counted_and_uneven_ones_refused(read):
    found = read(parquet(ts=TIMES[:4], value=[[1.5, None], None, [], [2.5]]), findings := Findings())
    assert [value for _, value, _ in found] == [1.5, 2.5] and findings.skipped == {"no_value": 3}
    with pytest.raises(InputError, match="row 2: the lists .* differ in length"):
        read(parquet(ts=[TIMES[:1], TIMES[1:3]], value=[[1.5], [2.5]]))


def test_a_list_that_is_not_named_changes_nothing(read):
    content = parquet(ts=TIMES[:3], temp=[7, 8, 9], alarms=[[1, 2], [], [3]])
    assert [value for _, value, _ in read(content)] == [7, 8, 9]
    with pytest.raises(InputError, match="both a list and a plain column"):
        read(content, value=("temp", "alarms"))
    with pytest.raises(InputError, match="name one with --value .*'accel'"):
        read(parquet(ts=TIMES[:2], accel=[[0.1, 0.2, 9.8]] * 2))


def test_an_index_of_pandas_may_hold_the_times_and_no_cell_is_a_comment(read):
    content = parquet(sensor=["# 1"] * 160, v=VALUES, __index_level_0__=[int(time) for _, time in CLEAN])
    assert read(content) == [("# 1", *one) for one in CLEAN]


def test_a_stray_cell_refuses_only_its_own_sheet(read):
    book = openpyxl.Workbook()
    for row in [["flow"], [1.5], [2.5]]:
        book.active.append(row)
    book.create_sheet("notes")["XFD1048576"] = "x"
    book.save(buffer := io.BytesIO())
    assert [value for _, value, _ in read(buffer.getvalue(), sheet="1")] == [1.5, 2.5]
    with pytest.raises(InputError, match="sheet 'notes' reaches to row 1,048,576"):
        read(buffer.getvalue())


def test_limits_are_named(read, monkeypatch):
    monkeypatch.setattr(opening, "_MAX_BLANKS", 1000)
    monkeypatch.setattr(json_text, "_MAX_OBJECTS", 1000)
    for content, cause in [
        (gzip.compress(b"\n" * 2000), "line 1001: over 1,000 lines in a row are blank"),
        ('{\n"a": [' + "{}," * 2000 + "{}]}", "over the limit of 1,000 objects"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(content)


@pytest.mark.parametrize(("start", "end"), [("[", "]"), ('{"a":', "}")])
def test_json_that_is_too_deep_is_called_so(read, start, end):
    with pytest.raises(InputError, match="too deep"):
        read(start * 200_000 + "1" + end * 200_000)
