"""Looking over a topic's first records for a field that the options should have named.

Such records are read without a rejection, but at the wrong time or into another sensor's series. A warning
names the field, and never what it holds.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

from cpd_flow.formats.codecs.base import Format
from cpd_flow.formats.fields.found import Found, Outcome
from cpd_flow.formats.fields.paths import find, reaches

log = logging.getLogger("cpd_flow")

_RECORDS = 1000
_MOST_OF_A_RECORD = 16  # readings, and names
_CLOCK = re.compile(
    r"@?timestamp|time|ts(_ms)?|(date|event)_?time|last_?(seen|changed|updated)"
    r"|(created|measured|observed|received|recorded)_?at",
    re.IGNORECASE,
)
_IDENTITY = re.compile(
    r"id|name|mac|serial|topic|unit|dev_?eui"
    r"|(asset|channel|device|entity|measurement|meter|metric|node|sensor|station|tag|variable)(_?(id|name))?",
    re.IGNORECASE,
)


class Survey:
    """It listens to the reader's `Picker` until it has seen enough."""

    def __init__(self, topic: str, reader: Format) -> None:
        self._topic, self._reader, self._form = topic, reader, reader.form
        self._warned: set[str] = set()
        self._runs: defaultdict[tuple[str, str], list[str | int]] = defaultdict(list)  # by series and field
        self.records_wanted = 0 if "key" in reader.unused_options else _RECORDS
        if self.records_wanted:
            reader.picker.on_record = self._note

    def _note(self, record: Any, outer: Any, outcomes: list[Outcome]) -> None:
        found = [one for one in outcomes if isinstance(one, Found)][:_MOST_OF_A_RECORD]
        if found and isinstance(record, Mapping):
            if self._reader.names_sensors:
                self._check_series(found, record)  # which is its tags
            else:
                fields = dict(self._fields_near_values(record, outer))
                self._check_series(found, {path: one for path, one in fields.items() if self._may_name(path)})
                if found[0].time is None and self._form.time_field == "timestamp":
                    self._check_clock(fields)
        self.records_wanted = max(0, self.records_wanted - 1)
        if not self.records_wanted:
            self._reader.picker.on_record = None
            self._runs.clear()

    def _fields_near_values(self, record: Any, outer: Any) -> Iterator[tuple[str, Any]]:
        """Those of the record, of the message around it, of its tags, and beside each of its values."""
        parents = {"tags", *(field.rpartition(".")[0] for field in self._form.value_fields)} - {""}
        places = [("", outer), ("", record), *((f"{path}.", find(record, path)) for path in sorted(parents))]
        for prefix, place in places:
            if isinstance(place, Mapping):
                yield from ((f"{prefix}{name}", content) for name, content in place.items())

    def _may_name(self, path: str) -> bool:
        """Never a field that is read as a value, since whether a value recurs is private."""
        if not path.startswith("tags.") and not _IDENTITY.fullmatch(path.rpartition(".")[2]):
            return False
        return not any(reaches(value, path) for value in self._form.value_fields)

    def _check_series(self, found: list[Found], names: Mapping[str, Any]) -> None:
        """Names that take turns are sensors. A message's id never recurs, and nor does an old name."""
        for path, name in islice(names.items(), _MOST_OF_A_RECORD):
            if type(name) not in (str, int):
                continue
            for one in found:
                runs = self._runs[one.key, path]
                if runs and runs[-1] == name:
                    continue
                if name in runs and self._is_first_warning(path):
                    log.warning(
                        "in %s, records that differ in the field %r are all read as the series %r; "
                        "if they come from different sensors, name that field with --key",
                        self._topic, path, one.key,
                    )  # fmt: skip
                runs.append(name)

    def _check_clock(self, fields: Mapping[str, Any]) -> None:
        for path, content in fields.items():
            is_clock = content is not None and _CLOCK.fullmatch(path.rpartition(".")[2])
            if is_clock and path not in self._form.value_fields and self._is_first_warning("timestamp"):
                log.warning(
                    "records in %s have no field 'timestamp', so each takes its message's Kafka timestamp; "
                    "if %r is when it was measured, give --time %s",
                    self._topic, path, path,
                )  # fmt: skip

    def _is_first_warning(self, field: str) -> bool:
        is_first = field not in self._warned
        self._warned.add(field)
        return is_first
