"""Warns in the log when the options do not seem to fit a topic's messages, and suggests the flags that would.

`Adviser` looks at messages that gave no reading, which may be in another format or from a well-known gateway.
`FieldCheck` looks at the first messages that did give readings, for a time or key field that was overlooked.
Each warning is given once, and may name a field but never quotes a reading.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

from cpd_flow.formats.codecs.base import Format, format_named, guess_format
from cpd_flow.formats.codecs.json_documents import load
from cpd_flow.formats.fields.found import Found, Outcome
from cpd_flow.formats.fields.paths import find, reaches
from cpd_flow.formats.message_format import MessageFormat, as_fields

log = logging.getLogger("cpd_flow")

_ENOUGH_RECORDS = 100
_ALWAYS_EXAMINED = 100  # after this many unreadable messages, only one in this many is examined

# How many of a topic's first records the field check looks at.
_RECORDS = 1000
_MAX_OF_A_RECORD = 16  # the most readings, and the most fields, that are checked in one record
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


class Adviser:
    """Gives the advice for one topic."""

    def __init__(self, topic: str | None, reader: Format) -> None:
        self._topic = f"topic {topic}" if topic else "the input"
        self._reader = reader
        self._unread = 0
        self._suggested: set[str] = set()
        self._reviewed = False
        self.field_check = FieldCheck(self._topic, reader)

    def note_no_readings(self, payload: bytes) -> None:
        """Examine a message that gave no reading, and warn if it looks like another format or a known
        gateway.
        """
        self._unread += 1
        options = self._reader.options
        if options.decoder or len(payload) > options.max_message_bytes:
            return
        if self._unread > _ALWAYS_EXAMINED and self._unread % _ALWAYS_EXAMINED:
            return
        name = guess_format(payload)
        if name == options.format == "json":
            if gateway := overlooked_gateway(load(payload), options):
                self._suggest(gateway.title, gateway.flags)
        elif name is not None and name != options.format:
            other = format_named(name)
            self._suggest(
                f"{other.title}, but it is read as {self._reader.title}", f"--format {name}{other.flags}"
            )

    def _suggest(self, likeness: str, flags: str) -> None:
        if flags not in self._suggested:
            self._suggested.add(flags)
            log.warning("%s has messages that look like %s: give %s", self._topic, likeness, flags)

    def review_fields(self, least: int = _ENOUGH_RECORDS) -> None:
        """Once there have been `least` records, report the named fields that none of them had."""
        picker = self._reader.picker
        if self._reviewed or picker.records_seen < least:
            return
        self._reviewed = True
        for option, field in picker.absent():
            instead = "; each message's Kafka timestamp is used instead" if option == "time" else ""
            log.warning(
                "no record in %s has the field %r that --%s names (%d seen so far)%s",
                self._topic, field, option, picker.records_seen, instead,
            )  # fmt: skip


class FieldCheck:
    """Looks through a topic's first records for a field that --time or --key should have named.

    Such a mistake rejects nothing: the readings just get the wrong time, or several sensors are mixed into
    one series. The field check hooks into `Picker.on_record`, and unhooks itself once it has seen enough.
    """

    def __init__(self, topic: str, reader: Format) -> None:
        self._topic, self._reader, self._options = topic, reader, reader.options
        self._warned: set[str] = set()
        # For each series and field, the values that the field has had, without consecutive repeats.
        self._runs: defaultdict[tuple[str, str], list[str | int]] = defaultdict(list)
        self.records_wanted = 0 if "key" in reader.unused_options else _RECORDS
        if self.records_wanted:
            reader.picker.on_record = self._note

    def _note(self, record: Any, outer: Any, outcomes: list[Outcome]) -> None:
        found = [one for one in outcomes if isinstance(one, Found)][:_MAX_OF_A_RECORD]
        if found and isinstance(record, Mapping):
            if self._reader.names_sensors:
                # In these formats, the record that is passed holds only the tags.
                self._check_series(found, record)
            else:
                fields = dict(self._fields_near_values(record, outer))
                self._check_series(found, {path: one for path, one in fields.items() if self._may_name(path)})
                if found[0].time is None and self._options.time_field == "timestamp":
                    self._check_clock(fields)
        self.records_wanted = max(0, self.records_wanted - 1)
        if not self.records_wanted:
            self._reader.picker.on_record = None
            self._runs.clear()

    def _fields_near_values(self, record: Any, outer: Any) -> Iterator[tuple[str, Any]]:
        """The fields of the record, of the message around it, of its tags, and of the objects with its
        values.
        """
        parents = {"tags", *(field.rpartition(".")[0] for field in self._options.value_fields)} - {""}
        holders = [("", outer), ("", record), *((f"{path}.", find(record, path)) for path in sorted(parents))]
        for prefix, holder in holders:
            if isinstance(holder, Mapping):
                yield from ((f"{prefix}{name}", content) for name, content in holder.items())

    def _may_name(self, path: str) -> bool:
        """Whether a field might name a sensor. A value field never counts: a warning would reveal that it
        recurs.
        """
        if not path.startswith("tags.") and not _IDENTITY.fullmatch(path.rpartition(".")[2]):
            return False
        return not any(reaches(value, path) for value in self._options.value_fields)

    def _check_series(self, found: list[Found], names: Mapping[str, Any]) -> None:
        """Warn of a field that returns to an earlier value within one series, as in A, B, A.

        That suggests sensors which report in turn. A message's id, or a renamed sensor, never goes back.
        """
        for path, name in islice(names.items(), _MAX_OF_A_RECORD):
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
        """For a record with no timestamp, warn of a field that is named like one."""
        for path, content in fields.items():
            is_clock = content is not None and _CLOCK.fullmatch(path.rpartition(".")[2])
            if is_clock and path not in self._options.value_fields and self._is_first_warning("timestamp"):
                log.warning(
                    "records in %s have no field 'timestamp', so each takes its message's Kafka timestamp; "
                    "if %r is when it was measured, give --time %s",
                    self._topic, path, path,
                )  # fmt: skip

    def _is_first_warning(self, field: str) -> bool:
        is_first = field not in self._warned
        self._warned.add(field)
        return is_first


class Gateway(NamedTuple):
    """The JSON layout of a well-known gateway, and the flags that read it."""

    title: str
    marks: tuple[str, ...]  # the fields that it is known by
    holders: tuple[str, ...]  # the top-level fields that hold its readings
    flags: str


_TELEGRAF = "--key name --key tags.TAG --value 'fields.*'"
# They are tried in this order, so a more particular one comes first.
GATEWAYS = (
    Gateway("Debezium's envelope", ("schema", "payload.op"), ("payload",), "--records payload.after"),
    Gateway("Debezium's rows", ("op", "after"), ("after", "before"), "--records after"),
    Gateway("Kafka Connect's envelope", ("schema.fields", "payload"), ("payload",), "--records payload"),
    Gateway("Kafka Connect's envelope", ("schema.type", "payload"), ("payload",), "--value payload"),
    Gateway("Telegraf's batches", ("metrics.0.fields",), ("metrics",), f"--records metrics {_TELEGRAF}"),
    Gateway("Telegraf's JSON", ("name", "fields"), ("fields",), _TELEGRAF),
    Gateway(
        "Home Assistant's states", ("entity_id", "state"), ("state", "attributes"),
        "--key entity_id --value state --time last_changed",
    ),
    Gateway(
        "The Things Stack's uplinks", ("end_device_ids", "uplink_message"), ("uplink_message",),
        "--key end_device_ids.device_id --value 'uplink_message.decoded_payload.*' --time received_at",
    ),
    Gateway(
        "ChirpStack's uplinks", ("deviceInfo.devEui", "object"), ("object", "rxInfo"),
        "--key deviceInfo.devEui --value 'object.*' --time time",
    ),
)  # fmt: skip


def overlooked_gateway(document: Any, options: MessageFormat) -> Gateway | None:
    """The gateway whose layout a document has, unless the options already point at its readings."""
    for gateway in GATEWAYS:
        if all(find(document, mark) is not None for mark in gateway.marks):
            starts = {
                path.partition(".")[0].casefold()
                for path in as_fields(options.records or options.value_fields)
            }
            return None if starts & set(map(str.casefold, gateway.holders)) else gateway
    return None
