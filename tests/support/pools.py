"""Small fleets in pools, and a way to drive their board a bin at a time."""

from dataclasses import replace

import msgspec
import numpy as np
import pytest

from cpd_flow import Reading, Settings
from cpd_flow.core.identity import Scope
from cpd_flow.core.keys.cohort import Cohort, SecretMatch, StoredCohort
from cpd_flow.methods.pooled.board import Board, StoredBoard
from cpd_flow.methods.pooled.offline import KeySeries, rehearse
from cpd_flow.methods.pooled.rules import rules_for
from cpd_flow.methods.pooled.status import statuses
from cpd_flow.operators.batcher import Batcher

HOUR, START = 3600.0, 1_772_323_200.0
SITES = ("east", "north", "south", "west")
POOLED = Settings(
    epsilon=float("inf"), method="pooled", pool_by="site", every="1h", protect="2h", season="4h"
)
AT_40 = pytest.approx(40, abs=1)
FALL = [("site=south", "down", AT_40)]
DAILY = replace(POOLED, season="1d")
LATER = START + 1e7  # a moment at which all of a test's readings are in the past


def pooled(**changes):
    return replace(POOLED, **changes)


def fleet(size=25, bins=60, at=40, shift=-9.0, seed=0):
    """A row for each member, who go to the sites by turns. Those of the south step."""
    values = np.random.default_rng(seed).normal(20, size=(4 * size, bins)).round(3)
    values[2::4, at:] += shift
    return values


def incident(factor=0.75, size=50, bins=150, seed=0, during=slice(60, 80), rows=slice(2, None, 4)):
    values = fleet(size, bins, shift=0, seed=seed) * 3 - 40  # noise is 15% of the level
    values[rows, during] *= factor
    return values


def series(values, step=HOUR, start=START, **labels):
    return [
        ("a", Reading(float(v), start + n * step, labels={"site": "x", **labels}))
        for n, v in enumerate(values)
    ]


def pairs(values, start=START, step=HOUR, **labels):
    """In order of time. NaN is a reading that never came."""
    return [
        (f"m{row}", Reading(value, start + column * step, labels={"site": SITES[row % 4], **labels}))
        for column, own in enumerate(values.T.tolist())
        for row, value in enumerate(own)
        if value == value
    ]


def messages(values, first=0):
    return [
        (key, {"value": one.value, "timestamp": one.timestamp, **one.labels})
        for key, one in pairs(values, START + first * HOUR)
    ]


def events_of(settings, values, seed=0, start=START, sites=SITES, summaries=False):
    times = start + HOUR * np.arange(values.shape[1])
    series = [
        KeySeries(f"m{row}", {"site": sites[row % len(sites)]}, own[~np.isnan(own)], times[~np.isnan(own)])
        for row, own in enumerate(values)
    ]
    return rehearse(settings, series, seed, summaries=summaries)[1]


def advice(driver):
    return {one.key: one.advice[0] for one, _ in statuses(driver.board) if one.advice}


def told(events):
    """Each change-point's pool, direction and place."""
    records = [one if isinstance(one, dict) else one.to_dict() for one in events]
    return [(one["key"], one["direction"], one["index"]) for one in records if one["type"] == "change_point"]


def contradictions(events):
    """What no unbroken run of pools could have published, in words."""
    wrong = ["an event came twice"] * (len({one["id"] for one in events}) < len(events))
    for key in {one["key"] for one in events}:
        own = [one for one in events if one["key"] == key and "direction" in one]
        alarms, changes = own[::2], own[1::2]
        if any(one["type"] != "alarm" for one in alarms) or any(
            change.get("alarm_id") != alarm["id"] for alarm, change in zip(alarms, changes, strict=False)
        ):
            wrong.append(f"the alarms and change-points of {key} do not pair up")
        for ended in (one["ends_id"] for one in alarms if "ends_id" in one):
            if sum(ended in (one["id"], one.get("ends_id")) for one in alarms) != 2:
                wrong.append(f"an incident of {key} never began, or ended twice")
    return wrong


class Driver:
    """One cohort and its board, with no dataflow."""

    def __init__(self, settings=POOLED, summaries=False):
        self.board, self.refused, self.generation, self.summaries = None, [], 0, summaries
        self.cohort = None
        self.reload(settings)

    def reload(self, settings):
        old, self.settings, self.cohort = self.cohort, settings, Cohort(settings, Scope(b"a secret"))
        if old:
            stored = msgspec.msgpack.decode(msgspec.msgpack.encode(old.dump()), type=StoredCohort)
            self.cohort.adopt(stored, np.arange(len(old.keys)), secret_match=SecretMatch.SAME, shift=0)
        self.restart()

    def restart(self):
        stored = self.board and msgspec.msgpack.decode(
            msgspec.msgpack.encode(self.board.dump()), type=StoredBoard
        )
        self.board = Board(rules_for(self.settings), stored, summaries=self.summaries)

    def evict(self, key):
        self.cohort.keep(np.array(self.cohort.keys) != key)
        self.generation += 1

    def send(self, readings, now=float("inf")):
        batch, cohort = Batcher(None).batch_of(readings), self.cohort
        cohort.add([key for key in dict.fromkeys(batch.keys) if key not in cohort.keys], self.generation, 0.0)
        slots = {key: slot for slot, key in enumerate(cohort.keys)}
        outcome = cohort.take(batch, np.array([slots[key] for key in batch.keys]), 0.0)
        if scores := outcome and outcome.scores:
            self.refused += self.board.take([scores], now)
        return scores

    def close_due(self, now):
        return self.board.close_due(self.board.evidence(now))

    @property
    def closed(self):
        """How many bins after `START` have closed."""
        return self.board.closed + 1 - round(START / HOUR)
