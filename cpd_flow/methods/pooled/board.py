"""`Board` holds all the pools of one step. It collects keys' scores, closes bins, and raises events."""

import math
import secrets
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import identity, noise
from cpd_flow.core.events import Alarm, ChangePoint, Event
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.table import StoredTable
from cpd_flow.core.readings import Rejected
from cpd_flow.core.times import to_datetime
from cpd_flow.methods.pooled.leads import Floats
from cpd_flow.methods.pooled.open_bins import MARK, Evidence, OpenBin, OpenBins
from cpd_flow.methods.pooled.roster import KEPT, NEVER, NOWHERE, Roster, StoredRoster
from cpd_flow.methods.pooled.rules import WAIT, Rules
from cpd_flow.methods.pooled.runs import Finding, Runs
from cpd_flow.methods.pooled.scoring import SCORE, Scores, code_of


class StoredBoard(msgspec.Struct):
    fingerprint: str
    width: int
    first: int
    closed: int | None
    roster: StoredRoster
    runs: StoredTable
    open_bins: dict[int, OpenBin]
    provenance: int


class Board:
    """Its noise comes from the system, unless it is given a `scope`. That is for input that is read whole.

    Under stored state of other rules it starts anew, but after the bins that had closed.
    """

    def __init__(self, rules: Rules, stored: StoredBoard | None = None, scope: Scope | None = None) -> None:
        self.rules, self._scope = rules, scope
        self.first, self.closed = (stored.first, stored.closed) if stored else (0, None)
        if stored and stored.fingerprint != rules.fingerprint:
            if self.closed is not None:
                self.closed = ((self.closed + 1) * stored.width - 1) // rules.width
            self.first, stored = NEVER, None
        self.roster = Roster(rules, stored.roster if stored else None)
        self.runs = Runs(rules, self.roster, self._draw, stored.runs if stored else None)
        self.open_bins = OpenBins(rules, stored.open_bins if stored else None)
        self._provenance = (
            stored.provenance if stored else 0
        )  # a code of the public facts of every score, in any order

    @property
    def bins_closed(self) -> int:
        """From the first, with those in which nobody reported."""
        return 0 if self.closed is None else max(0, self.closed + 1 - self.first)

    def key_of(self, name: str | None) -> str:
        return f"{self.rules.settings.pool_by}={name}"

    def take(self, batches: Sequence[Scores], now: float) -> list[tuple[str, Rejected]]:
        """Give what could not be used, by the key of its pool."""
        records = np.frombuffer(b"".join([scores.records for scores in batches]), SCORE)
        names = {code: name for scores in batches for code, name in scores.pools.items()}
        closed = -NEVER if self.closed is None else self.closed
        seats = self.roster.seat(records, names, closed)
        is_late, has_no_room = (records["bin"] <= closed) & (seats != NOWHERE), seats == NOWHERE
        used = ~is_late & ~has_no_room
        self.open_bins.add(records[used], seats[used], now)
        if self._scope is not None:
            words = records["provenance"] * (records["member"] ^ (records["pool"] << 1) | 1).view(np.uint64)
            self._provenance = (self._provenance + int(words.sum())) % 2**64
        is_late &= records["time"] >= records["bin"] * self.rules.start_of(1) - 1e-3  # else it only stands in
        return [
            (self.key_of(names[code]), Rejected(reason, None, count))
            for reason, marks in (("late", is_late), ("too_many_pools", has_no_room))
            for code, count in Counter(records["pool"][marks].tolist()).items()
        ]

    def evidence(self, now: float) -> Evidence:
        return Evidence(self.roster.seats.used["time"].copy(), now)

    def close_due(self, evidence: Evidence) -> list[Event]:
        return self._close(self.open_bins.due(self.closed, evidence))

    def close_all(self) -> list[Event]:
        """At the end of input that is read whole. Later bins than these hold only stand-ins, or strays."""
        bins, last = (
            self.open_bins.by_number,
            self.rules.bin_of(self.roster.seats.used["time"].max(initial=-1e11)),
        )
        last = max((one for one in bins if one <= last and bins[one].seats >= self.rules.least), default=last)
        return self._close(sorted(number for number in bins if number <= last))

    def drop_excess(self, now: float) -> list[tuple[str, Rejected]]:
        """Wrong clocks fill bins of the future. Where room is short, those go first."""
        bins, present = self.open_bins.by_number, self.rules.bin_of(now) + KEPT
        dropped = self.open_bins.excess(sorted((one for one in bins if one > present), reverse=True))
        count = sum(len(bins.pop(number).marks) for number in dropped) // MARK.itemsize
        return [(self.key_of("*"), Rejected("bad_timestamp", None, count))] * (count > 0)

    def close_excess(self) -> list[Event]:
        return self._close(self.open_bins.excess(sorted(self.open_bins.by_number)))

    def _close(self, numbers: Iterable[int]) -> list[Event]:
        events: list[Event] = []
        for number in numbers:
            last = number - NEVER if self.closed is None else self.closed
            if not self.runs.rows["entered"].any() and (number - last > KEPT or self.first == NEVER):
                self.first = number  # whatever came long before had a wrong clock
            marks = self.open_bins.by_number.pop(number).latest_marks()
            events += map(self._event, self.runs.close(number, last, marks))
            self.closed = number
        return events

    def _event(self, found: Finding) -> Event:
        rules, settings, name = self.rules, self.rules.settings, self.roster.names[found.pool]
        detected = found.alarm + WAIT * (found.change is not None)

        def id_of(kind: str) -> str:
            return identity.digest([rules.fingerprint, name, found.alarm, found.sign, kind])[:16].hex()

        fields: dict[str, Any] = {
            "key": self.key_of(name),
            "labels": {settings.pool_by: name},
            "watch": "trend" if settings.watch == "trend" else "level",
            "direction": "up" if found.sign > 0 else "down",
            "detected_index": detected - self.first,
            "detected_at": to_datetime(rules.start_of(detected)),
            "epsilon": settings.epsilon if math.isfinite(settings.epsilon) else None,
            "members": found.members,
        }
        if found.change is None:
            return Alarm(**fields, id=id_of("alarm"))
        return ChangePoint(
            **fields,
            id=id_of("change_point"),
            alarm_id=id_of("alarm"),
            index=found.change - self.first,
            timestamp=to_datetime(rules.start_of(found.change)),
        )

    def _draw(self, purpose: bytes, number: int, count: int) -> Floats:
        names, scope = self.roster.names, self._scope
        if scope is None:
            seed = secrets.token_bytes(32)
        else:
            members, pools = self.roster.members.used, np.array([code_of(name or "") | 1 for name in names])
            placed = int((members["code"] * pools[members["pool"]]).sum())
            facts = [scope.step, self.rules.fingerprint, placed, self._provenance, number]
            seed = noise.seed_for(scope.secret, identity.digest(facts))
        draws = noise.draw(seed, purpose, 0, len(names) * count, 1.0, one_sided=True).reshape(-1, count)
        return draws[np.argsort(np.argsort([name or "" for name in names]))]  # whichever pool came first

    def evict(self, idle_for: float) -> bool:
        """Drop the seats that have been idle for so many seconds and a whole history. Say if any were."""
        since = (self.closed or 0) - max(idle_for / self.rules.start_of(1), self.rules.reach + KEPT)
        kept = self.roster.seats.used["heard"] >= since
        self._keep(kept)
        return not kept.all()

    def forget(self, keys: Collection[str]) -> None:
        self._keep(~np.isin(self.roster.seats.used["key"], list(map(code_of, keys))))

    def _keep(self, kept: NDArray[np.bool_]) -> None:
        if not kept.all():
            self.open_bins.renumber(self.roster.keep(kept, self.runs.rows["entered"]))

    def dump(self) -> StoredBoard:
        """It holds views of live state, so encode it at once."""
        return StoredBoard(
            self.rules.fingerprint, self.rules.width, self.first, self.closed, self.roster.dump(),
            self.runs.dump(), self.open_bins.by_number, self._provenance,
        )  # fmt: skip
