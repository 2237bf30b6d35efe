"""Counting and outlining the points that the detector gets, which `counter` and `every` make of readings."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from math import isnan

from cpd_flow.core.batch import Batch
from cpd_flow.core.prepare.chain import Chain
from cpd_flow.core.readings import Reading
from cpd_flow.core.settings import Settings
from cpd_flow.report.outline import Outline


def unit_of(settings: Settings) -> str:
    """What an event's indices count."""
    return "reading" if settings.every is None else "bin"


class Points:
    """`outlines` stays empty unless `outline` is set."""

    def __init__(self, settings: Callable[[str], Settings], outline: bool) -> None:
        self._settings, self._outline = settings, outline
        self.readings: Counter[str] = Counter()
        self.counts: Counter[str] = Counter()
        self.outlines: dict[str, Outline] = {}

    def follow(self, readings: Iterable[tuple[str, Reading]]) -> Iterator[tuple[str, Reading]]:
        """Pass readings on to the detector, counting them."""
        counts = self.readings
        for item in readings:
            key = item[0]
            if self._outline and key not in counts:
                self.outlines[key] = _empty_outline(self._settings(key))
            counts[key] += 1
            yield item

    def see(self, points: Batch) -> None:
        """Take the points that the detector made of them."""
        for key, count in zip(points.keys, points.entries["count"].tolist(), strict=True):
            self.counts[key] += count
        if self._outline:
            for key, value, time, _ in points.rows():
                self.outlines[key].add(value, None if isnan(time) else time)


def _empty_outline(settings: Settings) -> Outline:
    shows = "rate" if settings.counter else ""
    if settings.every is not None:
        shows = f"mean {shows + ' ' if shows else ''}in bins of {settings.every}"
    outline = Outline(shows)
    (outline.first_index,) = Chain(settings).first_indices([0])
    return outline
