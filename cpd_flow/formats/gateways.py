"""The JSON of well-known gateways, so that the log can give the flags that read it."""

from typing import Any, NamedTuple

from cpd_flow.formats.fields.paths import find
from cpd_flow.formats.message_format import MessageFormat, as_fields


class Gateway(NamedTuple):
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


def overlooked_gateway(document: Any, form: MessageFormat) -> Gateway | None:
    """The gateway that sent this, unless the options already look where it keeps its readings."""
    for gateway in GATEWAYS:
        if all(find(document, mark) is not None for mark in gateway.marks):
            starts = {
                path.partition(".")[0].casefold() for path in as_fields(form.records or form.value_fields)
            }
            return None if starts & set(map(str.casefold, gateway.holders)) else gateway
    return None
