"""Log warnings about keys whose timestamps or labels are wrong.

After the first ten warnings of a kind, only the 100th, the 1,000th and so on are logged, so that a fault in a
whole fleet takes a few lines.
"""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cpd_flow.core.prepare.stalls import MIN_IDLE

log = logging.getLogger("cpd_flow.clocks")

_EACH_LOGGED = 10  # warnings of each kind
_SET_BACK = (
    "key %r had its clock set back: its timestamps had run ahead, or it is sending a backlog. It goes on "
    "from the earlier time, so a stretch of time may now count twice (%d such so far)"
)
_STALLED = (
    f"key %r is not being watched: {MIN_IDLE} or more readings in a row have made no point. Their "
    "timestamps are stuck, missing, or in time that has already been used (%d such so far)"
)
_UNPOOLED = {
    "no_pool": "key %r is in no pool, since it lacks the label of pool_by (%d such keys so far)",
    "no_member": "key %r is in no pool, since it lacks the label of member_by (%d such keys so far)",
    "no_timestamp": "key %r is in no pool, since its readings have no times (%d such keys so far)",
}
_MAX_UNPOOLED = 10_000  # keys to remember, so that each is counted once


class Notices:
    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._unpooled: set[int] = set()

    def note_unpooled(self, key: str, reason: str) -> None:
        if hash(key) not in self._unpooled and len(self._unpooled) < _MAX_UNPOOLED:
            self._unpooled.add(hash(key))
            self._warn(_UNPOOLED[reason], key)

    def tell(self, keys: Sequence[str], set_back: Sequence[int], stalled: Sequence[int]) -> None:
        """Warn of keys that were set back or stalled. Both lists hold entry numbers, which index `keys`."""
        for entry in set_back:
            self._warn(_SET_BACK, keys[entry])
        for entry in stalled:
            self._warn(_STALLED, keys[entry])

    def _warn(self, message: str, key: str) -> None:
        count = self._counts[message] = self._counts[message] + 1
        if count <= _EACH_LOGGED or math.log10(count).is_integer():
            log.warning(message, key, count)


@contextmanager
def muted() -> Iterator[None]:
    """Silence these warnings, for a simulation that goes over the same readings many times."""
    was, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was
