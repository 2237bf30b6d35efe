"""What the user asked of a file, and what reading it turned up."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal

KEY_NAMES = ("key", "sensor", "sensor id", "device", "device id")
TIME_NAMES = ("timestamp", "datetime", "date time", "time", "date", "ts")


@dataclass(frozen=True, kw_only=True)
class Request:
    """Columns go by name, in any letter case, or by number from 1. Whatever is None is worked out."""

    values: tuple[str, ...] = ()
    key: str | None = None
    time: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    encoding: str | None = None


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, str] = field(default_factory=dict)

    def skip(self, reason: str, name: str, line: int) -> None:
        self.skipped[reason] += 1
        self.first_skipped.setdefault(reason, f"{name}, line {line}")

    def describe_skips(self) -> list[str]:
        return [
            f"skipped {count:,} ({reason.replace('_', ' ')}), first at {self.first_skipped[reason]}"
            for reason, count in self.skipped.most_common()
        ]


def series_key(label: str, sensor: str | None, several: bool, prefix: str) -> str:
    """A sensor's series goes on from file to file. A column's does not, so it takes the file's prefix."""
    if sensor is None:
        return prefix + label
    return f"{sensor}/{label}" if several else sensor
