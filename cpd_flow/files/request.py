"""What the user asked of a file, and what reading it turned up."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal

KEY_NAMES = ("key", "sensor", "sensor id", "device", "device id")
TIME_NAMES = ("timestamp", "datetime", "date time", "time", "date", "ts")


@dataclass(frozen=True, kw_only=True)
class Request:
    """Columns go by name, in any letter case, or by number from 1. Whatever is None is worked out."""

    values: tuple[str, ...] = ()
    key: Any = None  # a name, or a tuple of one
    time: Any = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name in ("key", "time"):
            if isinstance(given := getattr(self, name), tuple):
                if len(given) > 1:
                    raise ValueError(f"give --{name} only once for a file")
                object.__setattr__(self, name, given[0] if given else None)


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
