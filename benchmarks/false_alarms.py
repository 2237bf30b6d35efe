"""False alarms on independent readings, as a share of those that `false_alarm_every` allows."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.tables import table
from cpd_flow import Detector, Settings

SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "heavy-tailed": lambda rng, size: rng.standard_cauchy(size),
    "rounded": lambda rng, size: rng.normal(0, 0.6, size).round(),
    "constant": lambda rng, size: np.zeros(size),
}
CELLS = [
    (20, math.inf, 10**3),
    (20, 30, 10**3),
    (100, math.inf, 10**4),
    (100, 4, 10**4),
    (500, math.inf, 10**5),
]
CELLS += [(500, 1, 10**5), (500, 1, 10**6), (5000, math.inf, 10**5), (5000, 0.2, 10**5)]


def share_of_promise(settings: Settings, shape: str, promised: int) -> float:
    """Over enough readings for `promised` false alarms, spread over keys so that fresh runs count too."""
    rng, alarms = np.random.default_rng(0), 0
    for key in range(promised):
        values = SHAPES[shape](rng, int(settings.false_alarm_every))
        if key % 5 == 0:
            detector = Detector(settings, key=str(key), secret="false alarms")
        alarms += sum(event.type == "alarm" for event in detector.extend(values))
    return alarms / promised


def rows() -> Iterator[list[Any]]:
    for window, epsilon, every in CELLS:
        promised = min(1000, 10**8 // every, 10**11 // (every * window * 2))
        row = [window, epsilon, f"{every:,}", promised]
        for method in ("tuned", "paper"):
            fields: Any = {"epsilon": epsilon, "window": window, "method": method, "false_alarm_every": every}
            row.append(
                " / ".join(f"{share_of_promise(Settings(**fields), shape, promised):.2f}" for shape in SHAPES)
            )
        yield row


if __name__ == "__main__":
    header = ["Window", "ε", "`false_alarm_every`", "Allowed", "`tuned`", "`paper`"]
    table(f"False alarms as a share of those allowed ({' / '.join(SHAPES)})", header, rows())
