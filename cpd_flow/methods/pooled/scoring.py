"""Comparing each key's bins with that key's own history. No other code of pools sees a reading.

The *comparison* of a bin x with a bin h of its history is (x - h) / (|x| + |h|). A bin is compared again at
each of its readings, and the last time counts. So a bin needs no later reading to close it, and a member that
falls silent loses nothing that it had sent.
"""

import hashlib
import math
import time
from collections.abc import Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import identity
from cpd_flow.core.batch import ENTRY, Batch, readings_of
from cpd_flow.core.events import Summary
from cpd_flow.core.jit import lean_kernel
from cpd_flow.core.prepare import bins
from cpd_flow.core.prepare.step import KeyRows
from cpd_flow.core.settings import Settings
from cpd_flow.methods.pooled.rules import FLEET, LAGS, Rules

TABLE = "pool"  # begins the names of a scorer's tables
# A comparison is kept in one byte, as its sign and the logarithm of its size.
NO_HISTORY, _LARGEST, _PER_LOG = -128, 127, 9

SCORE = np.dtype(
    [
        ("key", np.int64),  # this and the next two are codes of names
        ("member", np.int64),
        ("pool", np.int64),
        ("provenance", np.uint64),
        ("time", np.float64),
        ("bin", np.int64),
        ("pace", np.float32),  # how much of `false_alarm_every` a bin uses up
        ("comparisons", np.int8, (LAGS,)),  # the only field that depends on a value
    ],
    align=True,
)
_HEAD = np.dtype([*bins.ROW.descr, *((name, np.int64) for name in ("key", "member", "since", "skips"))])
_FRESH = 3  # bins after its own, in which a summary stands in for a later one


class Scores(msgspec.Struct, frozen=True, gc=False):
    """Records of `SCORE`, and the names of their pools. They are as secret as readings."""

    records: bytes
    pools: dict[int, str]
    lost: Sequence[tuple[str, int]] = ()  # readings that gave no record, counted by the reason

    def __repr__(self) -> str:
        return "Scores(<hidden>)"

    def __rich_repr__(self) -> Any:
        yield "records", len(self.records) // SCORE.itemsize


def comparisons_in(codes: NDArray[np.int8]) -> NDArray[np.float64]:
    """What those bytes stand for. It is NaN where there was no history."""
    sizes = np.exp((abs(codes.astype(np.float64)) - _LARGEST) / _PER_LOG)
    return np.where(codes == NO_HISTORY, np.nan, np.sign(codes) * sizes)


def code_of(name: str) -> int:
    digest = hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


_code_of_pool = lru_cache(maxsize=16_384)(code_of)


def lacks(labels: Mapping[str, str] | None, settings: Settings) -> str | None:
    """Why a reading with these labels can be in no pool, as the reason of a rejection."""
    if not labels or labels.get(settings.pool_by or "") in (None, "", FLEET):
        return "no_pool"
    return "no_member" if settings.member_by and labels.get(settings.member_by) in (None, "") else None


def all_are_labelled(labels: Sequence[Any], settings: Settings) -> bool:
    """A quick way to know that none `lacks` anything. It may say no when it is unsure."""
    try:
        pools = set(map(itemgetter(settings.pool_by), labels))
        has_members = not settings.member_by or all(map(itemgetter(settings.member_by), labels))
        return has_members and all(pools) and FLEET not in pools
    except (KeyError, TypeError):
        return False


