"""Parses timestamps that are written as text, in the styles of many countries and programs.

Start at `parse_time`. Dates in digits are parsed here, so that an ambiguous one such as 01/02/03 is refused.
Only dates with words in them go to dateutil. No error quotes the text, since a reading may have been mistaken
for a timestamp.

A "clock" is a time of day, such as 06:40. `home` is the zone that settles abbreviations such as CST.
"""

import re
import unicodedata
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo

from dateutil import parser

from cpd_flow.core.times import BadTimestamp, to_seconds
from cpd_flow.formats.spelling.numbers import parse_alone
from cpd_flow.formats.spelling.zones import AmbiguousZone, zone_for

_LONGEST = 100
_YEAR_FIRST = r"\d{4}(?:[./-]\d\d?[./-]\d\d?|\. \d\d?\. \d\d?\.?|[年년] ?\d\d?[月월] ?\d\d?[日일])"
_YEAR_LAST = r"\d\d?(?:\. ?\d\d?\. ?|/\d\d?/|-\d\d?-)(?:\d{4}|\d\d)"
_NUMERIC_DATE = re.compile(
    rf"(?:[^\W\d]{{2,10}}\.?,? )?({_YEAR_FIRST}|{_YEAR_LAST}|(?:19|20)\d{{6}})(?!\d)[ ,Tt_:@-]*(.*)"
)
_HALF_DAY = r"(?: ?(?P<half>[ap])\.? ?m\b\.?)?"
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)"
    r"(?:(?P<mark>[:.h-]|(?=\d\d))(?P<minute>\d\d|(?<=:)\d)"
    r"(?:(?:(?P=mark)|[.:](?=\d\d(?!\d))|m)(?P<second>\d\d?)(?:[.,:](?P<fraction>\d+))?s?)?)?"
    rf"(?![\d.,:]){_HALF_DAY}(?: ?(?:uhr|hrs?|h)\b)? ?(?P<zone>.*)",
    re.IGNORECASE,
)
_CLOCK_AMONG_WORDS = re.compile(
    r"(?:(?<=\d{4}:)|(?<![\d:.+-]))(?:\d\d?[:.]\d\d(?![\d/-]{2}\d)|\d\d?(?= ?[ap]\.?m\b)).*?(?=(?: \d{4})?$)",
    re.IGNORECASE,
)
_CLOCK_FIRST = re.compile(rf"(\d\d?:[\d:.]+(?: ?[AaPp][Mm])?)[ ,]+({_YEAR_FIRST}|{_YEAR_LAST})")
_DATE = rf"(?:{_YEAR_FIRST}|{_YEAR_LAST})"
_TO = r"(?: (?:[-–—~→]|to|until|bis|au|à|tot|till) |[/–—~→]|--)"
_SPAN = re.compile(  # a period; the groups are its start, the start's zone and the end's zone
    rf"(?:[Ff]rom |[Vv]on )?(.+?\d:\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm])?)(Z|[+-]\d\d:?\d\d| [A-Z+]\S*)?"
    rf"{_TO}(?:{_DATE},?[ T])?\d\d?:[\d:.]+(?: ?[AaPp][Mm])?(.*)"
)
_PERIOD = re.compile(rf"(?:[Ff]rom |[Vv]on )?({_DATE})(,?[ T]\d\d?:.+?)?{_TO}({_DATE})?((?(3).*|\d\d?:.+))")
_DOTTED = re.compile(r"\d\. ?\d\d?\. ?\d\d")
_SPAN_OF_DAYS = re.compile(rf"({_DATE}){_TO}{_DATE}")
_ASIAN_CLOCK = re.compile(r"(\d\d?)[時时点시] ?(\d\d?)[分분](?: ?(\d\d?)[秒초])?")
_ASIAN_HALF_DAY = re.compile(r" ?(?:(上午|午前|오전)|(下午|午後|오후)) ?([\d:.]+)")
_COMPACT = re.compile(
    r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)"
    r"(?:([0-2]\d[0-5]\d)(?:([0-6]\d)(?:\.(\d+)|(\d{3}))?)?)?( ?[A-Z+].*)?"
)
# The sizes of 202403011023, of 20240301102359, and of the same with milliseconds. As epochs they are
# centuries away.
COMPACT_NUMBERS = ((19e10, 21e10), (19e12, 21e12), (19e15, 21e15))
_MONTHS = {
    "jan": "januar jänner jän janvier janv enero ene gennaio gen januari janeiro",
    "feb": "februar février févr fév febrero febbraio februari fevereiro fev",
    "mar": "märz mär mrz mars marzo maart mrt março marts",
    "apr": "avril avr abril abr aprile",
    "may": "mai mayo maggio mag mei maio maj",
    "jun": "juni juin junio giugno giu junho",
    "jul": "juli juillet juil julio luglio lug julho",
    "aug": "août agosto ago augustus augusti",
    "sep": "septembre septiembre settembre set setembro",
    "oct": "oktober okt octobre octubre ottobre ott outubro out",
    "nov": "novembre noviembre novembro",
    "dec": "dezember dez décembre déc diciembre dic dicembre dezembro desember des",
    "": "de um à",
}
_IN_ENGLISH = {word: month for month, words in _MONTHS.items() for word in words.split()}


