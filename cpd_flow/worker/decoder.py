"""Builds the worker's decoder from its options.

Each topic gets a `MessageFormat` from the general options, as overridden by the first `[[topics]]` table that
matches it. The last three functions describe those options for the stored state, so that a restart can tell
whether the same messages would now give different readings.
"""

import json
import logging
import re
from collections.abc import Callable, Iterable
from dataclasses import fields, replace
from fnmatch import fnmatchcase
from typing import Any

from cpd_flow import config
from cpd_flow.config.options import Options
from cpd_flow.formats.decoding import Decoded, Decoder
from cpd_flow.formats.fields.found import CannotRead
from cpd_flow.formats.message_format import NAME_THEIR_SENSORS, UNNAMED, MessageFormat, source_of
from cpd_flow.formats.options import FieldOptions, MessageOptions
from cpd_flow.formats.spelling.misspellings import suggestion
from cpd_flow.worker.lifecycle.control import Control
from cpd_flow.worker.monitoring.logs import die

log = logging.getLogger("cpd_flow")

# The options that a [[topics]] table may set.
_FOR_A_TOPIC = {item.name for item in (*fields(FieldOptions), *fields(MessageOptions))} - {"topics"}
_FOR_A_TOPIC.add("timezone")
_NO_FIELDS: dict[str, Any] = {"value": (), "key": (), "time": (), "label": (), "records": None}
_NO_LOGIN: dict[str, Any] = {name: None for name in _FOR_A_TOPIC if name.startswith("schema_registry_")}
_SERIES_OPTIONS = ("format", "decoder", "records", "value", "key", "time")


class WorkerDecoder(Decoder):
    """A `Decoder` that ends the worker when reading cannot go on.

    Making one checks the options, and raises `ValueError` if they cannot work. It does not use the network
    until it decodes, so `run --check` can make one too.
    """

    def __init__(self, options: Options, zone_of: Callable[[str], str | None] | None = None) -> None:
        super().__init__(lambda topic: message_format_for(options_for(topic, options)))
        for number, table in enumerate(options.topics, 1):
            try:
                Decoder(message_format_for(_with_table(options, table)))
            except ValueError as error:
                raise ValueError(f"[[topics]] table {number}: {error}") from None
        self._patterns = [table["match"] for table in options.topics]
        self.topics = {topic: self.of_topic(topic) for topic in options.topic}
        for topic in self.topics.values():
            topic.codec.picker.zone_of = zone_of

    def start(self, control: Control) -> None:
        """Warn of unused [[topics]] tables, and let a stop interrupt a wait for the registry. Call it before
        reading.
        """
        for number, pattern in enumerate(self._patterns, 1):
            if not any(fnmatchcase(topic, pattern) for topic in self.topics):
                log.warning("[[topics]] table %d: %r fits none of the topics read", number, pattern)
        for topic in self.topics.values():
            topic.codec.should_stop = lambda: control.ending == "stop"

    def decode(self, batch: Iterable[Any]) -> Decoded:
        try:
            return super().decode(batch)
        except CannotRead as error:
            die(str(error))


def options_for(topic: str, options: Options) -> Options:
    """The first `[[topics]]` table whose pattern fits a topic overrides the general options for it."""
    table = next((table for table in options.topics if fnmatchcase(topic, table["match"])), None)
    return options if table is None else _with_table(options, table)


def _with_table(options: Options, table: dict[str, Any]) -> Options:
    """The options with one [[topics]] table applied.

    General options that would conflict with it are cleared.
    """
    for name in table.keys() - {"match", *_FOR_A_TOPIC}:
        hint = "; other options go above the first table" if hasattr(options, name) else ""
        raise ValueError(
            f"a topic has no option {name!r}{hint or suggestion(name, ['match', *_FOR_A_TOPIC])}"
        )
    if not isinstance(table.get("match"), str):
        raise ValueError('it needs a topic pattern, such as match = "telegraf-*"')
    overrides = {
        name: config.convert(name, value, "a value") for name, value in table.items() if name != "match"
    }
    dropped: dict[str, Any] = {}
    if "format" in overrides or "decoder" in overrides:  # a table that sets either one replaces both
        dropped |= {"format": None, "decoder": None}
        general, chosen = options.format or "json", overrides.get("format", "json")
        if general != chosen and {general, chosen} & NAME_THEIR_SENSORS:
            # Field names for JSON mean nothing in line protocol or SenML, and the reverse.
            dropped |= _NO_FIELDS
    if (
        overrides.get("schema_registry", options.schema_registry) != options.schema_registry
        and options.schema_registry
    ):
        dropped |= _NO_LOGIN  # never send one registry's credentials to another
    if overrides.keys() & {"schema_registry_password", "schema_registry_password_file"}:
        dropped |= {"schema_registry_password": None, "schema_registry_password_file": None}
    return replace(options, **dropped | overrides)


