"""The numbers of a table's columns, through decimal marks, units and codes for no reading.

What a cell leaves open is settled by the file's first rows. No one value may change how the others are read,
so each such vote has a margin, within which the reader stops and asks for a flag.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

from cpd_flow.files.cells import StoredNumber, is_empty, is_number, split_unit, switch_in, verdict
from cpd_flow.files.infer.decimal_mark import DecimalMark
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.formats.fields.values import Values
from cpd_flow.formats.spelling.numbers import parse_with

# Dashboards scale each cell for display, so one column may hold both 950 W and 1.2 kW.
_PREFIXES = {"n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0, "h": 1e2, "k": 1e3, "K": 1e3}
_PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12, "Ki": 2.0**10, "Mi": 2.0**20, "Gi": 2.0**30, "Ti": 2.0**40}
_SCALABLE = (
    "W Wh V A VA var Ah Hz Pa bar J N Ω g m l L s B b bit B/s b/s bps m/s l/s L/s S/cm g/l g/L g/m3 Sv/h"
)
_SIZES = {prefix + unit: (unit, size) for unit in _SCALABLE.split() for prefix, size in _PREFIXES.items()}
_SIZES |= {"min": ("s", 60.0), "mins": ("s", 60.0), "hour": ("s", 3600.0), "hours": ("s", 3600.0)}

_SWITCH = "on/off"  # the `unit` of a column of switches


class Numbers:
    """Reads the cells of value columns."""

    def __init__(self, job: Job, sample: FirstRows, not_numbers: set[int]) -> None:
        self._job, self._sample = job, sample
        self._decimal = DecimalMark(job, sample, not_numbers)
        units = [(split_unit(f"1 {unit}") or ("", unit))[1] for unit in job.request.units]
        self._given_units = {_measure(unit)[0]: unit for unit in units}
        self._unit_of, self._holds_switches = cache(self._find_unit), cache(self._find_switches)
        # A code such as 0,99 may be a number or a list of two.
        doubtful = [code for code in job.request.missing if _depends_on_the_mark(code)]
        mark = self._decimal.mark_for(" ".join(doubtful), f"{job.name}, --missing") if doubtful else None
        self._codes = Values(mark or job.request.decimal, job.request.missing)

    def read(self, cell: str, column: int, line: int) -> float | str:
        """The number, or the reason why there is none."""
        if (self._decimal.takes_points or type(cell) is StoredNumber) and "_" not in cell:
            try:
                value = float(cell)
            except ValueError:
                return self._read_text(cell, column, line)
            if value in self._codes.missing_numbers:
                return "missing"
            return value if math.isfinite(value) else "not_finite"
        return self._read_text(cell, column, line)

    def _read_text(self, cell: str, column: int, line: int) -> float | str:
        if self._codes.is_missing(cell) or cell.strip() in self._job.request.missing:
            return "missing"
        if is_empty(cell):
            return "no_value"
        if "\n" in cell.strip():
            raise InputError(f"{self._job.place(line)}: a quotation mark is not closed")
        if (state := switch_in(cell)) is not None and self._holds_switches(column):
            return state
        scale: float | None = 1.0
        parts = split_unit(cell) if cell.strip("0123456789.,- ") else None
        if parts and (unit := self._given_units.get(_measure(parts[1])[0]) or self._unit_of(column)):
            cell, scale = parts[0], _ratio(parts[1], unit)
        value = self._decimal.parse(cell, line)
        if value is None:
            return "other_decimal_mark" if is_number(cell) else "not_a_number"
        if self._codes.is_missing(value):
            return "missing"
        if scale is None:
            return "other_unit"
        return value * scale if math.isfinite(value * scale) else "not_finite"

    def _find_switches(self, column: int) -> bool:
        problem = f"leaves it open whether on and off are readings; give --unit {_SWITCH}, or --missing"
        return _SWITCH in self._given_units or self._has_over(1 / 2, _is_switch, column, problem)

    def _find_unit(self, column: int) -> str | None:
        """None in a column of bare numbers, where a cell with a unit is more likely a remark."""
        problem = (
            "leaves it open which unit its readings are in; give --unit for each kind, such as --unit kW"
        )
        if not self._has_over(1 / 4, lambda cell: split_unit(cell) is not None, column, problem):
            return None
        units = [parts[1] for parts in map(split_unit, self._cells(column)) if parts]
        base = _clear_winner([_measure(unit)[0] for unit in units])
        alike = [unit for unit in units if _measure(unit)[0] == base]
        # The unit with no prefix has a vote in hand.
        unit = self._given_units.get(base or "") or _clear_winner([*alike, base] if base in alike else alike)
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


def _depends_on_the_mark(code: str) -> bool:
    return ("," in code or "." in code) and parse_with(code, ",") is not None


def _is_switch(cell: str) -> bool:
    return switch_in(cell) is not None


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
