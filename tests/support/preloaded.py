"""Importing this loads what every `Fork` would otherwise load for itself."""

import gc
from functools import cache

import confluent_kafka  # noqa: F401
import typer._adapters
import typer.main

import cpd_flow.cli.main
import cpd_flow.files.folders
import cpd_flow.kafka.clients.kafka_python
import cpd_flow.worker.run  # noqa: F401
import tests.support.seeding  # noqa: F401
from cpd_flow.worker.lifecycle.warm_up import compile_everything

compile_everything()
typer.main.get_command = cache(typer.main.get_command)
typer.main.get_command(cpd_flow.cli.main.app)
gc.freeze()  # or each fork would copy every page, as soon as it collects garbage
