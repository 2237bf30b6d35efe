"""From Kafka records to readings. A bad record gives a reason and a position, never a payload."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle, groupby, repeat
from operator import attrgetter
from typing import Any

from cpd_flow.core import identity
from cpd_flow.core.batch import Batch
from cpd_flow.core.readings import CaughtUp, Reading, Rejected
from cpd_flow.formats.advice import Adviser
from cpd_flow.formats.bulk import Bulk, Columns
from cpd_flow.formats.codecs.by_name import open_format
from cpd_flow.formats.codecs.custom import call_decoder, import_decoder
from cpd_flow.formats.fields.found import Found, Outcome, Refusal, Refused
from cpd_flow.formats.fields.sources import source_of
from cpd_flow.formats.message_format import MessageFormat
from cpd_flow.formats.records import Records

__all__ = ["Decoded", "Decoder", "MessageFormat", "TopicDecoder"]

_PARTITION = attrgetter("topic", "partition")
_TIME = attrgetter("time")
_WORTH_COLUMNS = 16  # messages
_PIECE = 128  # the most messages that one odd message sends the slow way


@dataclass(repr=False)
class Decoded:
    readings: list[Any]  # (key, Reading) pairs and `CaughtUp` markers; `Records` may also give a `Batch`
    rejected: list[tuple[str, Rejected]]


class Decoder:
    """Reads each topic in its own format. Raises `CannotRead` when a service that it needs has failed."""

    def __init__(self, message_format: MessageFormat | Callable[[str], MessageFormat]) -> None:
        self._format_of = message_format
        self._topics: dict[str | None, TopicDecoder] = {}
        if isinstance(message_format, MessageFormat):
            self.of_topic(None)  # so that bad options fail at once

    def of_topic(self, topic: str | None) -> "TopicDecoder":
        if topic not in self._topics:
            given = self._format_of
            form = given if isinstance(given, MessageFormat) else given(topic or "")
            self._topics.setdefault(topic, TopicDecoder(topic, form))
        return self._topics[topic]

    def decode(self, batch: Iterable[Any]) -> Decoded:
        """Take `Records`, `Message`s, the messages of Bytewax's connector, and markers."""
        out = Decoded([], [])
        for kind, items in groupby(batch, type):
            if kind is CaughtUp:
                out.readings += items
            elif kind is Records:
                for records in items:
                    self.of_topic(records.topic).decode_records(records, out)
            else:
                for (topic, _), messages in groupby(items, _PARTITION):
                    self.of_topic(topic).decode_messages(list(messages), out)
        for topic in list(self._topics.values()):
            topic.adviser.review_fields()
        return out


