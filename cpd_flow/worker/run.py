"""The worker's main function, which starts up, runs the dataflow and shuts down.

`_assemble` lays out the dataflow: read from Kafka, decode, detect, encode, and write to Kafka. `run` may run
it more than once, such as to lengthen the interval between snapshots.
"""

import logging
import math
import os
from collections.abc import Callable
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import bytewax.operators as op
from bytewax.dataflow import Dataflow
from bytewax.recovery import RecoveryConfig
from bytewax.run import cli_main

import cpd_flow.operators as cpd
from cpd_flow import kafka
from cpd_flow.config import SHORTEST_SECRET
from cpd_flow.config.loading import IS_RESTART
from cpd_flow.config.options import Options, WorkerOptions
from cpd_flow.core.events import Published
from cpd_flow.core.keys.cohort import Cohort
from cpd_flow.core.plurals import plural
from cpd_flow.kafka.steps import decode_with
from cpd_flow.methods.catalogue import TRAITS
from cpd_flow.operators.batcher import Batcher
from cpd_flow.operators.context import Context
from cpd_flow.tuning.people import what_epsilon_covers
from cpd_flow.worker.cluster.channel import Channel
from cpd_flow.worker.kafka_io import WorkerSink, WorkerSource, intake_for, open_sinks
from cpd_flow.worker.lifecycle import memory
from cpd_flow.worker.lifecycle.control import Control
from cpd_flow.worker.lifecycle.failures import explain_failed_dataflow
from cpd_flow.worker.lifecycle.pace import Pace
from cpd_flow.worker.lifecycle.reload import Reloader
from cpd_flow.worker.lifecycle.warm_up import compile_detectors
from cpd_flow.worker.monitoring import logs, metrics
from cpd_flow.worker.monitoring.health import Health
from cpd_flow.worker.monitoring.logs import NativeOutput
from cpd_flow.worker.setup import Setup
from cpd_flow.worker.start import Run, silence_rules
from cpd_flow.worker.state.access import StateError
from cpd_flow.worker.state.directory import StateDirectory
from cpd_flow.worker.state.key_limit import AdmittedKeyFiles

if TYPE_CHECKING:
    from cpd_flow.worker.cluster.links import Links

log = logging.getLogger("cpd_flow")


def run(options: Options, control: Control, read_again: Callable[[], Options], *, spend_again: bool) -> None:
    """Run until the input ends or `control` says so. Bad options raise `ValueError`; other failures exit.

    `read_again` gives the options as they are now, for a reload.
    """
    setup = Setup(options)
    intake, all_settings = intake_for(setup), setup.sensors.all_settings
    health = Health(setup, control, intake)
    setup.decoder.start(control)
    logs.set_up(options, [setup.connection.sasl_password])
    os.umask(0o077)
    memory.tune()
    try:
        directory = StateDirectory(options.state_dir, options.process_id, setup.secret)
        if options.metrics_port is not None:
            metrics.serve(health, options.metrics_host, options.metrics_port)
        health.watch(directory)
        links = _links_for(options, directory, control)
        this_run = Run(setup, directory, intake.connect(), control, spend_again)
        health.guard, sinks = this_run.guard, open_sinks(setup)
        silence = silence_rules(setup)
        with health.compiling():
            compile_detectors(all_settings, options.late, options.duplicates)
            this_run.begin()
    except (StateError, kafka.KafkaError, metrics.CannotServe) as error:
        logs.die(str(error))

    cohorts: list[Cohort] = []
    reloader = Reloader(control, options, read_again, lambda new: this_run.try_out(Setup(new), list(cohorts)))
    channel = health.channel = (
        Channel(reloader, intake, setup.agreement(directory.secret)) if options.clustered else None
    )
    reloader.on_request(channel.reload_together if channel else reloader.reload_alone)
    intake.checkpoint.when_durable(Pace(control, intake, options.quota * options.workers).note)
    intake.checkpoint.when_durable(lambda _: this_run.review_limit())
    for line in what_epsilon_covers(all_settings):
        log.info("%s", line)
    if any(settings.epsilon == math.inf for settings in all_settings):
        log.warning("epsilon is inf: events are NOT PRIVATE")
    if options.summary_topic and not any(
        one.pool_by or TRAITS[one.method].tells_levels for one in all_settings
    ):
        log.warning("only adaptive and pooled give summaries, so %s will stay empty", options.summary_topic)
    log.info(
        "reading %s and writing %s, with state in %s",
        ", ".join(options.topic),
        options.output_topic,
        options.state_dir,
    )
    has_drained = False
    while True:
        cohorts.clear()
        max_keys = this_run.limit.in_force
        admitted = AdmittedKeyFiles(directory, setup, max_keys)
        context = setup.context(
            directory.secret, stats=health.stats, stages=health.stages, silence=silence, max_keys=max_keys,
            admitted=admitted, see_cohort=cohorts.append,
        )  # fmt: skip
        flow = _assemble(
            options,
            context,
            health,
            WorkerSource(intake, directory, this_run.guard, control),
            sinks,
            admitted,
        )
        if channel:
            channel.attach(flow)
        _execute(flow, options, control.snapshot_interval, directory, links)
        intake.checkpoint.dataflow_returned()
        # Pools publish an event only once it is stored. So at the end of the input, the dataflow is run once
        # more, to load the last snapshot and publish the events in it.
        drains = control.ending is None and context.pooling is not None and not has_drained
        if not control.goes_on() and not drains:
            break
        has_drained = drains
        control.between_dataflows()
        # The next dataflow counts these as it loads them.
        health.stats.live_keys = health.stats.stalled_keys = 0
    try:
        this_run.end()
    except StateError as error:
        logs.die(str(error))
    intake.disconnect()
    for sink in sinks.values():
        sink.finish()
    health.review_rejections()
    log.info(
        "stopped after a last snapshot: %d readings, %d rejected, %d late, %s, %s%s",
        health.stats.readings, health.rejected.total(), health.stats.late,
        plural(health.events["alarm"], "alarm"), plural(health.events["change_point"], "change-point"),
        health.rejection_log.conclude(health.stats.readings, health.rejected),
    )  # fmt: skip


