"""Timestamps from clocks that go wrong. A right one starts at START, and reads each PACE seconds."""

import numpy as np

START, PACE, YEAR = 1_760_000_400.0, 10.0, 365 * 86_400.0


def right(count):
    return START + PACE * np.arange(count)


def any_size(rng, least, most):
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


# Each takes the right timestamps of a stretch, and gives wrong ones.
FAULTS = {
    "ahead": lambda times, rng: times + any_size(rng, PACE, 70 * YEAR),
    "behind": lambda times, rng: times - any_size(rng, PACE, 50 * YEAR),
    "fast": lambda times, rng: times[0] + (times - times[0]) * any_size(rng, 1.01, 1e5),
    "slow": lambda times, rng: times[0] + (times - times[0]) / any_size(rng, 1.01, 1e5),
    "stuck": lambda times, rng: np.full_like(
        times, times[0] + rng.choice([0, 1, -1]) * any_size(rng, 1, YEAR)
    ),
    "backwards": lambda times, rng: times[::-1] + any_size(rng, PACE, YEAR),
    "wild": lambda times, rng: times + rng.normal(size=len(times)) * any_size(rng, PACE, YEAR),
    "flapping": lambda times, rng: times + rng.integers(2, size=len(times)) * any_size(rng, PACE, YEAR),
    "gaining": lambda times, rng: times + np.cumsum(rng.random(len(times)) < 0.1) * any_size(rng, PACE, YEAR),
}


def random_clock(rng, after=1500):
    """Timestamps with faults one after another, the place from which all are right, and how many are not."""
    lengths = [int(any_size(rng, 1, 200)) for _ in range(2 * rng.integers(1, 7))]
    edges = np.cumsum(lengths)
    times = right(edges[-1] + after)
    for start, stop in edges.reshape(-1, 2):
        times[start:stop] = FAULTS[rng.choice(list(FAULTS))](times[start:stop], rng)
    return times.round(3), int(edges[-1]), sum(lengths[1::2])
