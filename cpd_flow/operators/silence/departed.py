"""Private. The open silences of evicted keys, so that a return is still told. No name is kept."""

from itertools import islice
from typing import NamedTuple

from cpd_flow.core.identity import code_of_key

_FEWEST = 256  # in a shard


class Gone(NamedTuple):
    mark: int
    time: float


class Departed:
    """It has room for as many keys as were ever held at once: a whole fleet, but not endless churn."""

    def __init__(self, by_code: dict[int, Gone] | None = None) -> None:
        self.by_code = by_code or {}
        self._room = max(_FEWEST, len(self.by_code))

    def add(self, gone: dict[str, Gone], held: int) -> None:
        """`held` is how many keys there were before these went."""
        self._room = max(self._room, held)
        self.by_code.update((code_of_key(key), one) for key, one in gone.items())
        if (excess := len(self.by_code) - self._room) > 0:
            self.by_code = dict(islice(self.by_code.items(), excess, None))

    def take(self, key: str) -> Gone | None:
        return self.by_code.pop(code_of_key(key), None) if self.by_code else None
