"""Putting a file's readings oldest first, and saying where their times are out of order."""

import math
import pickle
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain, islice, pairwise

from cpd_flow.core.plurals import plural
from cpd_flow.core.readings import Reading
from cpd_flow.files.job import Job, Tally
from cpd_flow.files.lookahead import FAR, NEAR

Pair = tuple[str, Reading]

_ENOUGH_STEPS = 20
_BLOCK = 10_000


def oldest_first(job: Job, readings: Iterator[Pair]) -> Iterator[Pair]:
    """The first readings show which way the file runs. Timestamps alone decide, and they are public."""
    first = list(islice(readings, NEAR))
    while len(_steps(first)) < _ENOUGH_STEPS and len(first) < FAR and not job.live:
        more = list(islice(readings, 3 * len(first))) if first and first[-1][1].timestamp is not None else []
        if not more:
            break
        first += more
    times = [reading.timestamp for _, reading in first if reading.timestamp is not None]
    rises = _steps(first) or [later > earlier for earlier, later in pairwise(times) if later != earlier]
    if job.falls or 5 * sum(rises) < len(rises):
        job.taken.append("newest first, so read from the end")
        return _reversed(chain(first, readings))
    return chain(first, readings)


def _steps(readings: list[Pair]) -> list[bool]:
    """Whether each change of time within a series is a rise."""
    latest: dict[str, float] = {}
    rises = []
    for key, reading in readings:
        if reading.timestamp is not None:
            if latest.get(key, reading.timestamp) != reading.timestamp:
                rises.append(reading.timestamp > latest[key])
            latest[key] = reading.timestamp
    return rises


def _reversed(readings: Iterator[Pair]) -> Iterator[Pair]:
    """Through a temporary file that has no name, so that memory stays flat and nobody else can open it."""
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
    """SQLite sorts them in a file that has no name. One with no time stays after the last of its series."""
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
    """`latest` has each key's last time, from earlier files."""
    repeats, backwards = Tally(), Tally()
    line = before = None
    for pair in readings:
        key, reading = pair
        if (time := reading.timestamp) is not None:
            previous = latest.get(key)
            if previous is not None and time <= previous:
                if time < previous:
                    backwards.add(reading.position)
                elif (key, reading.position) != (before, line):  # an array may share its one timestamp
                    repeats.add(reading.position)
            latest[key] = time
        before, line = key, reading.position
        yield pair

    keys = f" (the candidates are {', '.join(job.possible_keys[:8])})" if job.possible_keys else ""
    if repeats.count:
        job.note(
            f"{plural(repeats.count, 'reading')} repeated a timestamp, first at {job.step} {repeats.first}; "
            f"does it need --key{keys}?"
        )
    if backwards.count:
        job.note(
            f"time went back at {plural(backwards.count, 'reading')}, first at {job.step} {backwards.first}, "
            f"and the order was kept; does it need --sort, --timezone or --key{keys}?"
        )
    if job.request.sort and not latest:
        job.note("no reading has a time, so --sort has changed nothing")
