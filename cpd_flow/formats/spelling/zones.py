"""Parses time zones that are written as text: offsets, abbreviations, IANA names and names in full.

The machine's own zone is never used, so that a file gives the same times wherever it is read.
"""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from cpd_flow.core.times import BadTimestamp

_BY_HOURS_EAST = {
    -10: "HST",
    -9: "AKST HDT",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "MDT",
    -5: "EST CDT",
    -4: "EDT",
    -3.5: "NST",
    -3: "ADT BRT ART",
    -2.5: "NDT",
    0: "Z UT UTC GMT WET",
    1: "CET MEZ MET BST WEST WAT",
    2: "CEST MESZ MEST EET SAST CAT",
    3: "EEST MSK EAT IDT",
    5: "PKT",
    7: "WIB ICT",
    8: "HKT SGT AWST",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_ABBREVIATIONS = {name: hours for hours, names in _BY_HOURS_EAST.items() for name in names.split()}
_SHARED = frozenset({"CST", "IST", "AST"})  # each is the name of several large zones
# A header that gives both abbreviations means the zone with its daylight saving.
_PAIRS = {
    "CET/CEST": "Europe/Berlin",
    "MEZ/MESZ": "Europe/Berlin",
    "EET/EEST": "Europe/Helsinki",
    "WET/WEST": "Europe/Lisbon",
    "GMT/BST": "Europe/London",
    "EST/EDT": "America/New_York",
    "CST/CDT": "America/Chicago",
    "MST/MDT": "America/Denver",
    "PST/PDT": "America/Los_Angeles",
    "AEST/AEDT": "Australia/Sydney",
    "NZST/NZDT": "Pacific/Auckland",
}
_PAIRS |= {"/".join(reversed(pair.split("/"))): location for pair, location in _PAIRS.items()}
_IN_FULL = {
    "Coordinated Universal Time": "UTC",
    "Greenwich Mean Time": "GMT",
    "British Summer Time": "BST",
    "Central European Time": "CET",
    "Central European Standard Time": "CET",
    "Central European Summer Time": "CEST",
    "Eastern European Time": "EET",
    "Eastern European Summer Time": "EEST",
    "Australian Eastern Standard Time": "AEST",
    "Australian Eastern Daylight Time": "AEDT",
    "Japan Standard Time": "JST",
    "China Standard Time": "Asia/Shanghai",
    "India Standard Time": "Asia/Kolkata",
}
_IN_FULL |= {
    f"{region} {kind}": short.format(region[0])
    for region in ("Eastern", "Central", "Mountain", "Pacific")
    for kind, short in {"Standard Time": "{}ST", "Daylight Time": "{}DT", "Time": "{0}ST/{0}DT"}.items()
}
# Windows has a hundred more such names. One that is not known is refused, and not taken for UTC.
_A_NAME_IN_FULL = re.compile(
    "|".join([*_IN_FULL, r"\b(?:(?!Local)[A-Z][A-Za-z]{0,20}\.? ){1,3}(?:Standard|Daylight|Summer) Time"])
)
# Abbreviations that are also ordinary words, and so need more evidence before they count as zones.
LIKE_WORDS = frozenset({"WEST", "WET", "MET", "MEST", "EST", "ART", "CAT", "EAT", "WAT", "IST", "AST", "Z"})
_OFFSET = r"([+\u2212-]) ?(\d\d?)(?::?(\d\d))?(?::00)?"
_PLACE = r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z0-9_+-]+){1,2}"
# A name after an offset, as Go, Java and JavaScript write, adds nothing to it.
_WITH_OFFSET = re.compile(rf"(?:(?:UTC?|GMT|utc|gmt) ?)?{_OFFSET}(?: ?\(.*\)| ?\[.*\]| [A-Z]+| [+-]\d+)?")
# A name before an offset is ignored too. CET-1 is not matched, since in POSIX its sign means the opposite.
_NAME_FIRST = re.compile(r"[A-Z]{3,5} ?\(?(?:UTC|GMT)?([+-]\d\d:?\d\d)\)?")
_IN_A_HEADER = re.compile(rf"(?i:UTC|GMT) ?{_OFFSET}|[+-]\d\d:\d\d|{_PLACE}|[A-Za-z]{{3,4}}(?![a-z])")


class AmbiguousZone(BadTimestamp):
    """Such as CST, which is used in both Chicago and Shanghai."""


def zone_for(text: str, local: datetime, home: tzinfo | None) -> tzinfo:
    """The zone that `text` names, where it follows the time `local`. Raises `BadTimestamp`.

    If `home` uses that abbreviation at that time, its meaning wins: CST is China's if `home` is Shanghai.
    """
    if home is not None and text.isalpha():
        for fold in (0, 1):
            moment = local.replace(tzinfo=home, fold=fold)
            if moment.tzname() == text.upper():
                return timezone(moment.utcoffset() or timedelta())
    zone = zone_named(text)
    if zone is None:
        raise AmbiguousZone if text.upper() in _SHARED else BadTimestamp
    return zone


@lru_cache(maxsize=256)
def zone_named(text: str) -> tzinfo | None:
    """The zone of an offset, an abbreviation or an IANA name; None for any other text.

    >>> print(zone_named("GMT +02:00"), zone_named("CEST"), zone_named("Europe/Oslo"), zone_named("CST"))
    UTC+02:00 UTC+02:00 Europe/Oslo None
    """
    text = named[1] if (named := _NAME_FIRST.fullmatch(text)) else text
    if match := _WITH_OFFSET.fullmatch(text):
        hours, minutes = int(match[2]), int(match[3] or 0)
        east = timedelta(hours=hours, minutes=minutes)
        return timezone(east if match[1] == "+" else -east) if hours < 24 and minutes < 60 else None
    if text.startswith("Z["):
        return UTC
    text = text.strip("()[] ")
    if text == "Central Standard Time":  # unlike CST, it is not China's too
        return timezone(timedelta(hours=-6))
    text = _IN_FULL.get(text, text)
    text = _PAIRS.get(text, text)
    if text.upper() in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[text.upper()]))
    try:
        return ZoneInfo(text) if re.fullmatch(_PLACE, text) else None
    except (LookupError, ValueError, OSError):
        return None


def uses_abbreviation(zone: tzinfo, text: str) -> bool:
    """Whether `text` is the zone's abbreviation in winter or in summer, or both, as in CET/CEST."""
    names = {datetime(2024, month, 1, tzinfo=zone).tzname() for month in (1, 7)}
    text = _IN_FULL.get(text, text)
    return text.upper() not in ("UTC", "GMT") and set(text.upper().split("/")) <= names


def is_zone(text: str) -> bool:
    return text.upper() in _SHARED or zone_named(text) is not None


def zone_in(header: str) -> str | None:
    """The zone that a column's name mentions, as in `Date Time, GMT-04:00` or `time_utc`."""
    in_full = _A_NAME_IN_FULL.search(header)
    spaced = re.sub(r"(?<=[a-z])(?=UTC|Utc|GMT)", " ", header)
    for match in _IN_A_HEADER.finditer(spaced):
        text, inside_a_word = match[0], spaced[match.start() - 1 : match.start()].isalpha()
        if text.isalpha() and (inside_a_word or (not text.isupper() and text.upper() in LIKE_WORDS)):
            continue  # such as "west" or "latest"
        if is_zone(text) and not (in_full and in_full.start() <= match.start() < in_full.end()):
            return text
    return in_full[0] if in_full else None
