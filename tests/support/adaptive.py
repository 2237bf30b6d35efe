"""Series for the adaptive method, and a way to look inside a detector."""

import numpy as np

from cpd_flow import Detector, Settings


def adaptive(epsilon=1.0, **others):
    return Settings(epsilon=epsilon, method="adaptive", **others)


def detector(settings, seed=0, **options):
    return Detector(settings, secret=f"the secret of run {seed}", **options)


def noise(seed, length):
    return np.random.default_rng(seed).normal(size=length)


def step(seed, size, at=2000, length=2700, level=20.0):
    return level + noise(seed, length) + size * (np.arange(length) >= at)


def of_type(name, events):
    return [event for event in events if event.type == name]


def changes(values, settings, seed=0, times=None):
    return of_type("change_point", detector(settings, seed).extend(values, times))


def levels_of(found):
    """A row of `before` and `after` for each change-point, with NaN for a level that was not told."""
    return np.array([(change.before, change.after) for change in found], float)


def method_of(detector):
    detector._take_waiting()
    return detector._cohort.method


def tables_of(detector):
    """Each table's row for the detector's key, which is live."""
    return {name: table.rows[0] for name, table in method_of(detector)._tables.items()}


def eventful():
    """Settings and a series that between them ask for every kind of release, before and after alarms."""
    rng, count = np.random.default_rng(5), np.arange(5000)
    ties = rng.random(5000) < np.where(count < 2500, 0.3, 0.8)
    far = (
        1e9
        + rng.normal(size=5000) * np.where(count < 3500, 1, 5)
        + 8 * (count >= 1500)
        + 1e7 * (count >= 2200)
    )
    cycle = rng.normal(size=5000) + 10 * np.sign(np.sin(count * 2 * np.pi / 100)) + 4 * (count >= 4000)
    slope = rng.normal(size=5000) + 10 * np.maximum(0, count - 3000)
    return {
        "ties": (adaptive(), ties.astype(float)),
        "far": (adaptive(watch="any"), far),
        "cycle": (adaptive(season=100), cycle),
        "total": (adaptive(), np.cumsum(rng.gamma(4, size=5000) * np.where(count < 4000, 1, 3))),
        "slope": (adaptive(watch="trend"), slope),
    }
