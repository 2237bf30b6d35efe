"""Getting events out of the kernel, which cannot make Python objects.

The kernel writes each event as an `EVENT_ROW` in a buffer, and `to_event` later turns the record into an
`Alarm`, a `ChangePoint` or a `Summary`. Only public facts and released values enter a record.

A key is *blind* while it cannot raise an alarm, as when it is still learning or rests after a change.
"""

import hashlib
import math
import sys
from typing import Any

import numpy as np

from cpd_flow.core import identity
from cpd_flow.core.events import Alarm, ChangePoint, Summary
from cpd_flow.core.jit import subroutine
from cpd_flow.core.settings import Settings
from cpd_flow.core.times import to_datetime
from cpd_flow.core.transforms import untransformed
from cpd_flow.methods.adaptive.analysis.sensor import ALARM, BLIND, CHANGE, SPREAD, SUMMARY, Sensor, sigma_for
from cpd_flow.methods.adaptive.analysis.timeline import time_of

# A summary's first reading is its `place`, its level is its `before`, and its spread is its `after`.
# A blind stretch, which is never published, runs from `place` to `index`.
EVENT_ROW = np.dtype(
    [
        *((name, np.int64) for name in ("type", "entry", "generation", "watch", "sign")),
        *((name, np.int64) for name in ("index", "alarm_index", "place", "earliest", "latest")),
        *((name, np.uint64) for name in ("provenance", "alarm_provenance")),
        *((name, np.float64) for name in ("time", "place_time", "earliest_time", "latest_time")),
        *((name, np.float64) for name in ("before", "after", "band")),
        ("alarm_id", np.uint64, (2,)),
    ]
)
MAX_AT_ONCE = 4


@subroutine
def write_summary(out: Any, cursor: Any, sensor: Sensor, provenance: Any, level: float, size: float) -> None:
    item = _begin(out, cursor, sensor, provenance)
    item.type, item.place = SUMMARY, sensor.progress.start
    item.place_time = time_of(sensor.timeline, item.place)
    item.before, item.after = level, sensor.request.band * sigma_for(size)


@subroutine
def write_findings(out: Any, cursor: Any, sensor: Sensor, provenance: Any) -> None:
    change, line = sensor.change, sensor.timeline
    if sensor.progress.news & BLIND:
        item = _begin(out, cursor, sensor, provenance)
        item.type, item.place, sensor.progress.watched_to = BLIND, sensor.progress.watched_to, line.count
    if sensor.progress.news & ALARM:
        change.alarm_index, change.alarm_provenance = line.count - 1, provenance
        change.alarm_id[0] = change.alarm_id[1] = 0
        _begin(out, cursor, sensor, provenance).type = ALARM
    if sensor.progress.news & CHANGE:
        item = _begin(out, cursor, sensor, provenance)
        item.type, item.before, item.after = CHANGE, change.before, change.after
        item.place, item.place_time = change.place, time_of(line, change.place)
        item.earliest, item.earliest_time = change.earliest, time_of(line, change.earliest)
        item.latest, item.latest_time = change.latest, time_of(line, change.latest)
    sensor.progress.news = 0


@subroutine
def _begin(out: Any, cursor: Any, sensor: Sensor, provenance: Any) -> Any:
    change, item = sensor.change, out[cursor.news]
    cursor.news += 1
    item.entry, item.generation, item.provenance = cursor.entry, sensor.progress.generation, provenance
    item.index, item.time = sensor.timeline.count - 1, sensor.timeline.last
    item.watch, item.sign, item.band = change.watch, change.sign, sensor.request.band
    item.alarm_index, item.alarm_provenance = change.alarm_index, change.alarm_provenance
    item.alarm_id[0], item.alarm_id[1] = change.alarm_id[0], change.alarm_id[1]
    return item


def to_event(
    item: dict[str, Any], key: str, stream: bytes, settings: Settings
) -> Alarm | ChangePoint | Summary:
    """Turn an `EVENT_ROW` record into an event. `stream` is the key's identity, from `identity.of_stream`."""
    level = "trend" if settings.watch == "trend" else "level"
    epsilon = settings.epsilon if math.isfinite(settings.epsilon) else None
    shared: dict[str, Any] = {"key": key, "epsilon": epsilon}
    before, after = (_rounded(item[name], item["band"]) for name in ("before", "after"))
    if item["type"] == SUMMARY:
        return Summary(
            **shared,
            id=_id(stream, "summary", item["index"], item["provenance"]),
            watch=level,
            first_index=item["place"],
            last_index=item["index"],
            first_at=to_datetime(item["place_time"]),
            last_at=to_datetime(item["time"]),
            level=before if level == "trend" else untransformed(before, settings.transform),
            spread=after,
        )
    (watch, direction), alarm_id = _what_changed(item, settings), id_of_alarm(item, stream, settings)
    shared |= {"watch": watch, "direction": direction}
    shared |= {"detected_index": item["index"], "detected_at": to_datetime(item["time"])}
    if item["type"] == ALARM:
        return Alarm(**shared, id=alarm_id)
    if watch == "level":
        before, after = (untransformed(value, settings.transform) for value in (before, after))
    times = item["earliest_time"], item["place_time"], item["latest_time"]
    is_timed = not any(map(math.isnan, times))  # then late readings may have left them in any order
    earliest, latest = (min(times), max(times)) if is_timed else times[::2]
    return ChangePoint(
        **shared,
        id=_id(stream, f"{alarm_id} {item['place']}", item["index"], item["provenance"]),
        alarm_id=alarm_id,
        index=item["place"],
        timestamp=to_datetime(item["place_time"]),
        before=before,
        after=after,
        earliest_index=item["earliest"],
        latest_index=item["latest"],
        earliest_at=to_datetime(earliest),
        latest_at=to_datetime(latest),
    )


def id_of_alarm(change: Any, stream: bytes, settings: Settings) -> str:
    """Return an alarm's id. `change` is an `EVENT_ROW`, or the key's own record of its current change."""
    if any(change["alarm_id"]):
        return str(np.asarray(change["alarm_id"], "<u8").tobytes().hex())
    watch, direction = _what_changed(change, settings)
    return _id(
        stream, f"alarm {watch} {direction}", int(change["alarm_index"]), int(change["alarm_provenance"])
    )


def _what_changed(change: Any, settings: Settings) -> tuple[Any, Any]:
    level = "trend" if settings.watch == "trend" else "level"
    return "spread" if change["watch"] == SPREAD else level, "up" if change["sign"] > 0 else "down"


def _id(stream: bytes, what: str, index: int, provenance: int) -> str:
    """A hash of public facts: no reading or secret enters it."""
    return hashlib.blake2b(
        identity.of_run(stream, index, provenance) + what.encode(), digest_size=16
    ).hexdigest()


def _rounded(value: float, band: float) -> float:
    """Round a value to about a thousandth of the band, since further digits would be only noise."""
    value = min(max(value, -sys.float_info.max / 1.01), sys.float_info.max / 1.01)
    return round(value, 3 - math.floor(math.log10(band))) + 0.0
