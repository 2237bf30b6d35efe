"""Refusing a file whose tables, one below the other, go over the same times.

Exports that were joined end to end are one series, even if they overlap a little. But a second table over the
same times, such as power received below power delivered, is another series, and would look like a change.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.files.totals import Timed

_MIN_ROWS = 5


def refusing_stacked_tables(
    job: Job, rows: Iterable[Timed], header_line: Callable[[], int]
) -> Iterator[Timed]:
    """Pass the rows on. `header_line` gives the line of the latest header, as far as they have been read."""
    earlier: dict[str, list[float]] = {}  # each sensor's first and last time, in its latest table
    rows_before = 0
    for line, table in groupby(rows, lambda _: header_line()):
        spans: dict[str, list[float]] = {}
        count = repeated = 0
        for item in table:
            _, _, sensor, time = item
            if time is not None:
                span = spans.get(sensor) or spans.setdefault(sensor, [time, time])
                if time > span[1]:
                    span[1] = time
                elif time < span[0]:
                    span[0] = time
                count += 1
                if sensor in earlier and earlier[sensor][0] <= time <= earlier[sensor][1]:
                    repeated += 1
                    _check(job, line, repeated, rows_before)
            yield item
        _check(job, line, repeated, count)
        earlier, rows_before = earlier | spans, count


def _check(job: Job, line: int, repeated: int, rows: int) -> None:
    if repeated >= _MIN_ROWS and repeated > 0.8 * rows:
        raise InputError(
            f"{job.location(line)}: another table begins here, over the same times as the one before, so it "
            f"seems to be of another sensor; split the file, or add a column that names each"
        )
