"""The options of `cpd-flow notify`."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class NotifyOptions:
    """Where alerts go."""
