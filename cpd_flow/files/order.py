"""Puts a file's readings in order of time, and deals with times that cannot be taken at face value.

Detection needs each series oldest first. Each step here takes a stream of (key, reading) pairs and gives
another. They decide by timestamps alone, which are public, and never by values.

- `without_totals` drops summary rows, which have no time.
- `oldest_first` reverses a file that runs newest first, and `by_time` sorts for `--sort`.
- `TimeRepair` handles daylight saving, and loggers whose clocks were reset.
- `with_order_noted` tells the user of times that still repeat or go back.
"""

import math
import pickle
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, islice, pairwise

from msgspec.structs import replace

from cpd_flow.core.plurals import plural
from cpd_flow.core.readings import Reading
from cpd_flow.core.times import to_datetime
from cpd_flow.files.job import Job, Tally
from cpd_flow.files.lookahead import FAR, NEAR
from cpd_flow.files.row_time import Repeated

Pair = tuple[str, Reading]

# How many changes of time it takes to tell which way a file runs.
_ENOUGH_STEPS = 20
_BLOCK = 10_000

# A time that falls back by more than this, two years, may come from a clock that was reset.
_YEARS = 2 * 365 * 86_400.0
# Until a series has this many times, its earliest may itself be a wrong date far in the future.
_TO_TRUST = 20
# The years in which reset clocks start, and the year before for zones behind UTC.
_RESET_TO = (1899, 1900, 1904, 1969, 1970, 1979, 1980, 1999, 2000)
_MAX_TOTALS = 5  # the longest run of summary rows, such as a sum, a mean, a minimum and a maximum
# Each summary row needs this many rows with times above it.
_ROWS_FOR_EACH = 2


def oldest_first(job: Job, readings: Iterator[Pair]) -> Iterator[Pair]:
    """Reverse the readings if the file runs newest first.

    It is taken to do so if, among its first readings, the time rises at fewer than a fifth of the steps.
    """
    first = list(islice(readings, NEAR))
    while len(_steps(first)) < _ENOUGH_STEPS and len(first) < FAR and not job.live:
        more = list(islice(readings, 3 * len(first))) if first and first[-1][1].timestamp is not None else []
        if not more:
            break
        first += more
    times = [reading.timestamp for _, reading in first if reading.timestamp is not None]
    rises = _steps(first) or [later > earlier for earlier, later in pairwise(times) if later != earlier]
    if job.is_newest_first or 5 * sum(rises) < len(rises):
        job.summary.append("newest first, so read from the end")
        return _reversed(chain(first, readings))
    return chain(first, readings)


def _steps(readings: list[Pair]) -> list[bool]:
    """For each change of time within a series, whether the time rose."""
    latest: dict[str, float] = {}
    rises = []
    for key, reading in readings:
        if reading.timestamp is not None:
            if latest.get(key, reading.timestamp) != reading.timestamp:
                rises.append(reading.timestamp > latest[key])
            latest[key] = reading.timestamp
    return rises


def _reversed(readings: Iterator[Pair]) -> Iterator[Pair]:
    """The readings from last to first.

    They go through a temporary file in blocks, so memory stays flat. The file has no name, so nobody else can
    open it.
    """
    with tempfile.TemporaryFile() as spool:
        starts = []
        while block := list(islice(readings, _BLOCK)):
            starts.append(spool.tell())
            pickle.dump(
                [(key, r.value, r.timestamp, r.position, r.source, r.labels) for key, r in block], spool
            )
        for start in reversed(starts):
            spool.seek(start)
            for key, *fields in reversed(pickle.load(spool)):
                yield key, Reading(*fields)


