"""Getting events out of the kernel, which cannot make Python objects.

The analysis writes each event as an `EVENT_ROW` in the outbox, and `events.py` later turns the row into an
`Alarm`, a `ChangePoint` or a `Summary`. Only public facts and released values enter a row.
"""

from typing import Any

import numpy as np

from cpd_flow.core.jit import subroutine
from cpd_flow.methods.adaptive.analysis.sensor import Sensor
from cpd_flow.methods.adaptive.analysis.timeline import time_of

ALARM, CHANGE_POINT, SUMMARY, BLIND = range(4)
CAPACITY, MAX_AT_ONCE = 32, 6

# A summary's first reading is its `place`, its level is its `before`, and its spread is its `after`.
# A stretch in which the key was blind to small steps, which is never published, runs from `place` to `index`.
EVENT_ROW = np.dtype(
    [
        *((name, np.int64) for name in ("type", "entry", "generation", "watch", "sign", "step")),
        *((name, np.int64) for name in ("index", "alarm_index", "place", "earliest", "latest")),
        *((name, np.uint64) for name in ("provenance", "alarm_provenance")),
        *((name, np.float64) for name in ("time", "place_time", "earliest_time", "latest_time")),
        *((name, np.float64) for name in ("before", "after", "band")),
        ("alarm_id", np.uint64, (2,)),
    ]
)
OUTBOX = np.dtype(
    [
        ("count", np.int64),  # of the rows that are written
        ("entry", np.int64),  # of the batch, whose reading completed the release in hand
        ("provenance", np.uint64),  # of that reading
        ("rows", EVENT_ROW, (CAPACITY,)),
    ]
)


@subroutine
def write_alarm(sensor: Sensor) -> None:
    change = sensor.change
    change.alarm_index, change.alarm_provenance = sensor.timeline.count - 1, sensor.outbox.provenance
    change.alarm_id[0] = change.alarm_id[1] = 0
    _write(sensor, ALARM, change.place)


@subroutine
def write_change_point(sensor: Sensor) -> None:
    change, row = sensor.change, _write(sensor, CHANGE_POINT, sensor.change.place)
    row.before, row.after = change.before, change.after
    row.earliest, row.earliest_time = change.earliest, time_of(sensor.timeline, change.earliest)
    row.latest, row.latest_time = change.latest, time_of(sensor.timeline, change.latest)


@subroutine
def write_summary(sensor: Sensor, level: float, spread: float) -> None:
    row = _write(sensor, SUMMARY, sensor.progress.start)
    row.before, row.after = level, spread


@subroutine
def write_blind_stretch(sensor: Sensor) -> None:
    _write(sensor, BLIND, sensor.progress.watched_to)


@subroutine
def _write(sensor: Sensor, kind: int, place: int) -> Any:
    change, outbox, timeline = sensor.change, sensor.outbox, sensor.timeline
    row = outbox.rows[outbox.count]
    outbox.count += 1
    row.type, row.entry, row.provenance = kind, outbox.entry, outbox.provenance
    row.generation, row.index, row.time = sensor.progress.generation, timeline.count - 1, timeline.last
    row.place, row.place_time = place, time_of(timeline, place)
    row.watch, row.sign, row.band = change.watch, change.sign, sensor.lens.rest
    row.step = sensor.progress.step
    row.alarm_index, row.alarm_provenance = change.alarm_index, change.alarm_provenance
    row.alarm_id[0], row.alarm_id[1] = change.alarm_id[0], change.alarm_id[1]
    return row
