"""The numbers of a table's columns, through decimal marks, units and codes for no reading.

What a cell leaves open is settled by the file's first rows. No one value may change how the others are read,
so each such vote has a margin, within which the reader stops and asks for a flag.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

from cpd_flow.files.cells import Exact, Row, is_empty, is_number, split_unit, switch_in, verdict
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.files.sample import Sample
from cpd_flow.formats.numbers import parse_with
from cpd_flow.formats.values import Values

# Dashboards scale each cell for display, so one column may hold both 950 W and 1.2 kW.
_PREFIXES = {"n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "h": 1e2, "k": 1e3, "K": 1e3}
_PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12, "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}
_SCALABLE = (
    "W Wh V A VA var Ah Hz Pa bar J N Ω g m l L s B b bit B/s b/s bps m/s l/s L/s S/cm g/l g/L g/m3 Sv/h"
)
_SIZES = {prefix + unit: (unit, size) for unit in _SCALABLE.split() for prefix, size in _PREFIXES.items()}
_SIZES |= {"min": ("s", 60.0), "mins": ("s", 60.0), "hour": ("s", 3600.0), "hours": ("s", 3600.0)}

_SWITCH = "on/off"  # the `unit` of a column of switches
_FIRM_LEAD = 3  # of commas over points. One cell moves it by two, and from 0 or less a point marks decimals
_CELLS_FOR_THE_MARK = 20_000  # a wider table is judged by fewer rows


class Numbers:
    """Reads the cells of value columns."""

    def __init__(self, job: Job, sample: Sample, not_numbers: set[int]) -> None:
        self._job, self._sample, self._decimal = job, sample, job.request.decimal
        given = {",": _FIRM_LEAD, ".": -1}.get(self._decimal or "")
        self._commas_lead = given or _lead_of_commas(sample.rows, not_numbers)
        self._unit_of, self._holds_switches = cache(self._find_unit), cache(self._find_switches)
        codes = " ".join(job.request.missing)
        self._codes = Values(self._mark_for(codes, f"{job.name}, --missing"), job.request.missing)

    def read(self, cell: str, column: int, line: int) -> float | str:
        """The number, or the reason why there is none."""
        if (self._commas_lead <= 0 or type(cell) is Exact) and "_" not in cell:
            try:
                value = float(cell)
            except ValueError:
                return self._read_text(cell, column, line)
            if value in self._codes.missing_numbers:
                return "missing"
            return value if math.isfinite(value) else "not_finite"
        return self._read_text(cell, column, line)

    def _read_text(self, cell: str, column: int, line: int) -> float | str:
        if self._codes.is_missing(cell):
            return "missing"
        if is_empty(cell):
            return "no_value"
        if "\n" in cell.strip():
            raise InputError(f"{self._job.place(line)}: a quotation mark is not closed")
        if (state := switch_in(cell)) is not None and self._holds_switches(column):
            return state
        value = self._number(cell, line)
        scale: float | None = 1.0
        if value is None and (parts := split_unit(cell)) and (unit := self._unit_of(column)):
            cell, value, scale = parts[0], self._number(parts[0], line), _ratio(parts[1], unit)
        if value is None:
            return "other_decimal_mark" if is_number(cell) else "not_a_number"
        if self._codes.is_missing(value):
            return "missing"
        if scale is None:
            return "other_unit"
        return value * scale if math.isfinite(value * scale) else "not_finite"

    def _number(self, text: str, line: int) -> float | None:
        """Only one that could be read in two ways, such as 1,234, goes by the other cells."""
        if self._decimal or not ("," in text or "." in text):
            return parse_with(text, self._decimal or ".")
        point, comma = parse_with(text, "."), parse_with(text, ",")
        if point is not None and comma is not None:
            return comma if self._mark_for(text, self._job.place(line)) == "," else point
        if comma is not None and not self._commas_lead:
            self._commas_lead = 1  # the first rows showed no mark, and 1.234 can no longer be taken as it is
        return comma if point is None else point

    def _mark_for(self, text: str, place: str) -> str | None:
        if self._decimal or not ("," in text or "." in text):
            return self._decimal
        if self._commas_lead >= _FIRM_LEAD:
            return ","
        if self._commas_lead < 0 or (self._commas_lead == 0 and "," not in text):
            return "."
        mark = "comma" if "," in text else "point"
        raise InputError(
            f"{place}: the {mark} in the value could mark decimals or thousands; "
            f"give --decimal , or --decimal ."
        )

    def _find_switches(self, column: int) -> bool:
        if self._job.request.unit:
            return self._job.request.unit.casefold() == _SWITCH
        problem = f"has about as many switches as numbers; give --unit {_SWITCH}, or name them with --missing"
        return self._has_over(1 / 2, lambda cell: switch_in(cell) is not None, column, problem)

    def _find_unit(self, column: int) -> str | None:
        """None in a column of bare numbers, where a cell with a unit is more likely a remark."""
        if self._job.request.unit:
            return (split_unit(f"1 {self._job.request.unit}") or ("", self._job.request.unit))[1]
        problem = "leaves it open which unit its readings are in; give --unit, such as --unit kW"
        if not self._has_over(1 / 4, lambda cell: split_unit(cell) is not None, column, problem):
            return None
        unit = _clear_unit([parts[1] for parts in map(split_unit, self._cells(column)) if parts])
        if unit is None:
            raise self._undecided(column, problem)
        return unit

    def _has_over(self, share: float, test: Callable[[str], bool], column: int, problem: str) -> bool:
        found = verdict(list(map(test, self._cells(column))), share)
        if found is None:
            raise self._undecided(column, problem)
        return found

    def _cells(self, column: int) -> list[str]:
        cells = (row[column] for row in self._sample.rows)
        return [cell for cell in cells if not is_empty(cell) and not self._codes.is_missing(cell)]

    def _undecided(self, column: int, problem: str) -> InputError:
        return InputError(f"{self._job.name}: {self._sample.noun} {self._sample.call(column)} {problem}")


def _lead_of_commas(rows: list[Row], not_numbers: set[int]) -> int:
    """How many more cells need a decimal comma than a point. 1,234 and 1.234 say nothing either way."""
    lead = 0
    for row in rows[: max(200, _CELLS_FOR_THE_MARK // len(rows[0]))] if rows else ():
        for column, cell in enumerate(row):
            marked = ("," in cell or "." in cell) and len(cell) < 400 and type(cell) is not Exact
            if marked and column not in not_numbers:
                number = cell if is_number(cell) else (split_unit(cell) or [""])[0]
                lead += (parse_with(number, ",") is not None) - (parse_with(number, ".") is not None)
    return lead


def _clear_unit(units: list[str]) -> str | None:
    """The commonest size of the commonest kind of unit. A unit with no prefix has a vote in hand."""
    base = _clear_winner([_measure(unit)[0] for unit in units])
    alike = [unit for unit in units if _measure(unit)[0] == base]
    return _clear_winner([*alike, base] if base in alike else alike)


def _clear_winner(votes: Sequence[str | None]) -> str | None:
    """One that leads by two, so that moving one vote cannot make another win."""
    (winner, most), (_, second), *_ = [*Counter(votes).most_common(2), (None, 0), (None, 0)]
    return winner if most - second >= 2 else None


def _measure(unit: str) -> tuple[str, float]:
    return _SIZES.get(unit, (unit, 1.0))


def _ratio(unit: str, usual: str) -> float | None:
    """How many of the usual unit make one of this; None if they measure different things."""
    (base, size), (usual_base, usual_size) = _measure(unit), _measure(usual)
    return size / usual_size if base == usual_base else None
