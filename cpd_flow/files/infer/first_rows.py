"""The first rows of a table or of a list of records, by which its columns are judged."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from cpd_flow.files.cells import Row, fold, is_empty, is_name, is_number, mostly, split_unit, switch_in
from cpd_flow.files.request import InputError
from cpd_flow.formats.spelling.misspellings import suggestion

_CELLS_JUDGED = 100


@dataclass(repr=False)
class FirstRows:
    """Every row has a cell for each of `header`, whose names are empty if the file has none."""

    name: str
    header: Row
    rows: list[Row]
    far: Callable[[], list[Row]]  # many more rows, from the next that is to be read
    units: Row = field(default_factory=list)  # what the rows between the header and the data say of a column
    titles: list[str] = field(default_factory=list)  # the lines above the header
    sure: bool = True  # that the header is not a row of data
    noun: str = "column"

    @property
    def columns(self) -> range:
        return range(len(self.header))

    def cells(self, column: int) -> list[str]:
        """Some that are not empty, from all through the sample."""
        cells = [row[column] for row in self.rows if not is_empty(row[column])]
        return cells[:: 1 + len(cells) // _CELLS_JUDGED]

    def heading(self, column: int) -> str:
        return f"{self.header[column]} {self.units[column]}" if self.units else self.header[column]

    @cached_property
    def numeric(self) -> set[int]:
        return self.holding(is_number)

    def holding(self, test: Callable[[str], object]) -> set[int]:
        return {
            column for column in self.columns if mostly([bool(test(cell)) for cell in self.cells(column)])
        }

    def readable(self, taken: set[int]) -> set[int]:
        """The other columns of plain numbers, or else of numbers with units, or else of switches."""
        return (
            self.numeric - taken
            or self.holding(lambda cell: is_number(cell) or split_unit(cell)) - taken
            or self.holding(lambda cell: switch_in(cell) is not None) - taken
        )

    def find(self, label: str) -> int:
        """A column by name or number, or a field by its path."""
        if self.noun == "column" and label.isdecimal() and 1 <= int(label) <= len(self.header):
            return int(label) - 1
        found = self.named(label)
        if len(found) > 1 and self.noun == "column":
            numbers = " or ".join(str(column + 1) for column in found)
            raise InputError(f"{self.name} has several columns named {label!r}; choose by number: {numbers}")
        if not found:
            raise self.lacks(label)
        return found[0]

    def named(self, label: str) -> list[int]:
        alike = fold if self.noun == "column" else str.casefold
        exact = [column for column, name in enumerate(self.header) if name == label]
        return exact or [
            column for column, name in enumerate(self.header) if name and alike(name) == alike(label)
        ]

    def lacks(self, label: str) -> InputError:
        problem = (
            f"{self.name} has no column" if self.noun == "column" else f"no record of {self.name} has a field"
        )
        return InputError(f"{problem} {label!r}{suggestion(label, self.shown)} ({self.choices()})")

    @cached_property
    def shown(self) -> Row:
        """The header, if it is safe to show: a row taken for the header may be data."""
        like_data = any(
            name and (not is_name(name) or re.search(r"\d[.,]\d|\d{3}|[ :=]-?\d+ *[^\d ]", name))
            for name in self.header
        )
        return self.header if any(self.header) and self.rows and (self.sure or not like_data) else []

    def call(self, column: int) -> str:
        """A column in a message, as it can be given to a flag."""
        return repr(self.header[column][:80]) if self.shown and self.header[column] else str(column + 1)

    def choices(self) -> str:
        if not self.shown:
            return (
                f"its columns go by number, 1 to {len(self.header)}"
                if self.noun == "column"
                else "it has none"
            )
        more = ", ..." if len(self.header) > 40 else ""
        return f"its {self.noun}s are " + ", ".join(map(self.call, self.columns[:40])) + more
