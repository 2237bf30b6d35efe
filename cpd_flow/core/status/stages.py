"""The stages of a key, the `Progress` that a method reports, and the `Status` that users see."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.times import to_text

STAGES = ("learning", "watching", "locating", "resting")
LEARNING, WATCHING, LOCATING, RESTING = range(len(STAGES))

# A callback for a stretch in which a key could catch nothing, or only large steps. It is given the key, the
# stretch's first index, and the index after its last.
OnBlind = Callable[[str, int, int], None]


class Progress(NamedTuple):
    """How near a key is to watching, and what it could catch. Lengths count readings, or bins.

    A window method fills in only the fields up to `ready_in`.
    """

    stage: int = LEARNING
    next_index: int = 0
    interval: float = math.nan  # seconds from one reading to the next
    watching_in: int = 0  # until it can raise an alarm
    ready_in: int = 0  # until it can catch small steps as well as large ones
    unready_for: int = 0  # since it was last ready
    warm_up: int = 0  # how long a new key takes to be ready
    smallest_step: float = math.nan  # that it would catch nine times in ten, in the sensor's units
    within: int = 0  # how long that step may take to raise its alarm
    spreads: float = math.nan  # that step, in the sensor's own spread; NaN while it is too soon to judge
    is_constant: bool = False  # whether most readings are one value, so that any move from it shows
    period: float = math.nan  # of a cycle that no season allows for; it is only a rough guide
    has_daily_cycle: bool = False  # these three say what it has worked out for itself
    has_weekly_cycle: bool = False
    is_total: bool = False


PROGRESS = np.dtype(list(Progress.__annotations__.items()))


def blank_rows(count: int) -> NDArray[np.void]:
    return np.full(count, np.array(tuple(Progress()), PROGRESS))


@dataclass(frozen=True, kw_only=True)
class Status:
    """Whether a key is being watched. It holds only public facts and released values, and costs no epsilon.

    Attributes:
        epsilon: None if privacy is off.
        stage: `learning`; `watching`; `locating`, while an alarm waits for its change-point; or `resting`,
            just after one.
        readings: How many were accepted.
        last_heard_at: The latest one's timestamp.
        watching_in: While it is blind, about how many more readings (or bins) it needs. Otherwise 0.
        smallest_change: With `adaptive`, the step that it would now catch nine times in ten, in the sensor's
            units.
        worked_out: What `adaptive` has found that the settings did not say: any of `daily cycle`, `weekly
            cycle` and `running total`.
        advice: What needs attention, in sentences.
    """

    key: str
    method: str
    epsilon: float | None
    labels: Mapping[str, str] | None
    stage: Literal["learning", "watching", "locating", "resting"]
    readings: int
    last_heard_at: datetime | None
    watching_in: int
    smallest_change: float | None
    advice: tuple[str, ...]
    worked_out: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        lists = {"advice": list(self.advice), "worked_out": list(self.worked_out)}
        return vars(self) | {"last_heard_at": to_text(self.last_heard_at)} | lists

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), separators=(",", ":"), allow_nan=False)
