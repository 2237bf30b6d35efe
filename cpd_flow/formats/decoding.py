"""From Kafka records to readings. A bad record gives a reason and a position, never a payload."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from cpd_flow.core.batch import Batch
from cpd_flow.core.readings import CaughtUp, Reading, Rejected
from cpd_flow.formats.bulk import Bulk
from cpd_flow.formats.found import Found, Outcome, Refusal, Refused
from cpd_flow.formats.message_format import MessageFormat
from cpd_flow.formats.records import Records
from cpd_flow.formats.table import open_format

__all__ = ["Decoded", "Decoder", "MessageFormat"]


@dataclass(repr=False)
class Decoded:
    readings: list[Any]  # (key, Reading) pairs and `CaughtUp` markers; `Records` may also give whole batches
    rejected: list[tuple[str, Rejected]]


class Decoder:
    def __init__(self, message_format: MessageFormat) -> None:
        self._form = message_format
        self._format = open_format(message_format)
        self._bulk = Bulk(self._format)

    def decode(self, batch: Iterable[Any]) -> Decoded:
        """Take `Records`, `Message`s, and the messages of Bytewax's connector."""
        out = Decoded([], [])
        for item in batch:
            if type(item) is CaughtUp:
                out.readings.append(item)
            elif type(item) is not Records:
                ms = item.timestamp[1] if isinstance(item.timestamp, tuple) else item.timestamp
                position = None if item.offset is None else (item.topic, item.partition, item.offset)
                self._decode(item.key, item.value, ms or 0, position, out)
            elif (columns := self._bulk.read(item)) is not None:
                out.readings.append(
                    Batch.of_partition(
                        *columns, topic=item.topic, partition=item.partition, offsets=item.offsets, source=""
                    )
                )
            else:
                for offset, key, raw, ms in item.rows():
                    self._decode(key, raw, ms, (item.topic, item.partition, offset), out)
        return out

    def _decode(self, key: Any, raw: Any, ms: int, position: Any, out: Decoded) -> None:
        for one in self._read(key, raw):
            if isinstance(one, Found):
                time = ms / 1000 if one.time is None and ms > 0 else one.time
                out.readings.append((one.key, Reading(one.value, time, position, "", one.labels)))
            else:
                out.rejected.append((one.key, Rejected(one.reason, position, one.count)))

    def _read(self, key: Any, raw: Any) -> list[Outcome]:
        sensor, picker = None, self._format.picker
        try:
            if not picker.key_fields and not self._format.names_sensors:
                sensor = picker.name(key)
            if raw is None:
                raise Refused("tombstone")
            if not isinstance(raw, bytes | str):  # already deserialized, by Bytewax's connector
                return picker.pick(raw, sensor)
            raw = raw.encode(errors="replace") if isinstance(raw, str) else raw
            if len(raw) > self._form.max_message_bytes:
                raise Refused("too_large")
            if not raw:
                raise Refused("no_value")
            if self._form.deserializer is None:
                return self._format.read(raw, sensor)
            try:
                document = self._form.deserializer(raw)
            except Exception:  # whatever it says may quote the payload
                raise Refused("undecodable") from None
            return picker.pick(document, sensor)
        except Refused as refusal:
            return [Refusal(str(refusal), sensor or "")]
