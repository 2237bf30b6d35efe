"""The settings that `pooled` takes, and the checks on pools that `adaptive` shares."""

from collections.abc import Mapping
from typing import Any

from cpd_flow.core import durations
from cpd_flow.methods.traits import WINDOW_FIELDS, Traits

_YEAR = 365 * 86_400
_LONGEST_SEASON = 10_080  # bins; a key holds three seasons of them
_NO_WINDOW = "it compares pools at several time scales at once, and sets its own waits and thresholds"
_WHY_UNUSED = dict.fromkeys(WINDOW_FIELDS, _NO_WINDOW) | {
    "watch": "it compares only levels",
    "transform": "it compares each member with its own history, as a ratio",
    "pool_every": "its bins are those of every",
}
_NEEDED = {
    "pool_by": "pool_by, the label that names a key's pool",
    "every": "every, the width of its bins, such as 1h",
}


class PooledTraits(Traits):
    package = "pooled"
    unused = tuple(_WHY_UNUSED)
    watches_keys = False
    free_to_change = (
        "lateness",
        "pool_tolerance",
        "pool_least",
        "false_alarm_every",
        "min_change",
        "direction",
    )

    def check(self, settings: Any, given: Mapping[str, Any]) -> None:
        for name in filter(_WHY_UNUSED.__contains__, given):
            raise ValueError(f"method pooled takes no {name}, because {_WHY_UNUSED[name]}")
        needed = [text for name, text in _NEEDED.items() if name not in given]
        if not isinstance(settings.protect, str):
            needed.append(
                "protect as a duration, such as 1d: the span of a member's life that epsilon covers"
            )
        if needed:
            raise ValueError(f"method pooled needs {'; and '.join(needed)}")
        if settings.min_change >= 1:
            raise ValueError("under method pooled, min_change is a share below 1, such as 0.1 for 10%")
        check_pools(settings, settings.every)
        bins = _in_bins(settings.cycle or 0, settings.every)
        _check_length_of_season(bins)
        if bins % 1 or bins == 1:
            raise ValueError(f"season {settings.cycle} must be two or more whole bins of {settings.every}")

    def false_alarm_every(self, settings: Any) -> float:
        """A year of bins."""
        return max(1, _YEAR / durations.seconds(settings.every))

    def ready_sooner_with(self, settings: Any) -> str:
        return "a shorter season"


def check_pools(settings: Any, width: str) -> None:
    """`width` is the duration of the pools' bins."""
    if settings.member_by == settings.pool_by:
        raise ValueError("member_by and pool_by name one label, so each pool would have one member")
    if isinstance(settings.cycle, str):
        _check_length_of_season(_in_bins(settings.cycle, width))


def _in_bins(season: int | str, width: str) -> float:
    return (
        durations.milliseconds(season) / durations.milliseconds(width) if isinstance(season, str) else season
    )


def _check_length_of_season(bins: float) -> None:
    if bins > _LONGEST_SEASON:
        raise ValueError(f"a season of pools can have {_LONGEST_SEASON:,} bins, not {bins:,.0f}: widen them")
