import os
import sys
from dataclasses import replace
from typing import Annotated

import typer

from cpd_flow.cli.common import command, say
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.formats.options import FieldOptions, MessageOptions
from cpd_flow.worker.kafka_options import KafkaOptions
from cpd_flow.worker.life import Life
from cpd_flow.worker.options import Options, SecretOptions, WorkerOptions


@command(KafkaOptions, DetectorOptions, FieldOptions, MessageOptions, SecretOptions, WorkerOptions)
def run(
    options: Options,
    check: Annotated[
        bool, typer.Option("--check", help="Check the options and exit, touching nothing.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="The same as --log-format json.")] = False,
) -> None:
    """The worker: readings from Kafka, and changes to Kafka."""
    life = Life()
    life.listen_for_signals()
    from cpd_flow.worker import run as worker

    if check:
        worker.check(options)
        say("the options are valid")
        return
    worker.run(replace(options, log_format="json") if as_json else options, life)
    if life.ending == "restart":
        os.execv(sys.executable, sys.orig_argv)
