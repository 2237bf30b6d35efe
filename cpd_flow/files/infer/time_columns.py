"""Finds the columns that hold a row's time, and builds the `RowTime` that reads them.

Start at `find_row_time`. It takes a date from `days.py`, adds a time of day from other columns if the date
has none, and gets the zone from `stated_zone.py`. A file may also have no dates at all.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, tzinfo
from itertools import pairwise

from cpd_flow.files.cells import fold, is_date, is_number, mostly, names_a_time, number_in, words_of
from cpd_flow.files.infer.days import (
    days_in,
    plain_seconds,
    runs_one_way,
    start_of_periods,
    whole,
    whole_numbers,
)
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.infer.stated_zone import holds_zones, home_zone, states_its_zone, with_zone
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.files.row_time import Day, RowTime, TimeOfDay
from cpd_flow.formats.spelling.dates import is_clock

_HOUR = {"hour", "hr", "hh", "hhmm", "hrmn", "stunde", "heure", "hora", "ora", "uur"}
# The minutes by which UTC can differ from a local time.
_OFFSETS = {*range(-14 * 60, 12 * 60 + 1, 30), -345, -525, -765, -825}
_MINUTE = {"minute", "mm", "mn", "mi", "min", "minuto"}
_SECOND = {"second", "ss", "sec", "sekunde", "seconde", "segundo"}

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


def find_row_time(job: Job, sample: FirstRows, taken: set[int]) -> RowTime | None:
    """Use the columns that --time names, or else the likeliest of those not `taken`. None if there are none.

    The choice is described in `job.summary`.
    """
    named = [sample.find(label) for label in job.request.time]
    free = [column for column in sample.columns if column not in taken and column not in named]
    home = home_zone(job, sample)
    row_time: RowTime | None
    if len(named) > 1:
        row_time = _from_named(job, sample, named, home)
    elif named:
        row_time = _from_one_named(job, sample, named[0], free, home)
    else:
        row_time = _likeliest(job, sample, free, home)
        if row_time is not None:
            _note_rivals(job, sample, row_time, taken)
    if row_time is None:
        job.summary.append("no time")
        return None
    row_time, zone = with_zone(job, sample, replace(row_time, home=home), free)
    description = f" ({row_time.day.description})" if row_time.day.description else ""
    job.summary += [f"time {' + '.join(map(sample.mention, row_time.columns))}{description}", f"zone {zone}"]
    return row_time


def _likeliest(job: Job, sample: FirstRows, free: list[int], home: tzinfo | None) -> RowTime | None:
    """The best guess at the time.

    If that is a bare date which many rows share, a finer column is preferred.
    """
    days = days_in(job, sample, free, False, home)
    day = next(days, None)
    if day is None:
        note_lack_of_dates(job, sample, free)
        return None
    row_time = _with_time_of_day(sample, day, free, asked=False)
    if (
        row_time.time_of_day is None
        and _dates_alone(sample, day)
        and _repeats(sample, row_time) > len(sample.rows) / 2
    ):
        return next(
            (RowTime(other) for other in days if _refines(sample, RowTime(other), row_time)), row_time
        )
    if job.request.timezone or states_its_zone(sample, row_time):
        return row_time
    return _twin_with_zone(job, sample, row_time, free, home)


def _twin_with_zone(
    job: Job, sample: FirstRows, local: RowTime, free: list[int], home: tzinfo | None
) -> RowTime:
    """Prefer other columns that give the same times as `local`, but with a known zone.

    Many exports give each time twice: by the local clock, and in UTC or as an epoch. Two columns are the same
    time if they always differ by a zone's offset, of which daylight saving allows two.
    """
    others = [column for column in free if column not in local.columns]
    for day in days_in(job, sample, others, False, home):
        twin = _with_time_of_day(sample, day, others, asked=False)
        pairs = ((twin.seconds_if_sound(row), local.seconds_if_sound(row)) for row in sample.rows)
        gaps = {(one - other) // 60 for one, other in pairs if one is not None and other is not None}
        are_offsets = 0 < len(gaps) <= 2 and gaps <= _OFFSETS
        if are_offsets and states_its_zone(sample, twin):
            return twin
    return local


def _note_rivals(job: Job, sample: FirstRows, row_time: RowTime, taken: set[int]) -> None:
    """Add a note if a value column seems to have its own column of times, just before it."""
    if max(row_time.columns) + 1 not in sample.numeric:
        return
    for column in sorted(column - 1 for column in taken & sample.numeric):
        dated = column > max(row_time.columns) and mostly(list(map(is_date, sample.cells(column)[:20])))
        if dated and any(row[column] != row[row_time.day.columns[0]] for row in sample.rows):
            job.note(
                f"if {sample.mention(column)} holds the times of the readings after it, give it to --time"
            )


def _from_one_named(
    job: Job, sample: FirstRows, column: int, free: list[int], home: tzinfo | None
) -> RowTime:
    """Build the time around the one column that --time names.

    A date gets its time of day, and the reverse.
    """
    if day := next(days_in(job, sample, [column], True, home), None):
        return _with_time_of_day(sample, day, free, asked=False)
    for day in days_in(job, sample, free, False, home):
        row_time = _with_time_of_day(sample, day, [column, *free], asked=False)
        if column in row_time.columns:
            return row_time
    if column in sample.numeric or not sample.cells(column):
        return RowTime(plain_seconds(column, "too small for dates, so read as seconds since 1970"))
    raise InputError(
        f"{job.name}: {sample.noun} {sample.mention(column)} holds no dates that can be read; "
        f"use ISO 8601, or epoch seconds"
    )


def _from_named(job: Job, sample: FirstRows, named: list[int], home: tzinfo | None) -> RowTime:
    """Build the time from several columns that --time names. Every one of them must be used."""
    for day in days_in(job, sample, named, True, home):
        row_time = _with_time_of_day(sample, day, named, asked=True)
        unused = [column for column in named if column not in row_time.columns]
        if len(unused) == 1 and holds_zones(sample, unused[0]):
            return row_time.and_text(unused[0])
        if not unused:
            return row_time
    raise InputError(
        f"{job.name}: {' + '.join(map(sample.mention, named))} do not make a time; give --time a date and a "
        f"clock, or the year, month, day, hour, minute and second in that order"
    )


def _with_time_of_day(sample: FirstRows, day: Day, available: list[int], asked: bool) -> RowTime:
    """If `day` gives bare dates, add a time of day from the `available` columns, trying text before
    numbers.
    """
    row_time = RowTime(day)
    if not _dates_alone(sample, day):
        return row_time
    available = [column for column in available if column not in day.columns]
    if not asked:  # the columns just after the date go first
        available.sort(key=lambda column: (column < max(day.columns), abs(column - max(day.columns))))
    for column in available:
        cells = sample.cells(column)[:20]
        beside = abs(column - max(day.columns)) == 1 or _names_an_hour(sample, column)
        start_of = start_of_periods(sample, column)
        if column not in sample.numeric and mostly([is_clock(start_of(cell)) for cell in cells]):
            found = row_time.and_text(column, start_of)
            if column + 1 in available and mostly(
                [c.strip().upper() in ("AM", "PM") for c in sample.cells(column + 1)]
            ):
                found = found.and_text(column + 1)
            if asked or beside or _is_finer(sample, found, row_time):
                return found
    for column in available:
        named = asked or _names_an_hour(sample, column)
        if column in sample.numeric and (named or column == max(day.columns) + 1):
            for time_of_day in _numeric_clocks(sample, day, column, available, asked):
                found = RowTime(day, time_of_day)
                if (named and _reads(sample, found)) or _is_finer(sample, found, row_time):
                    return found
    return row_time


def _names_an_hour(sample: FirstRows, column: int) -> bool:
    """Whether a column is named as the time of day. `Time (HH:MM)` is, but `Run time` and `Peak hour` are
    not.
    """
    words = words_of(sample.header[column])
    return bool(words) and (words[0] in _HOUR or names_a_time(words[0]) or words[0] in ("utc", "local"))


def _numeric_clocks(
    sample: FirstRows, day: Day, column: int, available: list[int], asked: bool
) -> Iterator[TimeOfDay]:
    """Yield the way to read a numeric column as a time of day, if there is one.

    It may be an hour, perhaps followed by columns for the minute and second. It may also be digits such as
    0640 or 064000, a time such as 06.40, a fraction of a day, or decimal hours.
    """
    cells = [row[column].strip() for row in sample.rows if is_number(row[column])]
    largest = max(number_in(cell) or 0 for cell in cells)
    dotted = all(re.fullmatch(r"\d\d?\.[0-5]\d", cell) for cell in cells)
    if whole_numbers(sample, column, 0, 24) and not any(len(cell) == 4 and cell.isdigit() for cell in cells):
        yield _hour_to_second(sample, day, column, available, asked)
    elif whole_numbers(sample, column, 0, 240_000):
        width = 4 if largest <= 2400 and max(map(len, cells)) < 6 else 6
        yield TimeOfDay((column,), lambda row: str(whole(row[column])).zfill(width))
    elif dotted and not {cell[-2:] for cell in cells} <= {"00", "50"}:
        yield TimeOfDay((column,), lambda row: row[column])
    elif largest <= 24:
        unit = 86_400 if largest <= 1 else 3600
        yield TimeOfDay((column,), lambda row: _as_clock(unit * float(row[column].replace(",", "."))))


def _hour_to_second(sample: FirstRows, day: Day, hour: int, available: list[int], asked: bool) -> TimeOfDay:
    """The `hour` column, joined with the next columns if those are its minute and second.

    A column called `min` may be a minimum, so its name is not enough unless it never varies.
    """
    found = _joined((hour,))
    for column, names in zip(available[available.index(hour) + 1 :], (_MINUTE, _SECOND), strict=False):
        name = fold(sample.header[column])
        if not whole_numbers(sample, column, 0, 60):
            break
        longer = _joined((*found.columns, column))
        finer = _is_finer(sample, RowTime(day, longer), RowTime(day, found))
        if not (asked or finer or (name in names and (name != "min" or len(set(sample.cells(column))) == 1))):
            break
        found = longer
    return found


def _joined(columns: tuple[int, ...]) -> TimeOfDay:
    return TimeOfDay(columns, lambda row: ":".join([f"{whole(row[column]):02}" for column in columns]))


def _as_clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def _reads(sample: FirstRows, row_time: RowTime) -> bool:
    """Whether at least nine in ten of the rows with a valid date also have a valid time of day."""
    return len(row_time.moments(sample.rows)) >= 0.9 * len(RowTime(row_time.day).moments(sample.rows))


def _dates_alone(sample: FirstRows, day: Day) -> bool:
    """Whether no row has a time of day. Spreadsheets write a bare date as its midnight."""
    moments = RowTime(day).moments(sample.rows)
    return all(isinstance(m, datetime) and not (m.hour or m.minute or m.second) for m in moments)


def _times(sample: FirstRows, row_time: RowTime) -> list[float]:
    return [time for time in map(row_time.seconds_if_sound, sample.rows) if time is not None]


def _repeats(sample: FirstRows, row_time: RowTime) -> int:
    times = _times(sample, row_time)
    return len(times) - len(set(times))


def _is_finer(sample: FirstRows, row_time: RowTime, coarse: RowTime) -> bool:
    """Whether `row_time` separates rows that share a time under `coarse`, and keeps them in order.

    A column of readings would separate them too, but not in order.
    """
    times, coarse_times = _times(sample, row_time), _times(sample, coarse)
    return len(set(times)) > 1.5 * len(set(coarse_times)) and runs_one_way(times) and _reads(sample, row_time)


def _refines(sample: FirstRows, row_time: RowTime, dates: RowTime) -> bool:
    """Whether `row_time` is a finer version of the bare `dates`, falling on about the same days."""
    pairs = zip(
        map(row_time.seconds_if_sound, sample.rows), map(dates.seconds_if_sound, sample.rows), strict=True
    )
    near = [time is not None and date is not None and abs(time - date) < 2 * 86_400 for time, date in pairs]
    return mostly(near) and _is_finer(sample, row_time, dates)


def note_lack_of_dates(job: Job, sample: FirstRows, free: list[int]) -> None:
    """For a file with no usable dates, tell the user of a column that seems meant as the time.

    If that column counts down, as bare times of day or elapsed seconds can, mark the file as newest first.
    """
    for column in free:
        words, cells = words_of(sample.header[column]), sample.cells(column)
        plain = bool(words) and all(w in _UNITS_OF_TIME | {"t", "ts"} or names_a_time(w) for w in words)
        named = plain and any(word == "ts" or names_a_time(word) for word in words)
        if cells and (named or mostly([bool(_LIKE_A_TIME.search(cell)) for cell in cells])):
            direction = _direction(sample, column) if named else 0
            job.is_newest_first = direction < 0
            name = f"{sample.noun} {sample.mention(column)}"
            order = "" if direction else ", and the rows were taken to run oldest first"
            job.note(f"{name} holds no dates that can be read, so events have no times{order}")
            return


def _direction(sample: FirstRows, column: int) -> int:
    """1 if its numbers or clocks nearly always rise, -1 if they nearly always fall, and otherwise 0."""
    sort_keys = [sort_key for row in sample.rows if (sort_key := _sort_key(row[column])) is not None]
    rises = [later > earlier for earlier, later in pairwise(sort_keys) if later != earlier]
    return (sum(rises) > 0.9 * len(rises)) - (sum(rises) < 0.1 * len(rises))


def _sort_key(cell: str) -> list[float] | None:
    """A number or a time of day, as a list that sorts in order of time. None for anything else."""
    if not is_clock(cell):
        return None if (number := number_in(cell)) is None else [number]
    hour, *rest = map(float, re.findall(r"\d+", cell))
    half = re.search(r"([ap])\.? ?m", cell, re.IGNORECASE)
    return [hour % 12 + 12 * (half[1] in "pP") if half else hour, *rest]
