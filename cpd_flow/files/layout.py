"""Working out a table's separator, header and columns from its first lines."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from cpd_flow.core.times import BadTimestamp
from cpd_flow.files.lines import InputError
from cpd_flow.files.request import KEY_NAMES, TIME_NAMES, Request
from cpd_flow.formats.dates import AmbiguousDate, parse_time
from cpd_flow.formats.names import suggestion
from cpd_flow.formats.numbers import parse_with

MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-", "?"})
_SEPARATORS = ("\t", ";", "|", ",", " ")  # in order of preference: the last two also occur inside cells
_ONE_COLUMN = "\x1f"

Row = list[str]


@dataclass(frozen=True)
class Layout:
    separator: str
    skip: int  # lines before the data
    width: int
    header: Row
    values: dict[str, int]  # by label
    key: int | None
    time: tuple[int, ...]  # none, one, or a date column and a time column


def split(lines: Iterable[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def is_number(cell: str) -> bool:
    return parse_with(cell, ".") is not None or parse_with(cell, ",") is not None


def is_date(cell: str) -> bool:
    try:
        parse_time(cell, None)
    except BadTimestamp as error:
        return isinstance(error, AmbiguousDate)
    return bool(cell.strip()) and not is_number(cell)


def work_out(name: str, lines: list[str], request: Request) -> Layout:
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    separator = request.separator or (declared[1] if declared else _separator(name, lines, request))
    numbered = _rows(lines, separator)
    rows = [row for _, row in numbered]
    width, numeric = _shape(rows)
    header_at, first = _header(rows, width, numeric, request)
    header = [] if header_at is None else [cell.strip() for cell in rows[header_at]]
    if header:
        header[0] = header[0].lstrip("# ") or header[0]
    skip = numbered[first - 1][0] if first else 0
    columns = _Columns(name, header, max(width, len(header)), rows[first:])
    key = columns.find(request.key) if request.key else columns.named(KEY_NAMES)
    values = {label: columns.find(label) for label in request.values}
    key = None if key in values.values() and not request.key else key
    time = columns.time(request.time, {key, *values.values()})
    values = values or columns.lone_value(numeric - {key, *time})
    if {key, *time} & {*values.values()}:
        raise InputError(f"{name}: keys and times are published, so a value's column cannot be one of them")
    return Layout(separator, skip, columns.width, header, values, key, time)


def _rows(lines: list[str], separator: str) -> list[tuple[int, Row]]:
    """The rows that hold anything, each with the number of its line."""
    found = []
    for number, line in enumerate(lines, 1):
        row = next(split([line[: csv.field_size_limit()]], separator), [])
        if any(cell.strip() for cell in row):
            found.append((number, row))
    return found


def _shape(rows: list[Row]) -> tuple[int, set[int]]:
    """The usual width, and the columns that mostly hold numbers. The later rows are past any titles."""
    body = rows[len(rows) // 2 :]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else 1
    numeric = set()
    for column in range(width):
        cells = [
            row[column] for row in body if len(row) > column and row[column].strip().lower() not in MISSING
        ]
        if 2 * sum(map(is_number, cells)) > len(cells):
            numeric.add(column)
    return width, numeric


def _separator(name: str, lines: list[str], request: Request) -> str:
    whole = [row[0] for _, row in _rows(lines, _ONE_COLUMN)]
    body = whole[len(whole) // 2 :]
    for separator in _SEPARATORS:
        rows = [row for _, row in _rows(lines, separator)]
        later = rows[len(rows) // 2 :]
        if 2 * sum(len(row) > 1 for row in later) <= len(later):
            continue
        if separator not in ", " or 2 * sum(map(is_number, body)) <= len(body):
            return separator
        # Lines such as 12,5 are one number or two. A header, or the user, has to say which.
        titles = [row for row in rows[:30] if not any(map(is_number, row))]
        if titles and (separator == " " or len(titles[-1]) > 1):
            return separator if len(titles[-1]) == len(later[-1]) and separator == "," else _ONE_COLUMN
        if titles or request.decimal or len(set(map(len, later))) > 1:
            return _ONE_COLUMN
        if request.values or request.key or request.time:
            return separator
        raise InputError(
            f"{name}: with no header, each line could be one number or two columns; "
            f"give --decimal for one number, or --value with a column's number"
        )
    return _ONE_COLUMN


def _header(rows: list[Row], width: int, numeric: set[int], request: Request) -> tuple[int | None, int]:
    """The indices of the header, if there is one, and of the first row of data."""

    def is_data(row: Row) -> bool:
        cells = [row[column] for column in numeric if column < len(row)]
        return len(row) >= min(width, 2) and any(map(is_number, cells))

    # A title can hold a number, but is not followed by another such row.
    data = next((i for i in range(len(rows)) if all(map(is_data, rows[i : i + 2]))), len(rows))
    wanted = [fold(label) for label in (*request.values, request.key, request.time) if label]
    wanted = [label for label in wanted if not label.isdecimal()]
    named = [i for i, row in enumerate(rows[: data + 1]) if wanted and set(wanted) <= set(map(fold, row))]
    if named:
        return named[-1], named[-1] + 1
    for i in reversed(range(data)):
        cells = [cell.strip() for cell in rows[i] if cell.strip().lower() not in MISSING]
        units = all(cell[0] in "([" for cell in cells)
        covers = all(column < len(rows[i]) and rows[i][column].strip() for column in numeric - {0})
        if covers and not units and not any(is_number(cell) or is_date(cell) for cell in cells):
            return i, i + 1
    return None, next((i for i in range(data) if len(rows[i]) == width and any(map(is_date, rows[i]))), data)


def fold(label: str) -> str:
    """A name without regard to letter case, spacing or the way its accents are encoded."""
    return re.sub(r"[\s_#\ufeff-]+", " ", unicodedata.normalize("NFKC", label)).strip().casefold()


@dataclass
class _Columns:
    name: str
    header: Row
    width: int
    rows: list[Row]

    def find(self, label: str) -> int:
        exact = [i for i, cell in enumerate(self.header) if cell == label]
        found = exact or [i for i, cell in enumerate(self.header) if fold(cell) == fold(label)]
        if len(found) > 1:
            numbers = " or ".join(str(i + 1) for i in found)
            raise InputError(f"{self.name} has several columns named {label!r}; choose by number: {numbers}")
        if found:
            return found[0]
        if label.isdecimal() and 1 <= int(label) <= self.width:
            return int(label) - 1
        raise InputError(
            f"{self.name} has no column {label!r}{suggestion(label, self._names())} ({self._choices()})"
        )

    def named(self, names: Iterable[str]) -> int | None:
        folded = [fold(cell) for cell in self.header]
        return next((folded.index(name) for name in names if name in folded), None)

    def time(self, label: str | None, taken: set[int | None]) -> tuple[int, ...]:
        date, clock = self.named(["date"]), self.named(["time"])
        column = self.find(label) if label else self.named(TIME_NAMES)
        if date is not None and clock is not None and column in (date, clock):
            clocks = self._cells(clock)
            if clocks and all(re.match(r"\s*\d{1,2}:\d\d", cell) for cell in clocks):
                return date, clock
        if column is not None and (label or column not in taken):
            return (column,)
        for column in range(self.width):
            cells = self._cells(column)
            if column not in taken and cells and 2 * sum(map(is_date, cells)) > len(cells):
                return (column,)
        return ()

    def lone_value(self, numeric: set[int]) -> dict[str, int]:
        column = self.find("value") if self.named(["value"]) is not None else None
        if column is None and len(numeric) > 1 and self.header and not self.header[0]:
            numeric = numeric - {0}  # an unnamed first column is a row index
        if column is None and len(numeric) == 1:
            (column,) = numeric
        if column is None:
            problem = "several columns of numbers" if numeric else "no column of numbers near its start"
            raise InputError(f"{self.name} has {problem}; name one with --value ({self._choices()})")
        label = self.header[column] if column < len(self.header) else ""
        return {label if label and fold(label) != "value" else "value": column}

    def _cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows[:20] if column < len(row) and row[column].strip()]

    def _names(self) -> Row:
        """The header, if it is safe to show: a row taken for the header may be data."""
        like_data = any(re.search(r"^\W*\d|\d[.,]\d|\d{3}|[ :=]-?\d+ *[^\d ]", cell) for cell in self.header)
        return [] if like_data or not self.rows else self.header

    def _choices(self) -> str:
        if not self._names():
            return f"its columns go by number, 1 to {self.width}"
        return "its columns are " + ", ".join(repr(cell) for cell in self.header[:40])
