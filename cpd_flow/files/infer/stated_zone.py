"""Works out the time zone of a file's timestamps.

The first of these that exists is used: the zone in each timestamp, a column of zones, a zone in the time
column's heading, --timezone, a zone in a title above the header, and lastly UTC.
"""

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
    """The zone whose meaning an ambiguous abbreviation such as CST takes, if one is known."""
    if job.request.timezone:
        return ZoneInfo(job.request.timezone)
    # CST means Chicago if the file also has CDT, or has the US Geological Survey's column `tz_cd`.
    american = "tz_cd" in sample.header or any(cell.endswith("CDT") for row in sample.rows for cell in row)
    return ZoneInfo("America/Chicago") if american else None


def holds_zones(sample: FirstRows, column: int) -> bool:
    return mostly([is_zone(cell.strip()) for cell in sample.cells(column)])


def states_its_zone(sample: FirstRows, row_time: RowTime) -> bool:
    """Whether these times need no --timezone: they are epochs, or their cells or heading give a zone."""
    fixed = [not isinstance(m, datetime) or m.tzinfo is not None for m in row_time.moments(sample.rows)]
    return mostly(fixed) or _in_header(sample, row_time) is not None


def with_zone(job: Job, sample: FirstRows, row_time: RowTime, free: list[int]) -> tuple[RowTime, str]:
    """Return `row_time` with its zone set, and a description of that zone for the user."""
    given = job.request.timezone
    row_time = replace(row_time, zone=row_time.home if given else None)
    moments = row_time.moments(sample.rows)
    if mostly([not isinstance(moment, datetime) for moment in moments]):
        return row_time, "UTC"
    if mostly([isinstance(moment, datetime) and moment.tzinfo is not None for moment in moments]):
        return row_time, "as each time gives it"
    for column in free:
        if column not in row_time.columns and _is_zone_column(sample, row_time, column):
            return replace(row_time.and_text(column), zone=row_time.home), f"from {sample.mention(column)}"

    stated = _in_header(sample, row_time) or (None if given else _in_titles(job, sample.titles))
    if stated is None or (given and uses_abbreviation(ZoneInfo(given), stated)):
        return row_time, given or "UTC (none is given; see --timezone)"
    zone = zone_named(stated)
    if zone is None and given:
        return row_time, given
    if zone is None:
        problem = f"several zones go by {stated}" if is_zone(stated) else f"the zone {stated} is not known"
        raise InputError(f"{job.name}: {problem}; give --timezone, such as America/Chicago")
    return replace(row_time, zone=zone), f"{stated} (as the file says{', and not ' + given if given else ''})"


def _is_zone_column(sample: FirstRows, row_time: RowTime, column: int) -> bool:
    """Whether a column holds each row's zone.

    It must be named like one, or come just after the time. In the second case, cells that could be ordinary
    words or numbers, such as WEST or +1, count only if the column has no name.
    """
    named = ZONE_WORDS & set(words_of(sample.header[column]))
    if not named and column != max(row_time.columns) + 1:
        return False
    plain = column not in sample.numeric and not LIKE_WORDS & {
        c.strip().upper() for c in sample.cells(column)
    }
    return bool(named or plain or not sample.header[column]) and holds_zones(sample, column)


def _in_header(sample: FirstRows, row_time: RowTime) -> str | None:
    return next(filter(None, (zone_in(sample.name_with_units(column)) for column in row_time.columns)), None)


def _in_titles(job: Job, titles: list[str]) -> str | None:
    """The zone that a line above the header states, such as `Time zone: CET`.

    The next line is searched too, in case the titles are a small table with the zone under its heading.
    """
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
