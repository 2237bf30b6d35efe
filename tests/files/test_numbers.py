"""Cells as numbers: units, decimal marks, switches and codes for no reading."""

import pytest

from cpd_flow.files.request import Findings, InputError


def test_scaled_units_are_brought_to_one(read):
    findings = Findings()
    found = read("power\n950 W\n1.25 kW\n800 W\n500 mW\n0\n12 °C\n", findings)
    assert [row[1] for row in found] == [950, 1250, 800, 0.5, 0] and findings.skipped == {"other_unit": 1}


def test_a_unit_that_is_a_close_call_is_asked_for(read):
    content = "power\n950 W\n1.25 kW\n1.5 kW\n7\n"
    with pytest.raises(InputError, match="column 'power' leaves it open .* --unit"):
        read(content)
    assert [row[1] for row in read(content, unit=("kW",))] == pytest.approx([0.95, 1.25, 1.5, 7])
    assert [row[1] for row in read("power\n1.25 kW\n1.5 kW\n2 kW\n")] == [1.25, 1.5, 2]


def test_a_number_that_reads_two_ways_needs_a_clear_mark(read):
    assert [row[1] for row in read("t;v\na;1.250\nb;1,5\nc;2,5\nd;3,5\ne;4,250\n")] == [
        1250,
        1.5,
        2.5,
        3.5,
        4.25,
    ]
    for content in ("t;v\na;1.250\nb;1,5\n", "t;v\n" + "a;7\n" * 1500 + "b;1,5\nc;1.250\n"):
        with pytest.raises(InputError, match="the point in the value .* --decimal"):
            read(content)


def test_a_given_unit_leaves_columns_of_other_kinds_alone(read):
    content = "power,temp,pump\n" + "950 W,20 °C,on\n1.25 kW,21 °C,off\n" * 20
    found = read(content, value=("power", "temp", "pump"), unit=("kW",))
    assert [row[1] for row in found] == pytest.approx([0.95, 20, 1, 1.25, 21, 0] * 20)


def test_rows_further_on_can_settle_the_decimal_mark(read):
    found = read("t;v\n" + "a;900,125\n" * 1500 + "b;1000,125\n" * 5)
    assert [row[1] for row in found] == [900.125] * 1500 + [1000.125] * 5


def test_a_list_of_missing_codes_needs_no_decimal_mark(read):
    found = read("v\n1\n-999\nERR\n-9999\n2\n", missing=("-999,-9999", "ERR,OFFLINE"))
    assert [row[1] for row in found] == [1, 2]


def test_switches(read):
    assert [row[1] for row in read("v\non\n7\noff\n", unit=("on/off",))] == [1, 7, 0]
    assert [row[1] for row in read("entity_id,state\na,on\na,off\na,unavailable\na,ON\n")] == [1, 0, 1]
    assert [row[1] for row in read("rpm\n900\noff\n950\n")] == [900, 950]


@pytest.mark.parametrize(
    "content",
    [
        "t;value\na;1,5\nb;-200,0\nc;-200\nd;Bad\ne;2,5\n",
        "value\n1.5 V\n-200 V\n-2e2\nbad\n2.5 V\n",
        '{"value": [1.5, -200]}\n{"value": "-200"}\n{"value": "BAD"}\n{"value": 2.5}\n',
        'm value=1.5\nm value=-200\nm value=-200i\nm value="Bad"\nm value=2.5\n',
    ],
)
def test_missing_codes(read, content):
    findings = Findings()
    assert [row[1] for row in read(content, findings, value=("value",), missing=("-200", "Bad"))] == [
        1.5,
        2.5,
    ]
    assert findings.skipped == {"missing": 3}
