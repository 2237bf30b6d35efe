"""The text that `cpd-flow status` prints for people.

`of_fleet` and `of_pools` sum up a whole snapshot. `of_key` and `of_pool` describe one key or pool, for
`--key` and `--stage`.

A `Survey` holds the status of many keys at once, such as whether each is learning or being watched.

A key's *slot* is the number of its row in the tables that hold it. A *pool* is a group of sensors that are
judged together.
"""

import math
import time
from collections.abc import Iterator
from itertools import compress

from cpd_flow.alerts.wording import Wording, describe_labels
from cpd_flow.core import durations
from cpd_flow.core.plurals import plural
from cpd_flow.core.status.stages import Status
from cpd_flow.core.status.survey import Survey
from cpd_flow.core.times import to_datetime
from cpd_flow.methods.interface import watching_in_words
from cpd_flow.methods.pooled.rules import FLEET
from cpd_flow.methods.pooled.status import PoolStatus
from cpd_flow.tuning.words import columns
from cpd_flow.worker.monitoring.fleet import Fleet
from cpd_flow.worker.monitoring.logs import printable

_MAX_METHODS, _MAX_POOLS = 4, 8
_LONGEST_NAME = 40
_FAR_BEHIND = 3600  # seconds


def age_of(taken_at: float, wording: Wording) -> str:
    age = durations.roughly(max(1.0, time.time() - taken_at))
    return f"The last snapshot is {age} old, from {_when(taken_at, wording)}."


def of_fleet(fleet: Fleet, taken_at: float, wording: Wording, *, pools_are_well: bool) -> Iterator[str]:
    heard, behind = "", taken_at - fleet.last_heard
    if behind < math.inf:
        gap = f", {durations.roughly(behind)} before the snapshot" if behind > _FAR_BEHIND else ""
        heard = f" The latest reading is from {_when(fleet.last_heard, wording)}{gap}."
    yield f"It holds {plural(fleet.methods.total(), 'key')}.{heard}"
    for (method, epsilon), count in fleet.methods.most_common(_MAX_METHODS):
        yield f"  {count:,} under {method} at epsilon {epsilon:g}"
    if len(fleet.methods) > _MAX_METHODS:
        yield f"  and others under {len(fleet.methods) - _MAX_METHODS:,} more choices"
    notes = {
        "watching": f"{fleet.large_steps_only:,} of them for large steps alone, until their season is learned"
    }
    stages = [[stage, f"{count:,}"] for stage, count in fleet.stages.items()]
    yield ""
    for stage, line in zip(fleet.stages, columns(stages, left=1), strict=True):
        yield f"  {line}  {notes.get(stage, '') if fleet.large_steps_only else ''}".rstrip()
    yield ""
    if not fleet.concerns:
        yield "No key needs attention." if pools_are_well else "The pools need attention."
        return
    yield "These need attention. --key says why, and --json lists them all."
    counts = [[concern, f"{count:,}"] for concern, count in sorted(fleet.concerns.items())]
    for (concern, _), line in zip(counts, columns(counts, left=1), strict=True):
        names = [printable(key)[:_LONGEST_NAME] for key in fleet.named[concern]]
        yield f"  {line}  {', '.join(names + (['...'] if fleet.concerns[concern] > len(names) else []))}"


def of_key(survey: Survey, slot: int, wording: Wording) -> Iterator[str]:
    status, settings = survey.status(slot), survey.settings
    labels = f" ({describe_labels(status.labels)})" if status.labels else ""
    yield printable(
        f"{status.key}{labels}: {status.stage}, under {status.method} at epsilon {settings.epsilon:g}"
    )
    heard = f", the last at {_when(survey.last_heard[slot], wording)}" if status.last_heard_at else ""
    yield f"  It has had {plural(status.readings, 'reading')}{heard}."
    for sentence in (watching_in_words(survey.progress_of(slot), settings), *status.advice):
        yield f"  {sentence}"


def of_pools(pools: list[PoolStatus]) -> Iterator[str]:
    """A short table of pools, in which the largest of those that need attention come first."""
    if not pools:
        return
    is_fleet = [FLEET in (pool.status.labels or {}).values() for pool in pools]
    for whole, _ in compress(pools, is_fleet):
        yield from (
            "",
            f"In the whole fleet ({printable(whole.key)}):",
            *(f"  {text}" for text in whole.advice),
        )
    pools = [pool for pool, is_whole in zip(pools, is_fleet, strict=True) if not is_whole]
    first = sorted(pools, key=lambda pool: (not pool.status.advice, -pool.members))[:_MAX_POOLS]
    rows = [[printable(one.key)[:_LONGEST_NAME], one.stage, plural(size, "member")] for one, size in first]
    yield f"\n{sum(one.stage == 'watching' for one, _ in pools):,} of {plural(len(pools), 'pool')} can alarm."
    for (one, _), line in zip(first, columns(rows, left=2) if rows else (), strict=True):
        yield "  ".join(["", line, *one.advice])
    if len(pools) > len(first):
        yield f"  and {len(pools) - len(first):,} more; --json lists them all"


def of_pool(status: Status, members: int, wording: Wording) -> Iterator[str]:
    yield printable(
        f"{status.key}: {status.stage}, under {status.method} at epsilon {status.epsilon or math.inf:g}"
    )
    closed = (
        status.last_heard_at
        and f", and its last bin began at {_when(status.last_heard_at.timestamp(), wording)}"
    )
    yield f"  This pool has {plural(members, 'member')}{closed or ', and no bin has closed yet'}."
    if status.watching_in:
        yield f"  It can raise no alarm for about {plural(status.watching_in, 'bin')}."
    yield from (f"  {sentence}" for sentence in status.advice)


def _when(seconds: float, wording: Wording) -> str:
    moment = to_datetime(seconds)
    return f"{wording.stamp(moment)} {wording.timezone}" if moment else "no known time"
