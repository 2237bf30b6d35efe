"""Checks on single settings, shared by `Settings` and `locate`.

A check returns the value in its standard form, or raises a `ValueError` that says what is allowed.
"""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from numbers import Integral, Real
from typing import Any
from zoneinfo import ZoneInfo

from cpd_flow.core import durations

LONGEST_WINDOW = 10_000_000
_LONGEST_DURATION = 3650 * 86_400


def number(name: str, value: Any, allowed: Callable[[float], bool], wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not allowed(float(value)):
        raise ValueError(f"{name} must be {wanted}, not {value!r}")
    return float(value) + 0.0


def whole(name: str, value: Any, minimum: int, maximum: int) -> int:
    integral = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not integral or not minimum <= value <= maximum:
        raise ValueError(f"{name} must be a whole number from {minimum:,} to {maximum:,}, not {value!r}")
    return int(value)


def choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def epsilon(value: Any) -> float:
    return number("epsilon", value, lambda e: e >= 1e-9, "a positive number (inf turns privacy off)")


def window(value: Any) -> int:
    return whole("window", value, 4, LONGEST_WINDOW)


def gamma(value: Any) -> float:
    return number("gamma", value, lambda g: 0 < g < 0.25, "above 0 and below 0.25")


def threshold(value: Any) -> float:
    wanted = "at least 0.5 and below 1 (the statistic is 0.5 with no change, and never passes 1)"
    return number("threshold", value, lambda t: 0.5 <= t < 1, wanted)


def false_alarm_every(value: Any) -> float:
    return number("false_alarm_every", value, lambda f: 1 <= f < math.inf, "1 or more")


def protect(value: Any) -> int:
    return whole("protect", value, 1, 10**9)


def protect_count_or_span(value: Any) -> int | str:
    return _count_or_duration("protect", value, minimum=1)


NO_SEASON = "none"


def season(value: Any) -> int | str:
    if isinstance(value, str) and value.strip().lower() == NO_SEASON:
        return NO_SEASON
    return _count_or_duration("season", value, minimum=2)


def every(value: Any) -> str:
    return duration("every", value)


def duration(name: str, value: Any) -> str:
    return _duration(name, value, "a duration with its unit")


def label(value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"pool_by and member_by take the name of a label, not {value!r}")
    return value


def pool_tolerance(value: Any) -> float:
    return number("pool_tolerance", value, lambda t: 0 <= t < 1, "from 0 to below 1")


def pool_least(value: Any) -> int:
    return whole("pool_least", value, 1, 10**9)


def counter(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"counter must be true or false, not {value!r}")
    return value


def _count_or_duration(name: str, value: Any, minimum: int) -> int | str:
    """A bare number is a count of readings, even as text."""
    if not _has_unit(value):
        return whole(name, _as_number(value), minimum, 10**9)
    return _duration(name, value, "a count of readings or a duration")


def _duration(name: str, value: Any, wanted: str) -> str:
    """Return a duration as standard text. A bare number is refused, since it could be meant as a count."""
    with suppress(ValueError):
        length = durations.seconds(value)
        in_range = _has_unit(value) and 0.001 <= length <= _LONGEST_DURATION
        if in_range and math.isclose(durations.milliseconds(value), length * 1000, rel_tol=1e-12):
            return durations.as_text(value)
    raise ValueError(
        f"{name} must be {wanted}, such as 30s, 5m or 1d (whole milliseconds, up to 10 years), not {value!r}"
    )


def _has_unit(value: Any) -> bool:
    return isinstance(_as_number(value), str | timedelta)


def _as_number(value: Any) -> Any:
    """Text that is a number becomes one, and all else stays as it is."""
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value) if "." in value or "e" in value else int(value)
    return value


def min_change(value: Any) -> float:
    return number("min_change", value, lambda d: 0 <= d < math.inf, "zero or a positive number")


def transform(value: Any) -> str | None:
    """The one spelling of a transform: None, "log", "exp" or "root<degree>"."""
    if value is None or value in ("log", "exp"):
        return value  # type: ignore[no-any-return]
    name = {"sqrt": "root2", "cbrt": "root3"}.get(str(value), str(value))
    degree = re.fullmatch(r"(?:root)?([2-9]|[1-9][0-9])", name)
    if degree is None:
        raise ValueError(f"transform must be log, exp, sqrt, cbrt or a root such as root4, not {value!r}")
    return f"root{degree[1]}"


def timezone(value: Any) -> str | None:
    """An IANA name, or None for UTC. `localtime` is refused, because it differs from machine to machine."""
    try:
        if value in ("localtime", "posixrules") or not ZoneInfo(value):
            raise KeyError
    except (KeyError, OSError, TypeError, ValueError):
        raise ValueError(f"timezone must be an IANA name such as Europe/Paris, not {value!r}") from None
    return None if value == "UTC" else str(value)
