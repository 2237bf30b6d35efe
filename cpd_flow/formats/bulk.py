"""The fast route for JSON: decodes many messages at once, into columns.

It handles only a batch of valid messages that all have the same simple shape. A replay may batch messages
differently, so the result must be exactly what `Picker` gives for each message alone. In any doubt, the whole
batch is left to `Picker`. The helpers here signal that by raising a bare `ValueError`, `LookupError` or
`TypeError`, which `Bulk.read` catches.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import repeat
from operator import attrgetter, contains, itemgetter
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.times import all_to_seconds
from cpd_flow.formats.codecs.base import Format
from cpd_flow.formats.codecs.json_documents import (
    MAX_DEPTH,
    NEVER_TOO_DEEP,
    bare_number,
    pair_parser,
    strict_json,
)
from cpd_flow.formats.fields.paths import find
from cpd_flow.formats.fields.public_fields import KAFKA_KEY, may_be_compact
from cpd_flow.formats.raw_messages import RawMessages

_KEYS_REMEMBERED = 200_000
_ZONE = attrgetter("tzinfo")
_MARKS = itemgetter(0, 4, 13, 16)  # in 2025-03-14T06:00:00Z, the millennium and three separators

Floats = NDArray[np.float64]


@dataclass(repr=False)
class Columns:
    """A batch's readings as parallel columns, in order of message, and within a message in order of field."""

    keys: list[str]
    values: Any  # finite numbers, as `Floats`; or else a list with an array for each message
    seconds: Floats
    has_arrival_times: bool  # whether the times are Kafka's, because the messages have none of their own
    labels: list[Mapping[str, str] | None] | None = None

    @property
    def are_arrays(self) -> bool:
        return type(self.values) is list


