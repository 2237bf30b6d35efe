"""One sensor's summaries, thinned to what a chart can show."""

from dataclasses import dataclass
from itertools import zip_longest


@dataclass(slots=True)
class Span:
    """Neighbouring summaries, averaged. `start` and `end` are seconds since 1970, or indices."""

    start: float
    end: float
    level: float
    spread: float
    summaries: int = 1

    def absorb(self, other: "Span") -> None:
        self.summaries += other.summaries
        share = other.summaries / self.summaries
        self.start, self.end = min(self.start, other.start), max(self.end, other.end)
        self.level = self.level * (1 - share) + other.level * share
        self.spread = self.spread * (1 - share) + other.spread * share


class Levels:
    """Memory stays bounded however many summaries come, because neighbours are merged in pairs."""

    def __init__(self) -> None:
        self.spans: list[Span] = []
        self._summaries_per_span = 1

    def add(self, span: Span, limit: int) -> None:
        if self.spans and self.spans[-1].summaries < self._summaries_per_span:
            self.spans[-1].absorb(span)
        else:
            self.spans.append(span)
        self.thin_to(limit)

    def thin_to(self, limit: int) -> None:
        while len(self.spans) > limit:
            kept = self.spans[::2]
            for span, following in zip_longest(kept, self.spans[1::2]):
                if following is not None:
                    span.absorb(following)
            self.spans = kept
            self._summaries_per_span *= 2
