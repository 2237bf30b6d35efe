"""Different settings for different sensors: python -m bytewax.run examples.per_sensor"""

import os

import bytewax.operators as op
import numpy as np
from bytewax.dataflow import Dataflow
from bytewax.testing import TestingSource

import cpd_flow.operators as cpd
from cpd_flow import Settings

# For real readings, make a secret once with `openssl rand -hex 32`. Without one, each run spends epsilon.
SECRET = os.environ.get("SECRET", "fit for simulated readings only")
LEVEL = Settings(epsilon=2.0)
VIBRATION = Settings(epsilon=2.0, watch="spread", direction="up")


def settings_for(key: str) -> Settings:
    return VIBRATION if key.startswith("vibration-") else LEVEL


noise, after = np.random.default_rng(0).normal(size=(2, 4000)), np.arange(4000) >= 2000
readings = [("pressure-1", noise[0] - 3 * after), ("vibration-1", noise[1] * (1 + 5 * after))]

flow = Dataflow("per_sensor")
out = cpd.detect("cpd", op.input("in", flow, TestingSource(readings)), settings_for, secret=SECRET)
op.inspect("show", out.change_points, lambda _, item: print(item[1].to_json()))
