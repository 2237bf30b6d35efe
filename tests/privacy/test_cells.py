"""Changing one value of a file changes no other reading. At most, it has the file refused."""

import itertools
import json

import pytest

from cpd_flow.files.request import Findings, InputError, Request
from cpd_flow.files.series import read_files


def table(cells):
    return "time;value\n" + "".join(f"{1_760_000_000 + row};{cell}\n" for row, cell in enumerate(cells))


def undated(cells):
    return "k;value\n" + "".join(f"a;{cell}\n" for cell in cells)


def records(cells):
    return "".join(json.dumps({"value": cell}) + "\n" for cell in cells)


def lists(cells):
    return "".join(f"[{cell}, 5]\n" for cell in cells)


def lines(cells):
    return "".join(f"{cell}\n" for cell in cells)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("written", "kinds", "asked"),
    [
        (table, ["1.250", "1,5", "1.5"], {}),
        (table, ["1,250", "1,5", "1.5"], {}),
        (table, ["1.250", "1,250", "1,5", "7"], {}),
        (table, ["-999,9", "1,5", "1.5", "9"], {"missing": ("-999,9",)}),
        (table, ["950 W", "1.25 kW", "2 MW"], {}),
        (table, ["950 W", "1.25 kW", "12 °C", "7"], {}),
        (table, ["on", "7"], {}),
        (table, ["7", "1,5", "١٢"], {}),
        (undated, ["50%", "7"], {"unit": ("%",), "value": ("value",), "key": ("k",)}),
        (records, ["950 W", "1.25 kW", "7"], {}),
        (lists, ["7", "2000000000"], {}),
        (lines, ["20,5", "20"], {"value": ("1",)}),
    ],
    ids=lambda given: getattr(given, "__name__", str(given)),
)
def test_no_one_value_changes_another(tmp_path, written, kinds, asked):
    """Every file of so many such cells, whatever its mix, beside each that differs from it in one."""
    read, size = {}, 8

    def readings(cells):
        if cells not in read:
            (path := tmp_path / "data").write_text(written(cells))
            try:
                found = read_files([str(path)], Request(**asked), Findings())
                read[cells] = {(line, *rest) for line, rest in _by_line(found)}
            except InputError:
                read[cells] = None
        return read[cells]

    compared = 0
    for cells in itertools.combinations_with_replacement(kinds, size):
        for place, other in itertools.product({size - 1 - cells[::-1].index(cell) for cell in cells}, kinds):
            one, two = readings(cells), readings((*cells[:place], other, *cells[place + 1 :]))
            if one is not None and two is not None and one != two:
                compared += 1
                assert len({line for line, *_ in one ^ two}) == 1, (cells, place, other)
    assert compared


def _by_line(found):
    for line, own in itertools.groupby(found, lambda pair: pair[1].position):
        yield line, [(key, reading.value, reading.timestamp) for key, reading in own]
