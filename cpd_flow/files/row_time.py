"""A row's time, from the columns that hold it."""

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
    """A local time in the hour that comes twice, taken as the first. `later` is the second."""

    later: float


class Skipped(float):
    """A local time in the hour that the start of daylight saving leaves out."""


@dataclass(frozen=True)
class Day:
    """Columns that give a date, with or without its time of day. `read` raises `ValueError`."""

    columns: tuple[int, ...]
    read: Callable[[Row], datetime | float]
    form: str = ""  # in words, where it is not plain


@dataclass(frozen=True)
class TimeOfDay:
    """Columns that give what follows a date: a clock, a zone or both. `read` spells it as text."""

    columns: tuple[int, ...]
    read: Callable[[Row], str]


@dataclass(frozen=True)
class RowTime:
    day: Day
    time_of_day: TimeOfDay | None = None
    zone: tzinfo | None = None  # of times that carry none; None is UTC
    home: tzinfo | None = None  # settles what an abbreviation means

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return self.day.columns + (self.time_of_day.columns if self.time_of_day else ())

    def and_text(self, column: int, spell: Callable[[str], str] = str) -> "RowTime":
        """With one more column of what follows the date."""
        before = self.time_of_day

        def read(row: Row) -> str:
            return f"{before.read(row) if before else ''} {spell(row[column].strip())}".strip()

        return replace(self, time_of_day=TimeOfDay((*(before.columns if before else ()), column), read))

    def moments(self, rows: list[Row]) -> list[datetime | float]:
        """Of about a hundred of the rows, less those that cannot be read."""
        moments = []
        for row in rows[:: 1 + len(rows) // 101]:
            try:
                moments.append(self.moment(row))
            except (ValueError, OverflowError):
                continue
        return moments

    def moment(self, row: Row) -> datetime | float:
        moment = self.day.read(row)
        if self.time_of_day is not None and isinstance(moment, datetime):
            text = self.time_of_day.read(row)
            if not text and moment.time() == time.min:
                raise BadTimestamp  # such as the total of that day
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
        except (ValueError, OverflowError):  # raised below, because these quote the cell
            pass
        if all(is_empty(row[column]) for column in self.columns):
            return None
        raise BadTimestamp

    def seconds_if_sound(self, row: Row) -> float | None:
        try:
            return self.seconds(row)
        except BadTimestamp:
            return None


def stop_if_ambiguous(error: BadTimestamp, place: str) -> None:
    """A time that could be read in two ways is not the row's fault, so the row is not just skipped."""
    if isinstance(error, AmbiguousDate):
        raise InputError(
            f"{place}: the date could be day/month or month/day; give --date-order dmy, mdy or ymd"
        ) from None
    if isinstance(error, AmbiguousZone):
        raise InputError(
            f"{place}: several zones go by that abbreviation; give --timezone, such as America/Chicago"
        ) from None


def _in_zone(local: datetime, zone: tzinfo) -> float:
    first = to_seconds(local.replace(tzinfo=zone))
    second = local.replace(tzinfo=zone, fold=1).timestamp()
    if second > first:
        repeated = Repeated(first)
        repeated.later = second
        return repeated
    return first if second == first else Skipped(first)
