"""Printing results."""

from collections.abc import Iterable, Sequence


def table(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Rows are printed as they come, since some take minutes."""
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header)]:
        _line(row)
    for row in rows:
        _line(row)


def _line(row: Sequence[object]) -> None:
    print("| " + " | ".join("∞" if cell == float("inf") else str(cell) for cell in row) + " |", flush=True)
