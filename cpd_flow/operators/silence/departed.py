"""Private. The open silences of evicted keys, so that a return is still told. No name is kept."""

from itertools import islice
from typing import NamedTuple

from cpd_flow.core.identity import code_of_key

_FEWEST = 256  # the least number of evicted keys that a shard has room to remember


class Gone(NamedTuple):
    """The `mark` and `time` from an evicted key's timer, which identify its silence."""

    mark: int
    time: float


class Departed:
    """Keys that were evicted while silent, so that their return can still be reported.

    Only a hash of each name is kept. There is room for as many keys as the shard ever held at once, which is
    enough for a whole fleet but bounds the memory if keys keep changing. The oldest are dropped first.
    """

    def __init__(self, by_code: dict[int, Gone] | None = None) -> None:
        self.by_code = by_code or {}
        self._room = max(_FEWEST, len(self.by_code))

    def add(self, gone: dict[str, Gone], held: int) -> None:
        """Remember evicted keys. `held` is how many keys the shard had before they were evicted."""
        self._room = max(self._room, held)
        self.by_code.update((code_of_key(key), one) for key, one in gone.items())
        if (excess := len(self.by_code) - self._room) > 0:
            self.by_code = dict(islice(self.by_code.items(), excess, None))

    def take(self, key: str) -> Gone | None:
        return self.by_code.pop(code_of_key(key), None) if self.by_code else None
