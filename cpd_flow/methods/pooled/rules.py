"""The constants that follow from the settings of pools. They are all public, and lengths count bins."""

import json
import math
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import durations
from cpd_flow.core.settings import Settings, traits_of
from cpd_flow.core.times import local_seconds

SCALES = (1, 3, 8, 24)  # a lead is of the members' mean scores over so many bins
WAIT = 3  # from an alarm to its change-point
MAX_POOLS = 10_000

# Shares of epsilon. A member pays the first two for its own pool, and once more for all the others together.
THRESHOLD_SHARE, QUERY_SHARE, LOCATE_SHARE = 0.1, 0.325, 0.15

_SEASONS = 3  # of history
_MIN_OF_READINGS, _MIN_OF_SUMMARIES = 20, 3


@dataclass(frozen=True)
class Rules:
    settings: Settings
    width: int  # of a bin, in microseconds
    season: int  # 0 if there is none
    reach: int  # the furthest back that a score can look
    rest: int  # the bins that nothing reads, between two runs of a pool and before a member's first
    least: int  # members, for a pool to be watched
    lateness: float  # in seconds
    epsilon: float  # that the pools spend; summaries are private already

    @property
    def takes_summaries(self) -> bool:
        return traits_of(self.settings).watches_keys

    @property
    def history(self) -> int:
        """How many bins a score compares its own with."""
        return _SEASONS if self.season else max(SCALES)

    @property
    def blind(self) -> int:
        """After a change-point, and at every start."""
        return self.rest + self.reach

    @property
    def fingerprint(self) -> str:
        """Under another one, every pool starts with a rest. A new field of `Settings` leaves it as it is."""
        usual = {item.name: item.default for item in fields(Settings)} | {"lateness": self.settings.lateness}
        usual["false_alarm_every"] = None  # whose default is not the same for every method
        return json.dumps(
            {name: one for name, one in vars(self.settings).items() if one != usual[name]}, sort_keys=True
        )

    def bin_of(self, seconds: float) -> int:
        return round(seconds * 1e6) // self.width

    def start_of(self, number: float) -> float:
        return number * self.width / 1e6

    def lags(self, times: NDArray[np.float64]) -> NDArray[np.int64]:
        """How far back the history of each time lies. Where one row serves for all, there is only one."""
        longest = max(SCALES)
        if not self.season:
            return np.arange(longest, 2 * longest)[None]
        lags = self.season * np.arange(1, _SEASONS + 1)[None]
        if not _follows_the_clock(self.settings):
            return lags
        moments = times[:, None] - self.start_of(1) * np.append(0, lags)
        offsets = local_seconds(moments.ravel(), self.settings.timezone).reshape(moments.shape) - moments
        shifts = np.rint((offsets[:, 1:] - offsets[:, :1]) / self.start_of(1))
        return np.asarray(lags + shifts, np.int64)


@lru_cache(maxsize=64)
def rules_for(settings: Settings) -> Rules:
    of_readings = not traits_of(settings).watches_keys
    width = durations.milliseconds(settings.every if of_readings else settings.pool_every)
    season = settings.cycle or 0
    if isinstance(season, str):
        count, left = divmod(durations.milliseconds(season), width)
        season = 0 if left else count
    elif not of_readings:  # it counts a key's readings, and says nothing of time
        season = 0
    assert isinstance(season, int)
    reach = _SEASONS * season or 2 * max(SCALES) - 1
    if season and _follows_the_clock(settings):
        reach += math.ceil(3_600_000 / width)  # for a day of 25 hours
    return Rules(
        settings,
        width=1000 * width,
        season=season,
        reach=reach,
        rest=math.ceil(durations.milliseconds(settings.protect) / width) + 1 + settings.counter
        if of_readings
        else 0,
        least=settings.pool_least or (_MIN_OF_READINGS if of_readings else _MIN_OF_SUMMARIES),
        lateness=durations.seconds(settings.lateness or width / 1000),
        epsilon=settings.epsilon if of_readings else math.inf,
    )


def _follows_the_clock(settings: Settings) -> bool:
    return settings.timezone is not None and isinstance(settings.cycle, str)
