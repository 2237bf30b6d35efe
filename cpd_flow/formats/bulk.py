"""The quick way to read JSON: a partition's records at once, a column at a time.

It takes only sound messages of one shape. A replay may batch records differently, so it must give just
what `Picker` would give for each, and it leaves the whole batch to `Picker` when in any doubt.
"""

from contextlib import suppress
from operator import attrgetter, itemgetter
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.times import all_to_seconds
from cpd_flow.formats.base import Format
from cpd_flow.formats.documents import NEVER_TOO_DEEP, pair_parser, strict_json
from cpd_flow.formats.picking import may_be_compact
from cpd_flow.formats.records import Records

_KEYS_REMEMBERED = 200_000
_VALUE, _TIME = attrgetter("value"), attrgetter("time")

Floats = NDArray[np.float64]


class Bulk:
    def __init__(self, reader: Format) -> None:
        self._reader, self._picker, self._form = reader, reader.picker, reader.form
        self._names: dict[Any, str] = {}  # keys that have been checked and decoded
        form, times = reader.form, reader.picker.time_fields
        self._field, self._time_field = form.value_fields[0], times[0] if times else None
        self._usable = (
            form.format == "json"
            and len(form.value_fields) == 1
            and "*" not in self._field
            and len(times) <= 1
            and not (form.key_field or form.deserializer or form.records or form.label_fields or form.missing)
        )
        self._as_pair = pair_parser(self._field, self._time_field)

    def read(self, records: Records) -> tuple[list[str], Floats, Floats] | None:
        """The keys, finite values and times in seconds; or None."""
        payloads = cast(list[bytes], records.values)
        try:
            if not self._usable or b"[" in payloads[0] or not self._all_short(payloads):
                return None
            names = self._all_names(records.keys)
            values, given = self._values_and_times(payloads)
            numbers, times = np.array(values, np.float64), self._times(given, records)
        except (ValueError, LookupError, TypeError, OverflowError):
            return None
        return (names, numbers, times) if np.isfinite(numbers).all() and np.isfinite(times).all() else None

    def _all_short(self, payloads: list[bytes]) -> bool:
        """Their sum, which usually settles it, is quicker to find than the longest."""
        limit = self._form.max_message_bytes
        return sum(map(len, payloads)) <= limit or max(map(len, payloads)) <= limit

    def _all_names(self, keys: list[Any]) -> list[str]:
        with suppress(KeyError):
            return list(map(self._names.__getitem__, keys))
        names = list(map(self._picker.name, keys))
        if len(self._names) >= _KEYS_REMEMBERED:
            self._names.clear()
        self._names.update(zip(keys, names, strict=True))
        return names

    def _values_and_times(self, payloads: list[bytes]) -> tuple[list[float], list[Any]]:
        if self._as_pair is not None:
            with suppress(ValueError):
                pairs = list(map(self._as_pair, payloads))
                return list(map(_VALUE, pairs)), list(map(_TIME, pairs))
        shallow = max(map(len, payloads)) <= NEVER_TOO_DEEP
        values = list(map(strict_json if shallow else self._reader.parse, payloads))
        given: list[Any] = [None] * len(values)
        if set(map(type, values)) == {dict}:
            if max(map(len, values)) > 1:
                given = list(map(itemgetter(self._time_field), values))
            values = list(map(itemgetter(self._field), values))
        if not set(map(type, values)) <= {float, int}:
            raise TypeError
        return values, given

    def _times(self, given: list[Any], records: Records) -> Floats:
        kinds = set(map(type, given))
        if kinds == {int} or kinds == {float}:
            numbers = np.fromiter(given, np.float64, len(given))
            if not may_be_compact([numbers.min(), numbers.max()]):
                return all_to_seconds(numbers)
        if kinds == {type(None)} and min(records.times()) > 0:
            return np.array(records.times(), np.float64) / 1000.0
        if kinds != {str}:
            raise TypeError
        return np.array([self._picker.read_time(one, self._form.timezone) for one in given])
