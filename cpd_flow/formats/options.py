"""The options that say where a message or a file keeps its readings.

Each field is a flag, an environment variable and a TOML key. To add one, declare it in `RecordOptions` if it
applies to files too, or else in `PayloadOptions`. `MessageFormat` inherits both classes and a file's
`Request` inherits the first, so the option reaches them, and keys the noise, with no more code. Give it a
default that is false, such as None, so that existing noise stays the same.
"""

from dataclasses import dataclass
from typing import Any, Literal

from cpd_flow.core.options import option

MAX_MESSAGE_BYTES, MAX_KEY_BYTES = 1_048_576, 256  # the default limits


@dataclass(frozen=True, kw_only=True)
class NamingOptions:
    """Options that `MessageFormat` has under other public names or defaults, such as `value_fields`."""

    value: tuple[str, ...] = option(
        (),
        "The column or dotted field of the reading, or a pattern such as 'fields.*'. Repeat it for several.",
    )
    key: tuple[str, ...] = option(
        (), "The column or field that names the sensor; @key is the Kafka key. Repeat it to join."
    )
    time: tuple[str, ...] = option((), "The column or dotted field of the timestamp. Repeat it to join.")
    format: str | None = option(None, "json (the default on Kafka), line (InfluxDB), senml or registry.")


@dataclass(frozen=True, kw_only=True)
class RecordOptions:
    """Options that files and `MessageFormat` both take as they are."""

    records: str | None = option(None, "The dotted path of a list of records inside a message or document.")
    missing: tuple[str, ...] = option(
        (), "A code that means no reading, such as -200. Repeat it for several."
    )
    decimal: Literal[".", ","] | None = option(None, "The decimal mark, where 1,234 is ambiguous.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = option(None, "How to read 01/02/03.")


@dataclass(frozen=True, kw_only=True)
class FieldOptions(RecordOptions, NamingOptions):
    """All the options that files and Kafka messages share."""


@dataclass(frozen=True, kw_only=True)
class PayloadOptions:
    """Options that `MessageFormat` takes as they are, and that files do not have."""

    decoder: str | None = option(None, "Your own module:function, from a payload to what JSON would give.")


@dataclass(frozen=True, kw_only=True)
class MessageOptions(PayloadOptions):
    """The options that only Kafka messages have."""

    label: tuple[str, ...] = option((), "A field to publish on its sensor's events. Repeat it for several.")
    schema_registry: str | None = option(None, "The Schema Registry's URL, for --format registry.")
    schema_registry_username: str | None = option(None, "The registry's user, or API key.")
    schema_registry_password: str | None = option(None, "The registry's password.", flag=False)
    schema_registry_password_file: str | None = option(None, "A file holding the registry's password.")
    schema_registry_ca_file: str | None = option(None, "The authority that signed its certificate (PEM).")
    schema_registry_cert_file: str | None = option(None, "This client's certificate for the registry (PEM).")
    schema_registry_key_file: str | None = option(None, "That certificate's private key (PEM).")
    schema_registry_key_password: str | None = option(None, "That private key's password.", flag=False)
    topics: tuple[dict[str, Any], ...] = option((), "How to read messages, by topic pattern.", flag=False)
