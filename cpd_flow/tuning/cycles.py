"""Finding the cycles in a sample, so that `plan` can suggest a `season` or a window of whole periods.

A daily or weekly cycle is found from the timestamps. Any other is found by counting readings.
"""

import math

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core.times import local_seconds

Floats = NDArray[np.float64]

DAY, WEEK = 86_400, 604_800
_MIN_CYCLES, _MIN_SLOTS, _MAX_SLOTS_A_DAY = 3, 4, 48
_MIN_SHARE = 0.05  # a cycle that explains less of the variance than this troubles no detector
_LONGEST_SAMPLE = 3650 * DAY


def calendar_cycles(values: Floats, times: Floats, interval: float, timezone: str | None) -> list[int]:
    """Return `DAY`, `WEEK`, both or neither, as the values repeat. Gaps and uneven timestamps do no harm."""
    timed = np.abs(times - np.nanmedian(times)) < _LONGEST_SAMPLE  # a wrong clock may be centuries off
    slots_a_day = max(1, min(_MAX_SLOTS_A_DAY, round(DAY / interval)))
    series = _in_slots(values[timed], local_seconds(times[timed], timezone), DAY / slots_a_day)
    found = []
    for seconds in (DAY, WEEK):
        slots = slots_a_day * seconds // DAY
        if _MIN_SLOTS <= slots <= len(series) / _MIN_CYCLES:
            profile = _repeating_part(series, slots)
            if profile is not None:
                found.append(seconds)
                series = series - np.resize(profile, len(series))  # seek a week only in what the day leaves
    return found


def autocorrelation(values: Floats) -> Floats:
    spectrum = np.fft.rfft(values - values.mean(), 2 * len(values))
    sums = np.fft.irfft(np.abs(spectrum) ** 2)[: len(values)]
    return sums / sums[0] if sums[0] > 1e-6 else np.zeros(len(values))


def counted_period(values: Floats) -> int | None:
    """Find a period in readings: the first lag at which the autocorrelation falls, then nearly recovers."""
    time = np.arange(len(values))
    correlation = autocorrelation(values - np.polyval(np.polyfit(time, values, 1), time))
    usable = correlation[: len(correlation) // 3]
    rebound = np.where(usable - np.minimum.accumulate(usable) > 0.3, usable, 0.0)
    if rebound.max() < max(0.25, 4 / math.sqrt(len(correlation))):
        return None
    lag = int(np.argmax(rebound >= 0.8 * rebound.max()))
    period = float(lag + np.argmax(usable[lag : lag + lag // 3 + 1]))
    # A broad peak leaves its top uncertain by a lag or two. Its later repeats pin it down.
    repeat = 2
    while (repeat + 0.25) * period + 1 < len(usable) and repeat <= 32:
        first, last = math.ceil((repeat - 0.25) * period), math.floor((repeat + 0.25) * period)
        period = (first + int(np.argmax(usable[first : last + 1]))) / repeat
        repeat *= 2
    # A sensor that only wanders has such peaks too, but its cycles are not alike.
    return round(period) if _repeating_part(values, round(period)) is not None else None


def _in_slots(values: Floats, times: Floats, width: float) -> Floats:
    """Average the values in slots of `width` seconds, with NaN for an empty slot.

    The slots are centred on the first reading's time, so that jitter does not move a reading to the next one.
    """
    slots = np.rint((times - times.min()) / width).astype(np.int64)
    return _ratio(np.bincount(slots, values), np.bincount(slots))


def _repeating_part(series: Floats, slots: int) -> Floats | None:
    """Return the average cycle of `slots` values, or None if the cycles agree no more than drift explains."""
    rest = series - _moving_mean(series, slots)
    table = np.concatenate((rest, np.full(-len(rest) % slots, np.nan))).reshape(-1, slots)
    counts = (~np.isnan(table)).sum(axis=0)
    cycles = counts.sum() / max(1, np.count_nonzero(counts))
    if cycles < _MIN_CYCLES - 0.5 or np.count_nonzero(counts) < min(slots, _MIN_SLOTS):
        return None
    profile = np.nan_to_num(_ratio(np.nansum(table, axis=0), counts))
    between, within = (counts * profile**2).sum(), np.nansum((table - profile) ** 2)
    # This is the F test. Its bar is high, because a wandering sensor's slots are far from independent.
    significant = between * (cycles - 1) > (5 + 24 / (cycles - 1)) * within
    return profile if significant and between > _MIN_SHARE * (between + within) + 1e-6 else None


def _moving_mean(series: Floats, width: int) -> Floats:
    """Average over a whole period around each slot, which keeps the drift and cancels the cycle."""
    sums, counts = (np.cumsum(np.append(0, part)) for part in (np.nan_to_num(series), ~np.isnan(series)))
    starts = np.clip(np.arange(len(series)) - width // 2, 0, len(series) - width)
    return _ratio(sums[starts + width] - sums[starts], counts[starts + width] - counts[starts])


def _ratio(sums: NDArray[np.generic], counts: NDArray[np.generic]) -> Floats:
    """Divide, giving NaN where the count is zero."""
    means = np.full(len(sums), np.nan)
    np.divide(sums, counts, out=means, where=counts != 0)
    return means
