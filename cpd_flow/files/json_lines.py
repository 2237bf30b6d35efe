"""Readings from JSON lines. A line is read just as a Kafka message is."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cpd_flow.core.readings import BadValue, Reading, as_value
from cpd_flow.core.times import BadTimestamp, to_seconds
from cpd_flow.files.lines import InputError, Lines
from cpd_flow.files.request import KEY_NAMES, TIME_NAMES, Findings, Request, series_key
from cpd_flow.formats.decoding import Decoder, MessageFormat
from cpd_flow.formats.documents import BadDocument, find, load
from cpd_flow.kafka.messages import Message


def is_json(lines: Lines) -> bool:
    """Whether it starts as JSON does. A header such as [time],[value] does not count."""
    start = [line.strip() for line in lines.peek(20) if line.strip()][:3]
    return any(line[0] == "{" or line == "[" or (line[0] == "[" and _parsed(line)) for line in start)


def json_readings(
    lines: Lines, request: Request, findings: Findings, prefix: str
) -> Iterator[tuple[str, Reading]]:
    sample = [_parsed(line) for line in lines.peek(20) if line.strip()]
    if sample[0] is None and not any(isinstance(document, dict) for document in sample[1:3]):
        raise InputError(f"{lines.name} is not JSON lines: each line must hold one whole object")
    objects = [document[0] if isinstance(document, list) and document else document for document in sample]

    labels = request.values or ("value",)

    def present(names: tuple[str, ...]) -> str | None:
        """Never a value's own field, since keys and times are published."""
        fields = [name.replace(" ", "_") for name in names]
        free = [field for field in fields if field not in map(str.casefold, labels)]
        return next((field for field in free if any(find(o, field) is not None for o in objects)), None)

    key_field = request.key or present(KEY_NAMES)
    decoder = Decoder(
        MessageFormat(
            value_fields=labels,
            key_field=key_field,
            time_field=request.time or present(TIME_NAMES),
            decimal=request.decimal,
            date_order=request.date_order,
            max_message_bytes=1 << 26,
        )
    )
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        decoded = decoder.decode([Message(b"-", line.encode(errors="replace"))])
        for _, rejected in decoded.rejected:
            if rejected.reason == "ambiguous_date":
                raise InputError(f"{lines.name}, line {number}: the date is ambiguous; give --date-order")
            if rejected.reason == "ambiguous_number":
                raise InputError(f"{lines.name}, line {number}: the comma is ambiguous; give --decimal")
            findings.skip(rejected.reason, lines.name, number)
        for key, reading in decoded.readings:
            if key_field is None:
                key = series_key(
                    key.removeprefix("-/") if len(labels) > 1 else labels[0], None, False, prefix
                )
            for single in _singles(reading):
                if isinstance(single, str):
                    findings.skip(single, lines.name, number)
                else:
                    yield key, single


def _singles(reading: Reading) -> Iterator[Reading | str]:
    """Each value as a reading of its own, or the reason why it is not one."""
    values = reading.value if isinstance(reading.value, list | np.ndarray) else [reading.value]
    times = reading.timestamp if isinstance(reading.timestamp, list) else [reading.timestamp] * len(values)
    if len(times) != len(values):
        yield "bad_timestamp"
        return
    for value, time in zip(values, times, strict=True):
        try:
            seconds = to_seconds(time)
            yield Reading(as_value(value), None if math.isnan(seconds) else seconds)
        except BadValue as error:
            yield error.reason
        except BadTimestamp:
            yield "bad_timestamp"


def _parsed(line: str) -> Any:
    try:
        return load(line.encode(errors="replace"))
    except BadDocument:
        return None
