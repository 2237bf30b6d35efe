"""What the shards of one `detect` step share within a process.

Bytewax makes a separate object for each shard. The `Context` gives them all the step's checked arguments, its
secret, the clock by which idle keys are evicted, and the counters in `Stats`.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings.
"""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from cpd_flow.core import checks, noise
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.cohort import Cohort, SecretMatch
from cpd_flow.core.prepare.chain import Dropping
from cpd_flow.core.prepare.notices import Notices
from cpd_flow.core.settings import Settings
from cpd_flow.methods.pooled.rules import rules_for
from cpd_flow.operators.admission import Admission, AdmittedKeys
from cpd_flow.operators.labels import Labeller, Labels
from cpd_flow.operators.pools.pooling import Pooling
from cpd_flow.operators.silence.silences import SilenceRules

log = logging.getLogger("cpd_flow")


@dataclass
class Stats:
    """What a `detect` step has seen in this process. None of it depends on a valid reading's value."""

    readings: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    late: int = 0
    partition_moves: int = 0
    live_keys: int = 0
    evicted_keys: int = 0
    restarted_keys: int = 0
    clock_setbacks: int = 0
    stalled_keys: int = 0  # keys that send readings and make no points
    # The share of recent readings that pools could not use, by cause. Only the pools' process has it.
    lost_by_pools: dict[str, float] = field(default_factory=dict)


