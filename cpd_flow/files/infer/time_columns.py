"""Finding the columns that hold a row's time, by what they hold, and the zone that they are in."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, tzinfo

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
from cpd_flow.files.infer.undated import note_lack_of_dates
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.files.row_time import Day, RowTime, TimeOfDay
from cpd_flow.formats.spelling.dates import is_clock

_HOUR = {"hour", "hr", "hh", "hhmm", "hrmn", "stunde", "heure", "hora", "ora", "uur"}
_OFFSETS = {*range(-14 * 60, 12 * 60 + 1, 30), -345, -525, -765, -825}  # minutes to add for UTC
_MINUTE = {"minute", "mm", "mn", "mi", "min", "minuto"}
_SECOND = {"second", "ss", "sec", "sekunde", "seconde", "segundo"}


def find_clock(job: Job, sample: FirstRows, taken: set[int]) -> RowTime | None:
    """The columns that the user named, or else the likeliest of those not `taken`. It says what it took."""
    named = [sample.find(label) for label in job.request.times]
    free = [column for column in sample.columns if column not in taken and column not in named]
    home = home_zone(job, sample)
    clock: RowTime | None
    if len(named) > 1:
        clock = _from_named(job, sample, named, home)
    elif named:
        clock = _from_one_named(job, sample, named[0], free, home)
    else:
        clock = _likeliest(job, sample, free, home)
        if clock is not None:
            _note_rivals(job, sample, clock, taken)
    if clock is None:
        job.taken.append("no time")
        return None
    clock, zone = with_zone(job, sample, replace(clock, home=home), free)
    form = f" ({clock.day.form})" if clock.day.form else ""
    job.taken += [f"time {' + '.join(map(sample.call, clock.columns))}{form}", f"zone {zone}"]
    return clock


def _likeliest(job: Job, sample: FirstRows, free: list[int], home: tzinfo | None) -> RowTime | None:
    days = days_in(job, sample, free, False, home)
    day = next(days, None)
    if day is None:
        note_lack_of_dates(job, sample, free)
        return None
    clock = _with_time_of_day(sample, day, free, asked=False)
    if (
        clock.time_of_day is None
        and _dates_alone(sample, day)
        and _repeats(sample, clock) > len(sample.rows) / 2
    ):
        return next((RowTime(other) for other in days if _refines(sample, RowTime(other), clock)), clock)
    if job.request.timezone or states_its_zone(sample, clock):
        return clock
    return _twin_with_zone(job, sample, clock, free, home)


def _twin_with_zone(
    job: Job, sample: FirstRows, local: RowTime, free: list[int], home: tzinfo | None
) -> RowTime:
    """Many exports give each time twice: by the local clock, and in UTC or as an epoch."""
    others = [column for column in free if column not in local.columns]
    for day in days_in(job, sample, others, False, home):
        twin = _with_time_of_day(sample, day, others, asked=False)
        pairs = ((twin.seconds_if_sound(row), local.seconds_if_sound(row)) for row in sample.rows)
        gaps = {(one - other) // 60 for one, other in pairs if one is not None and other is not None}
        are_offsets = 0 < len(gaps) <= 2 and gaps <= _OFFSETS
        if are_offsets and states_its_zone(sample, twin):
            return twin
    return local


def _note_rivals(job: Job, sample: FirstRows, clock: RowTime, taken: set[int]) -> None:
    """Some exports give each column of readings a column of times of its own, just before it."""
    if max(clock.columns) + 1 not in sample.numeric:
        return
    for column in sorted(column - 1 for column in taken & sample.numeric):
        dated = column > max(clock.columns) and mostly(list(map(is_date, sample.cells(column)[:20])))
        if dated and any(row[column] != row[clock.day.columns[0]] for row in sample.rows):
            job.note(f"if {sample.call(column)} holds the times of the readings after it, give it to --time")


def _from_one_named(
    job: Job, sample: FirstRows, column: int, free: list[int], home: tzinfo | None
) -> RowTime:
    """A date takes the clock beside it, and a clock its date."""
    if day := next(days_in(job, sample, [column], True, home), None):
        return _with_time_of_day(sample, day, free, asked=False)
    for day in days_in(job, sample, free, False, home):
        clock = _with_time_of_day(sample, day, [column, *free], asked=False)
        if column in clock.columns:
            return clock
    if column in sample.numeric or not sample.cells(column):
        return RowTime(plain_seconds(column, "too small for dates, so read as seconds since 1970"))
    raise InputError(
        f"{job.name}: {sample.noun} {sample.call(column)} holds no dates that can be read; "
        f"use ISO 8601, or epoch seconds"
    )


def _from_named(job: Job, sample: FirstRows, named: list[int], home: tzinfo | None) -> RowTime:
    for day in days_in(job, sample, named, True, home):
        clock = _with_time_of_day(sample, day, named, asked=True)
        unused = [column for column in named if column not in clock.columns]
        if len(unused) == 1 and holds_zones(sample, unused[0]):
            return clock.and_text(unused[0])
        if not unused:
            return clock
    raise InputError(
        f"{job.name}: {' + '.join(map(sample.call, named))} do not make a time; give --time a date and a "
        f"clock, or the year, month, day, hour, minute and second in that order"
    )


def _with_time_of_day(sample: FirstRows, day: Day, pool: list[int], asked: bool) -> RowTime:
    clock = RowTime(day)
    if not _dates_alone(sample, day):
        return clock
    pool = [column for column in pool if column not in day.columns]
    if not asked:  # the columns just after the date go first
        pool.sort(key=lambda column: (column < max(day.columns), abs(column - max(day.columns))))
    for column in pool:
        cells = sample.cells(column)[:20]
        beside = abs(column - max(day.columns)) == 1 or _names_an_hour(sample, column)
        start_of = start_of_periods(sample, column)
        if column not in sample.numeric and mostly([is_clock(start_of(cell)) for cell in cells]):
            found = clock.and_text(column, start_of)
            if column + 1 in pool and mostly(
                [c.strip().upper() in ("AM", "PM") for c in sample.cells(column + 1)]
            ):
                found = found.and_text(column + 1)
            if asked or beside or _is_finer(sample, found, clock):
                return found
    for column in pool:
        named = asked or _names_an_hour(sample, column)
        if column in sample.numeric and (named or column == max(day.columns) + 1):
            for time_of_day in _numeric_clocks(sample, day, column, pool, asked):
                found = RowTime(day, time_of_day)
                if (named and _reads(sample, found)) or _is_finer(sample, found, clock):
                    return found
    return clock


def _names_an_hour(sample: FirstRows, column: int) -> bool:
    """`Time (HH:MM)` does, and `Run time` and `Peak hour` do not."""
    words = words_of(sample.header[column])
    return bool(words) and (words[0] in _HOUR or names_a_time(words[0]) or words[0] in ("utc", "local"))


def _numeric_clocks(
    sample: FirstRows, day: Day, column: int, pool: list[int], asked: bool
) -> Iterator[TimeOfDay]:
    """An hour with its minute and second; 0640 or 064000; 06.40; a share of a day; or decimal hours."""
    cells = [row[column].strip() for row in sample.rows if is_number(row[column])]
    largest = max(number_in(cell) or 0 for cell in cells)
    dotted = all(re.fullmatch(r"\d\d?\.[0-5]\d", cell) for cell in cells)
    if whole_numbers(sample, column, 0, 24) and not any(len(cell) == 4 and cell.isdigit() for cell in cells):
        yield _hour_to_second(sample, day, column, pool, asked)
    elif whole_numbers(sample, column, 0, 240_000):
        width = 4 if largest <= 2400 and max(map(len, cells)) < 6 else 6
        yield TimeOfDay((column,), lambda row: str(whole(row[column])).zfill(width))
    elif dotted and not {cell[-2:] for cell in cells} <= {"00", "50"}:
        yield TimeOfDay((column,), lambda row: row[column])
    elif largest <= 24:
        unit = 86_400 if largest <= 1 else 3600
        yield TimeOfDay((column,), lambda row: _as_clock(unit * float(row[column].replace(",", "."))))


def _hour_to_second(sample: FirstRows, day: Day, hour: int, pool: list[int], asked: bool) -> TimeOfDay:
    found = _joined((hour,))
    for column, names in zip(pool[pool.index(hour) + 1 :], (_MINUTE, _SECOND), strict=False):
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


def _reads(sample: FirstRows, clock: RowTime) -> bool:
    return len(clock.moments(sample.rows)) >= 0.9 * len(RowTime(clock.day).moments(sample.rows))


def _dates_alone(sample: FirstRows, day: Day) -> bool:
    """Whether no row has a time of day. Spreadsheets write a bare date as its midnight."""
    moments = RowTime(day).moments(sample.rows)
    return all(isinstance(m, datetime) and not (m.hour or m.minute or m.second) for m in moments)


def _times(sample: FirstRows, clock: RowTime) -> list[float]:
    return [time for time in map(clock.seconds_if_sound, sample.rows) if time is not None]


def _repeats(sample: FirstRows, clock: RowTime) -> int:
    times = _times(sample, clock)
    return len(times) - len(set(times))


def _is_finer(sample: FirstRows, clock: RowTime, coarse: RowTime) -> bool:
    """Whether it tells apart rows that the coarse one does not, and in order, as a reading would not."""
    times, coarse_times = _times(sample, clock), _times(sample, coarse)
    return len(set(times)) > 1.5 * len(set(coarse_times)) and runs_one_way(times) and _reads(sample, clock)


def _refines(sample: FirstRows, clock: RowTime, dates: RowTime) -> bool:
    pairs = zip(
        map(clock.seconds_if_sound, sample.rows), map(dates.seconds_if_sound, sample.rows), strict=True
    )
    near = [time is not None and date is not None and abs(time - date) < 2 * 86_400 for time, date in pairs]
    return mostly(near) and _is_finer(sample, clock, dates)
