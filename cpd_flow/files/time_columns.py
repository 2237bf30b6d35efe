"""Finding the columns that hold a row's time, by what they hold, and the zone that they are in."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo

from cpd_flow.files.cells import Row, fold, is_number, mostly, names_a_time, number_in, words_of
from cpd_flow.files.clock import Clock, Day, TimeOfDay
from cpd_flow.files.days import TIME_NAMES, days_in, plain_seconds, runs_one_way, whole, whole_numbers
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.files.sample import Sample
from cpd_flow.formats.dates import is_clock
from cpd_flow.formats.zones import is_zone, uses_abbreviation, zone_in, zone_named

_HOUR = {"hour", "hr", "hh", "hhmm", "hrmn", "stunde", "heure", "hora", "ora", "uur"}
_MINUTE = {"minute", "mm", "mn", "mi", "min", "minuto"}
_SECOND = {"second", "ss", "sec", "sekunde", "seconde", "segundo"}
_ZONE = {"tz", "zone", "timezone", "zeitzone", "utc", "gmt"}


def find_clock(job: Job, sample: Sample, taken: set[int]) -> Clock | None:
    """The columns that the user named, or else the likeliest of those not `taken`. It says what it took."""
    named = [sample.find(label) for label in job.request.times]
    free = [column for column in sample.columns if column not in taken and column not in named]
    home = _home(job, sample)
    clock: Clock | None
    if len(named) > 1:
        clock = _from_named(job, sample, named, home)
    elif named:
        clock = _from_one_named(job, sample, named[0], free, home)
    else:
        clock = _likeliest(job, sample, free, home)
    if clock is None:
        job.taken.append("no time")
        return None
    clock, zone = _with_zone(job, sample, replace(clock, home=home), free)
    form = f" ({clock.day.form})" if clock.day.form else ""
    job.taken += [f"time {' + '.join(map(sample.call, clock.columns))}{form}", f"zone {zone}"]
    return clock


def _home(job: Job, sample: Sample) -> tzinfo | None:
    if job.request.timezone:
        return ZoneInfo(job.request.timezone)
    # CST is Chicago's in a file that also has CDT, and in one of the US Geological Survey's.
    american = "tz_cd" in sample.header or any(cell.endswith("CDT") for row in sample.rows for cell in row)
    return ZoneInfo("America/Chicago") if american else None


def _likeliest(job: Job, sample: Sample, free: list[int], home: tzinfo | None) -> Clock | None:
    days = days_in(job, sample, free, False, home)
    day = next(days, None)
    if day is None:
        for column in free:
            if fold(sample.header[column]) in TIME_NAMES and sample.cells(column):
                name = f"{sample.noun} {sample.call(column)}"
                job.note(f"{name} holds no dates that can be read, so events have no times")
        return None
    clock = _with_time_of_day(sample, day, free, asked=False)
    if (
        clock.time_of_day is None
        and _dates_alone(sample, day)
        and _repeats(sample, clock) > len(sample.rows) / 2
    ):
        return next((Clock(other) for other in days if _refines(sample, Clock(other), clock)), clock)
    return clock


def _from_one_named(job: Job, sample: Sample, column: int, free: list[int], home: tzinfo | None) -> Clock:
    """A date takes the clock beside it, and a clock its date."""
    if day := next(days_in(job, sample, [column], True, home), None):
        return _with_time_of_day(sample, day, free, asked=False)
    for day in days_in(job, sample, free, False, home):
        clock = _with_time_of_day(sample, day, [column, *free], asked=False)
        if column in clock.columns:
            return clock
    if column in sample.numeric or not sample.cells(column):
        return Clock(plain_seconds(column, "too small for dates, so read as seconds since 1970"))
    raise InputError(
        f"{job.name}: {sample.noun} {sample.call(column)} holds no dates that can be read; "
        f"use ISO 8601, or epoch seconds"
    )


def _from_named(job: Job, sample: Sample, named: list[int], home: tzinfo | None) -> Clock:
    for day in days_in(job, sample, named, True, home):
        clock = _with_time_of_day(sample, day, named, asked=True)
        unused = [column for column in named if column not in clock.columns]
        if len(unused) == 1 and _holds_zones(sample, unused[0]):
            return _and_text(clock, unused[0])
        if not unused:
            return clock
    raise InputError(
        f"{job.name}: {' + '.join(map(sample.call, named))} do not make a time; give --time a date and a "
        f"clock, or the year, month, day, hour, minute and second in that order"
    )


def _with_time_of_day(sample: Sample, day: Day, pool: list[int], asked: bool) -> Clock:
    clock = Clock(day)
    if not _dates_alone(sample, day):
        return clock
    pool = [column for column in pool if column not in day.columns]
    if not asked:  # the columns just after the date go first
        pool.sort(key=lambda column: (column < max(day.columns), abs(column - max(day.columns))))
    for column in pool:
        cells = sample.cells(column)[:20]
        beside = abs(column - max(day.columns)) == 1 or _names_an_hour(sample, column)
        if column not in sample.numeric and mostly(list(map(is_clock, cells))):
            found = _and_text(clock, column)
            if column + 1 in pool and mostly(
                [c.strip().upper() in ("AM", "PM") for c in sample.cells(column + 1)]
            ):
                found = _and_text(found, column + 1)
            if asked or beside or _is_finer(sample, found, clock):
                return found
    for column in pool:
        named = asked or _names_an_hour(sample, column)
        if column in sample.numeric and (named or column == max(day.columns) + 1):
            for time_of_day in _numeric_clocks(sample, day, column, pool, asked):
                found = Clock(day, time_of_day)
                if (named and _reads(sample, found)) or _is_finer(sample, found, clock):
                    return found
    return clock


def _names_an_hour(sample: Sample, column: int) -> bool:
    """`Time (HH:MM)` does, and `Run time` and `Peak hour` do not."""
    words = words_of(sample.header[column])
    return bool(words) and (words[0] in _HOUR or names_a_time(words[0]) or words[0] in ("utc", "local"))


def _numeric_clocks(
    sample: Sample, day: Day, column: int, pool: list[int], asked: bool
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


def _hour_to_second(sample: Sample, day: Day, hour: int, pool: list[int], asked: bool) -> TimeOfDay:
    found = _joined((hour,))
    for column, names in zip(pool[pool.index(hour) + 1 :], (_MINUTE, _SECOND), strict=False):
        name = fold(sample.header[column])
        if not whole_numbers(sample, column, 0, 60):
            break
        longer = _joined((*found.columns, column))
        finer = _is_finer(sample, Clock(day, longer), Clock(day, found))
        if not (asked or finer or (name in names and (name != "min" or len(set(sample.cells(column))) == 1))):
            break
        found = longer
    return found


def _joined(columns: tuple[int, ...]) -> TimeOfDay:
    return TimeOfDay(columns, lambda row: ":".join([f"{whole(row[column]):02}" for column in columns]))


def _as_clock(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def _and_text(clock: Clock, column: int) -> Clock:
    before = clock.time_of_day

    def read(row: Row) -> str:
        return f"{before.read(row) if before else ''} {row[column].strip()}".strip()

    return replace(clock, time_of_day=TimeOfDay((*(before.columns if before else ()), column), read))


def _moments(sample: Sample, clock: Clock) -> list[datetime | float]:
    moments = []
    for row in sample.rows[:: 1 + len(sample.rows) // 101]:
        try:
            moments.append(clock.moment(row))
        except (ValueError, OverflowError):
            continue
    return moments


def _reads(sample: Sample, clock: Clock) -> bool:
    return len(_moments(sample, clock)) >= 0.9 * len(_moments(sample, Clock(clock.day)))


def _dates_alone(sample: Sample, day: Day) -> bool:
    """Whether no row has a time of day. Spreadsheets write a bare date as its midnight."""
    moments = _moments(sample, Clock(day))
    return all(isinstance(m, datetime) and not (m.hour or m.minute or m.second) for m in moments)


def _times(sample: Sample, clock: Clock) -> list[float]:
    return [time for time in map(clock.seconds_if_sound, sample.rows) if time is not None]


def _repeats(sample: Sample, clock: Clock) -> int:
    times = _times(sample, clock)
    return len(times) - len(set(times))


def _is_finer(sample: Sample, clock: Clock, coarse: Clock) -> bool:
    """Whether it tells apart rows that the coarse one does not, and in order, as a reading would not."""
    times, coarse_times = _times(sample, clock), _times(sample, coarse)
    return len(set(times)) > 1.5 * len(set(coarse_times)) and runs_one_way(times) and _reads(sample, clock)


def _refines(sample: Sample, clock: Clock, dates: Clock) -> bool:
    pairs = zip(
        map(clock.seconds_if_sound, sample.rows), map(dates.seconds_if_sound, sample.rows), strict=True
    )
    near = [time is not None and date is not None and abs(time - date) < 2 * 86_400 for time, date in pairs]
    return mostly(near) and _is_finer(sample, clock, dates)


def _holds_zones(sample: Sample, column: int) -> bool:
    return mostly([is_zone(cell.strip()) for cell in sample.cells(column)])


def _with_zone(job: Job, sample: Sample, clock: Clock, free: list[int]) -> tuple[Clock, str]:
    """The zone of times that carry none, and its name. What the file says goes before `timezone`."""
    given = job.request.timezone
    clock = replace(clock, zone=clock.home if given else None)
    moments = _moments(sample, clock)
    if mostly([not isinstance(moment, datetime) for moment in moments]):
        return clock, "UTC"
    if mostly([isinstance(moment, datetime) and moment.tzinfo is not None for moment in moments]):
        return clock, "as each time gives it"
    for column in free:
        unnamed_and_next = not sample.header[column] and column == max(clock.columns) + 1
        named = _ZONE & set(words_of(sample.header[column]))
        if (unnamed_and_next or named) and _holds_zones(sample, column):
            return replace(_and_text(clock, column), zone=clock.home), f"from {sample.call(column)}"

    stated = next(filter(None, (zone_in(sample.heading(column)) for column in clock.columns)), None)
    if stated is None and given is None:
        said = (
            line
            for line in sample.titles
            if re.search(r"time ?_?zone|zeitzone|\btimes? .*\bin\b", line, re.I)
        )
        stated = next(filter(None, map(zone_in, said)), None)
    if stated is None or (given and uses_abbreviation(ZoneInfo(given), stated)):
        return clock, given or "UTC (none is given; see --timezone)"
    zone = zone_named(stated)
    if zone is None:
        raise InputError(
            f"{job.name}: several zones go by {stated}; give --timezone, such as America/Chicago"
        )
    return replace(clock, zone=zone), f"{stated} (as the file says{', and not ' + given if given else ''})"
