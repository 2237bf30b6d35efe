"""Ending the worker when it cannot go on, with the cause as its last line."""

from typing import NoReturn

from cpd_flow.kafka import KafkaError
from cpd_flow.worker.logs import describe_bug, die


def exit_for(error: Exception) -> NoReturn:
    """An error raised into Bytewax becomes a Rust panic, which buries the cause and can hang a cluster."""
    die(str(error) if isinstance(error, KafkaError) else describe_bug(error))
