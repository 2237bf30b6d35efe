"""Finds a table's header and its first row of data, among titles, comments and rows of units.

Start at `find_layout`. It learns from the later rows of a sample which columns hold readings and dates, finds
the first rows of that shape, and looks above them for the header. Column names are published, so a row that
might hold a reading is not taken for the header.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, takewhile

from cpd_flow.files.cells import (
    Row,
    fold,
    is_date,
    is_empty,
    is_name,
    is_number,
    is_reading,
    mostly,
    names_a_time,
    split_unit,
)
from cpd_flow.files.request import Request
from cpd_flow.formats.spelling.dates import is_clock

# A row, with its line number in the file.
Numbered = tuple[int, Row]

_MAX_HEADER_ROWS = 5
_COMMENT = re.compile(r'\s*"?(?:#(?!\d|[A-Z/0]+[!?]|N/A)|//|%\s|/\*)')
_UNIT = re.compile(
    r"[(\[].*[)\]]|\S{0,8}[°%‰µμ²³]\S{0,8}|[a-zA-Z]{1,4}[23]?/[a-zA-Z]{1,4}\^?[23]?|[-=]+|\d+[snd]|[CFKVAWms]"
    r"|(?i:deg(rees?)?[ _]?[cfkt]?|celsius|percent|[kmg]w|[kmg]?wh|[mk]v|ma|[hkm]?pa|m?bar|mb|psi|[mck]m|m3"
    r"|ft|in|sec|ms|k?hz|rpm|pp[mb]|kg|lux|dbm?|ntu|psu|volts?|amps?|watts?|meters?"
    r"|avg|smp|tot|std|wvc|double|float|long|int)"
)


@dataclass(frozen=True)
class Layout:
    """How the top of a table is laid out. `titles` are above the header, and `units` are just below it."""

    first: int  # the index of the first row of data
    width: int
    header: Row  # empty if there is none
    units: list[Row]
    titles: list[Row]
    header_is_certain: bool  # whether the header is certainly names, and not a row of data
    has_readings: bool


class NoComment(str):
    """Marks a first cell such as `% humidity`, which starts like a comment but is a sensor's name."""

    __slots__ = ()


def is_comment(text: str) -> bool:
    return type(text) is not NoComment and _COMMENT.match(text) is not None


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell.strip()[:100]) is not None


def end_of_prose(lines: list[str]) -> int:
    """Where the table seems to begin: the first of five consecutive lines with digits, or else 0."""
    marks = "".join("1" if re.search(r"\d", line) else "0" for line in lines)
    return max(0, marks.find("11111"))


def find_layout(rows: list[Row], request: Request) -> Layout:
    """Find the layout from a file's first rows that are not blank.

    A row that has all the columns which the user named is taken as the header.
    """
    shape = _Shape(rows)
    data = next((i for i in range(len(rows)) if all(map(shape.is_data, rows[i : i + 2]))), len(rows))
    wanted = {fold(label) for label in (*request.value, *request.key, *request.time) if "*" not in label}
    wanted = {label for label in wanted if not label.isdecimal()}
    named = [i for i, row in enumerate(rows[: data + 1]) if wanted and wanted <= set(map(fold, row))]
    at = named[-1] if named else _header_above(rows, data, shape)
    if at is None:
        first = next((i for i in range(data) if shape.may_be_data(rows[i])), data)
        return Layout(first, shape.width, [], [], rows[:first], False, bool(shape.readings))
    below = rows[at + 1 : min(data, at + _MAX_HEADER_ROWS)]
    units = list(takewhile(shape.describes_columns, below))
    header = [" ".join(cell.split()) if "\n" in cell else cell.strip() for cell in shape.unmarked(rows[at])]
    header[0] = header[0].lstrip("# ") or header[0]
    sure = shape.names_dates(rows[at]) or shape.is_surely_names(rows[at], rows[at + 1 :])
    unmarked = [shape.unmarked(row) for row in units]
    return Layout(at + 1 + len(units), shape.width, header, unmarked, rows[:at], sure, bool(shape.readings))


def _header_above(rows: list[Row], data: int, shape: "_Shape") -> int | None:
    """The index of the header among the rows before index `data`, or None if there is no header.

    If several rows could be it, the nearest that names the time column wins. Failing that, it is the nearest
    full row that is not a row of units.
    """
    nearest = next((i for i in reversed(range(data)) if shape.may_be_header(rows[i], rows[data:])), None)
    if nearest is None:
        return None
    above = range(nearest, max(-1, nearest - _MAX_HEADER_ROWS), -1)
    block = [i for i in above if i == nearest or shape.may_be_header(rows[i], rows[data:])]
    for i in block:
        if shape.names_dates(rows[i]) and not shape.is_units(rows[i]):
            return i
    filled = sum(bool(cell.strip()) for cell in rows[nearest])
    for i in block:
        as_full = sum(bool(cell.strip()) for cell in rows[i]) >= filled and len(rows[i]) == len(rows[nearest])
        if (
            not shape.is_units(rows[i])
            and as_full
            and (i == nearest or not is_comment(rows[i][0]) or filled > 1)
        ):
            return i
    return nearest


def _first_table(rows: list[Row]) -> list[Row]:
    """The rows before any header that repeats in a new order, as when exports are joined end to end."""
    seen: dict[frozenset[str], Row] = {}
    for at, row in enumerate(rows):
        names = frozenset(row)
        if len(names) > 1 and seen.setdefault(names, row) != row and at > 10 and all(map(is_name, row)):
            return rows[:at]
    return rows


