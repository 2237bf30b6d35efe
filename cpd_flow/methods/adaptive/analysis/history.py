"""A key's recent blocks, as a history of their levels or of their sizes, from which contrasts are taken.

To bound its memory, it keeps the newest blocks singly and averages older ones in groups.
"""

from typing import Any

import numpy as np

from cpd_flow.core.jit import inlined_subroutine, subroutine
from cpd_flow.methods.adaptive.constants import SCALES

SINGLES, GROUP, GROUPS = 48, 8, 72
FINEST = 1 / 256  # of a band
_LARGEST = 32_767

HISTORY = np.dtype(
    [
        ("values", np.int16, (SINGLES + GROUPS,)),  # newest first: the singles, and then the groups' means
        ("usual", np.float32, SCALES.shape),  # for `judge`: each contrast's mean square, less chance's
        ("lately", np.float32, SCALES.shape),  # the same, with a shorter memory
        ("seen", np.uint16, SCALES.shape),  # how many contrasts those are means of
        ("unit", np.float32),  # of the values; it is `FINEST` unless they are too far apart for that
        ("singles", np.int16),
        ("groups", np.int16),
        ("since", np.int16),  # how many of the blocks have come since the last change
    ]
)
SHAPE_VALUES = 94  # see `calendar`
# Working space, which all keys share.
SCRATCH = np.dtype(
    [
        ("sums", np.float64, (SINGLES + GROUPS + 2,)),  # item k sums the blocks in the newest k values
        ("singles", np.int64),
        ("wander", np.float64, SCALES.shape),  # for `judge`
        ("weights", np.float64, (SHAPE_VALUES,)),  # these two are for `calendar`
        ("steps", np.float64, (SHAPE_VALUES,)),
    ]
)


@subroutine
def length(history: Any) -> int:
    """In blocks."""
    return int(history.singles + GROUP * history.groups)


@subroutine
def push(history: Any, value: float) -> None:
    if history.singles == SINGLES:
        _group_the_oldest(history)
    for place in range(SINGLES + GROUPS - 1, 0, -1):  # a fixed length is quicker than just those in use
        history.values[place] = history.values[place - 1]
    history.values[0] = _stored(value / history.unit)
    history.singles += 1
    history.since = min(history.since + 1, length(history))


@subroutine
def _group_the_oldest(history: Any) -> None:
    history.singles, history.groups = SINGLES - GROUP, min(history.groups + 1, GROUPS)
    if history.since < SINGLES:  # the group would mix blocks from both sides of a change
        history.since = min(history.since, SINGLES - GROUP)
    total = 0.0
    for place in range(SINGLES - GROUP, SINGLES):
        total += history.values[place]
    history.values[SINGLES - GROUP] = _stored(total / GROUP)
    for group in range(1, history.groups):
        history.values[SINGLES - GROUP + group] = history.values[SINGLES + group - 1]


@subroutine
def drop_newest(history: Any, blocks: int) -> None:
    """If that is more than the singles, it drops everything."""
    if blocks > history.singles:
        history.singles = history.groups = history.since = 0
        return
    history.singles, history.since = history.singles - blocks, max(0, history.since - blocks)
    for place in range(history.singles + history.groups):
        history.values[place] = history.values[place + blocks]


@subroutine
def clear(history: Any) -> None:
    history.singles = history.groups = history.since = 0
    history.unit = FINEST
    for scale in range(len(SCALES)):
        history.usual[scale] = history.lately[scale] = history.seen[scale] = 0


@subroutine
def at(history: Any, place: int) -> float:
    return float(history.values[place]) * float(history.unit)


@subroutine
def reframe(history: Any, shift: float, stretch: float, room: float) -> None:
    """The centre has moved by `shift` bands, and then the band has been multiplied by `stretch`.

    The new unit holds all the blocks since the last change, and any next one that is within `room` bands.
    """
    places = history.singles + history.groups
    for place in range(min(places, history.since)):
        room = max(room, abs(at(history, place) - shift) / stretch)
    unit = max(FINEST, room / _LARGEST)
    for place in range(places):
        history.values[place] = _stored((at(history, place) - shift) / stretch / unit)
    history.unit = unit


@subroutine
def _stored(value: float) -> int:
    return int(np.rint(min(max(value, -_LARGEST), _LARGEST)))


@subroutine
def add_up(history: Any, scratch: Any, blocks: int) -> None:
    """Make `total` and `mean` answer for the newest `blocks` of this history."""
    running, singles = 0, int(history.singles)
    for place in range(singles):
        running += history.values[place]
        scratch.sums[place + 1] = running * history.unit
    for place in range(singles, singles + min(history.groups, (blocks - singles) // GROUP + 1)):
        running += history.values[place] * GROUP
        scratch.sums[place + 1] = running * history.unit
    scratch.singles = singles


@inlined_subroutine
def total(scratch: Any, blocks: int) -> float:
    """Of the newest blocks. Those of a group count as equal."""
    if blocks <= scratch.singles:
        return float(scratch.sums[blocks])
    place, rest = scratch.singles + (blocks - scratch.singles) // GROUP, (blocks - scratch.singles) % GROUP
    return float(scratch.sums[place] + (scratch.sums[place + 1] - scratch.sums[place]) * rest / GROUP)


@inlined_subroutine
def mean(scratch: Any, skip: int, count: int) -> float:
    """Of `count` blocks, leaving out the newest `skip`."""
    return (total(scratch, skip + count) - total(scratch, skip)) / count


@subroutine
def newest_mean(history: Any, count: int) -> float:
    """Of the newest `count` blocks, which must all be singles."""
    running = 0
    for place in range(count):
        running += history.values[place]
    return float(running * history.unit / count)


@subroutine
def variance(history: Any, skip: int) -> float:
    """Of the blocks since the last change, leaving out the newest `skip` singles."""
    count = first = second = 0.0
    for place in range(min(skip, history.singles), history.singles + history.groups):
        weight, value = 1 if place < history.singles else GROUP, at(history, place)
        if skip + count < history.since:
            count, first, second = count + weight, first + weight * value, second + weight * value * value
    return (second - first * first / count) / (count - 1) if count > 1 else 0.0
