"""Private. Many keys' detectors under one Bytewax key."""

import logging
import math
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from bytewax.operators import StatefulBatchLogic

from cpd_flow.core.events import Event
from cpd_flow.core.readings import BadValue, Reading, Rejected, as_floats, as_value
from cpd_flow.core.times import LATEST, BadTimestamp, all_to_seconds, to_seconds
from cpd_flow.operators import stored
from cpd_flow.operators.fleet import Fleet, Sensor
from cpd_flow.operators.routing import Block, Pairs, Share

log = logging.getLogger("cpd_flow")

_ARRAYS = (list, tuple, np.ndarray)
# A timestamp this far behind its key's latest means that the latest was wrong, so it takes its place.
# Otherwise one far-future timestamp would make every later reading late.
_CLOCK_RESET_SECONDS = 86_400.0

Results = list[tuple[str, Event | Rejected]]
Reject = Callable[[str, int], None]


class Shard(StatefulBatchLogic[Share, tuple[str, Event | Rejected], stored.Stored]):
    def __init__(self, fleet: Fleet, state: stored.Stored | None) -> None:
        self._fleet, self._name, self._evictions = fleet, "", 0
        self._sensors: dict[str, Sensor] = {}
        self._wake_at: datetime | None = None
        self._wake_after(fleet.idle_limit / 10)
        if state is not None:
            self._name, self._evictions, self._sensors = stored.unpack(state, fleet)
            fleet.resize(self._name, len(self._sensors))
            if fleet.stats.restarted_keys:
                self._wake_after(1.0)  # by then the other shards have loaded, and one line covers them all

    def on_batch(self, values: list[Share]) -> tuple[Results, bool]:
        out: Results = []
        clock = self._fleet.tick()
        for self._name, readings in values:  # noqa: B020
            if isinstance(readings, Block):
                self._take_block(readings, clock, out)
            else:
                self._take(readings, clock, out)
        return out, self.RETAIN

    def _take_block(self, block: Block, clock: float, out: Results) -> None:
        """What `_take` does with the block's pairs, less the checks that a block has already passed."""
        known, topic, partition, accepted = self._sensors.get, block.topic, block.partition, len(block.rows)
        for key, value, time, offset in block.rows:
            sensor = known(key)
            if (
                sensor is None
                or not (time >= sensor.latest and time < LATEST and time >= 0.0)
                or sensor.partition != partition
                or sensor.topic != topic
                or sensor._times is None
            ):
                self._take([block.pair((key, value, time, offset))], clock, out)
                accepted -= 1
                continue
            sensor.latest, sensor.seen = time, clock
            for place in sensor._reserved:
                sensor._times[place], sensor._values[place] = time, value
                break
            else:
                for event in sensor._add(value, time, (topic, partition, offset)):
                    out.append((key, event))
        self._fleet.stats.readings += accepted

    def _take(self, pairs: Pairs, clock: float, out: Results) -> None:
        """The hot loop. It handles a finite float for a known key, in order, and hands on all else."""
        fleet, known, isfinite = self._fleet, self._sensors.get, math.isfinite
        accepted = 0
        for key, value in pairs:
            time = position = None
            if type(value) is Reading:
                value, time, position = value.value, value.timestamp, value.position
            sensor = known(key)
            if sensor is None or type(value) is not float or not isfinite(value):
                self._take_slowly(key, value, time, position, out)
                continue
            if time is not None:
                if type(time) is not float or not (time >= sensor.latest and time < LATEST and time >= 0.0):
                    self._take_slowly(key, value, time, position, out)
                    continue
                sensor.latest = time
            if type(position) is tuple and len(position) == 3:  # noqa: SIM102
                if position[1] != sensor.partition or position[0] != sensor.topic:
                    self._follow(sensor, position)
            sensor.seen = clock
            accepted += 1
            if time is not None and sensor._times is not None:  # `update`, less its call and repeated checks
                place = next(sensor._reserved, None)
                if place is not None:
                    sensor._times[place], sensor._values[place] = time, value
                    continue
            events = sensor.update(value, time, position)
            if events:
                out += [(key, event) for event in events]
        fleet.stats.readings += accepted

    def _take_slowly(self, key: str, value: Any, time: Any, position: Any, out: Results) -> None:
        many = isinstance(value, _ARRAYS) and getattr(value, "ndim", 1) == 1
        size, fleet = len(value) if many else 1, self._fleet

        def reject(reason: str, count: int) -> None:
            if count:
                fleet.stats.rejected[reason] += count
                out.append((key, Rejected(reason, position, count)))

        if key not in self._sensors and fleet.stats.live_keys >= fleet.max_keys:
            reject("too_many_keys", size)
            return
        try:
            if many:
                events = self._take_many(key, as_floats(value), _times_of(time, size), position, reject)
            else:
                events = self._take_one(key, as_value(value), to_seconds(time), position, reject)
        except BadValue as error:
            reject(error.reason, 1)
        except BadTimestamp:
            reject("bad_timestamp", size)
        else:
            out += [(key, event) for event in events]

    def _take_one(self, key: str, value: float, time: float, position: Any, reject: Reject) -> list[Event]:
        sensor = self._touch(key, position)
        if self._is_late(sensor, time) and self._fleet.drop_late:
            reject("late", 1)
            return []
        self._fleet.stats.readings += 1
        return sensor.update(value, None if math.isnan(time) else time, position)

    def _take_many(
        self, key: str, values: np.ndarray, times: np.ndarray | None, position: Any, reject: Reject
    ) -> list[Event]:
        finite = np.isfinite(values)
        if not finite.all():
            reject("not_finite", int((~finite).sum()))
            values, times = values[finite], None if times is None else times[finite]
        if not len(values):
            return []
        sensor = self._touch(key, position)
        if (
            times is not None
            and (late := self._late_ones(sensor, times)) is not None
            and self._fleet.drop_late
        ):
            reject("late", int(late.sum()))
            values, times = values[~late], times[~late]
        self._fleet.stats.readings += len(values)
        return sensor._extend(values, times, position)

    def _touch(self, key: str, position: Any) -> Sensor:
        sensor = self._sensors.get(key)
        if sensor is None:
            sensor = self._sensors[key] = self._fleet.new_sensor(key, self._evictions)
            self._fleet.resize(self._name, len(self._sensors))
        sensor.seen = self._fleet.clock
        self._follow(sensor, position)
        return sensor

    def _follow(self, sensor: Sensor, position: Any) -> None:
        """Notice a key that changes partition, where positions are (topic, partition, offset)."""
        if type(position) is tuple and len(position) == 3:
            topic, partition, _ = position
            moved = partition != sensor.partition or topic != sensor.topic
            if moved and isinstance(topic, str) and isinstance(partition, int):
                self._fleet.note_partition(sensor, position)

    def _is_late(self, sensor: Sensor, time: float) -> bool:
        late = time < sensor.latest
        if time > sensor.latest or time < sensor.latest - _CLOCK_RESET_SECONDS:
            sensor.latest = time
        self._fleet.stats.late += late
        return late

    def _late_ones(self, sensor: Sensor, times: np.ndarray) -> np.ndarray | None:
        """Which of the times are late, or None if they are all in order."""
        if times[0] >= sensor.latest and (times[1:] >= times[:-1]).all():
            sensor.latest = float(times[-1])
            return None
        return np.array([self._is_late(sensor, time) for time in times.tolist()])

    # Bytewax snapshots only shards that it has woken, so a timer stands in for the readings of idle ones.

    def _wake_after(self, seconds: float) -> None:
        self._wake_at = None if math.isinf(seconds) else datetime.now(UTC) + timedelta(seconds=seconds)

    def notify_at(self) -> datetime | None:
        return self._wake_at

    def on_notify(self) -> tuple[Results, bool]:
        self._fleet.log_restarts()
        self._wake_after(self._fleet.idle_limit / 10)
        return [], self.RETAIN

    def on_eof(self) -> tuple[Results, bool]:
        self._fleet.log_restarts()
        return [], self.RETAIN

    def snapshot(self) -> stored.Stored:
        # Eviction depends on wall time, so a replay could not repeat it. Done here, it is durable before
        # the source reads on, and no reading is ever seen both with and without its key's old window.
        fleet = self._fleet
        for key in [key for key, s in self._sensors.items() if fleet.clock - s.seen > fleet.idle_limit]:
            if self._sensors.pop(key)._pending:
                log.warning("key %r was evicted as idle, so its last alarm will get no change-point", key)
            fleet.stats.evicted_keys += 1
            self._evictions += 1
        fleet.resize(self._name, len(self._sensors))
        return stored.pack(self._name, self._evictions, self._sensors, fleet)


def _times_of(time: Any, size: int) -> np.ndarray | None:
    """Seconds for each of an array's readings, from one timestamp for all of them or one for each."""
    if time is None:
        return None
    times = all_to_seconds(time) if isinstance(time, _ARRAYS) else np.full(size, to_seconds(time))
    if len(times) != size:
        raise BadTimestamp
    return times
