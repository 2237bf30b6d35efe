"""The kernel that takes a batch: each point goes to its key's open release, and each release to the analysis."""

import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cpd_flow.core.adaptive import news
from cpd_flow.core.adaptive import request as asked
from cpd_flow.core.adaptive.analysis import course, season, timeline
from cpd_flow.core.adaptive.analysis.track import SCRATCH, TRACK
from cpd_flow.core.adaptive.analysis.view import LEARNING, VIEW, WATCHING, ask, share_inside
from cpd_flow.core.adaptive.plan import PLAN
from cpd_flow.core.adaptive.releases import buffers, gather
from cpd_flow.core.adaptive.releases.coins import COINS
from cpd_flow.core.batch import ENTRY, READING
from cpd_flow.core.jit import entry_point, lean_kernel, part, source_digest

# A row for each key. A table that the settings do not need has one row, which all keys share and none uses.
TABLES = {
    "held": gather.HELD,
    "views": VIEW,
    "timelines": timeline.TIMELINE,
    "levels": TRACK,
    "sizes": TRACK,
    "cycles": season.CYCLE,
}
# Where the kernel is in a batch, and how much news it has written. It can stop there and be called again.
CURSOR = np.dtype([(name, np.int64) for name in ("entry", "start", "reading", "news")])
DONE, NEEDS_A_BUFFER, NEWS_IS_FULL = range(3)


@cache
def compiled() -> Callable[..., int]:
    digest = int(source_digest(Path(__file__).parent)[:15], 16)

    def take(
        plans: Any, held: Any, views: Any, timelines: Any, levels: Any, sizes: Any, cycles: Any,
        cells: Any, free: Any, coins: Any, scratch: Any, out: Any, cursors: Any,
        slots: Any, entries: Any, readings: Any, clocks: Any,
    ) -> int:  # fmt: skip
        plan, cursor = plans[0], cursors[0]
        seasonal = plan.period_points > 0 or plan.period_seconds > 0
        while cursor.entry < len(entries) and digest:
            slot, stop = slots[cursor.entry], cursor.start + entries[cursor.entry]["count"]
            own, view, line = held[slot], views[slot], timelines[slot]
            cycle = cycles[slot if seasonal else 0]
            while cursor.reading < stop:
                reading = readings[cursor.reading]
                if view.kind != asked.BLOCK and not buffers.borrow(own, free):
                    return NEEDS_A_BUFFER
                if cursor.news + news.MOST_AT_ONCE > len(out):
                    return NEWS_IS_FULL
                phase = _phase(plan, line, clocks, cursor.reading) if seasonal else 0.0
                timeline.add(line, reading["time"])
                cursor.reading += 1
                if _gather(plan, own, view, cycle, cells, reading["value"], phase):
                    tracks = levels[slot], sizes[slot if plan.watches_spread else 0]
                    _release(
                        plan,
                        own,
                        view,
                        line,
                        tracks,
                        cycle,
                        cells,
                        free,
                        coins[0],
                        scratch[0],
                        reading["trail"],
                        out,
                        cursor,
                    )
            cursor.entry, cursor.start = cursor.entry + 1, stop
        return DONE

    rows = [np.zeros(1, dtype) for dtype in (PLAN, *TABLES.values())]
    room = [np.zeros((1, 1), np.int32), np.zeros(1, np.int32)]
    work = [
        np.zeros(1, dtype)
        for dtype in (COINS, SCRATCH, news.NEWS, CURSOR, np.int64, ENTRY, READING, np.float64)
    ]
    return entry_point(lean_kernel(take), *rows, *room, *work)


@part
def _phase(plan: Any, line: Any, clocks: Any, place: int) -> float:
    """How far through its season a reading is. Neither its index nor its timestamp depends on a value."""
    if plan.period_points:
        return float(line.count % (plan.period_points * plan.step) / (plan.period_points * plan.step))
    return float(clocks[place] % plan.period_seconds / plan.period_seconds)


@part
def _gather(plan: Any, held: Any, view: Any, cycle: Any, cells: Any, reading: float, phase: float) -> bool:
    """Add a reading to the open release, and tell whether that is now complete. That depends on no value."""
    point = reading
    if plan.step == 2:
        if not gather.completes_a_pair(held, reading):
            return False
        point, held.first = reading - held.first, 0.0
    if view.kind == asked.PROFILE:
        own = season.part_for_profile(cycle, plan, phase)
        if own >= 0:
            gather.add_to_median(held, view, plan, cells[held.buffer], point, own)
        return season.is_gathered(cycle, plan)
    if cycle.unit:
        point = _less_the_nearest(point, view.centre, season.usual(cycle, view.band, phase))
    if view.kind == asked.BLOCK:
        gather.add_to_block(held, view, plan, point)
    else:
        gather.add_to_median(held, view, plan, cells[held.buffer], point, 0)
    return bool(held.taken == view.size)


@part
def _less_the_nearest(point: float, centre: float, usual: tuple[float, float, float]) -> float:
    """A fixed function of one point and of public numbers, so the point still counts once."""
    nearest = usual[0]
    for other in usual[1:]:
        if abs(point - other - centre) < abs(point - nearest - centre):
            nearest = other
    return point - nearest


@part
def _release(
    plan: Any, held: Any, view: Any, line: Any, tracks: Any, cycle: Any, cells: Any, free: Any,
    coins: Any, scratch: Any, trail: Any, out: Any, cursor: Any,
) -> None:  # fmt: skip
    """Make the release that is complete, and hand the result, and nothing else, to the analysis."""
    levels, sizes = tracks
    index = line.count - 1
    level, steady = view.centre, False
    if view.kind == asked.BLOCK:
        score, size = gather.release_block(held, view, plan, coins, index, trail)
        level, steady = view.centre + view.band * score / share_inside(view), view.stage == WATCHING
        view.end = line.count
        if plan.summaries and view.stage != LEARNING:
            news.write_summary(out, cursor, view, line, plan, trail, level, size)
        course.take_block(view, levels, sizes, scratch, plan, score, size)
    elif view.kind == asked.PROFILE:
        for own in range(cycle.parts - 1, -1, -1):
            if cycle.counts[own]:
                median = gather.release_median(
                    held, view, plan, cells[held.buffer], coins, index, trail, own, cycle.counts[own]
                )
                season.take_part(cycle, view, own, median)
        buffers.give_back(held, free)
        season.finish_profile(cycle, view, plan)
        ask(view, asked.SPREAD, plan.spread_size)
    else:
        median = gather.release_median(held, view, plan, cells[held.buffer], coins, index, trail, 0, 0)
        buffers.give_back(held, free)
        needs_profile = (plan.period_points > 0 or plan.period_seconds > 0) and not cycle.unit
        course.take_median(view, levels, sizes, scratch, plan, median, needs_profile)
        if view.kind == asked.PROFILE:
            season.begin_profile(cycle, plan, timeline.typical_step(line))
    if cycle.unit:
        season.refine(cycle, view, plan, level, steady and view.stage == WATCHING)
    if view.news:
        news.write_findings(out, cursor, view, line, trail)
