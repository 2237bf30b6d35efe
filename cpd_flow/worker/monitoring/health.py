"""Keeping watch on the running worker, and logging what goes wrong.

`Health` counts events and rejections for the metrics, and decides what /healthz and /readyz answer. Its
thread ends the process if snapshots stall or the state directory disappears. `RejectionLog` explains the
first few rejections of each kind.
"""

import itertools
import logging
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from cpd_flow.core.events import ChangePoint, Published, Silence
from cpd_flow.core.readings import Rejected
from cpd_flow.formats.decoding import TopicDecoder
from cpd_flow.formats.message_format import Unnamed, as_fields
from cpd_flow.kafka.source.intake import Intake
from cpd_flow.operators import Stats
from cpd_flow.worker.cluster.channel import Channel
from cpd_flow.worker.decoder import WorkerDecoder
from cpd_flow.worker.group.guard import Guard
from cpd_flow.worker.lifecycle.control import Control
from cpd_flow.worker.monitoring.logs import die
from cpd_flow.worker.setup import Setup
from cpd_flow.worker.state.access import StateError
from cpd_flow.worker.state.directory import StateDirectory

log = logging.getLogger("cpd_flow")

_ROUND_SECONDS = 1.0
_ROUNDS_PER_REVIEW = 5
_UNHEALTHY_SECONDS = 5.0  # for which /healthz says so before a stalled worker exits
_MOSTLY = 0.9
_ENOUGH_TO_JUDGE = 20
_STOP_SECONDS = 120.0
_SLACK_SECONDS = 30.0


_SENSORS_LOGGED = 5  # the most sensors that are logged for each topic and reason
_OF_A_VALUE = {"no_value", "not_a_number", "not_finite", "ambiguous_number", "ambiguous_array", "missing"}
_ADVICE = {
    "ambiguous_array": "name that field outright if it holds readings in turn, or add .* for its channels",
    "ambiguous_date": "give --date-order",
    "ambiguous_number": "give --decimal",
    "bad_key": "it is not text, as when Java's LongSerializer writes it; name a field with --key",
    "other_unit": "one name comes in several units, so give --key u to tell them apart",
    "bad_utf8": "a binary payload needs --format registry or a --decoder",
    "key_too_long": "see --max-key-bytes",
    "long_interval": "a meter must report at least once a bin, so widen every if this is common",
    "no_key": "give the message a Kafka key, or name the sensor's field with --key",
    "too_large": "see --max-message-bytes",
    "too_many_keys": "see --max-keys",
    "unknown_schema": "check that --schema-registry is the producer's registry",
}


