"""Quick, seeded forms of the figures in docs/accuracy.md, and the theory's."""

import math

import numpy as np
import pytest

from benchmarks import false_alarms, trials
from cpd_flow import Settings, theory


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shift", "at", "paper", "tuned"),
    [(5, 50, 20.5, 7.1), (5, 100, 25.6, 7.3), (1, 50, 34.7, 17.3), (1, 100, 32.9, 15.4)],
)
def test_offline_errors(shift, at, paper, tuned):
    errors = [trials.offline_errors(method, 1, shift, at, 1500).mean() for method in ("paper", "tuned")]
    assert errors == pytest.approx([paper, tuned], rel=0.12)


def test_online_errors():
    paper = trials.online(Settings(epsilon=1, method="paper", threshold=0.8, direction="down"), runs=400)
    assert 0.2 < np.mean(paper.errors > 250) < 0.4
    assert np.mean(trials.online(Settings(epsilon=1, method="tuned"), runs=400).errors > 50) <= 0.08


@pytest.mark.slow
@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.parametrize("shape", false_alarms.SHAPES)
@pytest.mark.parametrize(("window", "epsilon"), [(20, math.inf), (60, 8), (500, 1)])
def test_false_alarms_stay_within_the_promise(method, shape, window, epsilon):
    settings = Settings(epsilon=epsilon, window=window, method=method, false_alarm_every=3000)
    assert false_alarms.share_of_promise(settings, shape, promised=200) <= 1


A = (1 + math.erf(5 / 2)) / 2  # for a shift of five deviations


@pytest.mark.parametrize(
    ("epsilon", "low", "high"), [(1, 1.31, 0.16), (5, 0.83, 0.74), (10, 0.77, 0.81), (math.inf, 0.71, 0.89)]
)
def test_the_threshold_range(epsilon, low, high):
    found = theory.threshold_range(window=500, epsilon=epsilon, a=A, change_at=5000, beta=0.4)
    assert found == pytest.approx((low, high), abs=0.011)


@pytest.mark.parametrize("epsilon", [1, 10, math.inf])
def test_the_least_window_leaves_a_range(epsilon):
    model = {"epsilon": epsilon, "a": 0.9, "change_at": 10**9, "beta": 0.1}
    window = theory.least_window(**model)
    low, high = theory.threshold_range(window=window, **model)
    assert low < high
    if epsilon == math.inf:  # there the paper's condition is tight
        low, high = theory.threshold_range(window=window - 2, **model)
        assert low > high


def test_the_accuracy_bounds_solve_the_proofs_inequalities():
    def tail(rate, alpha):
        return 2 * math.exp(-rate * alpha) / (1 - math.exp(-rate))

    model = {"a": 0.9, "beta": 0.1, "gamma": 0.2}
    assert tail(2 * 0.2**4 * 0.4**2 / 13, theory.accuracy_bound(epsilon=math.inf, **model)) == pytest.approx(
        0.1
    )
    assert tail(0.2**4 * 0.4**2 / 26, theory.accuracy_bound(epsilon=1, **model)) == pytest.approx(0.05)
    assert tail(1e-4 * 0.2 * 0.4 / 8, theory.accuracy_bound(epsilon=1e-4, **model)) == pytest.approx(0.05)
    online = theory.online_accuracy_bound(window=500, epsilon=2e-4, **model)
    assert tail(1e-4 * 0.2 * 0.4 / 8, online) == pytest.approx(0.05 / 500)
    with pytest.raises(ValueError, match="^a must be"):
        theory.accuracy_bound(epsilon=1, a=0.5, beta=0.1)
