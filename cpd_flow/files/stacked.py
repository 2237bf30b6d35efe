"""Refusing a file whose tables, one below the other, go over the same times.

Exports that were joined end to end are one series, even if they overlap a little. But a second table over the
same times, such as power received below power delivered, is another series, and would look like a change.
"""

from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby

from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.files.totals import Timed

_MIN_ROWS = 5
_AT_EACH_END = 30  # times that are kept of a sensor's table
_TABLES = 24  # earlier ones that are remembered for each sensor
_SHORT_TABLE = 50  # one that is shorter may well be repeated at the start of a longer export


def refusing_stacked_tables(
    job: Job, rows: Iterable[Timed], header_line: Callable[[], int]
) -> Iterator[Timed]:
    """Pass the rows on. `header_line` gives the line of the latest header, as far as they have been read."""
    spans: dict[str, deque[tuple[float, float]]] = defaultdict(lambda: deque(maxlen=_TABLES))
    times: dict[str, array[float]] = {}  # each sensor's first and latest, in this table
    count = 0
    for line, table in groupby(rows, lambda _: header_line()):
        for sensor, own in times.items():
            spans[sensor].append(_span_of(own))
        rows_before, times, count, repeated = count, defaultdict(lambda: array("d")), 0, 0
        for item in table:
            if (time := item[3]) is not None:
                count, own = count + 1, times[item[2]]
                own.append(time)
                if len(own) > 2 * _AT_EACH_END:
                    del own[_AT_EACH_END]
                if spans and any(first <= time <= last for first, last in spans.get(item[2], ())):
                    repeated += 1
                    _check(job, line, repeated, max(rows_before, _SHORT_TABLE))
            yield item
        _check(job, line, repeated, count)


def _span_of(times: Iterable[float]) -> tuple[float, float]:
    """Without the first and last few, which a wrong clock may have put years away."""
    ordered = sorted(times)
    few = (len(ordered) + 15) // 25
    return ordered[few], ordered[-1 - few]


def _check(job: Job, line: int, repeated: int, rows: int) -> None:
    if repeated >= _MIN_ROWS and repeated >= 0.8 * rows:
        raise InputError(
            f"{job.location(line)}: another table begins here, within the times of an earlier one, so it "
            f"seems to be of another sensor; split the file, or add a column that names each. If it only "
            f"fills a gap, delete this header and give --sort"
        )
