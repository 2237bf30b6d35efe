"""Reading and writing lengths of time, such as 30s, 5m, 2h or 7d."""

import re
from datetime import timedelta
from typing import Any

_UNITS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
_UNITS |= {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_UNITS |= {"month": 30 * 86_400, "year": 365 * 86_400}
_MILLISECONDS = {"d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_ROUGH_UNITS = (("days", 86_400), ("h", 3600), ("min", 60))


def seconds(duration: Any) -> float:
    """The length of a timedelta, of text, or of a bare number of seconds. It is positive, and may be inf."""
    if isinstance(duration, timedelta):
        duration = duration.total_seconds()
    match = re.fullmatch(
        r"(inf|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?)?\s*([a-z]*)", str(duration).strip().lower()
    )
    unit = match and (_UNITS.get(match[2] or "s") or _UNITS.get(match[2].removesuffix("s")))
    if not match or not unit or not any(match.groups()) or not float(match[1] or 1) > 0:
        raise ValueError("give a positive duration, such as 30s, 5m, 2h or 7d")
    return float(match[1] or 1) * unit


def milliseconds(duration: Any) -> int:
    return round(seconds(duration) * 1000)


def as_text(duration: Any) -> str:
    """Write a duration in its standard form: a whole number of the largest unit that divides it.

    >>> as_text("300s"), as_text(timedelta(hours=1.5))
    ('5m', '90m')
    """
    length = milliseconds(duration)
    return next(f"{length // size}{unit}" for unit, size in _MILLISECONDS.items() if length % size == 0)


def roughly(seconds: float) -> str:
    """Write an estimated duration in round numbers, so that it does not seem more precise than it is.

    >>> [roughly(seconds) for seconds in (0.23, 10, 43, 200, 9100, 148_320, 4e6)]
    ['0.2 s', '10 s', '45 s', '3 min', '3 h', '2 days', '45 days']
    """
    unit, length = next((one for one in _ROUGH_UNITS if seconds >= 1.5 * one[1]), ("s", 1))
    count = seconds / length
    if count < 1:
        return f"{count:.1g} {unit}"
    return f"{round(count) if count < 20 else 5 * round(count / 5):,} {unit}"


def plain_rate(each_second: float) -> tuple[int, str]:
    """Choose the period in which a rate is easiest to read, and return its length in seconds and its name.

    >>> plain_rate(12.0), plain_rate(0.0002), plain_rate(0.00001)
    ((1, 'a second'), (3600, 'an hour'), (86400, 'a day'))
    """
    if abs(each_second) >= 1:
        return 1, "a second"
    return (3600, "an hour") if abs(each_second) * 3600 >= 0.1 else (86_400, "a day")
