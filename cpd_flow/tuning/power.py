"""What settings can detect, measured by running the real detector on seeded normal noise.

Shifts, and `min_change` too, are in deviations of the noise. The settings are those of `for_simulation`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cpd_flow.core import budget, checks, durations
from cpd_flow.core.detector import Detector
from cpd_flow.core.settings import Settings
from cpd_flow.methods.catalogue import TRAITS
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning import long_window
from cpd_flow.tuning.methods import unlimited
from cpd_flow.tuning.simulation import Catch, catch_in, from_index, with_change

RELIABLE = 0.9
LARGEST_SHIFT = 64.0
LONGEST_WINDOW_RUN = 2000  # longer ones are modelled
_GREATEST_SLOWNESS_RUN = 8.0
_USUAL_SEASON, _LONGEST_SEASON_RUN = 96, 2000  # readings
_CLEAN_START = 50  # this many catches in a row leave little doubt that nine in ten are caught


@dataclass(frozen=True)
class Power:
    """Delays are medians and the error is the 90th percentile, in readings, over the changes caught."""

    caught: float
    alarm_delay: int | None
    delay: int | None
    error: int | None


def for_simulation(chosen: dict[str, Any], sigma: float | None, interval: float | None = None) -> Settings:
    """The settings that do to plain noise what the chosen ones do to points `interval` seconds apart."""
    season = chosen.get("season")
    if season is not None and not isinstance(season, int):
        season = round(durations.seconds(season) / interval) if interval else _USUAL_SEASON
    kept = ("window", "gamma", "method", "direction", "watch", "threshold", "false_alarm_every")
    return Settings(
        **{name: chosen[name] for name in kept if name in chosen},
        season=season and min(max(2, season), _LONGEST_SEASON_RUN),
        epsilon=budget.per_point(unlimited(chosen)),
        min_change=_coarse(chosen.get("min_change", 0) / (sigma or 1)),
    )


def is_modelled(settings: Settings) -> bool:
    return TRAITS[settings.method].has_window and settings.window > LONGEST_WINDOW_RUN


class Simulator:
    """It remembers its answers, which the sensors of a fleet can share. `advance` is told of each run."""

    def __init__(self, advance: Callable[[], None] = lambda: None) -> None:
        self._advance = advance
        self._outcomes: dict[tuple[Settings, float], Power] = {}
        self._verdicts: dict[tuple[Settings, float], bool] = {}

    def try_shift(self, settings: Settings, shift: float) -> Power:
        if (settings, shift) not in self._outcomes:
            self._outcomes[settings, shift] = summed_up(list(self._runs(settings, shift)))
        return self._outcomes[settings, shift]

    def smallest_shift(self, settings: Settings) -> float | None:
        """The smallest shift caught nine times in ten, to two figures; None if no shift is."""
        low, high = 0.1 / math.sqrt(settings.window), LARGEST_SHIFT + 2 * settings.min_change
        if not self._is_reliable(settings, high):
            return None
        while high > 1.04 * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self._is_reliable(settings, middle) else (middle, high)
        return round_up(high)

    def smallest_window(
        self, chosen: dict[str, Any], sigma: float | None, shift: float, multiple: int
    ) -> int | None:
        """The shortest window, in steps of `multiple`, that catches `shift` nine times in ten."""

        def works(steps: int) -> bool:
            try:
                settings = for_simulation(chosen | {"window": steps * multiple}, sigma)
            except ValueError:  # too short to detect anything; the caller has checked the other fields
                return False
            return self._is_reliable(settings, shift)

        low, high, most = 0, 1, checks.LONGEST_WINDOW // multiple
        while not works(high):
            if high >= most:
                return None
            low, high = high, min(2 * high, most)
        while high - low > max(1, high // 50):
            middle = (low + high) // 2
            low, high = (low, middle) if works(middle) else (middle, high)
        return high * multiple

    def _is_reliable(self, settings: Settings, shift: float) -> bool:
        if (settings, shift) not in self._verdicts:
            self._verdicts[settings, shift] = _mostly_caught(self._runs(settings, shift), _count(settings))
        return self._verdicts[settings, shift]

    def _runs(self, settings: Settings, shift: float) -> Iterator[Catch | None]:
        runs = long_window.runs if is_modelled(settings) else detector_runs
        for catch in runs(settings, shift, _count(settings)):
            self._advance()
            yield catch


def detector_runs(settings: Settings, shift: float, count: int) -> Iterator[Catch | None]:
    settings, scale = _quickened(settings)
    _, warm_up, wait, _ = needs_of(settings)
    lead = warm_up * (1 if TRAITS[settings.method].has_window else 4)  # by then it knows the sensor well
    rng = np.random.default_rng(0)
    for run in range(count):
        at = lead + int(rng.integers(wait // 2))
        since = np.arange(at + wait + wait // 4) - at
        noise = rng.normal(size=len(since))
        values = with_change(noise, since, -shift if settings.direction == "down" else shift, settings.watch)
        events = Detector(settings, key=str(run), secret="a simulation keeps no secret").extend(values)
        if not TRAITS[settings.method].has_window:  # a false alarm in its long lead does not leave it blind
            events = from_index(events, at)
        catch = catch_in(events, at, wait, settings)
        yield catch and Catch(*(scale * length for length in catch))


def round_up(number: float) -> float:
    """To two significant figures."""
    unit = 10.0 ** (np.floor(np.log10(number)) - 1)
    return float(f"{np.ceil(number / unit) * unit:.2g}")


def _quickened(settings: Settings) -> tuple[Settings, float]:
    """Settings that do the same in fewer readings, and how many times fewer.

    At a small epsilon the privacy noise outweighs the sensor's, so halving epsilon only doubles every length.
    """
    scale = budget.slowness(settings) / _GREATEST_SLOWNESS_RUN
    if TRAITS[settings.method].has_window or scale <= 1:
        return settings, 1.0
    rarity = max(1.0, settings.false_alarm_every / scale)
    return replace(settings, epsilon=settings.epsilon * scale, false_alarm_every=rarity), scale


def _count(settings: Settings) -> int:
    """Fewer runs where each is longer."""
    return 200 if TRAITS[settings.method].has_window else 100


def _mostly_caught(runs: Iterator[Catch | None], count: int) -> bool:
    """It stops as soon as the answer is plain."""
    missed = 0
    for done, catch in enumerate(runs, 1):
        missed += catch is None
        if missed > round((1 - RELIABLE) * count) or missed > 5 + 0.2 * done:
            return False
        if done >= _CLEAN_START and missed <= (done - _CLEAN_START) / 20:
            break
    return True


def summed_up(runs: list[Catch | None]) -> Power:
    caught = [catch for catch in runs if catch is not None]
    if not caught:
        return Power(0.0, None, None, None)
    alarms, delays, errors = np.array(caught).T
    error = math.ceil(np.quantile(errors, 0.9))
    return Power(len(caught) / len(runs), int(np.median(alarms)), int(np.median(delays)), error)


def _coarse(number: float) -> float:
    """Rounded up by at most 5%, so that sensors which are nearly alike share one simulation."""
    return 1.05 ** math.ceil(math.log(number, 1.05)) if number else 0.0
