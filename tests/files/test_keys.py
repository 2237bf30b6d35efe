"""Series are told apart, and no reading is ever taken for a name."""

import json
import os
import threading
from collections import Counter

import pytest

from cpd_flow.files.request import Findings, InputError, Request
from cpd_flow.files.series import read_files


def table(header, *sensors, count=30, blocks=False, stagger=0):
    rows = [(i, number, sensor) for i in range(count) for number, sensor in enumerate(sensors)]
    rows.sort(key=lambda row: row[1] if blocks else 0)
    body = "".join(
        f"{sensor},{1_741_932_000 + 60 * i + stagger * number},{i}.5\n" for i, number, sensor in rows
    )
    return f"{header},time,value\n{body}"


def keys(found):
    return dict(Counter(row[0] for row in found))


@pytest.mark.parametrize("header", ["entity_id", "TagName", "Station ID", "sensorId", "pump", "Messpunkt"])
@pytest.mark.parametrize("blocks", [False, True])
def test_the_obvious_key_is_taken(read, header, blocks):
    assert keys(read(table(header, "a", "b", blocks=blocks))) == {"a": 30, "b": 30}
    assert keys(read(table(header, "a"))) == {"value": 30}


def test_sensors_that_never_share_a_timestamp(read):
    assert keys(read(table("deviceName", "a", "b", stagger=1))) == {"a": 30, "b": 30}
    assert keys(read(table("id", "1", "2", stagger=1))) == {"1": 30, "2": 30}
    assert keys(read(table("pump", "a", "b", stagger=1), findings := Findings())) == {"value": 60}
    assert "if 'pump' tells series apart" in findings.notes[0]


def test_a_restart_far_down_the_file(read):
    assert keys(read(table("pump", "a", "b", count=3000, blocks=True))) == {"a": 3000, "b": 3000}


def test_a_restart_far_down_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    content = table("entity_id", "a", count=1500) + "b,1741932000,1\n"
    writer = threading.Thread(target=pipe.write_text, args=[content])
    writer.start()
    with pytest.raises(InputError, match="line 1502: 'entity_id' changes here.* --key 'entity_id'"):
        list(read_files([str(pipe)], Request(), Findings()))
    writer.join()


def test_a_sensor_with_several_quantities(read):
    content = table("sensor,kind", "a,t", "a,rh", "b,t", "b,rh")
    assert set(keys(read(content))) == {"a/t", "a/rh", "b/t", "b/rh"}
    assert set(keys(read(content, key=("kind", "sensor")))) == {"t/a", "rh/a", "t/b", "rh/b"}
    with pytest.raises(InputError, match="the candidates are 'kind'"):
        read(content, key=("sensor",))


def test_candidates_are_named_where_none_is_obvious(read):
    with pytest.raises(InputError, match="the candidates are 'line', 'pump'"):
        read(table("line,pump", "x,a", "x,b", "y,a", "y,b"))
    with pytest.raises(InputError, match="give --key 'pump'"):
        read(table("pump", "1", "2"))
    read(table("pump", "1", "2", "2"), findings := Findings())
    assert (
        "60 readings repeated a timestamp, first at line 3" in findings.notes[0]
        and "'pump'" in findings.notes[0]
    )


def test_a_remark_or_a_move_does_not_split_a_series(read):
    rows = [
        f"{1_741_932_000 + i},{i}.5,{'HIGH' if i > 70 else 'ok'},{'hall' if i > 30 else 'shed'}\n"
        for i in range(90)
    ]
    assert keys(read("time,value,status,location\n" + "".join(rows), findings := Findings())) == {"value": 90}
    assert not findings.notes


def test_sensors_in_nested_json(read):
    sensors = [
        {"id": name, "data": [{"t": 1_741_932_000 + i, "temp": 1.5} for i in range(30)]} for name in "ab"
    ]
    assert keys(read(json.dumps({"sensors": sensors}, indent=1))) == {"a": 30, "b": 30}


def test_patterns(read):
    content = "time,sensor,t_in,t_out,t_note,rh\n1741932000,a,1,2,x,3\n"
    assert list(keys(read(content, value=("t_*",)))) == ["a/in", "a/out"]
    assert list(keys(read(content, value=("*",)))) == ["a/t_in", "a/t_out", "a/rh"]
    record = json.dumps({"sensor": "a", "fields": {"in": 1, "out": 2}})
    assert list(keys(read(record, value=("fields.*",)))) == ["a/in", "a/out"]


READINGS = [
    ">250", "<0.5", "< 250", "≥250", "~3", "12 °C", "12C", "1.2e", "250*", "(250", "$250", "USD 250",
    "ca. 250", "25%", "T=250", "T: 25.5", "pH 7.2", "-", "N/A", "n.d.", "NaN", "ERR", "#DIV/0!",
    "OVER RANGE", "<LOD", "1.2.3", "2-3", "(ERR)", "+/-5", "0x1F", "below 5", "true", "−", "E 25.5",
]  # fmt: skip


@pytest.mark.parametrize("cell", READINGS)
@pytest.mark.parametrize("form", ["{}\n", "pump;{}\n", "2025-03-14 06:00;{}\n", "{0};{0}\n"])
def test_a_first_reading_is_never_a_name(read, cell, form):
    content = "".join(form.format(one) for one in [cell, *(f"{i}.5" for i in range(12))])
    said = []
    findings = Findings(announce=said.append)
    for asked in ({}, {"value": ("flow",)}, {"value": ("*",)}, {"value": (str(form.count(";") + 1),)}):
        try:
            found = read(content, findings, **asked)
        except InputError as error:
            said.append(str(error))
        else:
            assert set(keys(found)) <= {"value", "1", "2"} and set(keys(found).values()) == {12}
    assert findings.skipped
    assert not [line for line in said + findings.notes if repr(cell)[:-1] in line]


@pytest.mark.parametrize(
    "name", ["flow", "PM2.5", "Sensor 1", "CO2 (ppm)", "T", "kWh", "温度", "[flow]", "pH"]
)
def test_a_name_is_still_a_name(read, name):
    assert keys(read(f"{name}\n1.5\n2.5\n")) == {name: 2}
    assert keys(read(f"{name}\n>250\n1.5\n2.5\n3.5\n")) == {name: 3}
