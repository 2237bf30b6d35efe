"""The options that apply to files but not to Kafka messages.

Each field is a flag, a variable and a TOML key. `Request` inherits the class, so a new field can be read at
once as `job.request.<name>`.
"""

from dataclasses import dataclass

from cpd_flow.core.options import option


@dataclass(frozen=True, kw_only=True)
class FileOptions:
    separator: str | None = option(None, "The character between cells, or tab or space.")
    encoding: str | None = option(None, "The text's encoding, if not UTF-8, UTF-16 or Windows-1252.")
    sheet: str | None = option(None, "The sheet of a workbook, by name or by number from 1.")
    join: bool = option(False, "All the files, and folders of them, are one table.")
    sort: bool = option(False, "Put each series in order of time first.")
    unit: tuple[str, ...] = option((), "A unit to bring cells such as 950 W and 1.2 kW to, or on/off.")
