"""Private. Where the partitions end, by the brokers' latest answers."""

import logging
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

from cpd_flow.kafka.clock import clock
from cpd_flow.kafka.messages import Partition

log = logging.getLogger("cpd_flow")

_FRESH_SECONDS = 4.0
_HELD_SECONDS = 15.0
_WARN_EVERY = 600.0  # a producer with long transactions would otherwise cause a warning for each


@dataclass(frozen=True)
class Answer:
    asked_at: float  # by `time.monotonic`, because an answer also grows stale while the process is paused
    readable: Mapping[Partition, int]  # up to the first record of any open transaction
    written: Mapping[Partition, int]  # open transactions included


class Ends:
    """The watcher's thread writes it, and the readers' threads read it."""

    def __init__(self, first: Answer) -> None:
        self.latest = first
        self._recent = [first]  # oldest first
        self._held_since: dict[Partition, float] = {}
        self._warned_at: dict[Partition, float] = {}

    def note(self, answer: Answer) -> None:
        self._warn_of_open_transactions(answer)
        self._recent = [*self._fresh(), answer]
        self.latest = answer

    def doubt(self) -> None:
        """Contact is lost, so no earlier answer vouches for the present."""
        self._recent = []

    def reached(self, offsets: Mapping[Partition, int]) -> dict[Partition, float]:
        """The partitions whose offset is at or past an end that was confirmed in the last few seconds.

        Each has the time of the latest such end. A reader of a busy topic is seldom at the very newest.
        """
        return {
            partition: answer.asked_at
            for answer in self._fresh()
            for partition, offset in offsets.items()
            if offset >= answer.written[partition]
        }

    def _fresh(self) -> list[Answer]:
        return [answer for answer in self._recent if time.monotonic() - answer.asked_at < _FRESH_SECONDS]

    def _warn_of_open_transactions(self, answer: Answer) -> None:
        now = clock.now()
        for partition, readable in answer.readable.items():
            waiting = answer.written[partition] - readable
            if waiting <= 0 or readable != self.latest.readable[partition]:
                self._held_since.pop(partition, None)
                continue
            held = now - self._held_since.setdefault(partition, now)
            if held >= _HELD_SECONDS and now - self._warned_at.get(partition, -math.inf) >= _WARN_EVERY:
                self._warned_at[partition] = now
                log.warning(
                    "an open transaction has held %s/%d at offset %d for %.0f s, with %d offsets waiting. "
                    "They are read once its producer commits or aborts it, or it times out",
                    *partition, readable, held, waiting,
                )  # fmt: skip
