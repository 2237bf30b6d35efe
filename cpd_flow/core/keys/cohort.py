"""A *cohort* is a group of keys that share one `Settings`. It takes their readings and gives their events.

`Cohort.take` shows the whole path. The screens drop readings, the ledger counts them and works out their
provenance, the counter and bins make points, and the method watches the points.
"""

import json
from collections.abc import Callable, Sequence
from enum import Enum, auto
from itertools import compress

import msgspec
import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.batch import Batch
from cpd_flow.core.events import Summary
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys import ledger
from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.core.prepare.chain import KEEP_ALL, Chain, Dropped, Dropping, dropped_in
from cpd_flow.core.prepare.spent import Spent, spent_in_pools
from cpd_flow.core.prepare.step import BEHIND
from cpd_flow.core.settings import Settings, traits_of
from cpd_flow.core.status.survey import Survey
from cpd_flow.methods.catalogue import TRAITS
from cpd_flow.methods.interface import Method, Raised, method_for
from cpd_flow.methods.pooled.rules import rules_for
from cpd_flow.methods.pooled.scoring import Scorer, Scores


class SecretMatch(Enum):
    """How the secret that keys were stored under compares with this run's."""

    SAME = auto()
    SAME_SERIES = auto()  # the secret differs, but the readings are known to come from the same sensors
    NONE = auto()


class StoredCohort(msgspec.Struct):
    fingerprint: str
    keys: list[str]
    ledger: StoredTable
    method: msgspec.Raw  # what the method's `dump` gave; it stays encoded until the method adopts it
    preparation: dict[str, StoredTable] = {}  # by the name of the step


class Outcome(msgspec.Struct, gc=False):
    """The events that a batch raised, and what happened to its readings. Entries are given by number."""

    raised: Raised
    late: int = 0  # readings, whether kept or dropped
    moved: Sequence[int] = ()  # entries whose key came from another partition before
    dropped: Sequence[Dropped] = ()
    tally: NDArray[np.int64] | None = None  # of the preparation, unless it is all zeros
    scores: Scores | None = None  # for pools
    unpooled: Sequence[tuple[str, str]] = ()  # the key of each summary that is in no pool, and the reason

    def entries_with(self, column: int) -> list[int]:
        """List the entries that are counted in one column of the tally, each once for every count."""
        if self.tally is None:
            return []
        entries: list[int] = np.repeat(np.arange(len(self.tally)), self.tally[:, column]).tolist()
        return entries