class AmbiguousDate(BadTimestamp):
    """Such as 01/02/2024, with nothing to say which is the day."""


def parse_time(timestamp: Any, order: str | None, timezone: str | None = None) -> float:
    """Seconds since 1970, or NaN for none. Raises `BadTimestamp`.

    `order` is "dmy", "mdy" or "ymd". A time with no zone is in `timezone`, an IANA name, or else in UTC.
    In the hour that the end of daylight saving repeats, it is taken as the first of the two.

    >>> parse_time("1.1.1970 02.00", None, "Europe/Oslo")
    3600.0
    """
    home = ZoneInfo(timezone) if timezone else None
    if type(timestamp) in (int, float) and any(low < timestamp < high for low, high in COMPACT_NUMBERS):
        timestamp = str(timestamp).removesuffix(".0")
    if isinstance(timestamp, str):
        if order is None and _may_begin_with_its_year(timestamp):
            raise AmbiguousDate
        timestamp = read_moment(timestamp, order, home) if timestamp.strip() else None
    if home is not None and isinstance(timestamp, datetime) and timestamp.tzinfo is None:
        timestamp = timestamp.replace(tzinfo=home)
    return to_seconds(timestamp)


def _may_begin_with_its_year(text: str) -> bool:
    """Whether a date such as 25/03/14 could be in 2025 as well as on the 25th. Dotted dates put the day
    first.
    """
    parts = None if text[4:5] == "-" and text[:4].isdigit() else day_and_month_in(text)
    if parts is None or len(parts[0]) < 2 or len(parts[2]) > 2 or _DOTTED.search(text[:12]):
        return False
    return int(parts[1]) <= 12 and 1 <= int(parts[2]) <= 31 and parts[0] != parts[2]


def read_moment(text: str, order: str | None, home: tzinfo | None = None) -> datetime | float:
    """A datetime, which has a zone only if the text has, or an epoch number. Raises `BadTimestamp`."""
    text = text.strip()
    if text[13:14] == ":" and text[4] == "-" and text[16:17] not in (".", ","):
        try:  # ISO 8601 is the common case. Python would misread its neighbours, such as 06.40 for a clock.
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    try:
        if len(text) <= _LONGEST:
            return _read(text, order, home)
    except (AmbiguousDate, AmbiguousZone):
        raise
    except Exception:  # there are several kinds, and they quote the text
        pass
    raise BadTimestamp


def day_and_month_in(text: str) -> tuple[str, str, str] | None:
    """The three numbers of a date that does not begin with a whole year, such as 01/02/24."""
    match = _NUMERIC_DATE.fullmatch(_tidied(text.strip()[:_LONGEST]))
    parts = re.findall(r"\d+", match[1]) if match else []
    return (parts[0], parts[1], parts[2]) if parts and len(parts[0]) < 3 else None


def date_order_of(text: str) -> str | None:
    """Returns "dmy" or "mdy" if a date fits only that order, or else None. Dotted dates put the day first."""
    parts = day_and_month_in(text)
    if parts is None:
        return None
    if int(parts[1]) > 12:
        return "mdy"
    return (
        "dmy" if int(parts[0]) > 12 or re.search(r"\d\. ?\d\d?\. ?\d\d", _tidied(text.strip())[:12]) else None
    )


def is_clock(text: str) -> bool:
    """Whether it is a time of day with no date, such as 06:40 or 06.40.00. A number is not."""
    match = _CLOCK.fullmatch(text.strip())
    if match is None or int(match["hour"]) > 24 or int(match["minute"] or 0) > 59:
        return False
    return bool(match["half"] or match["mark"] in (":", "h") or (match["mark"] and match["second"]))


def on_day(day: datetime, rest: str, home: tzinfo | None) -> datetime:
    """Add `rest`, a time of day or a zone or both, to a date. Raises `BadTimestamp`."""
    clock = _CLOCK.fullmatch(rest.removeprefix("at "))
    zone = rest
    if clock is not None:
        day, zone = day + _since_midnight(clock), clock["zone"]
    return day.replace(tzinfo=zone_for(zone, day, home)) if zone else day


