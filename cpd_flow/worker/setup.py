"""The worker's options, checked once and converted into the objects that its parts need.

Nothing here touches Kafka or the state directory, so a new config can be checked while the worker runs.
"""

import re
from dataclasses import replace
from datetime import timedelta
from typing import Any

from cpd_flow import config
from cpd_flow.config.options import Options, WorkerOptions
from cpd_flow.core import checks, identity
from cpd_flow.core.settings import identifying_fields
from cpd_flow.formats.extras import need
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.connection import check_topic
from cpd_flow.operators.context import Context
from cpd_flow.worker.decoder import WorkerDecoder, reading_options, secret_suffix, sources_of
from cpd_flow.worker.state.replays import release


class Setup:
    """The checked options. Making one raises `ValueError` for options that cannot work."""

    def __init__(self, options: Options) -> None:
        _check_topics(options)
        self.topics = options.topic
        self.sensors = config.Sensors(options)
        self.secret = config.noise_secret(options)
        self.connection = config.connection_for(options)
        client_for(self.connection)
        self.decoder = WorkerDecoder(options, self.sensors.zone_of)
        self.options = _checked(options)
        self.secret_suffix = secret_suffix(options)
        self.reading = reading_options(options)
        self._suffix_under_other_late = secret_suffix(
            replace(options, late="drop" if options.late == "keep" else "keep")
        )
        self._tables = options.sensors

        # A digest of everything, except the secret, that decides which events a key's readings give.
        settings = [(choice.pattern, identifying_fields(choice.settings)) for choice in self.sensors.choices]
        self._digest = identity.digest(
            [settings, self.secret_suffix.hex(), sources_of(options), options.duplicates]
        ).hex()

    def context(self, secret: bytes, **parts: Any) -> Context:
        """Make the `Context` of the `detect` step.

        `secret` is the state directory's, and `parts` are passed on.
        """
        options = self.options
        return Context(
            self.sensors.settings_of,
            pools=self.sensors.pools,
            secret=secret + self.secret_suffix,
            earlier_secret=secret + self._suffix_under_other_late,
            late=options.late,
            duplicates=options.duplicates,
            evict_after=timedelta(seconds=options.evict_after) if options.evict_after < 1e10 else None,
            summaries=bool(options.summary_topic),
            labels=self.sensors.labels_of,
            **parts,
        )

    @property
    def replay_digest(self) -> str:
        """A digest of the options that must not change between a crash and its replay."""
        limits = self.options.max_keys, self.options.max_message_bytes, self.options.max_key_bytes
        return identity.digest([self._digest, *limits]).hex()

    def agreement(self, secret: bytes) -> str:
        """Return a digest of everything that must be the same in every process of a cluster."""
        beside: tuple[Any, ...] = (
            self._tables,
            self.options.workers,
            self.options.silent_after,
            self.options.summary_topic,
        )
        if self.sensors.pools:
            beside += (vars(self.sensors.pools),)
        return identity.digest([secret.hex(), release(), self._digest, *beside]).hex()


def _check_topics(options: Options) -> None:
    if not options.topic or not options.output_topic:
        raise ValueError("give --topic to read from and --output-topic to write to")
    for topic in filter(None, (options.output_topic, options.summary_topic, options.rejected_topic)):
        if check_topic(topic) in options.topic:
            raise ValueError(f"{topic!r} is both read and written, so the worker would read its own output")


def _checked(options: WorkerOptions) -> WorkerOptions:
    if not options.group:
        raise ValueError("group must not be empty")
    checks.whole("metrics_port", options.metrics_port or 0, 0, 65535)
    checks.whole("max_per_snapshot", options.max_per_snapshot, 1, 10**12)
    checks.whole("workers", options.workers, 1, 256)
    if options.max_keys is not None:
        checks.whole("max_keys", options.max_keys, 1, 10**12)
    checks.whole("process_id", options.process_id, 0, max(0, len(options.addresses) - 1))
    checks.number("snapshot_interval", options.snapshot_interval, lambda s: 0.01 <= s <= 86_400, "10ms to 1d")
    ports = [re.fullmatch(r"\S+:(\d{1,5})", address) for address in options.addresses]
    if not all(port and 0 < int(port[1]) < 2**16 for port in ports):
        raise ValueError("addresses must be host:port, separated by commas, with ports from 1 to 65535")
    if options.clustered:
        need("cryptography", "cluster", "a cluster")
    return options