class Scorer:
    """For the keys of one cohort. Its tables go by their slots."""

    def __init__(self, rules: Rules) -> None:
        self._rules, shape = rules, f"{rules.width} {rules.reach}"  # under another, keys start anew
        self._heads = KeyRows(f"{TABLE} head {shape}", _HEAD)
        self._histories = KeyRows(f"{TABLE} ring {shape}", np.dtype([("ring", np.float64, (rules.reach,))]))
        self.tables = [self._heads, self._histories]

    def start_keys(self, keys: Sequence[str], latest: NDArray[np.float64] | None = None) -> None:
        """Set up the keys that were added last. Give their `latest` timestamps if they were watched before.

        Those keys skip one `protect`, so that no span of theirs is paid for twice.
        """
        rows, rules = self._heads.table.used[len(self._heads.table) - len(keys) :], self._rules
        rows["key"], rows["since"] = list(map(code_of, keys)), -(2**62)
        if latest is not None and rules.span:
            last_bins = np.rint(np.clip(latest, -1e12, time.time()) * 1e6).astype(np.int64) // rules.width
            rows["since"] = last_bins + rules.span

    def of_points(self, batch: Batch, slots: NDArray[np.int64], paces: Any = None) -> Scores:
        """No entry `lacks` a label."""
        rules, heads = self._rules, self._heads.table.rows
        labels: Sequence[Any] = batch.labels or ()
        settings, ahead = rules.settings, _FRESH if rules.takes_summaries else 0
        names = [str(entry_labels[settings.pool_by]) for entry_labels in labels]
        pools = list(map(_code_of_pool, names))
        members = heads["key"][slots]
        if settings.member_by:
            members[:] = [code_of(str(entry_labels[settings.member_by])) for entry_labels in labels]
        out, lags = np.empty(len(batch.readings) * (1 + ahead), SCORE), self._lags_of(batch, ahead)
        made = _score_all(
            heads, self._histories.table.rows["ring"], slots, members, np.array(pools, np.int64),
            batch.entries, batch.readings, *lags, rules.width, ahead,
            rules.bin_of(rules.horizon(time.time())),
            settings.counter and not ahead, out,
        )  # fmt: skip
        if paces is not None:
            out["pace"] = np.repeat(paces, 1 + ahead)
        return Scores(out[:made].tobytes(), dict(zip(pools, names, strict=True)))

    def _lags_of(self, batch: Batch, ahead: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The bins that the batch reaches, in order, and the lags of each. Often one row serves for all."""
        rules, numbers = self._rules, np.zeros(1, np.int64)
        if rules.slack:
            numbers = np.unique(np.rint(batch.readings["time"] * 1e6).astype(np.int64) // rules.width)
            numbers = np.unique(numbers[:, None] + np.arange(ahead + 1))
        return numbers, np.array(list(map(rules.lags, numbers.tolist())), np.int64).reshape(-1, LAGS)

    def of_summaries(
        self, raised: Sequence[tuple[int, Summary]], labels: Any, slots: NDArray[np.int64]
    ) -> tuple[Scores | None, list[tuple[str, str]]]:
        """Each has its entry, which `labels` and `slots` go by. Also give the keys of those left out."""
        rows, left_out, own_labels = [], [], []
        for entry, one in raised:
            reason = lacks(labels and labels[entry], self._rules.settings)
            if reason or one.first_at is None or one.last_at is None:
                left_out.append((one.key, reason or "no_timestamp"))
                continue
            start, end = one.first_at.timestamp(), one.last_at.timestamp()
            pace = (one.last_index - one.first_index) * self._rules.start_of(1) / max(end - start, 1e-6)
            rows.append((entry, one.level, end, pace))
            own_labels.append(labels[entry])
        if not rows:
            return None, left_out
        chosen, levels, ends, paces = zip(*rows, strict=True)
        entries = np.zeros(len(rows), ENTRY)
        entries["count"] = 1
        points = Batch((), (), entries, readings_of(levels, ends), labels=own_labels)
        return self.of_points(points, slots[list(chosen)], paces), left_out


@lean_kernel
def _score_all(
    heads: Any, histories: Any, slots: Any, members: Any, pools: Any, entries: Any, readings: Any,
    lag_bins: Any, lags: Any, width: int, ahead: int, horizon: int, are_rates: bool, out: Any,
) -> int:  # fmt: skip
    made = stop = row = 0
    for number in range(len(entries)):
        head, history = heads[slots[number]], histories[slots[number]]
        if head["member"] != members[number]:  # nothing of the last member may enter this one's scores
            head["member"], head["count"], head["skips"] = members[number], 0, are_rates
        start, stop = stop, stop + entries[number]["count"]
        for index in range(start, stop):
            reading = readings[index]
            if head["skips"]:
                head["skips"] = False
                continue
            bin_number = bins.number_of(reading["time"], width)
            # A leap far into the future has no history, and must not wipe out that of the present.
            leaps = head["count"] and head["open"] <= horizon < bin_number - len(history) - ahead
            if not leaps:
                _move_to(head, history, bin_number, ahead, width)
                bins.add(head, width, reading["time"], reading["value"], are_rates)
            if index + 1 < stop and bins.number_of(readings[index + 1]["time"], width) == bin_number:
                continue
            for later in range(bin_number, bin_number + ahead + 1):
                record = out[made]
                record["key"], record["member"], record["pool"] = head["key"], members[number], pools[number]
                record["provenance"] = identity.extend_provenance(reading["provenance"], head["key"])
                record["time"], record["bin"], record["pace"] = reading["time"], later, 1
                row = _row_of(lag_bins, later, row)
                _compare(record, head, history, lags[row], width)
                made += 1
    return made


@lean_kernel
def _row_of(lag_bins: Any, bin_number: int, row: int) -> int:
    """Find a bin's row of lags, from a row that is near it."""
    while row + 1 < len(lag_bins) and lag_bins[row] < bin_number:
        row += 1
    while row and lag_bins[row] > bin_number:
        row -= 1
    return row


@lean_kernel
def _move_to(head: Any, history: Any, bin_number: int, ahead: int, width: int) -> None:
    """`history` is a ring of the bins before the open one, with NaN for a gap."""
    reach = len(history)
    if not head["count"] or bin_number < head["open"]:
        for cell in range(reach):
            history[cell] = math.nan
    elif bin_number > head["open"]:
        for number in range(max(head["open"], bin_number - reach), bin_number):
            history[number % reach] = bins.mean(head, width) if number <= head["open"] + ahead else math.nan
    if bin_number != head["open"]:
        head["count"] = 0


@lean_kernel
def _compare(record: Any, head: Any, history: Any, lags: Any, width: int) -> None:
    """Whether a bin has its history depends on timestamps alone, since every mean is a finite number."""
    mean = bins.mean(head, width)
    for index in range(LAGS):
        number, code = record["bin"] - lags[index], NO_HISTORY
        if max(head["open"] - len(history), head["since"]) <= number < head["open"]:
            earlier = history[number % len(history)]
            if not math.isnan(earlier):
                code = _code_of_comparison(mean, earlier)
        record["comparisons"][index] = code


@lean_kernel
def _code_of_comparison(mean: float, earlier: float) -> int:
    if mean == earlier:
        return 0
    larger = max(abs(mean), abs(earlier))  # dividing by it keeps the sums from overflowing
    size = abs(mean / larger - earlier / larger) / (abs(mean / larger) + abs(earlier / larger))
    code = max(1, round(_LARGEST + _PER_LOG * math.log(max(size, 1e-30))))
    return code if mean > earlier else -code
