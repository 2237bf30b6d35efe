"""The detector alone, on a NumPy array and a pandas Series: python examples/arrays.py"""

import os

import numpy as np
import pandas as pd

from cpd_flow import Detector, Settings

# The same secret and readings give the same events, so a second run spends no more epsilon. For real
# readings, make a secret once with `openssl rand -hex 32`, and keep it.
SECRET = os.environ.get("SECRET", "fit for simulated readings only")

values = np.random.default_rng(0).normal(size=3000)
values[1500:] += 3
for event in Detector(Settings(epsilon=2.0), key="array", secret=SECRET).extend(values):
    print(event.to_json())

series = pd.Series(values, index=pd.date_range("2026-03-01", periods=3000, freq="min", tz="UTC")).dropna()
for event in Detector(Settings(epsilon=2.0), key="series", secret=SECRET).extend(series, series.index):
    print(event.to_json())
