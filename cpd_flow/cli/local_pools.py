"""What `detect` and `demo` say and draw of pools. None of it tells of a member."""

from collections.abc import Iterable, Iterator, Sequence

from cpd_flow.core.events import Event
from cpd_flow.core.plurals import plural
from cpd_flow.core.readings import Reading
from cpd_flow.core.status.blindness import MUCH, in_notes
from cpd_flow.methods.pooled.board import Board
from cpd_flow.methods.pooled.rules import MOST_POOLS, WAIT
from cpd_flow.methods.pooled.status import blind_stretches, statuses
from cpd_flow.report.outline import Outline


def checked(readings: Iterable[tuple[str, Reading]], pool_by: str) -> Iterator[tuple[str, Reading]]:
    """Stop at once at a file that pools cannot use."""
    names: set[object] = set()
    for key, reading in readings:
        if reading.timestamp is None and not names:
            raise ValueError(f"pools go by timestamps, and {key!r} has none; name a --time column")
        names.add(reading.labels and reading.labels.get(pool_by))
        if len(names) > MOST_POOLS:
            raise ValueError(
                f"{pool_by!r} names over {MOST_POOLS:,} pools, which is the limit; check --pool-by"
            )
        yield key, reading


def notes_on(board: Board | None, events: Sequence[Event]) -> list[str]:
    if board is None or not board.bins_closed:
        return ["no pool was watched, since none had a member with a bin"]
    shares = {
        key: sum(stop - first for first, stop in own) / board.bins_closed
        for key, own in blind_stretches(board, events).items()
    }
    why = f"A pool needs {plural(board.rules.blind, 'bin')} at its start, and after each change."
    strays = sum(number > board.first + board.bins_closed + WAIT for number in board.open_bins.by_number)
    left_out = [f"left out {plural(strays, 'bin')} at the end, in which too few reported; check their clocks"]
    blind = [
        (key, f"was blind for {share:.0%} of its length. {why}")
        for key, share in shares.items()
        if share >= MUCH
    ]
    deaf = [
        (one.key, f"needed attention in the last bins. {advice}")
        for one, _ in statuses(board)
        for advice in one.advice
    ]
    return left_out * (strays > 0) + in_notes(deaf) + in_notes(blind)


def timeline(board: Board) -> Outline:
    """It has a length and no values."""
    outline, start_of = Outline(), board.rules.start_of
    if length := board.bins_closed:
        outline.count, outline.first_time, outline.last_time = (
            length,
            start_of(board.first),
            start_of(board.first + length - 1),
        )
    return outline
