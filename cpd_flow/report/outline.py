"""A series reduced, as it streams past, to what a chart can show."""

from array import array
from collections.abc import Iterable, Iterator

from cpd_flow.core.readings import Reading

MAX_COLUMNS = 1024


class Outline:
    """The lowest and highest reading in each column of `width` readings, so that no spike is lost.

    `shows` says what the values are, if they are not the readings themselves.
    """

    def __init__(self, shows: str = "") -> None:
        self.shows, self.first_index = shows, 0
        self.lows, self.highs = array("d"), array("d")
        self.width, self.count = 1, 0
        self.first_time: float | None = None
        self.last_time: float | None = None

    def add(self, value: float, time: float | None) -> None:
        if self.count % self.width == 0:
            if len(self.lows) == MAX_COLUMNS:
                self.halve()
            self.lows.append(value)
            self.highs.append(value)
        elif value < self.lows[-1]:
            self.lows[-1] = value
        elif value > self.highs[-1]:
            self.highs[-1] = value
        if not self.count:
            self.first_time = time
        self.count, self.last_time = self.count + 1, time

    def halve(self) -> None:
        pairs = range(0, len(self.lows), 2)
        self.lows = array("d", [min(self.lows[i : i + 2]) for i in pairs])
        self.highs = array("d", [max(self.highs[i : i + 2]) for i in pairs])
        self.width *= 2


def outlined(
    readings: Iterable[tuple[str, Reading]], outlines: dict[str, Outline]
) -> Iterator[tuple[str, Reading]]:
    """Pass readings through, adding each to its key's outline."""
    for key, reading in readings:
        if key not in outlines:
            outlines[key] = Outline()
        outlines[key].add(reading.value, reading.timestamp)
        yield key, reading
