"""The reading of one file: what every kind of file needs to know, and where it reports."""

import json
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from cpd_flow.core.plurals import plural
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.request import Findings, Request


@dataclass
class Tally:
    """Of readings, with the line or row of the first."""

    count: int = 0
    first: int = 0

    def add(self, line: int) -> None:
        self.count, self.first = self.count + 1, self.first or line


@dataclass
class Job:
    name: str
    identity: str
    live: bool
    request: Request
    findings: Findings
    prefix: str  # goes before the key of a series that no column names
    judged_by: Callable[[FirstRows], FirstRows] = lambda own: own
    # What reading it has shown:
    step: str = "line"  # or row
    taken: list[str] = field(default_factory=list)  # what was taken for what, in words
    falls: bool = False  # whether its rows, which have no timestamps, run newest first
    is_by_day: bool = False  # whether each row held a day, so that the rows say little of the order
    names_series: bool = True  # whether its readings' keys say more than what its one column is called
    key_names: list[str] = field(default_factory=list)
    possible_keys: list[str] = field(default_factory=list)

    def place(self, number: int) -> str:
        return f"{self.name}, {self.step} {number}"

    def skip(self, reason: str, number: int, count: int = 1) -> None:
        self.findings.skip(reason, self.place(number), count)

    def note(self, text: str) -> None:
        self.findings.notes.append(f"{self.name}: {text}")

    def note_tally(self, tally: Tally, what: str, advice: str) -> None:
        if tally.count:
            readings = plural(tally.count, "reading")
            self.note(f"{readings} {what}, first at {self.step} {tally.first}. {advice}".strip())

    def source(self, value: Any, keys: Any, times: Any) -> str:
        """A `Reading.source`: the file, its columns as it spells them, and the options that shape a series.

        Nothing that was worked out from a reading, such as its decimal mark, may enter.
        """
        missing = tuple(sorted(self.request.missing))
        options = replace(self.request, values=(), keys=(), times=(), labels=(), missing=missing)
        given = {name: option for name, option in vars(options).items() if option}
        return json.dumps([self.identity, value, keys, times, given])


def tidy_key(cell: str) -> str:
    """Names that look the same are the same sensor."""
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\u00a0", " ")).strip()
