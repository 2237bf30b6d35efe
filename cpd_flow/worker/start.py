"""The checks and records that a worker makes before it reads anything.

`Run` refuses a start that would spend epsilon twice on the same readings, and records in the state directory
when a run begins and ends. On a reload, `Run.try_out` puts the new config through the same checks.
`silence_rules` finds the silences that earlier runs left open.

A *shard* is one of 64 shares of the keys. A *cohort* is a group of keys with the same settings.
"""

import logging
import threading
from collections.abc import Iterable
from contextlib import suppress

from cpd_flow.alerts.parsing import parse
from cpd_flow.core.events import Silence
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.core.keys.stored import refuse_a_switch_by_default
from cpd_flow.core.options import is_default
from cpd_flow.core.plurals import plural
from cpd_flow.kafka import KafkaError
from cpd_flow.kafka.repeats import latest_values
from cpd_flow.kafka.source.watcher import Watcher
from cpd_flow.operators.silence.silences import SilenceRules
from cpd_flow.worker.group.guard import Guard
from cpd_flow.worker.kafka_io import intake_for, open_sinks
from cpd_flow.worker.lifecycle.control import Control
from cpd_flow.worker.monitoring import metrics
from cpd_flow.worker.setup import Setup
from cpd_flow.worker.state.access import StateError
from cpd_flow.worker.state.directory import StateDirectory
from cpd_flow.worker.state.key_limit import KeyLimit
from cpd_flow.worker.state.last_snapshot import LastSnapshot

log = logging.getLogger("cpd_flow")


class Run:
    """One run of the worker on its state directory. Its methods raise `StateError` or `KafkaError`."""

    def __init__(
        self, setup: Setup, directory: StateDirectory, watcher: Watcher, control: Control, spend_again: bool
    ) -> None:
        self._setup, self._directory, self._watcher, self._control = setup, directory, watcher, control
        self._spend_again, self._beginning = spend_again, threading.Lock()
        self._has_begun, control.before_an_idle_exit = False, self._end_unread
        directory.check_topics(watcher.identities)
        names_no_method = any(is_default(one.method) for one in setup.sensors.all_settings)
        if names_no_method and setup.options.process_id == 0:
            for shard in LastSnapshot(setup.options.state_dir).shards():
                for cohort in shard.cohorts:
                    refuse_a_switch_by_default(cohort.fingerprint, cohort.keys, setup.sensors.settings_of)
        self.guard = Guard(setup, directory, watcher, control)
        self.limit = KeyLimit(setup, directory.process_dir, watcher.ends, spend_again)

    def begin(self) -> None:
        """Refuse an unsafe start, or else record the run and claim its partitions.

        Call it just before reading.
        """
        setup, watcher, is_judge = self._setup, self._watcher, self._setup.options.process_id == 0
        spends_again = is_judge and self.guard.judge(spend_again=self._spend_again)
        with self._beginning:
            spends_again |= self._directory.begin_run(
                setup.replay_digest, watcher.firsts, watcher.ends, setup.options.start, self._spend_again,
                setup.reading,
            )  # fmt: skip
            self.limit.begin_run()
            self._has_begun = True
        try:
            self.guard.claim()
        except KafkaError:
            self.end()  # nothing was read, so this is no crash
            raise
        if spends_again:
            log.warning("reading again what was read before, which spends epsilon again, as was asked")
        elif self._spend_again and is_judge:
            log.warning("--spend-again is not needed now; remove it, or the next start goes unchecked")
        if setup.options.max_keys is None:
            why = "fit in memory" if self.limit.in_force == self.limit.wanted else "the crashed run took"
            log.info("taking up to %s, as many as %s", plural(self.limit.in_force, "key"), why)

    def review_limit(self) -> None:
        """Restart with the wanted `max_keys` once a replay no longer needs the old one.

        Call after a snapshot.
        """
        is_held = self.limit.in_force != self.limit.wanted and not self._control.ending
        if is_held and self.limit.has_caught_up(self.guard.progress()):
            log.info("the replay has caught up; restarting with room for %d keys", self.limit.wanted)
            self._control.end("restart")

    def end(self) -> None:
        """Record a clean stop. Call it once the last snapshot is durable."""
        self._directory.end_run()
        self.limit.end_run(self.guard.progress())

    def _end_unread(self) -> None:
        """Record a clean stop when no dataflow is running, so that the next start does not assume a crash."""
        with self._beginning, suppress(StateError):
            if self._has_begun:
                self.end()
                self._watcher.close()

    def try_out(self, new: Setup, cohorts: Iterable[Cohort]) -> str:
        """Raise any error that a start with `new` would, while this run reads on.

        Return the new `agreement`.
        """
        directory, old = self._directory, self._setup.options
        directory.check_secret(new.secret)
        for cohort in cohorts:
            refuse_a_switch_by_default(cohort.method.fingerprint, list(cohort.keys), new.sensors.settings_of)
        host, port = new.options.metrics_host, new.options.metrics_port
        if port is not None and (host, port) != (old.metrics_host, old.metrics_port):
            metrics.check_address(host, port, in_use=old.metrics_port)
        intake = intake_for(new)
        try:
            watcher = intake.connect()
            directory.check_topics(watcher.identities)
            if old.process_id == 0:
                directory.refuse_a_replay(new.replay_digest, self.guard.progress())
                Guard(new, directory, watcher, self._control).judge_a_reload(self.guard.progress())
        finally:
            intake.disconnect()
        for sink in open_sinks(new).values():
            sink.finish()
        return new.agreement(directory.secret)


def silence_rules(setup: Setup) -> SilenceRules | None:
    """Return the rules for silence, or None if no key has a `silent_after`.

    A run can publish `silent` and crash before its next snapshot. If the sensor then comes back, the replay
    sees no silence, and the alert would never end. So the output topic is searched for open silences.
    """
    if not setup.sensors.watch_silence:
        return None
    unanswered: dict[str, Silence] = {}
    for value in latest_values(setup.connection, setup.options.output_topic or ""):
        event = parse(value) if value and b'"silent' in value else None
        if not isinstance(event, Silence):
            continue
        if event.type == "silent":
            unanswered[event.key] = event
        elif event.key in unanswered and unanswered[event.key].id == event.silent_id:
            del unanswered[event.key]
    rules = SilenceRules(setup.sensors.silent_after, unanswered)
    rules.source_reports = True
    return rules
