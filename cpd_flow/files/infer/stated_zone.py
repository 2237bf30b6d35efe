"""The zone of a file's times: as each time, a column, the header or a title states it, or else as given."""

import re
from dataclasses import replace
from datetime import datetime, tzinfo
from zoneinfo import ZoneInfo

from cpd_flow.files.cells import mostly, words_of
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.job import Job
from cpd_flow.files.request import InputError
from cpd_flow.files.row_time import RowTime
from cpd_flow.formats.spelling.zones import LIKE_WORDS, is_zone, uses_abbreviation, zone_in, zone_named

ZONE_WORDS = {"tz", "zone", "timezone", "zeitzone", "utc", "gmt"}
_ABOUT_ZONES = re.compile(r"time ?_?zone\w*|zeitzone|(?:utc|gmt)[ _]?offset\w*|\btz\b", re.IGNORECASE)
_TIMES_ARE_IN = re.compile(r"\b(?:time|date|timestamp)s? .*\bin\b", re.IGNORECASE)


def home_zone(job: Job, sample: FirstRows) -> tzinfo | None:
    """The zone that settles what an abbreviation means."""
    if job.request.timezone:
        return ZoneInfo(job.request.timezone)
    # CST is Chicago's in a file that also has CDT, and in one of the US Geological Survey's.
    american = "tz_cd" in sample.header or any(cell.endswith("CDT") for row in sample.rows for cell in row)
    return ZoneInfo("America/Chicago") if american else None


def holds_zones(sample: FirstRows, column: int) -> bool:
    return mostly([is_zone(cell.strip()) for cell in sample.cells(column)])


def states_its_zone(sample: FirstRows, clock: RowTime) -> bool:
    """Whether its cells or its header do. An epoch has no need to."""
    fixed = [not isinstance(m, datetime) or m.tzinfo is not None for m in clock.moments(sample.rows)]
    return mostly(fixed) or _in_header(sample, clock) is not None


def with_zone(job: Job, sample: FirstRows, clock: RowTime, free: list[int]) -> tuple[RowTime, str]:
    """The clock in its zone, and that zone in words. What the file says goes before `timezone`."""
    given = job.request.timezone
    clock = replace(clock, zone=clock.home if given else None)
    moments = clock.moments(sample.rows)
    if mostly([not isinstance(moment, datetime) for moment in moments]):
        return clock, "UTC"
    if mostly([isinstance(moment, datetime) and moment.tzinfo is not None for moment in moments]):
        return clock, "as each time gives it"
    for column in free:
        if column not in clock.columns and _is_zone_column(sample, clock, column):
            return replace(clock.and_text(column), zone=clock.home), f"from {sample.call(column)}"

    stated = _in_header(sample, clock) or (None if given else _in_titles(job, sample.titles))
    if stated is None or (given and uses_abbreviation(ZoneInfo(given), stated)):
        return clock, given or "UTC (none is given; see --timezone)"
    zone = zone_named(stated)
    if zone is None and given:
        return clock, given
    if zone is None:
        problem = f"several zones go by {stated}" if is_zone(stated) else f"the zone {stated} is not known"
        raise InputError(f"{job.name}: {problem}; give --timezone, such as America/Chicago")
    return replace(clock, zone=zone), f"{stated} (as the file says{', and not ' + given if given else ''})"


def _is_zone_column(sample: FirstRows, clock: RowTime, column: int) -> bool:
    """Just after the time, it may have any name, unless its cells could as well be words or numbers."""
    named = ZONE_WORDS & set(words_of(sample.header[column]))
    if not named and column != max(clock.columns) + 1:
        return False
    plain = column not in sample.numeric and not LIKE_WORDS & {
        c.strip().upper() for c in sample.cells(column)
    }
    return bool(named or plain or not sample.header[column]) and holds_zones(sample, column)


def _in_header(sample: FirstRows, clock: RowTime) -> str | None:
    return next(filter(None, (zone_in(sample.heading(column)) for column in clock.columns)), None)


def _in_titles(job: Job, titles: list[str]) -> str | None:
    """On the line that speaks of a zone, or on the next if that line is a small table's header."""
    unread = False
    for line, following in zip(titles, [*titles[1:], ""], strict=False):
        if _ABOUT_ZONES.search(line):
            hours = re.search(rf"(?:{_ABOUT_ZONES.pattern})[ :=]+([+-]\d\d?)\s*$", line, re.IGNORECASE)
            stated = zone_in(_ABOUT_ZONES.sub("", line)) or (hours and f"UTC{hours[1]}") or zone_in(following)
            unread = True
        else:
            stated = zone_in(line) if _TIMES_ARE_IN.search(line) else None
        if stated:
            return stated
    if unread:
        job.note("a line above the header speaks of a zone, which could not be read; give --timezone")
    return None
