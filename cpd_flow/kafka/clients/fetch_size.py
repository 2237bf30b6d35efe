"""Choosing how many bytes a consumer asks of the broker in one fetch.

Large fetches are faster, but have two dangers. They time out on a slow link. And their limit counts
compressed bytes, which librdkafka expands all at once, so large records that compress well can fill memory.
Fetches therefore start small, and grow only while records are small and arrive quickly.
"""

import time

POLL_BYTES = 1 << 20  # a poll ends with the record that takes it past this

_SIZES = (16 << 10, 128 << 10, 1 << 20, 8 << 20)
_SECONDS_OF_TRAFFIC = 2.0  # the most that one fetch should hold
_GROW_AFTER, _SHRINK_AFTER = 0.5, 20.0  # seconds of measuring before the size may change
_MAX_EXPANDED = 256 << 20  # the most memory that one fetch may take once it is decompressed
_MIN_ON_THE_WIRE = 8  # about the fewest bytes that a record takes, however well it compresses
_RECORD_OVERHEAD = 20  # about the bytes that a record's key and framing add to its value


class FetchSize:
    """`bytes` is the fetch size to use now. Call `note` after each poll to keep it up to date."""

    def __init__(self) -> None:
        self.bytes = _SIZES[0]
        self._since = time.monotonic()
        self._received = 0
        self._safe = _SIZES[-1]  # the largest fetch that fits in memory, given the recent records

    def note(self, records: int, value_bytes: int) -> None:
        """Take account of a poll, even an empty one."""
        if records:
            received = value_bytes + records * _RECORD_OVERHEAD
            self._received += received
            self._safe = min(self._safe, _MAX_EXPANDED * _MIN_ON_THE_WIRE * records // received)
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
        """Take up a size, and start measuring the traffic afresh."""
        self.bytes, self._since = size, time.monotonic()
        self._received, self._safe = 0, _SIZES[-1]


def _size_within(limit: float) -> int:
    return max((size for size in _SIZES if size <= limit), default=_SIZES[0])
