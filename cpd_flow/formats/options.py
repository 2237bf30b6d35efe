"""The options that say where a message or a file keeps its readings."""

from dataclasses import dataclass
from typing import Literal

from cpd_flow.core.options import option


@dataclass(frozen=True, kw_only=True)
class FieldOptions:
    value: tuple[str, ...] = option((), "The column or dotted field of the reading. Repeat it for several.")
    key: str | None = option(None, "The column or dotted field that names the sensor.")
    time: str | None = option(None, "The column or dotted field of the timestamp.")
    decimal: Literal[".", ","] | None = option(None, "The decimal mark, where 1,234 is ambiguous.")
    date_order: Literal["dmy", "mdy"] | None = option(None, "How to read 01/02/2024.")


@dataclass(frozen=True, kw_only=True)
class MessageOptions:
    """The options that only Kafka messages have."""
