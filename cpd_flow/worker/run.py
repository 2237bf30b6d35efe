"""The worker: source, decode, detect, encode, sink."""

import logging
import math
import os
import re
from collections.abc import Callable
from datetime import timedelta
from typing import Any

import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig
from bytewax.run import cli_main

import cpd_flow.operators as cpd
from cpd_flow import config, kafka
from cpd_flow.config.options import Options
from cpd_flow.core import checks, identity
from cpd_flow.core.plurals import plural
from cpd_flow.core.settings import identifying_fields
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.connection import check_topic
from cpd_flow.kafka.steps import decode_with
from cpd_flow.operators.context import Context
from cpd_flow.operators.intake import Intake
from cpd_flow.operators.silence.telling import SilenceRules
from cpd_flow.worker.connect import connection_for
from cpd_flow.worker.lifecycle import memory
from cpd_flow.worker.lifecycle.cluster import Link
from cpd_flow.worker.lifecycle.failures import explain_failed_dataflow
from cpd_flow.worker.lifecycle.life import Life
from cpd_flow.worker.lifecycle.pace import Pace
from cpd_flow.worker.lifecycle.reload import Reloader
from cpd_flow.worker.lifecycle.warm_up import compile_detectors
from cpd_flow.worker.monitoring import logs, metrics
from cpd_flow.worker.monitoring.health import Health
from cpd_flow.worker.monitoring.native_output import NativeOutput
from cpd_flow.worker.reading import WorkerDecoder, secret_suffix, sources_of
from cpd_flow.worker.silences import silence_rules
from cpd_flow.worker.sink import WorkerSink
from cpd_flow.worker.source import WorkerSource, intake_for, quota_of
from cpd_flow.worker.state.admitted_keys import AdmittedKeyFiles
from cpd_flow.worker.state.directory import StateDirectory, StateError
from cpd_flow.worker.state.replays import release

log = logging.getLogger("cpd_flow")


def run(options: Options, life: Life, read_again: Callable[[], Options]) -> None:
    """Run until the input ends or `life` does. Bad options raise `ValueError`; other failures exit.

    `read_again` gives the options as they are now, for a reload.
    """
    check(options)
    connection = connection_for(options)
    intake = intake_for(connection, options)
    health = Health(options, life, intake)
    logs.set_up(options, [connection.sasl_password])
    os.umask(0o077)
    memory.tune()
    try:
        directory = StateDirectory(options.state_dir, options.process_id, config.noise_secret(options))
        if options.metrics_port is not None:
            metrics.serve(health, options.metrics_host, options.metrics_port)
        health.watch(directory)
        watcher = intake.connect()
        directory.check_topics(watcher.identities)
        health.replicas.watch(connection, intake)
        sinks = _open_sinks(connection, options)
        silence = silence_rules(connection, options)
        with health.compiling():
            default, tables = config.all_settings(options)
            compile_detectors([default, *(settings for _, settings in tables)], options.late)
        directory.begin_run(
            _replay_digest(options), watcher.firsts, watcher.ends, options.start, options.replay_after_upgrade
        )
    except (StateError, kafka.KafkaError, metrics.CannotServe) as error:
        logs.die(str(error))

    reloader = Reloader(life, options, read_again, lambda new: _try_out(new, options, directory))
    link = health.link = (
        Link(reloader, intake, _agreement(options, directory)) if _clustered(options) else None
    )
    reloader.on_request(link.reload_together if link else reloader.reload_alone)
    intake.checkpoint.when_durable(Pace(life, intake, quota_of(options) * options.workers).note)
    if config.largest_epsilon(options) == math.inf:
        log.warning("epsilon is inf: events are NOT PRIVATE")
    if options.summary_topic and "adaptive" not in {
        t.get("method") for t in (vars(options), *options.sensors)
    }:
        log.warning("only the method adaptive gives summaries, so %s will stay empty", options.summary_topic)
    log.info(
        "reading %s and writing %s, with state in %s",
        ", ".join(options.topic),
        options.output_topic,
        options.state_dir,
    )
    while True:
        context = _context(options, directory, health, silence)
        flow = _assemble(options, context, health, WorkerSource(intake, directory, life), sinks)
        if link:
            link.attach(flow)
        _execute(flow, options, life.snapshot_interval, directory)
        intake.checkpoint.dataflow_returned()
        if not life.goes_on():
            break
        # The next dataflow counts these as it loads them.
        health.stats.live_keys = health.stats.stalled_keys = 0
    try:
        directory.end_run()
    except StateError as error:
        logs.die(str(error))
    intake.disconnect()
    for sink in sinks.values():
        sink.finish()
    health.review_rejections(least=1)
    log.info(
        "stopped after a last snapshot: %d readings, %d rejected, %d late, %s, %s%s",
        health.stats.readings, health.rejected.total(), health.stats.late,
        plural(health.events["alarm"], "alarm"), plural(health.events["change_point"], "change-point"),
        health.rejection_log.conclude(health.stats.readings, health.rejected),
    )  # fmt: skip


