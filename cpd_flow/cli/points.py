"""Counting and outlining the points that the detector gets, which `counter` and `every` make of readings."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from math import isnan, nan

import numpy as np

from cpd_flow.core.batch import ENTRY, Batch, readings_of
from cpd_flow.core.prepare.chain import Chain
from cpd_flow.core.readings import Reading
from cpd_flow.core.settings import Settings
from cpd_flow.report.outline import Outline

_MOST_WAITING = 1024  # readings of one key


def unit_of(settings: Settings) -> str:
    """What an event's indices count."""
    return "reading" if settings.every is None else "bin"


class Points:
    """`outlines` stays empty unless `outline` is set. Everything is complete once the readings end."""

    def __init__(self, settings: Callable[[str], Settings], outline: bool) -> None:
        self._settings, self._outline = settings, outline
        self._series: dict[str, _Series] = {}
        self.readings: Counter[str] = Counter()
        self.outlines: dict[str, Outline] = {}

    def count(self, key: str) -> int:
        return self._series[key].count if key in self._series else self.readings[key]

    def follow(self, readings: Iterable[tuple[str, Reading]]) -> Iterator[tuple[str, Reading]]:
        counts, prepared, outlines = self.readings, self._series, self.outlines
        for item in readings:
            key, reading = item
            if key not in counts:
                self._begin(key)
            counts[key] += 1
            if key in prepared:
                prepared[key].add(reading)
            elif outlines:
                outlines[key].add(reading.value, reading.timestamp)
            yield item
        for series in prepared.values():
            series.prepare()

    def _begin(self, key: str) -> None:
        settings = self._settings(key)
        if self._outline:
            self.outlines[key] = Outline(shows=_in_words(settings))
        if _in_words(settings):
            self._series[key] = _Series(settings, self.outlines.get(key))


def _in_words(settings: Settings) -> str:
    """What the points are. It is empty if they are the readings themselves."""
    points = "rate" if settings.counter else ""
    if settings.every is not None:
        points = f"mean {points + ' ' if points else ''}in bins of {settings.every}"
    return points


class _Series:
    """One key's readings, put through the same steps as in the detector."""

    def __init__(self, settings: Settings, outline: Outline | None) -> None:
        self._chain, self._outline = Chain(settings), outline
        self._values, self._times = array("d"), array("d")
        self.count = 0
        (first_index,) = self._chain.add([0])
        if outline is not None:
            outline.first_index = first_index

    def add(self, reading: Reading) -> None:
        self._values.append(reading.value)
        self._times.append(nan if reading.timestamp is None else reading.timestamp)
        if len(self._values) == _MOST_WAITING:
            self.prepare()

    def prepare(self) -> None:
        entries = np.zeros(1, ENTRY)
        entries["count"] = len(self._values)
        waiting = Batch([""], [None], entries, readings_of(np.array(self._values), np.array(self._times)))
        del self._values[:], self._times[:]
        points = self._chain.take(waiting, np.zeros(1, np.int64))[0].readings
        self.count += len(points)
        if self._outline is not None:
            for value, time in zip(points["value"].tolist(), points["time"].tolist(), strict=True):
                self._outline.add(value, None if isnan(time) else time)
