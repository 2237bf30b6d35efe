"""Parses Protobuf messages into dicts, for `registry.py`.

The message classes are built at run time from the compiled schema that the Schema Registry gives, so users
need no generated code.
"""

import base64
from collections.abc import Iterable
from decimal import Decimal
from importlib import import_module
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from cpd_flow.formats.codecs.schemas import Schema

# The files that a schema may import without a reference to them, and the packages that hold them.
_BUILT_IN = {"google/": "", "confluent/": "confluent_kafka.schema_registry."}


class ProtobufParser:
    def __init__(self, schema: Schema, time_fields: Iterable[str]) -> None:
        if " " in schema.text:  # which base64 never holds
            raise ValueError(
                "the registry gave .proto text when asked for format=serialized; upgrade it, or give a "
                "--decoder that uses your generated class"
            )
        self._pool = descriptor_pool.DescriptorPool()
        self._references = schema.references
        self._added: set[str] = set()
        self._file = self._add("cpd_flow_payload.proto", base64.b64decode(schema.text, validate=True))
        self._classes: dict[tuple[int, ...], Any] = {}
        names = [field.rpartition(".")[2].casefold() for field in time_fields]
        self._time_name = names[0] if len(names) == 1 else None

    def _add(self, name: str, serialized: bytes) -> Any:
        """Add a compiled .proto file to the descriptor pool, after the files that it imports."""
        file = descriptor_pb2.FileDescriptorProto.FromString(serialized)
        file.name = name
        self._added.add(name)
        for needed in file.dependency:
            if needed in self._added:
                continue
            if needed in self._references:
                self._add(needed, base64.b64decode(self._references[needed], validate=True))
            else:
                self._add(needed, _built_in(needed))
        self._pool.Add(file)
        return file

    def parse(self, body: bytes) -> Any:
        indexes, start = _message_indexes(body)
        if indexes not in self._classes:
            self._classes[indexes] = self._class_at(indexes)
        return self._plain(self._classes[indexes].FromString(body[start:]))

    def _class_at(self, indexes: tuple[int, ...]) -> Any:
        names, choices = [self._file.package], self._file.message_type
        for index in indexes:
            names.append(choices[index].name)
            choices = choices[index].nested_type
        return message_factory.GetMessageClass(
            self._pool.FindMessageTypeByName(".".join(filter(None, names)))
        )

    def _plain(self, message: Any) -> Any:
        """A message as a dict, or as a plain value if it is a well-known type such as a Timestamp.

        Proto3 does not send fields that are zero, but zero is a valid reading, so they are filled in. The
        exception is the time field, where zero is taken to mean that there is no time.
        """
        kind = message.DESCRIPTOR
        if kind.full_name == "google.protobuf.Timestamp":
            return message.seconds + message.nanos / 1e9
        if kind.full_name == "confluent.type.Decimal":
            return Decimal(int.from_bytes(message.value, signed=True)).scaleb(-message.scale)
        if kind.file.name == "google/protobuf/wrappers.proto":
            return message.value
        if kind.file.name == "google/protobuf/struct.proto":
            return json_format.MessageToDict(message)
        record = {}
        for field in kind.fields:
            if field.has_presence and not message.HasField(field.name):
                continue
            content = getattr(message, field.name)
            if content or field.name.casefold() != self._time_name:
                record[field.name] = self._content(field, content)
        return record

    def _content(self, field: Any, content: Any) -> Any:
        if field.message_type is not None and field.message_type.GetOptions().map_entry:
            of_values = field.message_type.fields_by_name["value"]
            return {str(name): self._content(of_values, content[name]) for name in sorted(content)}
        if hasattr(content, "DESCRIPTOR"):
            return self._plain(content)
        if not isinstance(content, float | int | str | bytes):
            return [self._content(field, one) for one in content]
        if field.enum_type is not None and content in field.enum_type.values_by_number:
            return field.enum_type.values_by_number[content].name
        return None if field.enum_type is not None else content


def _built_in(name: str) -> bytes:
    for start, package in _BUILT_IN.items():
        if name.startswith(start):
            module = import_module(package + name.removesuffix(".proto").replace("/", ".") + "_pb2")
            return bytes(module.DESCRIPTOR.serialized_pb)
    raise LookupError(f"it imports {name}, and has no reference to it")


def _message_indexes(body: bytes) -> tuple[tuple[int, ...], int]:
    """Read the prefix that says which of the schema's message types a payload has.

    Returns the path of indexes to that type, and where the message starts. An empty path means the first
    type.
    """
    count, cursor = _zigzag(body, 0)
    indexes = []
    for _ in range(count):
        index, cursor = _zigzag(body, cursor)
        indexes.append(index)
    return tuple(indexes) or (0,), cursor


def _zigzag(body: bytes, cursor: int) -> tuple[int, int]:
    """Read a zigzag varint at `cursor`, which must not be negative. Returns it and the position after it."""
    number = 0
    for length, byte in enumerate(body[cursor : cursor + 5]):
        number |= (byte & 0x7F) << (7 * length)
        if byte < 0x80 and not number & 1:
            return number >> 1, cursor + length + 1
    raise ValueError