class Bulk:
    def __init__(self, reader: Format) -> None:
        self._reader, self._picker, self._options = reader, reader.picker, reader.options
        self._names: dict[Any, str] = {}  # keys that have been checked and decoded
        options, times = reader.options, reader.picker.time_fields
        self._time_field = times[0] if times else None
        own_way = options.format != "json" or options.decoder or options.records
        self._usable = not own_way and len(times) <= 1 and "*" not in "".join(options.value_fields)
        has_one_value = len(options.value_fields) == 1 and not self._picker.key_fields
        self._lone = has_one_value and not options.label_fields
        self._as_pair = (
            pair_parser(options.value_fields[0], self._time_field, options.label_fields)
            if has_one_value
            else None
        )
        self._codes = np.array(sorted(self._picker.values.missing_numbers))

    def read(self, records: RawMessages) -> Columns | None:
        """The batch as columns, or None if it has to be read one message at a time."""
        if not self._usable:
            return None
        try:
            columns = self._read(records)
        except (ValueError, LookupError, TypeError, OverflowError):
            return None
        if not np.isfinite(columns.seconds).all() or not (
            columns.are_arrays or self._are_sound(columns.values)
        ):
            return None
        for field in self._options.value_fields:
            self._picker.note_present(field)
        return columns

    def _are_sound(self, values: Floats) -> bool:
        return bool(np.isfinite(values).all()) and not (
            len(self._codes) and np.isin(values, self._codes).any()
        )

    def _payloads(self, records: RawMessages) -> list[bytes]:
        payloads = cast(list[bytes], records.values)
        limit = self._options.max_message_bytes
        # Their sum, which usually settles it, is quicker to find than the longest.
        if sum(map(len, payloads)) > limit and max(map(len, payloads)) > limit:
            raise ValueError
        return payloads

    def _read(self, records: RawMessages) -> Columns:
        """Try the quickest parser first: flat objects with one value, then bare numbers, then any JSON."""
        payloads = self._payloads(records)
        if self._as_pair is not None and payloads[0].endswith((b"}", b"}\n")):
            try:
                pairs = list(map(self._as_pair, payloads))
            except ValueError:
                pass
            else:
                values = np.fromiter([pair.value for pair in pairs], np.float64, len(pairs))
                times = [pair.time for pair in pairs]
                seconds = self._seconds(times, records) if times[0] is None else self._from_epoch(times)
                given = [
                    list(map(attrgetter(f"label{n}"), pairs)) for n in range(len(self._options.label_fields))
                ]
                return Columns(
                    self._all_names(records.keys), values, seconds, times[0] is None, self._labels(given)
                )
        if self._lone and payloads[0][-1:].isdigit():
            with suppress(ValueError):
                values = np.fromiter(map(bare_number, payloads), np.float64, len(payloads))
                return Columns(self._all_names(records.keys), values, _kafka_times(records), True)
        (first,) = self._parse(payloads[:1])  # so that an odd shape is turned away before all are parsed
        content = find(first, self._options.value_fields[0]) if type(first) is dict else first
        if _starts_with_a_number(content) and self._lone and not self._options.missing:
            return self._read_arrays(self._parse(payloads), records)
        self._numbers([content])
        return self._read_documents(self._parse(payloads), records)

    def _read_arrays(self, documents: list[Any], records: RawMessages) -> Columns:
        """Read messages that each hold one array of readings, with one time."""
        arrays, given = documents, [None] * len(documents)
        if set(map(type, documents)) == {dict}:
            arrays = _column(documents, self._options.value_fields[0])
            given = _column(documents, self._time_field) if self._time_field else given
        if not all(map(_starts_with_a_number, arrays)):
            raise TypeError
        values = list(map(self._picker.values.read, arrays))
        return Columns(self._all_names(records.keys), values, self._seconds(given, records), given[0] is None)

    def _parse(self, payloads: list[bytes]) -> list[Any]:
        """Parse each payload.

        If any has enough brackets to be nested too deep, use the parser that checks.
        """
        if max(map(len, payloads)) > NEVER_TOO_DEEP:
            brackets = max(map(bytes.count, payloads, repeat(b"{")))
            if b"[" in b"".join(payloads):
                brackets += max(map(bytes.count, payloads, repeat(b"[")))
            if brackets > MAX_DEPTH:
                return list(map(self._reader.parse, payloads))
        return list(map(strict_json, payloads))

    def _read_documents(self, documents: list[Any], records: RawMessages) -> Columns:
        fields, picker = self._options.value_fields, self._picker
        kinds = set(map(type, documents))
        if kinds != {dict}:
            if not self._lone or dict in kinds:
                raise TypeError
            return Columns(
                self._all_names(records.keys), self._numbers(documents), _kafka_times(records), True
            )

        values = [self._numbers(_column(documents, field)) for field in fields]
        given = _column(documents, self._time_field) if self._time_field else [None] * len(documents)
        seconds = self._seconds(given, records)
        keys = self._sensors(documents, records) if picker.key_fields else self._all_names(records.keys)
        labels = self._labels([_column(documents, field) for field in self._options.label_fields])
        if len(fields) == 1:
            return Columns(keys, values[0], seconds, given[0] is None, labels)
        return Columns(
            [f"{key}/{field}" for key in keys for field in fields],
            np.column_stack(values).ravel(),
            seconds.repeat(len(fields)),
            given[0] is None,
            labels and [message_labels for message_labels in labels for _ in fields],
        )

    def _labels(self, columns: list[list[Any]]) -> list[Mapping[str, str] | None] | None:
        """Each message's labels, from a column for each label field. Each distinct set is built only once.

        Python holds 1, 1.0 and True equal, but they give different labels. So sets are shared only if every
        cell is text, a whole number or None.
        """
        rows, fields = list(zip(*columns, strict=True)), self._options.label_fields
        are_plain = all(set(map(type, column)) <= {str, int, type(None)} for column in columns)
        kinds: Any = rows if are_plain else range(len(rows))
        labels = {
            kind: self._picker.labels(dict(zip(fields, row, strict=True)), None)
            for kind, row in dict(zip(kinds, rows, strict=True)).items()
        }
        return list(map(labels.__getitem__, kinds)) or None

    def _sensors(self, documents: list[Any], records: RawMessages) -> list[str]:
        parts = []
        for field in self._picker.key_fields:
            column = records.keys if field == KAFKA_KEY else _column(documents, field)
            # 1.0 and True equal 1, so they would be mistaken for it in the cache of names.
            if not set(map(type, column)) <= {str, int, bytes}:
                raise TypeError
            parts.append(self._all_names(column))
            self._picker.note_present(field)
        return parts[0] if len(parts) == 1 else self._all_names(list(map("/".join, zip(*parts, strict=True))))

    def _all_names(self, keys: list[Any]) -> list[str]:
        """Each key as checked text, through a cache."""
        with suppress(KeyError):
            return list(map(self._names.__getitem__, keys))
        if len(self._names) >= _KEYS_REMEMBERED:
            self._names = {}
        names = self._names  # another thread may replace it meanwhile
        names.update({key: self._picker.name(key) for key in set(keys).difference(names)})
        return list(map(names.__getitem__, keys))

    def _numbers(self, column: list[Any]) -> Floats:
        kinds = set(map(type, column))
        if not kinds <= {float, int, bool, str}:
            raise TypeError
        if str in kinds:
            column = list(map(self._picker.values.read, column))
            if set(map(type, column)) != {float}:
                raise TypeError
        return np.fromiter(column, np.float64, len(column))

    def _seconds(self, given: list[Any], records: RawMessages) -> Floats:
        kinds = set(map(type, given))
        if kinds == {type(None)}:
            return _kafka_times(records)
        if kinds <= {int, float}:
            return self._from_epoch(given)
        if kinds != {str}:
            raise TypeError
        distinct = list(set(given))
        seconds = dict(zip(distinct, self._seconds_of_text(distinct), strict=True))
        self._picker.note_present(self._time_field or "")
        return np.fromiter(map(seconds.__getitem__, given), np.float64, len(given))

    def _from_epoch(self, given: list[Any]) -> Floats:
        """Convert epoch numbers to seconds. A None becomes NaN, which makes `read` give up the batch."""
        numbers = np.fromiter(given, np.float64, len(given))
        if may_be_compact([numbers.min(), numbers.max()]):
            raise ValueError
        self._picker.note_present(self._time_field or "")
        return all_to_seconds(numbers)

    def _seconds_of_text(self, texts: list[str]) -> list[float]:
        with suppress(ValueError, IndexError):  # ISO 8601 with a zone is the common case
            moments = list(map(datetime.fromisoformat, texts))
            if all(map(_ZONE, moments)) and set(map(_MARKS, texts)) == {("2", "-", ":", ":")}:
                return list(map(datetime.timestamp, moments))
        if self._picker.zone_of is not None:
            raise ValueError
        return [self._picker.read_time(text, self._options.timezone) for text in texts]


def _starts_with_a_number(content: Any) -> bool:
    return type(content) is list and bool(content) and type(content[0]) in (float, int)


def _kafka_times(records: RawMessages) -> Floats:
    milliseconds = np.fromiter(records.times(), np.float64, len(records.values))
    if milliseconds.min() <= 0:
        raise ValueError
    return milliseconds / 1000.0


def _column(documents: list[Any], path: str) -> list[Any]:
    """The field at `path` in each document. It equals calling `find` on each, but is quicker."""
    with suppress(KeyError):
        return list(map(itemgetter(path), documents))
    name, dot, rest = path.partition(".")
    if dot and not any(map(contains, documents, repeat(path))):
        with suppress(KeyError):
            children = list(map(itemgetter(name), documents))
            if set(map(type, children)) == {dict} and None not in (column := _column(children, rest)):
                return column
    if not dot and path.casefold() not in map(str.casefold, set().union(*documents)):
        return [None] * len(documents)
    return list(map(find, documents, repeat(path)))
