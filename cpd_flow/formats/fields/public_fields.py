"""Reads a record's key, time and labels: the fields that are published in events.

This is the base class of `Picker`, which adds the private part, the values. Because these fields are
published, only simple contents are accepted: an object or a list might have a reading inside.
"""

from collections.abc import Sequence
from typing import Any
from uuid import UUID

from cpd_flow.core.times import BadTimestamp
from cpd_flow.formats.fields.found import Refused
from cpd_flow.formats.fields.paths import find
from cpd_flow.formats.message_format import MessageFormat, Unnamed, as_fields
from cpd_flow.formats.spelling.dates import COMPACT_NUMBERS, AmbiguousDate, parse_time

KAFKA_KEY = "@key"  # as a key field, this stands for the message's Kafka key
LONGEST_LABEL = 128
_PLAINLY_SECONDS = 10**11  # below this, a number is neither milliseconds nor a compact date


class PublicFields:
    """Reads the published fields, and tracks which of the fields that the user named have been seen.

    Where a method takes `outer`, that is the message around the record, or None. A field that the record
    lacks is looked for there.
    """

    def __init__(self, options: MessageFormat) -> None:
        self._options = options
        self.key_fields = as_fields(options.key_field)
        self.time_fields = as_fields(options.time_field or None)
        self.needs_kafka_key = not self.key_fields or KAFKA_KEY in self.key_fields
        self.records_seen = 0
        named = {
            "records": as_fields(options.records),
            "key": tuple(field for field in self.key_fields if field != KAFKA_KEY),
            "time": () if options.time_field == "timestamp" else self.time_fields,
            "value": () if isinstance(options.value_fields, Unnamed) else options.value_fields,
            "label": options.label_fields,
        }
        self.named = [(option, field) for option, fields in named.items() for field in fields]
        self._unseen = {field for _, field in self.named}

    def absent(self) -> list[tuple[str, str]]:
        """The option and the field, for each field that the user named and no record has had."""
        unseen = [(option, field) for option, field in self.named if field in self._unseen]
        # If the list of records is missing, all its fields are too, so report only the list.
        return [item for item in unseen if item[0] == "records"] or unseen

    def note_present(self, field: str) -> None:
        self._unseen.discard(field)

    def find(self, record: Any, outer: Any, field: str) -> Any:
        content = record[field] if type(record) is dict and field in record else find(record, field)
        if content is None and outer is not None:
            content = find(outer, field)
        if self._unseen and content is not None:
            self._unseen.discard(field)
        return content

    def sensor(self, record: Any, outer: Any, kafka_key: str | None) -> str:
        """The key fields, joined. Raises `Refused`."""
        parts = [kafka_key if one == KAFKA_KEY else self.find(record, outer, one) for one in self.key_fields]
        return self.name(parts[0] if len(parts) == 1 else "/".join(map(self.name, parts)))

    def name(self, key: Any) -> str:
        """A Kafka key, or the content of a key field, as text. Raises `Refused`."""
        if type(key) is not bytes and type(key) not in (str, int, UUID):
            raise Refused("no_key" if key is None else "bad_key")
        # A small binary integer would otherwise pass as valid UTF-8.
        if type(key) is bytes and len(key) in (4, 8) and not key[0]:
            raise Refused("bad_key")
        try:
            raw = key if type(key) is bytes else str(key).encode()
            if 0 < len(raw) <= self._options.max_key_bytes:
                return raw.decode()
            reason = "key_too_long" if raw else "no_key"
        except ValueError:
            reason = "bad_key"
        raise Refused(reason)

    def fits(self, key: str) -> bool:
        """Whether a key that was put together from a message's own names is short enough, and is Unicode."""
        try:
            return len(key.encode()) <= self._options.max_key_bytes
        except UnicodeError:
            return False

    def labels(self, record: Any, outer: Any) -> dict[str, str] | None:
        """A record's labels.

        Only text, whole numbers, booleans and UUIDs are taken, and long ones are cut.
        """
        labels = {}
        for field in self._options.label_fields:
            content = self.find(record, outer, field)
            if isinstance(content, str | int | UUID) and content != "":
                text = str(content).lower() if isinstance(content, bool) else str(content)
                labels[field] = text[:LONGEST_LABEL].encode(errors="replace").decode()
        return labels or None

    def given_time(self, record: Any, outer: Any) -> Any:
        """A record's time as it is written, for `read_time`.

        Several time fields are joined into one text. If only some are present, the result is text that is not
        a time, so that the record is rejected.
        """
        if len(self.time_fields) == 1:
            return self.find(record, outer, self.time_fields[0])
        parts = [self.find(record, outer, field) for field in self.time_fields]
        if all(part is None for part in parts):
            return None
        if any(part is None or part == "" for part in parts):
            return "incomplete"
        texts = list(map(str, parts))
        if len(texts) >= 3 and all(text.isdecimal() for text in texts[:3]):
            date = "-".join(text.zfill(2) for text in texts[:3])
            clock = [text.zfill(2) for text in texts[3:]]
            if len(clock) == 1 and clock[0].isdecimal() and len(clock[0]) == 2:  # an hour alone
                clock.append("00")
            return f"{date} {':'.join(clock)}".strip()
        return " ".join(texts)

    def read_time(self, given: Any, zone: str | None) -> Any:
        """Seconds since 1970, a list of timestamps, or None. Raises `Refused`."""
        if given is None:
            return None
        if (type(given) is int or type(given) is float) and 0 <= given < _PLAINLY_SECONDS:
            return float(given)
        try:
            if type(given) is not list:
                return parse_time(given, self._options.date_order, zone)
            if not set(map(type, given)) <= {int, float} or (given and may_be_compact(given)):
                return [parse_time(one, self._options.date_order, zone) for one in given]
            return given
        except BadTimestamp as error:
            reason = "ambiguous_date" if isinstance(error, AmbiguousDate) else "bad_timestamp"
        raise Refused(reason)


def may_be_compact(numbers: Sequence[float]) -> bool:
    """Whether some could be dates such as 202403011023, and not epoch numbers."""
    minimum, maximum = min(numbers), max(numbers)
    return any(minimum < high and maximum > low for low, high in COMPACT_NUMBERS)
