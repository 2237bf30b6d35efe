"""Options that describe the sensors and change no event.

They let a command turn a count of readings into a time, and the epsilon of a key into that of a person.
"""

from dataclasses import dataclass

from cpd_flow.core.options import option


@dataclass(frozen=True, kw_only=True)
class RateOptions:
    rate: str | float | None = option(None, "A sensor's readings a second, or such as 1/5m.")


@dataclass(frozen=True, kw_only=True)
class PersonOptions(RateOptions):
    sensors_per_person: int = option(1, "How many keys tell of one person or household.")
    span: str = option("1h", "The stretch of a person's life to state epsilon for.")
