"""Counting the readings that pools could not use of late, for `status` and the metrics. No value enters."""

from collections import Counter
from collections.abc import Mapping, Sequence, Sized

import msgspec

from cpd_flow.methods.pooled.rules import MAX_POOLS
from cpd_flow.methods.pooled.scoring import Scores

CAUSES = {
    "late": "came after their bins had closed. Check for slow clocks, or raise lateness",
    "in_the_future": "were stamped far in the future. Check the members' clocks",
    "out_of_order": "were stamped before their own key's latest. Check the members' clocks",
    "no_timestamp": "had no timestamp",
    "no_pool": "lacked the label of pool_by",
    "no_member": "lacked the label of member_by",
    "long_interval": "came too long after their meter's last to give a rate. Widen every",
    "small_pool": "named a pool with fewer than pool_least members. Check for mistyped labels",
    "too_many_pools": f"named a pool past the limit of {MAX_POOLS:,}. Check pool_by",
}
_OF_MEMBERS = ("small_pool", "too_many_pools")  # these are counted by members, as each bin closes


class Losses(msgspec.Struct):
    """Counts by cause: since bins last closed, and for the stretch before that."""

    latest: dict[str, int] = {}
    earlier: dict[str, int] = {}
    closed: int = 0

    def note(self, accepted: int, batches: Sequence[Scores], refused: Mapping[str, Sized]) -> None:
        lost = Counter({cause: len(records) for cause, records in refused.items()})
        for cause, count in (one for scores in batches for one in scores.lost):
            lost["out_of_order" if cause == "late" else cause] += count  # as its key's own clock sees it
        del lost["repeated_timestamp"]  # the first copy was used
        self.add({**lost, "readings": accepted + lost.total()})

    def note_bin(self, members: int, refused: int, small: int) -> None:
        self.add({"members": members, "too_many_pools": refused, "small_pool": small})

    def add(self, counts: Mapping[str, int]) -> None:
        self.latest = dict(Counter(self.latest) + Counter(counts))

    def move_on(self, closed: int) -> None:
        if closed != self.closed:
            self.latest, self.earlier, self.closed = {}, self.latest, closed

    def shares(self) -> dict[str, float]:
        counts = Counter(self.latest) + Counter(self.earlier)
        wholes = {cause: counts["members" if cause in _OF_MEMBERS else "readings"] for cause in CAUSES}
        return {cause: min(1.0, counts[cause] / max(1, whole)) for cause, whole in wholes.items()}