def message_format_for(options: Options) -> MessageFormat:
    """Copy each option that `MessageFormat` has under the same name, and translate the few that differ."""
    shared = {item.name for item in fields(MessageFormat)} & {item.name for item in fields(Options)}
    translated: dict[str, Any] = {
        "value_fields": options.value or UNNAMED,
        "time_field": options.time or "timestamp",
        "key_field": options.key or None,
        "label_fields": (*options.label, *config.labels_for_pools(options)),
        "format": options.format or "json",
        "schema_registry": _registry_settings(options),
    }
    return MessageFormat(**{name: getattr(options, name) for name in shared} | translated)


def _registry_settings(options: Options) -> dict[str, Any] | None:
    """The settings for Confluent's `SchemaRegistryClient`, or None if no registry is given."""
    if options.schema_registry is None:
        return None
    if re.search("://[^/]*@", options.schema_registry):
        raise ValueError(
            "schema_registry must not hold a password: give schema_registry_username, "
            "and schema_registry_password or schema_registry_password_file"
        )
    user = options.schema_registry_username
    password = config.read_secret(options.schema_registry_password, options.schema_registry_password_file)
    if (user is None) != (password is None):
        raise ValueError("give schema_registry_username and its password together")
    settings = {
        "url": options.schema_registry,
        "basic.auth.user.info": None if password is None else f"{user}:{password.decode(errors='replace')}",
        "ssl.ca.location": options.schema_registry_ca_file,
        "ssl.certificate.location": options.schema_registry_cert_file,
        "ssl.key.location": options.schema_registry_key_file,
        # With no password at all, OpenSSL would ask for one at the terminal.
        "ssl.key.password": options.schema_registry_key_password
        or (options.schema_registry_cert_file and ""),
    }
    return {name: value for name, value in settings.items() if value is not None}


def sources_of(options: Options) -> list[str]:
    """The source of every value field, under the general options and under each [[topics]] table.

    Sources key the noise, so if this list has changed, replayed messages get new noise.
    """
    choices = [options, *(_with_table(options, table) for table in options.topics)]
    return [
        source_of(message_format, field)
        for message_format in map(message_format_for, choices)
        for field in message_format.value_fields
    ]


def reading_options(options: Options) -> dict[str, Any]:
    """The options behind `secret_suffix`, and `duplicates`, by name.

    They pass through JSON, so that they compare equal to a copy that was stored and loaded again.
    """
    named = {
        name: getattr(options, name)
        for name in (*_SERIES_OPTIONS, "decimal", "date_order", "late", "duplicates")
    }
    tables = [
        {name: table[name] for name in ("match", *_SERIES_OPTIONS) if name in table}
        for table in options.topics
    ]
    return dict(json.loads(json.dumps(named | {"[[topics]]": tables})))


def secret_suffix(options: Options) -> bytes:
    """The options that decide which readings a key gets, as bytes that are added to the secret.

    Changing one of them thus starts new runs, with new noise. Stored state depends on these exact bytes, so
    options that have been released must always give the same ones.
    """
    key, time = (named[0] if len(named) == 1 else named or None for named in (options.key, options.time))
    reading: list[Any] = [options.value or ["value"], key, time or "timestamp", options.late]
    reading += [options.decimal, options.date_order]
    if options.format not in (None, "json") or options.decoder or options.records:
        reading.append([options.format or "json", options.decoder, options.records])
    for table in options.topics:
        if overrides := {
            name: getattr(_with_table(options, table), name) for name in _SERIES_OPTIONS if name in table
        }:
            reading.append([table["match"], overrides])
    return json.dumps(reading).casefold().encode()
