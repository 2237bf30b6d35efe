"""Laying a frame's rows out as series, and noticing where that would mix several sensors into one."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import identity
from cpd_flow.core.batch import ENTRY, Batch, readings_of
from cpd_flow.frames.columns import Columns
from cpd_flow.methods.pooled.rules import FLEET

Ints = NDArray[np.int64]


class Layout:
    """The frame's usable rows, by key and then by time, in runs that have one key and one set of labels."""

    def __init__(
        self, columns: Columns, keys: list[Hashable], labels: list[Hashable], times: Any, *, is_timed: bool
    ) -> None:
        coded = {name: columns.codes(name) for name in (*keys, *labels)}
        is_usable = ~np.isnan(times) if is_timed else np.ones(len(times), np.bool_)
        for name, (codes, texts) in coded.items():
            is_usable &= (codes >= 0) & (
                codes != (texts.index(FLEET) if name in labels and FLEET in texts else -1)
            )
        order = np.flatnonzero(is_usable)
        self._times, self.left_out = times, len(times) - len(order)
        if (np.diff(times[order]) < 0).any():
            order = order[np.argsort(times[order], kind="stable")]
        for codes, texts in (coded[name] for name in reversed(keys)):
            # NumPy sorts small whole numbers many times faster.
            order = order[np.argsort(codes[order].astype(np.min_scalar_type(len(texts))), kind="stable")]
        # A repeated time starts a run, so that it is judged as a worker judges a message that was sent again.
        has_same_time = np.diff(times[order], prepend=np.nan) == 0
        self._is_new_series = _changes_in([coded[name][0] for name in keys], order)
        self._repeats = has_same_time & ~self._is_new_series
        self.repeats = int(self._repeats.sum())
        has_new_label = _changes_in([coded[name][0] for name in labels], order)
        is_first = has_same_time | self._is_new_series | has_new_label
        is_first[:1] = True
        self._order, self._starts = order, np.flatnonzero(is_first)
        cells = {
            name: [texts[code] for code in codes[order[is_first]].tolist()]
            for name, (codes, texts) in coded.items()
        }
        runs = range(len(self._starts))
        self._sensors = [[cells[name][run] for name in keys] for run in runs]
        self._labels = [{str(name): cells[name][run] for name in labels} for run in runs]

    def check_key(self, columns: Columns, taken: list[Hashable], *, has_key: bool) -> None:
        """Refuse times that often repeat, if no key was given or another column tells those rows apart."""
        later = np.flatnonzero(self._repeats)
        if len(later) <= len(self._order) / 10:
            return
        series = np.cumsum(self._is_new_series)
        rows_at_a_time = len(series) / (len(series) - len(later))
        sensors = (series[-1] + 1) * rows_at_a_time
        for name in columns.possible_keys(taken, of_numbers=True):
            codes = columns.codes(name)[0][self._order]
            # Readings differ between such rows too, but they would split each series into far more.
            splits = len(np.unique(series * columns.length + codes))
            if splits > 3 * sensors and columns.may_hold_readings(name):
                continue
            if np.mean(codes[later] != codes[later - 1]) > 0.9:
                raise ValueError(f"times repeat within a series, so it mixes several; add {name!r} to key=")
        if not has_key:
            raise ValueError(
                "times repeat, as if of several sensors; give key=, or key=[] if they are of one"
            )

    def batch(self, columns: Columns, values: list[Hashable]) -> tuple[Batch, Ints]:
        """All the series, and the frame's row for each of their readings."""
        keys, entries, readings, rows = [], [], [], []
        for name in values:
            numbers = columns.numbers(name)[self._order]
            is_there = np.isfinite(numbers)
            keys += [
                "/".join(parts + [str(name)] * (len(values) > 1 or not parts)) for parts in self._sensors
            ]
            entries.append(own := np.zeros(len(self._starts), ENTRY))
            own["count"] = np.add.reduceat(is_there, self._starts, dtype=np.int64) if len(own) else 0
            own["source"] = identity.source_code(repr(name))  # so that two columns never share noise
            own["offset"] = np.arange(len(own))
            rows.append(self._order[is_there])
            readings.append(readings_of(numbers[is_there], self._times[rows[-1]]))
        if len(set(keys)) < len(set(map(tuple, self._sensors))) * len(values):
            raise ValueError("joined with '/', the names of two series are the same; rename one")
        labels = self._labels * len(values)
        batch = Batch(keys, [None] * len(keys), np.concatenate(entries), np.concatenate(readings), (), labels)
        return batch, np.concatenate(rows)


def _changes_in(columns: list[Ints], order: Ints) -> NDArray[np.bool_]:
    """For each row in this order, whether any of the columns differs from the row before."""
    changes = np.zeros(len(order), np.bool_)
    for codes in columns:
        changes[1:] |= np.diff(codes[order]) != 0
    return changes