class Cohort:
    """A key's *slot* is its place in `keys`, and in every table that is kept for it."""

    def __init__(
        self, settings: Settings, scope: Scope, dropping: Dropping = KEEP_ALL, *, summaries: bool = False
    ) -> None:
        self.settings = settings
        self.keys: list[str] = []
        self.ledger = Table(ledger.ROW)
        self._scorer = Scorer(rules_for(settings)) if settings.pool_by else None
        self.chain = Chain(settings, dropping, self._scorer.tables if self._scorer else ())
        self._tells_summaries, self._watches_keys = summaries, traits_of(settings).watches_keys
        self.method = method_for(settings, scope, summaries or self._scorer is not None)
        # A report on a user's own files sets this, to be shown the raw points.
        self.see_points: Callable[[Batch], None] | None = None
        self._record, self._has_moved = ledger.recorder(), np.empty(0, np.bool_)

    def add(self, keys: Sequence[str], generation: int, clock: float) -> None:
        ledger.start_rows(self.ledger.grow(len(keys)), generation, clock)
        self.keys += keys
        self.method.add(keys, [generation] * len(keys), self.chain.add([0] * len(keys)))
        if self._scorer:
            self._scorer.start_keys(keys)

    def take(self, batch: Batch, slots: NDArray[np.int64], clock: float) -> Outcome | None:
        """Process a batch. `slots` has each entry's slot. Return None if there is nothing to report."""
        return self.take_in_place(batch.working_copy(), slots, clock)

    def take_in_place(self, batch: Batch, slots: NDArray[np.int64], clock: float) -> Outcome | None:
        """Like `take`, for a caller that has no more use for the batch's readings."""
        if len(self._has_moved) < len(slots):
            self._has_moved = np.empty(len(slots), np.bool_)
        has_moved = self._has_moved
        tally = self.chain.screen(batch, slots)
        late, moves = self._record(self.ledger.rows, slots, batch.entries, batch.readings, clock, has_moved)
        moved = np.flatnonzero(has_moved[: len(slots)]).tolist() if moves else ()
        if tally is not None:
            batch = self.chain.make_points(batch, slots, tally)
            late = 0 if self.chain.clock else late  # the clock knows better
            tally = tally if np.count_nonzero(tally) else None
        if self.see_points:
            self.see_points(batch)
        raised = self.method.take(batch, slots)
        if tally is None and not (raised or late or moved or not self._watches_keys):
            return None
        outcome = Outcome(raised, late, moved)
        if tally is not None:
            outcome.late += int(tally[:, BEHIND].sum())
            outcome.dropped, outcome.tally = dropped_in(tally), tally
            for entry, _, count in outcome.dropped:
                self.ledger.rows["count"][slots[entry]] -= count
        if self._scorer:
            self._score(self._scorer, batch, slots, outcome)
        return outcome

    def _score(self, scorer: Scorer, points: Batch, slots: NDArray[np.int64], outcome: Outcome) -> None:
        if not self._watches_keys:
            scores, lost = scorer.of_points(points, slots), [one[1:] for one in outcome.dropped]
            outcome.scores = msgspec.structs.replace(scores, lost=lost) if lost else scores
            return
        found = [(entry, event) for entry, event in outcome.raised if isinstance(event, Summary)]
        outcome.scores, outcome.unpooled = scorer.of_summaries(found, points.labels, slots)
        if outcome.unpooled:
            lost = [(reason, 1) for _, reason in outcome.unpooled]
            outcome.scores = msgspec.structs.replace(outcome.scores or Scores(b"", {}), lost=lost)
        if not self._tells_summaries:
            outcome.raised = [item for item in outcome.raised if not isinstance(item[1], Summary)]

    def survey(self) -> Survey:
        stalls = self.chain.stalls and self.chain.stalls.table.used
        return Survey.of(self.settings, self.keys, self.method.progress(), self.ledger.used, stalls)

    @property
    def stalled_keys(self) -> int:
        return int(self.chain.stalls.table.used["stalled"].sum()) if self.chain.stalls else 0

    def keep(self, kept: NDArray[np.bool_]) -> None:
        """Forget the keys that are not marked. The others close up, in order."""
        self.keys = list(compress(self.keys, kept))
        self.ledger.keep(kept)
        self.chain.keep(kept)
        self.method.keep(kept)

    def dump(self) -> StoredCohort:
        """Return the state to store. It holds views of live arrays, so encode it before the next batch."""
        return StoredCohort(
            self.method.fingerprint, self.keys, self.ledger.dump(), self.method.dump(), self.chain.dump()
        )

    def adopt(
        self, stored: StoredCohort, chosen: NDArray[np.intp], *, secret_match: SecretMatch, shift: float
    ) -> bool:
        """Add the keys that had the `chosen` slots, with their clock moved by `shift` seconds.

        The result is False if they start afresh, with only their public facts.
        """
        keys = [stored.keys[slot] for slot in chosen.tolist()]
        rows = self.ledger.adopt(stored.ledger, chosen)
        rows["seen"] += shift
        self.keys += keys
        is_same = secret_match is SecretMatch.SAME and stored.fingerprint == self.method.fingerprint
        carries_on = can_carry_on(self.method, stored.fingerprint, secret_match)
        tables = stored.preparation | ({Spent.name: spent} if (spent := spent_by(stored)) else {})
        self.chain.adopt(tables, chosen, rows["latest"], afresh=not carries_on)
        if self._scorer and not (carries_on and self._scorer.tables[0].name in tables):
            self._scorer.start_keys(keys, rows["latest"])
        if is_same:
            self.method.adopt(stored.method, chosen, keys)
        elif carries_on:
            self.method.take_over(stored.method, chosen, keys, stored.fingerprint)
            if self.settings.epsilon > json.loads(stored.fingerprint)["epsilon"]:
                # The readings that it holds were promised the smaller epsilon.
                totals = self.chain.forget_readings(len(self.keys) - len(keys))
                rows["count"] -= totals * (self.settings.every is None)
        else:
            indices = self.chain.first_indices(rows["count"].tolist())
            self.method.add(keys, rows["generation"].tolist(), indices)
        return carries_on


def can_carry_on(method: Method, fingerprint: str, secret_match: SecretMatch) -> bool:
    """Whether keys that were stored under that fingerprint keep what they have learned."""
    if secret_match is SecretMatch.SAME and fingerprint == method.fingerprint:
        return True
    return secret_match is not SecretMatch.NONE and method.can_take_over(fingerprint)


def spent_by(stored: StoredCohort) -> StoredTable | None:
    """Return the time that a stored cohort's keys have spent, if `protect` was a duration."""
    settings = json.loads(stored.fingerprint)
    if TRAITS[settings["method"]].watches_keys:
        return stored.preparation.get(Spent.name)
    return spent_in_pools(settings["every"], settings["protect"], stored.ledger.array()["latest"])
