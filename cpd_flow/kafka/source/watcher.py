"""A background thread that checks the cluster once a second while the source reads.

A consumer cannot tell a quiet topic from a dead broker, and does not notice new partitions. The `Watcher`
does both, by asking where each partition ends. It also commits the group's offsets, so that a slow commit
never holds up reading.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from cpd_flow.kafka.clients.base import REQUEST_SECONDS, Client, Commits, NotAllowed
from cpd_flow.kafka.clock import clock
from cpd_flow.kafka.connection import KafkaError
from cpd_flow.kafka.messages import Partition

log = logging.getLogger("cpd_flow")

T = TypeVar("T")

_INTERVAL_SECONDS = 1.0
_COMMIT_EVERY = 2.0
_LAST_COMMIT_SECONDS = 3.0
_FRESH_SECONDS = 4.0  # for how long an end offset counts as recent
_HELD_SECONDS = 15.0  # warn when an open transaction has held up a partition for this long
_WARN_EVERY = 600.0  # a producer with long transactions would otherwise cause a warning for each

# A committer decides what to commit. It is given the durable offsets, what the group holds now, and whether
# this is the last commit before the watcher closes.
Committer = Callable[[Mapping[Partition, int], Commits, bool], Commits]


def keeping_notes(durable: Mapping[Partition, int], found: Commits, is_last: bool) -> Commits:
    """The default `Committer`. It commits the durable offsets, and leaves the note beside each as it is.

    A `cpd-flow run` worker in the same group keeps its own records in those notes.
    """
    return {partition: (offset, found.get(partition, (0, ""))[1]) for partition, offset in durable.items()}


@dataclass(frozen=True)
class EndOffsets:
    """Where each partition ended, according to one answer from the brokers."""

    asked_at: float  # by `time.monotonic`, because an answer also grows stale while the process is paused
    readable: Mapping[Partition, int]  # up to the first record of any open transaction
    written: Mapping[Partition, int]  # open transactions included


class RecentEnds:
    """The end offsets of the last few seconds, by which a reader can tell that it has caught up.

    The watcher's thread writes them, and the readers' threads read them.
    """

    def __init__(self, first: EndOffsets) -> None:
        self.latest = first
        self._recent = [first]  # oldest first
        self._held_since: dict[Partition, float] = {}
        self._warned_at: dict[Partition, float] = {}

    def note(self, answer: EndOffsets) -> None:
        self._warn_of_open_transactions(answer)
        self._recent = [*self._fresh(), answer]
        self.latest = answer

    def forget_recent(self) -> None:
        """Call when contact is lost. No reader counts as caught up until the brokers answer again."""
        self._recent = []

    def reached(self, offsets: Mapping[Partition, int]) -> dict[Partition, float]:
        """The partitions that have been read to a recent end, each with the time of the latest such end.

        Any end of the last few seconds counts, because a reader of a busy topic is seldom at the very newest.
        """
        return {
            partition: answer.asked_at
            for answer in self._fresh()
            for partition, offset in offsets.items()
            if offset >= answer.written[partition]
        }

    def _fresh(self) -> list[EndOffsets]:
        return [answer for answer in self._recent if time.monotonic() - answer.asked_at < _FRESH_SECONDS]

    def _warn_of_open_transactions(self, answer: EndOffsets) -> None:
        now = clock.now()
        for partition, readable in answer.readable.items():
            waiting = answer.written[partition] - readable
            if waiting <= 0 or readable != self.latest.readable[partition]:
                self._held_since.pop(partition, None)
                continue
            held = now - self._held_since.setdefault(partition, now)
            if held >= _HELD_SECONDS and now - self._warned_at.get(partition, -math.inf) >= _WARN_EVERY:
                self._warned_at[partition] = now
                log.warning(
                    "an open transaction has held %s/%d at offset %d for %.0f s, with %d offsets waiting. "
                    "They are read once its producer commits or aborts it, or it times out",
                    *partition, readable, held, waiting,
                )  # fmt: skip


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
        self.recent_ends = RecentEnds(answer)
        self.has_new_partitions = False  # whether partitions have been added since the start
        self.replaced: list[str] = []  # topics that have been deleted and made anew
        self.trouble = ""  # why the last check failed, if it did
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
        """Ask for `ends` again, after a slow start. Call this before any partition is opened."""
        with self._lock:
            self.ends = dict(patiently(self._ask_for_ends).readable)

    def committed(self) -> Commits:
        """The offsets and notes that the group has committed."""
        with self._lock:
            return self._admin.committed(self._group, self.partitions)

    def commit_now(self) -> None:
        """Commit at once. A failure raises `KafkaError`, whereas a background commit only logs it."""
        with self._lock:
            self._commit_once(is_last=False)

    def _list_partitions(self) -> list[Partition]:
        found = []
        for topic in self._topics:
            numbers = self._admin.partitions(topic)
            if numbers is None:
                raise KafkaError(f"topic {topic!r} does not exist; check its name, or create it")
            found += [(topic, number) for number in numbers]
        return found

    def _ask_for_ends(self) -> EndOffsets:
        readable = self._admin.offsets(self.partitions, end=True)
        asked_at = time.monotonic()
        return EndOffsets(asked_at, readable, self._admin.offsets(self.partitions, end=True, committed=False))

    def _run(self) -> None:
        paused = clock.paused()
        while not self._closed.wait(_INTERVAL_SECONDS):
            with self._lock:
                if self._closed.is_set():
                    return
                try:
                    self._refresh()
                except KafkaError as error:
                    self._stale_client = True
                    self.recent_ends.forget_recent()
                    if clock.paused() == paused:  # otherwise it was this process that did not answer
                        self._note_trouble(error)
                paused = clock.paused()
                if not self._stale_client and clock.now() - self._committed_at >= _COMMIT_EVERY:
                    self._commit()

    def _refresh(self) -> None:
        if self._stale_client:  # a client that has lost every broker does not always find them again
            fresh = self._client.admin()
            self._admin.close()
            self._admin, self._stale_client = fresh, False
        self.has_new_partitions = len(self._list_partitions()) > len(self.partitions)
        self.replaced = [
            topic
            for topic, old in self.identities.items()
            if old and self._admin.identity(topic) not in (old, 0)
        ]
        answer = self._ask_for_ends()
        if not self.replaced:
            self.recent_ends.note(answer)
        if self.trouble:
            log.info("in touch with Kafka again")
        self.trouble, self.last_contact = "", clock.now()

    def _note_trouble(self, error: KafkaError) -> None:
        if not self.trouble:
            log.warning("lost touch with Kafka, and retrying: %s", error)
        self.trouble = str(error)

    def _commit(self, is_last: bool = False) -> None:
        """Commit the durable offsets, and only warn if that fails.

        Offsets that have not moved are sent again, because the broker expires those of a quiet group.
        """
        self._committed_at, paused = clock.now(), clock.paused()
        try:
            patiently(lambda: self._commit_once(is_last), _LAST_COMMIT_SECONDS if is_last else 0)
            self._commit_failed = False
        except KafkaError as error:
            if clock.paused() > paused:
                return
            if not self._commit_failed:
                log.warning("%s. Nothing is lost, but lag tools will be out of date", error)
            self._commit_failed = True

    def _commit_once(self, is_last: bool) -> None:
        if not self.durable and self.committer is keeping_notes:
            return
        found = self._admin.committed(self._group, self.partitions)
        if commits := self.committer(dict(self.durable), found, is_last):
            self._admin.commit(self._group, commits)


def patiently(call: Callable[[], T], seconds: float = REQUEST_SECONDS) -> T:
    """Retry a call for up to `seconds` while it raises `KafkaError`, unless an ACL forbids it.

    Brief failures are normal: a new partition has no leader for a moment, and a new group no coordinator.
    """
    deadline = clock.now() + seconds
    while True:
        try:
            return call()
        except KafkaError as error:
            if clock.now() >= deadline or isinstance(error, NotAllowed):
                raise
            time.sleep(0.2)
