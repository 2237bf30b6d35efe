"""Private. A thread that keeps in touch with the cluster while the source reads.

A consumer cannot tell a quiet topic from a dead broker, and does not notice new partitions. The watcher
does both. It also commits group offsets, so that a slow coordinator never holds up reading.
"""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from cpd_flow.kafka.clients.base import REQUEST_SECONDS, Client, Commits, NotAllowed
from cpd_flow.kafka.clock import clock
from cpd_flow.kafka.connection import KafkaError
from cpd_flow.kafka.messages import Partition
from cpd_flow.kafka.source.ends import Answer, Ends

log = logging.getLogger("cpd_flow")

T = TypeVar("T")

_INTERVAL_SECONDS = 1.0
_COMMIT_EVERY = 2.0
_LAST_COMMIT_SECONDS = 3.0

# Given the durable offsets, the group's commits and whether this is the last, it gives what to commit now.
Committer = Callable[[Mapping[Partition, int], Commits, bool], Commits]


def keeping_notes(durable: Mapping[Partition, int], found: Commits, is_last: bool) -> Commits:
    """A worker in the same group relies on the notes beside its offsets."""
    return {partition: (offset, found.get(partition, (0, ""))[1]) for partition, offset in durable.items()}


class Watcher:
    def __init__(self, client: Client, topics: Sequence[str], group: str) -> None:
        """Connect, and note the partitions and their offsets. Raises `KafkaError`."""
        self._client, self._topics, self._group = client, topics, group
        self._admin = client.admin()
        try:
            self.partitions = self._list_partitions()
            self.identities = patiently(lambda: {topic: self._admin.identity(topic) for topic in topics})
            self.firsts = patiently(lambda: self._admin.offsets(self.partitions, end=False))
            answer = patiently(self._ask_for_ends)
        except KafkaError:
            self._admin.close()
            raise
        self.ends = dict(answer.readable)  # as they were at the start
        self.live_ends = Ends(answer)
        self.grown = False
        self.replaced: list[str] = []  # topics that have been deleted and made anew
        self.trouble = ""  # why the last look failed, if it did
        self.last_contact = clock.now()
        self.durable: dict[Partition, int] = {}  # the source sets these, and the watcher commits them
        self.committer: Committer = keeping_notes
        self._commit_failed = False
        self._committed_at = 0.0
        self._stale_client = False
        self._lock = threading.Lock()
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="kafka-watcher", daemon=True).start()

    def close(self) -> None:
        """Commit what is durable, and disconnect."""
        self._closed.set()
        with self._lock:
            if not self.trouble:
                self._commit(is_last=True)
            self._admin.close()

    def update_ends(self) -> None:
        """For a start that has taken a while. Call it before any partition is opened."""
        with self._lock:
            self.ends = dict(patiently(self._ask_for_ends).readable)

    def committed(self) -> Commits:
        """What the group holds now."""
        with self._lock:
            return self._admin.committed(self._group, self.partitions)

    def commit_now(self) -> None:
        """Unlike the commits that it makes by itself, this raises `KafkaError`."""
        with self._lock:
            self._exchange(is_last=False)

    def _list_partitions(self) -> list[Partition]:
        found = []
        for topic in self._topics:
            numbers = self._admin.partitions(topic)
            if numbers is None:
                raise KafkaError(f"topic {topic!r} does not exist; check its name, or create it")
            found += [(topic, number) for number in numbers]
        return found

    def _ask_for_ends(self) -> Answer:
        readable = self._admin.offsets(self.partitions, end=True)
        asked_at = time.monotonic()
        return Answer(asked_at, readable, self._admin.offsets(self.partitions, end=True, committed=False))

    def _run(self) -> None:
        paused = clock.paused()
        while not self._closed.wait(_INTERVAL_SECONDS):
            with self._lock:
                if self._closed.is_set():
                    return
                try:
                    self._look()
                except KafkaError as error:
                    self._stale_client = True
                    self.live_ends.doubt()
                    if clock.paused() == paused:  # otherwise it was this process that did not answer
                        self._note_trouble(error)
                paused = clock.paused()
                if not self._stale_client and clock.now() - self._committed_at >= _COMMIT_EVERY:
                    self._commit()

    def _look(self) -> None:
        if self._stale_client:  # a client that has lost every broker does not always find them again
            fresh = self._client.admin()
            self._admin.close()
            self._admin, self._stale_client = fresh, False
        self.grown = len(self._list_partitions()) > len(self.partitions)
        self.replaced = [
            topic
            for topic, old in self.identities.items()
            if old and self._admin.identity(topic) not in (old, 0)
        ]
        answer = self._ask_for_ends()
        if not self.replaced:
            self.live_ends.note(answer)
        if self.trouble:
            log.info("in touch with Kafka again")
        self.trouble, self.last_contact = "", clock.now()

    def _note_trouble(self, error: KafkaError) -> None:
        if not self.trouble:
            log.warning("lost touch with Kafka, and retrying: %s", error)
        self.trouble = str(error)

    def _commit(self, is_last: bool = False) -> None:
        """Offsets that have not moved are sent again, because the broker expires those of a quiet group."""
        self._committed_at, paused = clock.now(), clock.paused()
        try:
            patiently(lambda: self._exchange(is_last), _LAST_COMMIT_SECONDS if is_last else 0)
            self._commit_failed = False
        except KafkaError as error:
            if clock.paused() > paused:
                return
            if not self._commit_failed:
                log.warning("%s. Nothing is lost, but lag tools will be out of date", error)
            self._commit_failed = True

    def _exchange(self, is_last: bool) -> None:
        if not self.durable and self.committer is keeping_notes:
            return
        found = self._admin.committed(self._group, self.partitions)
        if commits := self.committer(dict(self.durable), found, is_last):
            self._admin.commit(self._group, commits)


def patiently(call: Callable[[], T], seconds: float = REQUEST_SECONDS) -> T:
    """A new partition has no leader for a moment, and a new group no coordinator."""
    deadline = clock.now() + seconds
    while True:
        try:
            return call()
        except KafkaError as error:
            if clock.now() >= deadline or isinstance(error, NotAllowed):
                raise
            time.sleep(0.2)
