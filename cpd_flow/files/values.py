"""Reads the cells of value columns as numbers, allowing for decimal marks, units and `--missing` codes.

One cell is often not enough to go by: `1,234` depends on the decimal mark, and `1.2 kW` on the column's usual
unit. Such questions are settled by a vote among the file's first rows. For privacy, no single reading may
change how the others are read, so a vote must be won by a margin. If it is closer than that, reading stops
and asks for a flag.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import Any

from cpd_flow.files.cells import Row, StoredNumber, clearly_over, is_empty, is_number, split_unit, switch_in
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.job import Job
from cpd_flow.files.lookahead import FAR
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

_SWITCH = "on/off"  # the --unit which says that on and off are readings

# The lead in votes that settles the decimal mark. A tie is read as a decimal point. One changed cell moves
# the lead by at most 2, so a lead of 3 for the comma cannot become a tie.
_CLEAR_LEAD = 3
_CELLS_JUDGED = 20_000  # how many of the first cells vote, so a wide table is judged by fewer rows


class Numbers:
    """Reads the cells of value columns.

    `non_value_columns` are the key, time and label columns, which get no vote.
    """

    def __init__(self, job: Job, sample: FirstRows, non_value_columns: set[int]) -> None:
        self._job, self._sample = job, sample
        self._decimal = DecimalMark(job, sample, non_value_columns)
        # Each unit is read as if it followed a number in a cell, so that both have the same spelling.
        units = [(split_unit(f"1 {unit}") or ("", unit))[1] for unit in job.request.unit]
        self._given_units = {_measure(unit)[0]: unit for unit in units}
        self._unit_of, self._holds_switches = (
            cache(partial(self._once, find)) for find in (self._find_unit, self._find_switches)
        )
        # A --missing code such as 0,99 is one number or two codes, depending on the decimal mark.
        doubtful = [code for code in job.request.missing if _depends_on_the_mark(code)]
        mark = self._decimal.mark_for(" ".join(doubtful), f"{job.name}, --missing") if doubtful else None
        self._codes = Values(mark or job.request.decimal, job.request.missing)

    def read(self, cell: str, column: int, line: int) -> float | str:
        """The cell's number, or else the reason for skipping it, such as "missing"."""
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
            raise InputError(f"{self._job.location(line)}: a quotation mark is not closed")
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

    def _once(self, find: Callable[[int], Any], column: int) -> Any:
        return self._sample.once((find.__name__, column), partial(find, column))

    def _find_switches(self, column: int) -> bool:
        """Whether most of a column's cells are words such as on and off, which are then read as 1 and 0."""
        problem = f"leaves it open whether on and off are readings; give --unit {_SWITCH}, or --missing"
        return _SWITCH in self._given_units or self._has_over(1 / 2, _is_switch, column, problem)

    def _find_unit(self, column: int) -> str | None:
        """The unit to which a column's cells are converted.

        It is None for a column of mostly bare numbers, where a cell with a unit is more likely a remark.
        """
        problem = (
            "leaves it open which unit its readings are in; give --unit for each kind, such as --unit kW"
        )
        if not self._has_over(1 / 4, lambda cell: split_unit(cell) is not None, column, problem):
            return None
        units = [parts[1] for parts in map(split_unit, self._cells(column)) if parts]
        base = _clear_winner([_measure(unit)[0] for unit in units])
        alike = [unit for unit in units if _measure(unit)[0] == base]
        # If the unit with no prefix occurs, such as W beside kW, an extra vote for it settles a near tie.
        unit = self._given_units.get(base or "") or _clear_winner([*alike, base] if base in alike else alike)
        if unit is None:
            raise self._undecided(column, problem)
        return unit

    def _has_over(self, share: float, test: Callable[[str], bool], column: int, problem: str) -> bool:
        found = clearly_over(list(map(test, self._cells(column))), share)
        if found is None:
            raise self._undecided(column, problem)
        return found

    def _cells(self, column: int) -> list[str]:
        cells = (row[column] for row in self._sample.rows)
        return [cell for cell in cells if not is_empty(cell) and not self._codes.is_missing(cell)]

    def _undecided(self, column: int, problem: str) -> InputError:
        return InputError(f"{self._job.name}: {self._sample.noun} {self._sample.mention(column)} {problem}")


