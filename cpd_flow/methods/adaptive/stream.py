"""The kernel that takes a batch: each point goes to its key's open release, and each release to the analysis.

This is the boundary between secret and public. Only `_add` reads a point's value, and it hands that value to
`releases/gather.py`. A key's secret state is its `Vault`, which is never passed to the analysis.

A *release* is a sum or a median of a group of a key's points, with privacy noise added.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cpd_flow.core.batch import ENTRY, READING
from cpd_flow.core.coins import COINS
from cpd_flow.core.jit import entry_point, inlined_subroutine, lean_kernel, subroutine
from cpd_flow.methods.adaptive import request as asked
from cpd_flow.methods.adaptive.analysis import calendar, loop, season, timeline
from cpd_flow.methods.adaptive.analysis.history import HISTORY, SCRATCH
from cpd_flow.methods.adaptive.analysis.outbox import CAPACITY, MAX_AT_ONCE, OUTBOX
from cpd_flow.methods.adaptive.analysis.sensor import KNOWN, Sensor, sensor_in
from cpd_flow.methods.adaptive.parameters import PLAN
from cpd_flow.methods.adaptive.releases import buffers, gather
from cpd_flow.methods.adaptive.releases.gather import Vault

# A row for each key.
TABLES = {
    "held": gather.HELD,
    "known": KNOWN,
    "levels": HISTORY,
    "sizes": HISTORY,
    "cycles": season.CYCLE,
    "calendars": calendar.CALENDAR,
    "timelines": timeline.TIMELINE,
}
# Where the kernel is in a batch. It can stop there and be called again.
CURSOR = np.dtype([(name, np.int64) for name in ("entry", "start", "reading")])
DONE, NEEDS_A_BUFFER, HAS_EVENTS = range(3)
_NONE = -1  # in place of a kind of release


@cache
def compiled() -> Callable[..., int]:
    rows = [np.zeros(1, dtype) for dtype in (PLAN, *TABLES.values())]
    room = [np.zeros((1, 1), np.int32), np.zeros(1, np.int32)]
    work = [np.zeros(1, dtype) for dtype in (COINS, SCRATCH, OUTBOX, CURSOR)]
    batch = [np.zeros(1, dtype) for dtype in (np.int64, ENTRY, READING, np.float64)]
    return entry_point(_take, *rows, *room, *work, *batch)


@lean_kernel
def _take(
    plans: Any, held: Any, known: Any, levels: Any, sizes: Any, cycles: Any, calendars: Any, timelines: Any,
    cells: Any, free: Any, coins: Any, scratch: Any, outboxes: Any, cursors: Any,
    slots: Any, entries: Any, readings: Any, clocks: Any,
) -> int:  # fmt: skip
    plan, outbox, cursor = plans[0], outboxes[0], cursors[0]
    while cursor.entry < len(entries):
        slot, stop = slots[cursor.entry], cursor.start + entries[cursor.entry]["count"]
        vault = Vault(held[slot], cells, free, coins[0])
        sensor = sensor_in(
            slot, (known, levels, sizes, cycles, calendars, timelines), scratch, outboxes, plan
        )
        while cursor.reading < stop:
            takes_cells = sensor.request.kind not in (asked.BLOCK, asked.LOOK) or sensor.cycle.gathering
            if takes_cells and not buffers.borrow(vault.held, free):
                return NEEDS_A_BUFFER
            if outbox.count + MAX_AT_ONCE > CAPACITY:
                return HAS_EVENTS
            complete, index = _NONE, cursor.reading
            while complete == _NONE and index < stop:
                clock = clocks[index] if plan.reads_local_time else readings[index]["time"]
                complete = _add(vault, sensor, readings[index], clock)
                index += 1
            cursor.reading = index
            if complete != _NONE:
                outbox.entry, outbox.provenance = cursor.entry, readings[index - 1]["provenance"]
                _release(vault, sensor, complete)
        cursor.entry, cursor.start = cursor.entry + 1, stop
    if outbox.count:
        return HAS_EVENTS
    cursor.entry = cursor.start = cursor.reading = 0
    return DONE


@inlined_subroutine
def _add(vault: Vault, sensor: Sensor, reading: Any, clock: float) -> int:
    """Add a reading to one open release, and give its kind if it is now complete. No value decides either."""
    held, request, cycle, plan = vault.held, sensor.request, sensor.cycle, sensor.plan
    phase = season.phase_of(sensor, clock) if plan.has_season else 0.0
    point, seconds, sensor.calendar.clock = reading["value"], reading["time"] - sensor.timeline.last, clock
    timeline.add(sensor.timeline, reading["time"])
    if sensor.progress.step == 2:
        if gather.hold_first_of_pair(held, point):
            return _NONE
        point = gather.finish_pair(held, point)
        if seconds > 0 and sensor.climb.interval > 0:  # a total's rise, as if over the usual interval
            point *= sensor.climb.interval / seconds
    if cycle.gathering and season.is_for_profile(sensor):
        season_part = season.part_for_profile(cycle, phase)
        if season_part >= 0:
            gather.add_to_median(vault, cycle.request, plan, point, season_part)
        return asked.PROFILE if season.is_gathered(cycle) else _NONE
    if cycle.unit and not cycle.frozen and request.kind != asked.LOOK:
        point = gather.less_the_season(
            point, sensor.lens.centre, season.usual(cycle, sensor.lens.rest, phase)
        )
    if calendar.has_a_cycle(sensor.calendar) and request.kind != asked.LOOK:
        point -= calendar.usual(sensor.calendar, clock)
    if request.kind == asked.BLOCK:
        gather.add_to_block(held, request, plan, point)
    elif request.kind == asked.LOOK:
        gather.add_to_look(held, request, plan, point)
    else:
        gather.add_to_median(vault, request, plan, point, 0)
    return int(request.kind) if held.taken == request.size else _NONE


@subroutine
def _release(vault: Vault, sensor: Sensor, kind: int) -> None:
    """Make the release that is complete, and hand the result, and nothing else, to the analysis."""
    request, cycle, plan = sensor.request, sensor.cycle, sensor.plan
    last, was_gathering = (sensor.timeline.count - 1, sensor.outbox.provenance), cycle.gathering
    if kind in (asked.BLOCK, asked.LOOK):
        score, size = gather.release_block(vault, request, plan, last)
        if kind == asked.BLOCK:
            loop.take_block(sensor, score, size)
        else:
            loop.take_look(sensor, score, size)
    elif kind == asked.PROFILE:
        for number in range(cycle.parts - 1, -1, -1):
            if cycle.counts[number]:
                season.take_part(
                    sensor, number, gather.release_median(vault, cycle.request, plan, last, number)
                )
        loop.take_profile(sensor)
    else:
        loop.take_median(sensor, gather.release_median(vault, request, plan, last, 0))
    if was_gathering and not cycle.gathering:  # the end of gathering leaves a profile or block unfinished
        gather.discard(vault)
    sensor.progress.start = sensor.timeline.count
