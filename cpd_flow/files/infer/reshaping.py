"""Rewrites two unusual kinds of row, before a table's header and columns are looked for.

`with_marked_keys` protects sensors' names that start like comments. `DayRows` turns a table with a row for
each day and a column for each time of day, as utilities export, into one with a row for each reading.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cache
from itertools import pairwise

from cpd_flow.files.cells import Row, fold, is_date, is_number
from cpd_flow.files.infer.layout import NoComment, Numbered, is_comment
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.formats.spelling.dates import is_clock, on_day
from cpd_flow.formats.spelling.zones import is_zone

_ROWS_ABOVE_A_HEADER = 200
_MIN_CLOCKS = 4
_REPEATED = 7200  # seconds by which a header's times may go back, as they do when daylight saving ends
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.0+)?)?(?: ?[AaPp][Mm])?(?!\d)"
_CLOCK_IN_A_NAME = re.compile(rf"([^\d]{{0,30}})({_CLOCK})(?: ?(?:[-–—~]|to|bis) ?{_CLOCK})?(.{{0,30}})")
_SOME_DAY = datetime(2000, 1, 1)

Clocks = dict[int, str]  # the time of day that each column stands for


def with_marked_keys(first: list[Row], rows: Iterable[Numbered], *, has_comments: bool) -> Iterator[Numbered]:
    """Mark first cells as `NoComment` where they start like a comment but the row is data.

    A row that starts with `% humidity` is data if it has the same shape as the others. But `# pump` is a row
    that was commented out, if other rows start with `pump`. Without `has_comments`, every row is data.
    """

    @cache  # most files never need it
    def survey() -> tuple[tuple[str, ...], set[str]]:
        later = [row for row in first[len(first) // 2 :] if len(row) > 1]
        later = [row for row in later if not is_comment(row[0])] or later
        shapes = Counter(map(_shape, later[:: 1 + len(later) // 50])).most_common(1)
        return shapes[0][0] if shapes else ("text",), {row[0].strip() for row in first if row}

    def is_data(row: Row) -> bool:
        usual, plain = survey()
        telling = "date" if "date" in usual or usual[0] == "number" else "number"
        rest = row[0].lstrip("#%/ ")
        if len(row) != len(usual) or usual[0] == "date" or rest.strip() in plain:
            return False
        is_alike = any(
            kind == this_kind == telling for kind, this_kind in zip(usual, _shape(row), strict=True)
        )
        return is_alike and not (usual[0] == "number" and is_number(rest))

    for line, row in rows:
        is_name = row and is_comment(row[0]) and (not has_comments or is_data(row))
        yield line, [NoComment(row[0]), *row[1:]] if is_name else row


def _shape(row: Row) -> tuple[str, ...]:
    return tuple(
        "number" if is_number(cell) else "date" if is_date(cell) else "text" for cell in row[:40]
    ) + ("text",) * (len(row) - 40)


class DayRows:
    """Turns rows under a header such as `date, 00:00, 00:30, ...` into rows of `date, hour, value`.

    A table may hold several quantities, as in `Import 07:00` and `Export 07:00`. `kinds` groups the columns
    by those words, and each group becomes one value column.
    """

    def __init__(self, job: Job, header: Row, kinds: dict[str, Clocks]) -> None:
        self._job, self._old_header = job, header
        clocks, *others = ([*kind.values()] for kind in kinds.values())
        if any(other != clocks for other in others):
            raise _unclear(job, f"its columns of {' and '.join(map(repr, kinds))} have different clock times")
        self._clocks = _within_a_day(job, clocks)
        self._columns = list(zip(*kinds.values(), strict=True))
        self._others = sorted({*range(len(header))}.difference(*kinds.values()))
        names = [*kinds] if others else ["value"]
        self.header = [*(header[column] for column in self._others), "hour", *names]
        job.is_by_day = True
        job.summary.append(f"a row for each day, with {len(clocks)} clock times")

    @classmethod
    def among(cls, job: Job, rows: list[Row]) -> "DayRows | None":
        """A `DayRows` if one of the first rows is a header of times of day, and otherwise None.

        It is also None if --value names one of the original columns, since the user then wants them as they
        are.
        """
        for at, header in enumerate(rows[:_ROWS_ABOVE_A_HEADER]):
            kinds = _kinds_in(header)
            columns = [column for kind in kinds.values() for column in kind]
            if not kinds or len(columns) < len(header) / 3 or any(map(is_date, header)):
                continue
            below = (row[c] for row in rows[at + 1 : at + 6] for c in columns if c < len(row))
            is_asked = {*map(fold, job.request.value)} <= {"value", *map(fold, kinds)}
            return cls(job, header, kinds) if is_asked and not any(":" in cell for cell in below) else None
        return None

    def rows(self, rows: Iterable[Numbered], *, has_header: bool) -> Iterator[Numbered]:
        """The rewritten rows. With `has_header`, the header is replaced, and the titles above it are kept."""
        width, is_below = len(self._old_header), not has_header
        for line, row in rows:
            if row == self._old_header:
                if not is_below:
                    yield line, self.header
                is_below = True
            elif not is_below or not any(cell.strip() for cell in row) or is_comment(row[0]):
                yield line, row
            elif any(cell.strip() for cell in row[width:]):
                self._job.skip("too_many_cells", line)
            elif len(row) < width and width - 1 in self._others and self._old_header[-1].strip():
                # A cell is missing, so the day's total may have moved into a column of readings.
                self._job.skip("too_few_cells", line)
            else:
                yield from ((line, one) for one in self._spread(row + [""] * (width - len(row))))

    def check(self, times: tuple[int, ...]) -> None:
        """Raise `InputError` unless the new `hour` column is among the time columns that were chosen."""
        if len(self._others) not in times:
            raise _unclear(self._job, "no column was found to hold plain dates, which --time could name")

    def _spread(self, row: Row) -> Iterator[Row]:
        """One row for each time of day. Any other time of day, such as that of the day's peak, is blanked."""
        cells = (row[column] for column in self._others)
        others = ["" if ":" in cell and is_clock(cell) else cell for cell in cells]
        for clock, columns in zip(self._clocks, self._columns, strict=True):
            yield [*others, clock, *(row[column] for column in columns)]


