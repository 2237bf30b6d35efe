"""The results of reading a payload, and the errors that a format may raise.

A payload gives a list of outcomes: a `Found` for each series with a reading, and a `Refusal` for each
without. No `repr` here shows a value.
"""

from collections.abc import Mapping
from typing import Any

import msgspec


class Found(msgspec.Struct, gc=False):
    """A key's reading, or its array of readings.

    `value` is a float, a list or an array; anything else is left for `as_value` to reject. `time` is
    seconds since 1970, a list with a timestamp for each value, or None. `field` is the entry of
    `value_fields` that led to it, as the user wrote it.
    """

    key: str
    field: str
    value: Any
    time: Any
    labels: Mapping[str, str] | None = None
    unit: str = ""  # SenML's unit, which decides whether a reading is kept and so must key its noise

    def __repr__(self) -> str:
        return f"Found({self.key!r}, <hidden>)"

    def __rich_repr__(self) -> Any:
        yield self.key


class Refusal(msgspec.Struct, frozen=True):
    """Says why `count` readings were rejected. `key` is empty if their sensor is not known."""

    reason: str
    key: str = ""
    count: int = 1


Outcome = Found | Refusal


class Refused(ValueError):
    """A bad payload or record. Its text is the reason, such as `bad_json`, and nothing more."""


class CannotRead(RuntimeError):
    """Reading cannot go on, through no fault of the payload: a registry is down, say."""
