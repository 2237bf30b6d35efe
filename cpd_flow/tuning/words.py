"""Rates, numbers, durations and tables as people write them. Keep its imports light: `--help` loads it."""

import math
from collections.abc import Sequence

from cpd_flow.core import durations

_SPANS = [
    ("year", 31_536_000),
    ("month", 2_592_000),
    ("day", 86_400),
    ("hour", 3600),
    ("minute", 60),
    ("second", 1),
]


def hertz_of(rate: str | float | None) -> float | None:
    """
    >>> hertz_of("10"), hertz_of("6/1m")
    (10.0, 0.1)
    """
    if rate is None:
        return None
    count, _, span = str(rate).lower().removesuffix("hz").partition("/")
    try:
        hertz = float(count) / durations.seconds(span or "s")
    except ValueError:
        hertz = 0.0
    if not 0 < hertz < math.inf:
        raise ValueError("--rate must be readings a second, or a count in a duration, such as 1/5m")
    return hertz


def figure(number: float, digits: int = 3) -> str:
    """
    >>> figure(1234567.8), figure(0.083333), figure(12.0)
    ('1,234,568', '0.0833', '12')
    """
    return f"{number:,.0f}" if 10**digits - 0.5 <= abs(number) < 1e15 else f"{number:.{digits}g}"


def round_up(number: float) -> float:
    """Round up to two significant figures."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return float(f"{math.ceil(number / unit) * unit:.2g}")


def duration(seconds: float) -> str:
    """
    >>> duration(90), duration(3600)
    ('1.5 minutes', '1 hour')
    """
    name, length = next((span for span in _SPANS if seconds >= span[1]), _SPANS[-1])
    count = figure(seconds / length, 2)
    return f"{count} {name}{'' if count == '1' else 's'}"


def columns(rows: Sequence[Sequence[str]], left: int) -> list[str]:
    """Lay out a table. The first `left` columns are aligned to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]
