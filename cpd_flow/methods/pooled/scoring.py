"""Scoring each key's bins against that key's own history. No other code of pools sees a value.

A bin is scored again at each of its readings, and its last score counts. So a bin needs no later reading to
close it, and a member that falls silent loses nothing that it had sent.
"""

import hashlib
import math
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
from cpd_flow.methods.pooled.rules import Rules

TABLE = "pool"  # begins the names of a scorer's tables
FULL = 120  # the score of a bin that is above all its history
NO_HISTORY = -1

SCORE = np.dtype(
    [
        ("key", np.int64),  # this and the next two are codes of names
        ("member", np.int64),
        ("pool", np.int64),
        ("generation", np.int64),
        ("provenance", np.uint64),
        ("time", np.float64),
        ("bin", np.int64),
        ("pace", np.float32),  # how much of `false_alarm_every` a bin uses up
        ("gaps", np.int32),  # a bit for each bin of its history that it lacked, or `NO_HISTORY`
        ("score", np.int64),  # the only field that depends on a value
    ]
)
_HEAD = np.dtype([*bins.ROW.descr, *((name, np.int64) for name in ("key", "member", "generation", "skips"))])
_FRESH = 3  # bins after its own, in which a summary stands in for a later one


class Scores(msgspec.Struct, frozen=True, gc=False):
    """Records of `SCORE`, and the names of their pools. They are as secret as readings."""

    records: bytes
    pools: dict[int, str]

    def __repr__(self) -> str:
        return "Scores(<hidden>)"

    def __rich_repr__(self) -> Any:
        yield "records", len(self.records) // SCORE.itemsize


def code_of(name: str) -> int:
    digest = hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)


_code_of_pool = lru_cache(maxsize=16_384)(code_of)


def lacks(labels: Mapping[str, str] | None, settings: Settings) -> str | None:
    """Why a reading with these labels can be in no pool, as the reason of a rejection."""
    if not labels or labels.get(settings.pool_by or "") in (None, ""):
        return "no_pool"
    return "no_member" if settings.member_by and labels.get(settings.member_by) in (None, "") else None


def all_are_labelled(labels: Sequence[Any], settings: Settings) -> bool:
    """A quick way to know that none `lacks` anything. It may say no when it is unsure."""
    try:
        return all(
            all(map(itemgetter(name), labels)) for name in (settings.pool_by, settings.member_by) if name
        )
    except (KeyError, TypeError):
        return False


class Scorer:
    """For the keys of one cohort. Its tables go by their slots."""

    def __init__(self, rules: Rules) -> None:
        self._rules, shape = rules, f"{rules.width} {rules.reach}"  # under another, keys start anew
        self._heads = KeyRows(f"{TABLE} bin {shape}", _HEAD)
        self._histories = KeyRows(
            f"{TABLE} history {shape}", np.dtype([("ring", np.float64, (rules.reach,))])
        )
        self.tables = [self._heads, self._histories]

    def name_keys(self, keys: Sequence[str], generations: NDArray[np.int64]) -> None:
        """Those that were added last."""
        rows = self._heads.table.used[len(self._heads.table) - len(keys) :]
        rows["key"], rows["generation"] = list(map(code_of, keys)), generations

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
        out = np.empty(len(batch.readings) * (1 + ahead), SCORE)
        made = _score_all(
            heads, self._histories.table.rows["ring"], slots, members, np.array(pools, np.int64),
            batch.entries, batch.readings, rules.lags(batch.readings["time"]), rules.width, ahead,
            settings.counter and not ahead, out,
        )  # fmt: skip
        if paces is not None:
            out["pace"] = np.repeat(paces, 1 + ahead)
        return Scores(out[:made].tobytes(), dict(zip(pools, names, strict=True)))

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
    heads: Any, histories: Any, slots: Any, members: Any, pools: Any, entries: Any, readings: Any, lags: Any,
    width: int, ahead: int, are_rates: bool, out: Any,
) -> int:  # fmt: skip
    made = stop = 0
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
            _move_to(head, history, bin_number, ahead, width)
            bins.add(head, width, reading["time"], reading["value"], are_rates)
            if index + 1 < stop and bins.number_of(readings[index + 1]["time"], width) == bin_number:
                continue
            for later in range(bin_number, bin_number + ahead + 1):
                record = out[made]
                record["key"], record["generation"] = head["key"], head["generation"]
                record["member"], record["pool"] = members[number], pools[number]
                record["provenance"] = identity.extend_provenance(reading["provenance"], head["key"])
                record["time"], record["bin"], record["pace"] = reading["time"], later, 1
                _compare(record, head, history, lags[min(index, len(lags) - 1)], width)
                made += 1
    return made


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
    mean, total, count, gaps = bins.mean(head, width), 0, 0, 0
    for bit in range(len(lags)):
        number, earlier = record["bin"] - lags[bit], math.nan
        if head["open"] - len(history) <= number < head["open"]:
            earlier = history[number % len(history)]
        total += int(mean > earlier) - int(mean < earlier)
        count += not math.isnan(earlier)
        gaps |= int(math.isnan(earlier)) << bit
    record["score"], record["gaps"] = round(FULL * total / max(1, count)), gaps if count else NO_HISTORY
