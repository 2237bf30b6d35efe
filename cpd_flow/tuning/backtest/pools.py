"""`backtest` for pools of sensors. Each pool is scored as if it were one series, with a row for each bin."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from cpd_flow.core import durations
from cpd_flow.core.prepare import notices
from cpd_flow.core.settings import Settings
from cpd_flow.methods.interface import needs_of
from cpd_flow.methods.pooled.offline import KeySeries, rehearse
from cpd_flow.methods.pooled.rules import FLEET, LONGEST, rules_for
from cpd_flow.methods.pooled.scoring import lacks
from cpd_flow.methods.pooled.status import troubles_of
from cpd_flow.tuning.backtest.runs import Backtest, Result, Size
from cpd_flow.tuning.history import SensorHistory
from cpd_flow.tuning.trials import Incident, Score, plant, score, spread_over, total

USUAL_TOLERANCE = 2 * LONGEST  # bins
_MAX_BINS = 1_000_000
Labels = Mapping[str, Mapping[str, str] | None]


@dataclass
class Pools:
    """The members' histories, and the labels that put each in a pool.

    `timelines` gives each pool an empty series with a row for each bin, on which incidents can be placed.
    """

    settings: Settings
    members: Mapping[str, SensorHistory]
    labels: Labels
    notes: list[str]
    timelines: dict[str, SensorHistory] = field(init=False)

    def __post_init__(self) -> None:
        unusable = {
            key
            for key, one in self.members.items()
            if lacks(self.labels[key], self.settings) or one.interval is None
        }
        self.members = {key: one for key, one in self.members.items() if key not in unusable}
        if not self.members:
            raise ValueError("no series has both timestamps and the labels of pool_by and member_by")
        self.notes += [
            f"left out {len(unusable):,} series with no times or no pool, such as {key!r}"
            for key in sorted(unusable)[:1]
        ]
        rules = rules_for(self.settings)
        ends = np.sort([(one.clock[0], one.clock[-1]) for one in self.members.values()], axis=0)
        first, last = rules.bin_of(ends[len(ends) // 10, 0]), rules.bin_of(ends[-1 - len(ends) // 10, 1])
        if last - first > _MAX_BINS:
            raise ValueError(
                f"the readings span over {_MAX_BINS:,} bins; check their times, or widen the bins"
            )
        times = rules.start_of(1) * np.arange(first, last + 1, dtype=np.float64)
        self.timelines = dict.fromkeys(
            sorted(map(self.pool_of, self.members)), SensorHistory(times * 0, times)
        )

    def pool_of(self, key: str) -> str:
        name = self.settings.pool_by or ""
        return f"{name}={(self.labels[key] or {})[name]}"


class PoolBacktest:
    """Runs the choices of `test` on pools.

    With `--inject`, each run steps one pool, in turn. A pool's result counts only the runs that stepped it.
    """

    def __init__(self, test: Backtest, pools: Pools) -> None:
        self._test, self._pools, self._rules = test, pools, rules_for(pools.settings)
        self._times = next(iter(pools.timelines.values())).times
        if isinstance(test.tolerance, str):
            test.tolerance = round(durations.seconds(test.tolerance) / self._rules.start_of(1))
        self._tolerance = test.tolerance = USUAL_TOLERANCE if test.tolerance is None else test.tolerance

    def run(self, advance: Callable[[], None]) -> list[Result]:
        test, keys = self._test, list(self._pools.timelines)
        chosen = [choice(next(iter(self._pools.members))) for choice in test.choices]
        scores_by_pool: dict[tuple[str, int], list[Score]] = defaultdict(list)
        totals: list[list[Score]] = [[] for _ in chosen]
        for run, (members, incidents) in enumerate(self._cases(chosen)):
            series = [
                KeySeries(key, self._pools.labels[key] or {}, one.values, one.times)
                for key, one in members.items()
            ]
            for index, settings in enumerate(chosen):
                alarms = self._alarms(settings, series, run)
                scores = {key: score(alarms.get(key, ()), incidents.get(key, ())) for key in keys}
                totals[index].append(total(scores.values()))
                for key in incidents:
                    scores_by_pool[key, index].append(scores[key])
            advance()
        if untried := len(keys) - len({key for key, _ in scores_by_pool}):
            test.notes.append(
                f"{untried:,} of the pools got no step, being too small or more than the --runs"
            )
        rows = [
            self._result(key, chosen[index], found) for (key, index), found in sorted(scores_by_pool.items())
        ]
        return rows + [self._result(None, *pair) for pair in zip(chosen, totals, strict=True)]

    def _alarms(self, settings: Settings, series: list[KeySeries], run: int) -> dict[str, list[int]]:
        with notices.muted():
            board, events = rehearse(settings, series, f"{self._test.seed} {run}")
        if not run:
            under = f"under {settings.method} at epsilon {settings.epsilon:g}:"
            self._test.blind += [
                (board.rules.key_of(name), f"{under} {texts[0]}")
                for name, texts in troubles_of(board).items()
            ]
        rows: dict[str, list[int]] = {}
        # The end of an incident pages nobody, and an alarm of the whole fleet counts for every pool.
        for alarm in (event for event in events if event.type == "alarm" and not event.is_back):
            start = board.rules.start_of((board.first or 0) + alarm.detected_index)
            for key in self._pools.timelines if alarm.key == board.rules.key_of(FLEET) else [alarm.key]:
                rows.setdefault(key, []).append(round((start - self._times[0]) / self._rules.start_of(1)))
        return rows

    def _cases(
        self, chosen: list[Settings]
    ) -> Iterator[tuple[Mapping[str, SensorHistory], dict[str, list[Incident]]]]:
        """Yield the members' readings, and each pool's incidents, for each run."""
        test, pools = self._test, self._pools
        if not isinstance(test.truth, Size):
            incidents = {
                key: [Incident(first, last, last + self._tolerance) for first, last in incidents]
                for key, incidents in test.truth.items()
            }
            yield from [(pools.members, incidents)] * test.runs
            return
        ready, latest = max(map(self._first_row_watched, chosen)), len(self._times) - 1 - self._tolerance
        if latest < ready:
            raise ValueError(
                f"there is no room for a step and the tolerance after it: of {len(self._times):,} bins, "
                f"pools need {ready:,} to start. Give more history, or less --tolerance"
            )
        rng, sizes = np.random.default_rng(test.seed), Counter(map(pools.pool_of, pools.members))
        keys = [key for key in pools.timelines if sizes[key] >= self._rules.least] or list(pools.timelines)
        for run, row in enumerate(spread_over(ready, latest, test.runs, rng)):
            pool = keys[run % len(keys)]
            changed = {
                key: plant(
                    one,
                    np.arange(len(one)) - np.searchsorted(one.clock, self._times[row]),
                    test.truth.in_units(one, chosen[0]),
                    chosen[0],
                    rng,
                )
                for key, one in pools.members.items()
                if pools.pool_of(key) == pool and one.clock[-1] >= self._times[row]
            }
            yield {**pools.members, **changed}, {pool: [Incident(row, row, row + self._tolerance)]}

    def _first_row_watched(self, settings: Settings) -> int:
        rules = rules_for(settings)
        seconds = rules.start_of(rules.period + LONGEST)
        if rules.takes_summaries:  # pools get no summaries until each key's detector has learned its sensor
            interval = float(np.median([one.interval or 0 for one in self._pools.members.values()]))
            seconds += needs_of(settings, interval).warm_up * durations.seconds(settings.every or interval)
        return round(seconds / self._rules.start_of(1))

    def _result(self, key: str | None, settings: Settings, scores: list[Score]) -> Result:
        width, runs, found = self._rules.start_of(1), len(scores), total(scores)
        a_day = found.false_alarms / runs * 86_400 / (width * len(self._times))
        return Result(
            key, [settings], runs, len(self._times), found, [hit.delay * width for hit in found.hits], a_day
        )