def _tidied(text: str) -> str:
    """Rewrite a timestamp with the date first and the time in its usual form.

    A period is cut to its start.
    """
    if not text.isascii() or "  " in text:
        text = " ".join(unicodedata.normalize("NFKC", text).split())
        text = _ASIAN_CLOCK.sub(lambda clock: ":".join(filter(None, clock.groups("")[:3])), text)
        text = _ASIAN_HALF_DAY.sub(lambda half: f" {half[3]} {'AM' if half[1] else 'PM'}", text)
    if text.count(":") > 1 and (span := _SPAN.fullmatch(text)):
        text = span[1] + (span[2] or span[3])
    elif len(text) > 16 and (span := _SPAN_OF_DAYS.fullmatch(text)):
        text = span[1]
    if ":" in text[:3] and (swapped := _CLOCK_FIRST.fullmatch(text)):
        text = f"{swapped[2]} {swapped[1]}"
    return text


def end_of_period(text: str) -> str:
    """The end of a period such as "2025-03-01 06:00 to 2025-03-01 07:00". It is empty for anything else."""
    period = _PERIOD.fullmatch(text.strip()[:200])
    if period and not period[3]:  # the end has only a clock, so it is on the day of the start
        return f"{period[1]} {period[4]}"
    return period[3] + period[4] if period else ""


def _read(text: str, order: str | None, home: tzinfo | None) -> datetime | float:
    text = _tidied(text)
    if compact := _COMPACT.fullmatch(text):
        day, minute, second, fraction, milliseconds, zone = compact.groups("")
        fraction += milliseconds
        text = f"{day} {minute}{second}{fraction and '.'}{fraction}{zone}"
    elif text.isdigit():
        return float(text)
    if match := _NUMERIC_DATE.fullmatch(text):
        return on_day(_numeric_date(match[1], order), match[2], home)
    if (number := parse_alone(text, None)) is not None:
        return number
    if match := re.fullmatch(r"/Date\((-?\d+)(?:[+-]\d{4})?\)/", text):  # as .NET writes milliseconds
        return int(match[1]) / 1000
    if match := re.fullmatch(r"((?:19|20)\d\d)-(0[1-9]|1[0-2])", text):
        return datetime(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"((?:19|20)\d\d-\d{3})[T ](.+)", text):
        return on_day(datetime.strptime(match[1], "%Y-%j"), match[2], home)
    if re.match(r"\d{4}-?W\d\d", text):
        return datetime.fromisoformat(text)
    clock = _CLOCK_AMONG_WORDS.search(text)
    words = text if clock is None else f"{text[: clock.start()].rstrip(':T@ ')} {text[clock.end() :]}"
    return on_day(_worded_date(words, order), clock[0] if clock else "", home)


@lru_cache(maxsize=64)
def _numeric_date(text: str, order: str | None) -> datetime:
    if len(text) == 8 and text.isdigit():
        return datetime.fromisoformat(text)
    first, second, third = re.findall(r"\d+", text)
    if len(first) == 4 or (order == "ymd" and len(third) == 2):
        year, month, day = first, second, third
    else:
        order = order if order in ("dmy", "mdy") else date_order_of(text)
        if order is None and int(first) != int(second):
            raise AmbiguousDate
        day, month, year = (first, second, third) if order == "dmy" else (second, first, third)
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return datetime(century + int(year), int(month), int(day))


@lru_cache(maxsize=64)
def _worded_date(text: str, order: str | None) -> datetime:
    """Parse a date such as `14 März 2025`, by putting its month into English for dateutil."""
    text = re.sub(r"([^\W\d]+)\.?", lambda word: _IN_ENGLISH.get(word[1].lower(), word[1]), text)
    if not re.search(r"[A-Za-z]{3}", text) and not re.fullmatch(r"\d{4} \d\d? \d\d? *", text):
        raise BadTimestamp
    # dateutil fills what is missing from a default. Two defaults show whether the text has a whole date.
    one, other = (
        parser.parse(
            text, default=datetime(2000 + i, 1 + i, 1 + i), yearfirst=order == "ymd", tzinfos=_no_zone
        )
        for i in (0, 4)
    )
    if one != other:
        raise BadTimestamp
    return one


def _no_zone(name: str | None, offset: int | None) -> None:
    """Stop dateutil from reading zones. It would look names up on the machine, and read UTC+2 as UTC-2."""
    if name is not None or offset is not None:
        raise BadTimestamp


def _since_midnight(clock: re.Match[str]) -> timedelta:
    """The time since midnight.

    24:00 is the end of the day, and a leap second counts as the second after it.
    """
    hour, minute, second = int(clock["hour"]), int(clock["minute"] or 0), int(clock["second"] or 0)
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] in "pP")
    seconds = 3600 * hour + 60 * minute + second
    if minute > 59 or second > 60 or seconds > 86_400:
        raise BadTimestamp
    return timedelta(0, seconds, int((clock["fraction"] or "").ljust(6, "0")[:6]))
