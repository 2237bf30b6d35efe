"""Events, as the kernel writes them and as they are published. All that enters one is public."""

import hashlib
import math
import sys
from typing import Any

import numpy as np

from cpd_flow.core import identity
from cpd_flow.core.adaptive.analysis.sensor import ALARM, CHANGE, SPREAD, SUMMARY, Sensor, sigma_for
from cpd_flow.core.adaptive.analysis.timeline import time_of
from cpd_flow.core.events import Alarm, ChangePoint, Summary
from cpd_flow.core.jit import part
from cpd_flow.core.settings import Settings
from cpd_flow.core.times import to_datetime
from cpd_flow.core.transforms import untransformed

# A summary's first reading is its `place`, its level is its `before`, and its spread is its `after`.
NEWS = np.dtype(
    [
        *((name, np.int64) for name in ("type", "entry", "generation", "watch", "sign")),
        *((name, np.int64) for name in ("index", "alarm_index", "place", "earliest", "latest")),
        *((name, np.uint64) for name in ("trail", "alarm_trail")),
        *((name, np.float64) for name in ("time", "place_time", "earliest_time", "latest_time")),
        *((name, np.float64) for name in ("before", "after", "band")),
    ]
)
MOST_AT_ONCE = 3


@part
def write_summary(out: Any, cursor: Any, sensor: Sensor, trail: Any, level: float, size: float) -> None:
    known, item = sensor.known, _begin(out, cursor, sensor, trail)
    item.type, item.place = SUMMARY, sensor.timeline.count - known.size * sensor.plan.step
    item.place_time = time_of(sensor.timeline, item.place)
    item.before, item.after = level, known.band * sigma_for(size)


@part
def write_findings(out: Any, cursor: Any, sensor: Sensor, trail: Any) -> None:
    known, line = sensor.known, sensor.timeline
    if known.news & ALARM:
        known.alarm_index, known.alarm_trail = line.count - 1, trail
        _begin(out, cursor, sensor, trail).type = ALARM
    if known.news & CHANGE:
        item = _begin(out, cursor, sensor, trail)
        item.type, item.before, item.after = CHANGE, known.before, known.after
        item.place, item.place_time = known.place, time_of(line, known.place)
        item.earliest, item.earliest_time = known.earliest, time_of(line, known.earliest)
        item.latest, item.latest_time = known.latest, time_of(line, known.latest)
    known.news = 0


@part
def _begin(out: Any, cursor: Any, sensor: Sensor, trail: Any) -> Any:
    known, item = sensor.known, out[cursor.news]
    cursor.news += 1
    item.entry, item.generation, item.trail = cursor.entry, known.generation, trail
    item.index, item.time = sensor.timeline.count - 1, sensor.timeline.last
    item.watch, item.sign, item.band = known.watch, known.sign, known.band
    item.alarm_index, item.alarm_trail = known.alarm_index, known.alarm_trail
    return item


def to_event(
    item: dict[str, Any], key: str, stream: bytes, settings: Settings
) -> Alarm | ChangePoint | Summary:
    """`stream` is the key's public identity."""
    level = "trend" if settings.watch == "trend" else "level"
    epsilon = settings.epsilon if math.isfinite(settings.epsilon) else None
    shared: dict[str, Any] = {"key": key, "epsilon": epsilon}
    before, after = (_rounded(item[name], item["band"]) for name in ("before", "after"))
    if item["type"] == SUMMARY:
        return Summary(
            **shared,
            id=_id(stream, "summary", item["index"], item["trail"]),
            watch=level,
            first_index=item["place"],
            last_index=item["index"],
            first_at=to_datetime(item["place_time"]),
            last_at=to_datetime(item["time"]),
            level=before if level == "trend" else untransformed(before, settings.transform),
            spread=after,
        )
    watch, direction = "spread" if item["watch"] == SPREAD else level, "up" if item["sign"] > 0 else "down"
    alarm_id = _id(stream, f"alarm {watch} {direction}", item["alarm_index"], item["alarm_trail"])
    shared |= {"watch": watch, "direction": direction}
    shared |= {"detected_index": item["index"], "detected_at": to_datetime(item["time"])}
    if item["type"] == ALARM:
        return Alarm(**shared, id=alarm_id)
    if watch == "level":
        before, after = (untransformed(value, settings.transform) for value in (before, after))
    return ChangePoint(
        **shared,
        id=_id(stream, f"{alarm_id} {item['place']}", item["index"], item["trail"]),
        alarm_id=alarm_id,
        index=item["place"],
        timestamp=to_datetime(item["place_time"]),
        before=before,
        after=after,
        earliest_index=item["earliest"],
        latest_index=item["latest"],
        earliest_at=to_datetime(item["earliest_time"]),
        latest_at=to_datetime(item["latest_time"]),
    )


def _id(stream: bytes, what: str, index: int, trail: int) -> str:
    """A hash of public facts: no reading or secret enters it."""
    return hashlib.blake2b(identity.of_run(stream, index, trail) + what.encode(), digest_size=16).hexdigest()


def _rounded(value: float, band: float) -> float:
    """Digits below a thousandth of the band would be noise alone."""
    value = min(max(value, -sys.float_info.max / 1.01), sys.float_info.max / 1.01)
    return round(value, 3 - math.floor(math.log10(band))) + 0.0
