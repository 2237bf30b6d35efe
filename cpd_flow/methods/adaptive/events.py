"""Turning the rows that the kernel has written in its outbox into `Alarm`, `ChangePoint` and `Summary`."""

import hashlib
import math
import sys
from typing import Any

import numpy as np

from cpd_flow.core import identity
from cpd_flow.core.events import Alarm, ChangePoint, Summary
from cpd_flow.core.settings import Settings
from cpd_flow.core.times import to_datetime
from cpd_flow.core.transforms import untransformed
from cpd_flow.methods.adaptive.analysis.outbox import ALARM, SUMMARY
from cpd_flow.methods.adaptive.analysis.sensor import SPREAD


def to_event(
    item: dict[str, Any], key: str, stream: bytes, settings: Settings
) -> Alarm | ChangePoint | Summary:
    """Turn an `EVENT_ROW` record into an event. `stream` is the key's identity, from `identity.of_stream`."""
    level = _level_or_trend(item["step"])
    epsilon = settings.epsilon if math.isfinite(settings.epsilon) else None
    shared: dict[str, Any] = {"key": key, "epsilon": epsilon}
    if item["type"] == SUMMARY:
        mean, spread = (_rounded(item[name], item["band"]) for name in ("before", "after"))
        return Summary(
            **shared,
            id=_id(stream, "summary", item["index"], item["provenance"]),
            watch=level,
            first_index=item["place"],
            last_index=item["index"],
            first_at=to_datetime(item["place_time"]),
            last_at=to_datetime(item["time"]),
            level=mean if level == "trend" else untransformed(mean, settings.transform),
            spread=spread,
        )
    (watch, direction), alarm_id = _what_changed(item, item["step"]), id_of_alarm(item, item["step"], stream)
    shared |= {"watch": watch, "direction": direction}
    shared |= {"detected_index": item["index"], "detected_at": to_datetime(item["time"])}
    if item["type"] == ALARM:
        return Alarm(**shared, id=alarm_id)
    transform = settings.transform if watch == "level" else None
    before, after = (
        None if math.isnan(item[name]) else untransformed(_rounded(item[name], item["band"]), transform)
        for name in ("before", "after")
    )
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


def id_of_alarm(change: Any, step: int, stream: bytes) -> str:
    """Return an alarm's id. `change` is an `EVENT_ROW`, or the key's own record of its current change."""
    if any(change["alarm_id"]):
        return str(np.asarray(change["alarm_id"], "<u8").tobytes().hex())
    watch, direction = _what_changed(change, step)
    return _id(
        stream, f"alarm {watch} {direction}", int(change["alarm_index"]), int(change["alarm_provenance"])
    )


def _what_changed(change: Any, step: int) -> tuple[Any, Any]:
    watch = "spread" if change["watch"] == SPREAD else _level_or_trend(step)
    return watch, "up" if change["sign"] > 0 else "down"


def _level_or_trend(step: int) -> str:
    """`step` is the number of readings in a point."""
    return "trend" if step == 2 else "level"


def _id(stream: bytes, what: str, index: int, provenance: int) -> str:
    """A hash of public facts: no reading or secret enters it."""
    return hashlib.blake2b(
        identity.of_run(stream, index, provenance) + what.encode(), digest_size=16
    ).hexdigest()


def _rounded(value: float, band: float) -> float:
    """Round a value to about a thousandth of the band, since further digits would be only noise."""
    value = min(max(value, -sys.float_info.max / 1.01), sys.float_info.max / 1.01)
    return round(value, 3 - math.floor(math.log10(band))) + 0.0
