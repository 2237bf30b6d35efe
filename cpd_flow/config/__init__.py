"""Private. Options from flags, variables and TOML, which every command shares."""

from cpd_flow.config.loading import convert, load
from cpd_flow.config.secret import SHORTEST_SECRET, noise_secret, read_secret
from cpd_flow.config.sensors import (
    all_settings,
    chosen_settings,
    labels_by_key,
    largest_epsilon,
    overridden,
    sensor_tables,
    settings_by_key,
    silent_after_by_key,
    transform_by_key,
    watches_silence,
)

__all__ = [
    "SHORTEST_SECRET",
    "all_settings",
    "chosen_settings",
    "convert",
    "labels_by_key",
    "largest_epsilon",
    "load",
    "noise_secret",
    "overridden",
    "read_secret",
    "sensor_tables",
    "settings_by_key",
    "silent_after_by_key",
    "transform_by_key",
    "watches_silence",
]
