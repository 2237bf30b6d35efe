"""`Picker`, which takes the readings out of a parsed document as a `MessageFormat` directs.

Every message format, and every file of JSON records, ends up here. This module handles the values, the names
of their series and the `missing` codes. Keys, times and labels are in `public_fields.py`.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cpd_flow.formats.fields.found import Found, Outcome, Refusal, Refused
from cpd_flow.formats.fields.paths import expand, matched_by, reaches
from cpd_flow.formats.fields.public_fields import PublicFields
from cpd_flow.formats.fields.values import Values
from cpd_flow.formats.message_format import MessageFormat, Unnamed

# One value of a record: its entry in `value_fields`, the text that it adds to the key, its content, and
# whether a pattern found it.
_Content = tuple[str, str, Any, bool]


class Picker(PublicFields):
    def __init__(self, options: MessageFormat) -> None:
        super().__init__(options)
        self.values = Values(options.decimal, options.missing)
        # If sensors have time zones of their own, this gives the zone for a key.
        self.zone_of: Callable[[str], str | None] | None = None
        # If set, this is called with each record (or its tags), the message around it, and its outcomes.
        self.on_record: Callable[[Any, Any, list[Outcome]], None] | None = None
        self.has_met_a_bare_value = False  # a record that is a number or an array, with no fields
        self._several = len(options.value_fields) > 1
        self._patterns = sum("*" in field for field in options.value_fields)
        self._plain = {field.casefold() for field in options.value_fields if "*" not in field}
        self._public = (*self.key_fields, *self.time_fields, *options.label_fields)
        self._not_for_patterns = self._plain | set(map(str.casefold, self._public))

    def pick(self, document: Any, sensor: str | None = None) -> list[Outcome]:
        """The readings of a number, an array of numbers, an object, or an array of objects.

        `sensor` is the name that came with the document, such as its Kafka key. Key fields take its place.
        With neither, a series is named after its value field.
        """
        out: list[Outcome] = []
        many = type(document) is list and document and type(document[0]) is dict
        for one in document if many else (document,):
            if self._options.records is None:
                self._pick_record(one, None, sensor, out)
                continue
            records = self.find(one, None, self._options.records)
            if not isinstance(records, list | dict):
                self.records_seen += 1
                out.append(Refusal("no_records", sensor or ""))
                continue
            for record in records if isinstance(records, list) else [records]:
                self._pick_record(record, one, sensor, out)
        return out

    def pick_fields(
        self, prefix: str, fields: Mapping[str, Any], tags: Mapping[str, Any], time: float | None
    ) -> list[Outcome]:
        """The readings of a line protocol or SenML record, which has its values and tags already apart.

        Each key is `prefix` followed by the field's name. Labels come only from the tags. A text field is
        skipped unless the user named it without a pattern.
        """
        self.records_seen += 1
        out: list[Outcome] = []
        labels = self.labels(tags, None) if self._options.label_fields else None
        everything = isinstance(self._options.value_fields, Unnamed)
        for name, content in fields.items():
            field = "*" if everything else self._entry_for(name)
            if field is None or ("*" in field and isinstance(content, str)):
                continue
            # If a record has both T and t, only the exact match is read.
            if field != name and field in fields:
                continue
            self._unseen.discard(field)
            if self.fits(prefix + name):
                self._add(prefix + name, field, content, time, labels, out)
            else:
                out.append(Refusal("key_too_long"))
        if listener := self.on_record:
            listener(tags, None, out)
        return out

    def _entry_for(self, name: str) -> str | None:
        """The entry of `value_fields` that a field's name fits."""
        wanted = self._options.value_fields
        return name if name in wanted else next((one for one in wanted if matched_by(one, name)), None)

    def _pick_record(self, record: Any, outer: Any, sensor: str | None, out: list[Outcome]) -> None:
        self.records_seen += 1
        options, first = self._options, len(out)
        # A list is an array of readings, unless it is a row of a list of records, such as [time, value].
        has_fields = isinstance(record, dict) or (
            outer is not None and type(record) is list and options.value_fields[0].isdecimal()
        )
        record_fields = record if has_fields else None
        given = self.given_time(record_fields, outer)
        labels = self.labels(record_fields, outer) if options.label_fields else None
        contents = self._contents(record, has_fields)
        try:
            if self.key_fields:
                sensor = self.sensor(record if outer is None else record_fields, outer, sensor)
            time = self.read_time(given, options.timezone) if self.zone_of is None else None
            for field, name, content, by_pattern in contents:
                key = (name or field) if sensor is None else f"{sensor}/{name}" if name else sensor
                if self.zone_of is not None:
                    time = self.read_time(given, self.zone_of(key) or options.timezone)
                if by_pattern and not self.fits(key):
                    out.append(Refusal("key_too_long", sensor or ""))
                elif by_pattern and type(content) is list and type(time) is not list:
                    # It could be successive readings, or one reading for each channel.
                    out.append(Refusal("ambiguous_array", key))
                else:
                    self._add(key, field, content, time, labels, out)
        except Refused as refusal:
            out.append(Refusal(str(refusal), sensor or ""))
        if listener := self.on_record:
            listener(record, outer, out[first:])

    def _contents(self, record: Any, has_fields: bool) -> list[_Content]:
        """The content of each value field of a record, with patterns expanded."""
        contents: list[_Content] = []
        taken: set[str] = set()
        for field in self._options.value_fields:
            if "*" in field and not (isinstance(record, dict) and field in record):
                contents += self._matches(record, field, taken)
            elif has_fields or self._several:
                contents.append(
                    (field, field if self._several else "", self.find(record, None, field), False)
                )
            else:
                self._unseen.discard(field)
                self.has_met_a_bare_value |= type(record) in (float, int, list)
                contents.append((field, "", record, False))
        return contents or [(self._options.value_fields[0], "", None, False)]

    def _matches(self, record: Any, pattern: str, taken: set[str]) -> list[_Content]:
        """The readings that a pattern matches, each under a name that no other field has.

        `taken` holds the paths that earlier patterns matched. Reading one again would spend epsilon twice.
        """
        contents: list[_Content] = []
        for path, matched, content in expand(record, pattern):
            is_named = path.casefold() in self._not_for_patterns
            is_free = not is_named and path not in taken
            if is_free and (type(content) is float or self._is_reading(path, content)):
                taken.add(path)
                name = "/".join(matched)
                if not name or self._patterns > 1 or (self._plain and name.casefold() in self._plain):
                    name = path
                contents.append((pattern, name, content, True))
            if is_named or path in taken:
                self._unseen.discard(pattern)
        return contents

    def _is_reading(self, path: str, content: Any) -> bool:
        """Whether a pattern should read this field.

        It skips text, nulls and objects, and any array that has an item which is used as a key, time or
        label.
        """
        if type(content) is list:
            if any(reaches(path, field) for field in self._public):
                return False
            return any(type(one) is not list and self._is_reading(path, one) for one in content)
        try:
            value = self.values.read(content)
        except Refused:
            return True
        return isinstance(value, float | np.number) or self.values.is_missing(value)

    def _add(self, key: str, field: str, content: Any, time: Any, labels: Any, out: list[Outcome]) -> None:
        try:
            value = content if type(content) is float else self.values.read(content)
        except Refused as refusal:
            out.append(Refusal(str(refusal), key))
            return
        if value is None or (type(value) is list and not value):
            out.append(Refusal("no_value", key))
        elif self._options.missing:
            out += self._without_codes(Found(key, field, value, time, labels))
        else:
            out.append(Found(key, field, value, time, labels))

    def _without_codes(self, found: Found) -> list[Outcome]:
        """Replace values that are `missing` codes by a refusal, and keep the rest of an array."""
        if not isinstance(found.value, list | np.ndarray):
            return [Refusal("missing", found.key) if self.values.is_missing(found.value) else found]
        values, times = list(found.value), found.time
        kept = [index for index, value in enumerate(values) if not self.values.is_missing(value)]
        if len(kept) == len(values):
            return [found]
        if type(times) is list and len(times) != len(values):
            return [Refusal("bad_timestamp", found.key, len(values))]
        found.value = [values[index] for index in kept]
        found.time = [times[index] for index in kept] if type(times) is list else times
        refusal = Refusal("missing", found.key, len(values) - len(kept))
        return [found, refusal] if kept else [refusal]