class Context:
    """Most arguments are those of `detect`. The others are for the worker and the command line.

    - `silence` and `admitted` are described by their classes.
    - `see_cohort` is called with each new cohort, so that the caller can inspect its keys later.
    - `stages` is filled with each shard's count of keys in each stage. When it is given, snapshots also hold
      the labels that `cpd-flow status` shows.
    - `earlier_secret` is another secret under which the same sensors may have been stored.
    - `pools` are the settings of the keys that are in pools, where a function gives others to the rest.
    """

    def __init__(
        self,
        settings: Settings | Callable[[str], Settings],
        *,
        secret: bytes | str | None = None,
        late: str = "keep",
        duplicates: str = "auto",
        evict_after: timedelta | None = None,
        max_keys: int | None = None,
        stats: Stats | None = None,
        summaries: bool = False,
        silence: SilenceRules | None = None,
        labels: Labels | Callable[[str], Labels | None] | None = None,
        admitted: AdmittedKeys | None = None,
        see_cohort: Callable[[Cohort], None] = lambda _: None,
        stages: dict[str, list[int]] | None = None,
        earlier_secret: bytes | None = None,
        finite: bool = False,
        pools: Settings | None = None,
    ) -> None:
        if not isinstance(settings, Settings) and not callable(settings):
            raise TypeError("settings must be a Settings, or a function from key to Settings")
        pools = settings if isinstance(settings, Settings) else pools
        self.pooling = Pooling(rules_for(pools), finite) if pools and pools.pool_by else None
        self._dropping = Dropping.of(late, duplicates)
        if evict_after is not None and not (
            isinstance(evict_after, timedelta) and evict_after > timedelta(0)
        ):
            raise ValueError("evict_after must be a positive timedelta, or None")
        given = noise.as_secret(secret)
        self._settings, self._secret = settings, None if secret is None else _keyed_by(duplicates, given)
        self.summaries, self._see_cohort, self.stages = summaries, see_cohort, stages
        self.keeps_labels = silence is not None or stages is not None
        limit = math.inf if max_keys is None else checks.whole("max_keys", max_keys, 1, 10**12)
        self.admission, self.silence, self.labeller = Admission(limit, admitted), silence, Labeller(labels)
        self.secret_fingerprint = None if self._secret is None else noise.fingerprint(self._secret)
        secrets = (given, noise.as_secret(earlier_secret)) if earlier_secret else (given,)
        self._of_the_same_series = {
            noise.fingerprint(_keyed_by(choice, one)) for one in secrets for choice in ("keep", "drop")
        }
        self.idle_limit = math.inf if evict_after is None else evict_after.total_seconds()
        self.evicts = evict_after is not None
        self.stats = stats or Stats()
        self.step = ""  # its full name, which Bytewax gives once the step is added to a flow
        self.clock = 0.0
        self._ticked = time.monotonic()
        self._sizes: dict[str, int] = {}
        self._stalled: dict[str, int] = {}
        self.notices = Notices()
        self._spans_restarted = False
        self._moves = self._unlogged_restarts = 0

    def settings_for(self, key: str) -> Settings:
        settings = self._settings if isinstance(self._settings, Settings) else self._settings(key)
        if not isinstance(settings, Settings):
            raise TypeError(f"the settings function gave {type(settings).__name__} for {key!r}, not Settings")
        if settings.pool_by and self.pooling is None:
            raise ValueError("all the pools of a step have one Settings: give that, and not a function")
        return settings

    def by_settings(self, keys: Sequence[str]) -> dict[Settings, list[int]]:
        """Group keys by their settings. Return each `Settings` with the indexes of its keys in `keys`."""
        indices: dict[Settings, list[int]] = {}
        previous, indices_of_previous = None, []
        for index, settings in enumerate(map(self.settings_for, keys)):
            if settings is not previous:  # hashing a `Settings` is slow
                previous, indices_of_previous = settings, indices.setdefault(settings, [])
            indices_of_previous.append(index)
        return indices

    @property
    def scope(self) -> Scope:
        """The secret and step name that key the noise.

        If no secret was given, a random one is drawn. A later run of the dataflow may bring other readings,
        which must not meet the same noise.
        """
        return Scope(self._secret or noise.as_secret(None), self.step)

    def new_cohort(self, settings: Settings) -> Cohort:
        cohort = Cohort(settings, self.scope, self._dropping, summaries=self.summaries)
        self._see_cohort(cohort)
        return cohort

    def match_of(self, stored_fingerprint: Any) -> SecretMatch:
        """Compare the secret that a snapshot was stored under with this step's secret."""
        if self.secret_fingerprint is None or stored_fingerprint in (None, self.secret_fingerprint):
            return SecretMatch.SAME
        return SecretMatch.SAME_SERIES if stored_fingerprint in self._of_the_same_series else SecretMatch.NONE

    def tick(self) -> float:
        """Advance and return the clock that measures how long keys are idle.

        It runs only while readings flow.

        It ignores timestamps, and a gap between batches counts for at most a tenth of `evict_after`. So
        neither a sensor's wrong clock nor an outage can evict a live key.
        """
        now = time.monotonic()
        gap, longest = now - self._ticked, self.idle_limit / 10
        if gap > 0.0:  # another thread may have ticked since `now`
            self.clock += gap if gap < longest else longest
        self._ticked = now
        return self.clock

    def resize(self, shard: str, size: int) -> None:
        self.stats.live_keys += size - self._sizes.get(shard, 0)
        self._sizes[shard] = size

    def count_stalled(self, shard: str, count: int) -> None:
        self.stats.stalled_keys += count - self._stalled.get(shard, 0)
        self._stalled[shard] = count

    def note_move(self, key: str, position: Any) -> None:
        """Count a key that has changed partition. Warn at the 1st, 10th, 100th such move, and so on."""
        self._moves += 1
        self.stats.partition_moves += 1
        if math.log10(self._moves).is_integer():
            log.warning(
                "key %r came from another partition and then from %s/%s (%d such moves so far). Order is "
                "fixed only within a partition, so a replay may give other events and spend epsilon again",
                key, position[0], position[1], self._moves,
            )  # fmt: skip

    def note_restarts(self, count: int, *, of_spans: bool) -> None:
        self._spans_restarted |= of_spans
        self.stats.restarted_keys += count
        self._unlogged_restarts += count

    def log_restarts(self) -> None:
        count, self._unlogged_restarts = self._unlogged_restarts, 0
        if count:
            log.warning("settings changed for %d keys; each starts a new run with an empty window", count)
        if count and self._spans_restarted:
            log.warning(
                "where protect is a duration and every, protect or counter has changed, a key now drops its "
                "readings as late for one protect, so that no span is paid for twice"
            )


def _keyed_by(duplicates: str, secret: bytes) -> bytes:
    """Return the secret to use for this choice of `duplicates`.

    Keys stored with `duplicates="drop"` have their noise from a derived secret, and need it to resume.
    """
    return noise.as_secret(secret + b"without duplicates") if duplicates == "drop" else secret
