"""Seeded series with known habits, and files that hold them."""

import csv
from datetime import UTC, datetime

import numpy as np

START, HOUR, DAY = 1_767_225_600, 3600, 86_400  # 1 January 2026


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def wander(size, memory, seed=0):
    """AR(1), with a deviation of 1."""
    reach = round(8 / (1 - memory))
    return (
        np.convolve(noise(size + reach - 1, seed), memory ** np.arange(reach), "valid")
        * (1 - memory**2) ** 0.5
    )


def office(hours=3000, seed=0):
    """Values and times: a small daily cycle and cooler weekends, under much larger weather, with outages."""
    hour = np.arange(hours)
    daily = 1.2 * np.sin(2 * np.pi * hour / 24) - 0.8 * (hour // 24 % 7 > 4)
    values = 71 + daily + 3.5 * wander(hours, 0.99, seed) + 0.5 * noise(hours, seed + 1)
    kept = (hour % 700 > 37) & (hour % 450 > 11)
    return values[kept], START + HOUR * hour[kept].astype(float)


def meter(size=3000, seed=0):
    """A running total that is reset once."""
    use = 10 + noise(size, seed)
    return np.concatenate((5000 + np.cumsum(use[: size // 2]), np.cumsum(use[size // 2 :])))


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S")


def write(path, sensors, interval=60):
    """A long table. A sensor is its values, which are then `interval` apart, or its values and times."""
    with open(path, "w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["sensor", "timestamp", "value"])
        for key, series in sensors.items():
            evenly = START + interval * np.arange(len(series))
            values, times = series if isinstance(series, tuple) else (series, evenly)
            table.writerows(
                [key, stamp(time), f"{value:.4f}"] for value, time in zip(values, times, strict=True)
            )
    return path
