"""The options that apply to files but not to Kafka messages.

Each field is a flag, an environment variable and a TOML key. `Request` inherits the class, so a new field is
available as `job.request.<name>` with no other change.
"""

from dataclasses import dataclass

from cpd_flow.core.options import option


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    separator: str | None = option(None, "The character between cells, or the word tab or space.")
    encoding: str | None = option(None, "The text's encoding, if not UTF-8, UTF-16 or Windows-1252.")
    sheet: str | None = option(None, "The sheet of a workbook, by name or by number from 1.")
    join: bool = option(False, "Read all the files, and those in folders, as one table.")
    sort: bool = option(False, "Put each series in order of time first.")
    unit: tuple[str, ...] = option(
        (), "Convert cells to this unit, such as kW. on/off reads those as 1 and 0."
    )
