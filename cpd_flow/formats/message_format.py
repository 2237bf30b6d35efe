"""Where a message keeps its readings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from cpd_flow.core import checks
from cpd_flow.formats.catalogue import FORMATS, NAME_THEIR_SENSORS
from cpd_flow.formats.fields.paths import reaches
from cpd_flow.formats.fields.values import Values


class Unnamed(tuple[str, ...]):
    """The value fields when the user has named none. Line protocol and SenML then read every field."""


UNNAMED = Unnamed(["value"])


@dataclass(frozen=True, kw_only=True)
class MessageFormat:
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
        deserializer: Turns a payload into Python objects, in place of JSON.
        format: `json`, `line` (InfluxDB line protocol), `senml`, or `registry` (Schema Registry).
        records: The path of a list of records inside a message.
        missing: Numbers or words that mean no reading.
        label_fields: Fields that are published on the key's events.
        timezone: The IANA zone of timestamps that carry none; by default UTC.
        decoder: A `deserializer` by name, as `module:function`.
        schema_registry: The registry's URL, or the settings of Confluent's `SchemaRegistryClient`.
        outage_timeout: Seconds to wait for a registry that is down, before the dataflow fails.
    """

    value_fields: Sequence[str] = UNNAMED
    time_field: str | Sequence[str] | None = "timestamp"
    key_field: str | Sequence[str] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    max_message_bytes: int = 1_048_576
    max_key_bytes: int = 256
    deserializer: Callable[[bytes], Any] | None = None
    format: str = "json"
    records: str | None = None
    missing: Sequence[float | str] = ()
    label_fields: Sequence[str] = ()
    timezone: str | None = None
    decoder: str | None = None
    schema_registry: str | Mapping[str, Any] | None = field(default=None, repr=False, hash=False)
    outage_timeout: float = 300.0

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
        if self.decoder is not None and self.deserializer is not None:
            raise ValueError("give a decoder or a deserializer, not both")
        if (self.decoder or self.deserializer) and self.format in ("line", "registry"):
            raise ValueError(f"a decoder takes the place of the format {self.format}: give one or the other")
        Values(self.decimal, self.missing)
        self._keep_values_private()

    def _keep_values_private(self) -> None:
        """A pattern passes over a record's own key and time fields, so it may match those."""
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
