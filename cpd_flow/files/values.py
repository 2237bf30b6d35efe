"""The numbers of a table's columns, through decimal marks, units and codes for no reading."""

import math
from collections import Counter
from collections.abc import Iterable

from cpd_flow.files.cells import Exact, Row, is_empty, is_number, mostly, split_unit, switch_in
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


class Numbers:
    """Reads the cells of value columns."""

    def __init__(self, job: Job, sample: Sample, columns: Iterable[int], not_numbers: set[int]) -> None:
        self._job, self._sample, self._not_numbers = job, sample, not_numbers
        self._decimal = job.request.decimal or self._decimal_in(sample.rows[:200])
        self._codes = Values(job.request.decimal or self._decimal, job.request.missing)
        self._units = {column: _usual_unit(sample.cells(column)) for column in columns}
        self._switches = {
            c for c in self._units if mostly([switch_in(x) is not None for x in sample.cells(c)])
        }

    def read(self, cell: str, column: int, line: int) -> float | str:
        """The number, or the reason why there is none."""
        if (self._decimal != "," or type(cell) is Exact) and "_" not in cell:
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
        if column in self._switches and (state := switch_in(cell)) is not None:
            return state
        scale: float | None = 1.0
        if (usual := self._units[column]) and (parts := split_unit(cell)):
            cell, scale = parts[0], _ratio(parts[1], usual)
        if self._decimal is None and "," in cell and is_number(cell):
            self._settle_decimal(cell, line)
        value = parse_with(cell, self._decimal or ".")
        if value is None:
            return "other_decimal_mark" if is_number(cell) else "not_a_number"
        if self._codes.is_missing(value):
            return "missing"
        if scale is None:
            return "other_unit"
        return value * scale if math.isfinite(value * scale) else "not_finite"

    def _settle_decimal(self, cell: str, line: int) -> None:
        self._decimal = self._decimal_in([[cell]]) or self._decimal_in(self._sample.far())
        if self._decimal is None:
            raise InputError(
                f"{self._job.place(line)}: the comma in the value could mark decimals or thousands; "
                f"give --decimal , or --decimal ."
            )

    def _decimal_in(self, rows: list[Row]) -> str | None:
        """The mark that more cells need. 1,234 and 1.234 say nothing either way."""
        votes = 0
        for row in rows:
            for column, cell in enumerate(row):
                marked = ("," in cell or "." in cell) and len(cell) < 400 and type(cell) is not Exact
                if marked and (len(row) == 1 or column not in self._not_numbers):
                    number = cell if is_number(cell) else (split_unit(cell) or [""])[0]
                    votes += (parse_with(number, ".") is not None) - (parse_with(number, ",") is not None)
        return None if votes == 0 else "." if votes > 0 else ","


def _usual_unit(cells: list[str]) -> str | None:
    units = [parts[1] for parts in map(split_unit, cells) if parts]
    return Counter(units).most_common(1)[0][0] if 4 * len(units) > len(cells) else None


def _ratio(unit: str, usual: str) -> float | None:
    """How many of the usual unit make one of this; None if they measure different things."""
    base, size = _SIZES.get(unit, (unit, 1.0))
    usual_base, usual_size = _SIZES.get(usual, (usual, 1.0))
    return size / usual_size if base == usual_base else None
