"""The `registry` format: Avro, Protobuf or JSON messages whose schemas are in a Schema Registry.

A payload has Confluent's framing: a zero byte, a 4-byte schema id, and then the body. The first time that an
id is seen, `schemas.py` fetches its schema, and a parser is built and kept for it.
"""

import io
import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from cpd_flow.formats.codecs.base import Format
from cpd_flow.formats.codecs.json_documents import load
from cpd_flow.formats.codecs.schemas import Schema, Schemas
from cpd_flow.formats.extras import need
from cpd_flow.formats.fields.found import CannotRead, Refused
from cpd_flow.formats.message_format import MessageFormat

_HEADER = 5

Parser = Callable[[bytes], Any]


class Registry(Format):
    title = "Schema Registry framing"
    flags = " --schema-registry URL"
    kafka_only = True

    def __init__(self, options: MessageFormat) -> None:
        super().__init__(options)
        self._schemas = Schemas(options, lambda: self.should_stop())
        self._parsers: dict[tuple[int, str], Parser] = {}
        self.picker.values.allow_for_single_precision()

    @staticmethod
    def recognises(payload: bytes) -> bool:
        return len(payload) >= _HEADER and payload[0] == 0

    def sensor_of(self, key: Any) -> str:
        """The sensor that a Kafka key names.

        If the key is a framed record, its fields are joined with `/`.
        """
        if not isinstance(key, bytes) or not self.recognises(key):
            return self.picker.name(key)
        try:
            content = self._parse(key, "key")
        except Refused:
            content = [None]  # which is refused below, as a bad key
        parts = content.values() if isinstance(content, dict) else [content]
        return self.picker.name("/".join(map(self.picker.name, parts)))

    def parse(self, payload: bytes) -> Any:
        return self._parse(payload, "value")

    def _parse(self, payload: bytes, part: str) -> Any:
        if not self.recognises(payload):
            raise Refused("bad_framing")
        schema_id = int.from_bytes(payload[1:_HEADER])
        parser = self._parsers.get((schema_id, part)) or self._learn(schema_id, part)
        try:
            return parser(payload[_HEADER:])
        except Refused:
            raise
        except Exception:  # whatever it says may quote the payload
            pass
        raise Refused("undecodable")

    def _learn(self, schema_id: int, part: str) -> Parser:
        """Fetch a schema, and build and keep its parser. `part` is "key" or "value"."""
        schema = self._schemas.fetch(schema_id, f"{self.topic}-{part}" if self.topic else None)
        try:
            if schema.kind == "AVRO":
                parser = _avro_parser(schema)
            elif schema.kind == "PROTOBUF":
                from cpd_flow.formats.codecs.protobuf import ProtobufParser

                parser = ProtobufParser(schema, self.picker.time_fields).parse
            else:
                parser = {"JSON": load}[schema.kind]
        except Exception as error:  # the messages may be sound, so they are not rejected
            raise CannotRead(
                f"cannot use the registry's {schema.kind} schema {schema_id}: {type(error).__name__}: {error}"
            ) from None
        self._parsers[schema_id, part] = parser
        return parser


def _forgiving(text: str, fastavro: Any) -> Any:
    """Load an Avro schema, changed so that a fault in a field which nobody reads cannot reject a record.

    Defaults are removed, since reading never uses them and fastavro refuses invalid ones. A logical value
    that is out of range, such as a date in the year 300,000, becomes empty bytes. Those are rejected later
    only if the field is used as a reading, a time or a key.
    """
    readers = fastavro.read.LOGICAL_READERS

    def or_bytes(read: Callable[..., Any], *given: Any) -> Any:
        with suppress(ValueError, ArithmeticError, OSError):
            return read(*given)
        return b""

    def changed(part: dict[str, Any]) -> dict[str, Any]:
        part.pop("default", None)
        if read := readers.get(f"{part.get('type')}-{part.get('logicalType')}"):
            part["logicalType"] += "-or-bytes"
            readers[f"{part['type']}-{part['logicalType']}"] = partial(or_bytes, read)
        return part

    return json.loads(text, object_hook=changed)


def _avro_parser(schema: Schema) -> Parser:
    fastavro = need("fastavro", "registry", "Avro")
    named: dict[str, Any] = {}
    for text in schema.references.values():
        named_types: dict[str, Any] = dict(named)
        fastavro.parse_schema(_forgiving(text, fastavro), named_types)
        named |= named_types
    # The schema is wrapped in a record, because fastavro keeps named types only with a record. That does not
    # change the encoding: a record of one field is encoded just as the field is.
    wrapper = {
        "type": "record",
        "name": "CpdFlow",
        "fields": [{"name": "it", "type": _forgiving(schema.text, fastavro)}],
    }
    parsed = fastavro.parse_schema(wrapper, named)

    def parse(body: bytes) -> Any:
        stream = io.BytesIO(body)
        document = fastavro.schemaless_reader(stream, parsed)["it"]
        if stream.tell() < len(body):  # it was written with some other schema
            raise Refused("undecodable")
        return document

    return parse
