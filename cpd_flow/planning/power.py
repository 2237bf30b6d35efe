"""What settings can detect, measured by running the real detector on seeded normal noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cpd_flow.core.detector import Detector
from cpd_flow.core.events import ChangePoint
from cpd_flow.core.settings import Settings
from cpd_flow.planning.simulation import with_change

RELIABLE = 0.9
LARGEST_SHIFT = 64.0
_LONGEST_WINDOW_TRIED = 200_000


@dataclass(frozen=True)
class Outcome:
    """Delays are medians and the error is the 90th percentile, in readings, over the changes caught."""

    caught: float
    alarm_delay: int | None
    delay: int | None
    error: int | None


def try_shift(settings: Settings, shift: float) -> Outcome:
    """`shift`, and `min_change` too, are in deviations of the noise.

    A change is caught if the first alarm follows it, points the right way, and leads to a change-point.
    """
    rng, window = np.random.default_rng(0), settings.window
    runs = min(400, max(100, 2_000_000 // window))
    direction = "down" if settings.direction == "down" else "up"
    caught = []
    for run in range(runs):
        at = window + int(rng.integers(window // 2))
        since = np.arange(at + window + window // 4) - at
        values = with_change(
            rng.normal(size=len(since)), since, shift if direction == "up" else -shift, settings.watch
        )
        match Detector(settings, key=str(run), secret="plan").extend(values):
            case [alarm, ChangePoint() as change, *_] if (
                alarm.detected_index >= at and alarm.direction == direction
            ):
                caught.append((alarm.detected_index - at, change.detected_index - at, abs(change.index - at)))
    if not caught:
        return Outcome(0.0, None, None, None)
    alarms, delays, errors = np.array(caught).T
    return Outcome(
        len(caught) / runs,
        int(np.median(alarms)),
        int(np.median(delays)),
        int(np.ceil(np.quantile(errors, 0.9))),
    )


def smallest_shift(settings: Settings) -> float | None:
    """The smallest shift caught nine times in ten, to two figures; None if no shift is."""
    low, high = 0.005, LARGEST_SHIFT + 2 * settings.min_change
    if try_shift(settings, high).caught < RELIABLE:
        return None
    while high > 1.02 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if try_shift(settings, middle).caught >= RELIABLE else (middle, high)
    return round_up(high)


def smallest_window(fields: dict[str, Any], shift: float, multiple: int) -> int | None:
    """The shortest window, in steps of `multiple`, that catches `shift` nine times in ten."""

    def works(steps: int) -> bool:
        try:
            settings = Settings(**dict[str, Any](fields, window=steps * multiple))
        except ValueError:  # too short to detect anything; the caller has checked the other fields
            return False
        return try_shift(settings, shift).caught >= RELIABLE

    low, high = 0, 1
    while not works(high):
        low, high = high, 2 * high
        if high * multiple > _LONGEST_WINDOW_TRIED:
            return None
    while high - low > max(1, high // 50):
        middle = (low + high) // 2
        low, high = (low, middle) if works(middle) else (middle, high)
    return high * multiple


def round_up(number: float) -> float:
    """To two significant figures."""
    unit = 10.0 ** (np.floor(np.log10(number)) - 1)
    return float(f"{np.ceil(number / unit) * unit:.2g}")


def bytes_per_key(window: int) -> int:
    """The most that a key takes in memory, with timestamps."""
    return 24 * window + 2048
