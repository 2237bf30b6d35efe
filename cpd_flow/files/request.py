"""What goes into the reading of files and what comes out, other than the readings.

`Request` holds the user's options, `Findings` collects what the user should be told, and `InputError` says
that a file cannot be read.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from cpd_flow.files.options import FileOptions
from cpd_flow.formats.options import FieldOptions


class InputError(ValueError):
    """A file cannot be read as a series. The text names the cause and the place."""


class NoReadings(InputError):
    """The file has no readings. That is an error, unless it is one of several under `--join`."""


@dataclass(frozen=True, kw_only=True)
class Request(FileOptions, FieldOptions):
    """How the user asked for files to be read. Whatever is not given is inferred.

    Most fields are inherited from the classes that declare the flags. `value`, `key` and `time` list columns,
    by name in any letter case, or by number from 1.
    """

    labels: tuple[str, ...] = ()  # the columns that pools group their sensors by
    timezone: str | None = None  # the zone of times that state none


@dataclass
class Findings:
    """What to tell the user about the files: notes, and how many readings were skipped for each reason.

    `announce` is called before a file's first reading, with a line that says how the file is being read.
    """

    announce: Callable[[str], None] = lambda _: None
    notes: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, str] = field(default_factory=dict)

    def skip(self, reason: str, location: str, count: int = 1) -> None:
        self.skipped[reason] += count
        self.first_skipped.setdefault(reason, location)

    def describe_skips(self) -> list[str]:
        return [
            f"skipped {count:,} ({reason.replace('_', ' ')}), first at {self.first_skipped[reason]}"
            for reason, count in self.skipped.most_common()
        ]
