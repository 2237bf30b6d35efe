"""The worker: source, decode, detect, encode, sink."""

import hashlib
import logging
import math
import os
import re
from datetime import timedelta

import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig
from bytewax.run import cli_main

import cpd_flow.operators as cpd
from cpd_flow import kafka
from cpd_flow.core import checks
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.connection import check_topic
from cpd_flow.kafka.steps import decode_with
from cpd_flow.worker import config, logs, memory, metrics
from cpd_flow.worker.cluster import Link, link_processes
from cpd_flow.worker.connect import connection_for
from cpd_flow.worker.health import Health
from cpd_flow.worker.life import Life
from cpd_flow.worker.options import Options
from cpd_flow.worker.reading import WorkerDecoder, secret_suffix
from cpd_flow.worker.sink import WorkerSink
from cpd_flow.worker.source import WorkerSource, intake_for
from cpd_flow.worker.state_directory import StateDirectory, StateError

log = logging.getLogger("cpd_flow")


def run(options: Options, life: Life) -> None:
    """Run until the input ends or `life` does. Bad options raise `ValueError`; other failures exit."""
    check(options)
    secret, connection = config.noise_secret(options), connection_for(options)
    intake = intake_for(connection, options)
    health = Health(options, life, intake)
    logs.set_up(options, [connection.sasl_password])
    os.umask(0o077)
    memory.tune()
    try:
        state = StateDirectory(options.state_dir, options.process_id, secret)
        if options.metrics_port is not None:
            metrics.serve(health, options.metrics_host, options.metrics_port)
        health.watch()
        source = WorkerSource(intake, state, options, life)
        sinks = [
            WorkerSink(connection, topic) for topic in (options.output_topic, options.rejected_topic) if topic
        ]
    except (StateError, kafka.KafkaError) as error:
        logs.die(str(error))

    flow = _assemble(options, state.secret, health, source, sinks)
    if config.largest_epsilon(options) == math.inf:
        log.warning("epsilon is inf: events are NOT PRIVATE")
    log.info(
        "reading %s and writing %s, with state in %s",
        ", ".join(options.topic),
        options.output_topic,
        options.state_dir,
    )
    clustered = len(options.addresses) > 1
    try:
        cli_main(
            flow,
            workers_per_process=options.workers,
            process_id=options.process_id if clustered else None,
            addresses=list(options.addresses) if clustered else None,
            epoch_interval=timedelta(seconds=options.snapshot_interval),
            recovery_config=RecoveryConfig(state.recovery_dir),
        )
    except BaseException as error:  # a Rust panic is not an Exception
        hint = "; check the disk" + (", and the other processes" if clustered else "")
        logs.die(f"the dataflow failed{hint}: {logs.describe_bug(error)}")
    intake.checkpoint.dataflow_returned()
    intake.disconnect()
    for sink in sinks:
        sink.finish()
    health.review_rejections(least=1)
    log.info(
        "stopped after a last snapshot: %d readings, %d rejected, %d late, %d alarms, %d change-points%s",
        health.stats.readings, health.rejected.total(), health.stats.late, *health.events.values(),
        health.rejection_log.conclude(health.stats.readings, health.rejected),
    )  # fmt: skip


def check(options: Options) -> None:
    """Whatever can be found wrong without touching Kafka or the state directory."""
    if not options.topic or not options.output_topic:
        raise ValueError("give --topic to read from and --output-topic to write to")
    for topic in filter(None, (options.output_topic, options.rejected_topic)):
        if check_topic(topic) in options.topic:
            raise ValueError(f"{topic!r} is both read and written, so the worker would read its own output")
    config.settings_by_key(options)
    config.noise_secret(options)
    client_for(connection_for(options))
    WorkerDecoder(options)
    if not options.group:
        raise ValueError("group must not be empty")
    checks.whole("metrics_port", options.metrics_port or 0, 0, 65535)
    checks.whole("max_per_snapshot", options.max_per_snapshot, 1, 10**12)
    checks.whole("workers", options.workers, 1, 256)
    checks.whole("max_keys", options.max_keys, 1, 10**12)
    checks.whole("process_id", options.process_id, 0, max(0, len(options.addresses) - 1))
    checks.number("snapshot_interval", options.snapshot_interval, lambda s: 0.01 <= s <= 86_400, "10ms to 1d")
    if not all(re.fullmatch(r"\S+:\d{1,5}", address) for address in options.addresses):
        raise ValueError("addresses must be host:port, separated by commas")


def _assemble(
    options: Options, secret: bytes, health: Health, source: WorkerSource, sinks: list[WorkerSink]
) -> Dataflow:
    """Stored state is found by the names of the flow and its steps, so they are part of the format."""
    flow, settings = Dataflow("cpd_flow"), config.settings_by_key(options)
    secret += secret_suffix(options)
    decoded = decode_with("decode", op.input("kafka", flow, source), health.decoder)
    out = cpd.detect(
        "detect",
        decoded.readings,
        settings,
        secret=secret,
        late=options.late,
        evict_after=timedelta(seconds=options.evict_after) if options.evict_after < 1e10 else None,
        max_keys=options.max_keys,
        stats=health.stats,
    )
    events = op.inspect("count_events", out.events, health.note_event)
    kafka.write("write_events", kafka.encode("encode_events", events), sinks[0])
    rejected = op.inspect(
        "count_rejected", op.merge("rejected", decoded.rejected, out.rejected), health.note_rejected
    )
    if options.rejected_topic:
        kafka.write("write_rejected", kafka.encode("encode_rejected", rejected), sinks[1])
    if len(options.addresses) > 1:
        shared = secret + repr((config.chosen_settings(options), options.sensors)).encode()
        link_processes(flow, Link(options, health.life, health.intake, hashlib.blake2b(shared).hexdigest()))
    return flow
