"""Recording where each series was *blind*, that is, unable to raise an alarm.

The commands that read files use this to warn that "no change found" may mean "was not watching".

A key's *slot* is the number of its row in the tables that hold it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from cpd_flow.core.status import sentences
from cpd_flow.core.status.survey import Survey

Stretch = tuple[int, int]  # the first index, and the one after the last

_MAX_NAMED = 10
MUCH = 0.5  # of a series' length


class Blindness:
    """The blind stretches of each key. A key also counts as blind while it can catch only large steps."""

    def __init__(self) -> None:
        self.stretches: dict[str, list[Stretch]] = defaultdict(list)

    def see(self, key: str, first: int, stop: int) -> None:
        """Record a blind stretch. They come in order, but may overlap or reach past the series' end."""
        stretches = self.stretches[key]
        if stretches and first <= stretches[-1][1]:
            stretches[-1] = stretches[-1][0], max(stop, stretches[-1][1])
        elif first < stop:
            stretches.append((first, stop))

    def conclude(self, survey: Survey) -> Iterator[tuple[str, str]]:
        """End these keys' stretches. Yield each key that there is something to say of, and what that is."""
        for slot, key in enumerate(survey.keys):
            progress = survey.progress_of(slot)
            if progress.ready_in:
                self.see(key, progress.next_index - progress.unready_for, progress.next_index)
            self.stretches[key] = [
                (first, min(stop, progress.next_index)) for first, stop in self.stretches[key]
            ]
            share = sum(stop - first for first, stop in self.stretches[key]) / max(1, progress.next_index)
            advice = " ".join(survey.status(slot).advice)
            if share >= MUCH:
                blind = "was blind, or heard only large steps," if survey.settings.cycle else "was blind"
                advice = advice or sentences.on_warm_up(survey.settings)
                yield key, f"{blind} for {share:.0%} of its length. {advice}"
            elif any(survey.concerns[name][slot] for name in (sentences.DEAF, sentences.CYCLING)):
                yield key, f"may have missed changes. {advice}"
            if found := sentences.on_what_was_worked_out(progress):
                yield key, f"{found}."


def in_notes(found: Sequence[tuple[str, str]]) -> list[str]:
    """Turn the results of `Blindness.conclude` into notes for the user, naming only the first few keys."""
    notes = [f"{key!r} {text}" for key, text in sorted(found)[:_MAX_NAMED]]
    others = len(found) - len(notes)
    return notes + ([f"and {others:,} more like these"] if others > 0 else [])
