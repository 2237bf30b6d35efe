"""The work of `cpd-flow notify`: carrying events from a topic to each receiver.

A `Delivery` serves one receiver. It gathers events, sends them, retries failures after growing waits, and
commits only what was taken, so that a crash loses no event. The `Service` runs each delivery in a thread and
a consumer group of its own, so that a failing receiver does not hold up the others.
"""

import logging
import math
import random
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import chain

from prometheus_client import CollectorRegistry, Gauge, ProcessCollector, start_http_server

from cpd_flow.alerts.http import TooLarge, TryLater, Undeliverable
from cpd_flow.alerts.parsing import Received, RecentIds
from cpd_flow.alerts.progress import Progress
from cpd_flow.alerts.receivers.base import Receiver
from cpd_flow.alerts.stream import EventStream
from cpd_flow.core.events import Summary
from cpd_flow.core.plurals import plural
from cpd_flow.kafka.connection import Connection

log = logging.getLogger("cpd_flow")

_MAX_GATHERED = 20_000  # reading waits past this, which bounds memory while a receiver is down
_FIRST_BACK_OFF, _LONGEST_BACK_OFF = 1.0, 60.0
_NAP = 0.05
_SECONDS_TO_STOP = 25.0


@dataclass
class StopRules:
    """When the deliveries should stop. All share one of these, which the service changes as it runs."""

    until_end: bool  # stop once all that the topic held at the start is delivered
    outage_timeout: float  # with `until_end`, the seconds for which a receiver may fail
    stop: bool = False  # send what is gathered, and stop


class Delivery:
    """Carries events to one receiver.

    An event that has been read waits in `_gathered` for others to join it. The gathered events are then
    divided into messages, which wait in `_outbox` until the receiver takes them.
    """

    def __init__(self, receiver: Receiver, stream: EventStream, progress: Progress, rules: StopRules) -> None:
        self._receiver, self._stream, self._progress, self._rules = receiver, stream, progress, rules
        self._seen = RecentIds()
        self._gathered: list[Received] = []
        self._gathered_since = 0.0
        self._outbox: deque[list[Received]] = deque()  # one item for each message
        self._not_before = 0.0
        self._failing_since: float | None = None
        self._back_off = _FIRST_BACK_OFF
        self._refreshed_at: float | None = None

    def run(self) -> None:
        while not self._rules.stop and not self._is_finished():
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
        return self._rules.until_end and self._stream.caught_up and is_idle

    def _undelivered(self) -> list[Received]:
        return list(chain(self._gathered, *self._outbox))

    def _read(self) -> None:
        if len(self._gathered) >= _MAX_GATHERED or (self._rules.until_end and self._stream.caught_up):
            time.sleep(_NAP)
            return
        for entry in self._stream.poll():
            if isinstance(entry.event, Summary) or not self._seen.add(entry.event.id):
                continue
            if self._progress.was_delivered(entry):
                self._receiver.note_delivered(entry)
                continue
            if not self._gathered:
                self._gathered_since = time.monotonic()
            self._gathered.append(entry)

    def _attempt(self) -> None:
        """Send the messages and the refresh that are due, if any. If that fails, plan the next try."""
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
        if self._rules.stop or len(self._gathered) >= _MAX_GATHERED:
            return True
        has_waited = time.monotonic() - self._gathered_since >= self._receiver.gather_seconds
        return self._stream.caught_up and (has_waited or self._rules.until_end)

    def _is_refresh_due(self) -> bool:
        """Whether to send the firing alerts again.

        That waits until the topic has been read to its end, because a sensor that seems silent so far may
        have come back in a later event.
        """
        if self._rules.stop or self._outbox or not self._stream.caught_up:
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
        """Set the time of the next try. The wait doubles with each failure, up to a minute."""
        now = time.monotonic()
        if self._failing_since is None:
            self._failing_since = now
        delay = max(failure.seconds, self._back_off * random.uniform(0.8, 1.0))
        if self._rules.until_end and now + delay - self._failing_since > self._rules.outage_timeout:
            raise Undeliverable(f"{failure}, and outage_timeout allows no further try")
        self._not_before = now + delay
        self._back_off = min(2 * self._back_off, _LONGEST_BACK_OFF)
        log.warning("%s: %s. Trying again in %.0f s", self._receiver.name, failure, delay)


class Service:
    """Runs a `Delivery` for each receiver, and serves metrics about them."""

    def __init__(
        self, connection: Connection, topic: str, group: str, *, backlog: bool, until_end: bool
    ) -> None:
        """`group` is the worker's consumer group. Each receiver uses GROUP.notify.RECEIVER."""
        self._connection, self._topic, self._group, self._backlog = connection, topic, group, backlog
        self._rules = StopRules(until_end, connection.outage_timeout)
        self._failures: list[Exception] = []
        self._deadline = math.inf
        self._metrics = CollectorRegistry()
        self._failing = Gauge(
            "cpd_flow_notify_failing_seconds", "For how long a receiver has been failing.", ["receiver"],
            registry=self._metrics,
        )  # fmt: skip

    def serve_metrics(self, host: str, port: int) -> None:
        ProcessCollector(registry=self._metrics)
        try:
            start_http_server(port, host, self._metrics)
        except (OSError, OverflowError) as error:
            raise RuntimeError(f"cannot serve metrics on {host}:{port}: {error}") from None

    def stop(self) -> None:
        """Ask every delivery to send what it has gathered, and stop. A signal handler may call this."""
        self._rules.stop = True
        self._deadline = min(self._deadline, time.monotonic() + _SECONDS_TO_STOP)

    def run(self, receivers: Sequence[Receiver]) -> None:
        """Deliver until stopped or at the topic's end. Raise the first failure that retries cannot mend."""
        threads = [
            threading.Thread(target=self._serve, args=(receiver,), name=receiver.name, daemon=True)
            for receiver in receivers
        ]
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive() and time.monotonic() < self._deadline:
                thread.join(0.2)
        for failure in self._failures[1:]:
            if isinstance(failure, RuntimeError) and str(failure) != str(self._failures[0]):
                log.error("%s", failure)
        if self._failures:
            raise self._failures[0]
        if late := [thread.name for thread in threads if thread.is_alive()]:
            raise RuntimeError(f"{', '.join(late)} did not finish in time. The next start sends what is left")

    def _serve(self, receiver: Receiver) -> None:
        try:
            self._carry(receiver)
        except Exception as error:
            self._failures.append(error)
            # Let the other receivers catch up before the process exits. They then still get their events,
            # even if this receiver makes it exit again after every restart.
            self._rules.until_end = True
            self._deadline = min(self._deadline, time.monotonic() + 4 * _SECONDS_TO_STOP)

    def _carry(self, receiver: Receiver) -> None:
        group = f"{self._group}.notify.{receiver.name}"
        with closing(EventStream(self._connection, [self._topic], group)) as stream:
            receiver.begin(self._topic, stream.topic_ids[self._topic])
            progress = Progress(
                stream, group, backlog=self._backlog, outage_timeout=self._rules.outage_timeout
            )
            log.info("delivering %s to %s, as group %s", self._topic, receiver.name, group)
            delivery = Delivery(receiver, stream, progress, self._rules)
            self._failing.labels(receiver.name).set_function(lambda: delivery.failing_seconds)
            try:
                delivery.run()
            except Undeliverable as refusal:
                raise RuntimeError(f"{receiver.name}: {refusal}. Undelivered events stay in Kafka") from None
