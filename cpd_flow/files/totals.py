"""Skipping rows that sum others up, in tables whose rows are periods. Only times decide, and they are public.

A year of daily rows may end with a row for the whole year, and each month may have one too. Such a row has a
time like any other, but its period holds that of a row beside it.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from cpd_flow.files.cells import Row
from cpd_flow.files.job import Job
from cpd_flow.files.row_time import RowTime
from cpd_flow.formats.spelling.dates import end_of_period

# A row, with its line, its sensor and its time.
Timed = tuple[int, Row, str, float | None]
Period = tuple[float, float]

_ROWS_JUDGED = 60
# A period ends where the next starts, or at its own last second, minute or day.
_SHORT_BY = (0, 1, 60, 86_400)


@dataclass(frozen=True)
class Ends:
    """Reads the end of a row's period in the same way as its start."""

    row_time: RowTime
    sources: dict[int, int]  # for each column of the start, the matching column of the end
    spell: Callable[[str], str] = str
    short_by: float = 0

    def of(self, row: Row) -> float | None:
        cells = list(row)
        for column, source in self.sources.items():
            cells[column] = self.spell(row[source])
        end = self.row_time.seconds_if_sound(cells)
        return None if end is None else end + self.short_by


def find_ends(row_time: RowTime, rows: list[Row], values: set[int]) -> Ends | None:
    """A period's end may be in the cell of its start, or in columns just after.

    None if the rows are no periods.
    """
    columns, rows = row_time.columns, rows[:_ROWS_JUDGED]
    starts = list(map(row_time.seconds_if_sound, rows))
    known = sorted({start for start in starts if start is not None})
    free = set(range(len(rows[0]) if rows else 0)) - values - set(columns)
    layouts = [{column: column + shift for column in columns} for shift in (1, 2)]
    layouts.append({columns[-1]: columns[-1] + 1})  # one date, with a clock time for each end
    choices = [Ends(row_time, layout) for layout in layouts if set(layout.values()) <= free]
    for ends in (Ends(row_time, {columns[0]: columns[0]}, end_of_period), *choices):
        gaps = Counter(
            known[bisect_right(known, start)] - end
            for start, end in zip(starts, map(ends.of, rows), strict=True)
            if start is not None and end is not None and start < known[-1]
        )
        for gap, count in gaps.most_common(1):
            if gap in _SHORT_BY and 2 * count > len(rows):
                return replace(ends, short_by=gap)
    return None


def without_period_totals(job: Job, rows: Iterable[Timed], ends: Ends) -> Iterator[Timed]:
    """A sensor's row is held back until its next one has been seen."""
    held: dict[str, tuple[Timed, Period | None]] = {}
    for item in rows:
        line, row, sensor, start = item
        period = None if start is None else (start, max(start, ends.of(row) or start))
        before, period_before = held.get(sensor, (None, None))
        if _holds(period, period_before):
            job.skip("total", line)
            continue
        if before and _holds(period_before, period):
            job.skip("total", before[0])
        elif before:
            yield before
        held[sensor] = item, period
    yield from (item for item, _ in held.values())


def _holds(outer: Period | None, inner: Period | None) -> bool:
    if outer is None or inner is None or inner[0] == inner[1]:
        return False
    return outer[0] <= inner[0] and inner[1] <= outer[1] and outer[1] - outer[0] > 2 * (inner[1] - inner[0])
