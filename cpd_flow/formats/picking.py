"""Picking the readings out of a parsed document. Every format, and every file of records, ends up here."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any
from uuid import UUID

import numpy as np

from cpd_flow.core.times import BadTimestamp
from cpd_flow.formats.dates import COMPACT_NUMBERS, AmbiguousDate, parse_time
from cpd_flow.formats.found import Found, Outcome, Refusal, Refused
from cpd_flow.formats.message_format import MessageFormat, Unnamed, as_fields
from cpd_flow.formats.paths import expand, find, matched_by, reaches
from cpd_flow.formats.values import Values

LONGEST_LABEL = 128


class Picker:
    def __init__(self, form: MessageFormat) -> None:
        self._form = form
        self.values = Values(form.decimal, form.missing)
        self.key_fields = as_fields(form.key_field)
        self.time_fields = as_fields(form.time_field or None)
        self.records_seen = 0
        # Where sensors have zones of their own, this gives a key's.
        self.zone_of: Callable[[str], str | None] | None = None
        self._patterns = [field for field in form.value_fields if "*" in field]
        self._plain = {field.casefold() for field in form.value_fields if "*" not in field}
        self._taken = {*self._plain, *map(str.casefold, self.key_fields + self.time_fields)}
        self._has_codes = bool(form.missing)
        named = {
            "records": as_fields(form.records),
            "key": self.key_fields,
            "time": () if form.time_field == "timestamp" else self.time_fields,
            "value": () if isinstance(form.value_fields, Unnamed) else form.value_fields,
            "label": form.label_fields,
        }
        self._named = [(option, field) for option, fields in named.items() for field in fields]
        self._unseen = {field for _, field in self._named}

    def named(self) -> list[tuple[str, str]]:
        """The option and the field, for each field that the user named."""
        return self._named

    def absent(self) -> list[tuple[str, str]]:
        """Those of `named` that no record has had. Without its list of records, the rest cannot be judged."""
        unseen = [(option, field) for option, field in self._named if field in self._unseen]
        return [item for item in unseen if item[0] == "records"] or unseen

    def note_present(self, field: str) -> None:
        self._unseen.discard(field)

    def pick(self, document: Any, sensor: str | None = None) -> list[Outcome]:
        """The readings of a number, an array of numbers, an object, or an array of objects."""
        out: list[Outcome] = []
        many = type(document) is list and document and type(document[0]) is dict
        for one in document if many else [document]:
            if self._form.records is None:
                self._pick_record(one, None, sensor, out)
                continue
            records = self.find(one, None, self._form.records)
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
        """The readings of a record whose format itself tells values from tags, and names its sensor.

        A key is the prefix and then the field. Labels come from the tags alone. Text is no reading unless
        its field was named outright.
        """
        self.records_seen += 1
        out: list[Outcome] = []
        labels = self.labels(tags, None)
        everything = isinstance(self._form.value_fields, Unnamed)
        for name, content in fields.items():
            field = "*" if everything else self._entry_for(name)
            if field is None or ("*" in field and isinstance(content, str)):
                continue
            self.note_present(field)
            if self._fits(prefix + name):
                self._add(prefix + name, field, content, time, labels, out)
            else:
                out.append(Refusal("key_too_long"))
        return out

    def _entry_for(self, name: str) -> str | None:
        """The entry of `value_fields` that a field's name fits."""
        wanted = self._form.value_fields
        return name if name in wanted else next((one for one in wanted if matched_by(one, name)), None)

    def _pick_record(self, record: Any, outer: Any, sensor: str | None, out: list[Outcome]) -> None:
        """A record that lacks a key, time or label takes that of the `outer` message around it."""
        self.records_seen += 1
        # A list is an array of readings, unless it is a row of a list of records, such as [time, value].
        is_row = outer is not None and type(record) is list and self._form.value_fields[0].isdecimal()
        has_fields = isinstance(record, dict) or is_row
        given = self._given_time(record if has_fields else None, outer)
        labels = self.labels(record if has_fields else None, outer)
        contents = list(self._contents(record, has_fields))
        try:
            if self.key_fields:
                sensor = self.sensor(record if has_fields or outer is None else None, outer)
            time = self.read_time(given, self._form.timezone) if self.zone_of is None else None
            for field, name, content, by_pattern in contents:
                key = (name or field) if sensor is None else f"{sensor}/{name}" if name else sensor
                if self.zone_of is not None:
                    time = self.read_time(given, self.zone_of(key) or self._form.timezone)
                if by_pattern and not self._fits(key):
                    out.append(Refusal("key_too_long", sensor or ""))
                elif by_pattern and type(content) is list and type(time) is not list:
                    out.append(Refusal("ambiguous_array", key))  # readings in turn, or one for each channel?
                else:
                    self._add(key, field, content, time, labels, out)
        except Refused as refusal:
            out.append(Refusal(str(refusal), sensor or ""))

    def _contents(self, record: Any, has_fields: bool) -> Iterator[tuple[str, str, Any, bool]]:
        """For each value: its entry in `value_fields`, what it adds to the key, its content, and whether
        a pattern found it. No field is read twice, which would spend epsilon twice."""
        several = len(self._form.value_fields) > 1
        taken = set(self._taken) if self._patterns else self._taken
        for field in self._form.value_fields:
            if "*" not in field or (isinstance(record, dict) and field in record):
                content = self.find(record, None, field) if has_fields or several else record
                if content is not None:
                    self.note_present(field)
                yield field, field if several else "", content, False
                continue
            found = False
            for path, matched, content in expand(record, field):
                if path.casefold() not in taken and self._may_be_read(path, content):
                    taken.add(path.casefold())
                    found = True
                    name = "/".join(matched)
                    clear = name and len(self._patterns) == 1 and name.casefold() not in self._plain
                    yield field, name if clear else path, content, True
            if found:
                self.note_present(field)
            else:
                yield field, field if several else "", None, False

    def _may_be_read(self, path: str, content: Any) -> bool:
        """A pattern passes over text, nulls, objects, and whatever is published."""
        if type(content) is list:
            public = (*self.key_fields, *self.time_fields, *self._form.label_fields)
            if any(reaches(path, field) for field in public):
                return False
            return any(type(one) is not list and self._may_be_read(path, one) for one in content)
        if "." in path and any(path.casefold() == label.casefold() for label in self._form.label_fields):
            return False
        try:
            value = self.values.read(content)
        except Refused:
            return True
        return isinstance(value, float | np.number) or self.values.is_missing(value)

    def _add(self, key: str, field: str, content: Any, time: Any, labels: Any, out: list[Outcome]) -> None:
        try:
            value = self.values.read(content)
        except Refused as refusal:
            out.append(Refusal(str(refusal), key))
            return
        if value is None or (type(value) is list and not value):
            out.append(Refusal("no_value", key))
        elif not self._has_codes:
            out.append(Found(key, field, value, time, labels))
        else:
            out += self._without_codes(Found(key, field, value, time, labels))

    def _without_codes(self, found: Found) -> list[Outcome]:
        if not isinstance(found.value, list | np.ndarray):
            return [Refusal("missing", found.key) if self.values.is_missing(found.value) else found]
        values, times = list(found.value), found.time
        kept = [place for place, value in enumerate(values) if not self.values.is_missing(value)]
        if len(kept) == len(values):
            return [found]
        if type(times) is list and len(times) != len(values):
            return [Refusal("bad_timestamp", found.key, len(values))]
        found.value = [values[place] for place in kept]
        found.time = [times[place] for place in kept] if type(times) is list else times
        refusal = Refusal("missing", found.key, len(values) - len(kept))
        return [found, refusal] if kept else [refusal]

    def find(self, record: Any, outer: Any, field: str) -> Any:
        content = find(record, field)
        if content is None and outer is not None:
            content = find(outer, field)
        if content is not None and self._unseen:
            self.note_present(field)
        return content

    def sensor(self, record: Any, outer: Any) -> str:
        parts = [self.find(record, outer, field) for field in self.key_fields]
        names = [self.name(part) for part in parts]
        return names[0] if len(names) == 1 else self.name("/".join(names))

    def name(self, key: Any) -> str:
        """A Kafka key, or the content of a key field, as text. Raises `Refused`."""
        if key is not None and type(key) not in (bytes, str, int, UUID):
            raise Refused("bad_key")
        if key is None or key in (b"", ""):
            raise Refused("no_key")
        try:
            raw = key if isinstance(key, bytes) else str(key).encode()
            if len(raw) <= self._form.max_key_bytes:
                return raw.decode()
            reason = "key_too_long"
        except ValueError:
            reason = "bad_key"
        raise Refused(reason)

    def _fits(self, key: str) -> bool:
        try:
            return len(key.encode()) <= self._form.max_key_bytes
        except UnicodeError:
            return False

    def labels(self, record: Any, outer: Any) -> dict[str, str] | None:
        """Only text, whole numbers and switches: an object or a list could hold a reading."""
        labels = {}
        for field in self._form.label_fields:
            content = self.find(record, outer, field)
            if isinstance(content, str | int | UUID) and content != "":
                text = str(content).lower() if isinstance(content, bool) else str(content)
                labels[field] = text[:LONGEST_LABEL].encode(errors="replace").decode()
        return labels or None

    def _given_time(self, record: Any, outer: Any) -> Any:
        if len(self.time_fields) == 1:
            return self.find(record, outer, self.time_fields[0])
        parts = [self.find(record, outer, field) for field in self.time_fields]
        if all(part is None for part in parts):
            return None
        if any(part is None for part in parts):
            return "incomplete"
        texts = list(map(str, parts))
        if len(texts) >= 3 and all(text.isdecimal() for text in texts[:3]):  # year, month, day, and a clock
            clock = [text.zfill(2) for text in texts[3:]]
            return "-".join(text.zfill(2) for text in texts[:3]) + (" " + ":".join(clock) if clock else "")
        return " ".join(texts)

    def read_time(self, given: Any, zone: str | None) -> Any:
        """Seconds since 1970, a list of timestamps, or None. Raises `Refused`."""
        if given is None:
            return None
        try:
            if type(given) is not list:
                return parse_time(given, self._form.date_order, zone)
            if not set(map(type, given)) <= {int, float} or (given and may_be_compact(given)):
                return [parse_time(one, self._form.date_order, zone) for one in given]
            return given
        except BadTimestamp as error:
            reason = "ambiguous_date" if isinstance(error, AmbiguousDate) else "bad_timestamp"
        raise Refused(reason)


def may_be_compact(numbers: Sequence[float]) -> bool:
    """Whether some could be dates such as 202403011023, and not epoch numbers."""
    least, most = min(numbers), max(numbers)
    return any(least < high and most > low for low, high in COMPACT_NUMBERS)
