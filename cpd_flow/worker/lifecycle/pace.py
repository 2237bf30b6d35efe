"""Taking snapshots less often when they are so slow that they leave little time for reading.

Bytewax counts a snapshot's pause as part of the next interval. If the pause is longer than the interval, it
reads only one batch between snapshots. The interval is fixed for a dataflow, so the worker ends that dataflow
and starts another with a longer one.
"""

import logging
from collections import defaultdict, deque

from cpd_flow.kafka.messages import Partition
from cpd_flow.kafka.source.intake import Durable, Intake
from cpd_flow.worker.lifecycle.control import Control

log = logging.getLogger("cpd_flow")

_IN_A_ROW = 3  # long pauses needed before slowing down, since one or two can be an outage or a freeze
_INTERVALS_PER_PAUSE = 5
_LONGEST_IDLE_WAIT = 0.35  # a partition with nothing to read learns of a snapshot up to this late


class Pace:
    def __init__(self, control: Control, intake: Intake, quota: float) -> None:
        """`quota` is the most records that this process may read between two snapshots."""
        self._control, self._intake, self._quota = control, intake, quota
        self._pauses: dict[Partition, deque[float]] = defaultdict(lambda: deque(maxlen=_IN_A_ROW))
        self._offsets: dict[Partition, int] = {}
        self._read: dict[Partition, int] = {}  # between the last two snapshots

    def note(self, durable: Durable) -> None:
        """Take a partition's report of a durable snapshot, and slow down if its recent pauses were long."""
        partition, interval = durable.partition, self._control.snapshot_interval
        self._read[partition] = durable.offset - self._offsets.get(partition, durable.offset)
        self._offsets[partition] = durable.offset
        if self._control.ending:
            self._pauses.clear()
            return
        self._pauses[partition].append(durable.pause)
        pause = min(self._pauses[partition])
        if len(self._pauses[partition]) < _IN_A_ROW or not self._too_long(pause, interval):
            return
        longer = float(f"{_INTERVALS_PER_PAUSE * pause:.2g}")
        log.warning(
            "snapshots pause reading for %.2g s of every %g s. To keep most of the time for reading, they "
            "are now taken every %g s, so a crash replays more. Set snapshot_interval to that, or more",
            pause, max(interval, float(f"{pause:.2g}")), longer,
        )  # fmt: skip
        self._control.slow_down(longer)

    def _too_long(self, pause: float, interval: float) -> bool:
        if pause <= interval / 2:
            return False
        if _INTERVALS_PER_PAUSE * sum(self._read.values()) > self._quota:
            return False  # a longer interval would be spent waiting at the quota
        return pause - _LONGEST_IDLE_WAIT > interval / 2 or any(self._intake.lags().values())