def _are_numbered(row: Row) -> bool:
    """Whether a row has names that count up, such as c0, c1, c2. Alone, `c1` could mean "circa 1"."""
    parts = [
        match.groups() for cell in row if (match := re.fullmatch(r"([^\W\d]+) ?(\d{1,4})", cell.strip()))
    ]
    return len(parts) > 1 and all(a == b and int(m) + 1 == int(n) for (a, m), (b, n) in pairwise(parts))


class _Shape:
    """What a row of data looks like, learnt from the later rows of the sample, which are past any titles.

    `width` is the usual number of cells. `readings` and `dates` are the columns that mostly hold those.
    """

    def __init__(self, rows: list[Row]) -> None:
        body = _first_table([row for row in rows if not is_comment(row[0])] or rows)
        body = body[end_of_prose(["".join(row) for row in body]) :]
        body = body[max(len(body) // 2, len(body) - 500) :]
        self.width = Counter(map(len, body)).most_common(1)[0][0] if body else 1
        body = body[:: 1 + len(body) // 60]
        cells = [[row[c] for row in body if c < len(row) and not is_empty(row[c])] for c in range(self.width)]
        self._is_reading = is_number
        self.readings = {c for c, some in enumerate(cells) if mostly(list(map(is_number, some)))}
        others = [c for c in range(self.width) if c not in self.readings]
        self.dates = {c for c in others if mostly([is_date(x) or is_clock(x) for x in cells[c][:10]])}
        if not self.readings:
            self._is_reading = is_reading
            self.readings = {c for c in others if mostly(list(map(self._is_reading, cells[c])))} - self.dates

    def unmarked(self, row: Row) -> Row:
        """The row without a leading `#` that became a cell of its own, as it does when spaces
        separate cells.
        """
        return row[1:] if len(row) > self.width and row[0].strip() in ("#", "//", "%") and row[-1] else row

    def _under(self, row: Row, columns: set[int]) -> Row:
        """The row's cells in these columns."""
        row = self.unmarked(row)
        return [row[column] if column < len(row) else "" for column in sorted(columns)]

    def _is_dated(self, row: Row) -> bool:
        return any(is_date(cell) or is_clock(cell) for cell in self._under(row, self.dates))

    def is_data(self, row: Row) -> bool:
        cells = self._under(row, self.readings)
        if len(row) < min(self.width, 2) or is_comment(row[0]) or not any(map(self._is_reading, cells)):
            return False
        return self._is_dated(row) if self.dates else not any(map(is_name, cells))

    def may_be_data(self, row: Row) -> bool:
        """A looser test than `is_data`, for a file with no header: rows with an unusable reading pass too."""
        if len(row) != self.width or is_comment(row[0]):
            return False
        return self._is_dated(row) if self.dates else not all(map(is_name, self._under(row, self.readings)))

    def names_dates(self, row: Row) -> bool:
        """Whether it says "time" or the like above a column of dates or epochs, as no row of data does."""
        return any(
            is_name(cell) and names_a_time(cell) for cell in self._under(row, self.dates or self.readings)
        )

    def is_surely_names(self, row: Row, data: list[Row]) -> bool:
        """Whether a row is certainly a header, on evidence that one odd reading could not have produced."""
        names = [is_name(cell) for cell in self._under(row, self.readings)]
        if (
            _are_numbered(row)
            or (len(names) > 1 and all(names))
            or any(map(is_name, self._under(row, self.dates)))
        ):
            return True
        others = (c for c in range(min(len(row), self.width)) if c not in self.readings | self.dates)
        below = {c: [one[c] for one in data if c < len(one)] for c in others}
        return any(
            is_name(row[c]) and row[c] not in cells and 4 * len({*cells}) <= len(cells)
            for c, cells in below.items()
        )

    def may_be_header(self, row: Row, data: list[Row]) -> bool:
        """Whether a row could be the header of the rows in `data`."""
        if _are_numbered(row) and len(self.unmarked(row)) == self.width and not any(map(is_number, row)):
            return row not in data
        covers = all(cell.strip() for cell in self._under(row, self.readings - {0}))
        if self.names_dates(row) and len(row) >= self.width and not any(map(is_date, row)):
            return covers or any(map(is_name, self._under(row, self.readings)))
        if not covers or any(is_number(cell) or is_date(cell) for cell in row):
            return False
        if is_comment(row[0]) and len(self.unmarked(row)) != self.width:
            return False
        if self.dates and all(map(is_name, self._under(row, self.dates))):
            return True
        # With nothing else to go by, it is a header only if nothing in it could be a reading.
        cells = self._under(row, self.readings)
        if not all(
            is_name(cell) or not cell.strip() or cell.strip() == "#" or is_unit(cell) for cell in cells
        ):
            return False
        if any(split_unit(cell) for cell in cells) or (self.readings and not any(map(is_name, cells))):
            return False
        return sum(other == row for other in data) < 2

    def is_units(self, row: Row) -> bool:
        """Whether at least half of a row's cells in the columns of readings are units, such as `°C`."""
        cells = [cell for cell in self._under(row, self.readings) if cell.strip()]
        stamps = [cell for cell in self._under(row, self.dates) if cell.strip()]
        if any(fold(cell) in ("time", "date", "timestamp", "datetime") for cell in stamps):
            return False
        return bool(cells) and 2 * sum(map(is_unit, cells)) >= len(cells)

    def describes_columns(self, row: Row) -> bool:
        """Whether a row between the header and the data gives units or types."""
        if self.dates:
            return not self._is_dated(row)
        # A reading such as 50% looks like a unit, and whether it is read must not depend on the other rows.
        has_reading = any(map(is_reading, self._under(row, self.readings)))
        return is_comment(row[0]) or (self.is_units(row) and not has_reading)
