"""Readings from CSV and its relatives."""

import csv
import math
import unicodedata
from collections.abc import Iterator
from itertools import islice

from cpd_flow.core.readings import Reading
from cpd_flow.core.times import BadTimestamp
from cpd_flow.files.layout import MISSING, Layout, Row, is_date, is_number, split, work_out
from cpd_flow.files.lines import InputError, Lines
from cpd_flow.files.request import Findings, Request, series_key
from cpd_flow.formats.dates import AmbiguousDate, date_order_of, parse_time
from cpd_flow.formats.numbers import parse_with

_SAMPLE_LINES = 200
_MOST_LINES_AHEAD = 100_000  # to settle a decimal mark or a date order
_FIRST_LIKELY_EPOCH = 1e8  # 1973


class Table:
    def __init__(self, lines: Lines, request: Request, findings: Findings) -> None:
        self._lines, self._findings = lines, findings
        self._layout: Layout = work_out(lines.name, lines.peek(_SAMPLE_LINES), request)
        for _ in islice(lines, self._layout.skip):
            pass
        self._time = self._usable_time(asked=request.time is not None)
        self._decimal: str | None = request.decimal or self._decimal_in(self._ahead(_SAMPLE_LINES))
        self._date_order: str | None = request.date_order or self._find_date_order()
        if self._layout.key is not None and request.key is None:
            findings.notes.append(
                f"{lines.name}: column {self._layout.header[self._layout.key]!r} names the sensors"
            )

    def readings(self, prefix: str) -> Iterator[tuple[str, Reading]]:
        layout, name = self._layout, self._lines.name
        rows = split(self._lines, layout.separator)
        columns, several = list(layout.values.items()), len(layout.values) > 1
        line = start = layout.skip
        try:
            for row in rows:
                start, line = line + 1, layout.skip + rows.line_num  # type: ignore[attr-defined]
                if line > start and row and row[-1].endswith("\n") and row[-1].count(layout.separator) > 2:
                    raise csv.Error
                if len(row) != layout.width:
                    if any(cell.strip() for cell in row[layout.width :]):
                        self._findings.skip("too_many_cells", name, start)
                        continue
                    row += [""] * (layout.width - len(row))
                if not row[0] and not any(cell.strip() for cell in row):
                    continue
                sensor = None if layout.key is None else _tidy_key(row[layout.key])
                try:
                    time = self._time_of(row, start)
                except BadTimestamp:
                    self._findings.skip("bad_timestamp", name, start)
                    continue
                for label, column in columns:
                    value = "no_key" if sensor == "" else self._value_of(row[column], start)
                    if isinstance(value, str):
                        self._findings.skip(value, name, start)
                    else:
                        yield series_key(label, sensor, several, prefix), Reading(value, time)
        except csv.Error:
            raise InputError(f"{name}, near line {start}: a quotation mark is not closed") from None

    def _value_of(self, cell: str, line: int) -> float | str:
        """The number, or the reason why there is none."""
        value = None
        if self._decimal != "," and "_" not in cell:
            try:  # noqa: SIM105
                value = float(cell)
            except ValueError:
                pass
        if value is None:
            if cell.strip().lower() in MISSING:
                return "no_value"
            if "\n" in cell.strip():
                raise InputError(f"{self._lines.name}, line {line}: a quotation mark is not closed")
            if self._decimal is None and is_number(cell):
                self._decimal = self._decimal_in([[cell]]) or self._decimal_in(self._ahead(_MOST_LINES_AHEAD))
                if self._decimal is None:
                    raise InputError(
                        f"{self._lines.name}, line {line}: the comma in the value could mark decimals or "
                        f"thousands; give --decimal , or --decimal ."
                    )
            value = parse_with(cell, self._decimal or ".")
        if value is None:
            return "other_decimal_mark" if is_number(cell) else "not_a_number"
        return value if math.isfinite(value) else "not_finite"

    def _time_of(self, row: Row, line: int) -> float | None:
        if not self._time:
            return None
        text = row[self._time[0]] if len(self._time) == 1 else " ".join(row[column] for column in self._time)
        try:
            seconds = parse_time(text, self._date_order)
        except AmbiguousDate:
            raise InputError(
                f"{self._lines.name}, line {line}: the date could be day/month or month/day; "
                f"give --date-order dmy or --date-order mdy"
            ) from None
        except BadTimestamp:
            if text.strip().lower() not in MISSING:
                raise
            return None
        return None if math.isnan(seconds) else seconds

    def _ahead(self, count: int) -> Iterator[Row]:
        lines = self._lines.peek(count)
        return (next(split([line[:100_000]], self._layout.separator), []) for line in lines)

    def _time_cells(self, columns: tuple[int, ...], count: int) -> list[str]:
        cells = (" ".join(row[c] for c in columns if c < len(row)).strip() for row in self._ahead(count))
        return [cell for cell in cells if cell]

    def _usable_time(self, asked: bool) -> tuple[int, ...]:
        columns, name = self._layout.time, self._lines.name
        cells = self._time_cells(columns, _SAMPLE_LINES)[:20]
        numbers = [parse_with(cell, ".") or 0 for cell in cells if is_number(cell)]
        if cells and not numbers and not any(map(is_date, cells)):
            problem = f"{name}: column {columns[0] + 1} holds no dates that can be read"
            if asked:
                raise InputError(f"{problem}; use ISO 8601, or epoch seconds")
            self._findings.notes.append(f"{problem}, so events have no times")
            return ()
        if numbers and max(numbers) < _FIRST_LIKELY_EPOCH and not 19_000_000 < min(numbers) < 21_000_000:
            small = (
                f"{name}: column {columns[0] + 1} holds numbers too small for dates (spreadsheet day counts?)"
            )
            self._findings.notes.append(
                small + (", read as seconds" if asked else ", so events have no times")
            )
            return columns if asked else ()
        return columns

    def _find_date_order(self) -> str | None:
        for count in (_SAMPLE_LINES, _MOST_LINES_AHEAD):
            cells = self._time_cells(self._time, count)
            order = next(filter(None, map(date_order_of, cells)), None)
            if order or not any(cell[1:3].strip("0123456789") in ("/", "-") for cell in cells):
                return order
        return None

    def _decimal_in(self, rows: "Iterator[Row] | list[Row]") -> str | None:
        """The mark that more cells need. 1,234 and 1.234 say nothing either way."""
        votes, text_columns = 0, {self._layout.key, *self._time}
        for row in rows:
            for column, cell in enumerate(row):
                if len(row) == 1 or column not in text_columns:
                    votes += (parse_with(cell, ".") is not None) - (parse_with(cell, ",") is not None)
        return None if votes == 0 else "." if votes > 0 else ","


def _tidy_key(cell: str) -> str:
    """Names that look the same are the same sensor."""
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\u00a0", " ")).strip()
