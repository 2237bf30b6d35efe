"""Leaving out of each history what `late` and `duplicates` would."""

from collections.abc import Mapping

import numpy as np

from cpd_flow.core.plurals import plural
from cpd_flow.core.prepare.chain import NOTHING, Dropping, rows_kept
from cpd_flow.files.series import Series
from cpd_flow.tuning.history import SensorHistory

Incidents = Mapping[str, list[tuple[int, int]]]  # each one's first and last row


class Screened:
    """`whole` has each history as it was read, which is what labels count their rows in."""

    def __init__(self, found: Mapping[str, Series], dropping: Dropping) -> None:
        self.whole = {key: SensorHistory.of(one.values, one.times) for key, one in found.items()}
        self.histories = dict(self.whole)
        self._kept = {}
        for key, whole in self.whole.items() if dropping != NOTHING else ():
            kept = self._kept[key] = rows_kept(whole.times, np.asarray(found[key].lines), dropping)
            self.histories[key] = SensorHistory(whole.values[kept], whole.times[kept])

    def incidents(self, in_whole: Incidents) -> Incidents:
        return {
            key: [(self._row(key, first), self._row(key, last)) for first, last in own]
            for key, own in in_whole.items()
        }

    def notes(self) -> list[str]:
        count = sum(len(self.whole[key]) - len(kept) for key, kept in self._kept.items())
        return [f"left out {plural(count, 'reading')} as late or repeated"] * (count > 0)

    def _row(self, key: str, row: int) -> int:
        """The first that is kept from there on."""
        if key not in self._kept:
            return row
        return min(int(np.searchsorted(self._kept[key], row)), len(self._kept[key]) - 1)
