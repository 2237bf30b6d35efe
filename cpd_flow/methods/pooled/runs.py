"""Each pool's cycle of detection, which is called a *run*.

The pool rests, and then its leads are tested against a noisy bar (AboveThreshold) until one raises an alarm.
After a wait the change is located, and the next run begins.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpd_flow.core import noise
from cpd_flow.core.keys.table import StoredTable, Table
from cpd_flow.methods.pooled import leads, outages, votes
from cpd_flow.methods.pooled.leads import Floats
from cpd_flow.methods.pooled.roster import KEPT, NEVER, NO_SCORE, Roster, Slots
from cpd_flow.methods.pooled.rules import LOCATE_SHARE, SCALES, WAIT, Rules

# Gives a row of so many standard exponentials for each pool. No bin asks twice for one purpose.
Draw = Callable[[bytes, int, int], Floats]

_SHORTEST_LOOK_BACK = 8

_ROW = np.dtype(
    [
        ("entered", np.bool_),  # whether it counts in G
        ("entered_at", np.int64),
        ("start", np.int64),  # the first bin that its run may read
        ("threshold", np.float64),  # that run's noise
        ("changes", np.int64),
        ("alarm", np.int64),  # the bin of one that waits for its change-point; the next two are of that too
        ("sign", np.int64),
        ("scale", np.int64),
        ("unlike_at", np.int64),  # the last bin whose history it had of other hours than its peers
    ]
)


class Finding(NamedTuple):
    """An alarm, or with `change` its change-point. All are numbers of bins, but for the first three."""

    pool: int
    sign: int
    members: int
    alarm: int
    change: int | None = None


class Runs:
    def __init__(self, rules: Rules, roster: Roster, draw: Draw, stored: StoredTable | None = None) -> None:
        self._rules, self._roster, self._draw, self._table = rules, roster, draw, Table(_ROW)
        if stored is not None:
            self._table.adopt(stored, np.arange(len(stored.array())))

    @property
    def rows(self) -> NDArray[np.void]:
        """By the slots of the roster's pools."""
        if missing := len(self._roster.names) - len(self._table):
            added = self._table.grow(missing)
            added["alarm"], added["unlike_at"] = NEVER, -NEVER
        return self._table.used

    @property
    def pace(self) -> float:
        """How much of `false_alarm_every` a bin uses up."""
        paces = self._roster.seats.used["pace"]
        return float(np.median(paces)) if self._rules.takes_summaries and len(paces) else 1.0

    def close(self, number: int, last: int, marks: NDArray[np.void]) -> list[Finding]:
        """`last` is the bin that closed before this one."""
        found = list(self._locate(last, waited_until=number - 1))
        rows, (reported, are_unlike) = (
            self.rows,
            self._roster.note_bin(number, min(number - last, KEPT), marks),
        )
        rows["unlike_at"][are_unlike] = number
        if (entering := ~rows["entered"] & (reported >= self._rules.least)).any():
            rows["entered"][entering], rows["entered_at"][entering] = True, number
            self._begin(entering, number, b"enters")
        return [*found, *self._locate(number, waited_until=number), *self._check(number)]

    def _begin(self, chosen: NDArray[np.bool_] | int, unread: int, why: bytes) -> None:
        """Start a run, after a rest from the bin `unread` on."""
        self.rows["start"][chosen], self.rows["alarm"][chosen] = unread + self._rules.rest, NEVER
        self.rows["threshold"][chosen] = self._draw(noise.THRESHOLD + why, unread, 1)[chosen, 0]

    def _check(self, number: int) -> Iterator[Finding]:
        """Only the largest noisy margin can fire, since a change in one pool moves the others' leads too."""
        rows, direction = self.rows, self._rules.settings.direction
        signs = np.array({"both": (1, -1), "up": (1,), "down": (-1,)}[direction])
        is_ready = rows["entered"] & (rows["start"] <= number - self._rules.reach)
        queries = [(scale, self.leads(number, scale)) for scale in (SCALES if is_ready.sum() > 1 else ())]
        queries = [(scale, query) for scale, query in queries if len(query[0]) > 1]
        if not queries:
            return
        draws = self._draw(noise.QUERY, number, len(SCALES) * len(signs)).reshape(len(rows), len(SCALES), -1)
        pace = self.pace
        best = 0.0, 0, 0, 0, 0
        for scale, (pools, sizes, ahead) in queries:
            sized = leads.calibrate(self._rules, sizes, sizes.sum() - sizes, int(rows["entered"].sum()), pace)
            noisy = ahead[:, None] * signs + sized.query_noise[:, None] * draws[pools, SCALES.index(scale)]
            margins = noisy - (sized.bar + sized.threshold_noise * rows["threshold"][pools])[:, None]
            index, way = np.unravel_index(margins.argmax(), margins.shape)
            best = max(best, (margins.max(), pools.item(index), signs.item(way), sizes.item(index), scale))
        margin, pool, sign, members, scale = best
        if margin > 0:
            rows["alarm"][pool], rows["sign"][pool], rows["scale"][pool] = number, sign, scale
            yield Finding(pool, sign, members, number)

    def leads(self, number: int, scale: int) -> tuple[Slots, Slots, Floats]:
        """The pools that are watched at this scale, how many members each has in it, and their leads."""
        rows, members = self.rows, self._roster.members.used
        is_watched = rows["entered"] & (rows["alarm"] == NEVER) & (rows["unlike_at"] <= number - scale)
        is_watched &= rows["start"] <= number + 1 - scale - self._rules.reach
        counts, cells = leads.means_of(members["scores"][:, -scale:])
        sizes = np.bincount(members["pool"][counts], minlength=len(rows))
        is_watched &= sizes >= self._rules.least
        gaps = members["scores"][counts, -scale:] == NO_SCORE
        is_watched &= ~outages.are_unlike(gaps, members["pool"][counts], is_watched)
        counts &= is_watched[members["pool"]]
        pools = np.flatnonzero(is_watched)
        return pools, sizes[pools], leads.leads_of(cells[counts], members["pool"][counts], len(rows))[pools]

    def _locate(self, last: int, waited_until: int) -> Iterator[Finding]:
        """`last` is the bin of the roster's latest scores."""
        rows, rules, members = self.rows, self._rules, self._roster.members.used
        for pool in np.flatnonzero(rows["alarm"] <= waited_until - WAIT).tolist():
            alarm, sign, scale = (rows[name].item(pool) for name in ("alarm", "sign", "scale"))
            look_back = max(2 * scale, _SHORTEST_LOOK_BACK)
            first = max(alarm + 1 - look_back, rows["start"].item(pool) + rules.reach)
            splits = max(1, alarm - first)
            cast = votes.votes_of(
                members["scores"][members["pool"] == pool, first - last - 1 :], sign, splits
            )
            draws = self._draw(noise.LOCATOR, alarm, splits)[pool] * 2 / (LOCATE_SHARE * rules.epsilon)
            change = first + 1 + int(np.argmin(votes.losses_of(cast, splits) - draws))
            rows["changes"][pool] += 1
            self._begin(pool, alarm + WAIT + 1, b"again")
            yield Finding(pool, sign, len(cast), alarm, min(change, alarm))

    def dump(self) -> StoredTable:
        return self._table.dump()
