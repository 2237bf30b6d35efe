"""How much to ask of a broker at a time, and how much to hand on at a time.

A fetch is limited in compressed bytes. A large one is quick, but it times out on a slow link, and librdkafka
expands all of it at once. So fetches start small, and grow only for small records that arrive quickly.
"""

import time

POLL_BYTES = 1 << 20  # a poll ends with the record that takes it past this

_SIZES = (16 << 10, 128 << 10, 1 << 20, 8 << 20)
_SECONDS_OF_TRAFFIC = 2.0  # the most that one fetch should hold
_GROW_AFTER, _SHRINK_AFTER = 0.5, 20.0
_MOST_EXPANDED = 256 << 20
_LEAST_ON_THE_WIRE = 8  # about what a record takes, however well it compresses
_RECORD_OVERHEAD = 20  # about what its key and framing add to its value


class FetchSize:
    def __init__(self) -> None:
        self.bytes = _SIZES[0]
        self._since = time.monotonic()
        self._received = 0
        self._safe = _SIZES[-1]  # for the largest records of this span

    def note(self, records: int, value_bytes: int) -> None:
        """Take account of a poll, even an empty one."""
        if records:
            received = value_bytes + records * _RECORD_OVERHEAD
            self._received += received
            self._safe = min(self._safe, _MOST_EXPANDED * _LEAST_ON_THE_WIRE * records // received)
        elapsed = time.monotonic() - self._since
        if self.bytes > max(self._safe, _SIZES[0]):
            self._settle(_size_within(self._safe))
        elif elapsed >= _GROW_AFTER and records or elapsed >= _SHRINK_AFTER:
            traffic = self._received / elapsed * _SECONDS_OF_TRAFFIC
            wanted = _size_within(min(traffic, self._safe))
            if wanted > self.bytes:
                self._settle(wanted)
            elif elapsed >= _SHRINK_AFTER:  # with slack, so that a steady rate keeps to one size
                self._settle(min(self.bytes, _size_within(4 * traffic)))

    def _settle(self, size: int) -> None:
        self.bytes, self._since = size, time.monotonic()
        self._received, self._safe = 0, _SIZES[-1]


def _size_within(limit: float) -> int:
    return max((size for size in _SIZES if size <= limit), default=_SIZES[0])
