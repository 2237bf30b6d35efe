"""The detector alone, on a NumPy array and a pandas Series: python examples/arrays.py"""

import numpy as np
import pandas as pd

from cpd_flow import Detector, Settings

values = np.random.default_rng(0).normal(size=3000)
values[1500:] += 3
for event in Detector(Settings(epsilon=2.0), key="array").extend(values):
    print(event.to_json())

series = pd.Series(values, index=pd.date_range("2026-03-01", periods=3000, freq="min", tz="UTC")).dropna()
for event in Detector(Settings(epsilon=2.0), key="series").extend(series, series.index):
    print(event.to_json())
