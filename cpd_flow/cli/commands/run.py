from dataclasses import fields, replace
from typing import Annotated

import typer

from cpd_flow import config
from cpd_flow.cli.common import command, say
from cpd_flow.config import handover
from cpd_flow.config.kafka_options import KafkaOptions
from cpd_flow.config.options import Options, SecretOptions, WorkerOptions
from cpd_flow.core.settings import DetectorOptions
from cpd_flow.formats.options import FieldOptions, MessageOptions
from cpd_flow.tuning.options import PersonOptions
from cpd_flow.worker.lifecycle.life import Life
from cpd_flow.worker.monitoring import logs


def _before_loading_options(as_json: bool) -> bool:
    """Loading them can log warnings, whose format is one of them."""
    logs.hold_back()
    return as_json


@command(
    KafkaOptions, DetectorOptions, FieldOptions, MessageOptions, SecretOptions, WorkerOptions, PersonOptions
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
    as_json: Annotated[
        bool, typer.Option("--json", help="The same as --log-format json.", callback=_before_loading_options)
    ] = False,
) -> None:
    """The worker: readings from Kafka, and changes to Kafka."""

    def read_again() -> Options:
        given = {item.name: context.params.get(item.name) for item in fields(Options)}
        flags = {name: value for name, value in given.items() if value not in (None, (), [])}
        return with_log_format(config.load(context.params["config"], flags))

    def with_log_format(options: Options) -> Options:
        return replace(options, log_format="json") if as_json else options

    options = with_log_format(options)
    life = Life(options)
    life.listen_for_signals()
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
    worker.run(options, life, read_again, spend_again=spend_again)
    life.stop_listening()
    if life.ending == "restart":
        handover.restart(vars(life.next_options))
