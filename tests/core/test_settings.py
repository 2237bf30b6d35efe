import dataclasses
import math
import re
from datetime import timedelta

import numpy as np
import pytest

from cpd_flow import Settings
from cpd_flow.methods.window.calibration import PAPER, TUNED, Calibration
from cpd_flow.methods.window.locator import margin

WRONG = {
    "epsilon": [0, -1, math.nan, "1", None, True],
    "window": [0, 501, 2.5, 10**9, "500"],
    "gamma": [0, 0.25, math.nan],
    "method": ["best"],
    "direction": ["sideways"],
    "watch": ["mean"],
    "threshold": [1, 0.4, math.nan],
    "false_alarm_every": [0, math.inf],
    "min_change": [-1, math.inf],
    "protect": [0, 1.5, "0", "soon", True],
    "every": [300, "300", "0s", "inf", "0.1ms", "1.5ms", "11years", "1..2s", timedelta(seconds=-1)],
    "season": [1, "1", 2.5, "daily"],
    "counter": ["yes", 1, None],
    "transform": ["sin", 1, "root0"],
}


@pytest.mark.parametrize(("name", "value"), [(name, value) for name in WRONG for value in WRONG[name]])
def test_a_wrong_setting_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        Settings(**{"epsilon": 1, name: value})


def test_equal_durations_make_equal_settings():
    spelt = [("5m", "1h"), ("300s", "60 minutes"), (timedelta(minutes=5), timedelta(hours=1))]
    (settings,) = {Settings(epsilon=50, every=every, protect=span) for every, span in spelt}
    assert (settings.every, settings.protect) == ("5m", "1h")


def test_protect_is_a_duration_only_with_bins():
    with pytest.raises(ValueError, match="only with every"):
        Settings(epsilon=50, protect="1h")


def test_pairs_need_a_multiple_of_four():
    with pytest.raises(ValueError, match="use 1004, not 1002"):
        Settings(epsilon=2, window=1002, watch="trend")


@pytest.mark.parametrize(
    "fields",
    [
        {"epsilon": 0.1, "method": "tuned"},
        {"epsilon": 1, "protect": 10, "method": "tuned"},
        {"epsilon": math.inf, "window": 20},
        {"epsilon": 1, "watch": "spread", "method": "paper"},
    ],
)
def test_blind_settings_are_refused_with_a_window_that_works(fields):
    with pytest.raises(ValueError, match="can detect nothing") as refusal:
        Settings(**fields)
    window = int(re.search(r"a window of (\d+)", str(refusal.value))[1])
    assert Settings(**fields | {"window": window}).window > fields.get("window", 500)


def test_settings_are_frozen_and_keyword_only():
    with pytest.raises(TypeError):
        Settings(1.0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        Settings(epsilon=1).epsilon = 2


def test_the_margin_reads_gamma_as_a_decimal():
    assert [margin(0.1, 30), margin(0.07, 100), margin(0.1, 31)] == [3, 7, 4]


@pytest.mark.parametrize("recipe", [PAPER, TUNED], ids=["paper", "tuned"])
@pytest.mark.parametrize("epsilon", [1, 20, math.inf])
def test_the_threshold_matches_simulated_noise(recipe, epsilon):
    calibration, rng, size = Calibration(recipe, 500, epsilon), np.random.default_rng(0), 1_000_000
    total = rng.normal(0.5, math.sqrt(501 / 3) / 500, size)
    if recipe.one_sided:
        total += rng.exponential(calibration.query_scale, size)
    else:
        total += rng.laplace(0, calibration.query_scale, size) - rng.laplace(
            0, calibration.threshold_scale, size
        )
    threshold = calibration.threshold(1000 * calibration.stride, directions=1)
    assert np.mean(total > threshold) == pytest.approx(1e-3, rel=0.12)
