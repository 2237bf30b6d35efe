"""Printing results."""

from collections.abc import Callable, Iterable, Sequence
from statistics import median

RATIO_HEADER = ["Work", "Rate", "Beside", "Its rate", "Ratio"]

Case = tuple[str, Callable[[], float], str, Callable[[], float]]


def table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Rows are printed as they come, since some take minutes."""
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header)]:
        _line(row)
    for row in rows:
        _line(row)


def _line(row: Sequence[object]) -> None:
    print("| " + " | ".join("∞" if cell == float("inf") else str(cell) for cell in row) + " |", flush=True)


def ratio_row(name: str, beside: str, pairs: Sequence[Sequence[float]]) -> list[str]:
    """Medians of a rate, of its yardstick, and of their ratio."""
    ratio = median(a / b for a, b in pairs)
    first, second = (f"{median(rates) / 1e6:.2f} M" for rates in zip(*pairs, strict=True))
    return [name, first, beside, second, f"{ratio:.2f}×"]


def side_by_side(title: str, cases: Iterable[Case], rounds: int) -> None:
    """Measure each rate and its yardstick by turns."""
    rows = (
        ratio_row(name, beside, [(ours(), theirs()) for _ in range(rounds)])
        for name, ours, beside, theirs in cases
    )
    table(title, RATIO_HEADER, rows)
