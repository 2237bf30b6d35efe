"""What a detector publishes. Nothing else derived from readings leaves it."""

import json
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Literal

from cpd_flow.core.times import to_text


@dataclass(frozen=True, kw_only=True)
class _Event:
    schema: int = field(default=1, init=False)
    type: str = field(init=False)
    id: str
    key: str
    watch: str
    direction: str
    detected_index: int
    detected_at: datetime | None
    epsilon: float | None

    def to_dict(self) -> dict[str, Any]:
        """The event's JSON form, with times in RFC 3339."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {
            name: to_text(value) if isinstance(value, datetime) else value for name, value in values.items()
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), separators=(",", ":"))


@dataclass(frozen=True, kw_only=True)
class Alarm(_Event):
    """A key has changed. A `ChangePoint` follows, once enough readings have come to say when.

    `detected_index` and `detected_at` belong to the reading that raised the event. Indices start at 0 and
    count a key's accepted readings. `id` is the same on every replay. `epsilon` is None without privacy.
    """

    type: Literal["alarm"] = field(default="alarm", init=False)


@dataclass(frozen=True, kw_only=True)
class ChangePoint(_Event):
    """When a key changed: `index` and `timestamp` belong to the first reading after the change."""

    type: Literal["change_point"] = field(default="change_point", init=False)
    alarm_id: str
    index: int
    timestamp: datetime | None


Event = Alarm | ChangePoint
