"""Computes a row's timestamp from the columns that hold it.

A time may be spread over several columns, such as a date, a time of day and a zone. The code in
`infer/time_columns.py` finds those columns and builds a `RowTime`, which is then applied to every row.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, time, tzinfo
from functools import cached_property
from zoneinfo import ZoneInfo

from cpd_flow.core.times import BadTimestamp, to_seconds
from cpd_flow.files.cells import Row, is_empty
from cpd_flow.files.request import InputError
from cpd_flow.formats.spelling.dates import AmbiguousDate, on_day
from cpd_flow.formats.spelling.zones import AmbiguousZone

_EPOCH = datetime(1970, 1, 1)


class Repeated(float):
    """A local time in the hour that comes twice when daylight saving ends.

    Its value is the earlier of the two moments, and `later` is the other. `order.TimeRepair` chooses one.
    """

    later: float


class Skipped(float):
    """A local time in the hour that the start of daylight saving leaves out."""


@dataclass(frozen=True)
class Day:
    """The columns that give a date, which may include its time of day, and how to read them.

    `read` gives a datetime or an epoch number, and raises `ValueError` for a bad cell.
    """

    columns: tuple[int, ...]
    read: Callable[[Row], datetime | float]
    description: str = ""  # tells the user how the dates are read, such as "day first"


@dataclass(frozen=True)
class TimeOfDay:
    """The columns that add a time of day, a zone or both to a date. `read` gives text such as "06:40 CET"."""

    columns: tuple[int, ...]
    read: Callable[[Row], str]


@dataclass(frozen=True)
class RowTime:
    """All that is needed to turn a row into a timestamp."""

    day: Day
    time_of_day: TimeOfDay | None = None
    zone: tzinfo | None = None  # the zone of times that state none; None is UTC
    home: tzinfo | None = None  # the zone whose meaning an ambiguous abbreviation such as CST takes

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return self.day.columns + (self.time_of_day.columns if self.time_of_day else ())

    def and_text(self, column: int, spell: Callable[[str], str] = str) -> "RowTime":
        """A copy that also appends this column's text to the time of day, after `spell` has rewritten it."""
        before = self.time_of_day

        def read(row: Row) -> str:
            return f"{before.read(row) if before else ''} {spell(row[column].strip())}".strip()

        return replace(self, time_of_day=TimeOfDay((*(before.columns if before else ()), column), read))

    def moments(self, rows: list[Row]) -> list[datetime | float]:
        """The times of about a hundred evenly spaced rows, leaving out those that cannot be read."""
        moments = []
        for row in rows[:: 1 + len(rows) // 101]:
            try:
                moments.append(self.moment(row))
            except (ValueError, OverflowError):
                continue
        return moments

    def moment(self, row: Row) -> datetime | float:
        """The row's time as it is written, before `zone` is applied: a datetime, or an epoch number."""
        moment = self.day.read(row)
        if self.time_of_day is not None and isinstance(moment, datetime):
            text = self.time_of_day.read(row)
            if not text and moment.time() == time.min:
                raise BadTimestamp  # a date with no time of day, as in a row with the day's total
            return on_day(moment, text, self.home)
        return moment

    def seconds(self, row: Row) -> float | None:
        """Seconds since 1970, or None if the cells are empty. Raises `BadTimestamp`."""
        try:
            moment = self.moment(row)
            if not isinstance(moment, datetime):
                seconds = to_seconds(moment)
                return seconds if seconds == seconds else None
            zone = moment.tzinfo or self.zone
            if zone is None:
                return (moment - _EPOCH).total_seconds()
            if isinstance(zone, ZoneInfo):
                return _in_zone(moment, zone)
            return to_seconds(moment if moment.tzinfo else moment.replace(tzinfo=zone))
        except (AmbiguousDate, AmbiguousZone):
            raise
        # These errors quote the cell, so ours is raised outside the handler.
        except (ValueError, OverflowError):
            pass
        if all(is_empty(row[column]) for column in self.columns):
            return None
        raise BadTimestamp

    def seconds_if_sound(self, row: Row) -> float | None:
        """Like `seconds`, but a time that cannot be read gives None."""
        try:
            return self.seconds(row)
        except BadTimestamp:
            return None


def stop_if_ambiguous(error: BadTimestamp, location: str) -> None:
    """Raise `InputError` if a time failed only because it could be read in two ways.

    Other bad times cost just their row. An ambiguous one is valid data, so the user is asked for a flag.
    """
    if isinstance(error, AmbiguousDate):
        raise InputError(
            f"{location}: the date could be day/month or month/day; give --date-order dmy, mdy or ymd"
        ) from None
    if isinstance(error, AmbiguousZone):
        raise InputError(
            f"{location}: several zones go by that abbreviation; give --timezone, such as America/Chicago"
        ) from None


def _in_zone(local: datetime, zone: tzinfo) -> float:
    """Seconds since 1970, marked as `Repeated` or `Skipped` if daylight saving changes at that time."""
    first = to_seconds(local.replace(tzinfo=zone))
    second = local.replace(tzinfo=zone, fold=1).timestamp()
    if second > first:
        repeated = Repeated(first)
        repeated.later = second
        return repeated
    return first if second == first else Skipped(first)