def _kinds_in(header: Row) -> dict[str, Clocks]:
    """Group the columns whose names hold a time of day by the rest of their names."""
    kinds: dict[str, Clocks] = defaultdict(dict)
    for column, cell in enumerate(header):
        if (match := _CLOCK_IN_A_NAME.fullmatch(cell.strip())) and is_clock(match[2]):
            before, clock, after = (part.strip(" _()[]") for part in match.groups())
            if is_zone(after):
                clock, after = f"{clock} {after}", ""
            kinds[f"{before} {after}".strip() or "value"][column] = clock
    return {name: kind for name, kind in kinds.items() if len({*kind.values()}) >= _MIN_CLOCKS}


def _within_a_day(job: Job, clocks: list[str]) -> list[str]:
    """Check that the times run through one day. A final 00:00 after the evening is rewritten as 24:00."""
    moments = (on_day(_SOME_DAY, clock, None).replace(tzinfo=None) for clock in clocks)
    seconds = [(moment - _SOME_DAY).total_seconds() for moment in moments]
    if not seconds[-1] and seconds[-2] >= 43_200:
        clocks, seconds = (
            [*clocks[:-1], re.sub(_CLOCK, "24:00", clocks[-1], count=1)],
            [*seconds[:-1], 86_400],
        )
    goes_back = any(later < earlier - _REPEATED for earlier, later in pairwise(seconds))
    if goes_back or len(set(seconds)) < 0.9 * len(seconds):
        raise _unclear(job, "its clock times start again within a row")
    return clocks


def _unclear(job: Job, problem: str) -> InputError:
    return InputError(
        f"{job.name} has a column for each clock time, but {problem}. Give it a row for each reading, or "
        f"watch each column by itself with --value '*'"
    )
