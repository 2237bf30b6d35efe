"""Incidents planted in real homes and storms in real states, with their scoring.

`benchmarks.pools` runs them. Homes are in hourly bins and four pools, with a day hidden at ε = 2.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cpd_flow import ChangePoint, Settings
from cpd_flow.methods.pooled.offline import KeySeries, rehearse

HOUR, FLEET = 3600.0, -1
POOLED = Settings(epsilon=2, method="pooled", pool_by="pool", every="1h", protect="1d")
DAILY = replace(POOLED, season="1d")


class Change(NamedTuple):
    """Places are numbers of bins."""

    pool: int
    sign: int
    alarm: int
    event: ChangePoint


def changes_in(
    settings: Settings,
    values: np.ndarray,
    pools: np.ndarray,
    rng: np.random.Generator,
    interval: float = HOUR,
) -> list[Change]:
    """`values` has a row for each member, with NaN for a reading that never came."""
    times = interval * np.arange(values.shape[1])
    series = [
        KeySeries(str(number), {"pool": str(pools[number])}, own[~np.isnan(own)], times[~np.isnan(own)])
        for number, own in enumerate(values)
    ]
    board, events = rehearse(settings, series, rng.integers(2**62))
    alarms = {event.id: event for event in events}
    return [
        Change(
            FLEET if event.key == "pool=*" else int(event.labels["pool"]),
            1 if event.direction == "up" else -1,
            board.rules.bin_of(alarms[event.alarm_id].detected_at.timestamp()),
            event,
        )
        for event in events
        if event.type == "change_point"
    ]


def first(found: list[Change], pool: int, sign: int, at: int, patience: int) -> list[Change]:
    own = [one for one in found if (one.pool, one.sign) == (pool, sign)]
    return [one for one in own if 0 <= one.alarm - at < patience][:1]


def caught(changes: list[Change], at: int, runs: int, unit: str, per_bin: int = 1) -> str:
    """The delay counts the bin of the alarm."""
    delay = np.median([one.alarm - at + 1 for one in changes] or [0]) * per_bin
    return f"{len(changes) / runs:.0%} in {delay:g} {unit}"


@dataclass
class Town:
    """With `gaps`, a tenth of the readings are missing, and a twentieth of the homes fall silent."""

    homes: np.ndarray
    gaps: bool
    runs: int
    rng: np.random.Generator

    def dealt(self, length: int = 480) -> tuple[np.ndarray, np.ndarray]:
        rng, count = self.rng, len(self.homes)
        start = rng.integers(self.homes.shape[1] - length + 1)
        bins = self.homes[:, start : start + length].copy()
        if self.gaps:
            bins[rng.random(bins.shape) < 0.1] = np.nan
            for home in rng.choice(count, count // 20, replace=False):
                bins[home, rng.integers(300) :] = np.nan
        return bins, rng.permutation(count) % 4

    def incident(self, factor: float) -> list[str]:
        """One pool's use is multiplied for two days, and then recovers."""
        sign, begun, ended, count = int(np.sign(factor - 1)), [], [], 0
        for _ in range(self.runs):
            bins, pools = self.dealt()
            bins[pools == 0, 300:348] *= factor
            found = changes_in(DAILY, bins, pools, self.rng)
            begun += first(found, 0, sign, 300, 48)
            ended += first(found, 0, -sign, 348, 48)
            count += len(found)
        told = [one.event for one in begun]
        return [
            caught(begun, 300, self.runs, "h"),
            caught(ended, 348, self.runs, "h"),
            f"{sum(bool(one.event.ends_id) for one in ended) / self.runs:.0%}",
            "×{:.2f} ({:.2f} to {:.2f})".format(
                *np.percentile([one.ratio or 1 for one in told], [50, 10, 90])
            ),
            f"{np.mean([bool(one.ratio_is_bound) for one in told]):.0%}",
            f"{np.mean([one.earliest_index <= 300 <= one.latest_index for one in told]):.0%}",
            f"{(count - len(begun) - len(ended)) / self.runs:.2f}",
        ]

    def blackouts(self) -> str:
        """Six hours at zero: three pools on three days in a row, and then the whole town."""
        planted, hits, pages, others = {0: 300, 1: 324, 2: 348, FLEET: 400}, np.zeros(4), 0, 0
        for _ in range(self.runs):
            bins, pools = self.dealt()
            for pool, at in planted.items():
                bins[(pools == pool) | (pool == FLEET), at : at + 6] *= 0
            found = changes_in(DAILY, bins, pools, self.rng)
            hits += [len(first(found, pool, -1, at, 6)) for pool, at in planted.items()]
            pages += sum(one.sign < 0 and 400 <= one.alarm < 406 for one in found)
            others += sum(not 0 <= one.alarm - planted.get(one.pool, -99) < 18 for one in found)
        shares = ", ".join(f"{hit:.0%}" for hit in hits / self.runs)
        return f"{shares}; {pages / self.runs:.2f} pages for the town; {others / self.runs:.2f} other alarms"

    def two_dark(self) -> str:
        """Two of the four pools are at zero for the same six hours."""
        named = blamed = 0
        for _ in range(self.runs):
            bins, pools = self.dealt()
            bins[pools < 2, 300:306] *= 0
            found = changes_in(DAILY, bins, pools, self.rng)
            named += sum(len(first(found, pool, -1, 300, 6)) for pool in (0, 1))
            blamed += sum(one.pool in (2, 3) and 300 <= one.alarm < 330 for one in found)
        return f"{named / self.runs / 2:.0%} named; {blamed / self.runs:.2f} alarms on the others"

    def untouched(self, *, unlike: bool) -> str:
        """Unlike pools are sorted by the shape of the homes' day."""
        days = np.log(self.homes[:, :336].reshape(-1, 14, 24).mean(axis=1) + 0.05)
        days -= days.mean(axis=1, keepdims=True)
        shapes = np.linalg.svd(days - days.mean(axis=0), full_matrices=False)[0][:, 0]
        count, length = 0, self.homes.shape[1]
        for _ in range(self.runs // 2):
            bins, pools = self.dealt(length)
            pools = shapes.argsort().argsort() * 4 // len(shapes) if unlike else pools
            count += len(changes_in(DAILY, bins, pools, self.rng))
        allowed = 4 * (length - 24) / DAILY.false_alarm_every
        return f"{count / (self.runs // 2):.2f} alarms, of {allowed:.2f} allowed"


def storms(folder: Path, rng: np.random.Generator, runs: int) -> str:
    """Real groups, in daily bins with a weekly season.

    The list of storms is model-labelled, and not complete.
    """
    data = np.load(folder / "counties.npz")
    settings = replace(POOLED, every="1d", season="7d", false_alarm_every=365)
    states, pools = np.unique(data["state"], return_inverse=True)
    listed = []
    for storm in json.loads((folder / "storms.json").read_text()):
        start, end = (
            int((np.datetime64(storm[name]) - data["day"][0]).astype(int)) for name in ("first", "last")
        )
        listed += [(list(states).index(state), start, end + 4 - start) for state in storm["states"]]
    hits = falls = 0
    for _ in range(runs):
        found = changes_in(settings, data["mobility"].astype(float), pools, rng, 24 * HOUR)
        hits += sum(len(first(found, pool, -1, at, days)) for pool, at, days in listed)
        falls += sum(one.sign < 0 for one in found)
    return f"{hits / runs:.1f} of {len(listed)}, among {falls / runs:.0f} falls"
