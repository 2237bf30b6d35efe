"""`Board` holds all the pools of one step. It collects keys' comparisons, closes bins, and releases them."""

import json
import math
import secrets
from collections import Counter, deque
from collections.abc import Collection, Iterable, Sequence
from functools import partial

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import identity, noise
from cpd_flow.core.events import AnyEvent
from cpd_flow.core.identity import Scope
from cpd_flow.core.readings import Rejected
from cpd_flow.core.settings import identifying_fields
from cpd_flow.methods.pooled.analysis import Analysis, StoredAnalysis
from cpd_flow.methods.pooled.incidents import Incidents, Teller
from cpd_flow.methods.pooled.losses import Losses
from cpd_flow.methods.pooled.open_bins import Evidence, OpenBin, OpenBins
from cpd_flow.methods.pooled.release import Ints, release
from cpd_flow.methods.pooled.roster import LONG_AGO, Roster, StoredRoster, members_of
from cpd_flow.methods.pooled.rules import FLEET, LONGEST, Rules
from cpd_flow.methods.pooled.scoring import SCORE, Scores, code_of, comparisons_in


class StoredBoard(msgspec.Struct):
    settings: str
    fingerprint: str
    width: int
    roster: StoredRoster
    first: int | None = None  # the bin whose index is 0
    closed: int = LONG_AGO  # the last bin to close
    start: int = LONG_AGO  # no earlier bin is used, even as history
    provenance: int = 0  # a code of the public facts of every record, in any order
    open_bins: dict[int, OpenBin] = {}
    analysis: StoredAnalysis | None = None
    incidents: Incidents = msgspec.field(default_factory=Incidents)
    losses: Losses = msgspec.field(default_factory=Losses)