def _depends_on_the_mark(code: str) -> bool:
    return ("," in code or "." in code) and parse_with(code, ",") is not None


def _is_switch(cell: str) -> bool:
    return switch_in(cell) is not None


def _clear_winner(votes: Sequence[str | None]) -> str | None:
    """The choice that leads by at least two votes, so that moving one vote cannot make another win."""
    (winner, top_votes), (_, second_votes), *_ = [*Counter(votes).most_common(2), (None, 0), (None, 0)]
    return winner if top_votes - second_votes >= 2 else None


def _measure(unit: str) -> tuple[str, float]:
    """A unit's base unit and its size in that: kW gives ("W", 1000.0)."""
    return _SIZES.get(unit, (unit, 1.0))


def _ratio(unit: str, usual: str) -> float | None:
    """The factor that converts `unit` to `usual`, or None if they measure different things."""
    (base, size), (usual_base, usual_size) = _measure(unit), _measure(usual)
    return size / usual_size if base == usual_base else None


class DecimalMark:
    """Decides whether `1,234` and `1.234` have decimals or thousands, unless --decimal says.

    Cells that can be read in only one way, such as `20,5`, each cast a vote for their mark.
    """

    def __init__(self, job: Job, sample: FirstRows, non_value_columns: set[int]) -> None:
        given = job.request.decimal
        self._job, self._given, self._sample, self._non_value_columns = job, given, sample, non_value_columns
        rows = [] if given else sample.rows[: max(200, _CELLS_JUDGED // max(1, len(sample.header)))]
        votes = sample.once(("marks", *sorted(non_value_columns)), lambda: self._votes(rows))
        self._lead = votes[","] - votes["."]
        self._settled_mark = given or (
            "," if self._lead >= _CLEAR_LEAD else "." if self._lead <= -_CLEAR_LEAD else None
        )
        self.takes_points = (
            self._settled_mark != "," and self._lead <= 0
        )  # so that `float` can read a plain cell

    def parse(self, text: str, line: int) -> float | None:
        """The text as a number, or None. Raises `InputError` if it is ambiguous and the vote is too close."""
        if self._given or not ("," in text or "." in text):
            return parse_with(text, self._given or ".")
        point, comma = parse_with(text, "."), parse_with(text, ",")
        if point is not None and comma is not None and self.mark_for(text, self._job.location(line)) == ",":
            point = None
        if point is None and comma is not None and not self._settled_mark:
            self.takes_points = False  # a later cell such as 1.234 now raises an error, and is never guessed
        return comma if point is None else point

    def mark_for(self, text: str, location: str) -> str:
        """The decimal mark, for text that could be read in two ways."""
        mark: str | None = self._settled_mark
        if mark is None and "," in text:
            mark = self._mark_from_large_sample
        elif mark is None and self.takes_points:
            mark = "."
        if mark is None:
            raise InputError(
                f"{location}: the {'comma' if ',' in text else 'point'} in the value could mark decimals or "
                f"thousands; give --decimal , or --decimal ."
            )
        return mark

    @cached_property
    def _mark_from_large_sample(self) -> str | None:
        """The mark on which a much larger sample is unanimous, unless the first rows leaned the other way."""
        sample = self._sample
        question = "marks in many rows", *sorted(self._non_value_columns)
        votes = sample.once(question, lambda: self._votes(sample.fetch_large_sample(FAR)))
        if votes[","] >= _CLEAR_LEAD and not votes["."] and self._lead >= 0:
            return ","
        return "." if votes["."] >= _CLEAR_LEAD and not votes[","] and self._lead <= 0 else None

    def _votes(self, rows: list[Row]) -> Counter[str]:
        votes: Counter[str] = Counter()
        for row in rows:
            for column, cell in enumerate(row):
                marked = ("," in cell or "." in cell) and len(cell) < 400 and type(cell) is not StoredNumber
                if marked and column not in self._non_value_columns:
                    number = cell if is_number(cell) else (split_unit(cell) or [""])[0]
                    fitting = [mark for mark in ".," if parse_with(number, mark) is not None]
                    votes.update(fitting if len(fitting) == 1 else ())
        return votes
