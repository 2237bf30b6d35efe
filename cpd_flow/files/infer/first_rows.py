"""The sample of a file's first rows from which its columns are inferred.

`FirstRows` holds the sample, and answers questions about its columns. JSON records are laid out as rows too.
`SharedRows` builds one sample from many files, for `--join`.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar, cast

from cpd_flow.files.cells import Row, fold, is_empty, is_name, is_number, mostly, split_unit, switch_in
from cpd_flow.files.request import InputError
from cpd_flow.formats.spelling.misspellings import suggestion

T = TypeVar("T")

_CELLS_JUDGED = 100  # in each column, to tell what it holds

# Limits on the sample that joined files share.
MAX_FILES = 40
_MAX_ROWS = 2000
_MAX_LARGE_ROWS = 20_000  # from `fetch_large_sample`
_MAX_CELLS = 1_000_000

# Text that could hold a reading: a decimal (1.5), a long number (123), or a number with a unit (t=20C).
_LIKE_A_READING = re.compile(r"\d[.,]\d|\d{3}|[ :=]-?\d+ *[^\d ]")
# Files whose titles differ are still read alike, unless those could state a zone.
_MAY_NAME_A_ZONE = re.compile(r"zone|offset|\b(?:tz|in)\b", re.IGNORECASE)


@dataclass(repr=False)
class FirstRows:
    """A file's header and first rows of data.

    Every row is as wide as `header`. If the file has no header, the names are empty strings.
    """

    name: str
    header: Row
    rows: list[Row]
    fetch_large_sample: Callable[[int], list[Row]]  # up to so many rows, from the next unread one
    units: Row = field(default_factory=list)  # each column's text from the rows between header and data
    titles: list[str] = field(default_factory=list)  # the lines above the header
    header_is_certain: bool = True  # whether the header is certainly names, and not a row of data
    # What messages call a column: "column", or "field" for JSON. Fields cannot be chosen by number.
    noun: str = "column"
    # Text that a JSON record shares with its whole list, such as Prometheus's code="200". It is no reading.
    tags: set[int] = field(default_factory=set)
    _decided: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, question: Hashable, decide: Callable[[], T]) -> T:
        """Remember a decision, since joined files share their sample and would all reach the same."""
        if question not in self._decided:
            self._decided[question] = decide()
        return cast(T, self._decided[question])

    @property
    def columns(self) -> range:
        return range(len(self.header))

    def cells(self, column: int) -> list[str]:
        """Up to about a hundred of a column's cells that are not empty, spread evenly over the sample."""
        cells = self.once(column, lambda: [row[column] for row in self.rows if not is_empty(row[column])])
        return cells[:: 1 + len(cells) // _CELLS_JUDGED]

    def name_with_units(self, column: int) -> str:
        """A column's name, followed by its units."""
        return f"{self.header[column]} {self.units[column]}" if self.units else self.header[column]

    @cached_property
    def numeric(self) -> set[int]:
        return self.columns_where(is_number)

    def columns_where(self, test: Callable[[str], object]) -> set[int]:
        """The columns in which most cells pass `test`."""
        return {
            column for column in self.columns if mostly([bool(test(cell)) for cell in self.cells(column)])
        }

    def possible_value_columns(self, taken: set[int]) -> set[int]:
        """The columns that could hold readings, other than those `taken`.

        These are the columns of plain numbers. Only if there are none do numbers with units count, and only
        failing those do switches (on and off).
        """
        taken = taken | self.tags
        return (
            self.numeric - taken
            or self.columns_where(lambda cell: is_number(cell) or split_unit(cell)) - taken
            or self.columns_where(lambda cell: switch_in(cell) is not None) - taken
        )

    def find(self, label: str) -> int:
        """Find a column by its name, its number (the first is 1) or a JSON path, or raise `InputError`."""
        if self.noun == "column" and label.isdecimal() and 1 <= int(label) <= len(self.header):
            return int(label) - 1
        found = self.named(label)
        if len(found) > 1 and self.noun == "column":
            numbers = " or ".join(str(column + 1) for column in found)
            raise InputError(f"{self.name} has several columns named {label!r}; choose by number: {numbers}")
        if not found:
            raise self.missing_column_error(label)
        return found[0]

    def named(self, label: str) -> list[int]:
        """The columns with exactly this name, or else those that match it loosely, as in another
        letter case.
        """
        loosely = fold if self.noun == "column" else str.casefold
        exact = [column for column, name in enumerate(self.header) if name == label]
        return exact or [
            column for column, name in enumerate(self.header) if name and loosely(name) == loosely(label)
        ]

    def missing_column_error(self, label: str) -> InputError:
        """The error for a column that does not exist."""
        problem = (
            f"{self.name} has no column" if self.noun == "column" else f"no record of {self.name} has a field"
        )
        return InputError(f"{problem} {label!r}{suggestion(label, self.quotable_names)} ({self.choices()})")

    @cached_property
    def quotable_names(self) -> Row:
        """The names that messages may quote.

        There are none if the header might really be a row of readings, since no error may reveal a reading.
        """
        like_data = any(name and (not is_name(name) or _LIKE_A_READING.search(name)) for name in self.header)
        return (
            self.header
            if any(self.header) and self.rows and (self.header_is_certain or not like_data)
            else []
        )

    def mention(self, column: int) -> str:
        """How a message refers to a column: by name if that is safe to show, or else by number."""
        return (
            repr(self.header[column][:80]) if self.quotable_names and self.header[column] else str(column + 1)
        )

    def choices(self) -> str:
        """A phrase that lists the columns, for an error message."""
        if not self.quotable_names:
            return (
                f"its columns go by number, 1 to {len(self.header)}"
                if self.noun == "column"
                else "it has none"
            )
        more = ", ..." if len(self.header) > 40 else ""
        return f"its {self.noun}s are " + ", ".join(map(self.mention, self.columns[:40])) + more


class SampleCollected(Exception):
    """Raised to stop reading a file once it has added its rows to the shared sample."""


class SharedRows:
    """Gives joined files that have the same columns the same sample, so that they are all read alike.

    Otherwise one file's dates might be read day first, and the next file's month first. The files are opened
    once with `is_collecting` set, to gather rows from up to `file_count` files, and then again to be read.
    """

    def __init__(self, file_count: int) -> None:
        self.is_collecting, self._file_count = False, file_count
        self._spellings: dict[str, str] = {}  # each column name, as the first file with it spelt it
        # For each set of column names, the first rows of each file, with columns sorted by name.
        self._starts: dict[tuple[str, ...], list[list[Row]]] = defaultdict(list)
        self.separators: dict[str, str] = {}  # by how a file begins, where its first line has the separator
        self._samples: dict[Hashable, FirstRows] = {}

    def choose_sample(self, sample: FirstRows) -> FirstRows:
        """Return the shared sample in this file's order of columns, to be used in place of its own `sample`.

        While collecting, store the file's rows instead, and raise `SampleCollected`.
        """
        names = [fold(name) for name in sample.header]
        order = sorted(sample.columns, key=names.__getitem__)
        starts = self._starts[tuple(sorted(names))]
        if self.is_collecting:
            limit = max(1, min(_MAX_LARGE_ROWS, _MAX_CELLS // len(names)) // self._file_count)
            starts.append([[row[column] for column in order] for row in sample.fetch_large_sample(limit)])
            raise SampleCollected
        if not starts:
            return sample
        indices = sorted(sample.columns, key=order.__getitem__)  # undoes `order`

        def first(count: int) -> list[Row]:
            return [[row[at] for at in indices] for rows in starts for row in rows[: count // len(starts)]]

        header = sample.header
        if sample.noun == "column" and len(set(names)) == len(names):
            header = [self._spellings.setdefault(fold(name), name) for name in header]
        titles = sample.titles if any(map(_MAY_NAME_A_ZONE.search, sample.titles)) else []
        look = (
            tuple(header),
            tuple(sample.units),
            tuple(titles),
            sample.header_is_certain,
            frozenset(sample.tags),
        )
        if look not in self._samples:
            self._samples[look] = replace(
                sample, header=header, rows=first(_MAX_ROWS), _decided={},
                fetch_large_sample=lambda _: first(_MAX_LARGE_ROWS),
            )  # fmt: skip
        return self._samples[look]
