"""Noticing that readings which a crashed run may have published are about to be read under other settings."""

from dataclasses import dataclass, field

Offsets = dict[str, int]  # by the name of the partition


@dataclass
class RunRecord:
    """What the state directory remembers of its runs. Settings are named by a digest."""

    running: str | None = None  # the settings of a run that has begun, and has not stopped cleanly
    # For the settings of each crashed run, the furthest that it can have read. An entry stays until a
    # snapshot passes it, because a replay can itself be stopped half way.
    reach: dict[str, Offsets] = field(default_factory=dict)

    def begin(self, settings: str, offsets: Offsets, ends: Offsets) -> bool:
        """Note a run that starts at `offsets`, and say whether it replays what other settings have seen."""
        if self.running is not None:
            self.reach[self.running] = self.reach.get(self.running, {}) | ends
        self.running = settings
        for crashed, reach in list(self.reach.items()):
            self.reach[crashed] = {part: end for part, end in reach.items() if offsets.get(part, 0) < end}
            if not self.reach[crashed]:
                del self.reach[crashed]
        return any(
            crashed != settings and reach.keys() & ends.keys() for crashed, reach in self.reach.items()
        )
