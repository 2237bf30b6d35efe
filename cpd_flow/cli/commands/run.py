"""`cpd-flow run` starts the worker, which reads readings from Kafka and writes events back.

This module sets up signals and logging, answers `--check`, and restarts the program if the worker asks for
that. The worker itself is in worker/run.py.
"""

from dataclasses import fields
from typing import Annotated

import typer

from cpd_flow import config
from cpd_flow.cli.common import HelpAll, command, say
from cpd_flow.config.loading import restart
from cpd_flow.config.options import KafkaOptions, Options, SecretOptions, WorkerOptions
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.formats.options import FieldOptions, MessageOptions
from cpd_flow.tuning.options import PersonOptions
from cpd_flow.worker.lifecycle.control import Control
from cpd_flow.worker.monitoring import logs


# Loading the options can log warnings, which are held back until the options have given the log its format.
@command(
    KafkaOptions,
    DetectorOptions,
    FieldOptions,
    MessageOptions,
    SecretOptions,
    WorkerOptions,
    PersonOptions,
    before_loading=logs.hold_back,
)
def run(
    options: Options,
    context: typer.Context,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Check the options, say which stored keys they would start afresh, and exit."
        ),
    ] = False,
    spend_again: Annotated[
        bool,
        typer.Option("--spend-again", help="Start, though that spends epsilon again on some readings."),
    ] = False,
    help_all: HelpAll = False,
) -> None:
    """The worker: readings from Kafka, and changes to Kafka."""

    def read_again() -> Options:
        """Load the options anew for a reload, with the flags that this process was started with."""
        given = {item.name: context.params.get(item.name) for item in fields(Options)}
        flags = {name: value for name, value in given.items() if value not in (None, (), [])}
        return config.load(context.params["config"], flags)

    control = Control(options)
    control.listen_for_signals()
    logs.set_up(options, [])
    from cpd_flow.tuning.people import Person, statement
    from cpd_flow.worker import run as worker
    from cpd_flow.worker.preview import preview
    from cpd_flow.worker.setup import Setup
    from cpd_flow.worker.state.access import StateError

    if check:
        setup = Setup(options)
        for line in ("the options are valid", *statement(Person.of(options), setup.sensors.all_settings)):
            say(line)
        try:
            for line in preview(setup):
                say(line)
        except StateError as error:  # the options are still valid, and the check may be run by anyone
            say(f"cannot tell which keys would start afresh: {error}")
        return
    worker.run(options, control, read_again, spend_again=spend_again)
    control.stop_listening()
    if control.ending == "restart":
        restart(vars(control.next_options))