def by_time(readings: Iterable[Pair]) -> Iterator[Pair]:
    """Sort the readings by time, in a temporary SQLite database so that they need not fit in memory.

    A reading with no time stays just after the previous reading of its series.
    """
    latest: dict[str, float] = {}
    sources: dict[str, int] = {}

    def rows() -> Iterator[tuple[float, bytes]]:
        for key, one in readings:
            time = latest[key] = latest.get(key, -math.inf) if one.timestamp is None else one.timestamp
            source = sources.setdefault(one.source, len(sources))
            yield time, pickle.dumps((key, one.value, one.timestamp, one.position, source, one.labels))

    with closing(sqlite3.connect("", check_same_thread=False)) as database:
        try:
            database.execute("CREATE TABLE readings (time, reading)")
            database.executemany("INSERT INTO readings VALUES (?, ?)", rows())
            names = list(sources)
            for (stored,) in database.execute("SELECT reading FROM readings ORDER BY time, rowid"):
                key, value, time, position, source, labels = pickle.loads(stored)
                yield key, Reading(value, time, position, names[source], labels)
        except sqlite3.OperationalError as error:
            raise RuntimeError(
                f"cannot sort the readings: {error}. TMPDIR names the folder that is used"
            ) from None


def with_order_noted(job: Job, readings: Iterable[Pair], latest: dict[str, float]) -> Iterator[Pair]:
    """Pass the readings on unchanged, and at the end note any times that repeated or went back.

    `latest` holds each key's last time. The caller keeps it from one file to the next.
    """
    repeats, backwards = Tally(), Tally()
    line = before = None
    for pair in readings:
        key, reading = pair
        if (time := reading.timestamp) is not None:
            previous = latest.get(key)
            if previous is not None and time <= previous:
                if time < previous:
                    backwards.add(reading.position)
                # The items of one array may share a timestamp.
                elif (key, reading.position) != (before, line):
                    repeats.add(reading.position)
            latest[key] = time
        before, line = key, reading.position
        yield pair

    keys = f" (the candidates are {', '.join(job.possible_keys[:8])})" if job.possible_keys else ""
    if repeats.count:
        job.note(
            f"{plural(repeats.count, 'reading')} repeated a timestamp, "
            f"first at {job.row_word} {repeats.first}; "
            f"does it need --key{keys}?"
        )
    if backwards.count:
        job.note(
            f"time went back at {plural(backwards.count, 'reading')}, "
            f"first at {job.row_word} {backwards.first}, "
            f"and the order was kept; does it need --sort, --timezone or --key{keys}?"
        )
    if job.request.sort and not latest:
        job.note("no reading has a time, so --sort has changed nothing")


@dataclass(slots=True)
class _SeriesTimes:
    """What `TimeRepair` remembers of one series. `latest` and `line` are those of its last reading."""

    earliest: float
    latest: float = float("-inf")
    line: object = None
    count: int = 0
    # For each local time seen in the repeated hour, the moment that it was taken to mean.
    passes: dict[float, float] = field(default_factory=dict)
    is_interleaved: bool = False  # whether the file was sorted by local time: 02:00, 02:00, 02:15, 02:15


