"""Private. Remembering many messages in little memory."""

from collections.abc import Sequence
from hashlib import blake2b

import msgspec
import numpy as np

_BYTES = 16
_KIND = f"S{_BYTES}"


class _Identified(msgspec.Struct):
    id: str


_id_of = msgspec.json.Decoder(_Identified).decode


def fingerprint(key: bytes | None, value: bytes | None) -> bytes:
    """A message is known by its key and its `id`, or by its whole value if that has no `id`."""
    try:
        known_by = b"i" + _id_of(value or b"").id.encode()
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        known_by = b"n" if value is None else b"v" + value
    return blake2b(b"%d:%b%b" % (len(key or b""), key or b"", known_by), digest_size=_BYTES).digest()


class Fingerprints:
    """A bag: one that was added twice can be claimed twice."""

    def __init__(self) -> None:
        self._sorted = np.empty(0, _KIND)
        self._claimed = np.empty(0, bool)
        self._left = 0

    def __len__(self) -> int:
        return self._left

    def add(self, joined: bytes | bytearray) -> None:
        self._sorted = np.sort(np.concatenate([self._sorted[~self._claimed], np.frombuffer(joined, _KIND)]))
        self._left = len(self._sorted)
        self._claimed = np.zeros(self._left, bool)

    def claim(self, fingerprints: Sequence[bytes]) -> list[bool]:
        """Take each out of the bag, and say whether it was there."""
        wanted = np.array(fingerprints, _KIND)
        starts = np.searchsorted(self._sorted, wanted, "left").tolist()
        stops = np.searchsorted(self._sorted, wanted, "right").tolist()
        return [
            start < stop and self._claim_one(start, stop) for start, stop in zip(starts, stops, strict=True)
        ]

    def _claim_one(self, start: int, stop: int) -> bool:
        place = start + int(np.argmin(self._claimed[start:stop]))
        if self._claimed[place]:
            return False
        self._claimed[place] = True
        self._left -= 1
        return True
