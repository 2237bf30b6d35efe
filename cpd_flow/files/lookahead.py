"""An iterator whose coming items can be inspected without being consumed.

A file's layout is inferred from its first rows, and those rows must then still be read as data. Standard
input cannot be rewound, so they are kept in memory in between.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Generic, TypeVar

Item = TypeVar("Item")

NEAR = 1000  # how many rows are normally inspected; kept small so that a pipe starts promptly
FAR = 100_000  # how many rows are inspected when the first ones leave a question open


class Lookahead(Generic[Item]):
    """Wraps `items`, and adds `peek`.

    Peeking stops early once the `size` of the held items adds up to `most`, so that very wide rows cannot
    fill the memory.
    """

    def __init__(self, items: Iterable[Item], size: Callable[[Item], int], limit: int) -> None:
        self._rest, self._size, self._limit = iter(items), size, limit
        self._held: deque[Item] = deque()
        self._sizes: deque[int] = deque()  # it ends with those of the held items

    def peek(self, count: int) -> list[Item]:
        """Up to `count` of the next items. Iterating will still yield them."""
        while len(self._sizes) > len(self._held):
            self._sizes.popleft()
        size_left = self._limit - sum(self._sizes)
        if size_left > 0:
            for item in islice(self._rest, max(0, count - len(self._held))):
                self._held.append(item)
                self._sizes.append(self._size(item))
                size_left -= self._sizes[-1]
                if size_left <= 0:
                    break
        return list(islice(self._held, count))

    def __iter__(self) -> Iterator[Item]:
        held = self._held
        while held:
            yield held.popleft()
        for item in self._rest:
            yield item
            while held:  # the consumer called `peek` while it handled the item
                yield held.popleft()