class Health:
    def __init__(self, setup: Setup, control: Control, intake: Intake) -> None:
        self.control, self.intake = control, intake
        self.stats = Stats()
        self.stages: dict[str, list[int]] = {}  # each shard's keys in each stage, at its last snapshot
        self.events: Counter[str] = Counter(alarm=0, change_point=0)
        if setup.sensors.watch_silence:
            self.events.update(silent=0, resumed=0)
        if setup.options.summary_topic:
            self.events.update(summary=0)
        self.rejected: Counter[str] = Counter()
        self.decoder = setup.decoder
        self.rejection_log = RejectionLog(self.decoder)
        self.channel: Channel | None = None
        self.guard: Guard | None = None
        self._outage_timeout = setup.connection.outage_timeout
        self._stalled = 0.0  # the seconds for which no snapshot has completed, less any spent frozen
        self._compiling = False
        self._reviewed = 0, Counter[str]()

    @property
    def snapshot_age(self) -> float | None:
        """The seconds since the last snapshot.

        None if this process has no partitions, and so hears of none.
        """
        idle = self.control.reading and not self.intake.has_partitions
        return None if idle else time.monotonic() - self.intake.checkpoint.durable_at

    @property
    def alive(self) -> bool:
        return self._stalled < self._stall_seconds

    @property
    def _stall_seconds(self) -> float:
        """How long without a snapshot is a stall.

        Other time-outs have better messages, so they come first.
        """
        return self._outage_timeout + 2 * self.control.snapshot_interval + _SLACK_SECONDS

    @property
    def ready(self) -> bool:
        return self.control.reading and not self.control.ending and self.intake.in_touch and self.alive

    def note_event(self, _step: str, item: tuple[str, Published]) -> None:
        key, event = item
        self.events[event.type] += 1
        if isinstance(event, ChangePoint):
            unit = "reading" if event.members is None else "bin"
            move = "is back" if event.is_back else f"went {event.direction}"
            log.info("%r: %s %s at %s %d", key, event.watch, move, unit, event.index)
        elif isinstance(event, Silence):
            log.info("%r: %s", key, "went silent" if event.type == "silent" else "came back")

    def note_rejected(self, _step: str, item: tuple[str, Rejected]) -> None:
        key, rejected = item
        self.rejection_log.note(key, rejected)
        self.rejected[rejected.reason] += rejected.count

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Do not count the time in this block as a stall, however long it takes."""
        self._compiling = True
        yield
        self._compiling = False

    def watch(self, directory: StateDirectory) -> None:
        self.intake.checkpoint.when_durable(lambda _: _check_in_place(directory))
        threading.Thread(target=self._watch, args=[directory], name="health", daemon=True).start()

    def _watch(self, directory: StateDirectory) -> None:
        """Check on the worker every second, and exit if it has stalled or cannot stop.

        Time is counted in turns of the loop, so that time for which the process was frozen is not a stall.
        """
        progress, stopping = self._last_progress(), 0.0
        for count in itertools.count(1):
            time.sleep(_ROUND_SECONDS)
            if count % _ROUNDS_PER_REVIEW == 0:
                self.review_rejections()
                _check_in_place(directory)
            latest = self._last_progress()
            stuck = latest == progress and not self._compiling
            self._stalled = self._stalled + _ROUND_SECONDS if stuck else 0.0
            stopping = stopping + _ROUND_SECONDS if self.control.ending in ("stop", "restart") else 0.0
            progress = latest
            if stopping > _STOP_SECONDS:
                die(f"could not stop cleanly in {_STOP_SECONDS:g} s; the last snapshot stands")
            if self._stalled > self._stall_seconds + _UNHEALTHY_SECONDS:
                die(
                    f"no snapshot for {self._stall_seconds:g} s; check the disk and, in a cluster, "
                    f"that every process is running with the same --addresses"
                )

    def _last_progress(self) -> float:
        """Return when a snapshot last completed.

        A process with no partitions hears of none. But Bytewax polls its channel only while they complete.
        """
        if self.channel and not self.intake.has_partitions:
            return self.channel.asked_at
        return self.intake.checkpoint.durable_at

    def review_rejections(self) -> None:
        """Complain if nearly all that has come since the last review was rejected."""
        readings, rejected = self.stats.readings, Counter(dict(self.rejected))
        good, bad = readings - self._reviewed[0], rejected - self._reviewed[1]
        total = good + bad.total()
        if total >= _ENOUGH_TO_JUDGE:
            self._reviewed = readings, rejected
            if bad.total() >= _MOSTLY * total:
                log.error(
                    "NEARLY EVERYTHING IS BEING REJECTED: %d of the last %d, mostly as %s. Check the topic, "
                    "and the options value, key and time",
                    bad.total(), total, bad.most_common(1)[0][0],
                )  # fmt: skip


def _check_in_place(directory: StateDirectory) -> None:
    try:
        directory.check_in_place()
    except StateError as error:
        die(str(error))


class RejectionLog:
    """Logs the first few rejections of each kind: which sensor and field, at what offset, and what to do.

    A sensor's name is safe to log, since it is published with its events. A field's name is logged only if it
    is in the options or in the sensor's name. Other field names could be values, as a histogram's are.
    """

    def __init__(self, decoder: WorkerDecoder) -> None:
        self._decoder = decoder
        self._logged: defaultdict[tuple[str, str], set[str]] = defaultdict(set)

    def note(self, key: str, rejected: Rejected) -> None:
        if rejected.position is None:  # a pool refused it, and the step for pools has logged that
            return
        topic, partition, offset = rejected.position
        logged = self._logged[topic, rejected.reason]
        if len(logged) >= _SENSORS_LOGGED or key in logged:
            return
        logged.add(key)
        concerns = _concerns(key, rejected.reason, self._decoder.of_topic(topic))
        advice = _ADVICE.get(rejected.reason)
        log.log(
            logging.INFO if rejected.reason == "missing" else logging.WARNING,
            "rejected a message (%s) at %s/%d offset %d%s%s; more of that kind are counted, not logged",
            rejected.reason, topic, partition, offset, concerns, f": {advice}" if advice else "",
        )  # fmt: skip

    def conclude(self, accepted: int, rejected: Counter[str]) -> str:
        """Warn of configured fields that never appeared.

        Return any text to add to the worker's last log line.
        """
        for topic in self._decoder.topics.values():
            topic.adviser.review_fields(least=1)
        if accepted or not rejected.total():
            return ""
        return (
            f"; NOTHING WAS ACCEPTED: every message was rejected, mostly as {rejected.most_common(1)[0][0]}"
        )


def _concerns(key: str, reason: str, topic: TopicDecoder) -> str:
    """Say what a rejection is about, such as ", sensor 'p1', field 'flow'".

    If several fields are read from each message, a key ends in the name of its field, as in "p1/flow".
    """
    message_format = topic.options
    fields: tuple[str, ...] = ()
    if reason in ("no_key", "bad_key"):
        fields = as_fields(message_format.key_field)
    elif reason == "no_records":
        fields = as_fields(message_format.records)
    elif topic.codec.names_sensors:
        named = reason == "no_value" and not isinstance(message_format.value_fields, Unnamed)
        fields = tuple(message_format.value_fields) if named else ()
    elif reason in ("bad_timestamp", "ambiguous_date"):
        fields = as_fields(message_format.time_field)
    elif reason in _OF_A_VALUE and len(message_format.value_fields) == 1:
        fields = tuple(message_format.value_fields)
    elif reason in _OF_A_VALUE:
        fields = tuple(field for field in message_format.value_fields if key.endswith(f"/{field}"))[:1]
        key = key.removesuffix(f"/{fields[0]}") if fields else key
    sensor = f", sensor {key!r}" if key else ""
    return sensor + (f", field {' and '.join(map(repr, fields))}" if fields else "")
