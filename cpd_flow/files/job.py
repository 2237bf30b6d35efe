"""`Job`, the context that is passed to every step of reading one file.

It carries the user's request, collects what the steps find out about the file, and takes their notes and
their counts of skipped rows.
"""

import json
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from cpd_flow.core.plurals import plural
from cpd_flow.files.infer.first_rows import FirstRows
from cpd_flow.files.request import Findings, InputError, Request

LONGEST_KEY = 4096  # characters, each of which may take four bytes
# A source keys the noise, so these names and their order must never change. Newer options follow them.
_SOURCE_ORDER = (
    "missing", "format", "records", "sheet", "separator", "decimal", "date_order", "timezone", "encoding",
    "units", "join", "sort",
)  # fmt: skip
# Columns enter a source as the file spells them, labels change no reading, and `unit` enters as "units".
_NOT_IN_A_SOURCE = ("value", "key", "time", "labels", "unit")


@dataclass
class Tally:
    """Counts the readings that share some problem, and remembers the line of the first, for a note."""

    count: int = 0
    first: int = 0

    def add(self, line: int) -> None:
        self.count, self.first = self.count + 1, self.first or line


@dataclass
class Job:
    """The reading of one file."""

    name: str  # what messages call the file
    identity: str  # keys the noise; see `opening.identity_of`
    live: bool  # whether it is a pipe, where looking far ahead would hold up the first readings
    request: Request
    findings: Findings
    prefix: str  # the file's name, which starts the keys of its series when separate files have no key column
    # Under --join, this swaps the file's own first rows for the sample that all the files share.
    choose_sample: Callable[[FirstRows], FirstRows] = lambda sample: sample
    separators: dict[str, str] = field(default_factory=dict)  # under --join, see `SharedRows.separators`

    # The fields below are filled in as the file is read.
    row_word: str = "line"  # what messages call a position in the file: "line" or "row"
    summary: list[str] = field(default_factory=list)  # tells the user how it is read, as in "key 'sensor'"
    is_newest_first: bool = False  # set for rows with no dates, where a column of bare times counts down
    is_by_day: bool = False  # whether a row holds a whole day, so that the readings have to be sorted
    names_series: bool = True  # False if there is one series, whose key is only its column's name
    key_names: list[str] = field(default_factory=list)  # the key columns' names, after `cells.fold`
    possible_keys: list[str] = field(default_factory=list)  # columns to suggest for --key in a note

    def location(self, number: int) -> str:
        """A line or row as messages give it, such as "data.csv, line 7"."""
        return f"{self.name}, {self.row_word} {number}"

    def skip(self, reason: str, number: int, count: int = 1) -> None:
        self.findings.skip(reason, self.location(number), count)

    def note(self, text: str) -> None:
        self.findings.notes.append(f"{self.name}: {text}")

    def note_tally(self, tally: Tally, what: str, advice: str) -> None:
        """Add a note such as "3 readings <what>, first at line 7. <advice>", unless the count is zero."""
        if tally.count:
            readings = plural(tally.count, "reading")
            self.note(f"{readings} {what}, first at {self.row_word} {tally.first}. {advice}".strip())

    def source(self, value: Any, keys: Any, times: Any) -> str:
        """The `Reading.source` of a series, which keys its noise.

        It consists of the file's identity, the series' columns, and the options that the user gave. Nothing
        that was inferred from the readings, such as the decimal mark, may be part of it: the noise would then
        depend on the data that it hides.
        """
        options = vars(self.request) | {"missing": sorted(self.request.missing), "units": self.request.unit}
        names = [*_SOURCE_ORDER, *sorted(options.keys() - {*_SOURCE_ORDER, *_NOT_IN_A_SOURCE})]
        given = {name: options[name] for name in names if options[name]}
        return json.dumps([self.identity, value, keys, times, given])


def key_too_long(job: Job, line: int) -> InputError:
    return InputError(f"{job.location(line)}: the key is over the limit of {LONGEST_KEY:,} characters")


def tidy_key(cell: str) -> str:
    """Trim and normalise a sensor's name, so that names which look the same are the same sensor."""
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\u00a0", " ")).strip()