def check(options: Options) -> None:
    """Whatever can be found wrong without touching Kafka or the state directory."""
    if not options.topic or not options.output_topic:
        raise ValueError("give --topic to read from and --output-topic to write to")
    for topic in filter(None, (options.output_topic, options.summary_topic, options.rejected_topic)):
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


def _context(
    options: Options, directory: StateDirectory, health: Health, silence: SilenceRules | None
) -> Context:
    return Context(
        config.settings_by_key(options),
        secret=directory.secret + secret_suffix(options),
        late=options.late,
        evict_after=timedelta(seconds=options.evict_after) if options.evict_after < 1e10 else None,
        max_keys=options.max_keys,
        stats=health.stats,
        summaries=bool(options.summary_topic),
        silence=silence,
        labels=config.labels_by_key(options),
        admitted=AdmittedKeyFiles(directory, options),
    )


def _assemble(
    options: Options, context: Context, health: Health, source: WorkerSource, sinks: dict[str, WorkerSink]
) -> Dataflow:
    """Stored state is found by the names of the flow and its steps, so they are part of the format."""
    flow = Dataflow("cpd_flow")
    decoded = decode_with("decode", op.input("kafka", flow, source), health.decoder)
    out = cpd.detect_with("detect", decoded.readings, Intake(None), context)
    published: dict[str, list[Any]] = {"events": [out.events, out.silences]}
    if options.summary_topic:
        published.setdefault("summaries" if "summaries" in sinks else "events", []).append(out.summaries)
    for name, streams in published.items():
        counted = op.inspect(f"count_{name}", op.merge(name, *streams), health.note_event)
        kafka.write(f"write_{name}", kafka.encode(f"encode_{name}", counted), sinks[name])
    rejected = op.inspect(
        "count_rejected", op.merge("rejected", decoded.rejected, out.rejected), health.note_rejected
    )
    if options.rejected_topic:
        kafka.write("write_rejected", kafka.encode("encode_rejected", rejected), sinks["rejected"])
    return flow


def _open_sinks(connection: kafka.Connection, options: Options) -> dict[str, WorkerSink]:
    """Summaries have a sink of their own only if they have a topic of their own."""
    topics = {"events": options.output_topic, "rejected": options.rejected_topic}
    if options.summary_topic != options.output_topic:
        topics["summaries"] = options.summary_topic
    return {
        name: WorkerSink(connection, topic, keyless=name == "rejected")
        for name, topic in topics.items()
        if topic
    }


def _execute(flow: Dataflow, options: Options, snapshot_interval: float, directory: StateDirectory) -> None:
    """It returns once the last snapshot is durable on every worker of every process."""
    clustered, output = _clustered(options), NativeOutput()
    with output.logged():
        try:
            cli_main(
                flow,
                workers_per_process=options.workers,
                process_id=options.process_id if clustered else None,
                addresses=list(options.addresses) if clustered else None,
                epoch_interval=timedelta(seconds=snapshot_interval),
                recovery_config=RecoveryConfig(directory.recovery_dir),
            )
            return
        except BaseException as error:  # a Rust panic is not an Exception
            failure = error
    snapshots = directory.recovery_dir if options.process_id == 0 else None
    logs.die(explain_failed_dataflow(failure, snapshots, clustered, output.panic))


def _try_out(new: Options, old: Options, directory: StateDirectory) -> str:
    """Raise whatever would stop a start with the `new` options, while those in use read on."""
    check(new)
    directory.check_secret(config.noise_secret(new))
    if new.metrics_port is not None and (new.metrics_host, new.metrics_port) != (
        old.metrics_host,
        old.metrics_port,
    ):
        metrics.check_address(new.metrics_host, new.metrics_port, in_use=old.metrics_port)
    connection = connection_for(new)
    intake = intake_for(connection, new)
    try:
        directory.check_topics(intake.connect().identities)
    finally:
        intake.disconnect()
    for sink in _open_sinks(connection, new).values():
        sink.finish()
    return _agreement(new, directory)


def _clustered(options: Options) -> bool:
    return len(options.addresses) > 1


def _digest(options: Options) -> str:
    """Names all that decides which events a key's readings give, but for the secret."""
    default, tables = config.all_settings(options)
    settings = [(pattern, identifying_fields(own)) for pattern, own in [("*", default), *tables]]
    return identity.digest([settings, secret_suffix(options).hex(), sources_of(options)]).hex()


def _replay_digest(options: Options) -> str:
    """The same, with the limits that decide which readings are taken at all."""
    limits = options.max_keys, options.max_message_bytes, options.max_key_bytes
    return identity.digest([_digest(options), *limits]).hex()


def _agreement(options: Options, directory: StateDirectory) -> str:
    """Names all that must be the same in every process of a cluster."""
    beside = options.sensors, options.workers, options.silent_after, options.summary_topic
    return identity.digest([directory.secret.hex(), release(), _digest(options), *beside]).hex()
