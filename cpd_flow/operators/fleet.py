"""Private. What the shards of one `detect` step share within a process."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from cpd_flow.core import checks
from cpd_flow.core.detector import Detector
from cpd_flow.core.noise import as_secret, fingerprint
from cpd_flow.core.settings import Settings
from cpd_flow.core.window.mechanism import mechanism_for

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


class Sensor(Detector):
    """A key's detector, with the public facts that the operator tracks about the key."""

    __slots__ = ("generation", "latest", "partition", "seen", "topic")

    latest: float  # the latest timestamp
    seen: float  # the fleet's clock at the last reading
    topic: str | None
    partition: int | None
    generation: int  # how many keys its shard had evicted when it came

    def _begin_run(self, position: Any) -> None:
        """A key back from eviction counts from 0 again, so with no position it would repeat its noise."""
        returning = position is None and self.generation
        super()._begin_run({"generation": self.generation} if returning else position)


class Fleet:
    def __init__(
        self,
        settings: Settings | Callable[[str], Settings],
        secret: bytes | str | None,
        late: str,
        evict_after: timedelta | None,
        max_keys: int | None,
        stats: Stats,
    ) -> None:
        if not isinstance(settings, Settings) and not callable(settings):
            raise TypeError("settings must be a Settings, or a function from key to Settings")
        if late not in ("keep", "drop"):
            raise ValueError(f"late must be keep or drop, not {late!r}")
        if evict_after is not None and not (
            isinstance(evict_after, timedelta) and evict_after > timedelta(0)
        ):
            raise ValueError("evict_after must be a positive timedelta, or None")
        self._settings, self._secret = settings, as_secret(secret)
        self.secret_fingerprint = None if secret is None else fingerprint(self._secret)
        self.drop_late = late == "drop"
        self.idle_limit = math.inf if evict_after is None else evict_after.total_seconds()
        self.max_keys = math.inf if max_keys is None else checks.whole("max_keys", max_keys, 1, 10**12)
        self.stats = stats
        self.clock = 0.0
        self._ticked = time.monotonic()
        self._sizes: dict[str, int] = {}
        self._restarts_logged = 0

    def new_sensor(self, key: str, generation: int) -> Sensor:
        settings = self._settings if isinstance(self._settings, Settings) else self._settings(key)
        if not isinstance(settings, Settings):
            raise TypeError(f"the settings function gave {type(settings).__name__} for {key!r}, not Settings")
        sensor = Sensor._using(mechanism_for(settings), key, self._secret)
        sensor.latest, sensor.seen, sensor.topic, sensor.partition = -math.inf, self.clock, None, None
        sensor.generation = generation
        return sensor

    def tick(self) -> float:
        """Advance the clock that idleness is measured by. It runs only while readings flow.

        Timestamps never enter it, and a silence counts for at most a tenth of the limit, so neither a
        sensor's wrong clock nor an outage evicts a live key.
        """
        now = time.monotonic()
        gap, longest = now - self._ticked, self.idle_limit / 10
        if gap > 0.0:  # another thread may have ticked since `now`
            self.clock += gap if gap < longest else longest
        self._ticked = now
        return self.clock

    def resize(self, shard: str, size: int) -> None:
        change = size - self._sizes.get(shard, 0)
        self._sizes[shard] = size
        self.stats.live_keys += change

    def note_partition(self, sensor: Sensor, position: tuple[str, int, Any]) -> None:
        topic, partition, _ = position
        if sensor.topic is not None:
            sensor._fork(position)
            self.stats.partition_moves += 1
            if math.log10(self.stats.partition_moves).is_integer():
                log.warning(
                    "key %r came from %s/%s and then %s/%s (%d such moves so far). Order is fixed only "
                    "within a partition, so a replay may give other events and spend epsilon again",
                    sensor.key, sensor.topic, sensor.partition, topic, partition, self.stats.partition_moves,
                )  # fmt: skip
        sensor.topic, sensor.partition = topic, partition

    def log_restarts(self) -> None:
        count, self._restarts_logged = (
            self.stats.restarted_keys - self._restarts_logged,
            self.stats.restarted_keys,
        )
        if count:
            log.warning("settings changed for %d keys; each starts a new run with an empty window", count)
