"""The constants that follow from the settings of pools. They are all public, and lengths count bins."""

import json
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cpd_flow.core import budget, durations
from cpd_flow.core.settings import Settings, identifying_fields, traits_of
from cpd_flow.core.times import local_seconds

LAGS = 3  # a bin is compared with the same time in so many earlier periods
LONGEST = 24  # a change is sought within so many of the latest bins
MAX_POOLS = 10_000
FLEET = "*"  # the name of all pools together

_USUAL_PERIOD = 24  # where there is no season
_MIN_OF_READINGS, _MIN_OF_SUMMARIES = 20, 3


@dataclass(frozen=True)
class Rules:
    settings: Settings
    width: int  # of a bin, in microseconds
    period: int  # from a bin to the first one of its history
    slack: int  # by how much a change of the clocks may move a lag
    span: int  # how many bins in a row a span of `protect` can touch; 0 for summaries
    least: int  # members, for a pool to be watched
    lateness: float  # in seconds
    epsilon: float  # that the pools spend; summaries are private already

    @property
    def takes_summaries(self) -> bool:
        return traits_of(self.settings).watches_keys

    @property
    def reach(self) -> int:
        """The furthest back that a comparison can look."""
        return LAGS * self.period + self.slack

    @property
    def fingerprint(self) -> str:
        """Under another one, the pools start again. It leaves out the settings that only judge the curves."""
        grouping = {name: getattr(self.settings, name) for name in ("pool_by", "member_by", "pool_every")}
        return json.dumps(identifying_fields(self.settings) | grouping | {"lags": LAGS}, sort_keys=True)

    def key_of(self, name: str) -> str:
        return f"{self.settings.pool_by}={name}"

    def horizon(self, now: float) -> float:
        """A stream refuses readings that are stamped later than this."""
        return now + max(86_400, self.start_of(2))

    def bin_of(self, seconds: float) -> int:
        return round(seconds * 1e6) // self.width

    def start_of(self, number: float) -> float:
        return number * self.width / 1e6

    def lags(self, number: int) -> tuple[int, ...]:
        """How far back each bin of this bin's history lies. It is 0 where there is none."""
        return _lags(self.width, self.period, self.slack, self.settings.timezone, number * bool(self.slack))


@lru_cache(maxsize=65_536)
def _lags(width: int, period: int, slack: int, zone: str | None, number: int) -> tuple[int, ...]:
    """Follow the zone's clocks. When they go back, a bin of history still serves only once for each lag."""
    numbers = np.arange(number - 2 * slack, number + 1)[:, None] - period * np.arange(LAGS + 1)
    moments = numbers * (width / 1e6)
    offsets = local_seconds(moments.ravel(), zone).reshape(moments.shape) - moments
    shifts = np.rint((offsets[:, 1:] - offsets[:, :1]) / (width / 1e6)).clip(-slack, slack)
    earlier = numbers[:, 1:] - shifts.astype(np.int64)
    is_taken = (earlier[:-1] == earlier[-1]).any(axis=0)
    return tuple(np.where(is_taken, 0, number - earlier[-1]).tolist())


@lru_cache(maxsize=64)
def rules_for(settings: Settings) -> Rules:
    of_readings = not traits_of(settings).watches_keys
    width = durations.milliseconds(settings.every if of_readings else settings.pool_every)
    period, slack = settings.cycle or 0, 0
    if isinstance(period, str):
        count, left = divmod(durations.milliseconds(period), width)
        period, an_hour = 0 if left else count, math.ceil(3_600_000 / width)
        slack = an_hour if settings.timezone and period > 2 * an_hour else 0
    elif not of_readings:  # it counts a key's readings, and says nothing of time
        period = 0
    return Rules(
        settings,
        width=1000 * width,
        period=period or _USUAL_PERIOD,
        slack=slack,
        span=budget.points_reached(settings) if of_readings else 0,
        least=settings.pool_least or (_MIN_OF_READINGS if of_readings else _MIN_OF_SUMMARIES),
        lateness=durations.seconds(settings.lateness or width / 1000),
        epsilon=settings.epsilon if of_readings else math.inf,
    )
