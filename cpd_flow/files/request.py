"""What the user asked of a file, and what reading it turned up."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal


class InputError(ValueError):
    """A file cannot be read as a series. The text names the cause and the place."""


class NoReadings(InputError):
    """Which is no fault in one of many files that are joined."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """Columns go by name, in any letter case, or by number from 1. Whatever is not given is worked out."""

    values: tuple[str, ...] = ()
    keys: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    format: str | None = None
    records: str | None = None
    sheet: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    encoding: str | None = None
    units: tuple[str, ...] = ()
    join: bool = False
    sort: bool = False


@dataclass
class Findings:
    """`announce` is told how each file is being read, before its first reading."""

    announce: Callable[[str], None] = lambda _: None
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, str] = field(default_factory=dict)

    def skip(self, reason: str, place: str, count: int = 1) -> None:
        self.skipped[reason] += count
        self.first_skipped.setdefault(reason, place)

    def describe_skips(self) -> list[str]:
        return [
            f"skipped {count:,} ({reason.replace('_', ' ')}), first at {self.first_skipped[reason]}"
            for reason, count in self.skipped.most_common()
        ]
