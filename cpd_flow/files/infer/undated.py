"""What can still be told of a file whose rows have no dates that can be read."""

import re
from itertools import pairwise

from cpd_flow.files.cells import mostly, names_a_time, number_in, words_of
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.job import Job
from cpd_flow.formats.spelling.dates import is_clock

_UNITS_OF_TIME = {
    "s",
    "sec",
    "secs",
    "seconds",
    "ms",
    "min",
    "h",
    "hh",
    "mm",
    "ss",
    "elapsed",
    "utc",
    "local",
}
_LIKE_A_TIME = re.compile(r"\d:\d\d|\d[/.-]\d\d?[/.-]\d")


def note_lack_of_dates(job: Job, sample: FirstRows, free: list[int]) -> None:
    """Name the column that seems meant for the time. A bare clock still shows which way the file runs."""
    for column in free:
        words, cells = words_of(sample.header[column]), sample.cells(column)
        plain = bool(words) and all(w in _UNITS_OF_TIME | {"t", "ts"} or names_a_time(w) for w in words)
        named = plain and any(word == "ts" or names_a_time(word) for word in words)
        if cells and (named or mostly([bool(_LIKE_A_TIME.search(cell)) for cell in cells])):
            direction = _direction(sample, column) if named else 0
            job.falls = direction < 0
            name = f"{sample.noun} {sample.call(column)}"
            order = "" if direction else ", and the rows were taken to run oldest first"
            job.note(f"{name} holds no dates that can be read, so events have no times{order}")
            return


def _direction(sample: FirstRows, column: int) -> int:
    """1 if its numbers or clocks nearly always rise, -1 if they nearly always fall, and otherwise 0."""
    places = [place for row in sample.rows if (place := _place(row[column])) is not None]
    rises = [later > earlier for earlier, later in pairwise(places) if later != earlier]
    return (sum(rises) > 0.9 * len(rises)) - (sum(rises) < 0.1 * len(rises))


def _place(cell: str) -> list[float] | None:
    if not is_clock(cell):
        return None if (number := number_in(cell)) is None else [number]
    hour, *rest = map(float, re.findall(r"\d+", cell))
    half = re.search(r"([ap])\.? ?m", cell, re.IGNORECASE)
    return [hour % 12 + 12 * (half[1] in "pP") if half else hour, *rest]
