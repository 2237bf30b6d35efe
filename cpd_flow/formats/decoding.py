"""Turns Kafka records into readings. A bad record becomes a rejection, which never quotes the payload.

`Decoder` keeps a `TopicDecoder` for each topic, which has two routes. The plain one reads any message, one at
a time. The fast one, in `bulk.py`, reads a run of similar JSON messages at once, with the same result. The
last functions here load and call a user's own `decoder`.

Each reading carries a *source*: text that says which field it was read from, and under which options. The
source keys the privacy noise, so that different data never shares it. See `source_of`.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import cycle, groupby, repeat
from operator import attrgetter
from pkgutil import resolve_name
from typing import Any

from cpd_flow.core import identity
from cpd_flow.core.batch import Batch
from cpd_flow.core.readings import ArrivalTime, CaughtUp, Reading, Rejected
from cpd_flow.formats.advice import Adviser
from cpd_flow.formats.bulk import Bulk, Columns
from cpd_flow.formats.codecs.base import open_format
from cpd_flow.formats.fields.found import Found, Outcome, Refusal, Refused
from cpd_flow.formats.message_format import MessageFormat, source_of
from cpd_flow.formats.raw_messages import RawMessages

_TIME = attrgetter("time")
_MIN_MESSAGES_FOR_BULK = 16  # with fewer, the fast route gains nothing if it must build a `Reading` for each
_PIECE = 128  # a batch that the fast route refuses is tried again in pieces of this many messages

UserDecoder = Callable[[bytes], Any]


@dataclass(repr=False)
class Decoded:
    readings: list[Any]  # (key, Reading) pairs and `CaughtUp` markers; the fast route may also add a `Batch`
    rejected: list[tuple[str, Rejected]]


class Decoder:
    """Reads each topic in its own format. Raises `CannotRead` if the schema registry fails."""

    def __init__(self, message_format: MessageFormat | Callable[[str], MessageFormat]) -> None:
        self._format_of = message_format
        self._topics: dict[str | None, TopicDecoder] = {}
        if isinstance(message_format, MessageFormat):
            self.of_topic(None)  # so that bad options fail at once

    def of_topic(self, topic: str | None) -> "TopicDecoder":
        if topic not in self._topics:
            given = self._format_of
            options = given if isinstance(given, MessageFormat) else given(topic or "")
            self._topics.setdefault(topic, TopicDecoder(topic, options))
        return self._topics[topic]

    def decode(self, batch: Iterable[Any]) -> Decoded:
        """Decode `RawMessages`, `Message`s or Bytewax's own messages. `CaughtUp` markers pass through."""
        out = Decoded([], [])
        for kind, items in groupby(batch, type):
            if kind is CaughtUp:
                out.readings += items
                continue
            runs = items if kind is RawMessages else RawMessages.of_messages(items)  # noqa: B031
            for records in runs:
                self.of_topic(records.topic).decode(records, out, as_pairs=kind is not RawMessages)
        for topic_decoder in list(self._topics.values()):
            topic_decoder.adviser.review_fields()
        return out


