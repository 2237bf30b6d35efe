"""`Analysis` keeps each pool's curve, and turns every release into events. It sees no member's data."""

import msgspec
import numpy as np

from cpd_flow.core.events import AnyEvent
from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.methods.pooled import curves
from cpd_flow.methods.pooled.band import Band
from cpd_flow.methods.pooled.incidents import Teller
from cpd_flow.methods.pooled.peers import MIN_POOLS
from cpd_flow.methods.pooled.release import Release
from cpd_flow.methods.pooled.rules import FLEET, MAX_POOLS, Rules


class StoredAnalysis(msgspec.Struct):
    names: list[str]
    curves: StoredTable
    band: Band


class Analysis:
    """`names` has the pool of each row of `curves`. The first is the whole fleet."""

    def __init__(self, rules: Rules, stored: StoredAnalysis | None, summaries: bool) -> None:
        self._rules, self._summaries, self.curves = rules, summaries, Table(curves.ROW)
        self.names, self.band = (stored.names, stored.band) if stored else ([FLEET], Band())
        if stored:
            self.curves.adopt(stored.curves, np.arange(len(stored.names)))
        else:
            self.curves.grow(1)

    def make_room(self, wanted: list[str], now: int) -> set[str]:
        """Give these pools curves, as far as `MAX_POOLS` allows, and return all that have one.

        A curve that has had no release for a long time is dropped, and sooner if its room is needed.
        """
        known, rows = set(self.names), self.curves.used
        new = [name for name in wanted if name not in known]
        is_full = len(known) + len(new) > 1 + MAX_POOLS
        kept = now - rows["last"] <= (0 if is_full else 4 * (self._rules.reach + curves.WINDOW))
        if not kept[1:].all():
            kept |= np.fromiter(map({FLEET, *wanted}.__contains__, self.names), np.bool_)
            self.curves.keep(kept)
            self.names = [name for name, stays in zip(self.names, kept, strict=True) if stays]
        self.names += new[: 1 + MAX_POOLS - len(self.names)]
        self.curves.grow(len(self.names) - len(self.curves))
        return set(self.names)

    def take(
        self, now: int, members: dict[str, int], released: Release, teller: Teller, pace: float
    ) -> list[AnyEvent]:
        """`members` has the release's pools, in order. `pace` is what a bin uses of `false_alarm_every`."""
        rules, rows, settings = self._rules, self.curves.used, self._rules.settings
        row_of = {name: row for row, name in enumerate(self.names)}
        if not rows["last"].any():
            rows["last"][0] = rows["settled"][0] = now - 1
            rows["seen"][0] = 1
        chosen = np.array([row_of[name] for name in members])
        curves.extend(rows, now, now - rows["last"][0], chosen, released)
        rows["last"][0] = now
        least = 0 if rules.takes_summaries else self.band.step_for(settings.min_change)
        steps, scatter = curves.judge(rules, rows, now, pace / settings.false_alarm_every, least)

        events: list[AnyEvent] = []
        total, shares = sum(members.values()), released.weights / released.weights.sum()
        if self._summaries:
            noises = np.sqrt(released.noise**2 + curves.SAMPLING / released.weights)
            events += map(
                teller.of_curve, members, members.values(), released.scores.tolist(), noises.tolist()
            )
            if len(members) >= MIN_POOLS:
                mean, noise = shares @ released.scores, np.linalg.norm(shares * noises)
                events.append(teller.of_curve(FLEET, total, float(mean), float(noise)))
        for step in steps:
            name, sizes = self.names[step.row], rows["sizes"][step.row]
            if name in teller.incidents.waiting:
                events += teller.of_waiting(name, sizes.item(1), self.band, at_once=True)
            events += teller.of_step(name, members.get(name, total), step, sizes)
        # Weather would scatter pools that have no peers, whatever the band.
        self.band.steer(
            float(shares @ released.sizes), scatter if len(members) >= MIN_POOLS else 0, len(members)
        )
        return events

    def change_points(self, teller: Teller, *, at_once: bool = False) -> list[AnyEvent]:
        """Those that are ready. One whose curve was lost to new settings is told with no size."""
        sizes = dict(zip(self.names, self.curves.used["sizes"][:, 0].tolist(), strict=True))
        waiting = [(name, sizes.get(name, 0.0)) for name in teller.incidents.waiting]
        return [
            event
            for name, size in waiting
            for event in teller.of_waiting(name, size, self.band, at_once=at_once or not size)
        ]

    def dump(self) -> StoredAnalysis:
        return StoredAnalysis(self.names, self.curves.dump(), self.band)
