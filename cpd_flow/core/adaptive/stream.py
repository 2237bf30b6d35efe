"""The kernel that takes a batch: each point goes to its key's open release, and each release to the analysis.

A reading's value is named in `_add` alone, which hands it to `gather`. A `Vault` is never given to the
analysis.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from cpd_flow.core.adaptive import event_buffer
from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.adaptive.analysis import season, state_machine, timeline
from cpd_flow.core.adaptive.analysis.sensor import KNOWN, LEARNING, Sensor
from cpd_flow.core.adaptive.analysis.track import SCRATCH, TRACK
from cpd_flow.core.adaptive.parameters import PLAN
from cpd_flow.core.adaptive.releases import buffers, gather
from cpd_flow.core.adaptive.releases.coins import COINS
from cpd_flow.core.adaptive.releases.gather import Vault
from cpd_flow.core.batch import ENTRY, READING
from cpd_flow.core.jit import entry_point, hot_part, lean_kernel, part

# A row for each key. A table that the settings do not need has one row, which all keys share and none fills.
TABLES = {
    "held": gather.HELD,
    "known": KNOWN,
    "levels": TRACK,
    "sizes": TRACK,
    "cycles": season.CYCLE,
    "timelines": timeline.TIMELINE,
}
# Where the kernel is in a batch, and how much news it has written. It can stop there and be called again.
CURSOR = np.dtype([(name, np.int64) for name in ("entry", "start", "reading", "news")])
DONE, NEEDS_A_BUFFER, HAS_NEWS = range(3)


@cache
def compiled() -> Callable[..., int]:
    rows = [np.zeros(1, dtype) for dtype in (PLAN, *TABLES.values())]
    room = [np.zeros((1, 1), np.int32), np.zeros(1, np.int32)]
    work = [np.zeros(1, dtype) for dtype in (COINS, SCRATCH, event_buffer.NEWS, CURSOR)]
    batch = [np.zeros(1, dtype) for dtype in (np.int64, ENTRY, READING, np.float64)]
    return entry_point(_take, *rows, *room, *work, *batch)


@lean_kernel
def _take(
    plans: Any, held: Any, known: Any, levels: Any, sizes: Any, cycles: Any, timelines: Any,
    cells: Any, free: Any, coins: Any, scratch: Any, out: Any, cursors: Any,
    slots: Any, entries: Any, readings: Any, clocks: Any,
) -> int:  # fmt: skip
    plan, cursor = plans[0], cursors[0]
    while cursor.entry < len(entries):
        slot, stop = slots[cursor.entry], cursor.start + entries[cursor.entry]["count"]
        vault = Vault(held[slot], cells, free, coins[0])
        own_sizes, own_cycle = sizes[slot * plan.watches_spread], cycles[slot * plan.has_season]
        sensor = Sensor(known[slot], levels[slot], own_sizes, own_cycle, timelines[slot], scratch[0], plan)
        while cursor.reading < stop:
            if sensor.known.kind != asked.BLOCK and not buffers.borrow(vault.held, free):
                return NEEDS_A_BUFFER
            if cursor.news + event_buffer.MOST_AT_ONCE > len(out):
                return HAS_NEWS
            reading = readings[cursor.reading]
            clock = clocks[cursor.reading] if plan.period_seconds else 0.0
            cursor.reading += 1
            if _add(vault, sensor, reading, clock):
                _release(vault, sensor, reading["trail"], out, cursor)
        cursor.entry, cursor.start = cursor.entry + 1, stop
    if cursor.news:
        return HAS_NEWS
    cursor.entry = cursor.start = cursor.reading = 0
    return DONE


@hot_part
def _add(vault: Vault, sensor: Sensor, reading: Any, clock: float) -> bool:
    """Add a reading to the open release, and tell whether that is now complete. That depends on no value."""
    held, known, plan = vault.held, sensor.known, sensor.plan
    phase = season.phase_of(sensor, clock) if plan.has_season else 0.0
    timeline.add(sensor.timeline, reading["time"])
    point = reading["value"]
    if plan.step == 2:
        if gather.hold_first_of_pair(held, point):
            return False
        point = gather.finish_pair(held, point)
    if known.kind == asked.PROFILE:
        season_part = season.part_for_profile(sensor.cycle, phase)
        if season_part >= 0:
            gather.add_to_median(vault, known, plan, point, season_part)
        return season.is_gathered(sensor.cycle)
    if sensor.cycle.unit:
        point = gather.less_the_season(point, known, season.usual(sensor.cycle, known.band, phase))
    if known.kind == asked.BLOCK:
        gather.add_to_block(held, known, plan, point)
    else:
        gather.add_to_median(vault, known, plan, point, 0)
    return bool(held.taken == known.size)


@part
def _release(vault: Vault, sensor: Sensor, trail: Any, out: Any, cursor: Any) -> None:
    """Make the release that is complete, and hand the result, and nothing else, to the analysis."""
    known, plan, last = sensor.known, sensor.plan, (sensor.timeline.count - 1, trail)
    if known.kind == asked.BLOCK:
        score, size = gather.release_block(vault, known, plan, last)
        if plan.summaries and known.stage != LEARNING:
            event_buffer.write_summary(
                out, cursor, sensor, trail, state_machine.level_of(sensor, score), size
            )
        state_machine.take_block(sensor, score, size)
    elif known.kind == asked.PROFILE:
        for number in range(sensor.cycle.parts - 1, -1, -1):
            if sensor.cycle.counts[number]:
                season.take_part(sensor, number, gather.release_median(vault, known, plan, last, number))
        season.finish_profile(sensor)
    else:
        state_machine.take_median(sensor, gather.release_median(vault, known, plan, last, 0))
    if known.news:
        event_buffer.write_findings(out, cursor, sensor, trail)
