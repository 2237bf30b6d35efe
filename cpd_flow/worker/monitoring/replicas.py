"""Noticing another worker that reads the same partitions in the same group, from a state of its own.

Workers do not join their group, so Kafka does not share partitions among them. But each commits its offsets
every few seconds with a note of its own, and so can see another's.
"""

import logging
import math
import random
import threading
import time
from collections.abc import Collection, Mapping
from contextlib import closing, suppress

from cpd_flow.kafka import Connection, KafkaError
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.messages import Partition
from cpd_flow.kafka.source.intake import Intake
from cpd_flow.kafka.source.watcher import SIGNATURE

log = logging.getLogger("cpd_flow")

_LOOK_EVERY = (0.5, 2.5)  # seconds, at random, so as not to fall into step with the commits
_RETRY_SECONDS = 10.0
_REMEMBER_SECONDS = 60.0

Commits = Mapping[Partition, tuple[int, str]]


class Replicas:
    def __init__(self, group: str) -> None:
        self._group = group
        self._last: Commits | None = None
        self._seen_at = self._warned_at = -math.inf

    @property
    def seen_lately(self) -> bool:
        return time.monotonic() - self._seen_at < _REMEMBER_SECONDS

    def watch(self, connection: Connection, intake: Intake) -> None:
        """It has a thread and a client of its own, so that a slow coordinator holds up nothing else."""
        partitions = intake.connect().partitions

        def look() -> None:
            while True:
                # The watcher already reports an outage, or a group that may not be used.
                with suppress(KafkaError), closing(client_for(connection).admin()) as admin:
                    while True:
                        self.note(admin.committed(self._group, partitions), intake.open_partitions)
                        time.sleep(random.uniform(*_LOOK_EVERY))
                time.sleep(_RETRY_SECONDS)

        threading.Thread(target=look, name="replicas", daemon=True).start()

    def note(self, commits: Commits, own: Collection[Partition]) -> None:
        """A commit that was there at the first look may be from a worker that has since stopped."""
        last, self._last = commits if self._last is None else self._last, commits
        shared = [
            partition
            for partition, (offset, note) in commits.items()
            if partition in own and (offset, note) != last.get(partition) and not note.startswith(SIGNATURE)
        ]
        if not shared:
            return
        self._seen_at = time.monotonic()
        if self._seen_at - self._warned_at >= _REMEMBER_SECONDS:
            self._warned_at = self._seen_at
            log.error(
                "ANOTHER WORKER IS READING %s/%d in group %r. Workers with their own state directories do "
                "not share the work: each publishes its own events, which spends epsilon again. Stop one, "
                "or make them a cluster with --addresses. If both are meant, give each its own --group",
                *shared[0], self._group,
            )  # fmt: skip