class Board:
    """Its noise comes from the system, unless it is given a `scope`. That is for input that is read whole."""

    def __init__(
        self,
        rules: Rules,
        stored: StoredBoard | None = None,
        scope: Scope | None = None,
        summaries: bool = False,
    ) -> None:
        self.rules, self._scope = rules, scope
        self._settings = json.dumps(vars(rules.settings) | identifying_fields(rules.settings))
        starts_again = stored is not None and stored.fingerprint != rules.fingerprint
        if stored is None or starts_again:
            stored = self._started_after(stored)
        self.first, self.closed, self.start = stored.first, stored.closed, stored.start
        self.roster, self.open_bins = Roster(stored.roster), OpenBins(rules, stored.open_bins)
        if starts_again:
            self.roster.seats.used["heard"] = LONG_AGO
        self.analysis = Analysis(rules, stored.analysis, summaries)
        self.incidents, self.losses, self._provenance = stored.incidents, stored.losses, stored.provenance
        # Bins without a word that make a key silent. A summary may be long in coming after a change.
        self._quiet = LONGEST if rules.takes_summaries else 2
        self._active_at: float | None = None  # when a pool's bin last closed, by the worker's clock
        self._names_kept = 0

    def _started_after(self, old: StoredBoard | None) -> StoredBoard:
        """Under new settings the members are kept, closed time stays closed, and one `protect` is skipped."""
        rules = self.rules
        new = StoredBoard(
            self._settings, rules.fingerprint, rules.width, old.roster if old else Roster().dump()
        )
        if old and old.closed != LONG_AGO:
            new.closed = ((old.closed + 1) * old.width - 1) // rules.width
            new.start = new.closed + rules.span + 1
            new.first = None if old.first is None else old.first * old.width // rules.width
            new.incidents = old.incidents
            new.incidents.changed = old.incidents.changed if old.width == rules.width else {}
        return new

    @property
    def bins_closed(self) -> int:
        """From the first, with those in which nobody reported."""
        return 0 if self.first is None else self.closed + 1 - self.first

    def take(self, batches: Sequence[Scores], now: float = math.inf) -> list[tuple[str, Rejected]]:
        """Return what could not be used, by the key of its pool. `now` is the worker's clock, in a stream."""
        rules, records = self.rules, np.frombuffer(b"".join([scores.records for scores in batches]), SCORE)
        names = {code: name for scores in batches for code, name in scores.pools.items()}
        is_future = records["time"] > rules.horizon(now)
        refused = {"in_the_future": records["pool"][is_future]}
        records = records[~is_future] if is_future.any() else records
        seats, pools = self.roster.seat(records, names)
        is_late = records["bin"] <= self.closed
        np.maximum.at(self.roster.seats.rows["heard"], seats[is_late], records["bin"][is_late])
        self.open_bins.add(records[~is_late], seats[~is_late], pools[~is_late], now)
        if self._scope is not None:
            words = records["provenance"] * (records["member"] ^ (records["pool"] << 1) | 1).view(np.uint64)
            self._provenance = (self._provenance + int(words.sum())) % 2**64
        is_real = records["time"] >= records["bin"] * rules.start_of(1) - 1e-3  # or else it only stands in
        refused["late"] = records["pool"][is_late & is_real]
        self.losses.note(int((is_real & ~is_late).sum()), batches, refused)
        if len(self.roster.names) > 2 * self._names_kept + 1000:
            self._drop_names()
        return [
            (rules.key_of(names[code]), Rejected(reason, None, count))
            for reason, codes in refused.items()
            for code, count in Counter(codes.tolist()).items()
        ]

    def evidence(self, now: float) -> Evidence:
        return Evidence(self.roster.seats.used["time"].copy(), now)

    def close_due(self, evidence: Evidence) -> list[AnyEvent]:
        rules, events, waiting = self.rules, [], deque(sorted(self.open_bins.by_number))
        lateness = math.ceil(rules.lateness / rules.start_of(1))
        while due := self.open_bins.first_due(waiting, evidence, self._heard_since(self.closed - lateness)):
            if self.open_bins.by_number[due[-1]].seats >= rules.least:
                self._active_at = evidence.now
            events += self._close([waiting.popleft() for _ in due])
        self.losses.move_on(self.closed)
        self._active_at = self._active_at or evidence.now
        patience = (self._quiet + 1) * (rules.start_of(1) + rules.lateness)
        if evidence.now > self._active_at + patience and len(self.analysis.names) > 1:
            members = sum(self.roster.count(self._heard_since(self.closed - self._quiet)).values())
            events += self._teller(self.closed).of_absences({}, {FLEET: members}, self.closed + 1)
        return events

    def close_all(self) -> list[AnyEvent]:
        """At the end of input that is read whole. Later bins than these hold only stand-ins, or strays."""
        bins, latest = self.open_bins.by_number, self.roster.seats.used["time"].max(initial=-1e11)
        last = self.rules.bin_of(latest)
        last = max((one for one in bins if one <= last and bins[one].seats >= self.rules.least), default=last)
        events = self._close(sorted(number for number in bins if number <= last))
        return events + self.analysis.change_points(self._teller(self.closed), at_once=True)

    def make_room(self, now: float) -> tuple[list[AnyEvent], int]:
        """If open bins hold too much, drop future ones and close the oldest. Also count dropped readings."""
        bins, start_of = self.open_bins.by_number, self.rules.start_of
        future = self.open_bins.excess(sorted((one for one in bins if start_of(one) > now), reverse=True))
        dropped = sum(len(bins.pop(number).all_marks) for number in future)
        self.losses.add({"in_the_future": dropped})
        past = self.open_bins.excess(sorted(one for one in bins if start_of(one + 1) <= now))
        return self._close(past), dropped

    def _close(self, numbers: Iterable[int]) -> list[AnyEvent]:
        events: list[AnyEvent] = []
        for number in numbers:
            marks, seats = self.open_bins.by_number.pop(number).latest_marks(), self.roster.seats.used
            if self.first is None or (number - self.closed > 2 * LONGEST and len(self.analysis.names) == 1):
                self.first = number  # whatever came long before had a wrong clock
            seats["heard"][marks["seat"]], self.closed = number, number
            teller = self._teller(number)
            events += self._release(number, marks, teller) + self.analysis.change_points(teller)
            is_present = self._heard_since(number + 1 - self._quiet)
            is_lost = ~is_present & self._heard_since(number - self._quiet - LONGEST)
            if self.incidents.silent or is_lost.sum() > self.rules.least / 2:
                present, lost, known = (
                    self.roster.count(chosen, "counted_in")
                    for chosen in (is_present, is_lost, is_lost | True)
                )
                present[FLEET], known[FLEET] = int(is_present.sum()), len(seats)
                events += teller.of_returns(present, known)
                events += teller.of_absences(present, lost, number + 1 - self._quiet)
        return events

    def _release(self, number: int, marks: NDArray[np.void], teller: Teller) -> list[AnyEvent]:
        """Public facts alone decide which comparisons count, and which pools are released."""
        rules, seats, names = self.rules, self.roster.seats.used, self.roster.names
        comparisons, members = comparisons_in(marks["comparisons"]), seats["member"][marks["seat"]]
        comparisons[:, [number - lag < self.start for lag in rules.lags(number)]] = np.nan
        _, member_of, keys = np.unique(members, return_inverse=True, return_counts=True)
        counts = ~np.isnan(comparisons).all(axis=1)
        moved = counts | (seats["counted_in"][marks["seat"]] >= 0)
        seats["counted_in"][marks["seat"][moved]] = marks["pool"][moved]

        pools, sizes = (one.tolist() for one in members_of(marks["pool"][counts], members[counts]))
        large = sorted(
            (names[pool], pool, size) for pool, size in zip(pools, sizes, strict=True) if size >= rules.least
        )
        has_room = self.analysis.make_room([name for name, *_ in large], number)
        chosen = [one for one in large if one[0] in has_room]
        place_of = np.full(max(pools, default=0) + 1, -1)
        place_of[[pool for _, pool, _ in chosen]] = np.arange(len(chosen))
        rows = np.flatnonzero(counts)
        rows = rows[place_of[marks["pool"][rows]] >= 0]
        refused = sum(size for name, _, size in large if name not in has_room)
        self.losses.note_bin(sum(sizes), refused, small=sum(sizes) - sum(size for *_, size in large))
        if not chosen:
            return []
        sizes_by_name, band = {name: size for name, _, size in chosen}, self.analysis.band.width
        seed_for = partial(self._seed, [number, band, sizes_by_name])
        released = release(
            rules, comparisons[rows], place_of[marks["pool"][rows]], keys[member_of[rows]], band, seed_for
        )
        pace = float(np.median(seats["pace"][marks["seat"]])) if rules.takes_summaries else 1.0
        return self.analysis.take(number, sizes_by_name, released, teller, pace)

    def _seed(self, facts: list[object], sums: Ints) -> bytes:
        """The true sums are a safety net: other data under the same identity gets other noise."""
        if self._scope is None:
            return secrets.token_bytes(32)
        facts = [self._scope.step, self.rules.fingerprint, self._provenance, *facts, sums.tolist()]
        return noise.seed_for(self._scope.secret, identity.digest(facts))

    def _teller(self, number: int) -> Teller:
        return Teller(self.rules, self.incidents, self.first or 0, number)

    def _heard_since(self, number: int) -> NDArray[np.bool_]:
        return np.asarray(self.roster.seats.used["heard"] >= max(number, LONG_AGO + 1))

    def evict(self, idle_for: float) -> bool:
        """Drop the seats that have been idle for so many seconds and a whole history. Say if any were."""
        rules = self.rules
        since = rules.start_of(self.closed) - max(idle_for, rules.start_of(rules.reach + 2 * LONGEST))
        return self._keep(self.roster.seats.used["time"] >= since)

    def forget(self, keys: Collection[str]) -> None:
        self._keep(~np.isin(self.roster.seats.used["key"], list(map(code_of, keys))))

    def _keep(self, kept: NDArray[np.bool_]) -> bool:
        if kept.all():
            return False
        self.open_bins.renumber(self.roster.keep(kept))
        self._drop_names()
        return True

    def _drop_names(self) -> None:
        self.roster.drop_names(self.open_bins.pools())
        self._names_kept = len(self.roster.names)

    def dump(self) -> StoredBoard:
        """It holds views of live state, so encode it at once."""
        return StoredBoard(
            self._settings, self.rules.fingerprint, self.rules.width, self.roster.dump(), self.first,
            self.closed, self.start, self._provenance, self.open_bins.by_number, self.analysis.dump(),
            self.incidents, self.losses,
        )  # fmt: skip
