"""A reading's `source`: the public name of what was read, which keys its noise (see `core.identity`).

It holds each option that decides which number a key gets from a message, and nothing from the message.
Limits, labels, credentials and the registry's URL stay out, so that changing them changes no noise.
Changing what is written here gives every key new noise, so only ever add to it, and only for new options.
"""

import json

from cpd_flow.formats.codecs.custom import name_of
from cpd_flow.formats.fields.values import Values
from cpd_flow.formats.message_format import MessageFormat, Unnamed, as_fields


def source_of(form: MessageFormat, field: str, topic_id: int = 0) -> str:
    """`field` is one of `form.value_fields`, in its exact case. What a `*` matched is in the key."""
    codes = Values(form.decimal, form.missing)
    facts = {
        "format": form.format,
        "decoder": form.decoder or (form.deserializer and name_of(form.deserializer)),
        "records": form.records,
        "value": field,
        "naming": "" if isinstance(form.value_fields, Unnamed) else _naming(form),
        "key": as_fields(form.key_field),
        "time": as_fields(form.time_field),
        "missing": [*sorted(codes.missing_numbers), *sorted(codes.missing_words)],
        "decimal": form.decimal,
        "date_order": form.date_order,
        "timezone": form.timezone,
        "topic_id": topic_id,
    }
    return json.dumps({name: fact for name, fact in facts.items() if fact}, separators=(",", ":"))


def _naming(form: MessageFormat) -> str:
    """How fields are named in keys, since one key could stand for two fields under two such rules."""
    if sum("*" in field for field in form.value_fields) > 1:
        return "patterns"
    return "fields" if len(form.value_fields) > 1 else ""
