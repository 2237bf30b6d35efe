"""Looking at what comes next without using it up, since standard input cannot be rewound."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Generic, TypeVar

Item = TypeVar("Item")

NEAR = 1000  # rows that every file is judged by; a live pipe is never held up for more without need
FAR = 100_000  # rows to settle what those leave open


class Lookahead(Generic[Item]):
    """It holds no more than `most` in all, as measured by `size`, so wide rows cannot fill the memory."""

    def __init__(self, items: Iterable[Item], size: Callable[[Item], int], most: int) -> None:
        self._rest, self._size, self._most = iter(items), size, most
        self._held: deque[Item] = deque()

    def peek(self, count: int) -> list[Item]:
        room = self._most - sum(map(self._size, self._held))
        if room > 0:
            for item in islice(self._rest, max(0, count - len(self._held))):
                self._held.append(item)
                room -= self._size(item)
                if room <= 0:
                    break
        return list(islice(self._held, count))

    def __iter__(self) -> Iterator[Item]:
        held = self._held
        while held:
            yield held.popleft()
        for item in self._rest:
            yield item
            while held:  # the reader has peeked since
                yield held.popleft()