def _assemble(
    options: WorkerOptions,
    context: Context,
    health: Health,
    source: WorkerSource,
    sinks: dict[str, WorkerSink],
    admitted: AdmittedKeyFiles,
) -> Dataflow:
    """Build the dataflow.

    Stored state is found by the names of the flow and its steps, so do not rename them.
    """
    flow = Dataflow("cpd_flow")
    decoded = decode_with("decode", op.input("kafka", flow, source), health.decoder)
    out = cpd.detect_with("detect", decoded.readings, Batcher(None), context)
    published: dict[str, list[Any]] = {"events": [out.events, out.silences]}
    if options.summary_topic:
        published.setdefault("summaries" if "summaries" in sinks else "events", []).append(out.summaries)

    def before_publishing(step: str, item: tuple[str, Published]) -> None:
        admitted.make_durable(item[0])
        health.note_event(step, item)

    for name, streams in published.items():
        counted = op.inspect(f"count_{name}", op.merge(name, *streams), before_publishing)
        kafka.write(f"write_{name}", kafka.encode(f"encode_{name}", counted), sinks[name])
    rejected = op.inspect(
        "count_rejected", op.merge("rejected", decoded.rejected, out.rejected), health.note_rejected
    )
    if options.rejected_topic:
        kafka.write("write_rejected", kafka.encode("encode_rejected", rejected), sinks["rejected"])
    return flow


def _links_for(options: WorkerOptions, directory: StateDirectory, control: Control) -> "Links | None":
    if not options.clustered:
        return None
    if len(directory.secret) < SHORTEST_SECRET:  # an earlier release allowed a shorter secret
        raise ValueError(
            f"a cluster's links need a secret of at least {SHORTEST_SECRET} bytes, and that of "
            f"{options.state_dir} is shorter. Use a new --state-dir with --start latest"
        )
    from cpd_flow.worker.cluster.links import Links

    return Links(options.addresses, options.process_id, directory.secret, control, has_formed=IS_RESTART)


def _execute(
    flow: Dataflow, options: WorkerOptions, snapshot_interval: float, directory: StateDirectory,
    links: "Links | None",
) -> None:  # fmt: skip
    """Run the dataflow until its last snapshot is durable in every process. If it fails, log why and exit."""
    clustered, output = options.clustered, NativeOutput()
    with output.logged():
        try:
            cli_main(
                flow,
                workers_per_process=options.workers,
                process_id=options.process_id if clustered else None,
                addresses=links.for_next_dataflow() if links else None,
                epoch_interval=timedelta(seconds=snapshot_interval),
                recovery_config=RecoveryConfig(directory.recovery_dir),
            )
            if links:
                links.finish()
            return
        except BaseException as error:  # a Rust panic is not an Exception
            failure = error
    snapshots = directory.recovery_dir if options.process_id == 0 else None
    logs.die(explain_failed_dataflow(failure, snapshots, clustered, output.panic))
