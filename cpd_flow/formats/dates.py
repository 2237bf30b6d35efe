"""Timestamps written as text."""

import re
import warnings
from datetime import datetime
from typing import Any

from dateutil import parser

from cpd_flow.core.times import BadTimestamp, to_seconds
from cpd_flow.formats.numbers import parse_alone

_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)[ ,T]*(.*)", re.DOTALL)
_COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\d{6})?")
_LONGEST = 64


class AmbiguousDate(BadTimestamp):
    """Such as 01/02/2024, with nothing to say which is the day."""


def date_order_of(text: str) -> str | None:
    """ "dmy" or "mdy", if the text is a date that only one of them fits. Dotted dates put the day first."""
    match = _DAY_AND_MONTH.fullmatch(text.strip())
    if match is None:
        return None
    if int(match[3]) > 12:
        return "mdy"
    return "dmy" if int(match[1]) > 12 or match[2] == "." else None


def parse_time(timestamp: Any, order: str | None) -> float:
    """Seconds since 1970, or NaN for none. Times with no zone are UTC. Raises `BadTimestamp`."""
    if not isinstance(timestamp, str):
        return to_seconds(timestamp)
    text = timestamp.strip()
    if not text:
        return to_seconds(None)
    try:
        moment = _read(text, order) if len(text) <= _LONGEST else None
        if moment is not None:
            return to_seconds(moment)
    except AmbiguousDate:
        raise
    except Exception:  # dateutil raises several kinds, and they quote the text
        pass
    raise BadTimestamp


def _read(text: str, order: str | None) -> datetime | float | None:
    if text[4:5] == "-":
        try:  # ISO 8601 is the common case, and so goes first
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    elif _COMPACT.fullmatch(text):
        return datetime.fromisoformat(text[:8] + (text[8:] and "T" + text[8:]))
    elif (number := parse_alone(text, None)) is not None:
        return number
    if match := _DAY_AND_MONTH.fullmatch(text):
        first, _, second, year, rest = match.groups()
        order = order or date_order_of(text)
        if order is None and int(first) != int(second):
            raise AmbiguousDate
        day, month = (first, second) if order == "dmy" else (second, first)
        century = "" if len(year) == 4 else "20" if int(year) < 69 else "19"
        text = f"{century}{year}-{month:0>2}-{day:0>2} {rest}".strip()
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    # dateutil fills what is missing from a default. Two defaults show whether the text has a whole date.
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # an unknown zone name is only a warning
        one, other = (parser.parse(text, default=datetime(2000 + i, 1 + i, 1 + i)) for i in (0, 4))
    # It also reads "UTC+2" in the POSIX way, as two hours behind.
    return one if one == other and not re.search(r"[A-Z]{3}[+-]\d", text) else None
