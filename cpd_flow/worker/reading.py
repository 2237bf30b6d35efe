"""How the worker reads its messages, as the options describe."""

import json

from cpd_flow.formats.message_format import UNNAMED, MessageFormat
from cpd_flow.worker.options import Options


def message_format_for(options: Options) -> MessageFormat:
    return MessageFormat(
        value_fields=options.value or UNNAMED,
        time_field=options.time or "timestamp",
        key_field=options.key or None,
        format=options.format or "json",
        records=options.records,
        missing=options.missing,
        timezone=options.timezone,
        decimal=options.decimal,
        date_order=options.date_order,
        max_message_bytes=options.max_message_bytes,
        max_key_bytes=options.max_key_bytes,
    )


def secret_suffix(options: Options) -> bytes:
    """The options that decide which readings a key gets. Changed, they start new runs.

    Format 1 stores a check on the secret with this added, so released options must give the same bytes.
    """
    key, time = (fields[0] if len(fields) == 1 else fields or None for fields in (options.key, options.time))
    reading = [options.value or ["value"], key, time or "timestamp", options.late]
    return json.dumps([*reading, options.decimal, options.date_order]).casefold().encode()