class TopicDecoder:
    """Decodes the messages of one topic."""

    def __init__(self, topic: str | None, options: MessageFormat) -> None:
        self.options = options
        self.codec = open_format(options)
        self.codec.topic = topic
        self.adviser = Adviser(topic, self.codec)
        self._function = load_decoder(options.decoder) if options.decoder else None
        self._bulk = Bulk(self.codec)
        # Readings from a `records` list, or from a payload that names its sensors, are sorted by time. A
        # plain array of objects is not, since that would change the indices that stored state relies on.
        self._sorts = options.records is not None or self.codec.names_sensors
        self._sources: dict[int, dict[str, str]] = {}

    def decode(self, records: RawMessages, out: Decoded, *, as_pairs: bool) -> None:
        """Add the records' readings and rejections to `out`.

        With `as_pairs`, every reading is a (key, Reading) pair, as `kafka.decode` promises. Without it, the
        fast route may add a whole `Batch`, which the worker handles more quickly.
        """
        worth_trying = not as_pairs or (len(records.values) >= _MIN_MESSAGES_FOR_BULK and records.are_bytes())
        if worth_trying and (columns := self._read_in_bulk(records)) is not None:
            if as_pairs or columns.are_arrays:
                out.readings += self._pairs(columns, records)
            else:
                out.readings.append(self._batch(columns, records))
        elif len(records.values) > _PIECE:
            for piece in records.pieces(_PIECE):
                self.decode(piece, out, as_pairs=as_pairs)
        else:
            for position, (_, key, raw, timestamp_ms) in zip(
                records.positions(), records.rows(), strict=True
            ):
                self._decode_one(key, raw, timestamp_ms, position, records.topic_id, out)

    def _read_in_bulk(self, records: RawMessages) -> Columns | None:
        columns = self._bulk.read(records)
        if columns is not None:
            # The adviser looks for overlooked fields in a topic's first messages, and only `_read` shows them
            # to it. `_read` also counts them, so only the rest are added to the count here.
            checked = min(self.adviser.field_check.records_wanted, len(records.values))
            for index in range(checked):
                self._read(records.keys[index], records.values[index], None)
            self.codec.picker.records_seen += len(records.values) - checked
        return columns

    def _pairs(self, columns: Columns, records: RawMessages) -> Iterable[tuple[str, Reading]]:
        fields, sources = self.options.value_fields, self._sources_in(records.topic_id)
        values = columns.values if columns.are_arrays else columns.values.tolist()
        times = columns.seconds.tolist()
        readings = map(
            Reading, values, map(ArrivalTime, times) if columns.has_arrival_times else times,
            [position for position in records.positions() for _ in fields],
            cycle([sources[field] for field in fields]), columns.labels or repeat(None),
        )  # fmt: skip
        return zip(columns.keys, readings, strict=True)

    def _batch(self, columns: Columns, records: RawMessages) -> Batch:
        fields, offsets = self.options.value_fields, records.offsets
        sources = self._sources_in(records.topic_id)
        batch = Batch.of_partition(
            columns.keys, columns.values, columns.seconds,
            topic=records.topic, partition=records.partition, source=sources[fields[0]],
            offsets=offsets if len(fields) == 1 else [offset for offset in offsets for _ in fields],
        )  # fmt: skip
        for index, field in enumerate(fields[1:], 1):
            batch.entries["source"][index :: len(fields)] = identity.source_code(sources[field])
        batch.labels, batch.entries["arrival_time"] = columns.labels, columns.has_arrival_times
        return batch

    def _sources_in(self, topic_id: int) -> dict[str, str]:
        """The source of each value field. `*` is for formats that read every field, such as SenML."""
        if topic_id not in self._sources:
            fields = [*self.options.value_fields, "*"]
            self._sources[topic_id] = {field: source_of(self.options, field, topic_id) for field in fields}
        return self._sources[topic_id]

    def _decode_one(
        self, key: Any, raw: Any, timestamp_ms: int, position: Any, topic_id: int, out: Decoded
    ) -> None:
        arrival_time = ArrivalTime(timestamp_ms / 1000) if timestamp_ms > 0 else None
        sources = self._sources.get(topic_id) or self._sources_in(topic_id)
        before = len(out.readings)
        outcomes = self._read(key, raw, arrival_time)
        for one in _oldest_first(outcomes) if self._sorts else outcomes:
            if isinstance(one, Found):
                time = arrival_time if one.time is None else one.time
                out.readings.append(
                    (one.key, Reading(one.value, time, position, sources[one.field] + one.unit, one.labels))
                )
            else:
                out.rejected.append((one.key, Rejected(one.reason, position, one.count)))
        if len(out.readings) == before and isinstance(raw, bytes):
            self.adviser.note_no_readings(raw)

    def _read(self, key: Any, raw: Any, arrival_time: float | None) -> list[Outcome]:
        sensor, codec = None, self.codec
        try:
            if codec.names_sensors:
                with suppress(Refused):
                    sensor = codec.sensor_of(key)
            elif codec.picker.needs_kafka_key:
                sensor = codec.sensor_of(key)
            if raw is None:
                raise Refused("tombstone")
            if type(raw) is not bytes:
                if not isinstance(raw, bytes | str):  # already deserialized, by Bytewax's connector
                    return codec.read_document(raw, sensor, arrival_time)
                raw = raw.encode(errors="replace") if isinstance(raw, str) else raw
            if len(raw) > self.options.max_message_bytes:
                raise Refused("too_large")
            if not raw:
                raise Refused("no_value")
            if self._function is None:
                return codec.read(raw, sensor, arrival_time)
            return codec.read_document(call_decoder(self._function, raw), sensor, arrival_time)
        except Refused as refusal:
            return [Refusal(str(refusal), sensor or "")]


def _oldest_first(outcomes: list[Outcome]) -> list[Outcome]:
    """Sort one message's readings by time, if they all have one.

    Many devices list their latest reading first. Read in that order, a rise would look like a fall.
    """
    found = [one for one in outcomes if isinstance(one, Found)]
    if len(found) < 2 or not all(isinstance(one.time, float) for one in found):
        return outcomes
    return [*sorted(found, key=_TIME), *(one for one in outcomes if not isinstance(one, Found))]


def load_decoder(name: str | UserDecoder) -> UserDecoder:
    """The user's decoder, given as a function or as `module:function`.

    The module may also be in the working directory.
    """
    if not isinstance(name, str):
        return name
    module, _, function = name.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *function.split("."))):
        raise ValueError(f"decoder must be module:function, such as gateway:decode, not {name!r}")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found: UserDecoder = resolve_name(name)
    except Exception as error:  # the module has seen no payload yet, so its error is safe to show
        raise ValueError(f"cannot load the decoder {name}: {type(error).__name__}: {error}") from None
    if not callable(found):
        raise ValueError(f"the decoder {name} is not a function")
    return found


def call_decoder(function: UserDecoder, payload: bytes) -> Any:
    """Call the user's decoder. Any error becomes `Refused`, without its text."""
    try:
        document = function(payload)
        return list(document) if isinstance(document, Iterator | tuple) else document
    except Exception:  # whatever it says may quote the payload
        pass
    raise Refused("undecodable")  # outside the handler, so that the error is not kept as its context