class TopicDecoder:
    def __init__(self, topic: str | None, form: MessageFormat) -> None:
        self.form = form
        self.format = open_format(form)
        self.adviser = Adviser(topic, self.format)
        self._function = import_decoder(form.decoder) if form.decoder else form.deserializer
        self._bulk = Bulk(self.format)
        # A plain array of objects keeps its order, which decides the indices that stored state holds.
        self._sorts = form.records is not None or self.format.names_sensors
        self._sources: dict[int, dict[str, str]] = {}

    def decode_records(self, records: Records, out: Decoded) -> None:
        columns = self._read_in_bulk(records)
        if columns is not None:
            out.readings.append(self._batch(columns, records))
        elif len(records.values) > _PIECE:
            for piece in records.pieces(_PIECE):
                self.decode_records(piece, out)
        elif (arrays := self._read_arrays(records)) is not None:
            out.readings += arrays
        else:
            for offset, key, raw, ms in records.rows():
                self.decode(key, raw, ms, (records.topic, records.partition, offset), records.topic_id, out)

    def _read_arrays(self, records: Records) -> Iterable[tuple[str, Reading]] | None:
        found = None if self.adviser.survey.records_wanted else self._bulk.read_arrays(records)
        if found is None:
            return None
        keys, arrays, seconds = found
        self.format.picker.records_seen += len(keys)
        positions = zip(repeat(records.topic), repeat(records.partition), records.offsets)
        source = self._sources_in(records.topic_id)[self.form.value_fields[0]]
        return zip(keys, map(Reading, arrays, seconds, positions, repeat(source)), strict=True)

    def decode_messages(self, messages: list[Any], out: Decoded) -> None:
        """Messages of one partition. They always give pairs, which is what `kafka.decode` promises."""
        topic, partition = _PARTITION(messages[0])
        stamps = [one.timestamp for one in messages]
        times = [(stamp[1] if isinstance(stamp, tuple) else stamp) or 0 for stamp in stamps]
        positions = [None if one.offset is None else (topic, partition, one.offset) for one in messages]
        topic_ids = [getattr(one, "topic_id", 0) for one in messages]
        keys, payloads = [one.key for one in messages], [one.value for one in messages]
        columns = None
        if len(messages) >= _WORTH_COLUMNS and len(set(topic_ids)) == 1:
            raw = set(map(type, payloads)) == {bytes} and set(map(type, keys)) <= {bytes, type(None)}
            records = Records(topic, partition, range(len(messages)), keys, payloads, times)
            columns = self._read_in_bulk(records) if raw else None
        if columns is None:
            for parts in zip(keys, payloads, times, positions, topic_ids, strict=True):
                self.decode(*parts, out)
            return
        fields, sources = self.form.value_fields, self._sources_in(topic_ids[0])
        readings = map(
            Reading, columns.values.tolist(), columns.seconds.tolist(),
            [position for position in positions for _ in fields],
            cycle([sources[field] for field in fields]), columns.labels or repeat(None),
        )  # fmt: skip
        out.readings += zip(columns.keys, readings, strict=True)

    def _read_in_bulk(self, records: Records) -> Columns | None:
        columns = self._bulk.read(records)
        if columns is not None:
            # A topic's first messages are also read one by one, for the survey, which counts them too.
            surveyed = min(self.adviser.survey.records_wanted, len(records.values))
            for place in range(surveyed):
                self._read(records.keys[place], records.values[place], None)
            self.format.picker.records_seen += len(records.values) - surveyed
        return columns

    def _batch(self, columns: Columns, records: Records) -> Batch:
        fields, offsets = self.form.value_fields, records.offsets
        sources = self._sources_in(records.topic_id)
        batch = Batch.of_partition(
            columns.keys, columns.values, columns.seconds,
            topic=records.topic, partition=records.partition, source=sources[fields[0]],
            offsets=offsets if len(fields) == 1 else [offset for offset in offsets for _ in fields],
        )  # fmt: skip
        for place, field in enumerate(fields[1:], 1):
            batch.entries["source"][place :: len(fields)] = identity.source_code(sources[field])
        batch.labels = columns.labels
        return batch

    def _sources_in(self, topic_id: int) -> dict[str, str]:
        """By value field. `*` stands for every field, in the formats that read them all unasked."""
        if topic_id not in self._sources:
            fields = [*self.form.value_fields, "*"]
            self._sources[topic_id] = {field: source_of(self.form, field, topic_id) for field in fields}
        return self._sources[topic_id]

    def decode(self, key: Any, raw: Any, ms: int, position: Any, topic_id: int, out: Decoded) -> None:
        received = ms / 1000 if ms > 0 else None
        sources = self._sources.get(topic_id) or self._sources_in(topic_id)
        before = len(out.readings)
        outcomes = self._read(key, raw, received)
        for one in _oldest_first(outcomes) if self._sorts else outcomes:
            if isinstance(one, Found):
                time = received if one.time is None else one.time
                out.readings.append(
                    (one.key, Reading(one.value, time, position, sources[one.field], one.labels))
                )
            else:
                out.rejected.append((one.key, Rejected(one.reason, position, one.count)))
        if len(out.readings) == before and isinstance(raw, bytes):
            self.adviser.note_unread(raw)

    def _read(self, key: Any, raw: Any, received: float | None) -> list[Outcome]:
        sensor, reader = None, self.format
        try:
            if reader.names_sensors:
                with suppress(Refused):
                    sensor = reader.sensor_of(key)
            elif not reader.picker.key_fields:
                sensor = reader.sensor_of(key)
            if raw is None:
                raise Refused("tombstone")
            if type(raw) is not bytes:
                if not isinstance(raw, bytes | str):  # already deserialized, by Bytewax's connector
                    return reader.read_document(raw, sensor, received)
                raw = raw.encode(errors="replace") if isinstance(raw, str) else raw
            if len(raw) > self.form.max_message_bytes:
                raise Refused("too_large")
            if not raw:
                raise Refused("no_value")
            if self._function is None:
                return reader.read(raw, sensor, received)
            return reader.read_document(call_decoder(self._function, raw), sensor, received)
        except Refused as refusal:
            return [Refusal(str(refusal), sensor or "")]


def _oldest_first(outcomes: list[Outcome]) -> list[Outcome]:
    """Many devices list their latest reading first. Read in that order, a rise would look like a fall."""
    found = [one for one in outcomes if isinstance(one, Found)]
    if len(found) < 2 or not all(type(one.time) is float for one in found):
        return outcomes
    return [*sorted(found, key=_TIME), *(one for one in outcomes if not isinstance(one, Found))]
