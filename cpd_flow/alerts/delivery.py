"""Carrying events from the topic to one receiver: when to send, when to try again, and what to commit."""

import logging
import random
import time
from collections import deque
from dataclasses import dataclass
from itertools import chain

from cpd_flow.alerts.http import TooLarge, TryLater, Undeliverable
from cpd_flow.alerts.parsing import Received, RecentIds
from cpd_flow.alerts.progress import Progress
from cpd_flow.alerts.receivers.base import Receiver
from cpd_flow.alerts.stream import EventStream
from cpd_flow.core.events import Summary
from cpd_flow.core.plurals import plural

log = logging.getLogger("cpd_flow")

_MOST_GATHERED = 20_000  # reading waits past this, which bounds memory while a receiver is down
_FIRST_BACK_OFF, _LONGEST_BACK_OFF = 1.0, 60.0
_NAP = 0.05


@dataclass
class Orders:
    """What the main thread asks of every delivery."""

    until_end: bool  # stop once all that the topic held at the start is delivered
    patience: float  # with `until_end`, the seconds for which a receiver may fail
    stop: bool = False  # send what is gathered, and stop


class Delivery:
    def __init__(self, receiver: Receiver, stream: EventStream, progress: Progress, orders: Orders) -> None:
        self._receiver, self._stream, self._progress, self._orders = receiver, stream, progress, orders
        self._seen = RecentIds()
        self._gathered: list[Received] = []
        self._gathered_since = 0.0
        self._outbox: deque[list[Received]] = deque()  # one item for each message
        self._not_before = 0.0
        self._failing_since: float | None = None
        self._back_off = _FIRST_BACK_OFF
        self._refreshed_at: float | None = None

    def run(self) -> None:
        while not self._orders.stop and not self._is_finished():
            self._read()
            if time.monotonic() >= self._not_before:
                self._attempt()
            if self._progress.is_due:
                self._progress.commit(self._undelivered())
        # Whatever a failing receiver leaves here stays uncommitted, for the next start.
        while self._failing_since is None and (self._outbox or self._gathered):
            time.sleep(max(0.0, self._not_before - time.monotonic()))
            self._attempt()
        self._progress.commit_surely(self._undelivered())

    @property
    def failing_seconds(self) -> float:
        """For how long the receiver has taken nothing that it was sent."""
        since = self._failing_since
        return 0.0 if since is None else time.monotonic() - since

    def _is_finished(self) -> bool:
        is_idle = self._refreshed_at is not None and not self._outbox and not self._gathered
        return self._orders.until_end and self._stream.caught_up and is_idle

    def _undelivered(self) -> list[Received]:
        return list(chain(self._gathered, *self._outbox))

    def _read(self) -> None:
        if len(self._gathered) >= _MOST_GATHERED or (self._orders.until_end and self._stream.caught_up):
            time.sleep(_NAP)
            return
        for entry in self._stream.poll():
            if isinstance(entry.event, Summary) or not self._seen.add(entry.event.id):
                continue
            if self._progress.was_delivered(entry):
                self._receiver.recall(entry)
                continue
            if not self._gathered:
                self._gathered_since = time.monotonic()
            self._gathered.append(entry)

    def _attempt(self) -> None:
        """Do the next thing that the receiver is owed, if there is one."""
        if not self._outbox and self._gathered and self._has_gathered_enough():
            self._outbox.extend(self._receiver.divide(self._gathered))
            self._gathered = []
        try:
            if self._outbox:
                self._deliver()
            if self._is_refresh_due():
                self._receiver.refresh()
                self._refreshed_at = time.monotonic()
                self._recover()
        except TryLater as failure:
            self._postpone(failure)

    def _has_gathered_enough(self) -> bool:
        if self._orders.stop or len(self._gathered) >= _MOST_GATHERED:
            return True
        has_waited = time.monotonic() - self._gathered_since >= self._receiver.gather_seconds
        return self._stream.caught_up and (has_waited or self._orders.until_end)

    def _is_refresh_due(self) -> bool:
        """Not while behind: a silence that has been read may end in a part that has not."""
        if self._orders.stop or self._outbox or not self._stream.caught_up:
            return False
        if self._refreshed_at is None:
            return True
        return time.monotonic() - self._refreshed_at >= self._receiver.refresh_seconds

    def _deliver(self) -> None:
        """Send the next message, or all that are ready if the receiver needs no pause between them."""
        while self._outbox and time.monotonic() >= self._not_before:
            entries = self._outbox[0]
            try:
                self._receiver.deliver(entries)
            except TooLarge:
                if len(entries) == 1:
                    raise
                half = len(entries) // 2
                self._outbox[0] = entries[half:]
                self._outbox.appendleft(entries[:half])
                continue
            self._outbox.popleft()
            self._not_before = time.monotonic() + self._receiver.pause_seconds
            self._recover()
            log.info("%s took %s", self._receiver.name, plural(len(entries), "event"))
            self._progress.commit(self._undelivered())

    def _recover(self) -> None:
        if self._failing_since is not None:
            log.info("%s works again", self._receiver.name)
        self._failing_since, self._back_off = None, _FIRST_BACK_OFF

    def _postpone(self, failure: TryLater) -> None:
        now = time.monotonic()
        if self._failing_since is None:
            self._failing_since = now
        delay = max(failure.seconds, self._back_off * random.uniform(0.8, 1.0))
        if self._orders.until_end and now + delay - self._failing_since > self._orders.patience:
            raise Undeliverable(f"{failure}, and outage_timeout allows no further try")
        self._not_before = now + delay
        self._back_off = min(2 * self._back_off, _LONGEST_BACK_OFF)
        log.warning("%s: %s. Trying again in %.0f s", self._receiver.name, failure, delay)
