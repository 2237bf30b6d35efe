"""Numbers in a file, where 1,234 and 1.234 could each be read in two ways.

Those go by the cells that can be read in only one. No one value may change how the others are read, so that
vote has a margin, within which the reader stops and asks for --decimal.
"""

from collections import Counter
from functools import cached_property

from cpd_flow.files.cells import Row, StoredNumber, is_number, split_unit
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.formats.spelling.numbers import parse_with

_FIRM = 3  # a lead in votes. One cell can move it by two, and with no lead a point marks decimals
_CELLS_JUDGED = 20_000  # at the start; a wide table is judged by fewer rows


class DecimalMark:
    def __init__(self, job: Job, sample: FirstRows, not_numbers: set[int]) -> None:
        given = job.request.decimal
        self._job, self._given, self._sample, self._not_numbers = job, given, sample, not_numbers
        rows = [] if given else sample.rows[: max(200, _CELLS_JUDGED // max(1, len(sample.header)))]
        votes = self._votes(rows)
        self._lead = votes[","] - votes["."]
        self._firm = given or ("," if self._lead >= _FIRM else "." if self._lead <= -_FIRM else None)
        self.takes_points = self._firm != "," and self._lead <= 0  # so that `float` can read a plain cell

    def parse(self, text: str, line: int) -> float | None:
        if self._given or not ("," in text or "." in text):
            return parse_with(text, self._given or ".")
        point, comma = parse_with(text, "."), parse_with(text, ",")
        if point is not None and comma is not None and self.mark_for(text, self._job.place(line)) == ",":
            point = None
        if point is None and comma is not None and not self._firm:
            self.takes_points = False
        return comma if point is None else point

    def mark_for(self, text: str, place: str) -> str:
        """The decimal mark, for text that could be read in two ways."""
        mark = self._firm or (self._further_on if "," in text else "." if self.takes_points else None)
        if mark is None:
            raise InputError(
                f"{place}: the {'comma' if ',' in text else 'point'} in the value could mark decimals or "
                f"thousands; give --decimal , or --decimal ."
            )
        return mark

    @cached_property
    def _further_on(self) -> str | None:
        """The mark on which many more rows agree, unless the first rows leaned the other way."""
        votes = self._votes(self._sample.far())
        if votes[","] >= _FIRM and not votes["."] and self._lead >= 0:
            return ","
        return "." if votes["."] >= _FIRM and not votes[","] and self._lead <= 0 else None

    def _votes(self, rows: list[Row]) -> Counter[str]:
        votes: Counter[str] = Counter()
        for row in rows:
            for column, cell in enumerate(row):
                marked = ("," in cell or "." in cell) and len(cell) < 400 and type(cell) is not StoredNumber
                if marked and column not in self._not_numbers:
                    number = cell if is_number(cell) else (split_unit(cell) or [""])[0]
                    fitting = [mark for mark in ".," if parse_with(number, mark) is not None]
                    votes.update(fitting if len(fitting) == 1 else ())
        return votes
