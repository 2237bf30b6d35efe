"""The options of every command, gathered from flags, CPD_FLOW_ variables and a TOML file.

Start with options.py, where `Options` lists them all, and loading.py, which fills it in. sensors.py then
works out the detector's settings for each key, and secret.py reads the secrets and passwords.
"""

from cpd_flow.config.loading import convert, load
from cpd_flow.config.secret import SHORTEST_SECRET, connection_for, noise_secret, read_secret
from cpd_flow.config.sensors import (
    Sensors,
    chosen_settings,
    labels_for_pools,
    largest_epsilon,
    overridden,
    sensor_tables,
    setting_by_key,
)

__all__ = [
    "SHORTEST_SECRET",
    "Sensors",
    "chosen_settings",
    "connection_for",
    "convert",
    "labels_for_pools",
    "largest_epsilon",
    "load",
    "noise_secret",
    "overridden",
    "read_secret",
    "sensor_tables",
    "setting_by_key",
]
