"""Turning the JSON messages that a worker wrote to Kafka back into event objects.

`notify` and `events` may be pointed at any topic, so each message is checked against the fields of its event
class, and anything else is passed over.
"""

from collections import OrderedDict
from dataclasses import MISSING, dataclass, fields
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Union, get_type_hints

import msgspec

from cpd_flow.core.events import CLASSES, AnyEvent, Silence, Summary
from cpd_flow.kafka.messages import Partition

_REMEMBERED_IDS = 200_000


@dataclass(frozen=True, slots=True)
class Received:
    """An event, with where and when it was written to Kafka."""

    event: AnyEvent
    partition: Partition
    offset: int
    written_at: datetime

    @classmethod
    def locally(cls, event: AnyEvent) -> "Received":
        """An event that this process has just raised, and that has been in no topic."""
        return cls(event, ("", 0), 0, datetime.now(UTC))

    @property
    def noticed_at(self) -> datetime:
        """The time of the reading that raised the event, or else the time that it was written."""
        event = self.event
        if isinstance(event, Silence):
            return event.resumed_at or self.written_at
        return (event.last_at if isinstance(event, Summary) else event.detected_at) or self.written_at


def _wire_form(tag: str, kind: type[AnyEvent]) -> type[msgspec.Struct]:
    """A msgspec struct for the JSON of one type of event, made from its class so that the two agree."""
    hints = get_type_hints(kind)
    members: list[Any] = [("schema", Literal[1])]
    for item in fields(kind):
        if item.name not in ("schema", "type"):
            hint = hints[item.name]
            if hint == datetime | None:
                hint = Annotated[datetime, msgspec.Meta(tz=True)] | None
            members.append((item.name, hint) if item.default is MISSING else (item.name, hint, item.default))
    return msgspec.defstruct(tag, members, tag=tag, tag_field="type", kw_only=True)


_FORMS = tuple(_wire_form(tag, kind) for tag, kind in CLASSES.items())
_DECODER: msgspec.json.Decoder[Any] = msgspec.json.Decoder(Union[_FORMS])  # noqa: UP007


def parse(payload: bytes | None) -> AnyEvent | None:
    """The event in a message, or None if it holds none. Fields that a later release adds are ignored."""
    try:
        decoded = _DECODER.decode(payload or b"")
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    tag, values = type(decoded).__name__, msgspec.structs.asdict(decoded)
    del values["schema"]
    if CLASSES[tag] is Silence:
        values["type"] = tag
    return CLASSES[tag](**values)


class RecentIds:
    """The ids of the latest events. A worker that crashed may write an event again, under the same id."""

    def __init__(self) -> None:
        self._ids: OrderedDict[str, None] = OrderedDict()

    def __contains__(self, event_id: str) -> bool:
        return event_id in self._ids

    def add(self, event_id: str) -> bool:
        """Remember an id, and return whether it is new."""
        if event_id in self._ids:
            return False
        self._ids[event_id] = None
        if len(self._ids) > _REMEMBERED_IDS:
            self._ids.popitem(last=False)
        return True
