"""Private. The counters of a `detect` step."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Stats:
    """What a `detect` step has seen in this process. None of it depends on a valid reading's value."""

    readings: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    late: int = 0
    partition_moves: int = 0
    live_keys: int = 0
    evicted_keys: int = 0
    restarted_keys: int = 0
    clock_setbacks: int = 0
    stalled_keys: int = 0  # keys that send readings and make no points
