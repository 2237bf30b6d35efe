"""Files as people save them give the clean file's readings, or a message that names the cause."""

import gzip
import json
import tracemalloc
from datetime import UTC, datetime, timedelta

import pytest

from cpd_flow.files.request import Findings, InputError, Request
from cpd_flow.files.series import read_files

TIMES = [datetime(2024, 3, 1, tzinfo=UTC) + timedelta(hours=i, seconds=7) for i in range(400)]
VALUES = [round(7345.25 * (i % 7 - 2) / 3, 2) for i in range(400)]
CLEAN = [(value, time.timestamp()) for value, time in zip(VALUES, TIMES, strict=True)]


def table(separator=",", header=("time", "Flow °"), time="{:%Y-%m-%d %H:%M:%S}".format, value=str, end="\n"):
    rows = [header] * bool(header) + [(time(t), value(v)) for t, v in zip(TIMES, VALUES, strict=True)]
    return "".join(separator.join(row) + end for row in rows)


def comma(value):
    return str(value).replace(".", ",")


SAVED = {
    "clean": table(),
    "semicolons and decimal commas": table(";", value=comma),
    "tabs": table("\t"),
    "bars": table("|"),
    "spaces after commas": table(", "),
    "quoted decimal commas": table(value=lambda v: f'"{comma(v)}"'),
    "thousands": table(value='"{:,.2f}"'.format),
    "european thousands": table(";", value=lambda v: f"{v:,.2f}".translate(str.maketrans(",.", ".,"))),
    "accounts": table(value=lambda v: f"({-v})" if v < 0 else str(v)),
    "crlf": table(end="\r\n"),
    "cr": table(end="\r"),
    "trailing separator": table(end=",\n"),
    "empty rows": table(end="\n\n,\n"),
    "bom": table().encode("utf-8-sig"),
    "utf-16": table("\t").encode("utf-16"),
    "utf-16 with no bom": table().encode("utf-16-be"),
    "utf-32 with no bom": table().encode("utf-32-le"),
    "utf-16 with no bom, under a title": ("Отчёт о расходе\n" + table()).encode("utf-16-le"),
    "windows": table().encode("cp1252"),
    "gzip": gzip.compress(table().encode("utf-16")),
    "titles": "Plant report\nExported,2024\n\n" + table(),
    "sep line": "sep=;\n" + table(";"),
    "upper case": table(header=("TIME", " FLOW °")),
    "day first": table(time="{:%d/%m/%Y %H:%M:%S}".format),
    "month first": table(time="{:%m/%d/%Y %I:%M:%S %p}".format),
    "dotted": table(";", time="{:%d.%m.%Y %H:%M:%S}".format),
    "date and time apart": table(header=("Date", "Time", "Flow °"), time="{:%Y-%m-%d,%H:%M:%S}".format),
    **{
        f"epoch x{unit}": table(time=lambda t, unit=unit: str(int(t.timestamp()) * unit))
        for unit in (1, 10**3, 10**6)
    },
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("values", [(), ("flow °",)])
def test_a_table_however_it_was_saved(read, form, values):
    findings = Findings()
    assert [row[1:] for row in read(SAVED[form], findings, value=values)] == CLEAN
    assert not findings.skipped


def test_no_header(read):
    assert [row[1:] for row in read(table(header=None))] == CLEAN
    assert [row[1:] for row in read(table(header=None), value=("2",), time=("1",))] == CLEAN
    assert (
        read("  1.5e0\n  2.5\n") == read("value\n1,5\n2,5\n") == [("value", 1.5, None), ("value", 2.5, None)]
    )
    assert read("1  2.5\n2  3.5\n", value=("2",)) == [("2", 2.5, None), ("2", 3.5, None)]
    assert read("a,b\n1,5\n2,6\n", value=("b",)) == [("b", 5, None), ("b", 6, None)]


def test_long_and_wide_tables(read):
    content = "unit,a,b\nx,1,2\ny,3,\n"
    assert read(content, key=("unit",), value=("a",)) == [("x", 1, None), ("y", 3, None)]
    assert [row[:2] for row in read(content, value=("a", "b"))] == [("a", 1), ("b", 2), ("a", 3)]
    assert [row[0] for row in read(content, key=("unit",), value=("a", "b"))] == ["x/a", "x/b", "y/a"]


def test_json_lines(read):
    lines = [
        json.dumps({"Sensor": "p", "time": t.isoformat(), "d": {"v": str(v)}})
        for t, v in zip(TIMES, VALUES, strict=True)
    ]
    findings = Findings()
    assert read("\n".join([*lines, "", "{broken"]), findings, value=("d.v",)) == [
        ("p", *row) for row in CLEAN
    ]
    assert findings.skipped == {"bad_json": 1} and findings.first_skipped["bad_json"].endswith("line 402")
    assert [row[:2] for row in read('{"value": [1, 2]}\n')] == [("value", 1), ("value", 2)]


def test_skipped_cells_are_counted_with_their_place(read):
    findings = Findings()
    bad = "2024-05-01,\n2024-05-01,n/a\n2024-05-01,NaN\n2024-05-01,7345 m\nTotal,7345\n2024-05-01,7345,25\n"
    assert len(read(table() + bad, findings)) == 400
    assert findings.skipped == {
        "no_value": 2,
        "not_finite": 1,
        "not_a_number": 1,
        "bad_timestamp": 1,
        "too_many_cells": 1,
    }
    assert findings.first_skipped["not_a_number"].endswith("line 405")


@pytest.mark.parametrize(
    ("content", "request_", "cause"),
    [
        ("", {}, "is empty"),
        ("time,value\n", {}, "no usable reading"),
        ("a,b\n7345.1,2\n3,4\n", {}, "several columns of numbers"),
        (table(), {"value": ("Flow",), "key": ("flwo",)}, "no column 'flwo'"),
        ("7345.1,x\n7345.2,y\n", {"value": ("flow",)}, "go by number"),
        ("a,45 kg\nb,345 kg\nc,45 kg\n", {"value": ("mass",)}, "go by number"),
        ("a,A\n1,2\n", {"value": ("a ",)}, "several columns named"),
        ("time,value\n01/02/2024,7345\n", {}, "line 2: the date could be day/month"),
        ("id;value\nx;7,345\ny;1,000\n", {}, "line 2: the comma in the value"),
        ("7345,5\n7345,6\n", {}, "one number or two columns"),
        ("t,value\nnoon,7345\n", {"time": ("t",)}, "holds no dates"),
        (table() + '2024-05-01,"7345\n' + table(header=None), {}, "line 402: a quotation mark"),
        (gzip.compress(table().encode())[:-200], {}, "cut short"),
        (b"PK\x03\x04 7345", {}, "damaged"),
        (b"%PDF 7345", {}, "not a text file"),
        (b"\x28\xb5\x2f\xfd 7345", {}, "pipe it through zstdcat"),
        ('{\n "value": 7345,,\n}', {}, "line 2: the JSON is not valid"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_the_cause_is_named_and_no_cell_is_quoted(read, content, request_, cause):
    with pytest.raises(InputError, match=cause) as error:
        read(content, **request_)
    assert "345" not in str(error.value).rpartition("/data")[2]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(tmp_path):
    def peak(copies):
        path = tmp_path / "big.csv"
        path.write_text(table() + table(header=None) * copies)
        tracemalloc.start()
        assert sum(1 for _ in read_files([str(path)], Request(), Findings())) == 400 * (copies + 1)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(100) < 1.2 * peak(10)


@pytest.mark.parametrize("name", ["time", "sensor"])
def test_a_value_is_never_taken_for_a_time_or_a_key(read, name):
    for content in (json.dumps({name: 7345.5}), f"{name}\n7345.5\n"):
        assert read(content, value=(name,)) == [(name, 7345.5, None)]
        with pytest.raises(ValueError, match="are published"):
            read(content, value=(name,), key=(name,))
