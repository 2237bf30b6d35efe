"""Private. From Kafka records to readings. A bad record gives a reason and a position, never a payload."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import repeat
from math import isfinite
from operator import itemgetter
from typing import Any, Literal, cast

import numpy as np

from cpd_flow.core import checks
from cpd_flow.core.readings import Reading, Rejected
from cpd_flow.core.times import BadTimestamp, all_to_seconds
from cpd_flow.formats.dates import AmbiguousDate, parse_time
from cpd_flow.formats.documents import NEVER_TOO_DEEP, BadDocument, find, load, pair_parser, strict_json
from cpd_flow.formats.numbers import is_ambiguous, parse_alone
from cpd_flow.formats.records import Records
from cpd_flow.operators.routing import Block

_KEYS_REMEMBERED = 200_000


@dataclass(frozen=True, kw_only=True)
class MessageFormat:
    """Where a message keeps its reading. Fields are dotted paths, in any letter case.

    A message is a bare number, an array of numbers, an object, or an array of objects. An object's value
    is a number or an array, and its timestamp is one time or an array of them.

    Attributes:
        value_fields: With several, the keys are `sensor/field`.
        time_field: Where it is absent or None, the record's own timestamp is used.
        key_field: The sensor's name; by default it is the Kafka key.
        decimal: The decimal mark of numbers given as text, where 1,234 would be ambiguous.
        date_order: How to read 01/02/2024.
        deserializer: Turns a payload into Python objects, in place of JSON: for Avro, say.
    """

    value_fields: Sequence[str] = ("value",)
    time_field: str | None = "timestamp"
    key_field: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    max_message_bytes: int = 1_048_576
    max_key_bytes: int = 256
    deserializer: Callable[[bytes], Any] | None = None

    def __post_init__(self) -> None:
        fields = [self.value_fields] if isinstance(self.value_fields, str) else self.value_fields
        object.__setattr__(self, "value_fields", tuple(dict.fromkeys(fields)))
        if not self.value_fields or not all(self.value_fields):
            raise ValueError("value_fields must name at least one field")
        public = {field.casefold() for field in (self.time_field, self.key_field) if field}
        if public & {field.casefold() for field in self.value_fields}:
            raise ValueError("keys and times are published, so a value's field cannot be one of them")
        if self.decimal not in (None, ".", ",") or self.date_order not in (None, "dmy", "mdy"):
            raise ValueError("decimal must be '.' or ',', and date_order must be dmy or mdy")
        checks.whole("max_message_bytes", self.max_message_bytes, 1, 2**31)
        checks.whole("max_key_bytes", self.max_key_bytes, 1, 2**31)


@dataclass(repr=False)
class Decoded:
    readings: list[Any]  # (key, Reading) pairs; the worker's `Records` may also give `Block`s
    rejected: list[tuple[str, Rejected]]


class _Refused(Exception):
    """Its text is the reason."""


class Decoder:
    def __init__(self, message_format: MessageFormat) -> None:
        self._format = form = message_format
        self._names: dict[Any, str] = {}  # Kafka keys that have been checked and decoded
        simple = len(form.value_fields) == 1 and form.key_field is None and form.deserializer is None
        self._quick_bytes = form.max_message_bytes if simple else -1
        self._as_pair = pair_parser(form.value_fields[0], form.time_field)

    def decode(self, batch: Iterable[Any]) -> Decoded:
        """Take `Records`, `Message`s, and the messages of Bytewax's connector."""
        out = Decoded([], [])
        for item in batch:
            if type(item) is not Records:
                ms = item.timestamp[1] if isinstance(item.timestamp, tuple) else item.timestamp
                position = None if item.offset is None else (item.topic, item.partition, item.offset)
                self._decode(item.key, item.value, ms or 0, position, out)
            elif (readings := self._decode_uniform(item)) is not None:
                out.readings += readings
            else:
                for offset, key, raw, ms in item.rows():
                    self._decode(key, raw, ms, (item.topic, item.partition, offset), out)
        return out

    def _decode_uniform(self, records: Records) -> Iterable[tuple[str, Reading] | Block] | None:
        """A batch of sound messages of one plain shape, a column at a time; None for any other.

        Replays may batch records differently, so this must give just what `_decode` would.
        """
        payloads = cast(list[bytes], records.values)
        try:
            if b"[" in payloads[0] or not self._all_short(payloads):  # arrays gain nothing here
                return None
            names = self._all_names(records.keys)
            values, given = self._values_and_times(payloads)
            times = self._times(given, records)
        except (ValueError, LookupError, TypeError, OverflowError, _Refused):
            return None
        if _all_finite(values) and _all_finite(times):
            rows = list(zip(names, values, times, records.offsets, strict=True))
            return [Block(records.topic, records.partition, rows)]
        positions = zip(repeat(records.topic), repeat(records.partition), records.offsets)
        return zip(names, map(Reading, values, times, positions), strict=True)

    def _all_short(self, payloads: list[bytes]) -> bool:
        """Their sum, which usually settles it, is quicker to find than the longest."""
        return sum(map(len, payloads)) <= self._quick_bytes or max(map(len, payloads)) <= self._quick_bytes

    def _all_names(self, keys: list[Any]) -> list[str]:
        with suppress(KeyError):
            return list(map(self._names.__getitem__, keys))
        names = list(map(self._name, keys))
        if len(self._names) >= _KEYS_REMEMBERED:
            self._names.clear()
        self._names.update(zip(keys, names, strict=True))
        return names

    def _values_and_times(self, payloads: list[bytes]) -> tuple[list[float], list[Any]]:
        if self._as_pair is not None:
            with suppress(ValueError):
                pairs = list(map(self._as_pair, payloads))
                return [pair.value for pair in pairs], [pair.time for pair in pairs]
        shallow = max(map(len, payloads)) <= NEVER_TOO_DEEP
        values = list(map(strict_json if shallow else self._load, payloads))
        given: list[Any] = [None] * len(values)
        if set(map(type, values)) == {dict}:
            if max(map(len, values)) > 1:
                given = list(map(itemgetter(self._format.time_field), values))
            values = list(map(itemgetter(self._format.value_fields[0]), values))
        kinds = set(map(type, values))
        if not kinds <= {float, int}:
            raise TypeError
        return values if kinds == {float} else list(map(float, values)), given

    def _times(self, given: list[Any], records: Records) -> list[Any]:
        kinds = set(map(type, given))
        if kinds == {int} or kinds == {float}:
            numbers = np.fromiter(given, np.float64, len(given))
            return all_to_seconds(numbers).tolist()  # type: ignore[no-any-return]
        record_times = records.times()
        if kinds == {type(None)} and min(record_times) > 0:
            return (np.array(record_times) / 1000).tolist()  # type: ignore[no-any-return]
        return list(map(self._time, given, record_times))

    def _decode(self, key: Any, raw: Any, ms: int, position: Any, out: Decoded) -> None:
        name = ""
        try:
            if self._format.key_field is None:
                name = self._name(key)
            document = self._load(raw)
        except _Refused as refusal:
            out.rejected.append((name, Rejected(str(refusal), position)))
            return
        many = type(document) is list and document and type(document[0]) is dict
        for one in document if many else [document]:
            try:
                self._read(name, one, ms, position, out)
            except _Refused as refusal:
                out.rejected.append((name, Rejected(str(refusal), position)))

    def _load(self, raw: Any) -> Any:
        if raw is None:
            raise _Refused("tombstone")
        if not isinstance(raw, bytes | str):  # already deserialized, by Bytewax's connector
            return raw
        raw = raw.encode(errors="replace") if isinstance(raw, str) else raw
        if len(raw) > self._format.max_message_bytes:
            raise _Refused("too_large")
        if not raw:
            raise _Refused("no_value")
        if self._format.deserializer is not None:
            try:
                return self._format.deserializer(raw)
            except Exception:  # whatever it says may quote the payload
                raise _Refused("undecodable") from None
        try:
            return load(raw, self._format.decimal)
        except BadDocument as error:
            raise _Refused(str(error)) from None

    def _read(self, name: str, document: Any, ms: int, position: Any, out: Decoded) -> None:
        form, is_object = self._format, isinstance(document, dict)
        if form.key_field is not None:
            name = self._name(find(document, form.key_field))
        time = self._time(find(document, form.time_field) if is_object and form.time_field else None, ms)
        several = len(form.value_fields) > 1
        for field in form.value_fields:
            key = f"{name}/{field}" if several else name
            value = self._number(find(document, field) if is_object or several else document)
            if value is None or (type(value) is list and not value):
                out.rejected.append((key, Rejected("no_value", position)))
            else:
                out.readings.append((key, Reading(value, time, position)))

    def _number(self, value: Any) -> Any:
        """Numbers in place of text. Whatever else is wrong with a value is for `detect` to reject."""
        if type(value) is str:
            number = parse_alone(value, self._format.decimal) if len(value) <= 400 else None
            if number is None and self._format.decimal is None and is_ambiguous(value):
                raise _Refused("ambiguous_number")
            return value if number is None else number
        if type(value) is int and abs(value) < 1 << 1000:
            return float(value)
        if type(value) is list and value:
            kinds = set(map(type, value))
            if kinds == {float}:
                return np.array(value, np.float64)
            if str in kinds:
                return [self._number(one) if type(one) is str else one for one in value]
        return value

    def _time(self, given: Any, ms: int) -> Any:
        if given is None:
            return ms / 1000 if ms > 0 else None
        try:
            if type(given) is not list:
                return parse_time(given, self._format.date_order)
            if str in set(map(type, given)):
                return [parse_time(one, self._format.date_order) for one in given]
            return given
        except BadTimestamp as error:
            raise _Refused(
                "ambiguous_date" if isinstance(error, AmbiguousDate) else "bad_timestamp"
            ) from None

    def _name(self, key: Any) -> str:
        if key is None or key in (b"", ""):
            raise _Refused("no_key")
        if type(key) not in (bytes, str, int):
            raise _Refused("bad_key")
        try:
            raw = key if isinstance(key, bytes) else str(key).encode()
            if len(raw) > self._format.max_key_bytes:
                raise _Refused("key_too_long")
            return raw.decode()
        except UnicodeError:
            raise _Refused("bad_key") from None


def _all_finite(numbers: list[Any]) -> bool:
    """It errs towards False, for numbers so large that their sum overflows."""
    try:
        return isfinite(sum(numbers))
    except TypeError:
        return False
