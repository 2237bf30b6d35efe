"""`MessageFormat`, which says how messages are encoded and where they keep their readings.

Library users build one themselves, and `worker/decoder.py` builds one from the worker's options. This module
also lists the formats, and has `source_of`, through which a `MessageFormat` keys the noise.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from cpd_flow.core import checks
from cpd_flow.formats.fields.paths import reaches
from cpd_flow.formats.fields.values import Values
from cpd_flow.formats.options import MAX_KEY_BYTES, MAX_MESSAGE_BYTES, PayloadOptions, RecordOptions

# Each format's module and class in `codecs/`. Guessing tries them in this order, so the most general is last.
FORMATS = {
    "registry": "registry.Registry",
    "senml": "senml.SenML",
    "line": "line_protocol.LineProtocol",
    "json": "json_documents.Json",
}
NAME_THEIR_SENSORS = {"senml", "line"}  # formats whose payloads name their sensors, and so need no Kafka key


class Unnamed(tuple[str, ...]):
    """Marks the default `value_fields`, so that it can be told from a user's own choice of "value".

    Under the default, line protocol and SenML read every field.
    """


UNNAMED = Unnamed(["value"])


@dataclass(frozen=True, kw_only=True)
class MessageFormat(PayloadOptions, RecordOptions):
    """Where a message keeps its reading. Fields are dotted paths, in any letter case.

    A JSON message is a bare number, an array of numbers, an object, or an array of objects. An object's
    value is a number or an array, and its timestamp is one time or an array of them.

    Attributes:
        value_fields: With several, the keys are `sensor/field`. One may be a pattern, such as `fields.*`,
            and then what `*` matched is added to the key.
        time_field: Where it is absent or None, the record's own timestamp is used. Several are joined.
        key_field: The sensor's name; by default it is the Kafka key. Several are joined with `/`.
        decimal: The decimal mark of numbers given as text, where 1,234 would be ambiguous.
        date_order: How to read 01/02/2024.
        format: `json`, `line` (InfluxDB line protocol), `senml`, or `registry` (Schema Registry).
        records: The path of a list of records inside a message.
        missing: Numbers or words that mean no reading.
        label_fields: Fields that are published on the key's events.
        timezone: The IANA zone of timestamps that carry none; by default UTC.
        decoder: Turns a payload into Python objects, in place of JSON. A function, or `module:function`.
        schema_registry: The registry's URL, or the settings of Confluent's `SchemaRegistryClient`.
        outage_timeout: Seconds to wait for a registry that is down, before the dataflow fails.
    """

    value_fields: Sequence[str] = UNNAMED
    time_field: str | Sequence[str] | None = "timestamp"
    key_field: str | Sequence[str] | None = None
    max_message_bytes: int = MAX_MESSAGE_BYTES
    max_key_bytes: int = MAX_KEY_BYTES
    format: str = "json"
    label_fields: Sequence[str] = ()
    timezone: str | None = None
    schema_registry: str | Mapping[str, Any] | None = field(default=None, repr=False, hash=False)
    outage_timeout: float = 300.0
    # These two are inherited, but Python code may also give numbers and a function, which a flag cannot.
    missing: Sequence[float | str] = ()  # type: ignore[assignment]
    decoder: str | Callable[[bytes], Any] | None = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        for name in ("value_fields", "label_fields", "time_field", "key_field"):
            given = getattr(self, name)
            single = name.endswith("_field") and (given is None or isinstance(given, str))
            if not single and not isinstance(given, Unnamed):
                object.__setattr__(self, name, as_fields(given))
        codes = [self.missing] if isinstance(self.missing, str | float | int) else self.missing
        object.__setattr__(self, "missing", tuple(codes))
        if not self.value_fields or not all(self.value_fields):
            raise ValueError("value_fields must name at least one field")
        if self.decimal not in (None, ".", ",") or self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise ValueError("decimal must be '.' or ',', and date_order must be dmy, mdy or ymd")
        checks.choice("format", self.format, tuple(sorted(FORMATS)))
        checks.whole("max_message_bytes", self.max_message_bytes, 1, 2**31)
        checks.whole("max_key_bytes", self.max_key_bytes, 1, 2**31)
        if self.timezone is not None:
            checks.timezone(self.timezone)
        checks.number("outage_timeout", self.outage_timeout, lambda seconds: seconds > 0, "positive")
        if self.decoder and self.format in ("line", "registry"):
            raise ValueError(f"a decoder takes the place of the format {self.format}: give one or the other")
        Values(self.decimal, self.missing)
        self._keep_values_private()

    def _keep_values_private(self) -> None:
        """Raise `ValueError` if a value field would also be published, as a key, a time or a label.

        A pattern such as `*` may overlap a record's own key and time fields, because `Picker` skips those.
        """
        public = as_fields(self.time_field) + as_fields(self.key_field)
        if self.value_fields == ("*",) and self.format in NAME_THEIR_SENSORS:
            return  # their keys and labels come from tags, which are never values
        for value in self.value_fields:
            paths = (
                [value, f"{self.records}.*.{value}", f"{self.records}.{value}"] if self.records else [value]
            )
            unguarded = paths[1:] if "*" in value else paths
            if any(reaches(path, one) for path in unguarded for one in public):
                raise ValueError("keys and times are published, so a value's field cannot be one of them")
            for label in self.label_fields:
                if any(reaches(path, label) for path in paths):
                    raise ValueError(f"labels are published, so {label!r} cannot be one: {value!r} reads it")


def as_fields(given: str | Sequence[str] | None) -> tuple[str, ...]:
    """None, one or several fields as a tuple, with no repeats."""
    if given is None:
        return ()
    return (given,) if isinstance(given, str) else tuple(dict.fromkeys(given))


def source_of(options: MessageFormat, field: str, topic_id: int = 0) -> str:
    """The `Reading.source` of a value field: a public description of what was read, which keys its noise.

    It holds each option that decides which number a key gets from a message, and nothing from the message
    itself. Limits, labels, credentials and the registry's URL stay out, so that changing them changes no
    noise. Any change to this text gives every key new noise, so only ever add to it, and only for new
    options. See also `core.identity`.

    `field` is one of `options.value_fields`, in its exact case. What a `*` matched is already part of the
    key.
    """
    codes = Values(options.decimal, options.missing)
    facts: dict[str, Any] = {
        "format": options.format,
        "decoder": _name_of(options.decoder) if callable(options.decoder) else options.decoder,
        "records": options.records,
        "value": field,
        "naming": "" if isinstance(options.value_fields, Unnamed) else _naming(options),
        "key": as_fields(options.key_field),
        "time": as_fields(options.time_field),
        "missing": [*sorted(codes.missing_numbers), *sorted(codes.missing_words)],
        "decimal": options.decimal,
        "date_order": options.date_order,
        "timezone": options.timezone,
        "topic_id": topic_id,
    }
    for item in (*fields(RecordOptions), *fields(PayloadOptions)):  # so that a new option is not forgotten
        facts.setdefault(item.name, getattr(options, item.name))
    return json.dumps({name: fact for name, fact in facts.items() if fact}, separators=(",", ":"))


def _naming(options: MessageFormat) -> str:
    """Which rule puts fields' names into keys. Under different rules, one key could mean different fields."""
    if sum("*" in field for field in options.value_fields) > 1:
        return "patterns"
    return "fields" if len(options.value_fields) > 1 else ""


def _name_of(function: Callable[[bytes], Any]) -> str:
    """A function as `module:name`. Unlike its `repr`, this is the same in every process."""
    function = getattr(function, "func", function)  # what a `partial` wraps
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{getattr(named, '__module__', '')}:{named.__qualname__}"
