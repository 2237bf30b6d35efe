"""The events that detection publishes, and their JSON form. A reading's value is never among their fields."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Literal

from cpd_flow.core.times import to_text

_SIZE_AND_INTERVAL = ("before", "after", "earliest_index", "latest_index", "earliest_at", "latest_at")
_ONLY_WHERE_SET = ("members", "ends_id", "is_back", "ratio", "ratio_is_bound")  # these belong to pools


@dataclass(frozen=True, kw_only=True)
class Published:
    """What every event has. `id` is the same on every replay. `labels` are public tags, such as the site."""

    schema: int = field(default=1, init=False)
    type: str = field(init=False)
    id: str
    key: str
    labels: Mapping[str, str] | None = field(default=None, hash=False, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The event's JSON form, with times in RFC 3339. `labels` is there only if the event has some."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        if labels := values.pop("labels"):
            values["labels"] = dict(sorted(labels.items()))
        return {
            name: to_text(value) if isinstance(value, datetime) else value
            for name, value in values.items()
            if value is not None or name not in _ONLY_WHERE_SET
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), separators=(",", ":"))


@dataclass(frozen=True, kw_only=True)
class _Finding(Published):
    watch: str
    direction: str
    detected_index: int
    detected_at: datetime | None
    epsilon: float | None
    members: int | None = field(default=None, repr=False)
    ends_id: str | None = field(default=None, repr=False)
    is_back: bool | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Alarm(_Finding):
    """A key has changed. A `ChangePoint` follows, once enough readings have come to say when.

    `detected_index` and `detected_at` belong to the reading that raised the event. Indices start at 0 and
    count a key's accepted readings. `id` is the same on every replay. `epsilon` is None without privacy.
    In the events of a pool, `members` is how many took part, and indices count bins. If the change ends
    an incident, `ends_id` is the id of the alarm that began it. The pool then `is_back` at its old level,
    unless it has gone well past that, which begins another incident.
    """

    type: Literal["alarm"] = field(default="alarm", init=False)


@dataclass(frozen=True, kw_only=True)
class ChangePoint(_Finding):
    """When a key changed: `index` and `timestamp` belong to the first reading after the change.

    The `adaptive` method also gives the private level (or spread, or slope) `before` and `after`, and a 90%
    interval for where the change began. A value that it could not measure is None. With the other methods
    all of those are None, and absent from JSON.

    A pool gives the interval, and `ratio`, which is its level after to its level before. If `ratio_is_bound`,
    the change is at least that large.
    """

    type: Literal["change_point"] = field(default="change_point", init=False)
    alarm_id: str
    index: int
    timestamp: datetime | None
    before: float | None = None
    after: float | None = None
    earliest_index: int | None = None
    latest_index: int | None = None
    earliest_at: datetime | None = None
    latest_at: datetime | None = None
    ratio: float | None = field(default=None, repr=False)
    ratio_is_bound: bool | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        record = super().to_dict()
        if self.earliest_index is None:
            for name in _SIZE_AND_INTERVAL:
                del record[name]
        return record


@dataclass(frozen=True, kw_only=True)
class Summary(Published):
    """The private `level` and `spread` of one block of the `adaptive` method, in the sensor's units.

    The block runs from `first_index` to `last_index`, both included. Under `watch="trend"` the level is
    the slope. Under a `transform`, a spread or a slope is on the transformed scale. Summaries cost no further
    epsilon, because the method's other events are worked out from them.

    A pool's summary is one bin of its curve. Its `level` is about 0 while the members read as they used to,
    and goes towards 1 or -1 as they read more or less. Its `spread` is the noise in that.
    """

    type: Literal["summary"] = field(default="summary", init=False)
    watch: str
    first_index: int
    last_index: int
    first_at: datetime | None
    last_at: datetime | None
    level: float
    spread: float
    epsilon: float | None
    members: int | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Silence(Published):
    """A key has stopped sending (`silent`), or has started again (`resumed`). It tells of no value.

    `last_heard_at` is the timestamp of the last reading before the silence. A `resumed` event also has the
    id of its `silent` event, and the timestamp of the first reading after. A pool is silent while most of
    its `members` are.
    """

    type: Literal["silent", "resumed"]
    last_heard_at: datetime | None
    silent_id: str | None = None
    resumed_at: datetime | None = None
    members: int | None = field(default=None, repr=False)


Event = Alarm | ChangePoint
AnyEvent = Alarm | ChangePoint | Silence | Summary
CLASSES: dict[str, type[AnyEvent]] = {
    "alarm": Alarm, "change_point": ChangePoint, "silent": Silence, "resumed": Silence, "summary": Summary,
}  # fmt: skip


def event_from(record: Mapping[str, Any]) -> AnyEvent:
    """The reverse of `to_dict`, for a record that is known to be sound."""
    kind = CLASSES[record["type"]]
    values = {item.name: record[item.name] for item in fields(kind) if item.init and item.name in record}
    times = {name: text for name, text in values.items() if text and name.endswith(("_at", "timestamp"))}
    values |= {name: datetime.fromisoformat(text) for name, text in times.items()}
    return kind(**values)
