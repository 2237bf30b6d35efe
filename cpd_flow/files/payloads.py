"""Reads files of line protocol or SenML.

These formats say for themselves which part is the sensor, the value and the time, so nothing has to be
inferred. Each line or document goes to the same codec that reads Kafka messages. The last two functions,
which unpack what a codec found, also serve `json_records.py`.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cpd_flow.core.readings import BadValue, Reading, as_value
from cpd_flow.files.cells import mostly
from cpd_flow.files.job import LONGEST_KEY, Job, key_too_long
from cpd_flow.files.request import InputError
from cpd_flow.formats.codecs.base import format_named, guess_format, open_format
from cpd_flow.formats.fields.found import Refusal
from cpd_flow.formats.fields.values import Values
from cpd_flow.formats.message_format import NAME_THEIR_SENSORS, UNNAMED, MessageFormat


def format_of(job: Job, payloads: list[bytes]) -> str | None:
    """The file's format, if that is one which names its own sensors. None means a table or plain JSON.

    Without `--format`, it is the format that most of the `payloads` look like.
    """
    guesses = [] if job.request.format else [guess_format(payload) for payload in payloads]
    name = job.request.format or next(
        (one for one in guesses if one and mostly([g == one for g in guesses])), None
    )
    if name is None:
        return None
    MessageFormat(format=name)  # refuses a name that is not known
    if job.request.format and format_named(name).kafka_only:
        raise InputError(f"the format {name} is for Kafka messages, and not for files")
    return name if name in NAME_THEIR_SENSORS else None


def payload_readings(
    job: Job, name: str, payloads: Iterable[tuple[int, bytes]]
) -> Iterator[tuple[str, Reading]]:
    """The readings of a file in the format `name`. Each payload comes with the number of its line."""
    request = job.request
    reader = open_format(
        MessageFormat(
            format=name,
            value_fields=request.value or UNNAMED,
            key_field=request.key,
            time_field=request.time or "timestamp",
            label_fields=request.labels,
            records=request.records,
            missing=request.missing,
            decimal=request.decimal,
            max_key_bytes=4 * LONGEST_KEY,
        )
    )
    job.summary += [
        reader.title,
        "value " + (", ".join(map(repr, request.value)) or "every field"),
        "key " + (" + ".join(map(repr, request.key)) or "as each record gives it"),
        "time as each record gives it",
        "zone UTC",
    ]
    sources: dict[str, str] = {}
    no_codes = Values(None)  # the codec has already removed the --missing codes
    for line, payload in payloads:
        for found in reader.read(payload):
            if isinstance(found, Refusal):
                refuse(job, found, line)
                continue
            if found.field not in sources:
                sources[found.field] = job.source([name, found.field], request.key, ())
            for value, time in singles(job, found.value, found.time, no_codes, line):
                yield found.key, Reading(value, time, line, sources[found.field], found.labels)
    for option, field in reader.picker.absent():
        raise InputError(f"no record of {job.name} has a field {field!r}, which --{option} names")


def refuse(job: Job, refusal: Refusal, line: int) -> None:
    """Count a record that was refused as skipped.

    An ambiguous comma or too long a key stops the reading instead.
    """
    if refusal.reason == "ambiguous_number":
        raise InputError(f"{job.location(line)}: the comma is ambiguous; give --decimal")
    if refusal.reason == "key_too_long":
        raise key_too_long(job, line)
    job.skip(refusal.reason, line, refusal.count)


def singles(job: Job, value: Any, time: Any, codes: Values, line: int) -> Iterator[tuple[float, Any]]:
    """Unpack a value, or an array of values, into (value, time) pairs.

    Unusable ones are counted as skipped.
    """
    values = value if isinstance(value, list | np.ndarray) else [value]
    times = time if isinstance(time, list) else [time] * len(values)
    if len(times) != len(values):
        job.skip("bad_timestamp", line, len(values))
        return
    for one, when in zip(values, times, strict=True):
        if when is False or codes.is_missing(one):
            job.skip("bad_timestamp" if when is False else "missing", line)
            continue
        try:
            yield as_value(one), when
        except BadValue as error:
            job.skip(error.reason, line)