class TimeRepair:
    """Settles times around daylight saving, and removes times from a clock that was reset.

    When daylight saving ends, one local hour comes twice, and the order of the rows shows which of its two
    passes a time belongs to. When a logger loses power, its clock may fall back to a year such as 1970. Those
    readings are kept, but without a time. One instance follows each series through all the files.
    """

    def __init__(self) -> None:
        self._series: dict[str, _SeriesTimes] = {}

    def repaired(self, job: Job, readings: Iterable[tuple[str, Reading]]) -> Iterator[tuple[str, Reading]]:
        """The readings, each with a timestamp that is a plain `float` of seconds, or None."""
        left_out, reset, unset = Tally(), Tally(), Tally()
        for pair in readings:
            key, reading = pair
            if (time := reading.timestamp) is not None:
                series = self._series.get(key) or self._series.setdefault(key, _SeriesTimes(time))
                if time < series.earliest:
                    if _was_reset(job, series, time):
                        reset.add(reading.position)
                        yield key, replace(reading, timestamp=None)
                        continue
                    series.earliest = time
                elif series.count and time > series.latest + 5 * _YEARS and _was_unset(job, series):
                    unset.add(reading.position)
                    series.earliest = time
                if type(time) is Repeated:
                    time = _which_pass(series, time, None if job.is_by_day else reading.position)
                elif type(time) is not float:
                    left_out.add(reading.position)
                if type(reading.timestamp) is not float:
                    pair = key, replace(reading, timestamp=(time := float(time)))
                series.latest, series.line = time, reading.position
                series.count += 1
            yield pair
        job.note_tally(
            reset,
            "had a clock that fell back by years, and so no time",
            ("If they are only out of order, give --sort" if not job.request.sort else ""),
        )
        job.note_tally(unset, "leapt ahead by years", "The times before may be by a clock that was not set")
        job.note_tally(
            left_out,
            "fell in the hour that daylight saving leaves out",
            "If the logger keeps standard time all year, give a fixed --timezone, "
            "such as Etc/GMT-1 for an hour ahead of UTC",
        )


def _was_reset(job: Job, series: _SeriesTimes, time: float) -> bool:
    """Whether a time that is earlier than all of its series comes from a clock that was reset.

    Rows that will be sorted may rightly jump back by years, so they need both signs of a reset: an
    established series, and a year such as 1970. For other rows, either sign is enough.
    """
    if time > series.earliest - _YEARS:
        return False
    if job.request.sort or job.is_by_day:
        return series.count >= _TO_TRUST and _is_a_first_year(time)
    return series.count >= _TO_TRUST or _is_a_first_year(time)


def _was_unset(job: Job, series: _SeriesTimes) -> bool:
    """Whether the series has so far been in a year such as 1970, as if its clock had not yet been set."""
    return not job.request.sort and _is_a_first_year(series.latest)


def _is_a_first_year(time: float) -> bool:
    return getattr(to_datetime(time), "year", 0) in _RESET_TO


def _which_pass(series: _SeriesTimes, time: Repeated, line: object) -> float:
    """Choose between the two moments that a local time in the repeated hour can mean.

    If the series has had this local time before, it now means the other moment. Otherwise it means the
    earlier one, unless that would make the series go back in time.
    """
    first, taken = float(time), series.passes.get(time)
    if line == series.line and taken == series.latest:  # the items of one array may share a time
        return series.latest
    if taken is not None:
        series.is_interleaved |= taken == series.latest
        return first if taken == time.later else time.later
    is_later = first <= series.latest <= time.later and not series.is_interleaved
    series.passes[first] = time.later if is_later else first
    return series.passes[first]


def without_totals(job: Job, readings: Iterable[tuple[str, Reading]]) -> Iterator[tuple[str, Reading]]:
    """Skip summary rows. A last row such as `Total, 1234` has no time, so it is skipped and counted.

    Only a short run of rows without a time is taken for a summary: at most five, and at most half as many as
    the rows with times just above. A longer run is more likely a clock that failed, so it is kept.
    """
    held: list[tuple[str, Reading]] = []
    timed = untimed = 0  # the lengths of the latest runs of rows with a time, and without
    line, kept, has_times = None, Tally(), False

    def skip_held() -> None:
        for _, one in held:
            job.skip("no_time", one.position)
        held.clear()

    for pair in readings:
        is_new, line = pair[1].position != line, pair[1].position
        if pair[1].timestamp is not None:
            if untimed:
                skip_held()
                timed = untimed = 0
            timed, has_times = timed + is_new, True
            yield pair
            continue
        untimed += is_new
        held.append(pair)
        if not is_new and not untimed or untimed > min(_MAX_TOTALS, timed // _ROWS_FOR_EACH):
            for _, one in held:
                kept.add(one.position)
            yield from held
            held.clear()
    skip_held()
    if has_times:
        job.note_tally(kept, "had no time", "If they are totals, take them out")
