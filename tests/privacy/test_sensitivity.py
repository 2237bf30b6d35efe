"""Exhaustive search on small windows: no neighbour moves a score further than the noise allows for."""

import itertools
import math

import numpy as np
import pytest

from cpd_flow import Settings
from cpd_flow.core.transforms import to_points
from cpd_flow.methods.window.calibration import PAPER, TUNED, TUNED_FLAT
from cpd_flow.methods.window.locator import Locator
from cpd_flow.methods.window.mechanism import Mechanism
from cpd_flow.methods.window.statistic import new_memo, new_scratch, scanner


def moves(score, length, values):
    """score(x') - score(x), over every window x of these values and every x' that differs in one place."""
    table = np.array([score(np.array(x, float)) for x in itertools.product(values, repeat=length)], float)
    table = table.reshape([len(values)] * length + [-1])
    for place, (a, b) in itertools.product(range(length), itertools.combinations(range(len(values)), 2)):
        yield (table.take(a, place) - table.take(b, place)).reshape(-1, table.shape[-1])


def statistic_of(points, delta, stride):
    """S, by bisecting on the bar at which the real kernel fires."""
    n, values = len(points), np.ascontiguousarray(points)
    low, high = -n * n, n * n
    while high - low > 1:
        bar = (low + high) // 2
        arguments = (new_memo(n, stride), new_scratch(n, stride), np.array([[bar, np.inf]]), 0, 1)
        low, high = (
            (bar, high) if scanner(stride == 1)(values, n, n, stride, delta, *arguments) == 0 else (low, bar)
        )
    return high


@pytest.mark.parametrize("stride", [1, 2])
@pytest.mark.parametrize("delta", [0.0, 1.0])
@pytest.mark.parametrize(
    ("watch", "length", "values"),
    [("level", 6, (0, 1, 2, 5)), ("trend", 8, (0, 2, 5)), ("spread", 8, (0, 2, 5))],
)
def test_one_reading_moves_the_statistic_by_exactly_its_sensitivity(watch, length, values, delta, stride):
    n = length if watch == "level" else length // 2
    found = moves(lambda x: statistic_of(to_points(x, watch, None), delta, stride), length, values)
    assert max(np.abs(move).max() for move in found) == n  # 2/n in units of U


@pytest.mark.parametrize("recipe", [TUNED, TUNED_FLAT, PAPER], ids=["tuned", "flat", "paper"])
@pytest.mark.parametrize(
    ("watch", "length", "gamma"),
    [("level", 7, 0.1), ("level", 8, 0.2), ("level", 6, 0.45), ("spread", 8, 0.2)],
)
def test_the_locators_scores_move_within_their_stated_width(recipe, watch, length, gamma):
    locator = Locator(recipe, length if watch == "level" else length // 2, gamma, 1.0)
    found = np.concatenate(
        list(moves(lambda x: locator.scores(to_points(x, watch, None)), length, (0, 1, 3)))
    )
    one_way, both_ways = np.ptp(found, axis=1).max(), 2 * np.abs(found).max()
    assert one_way <= locator.width(1) + 1e-9
    assert both_ways <= locator.width(2) + 1e-9
    if recipe.one_sided and gamma == 0.2 and watch == "level":  # and no noise is wasted
        assert (one_way, both_ways) == pytest.approx((locator.width(1), locator.width(2)))


@pytest.mark.parametrize("method", ["tuned", "paper"])
@pytest.mark.parametrize(("epsilon", "protect"), [(1, 1), (12, 1), (12, 5)])
@pytest.mark.parametrize("watch", ["level", "trend"])
def test_the_three_noises_spend_epsilon_between_them(method, epsilon, protect, watch):
    m = Mechanism(Settings(epsilon=epsilon, protect=protect, method=method, watch=watch, window=2000))
    spent = m.n / m.threshold_scale + 2 * m.n / m.query_scale + m.locator.epsilon
    assert spent * protect == pytest.approx(epsilon)


def test_the_papers_scales_are_as_published():
    m, unit = Mechanism(Settings(epsilon=2, method="paper")), 500**2 / 2
    assert (m.threshold_scale / unit, m.query_scale / unit) == pytest.approx((8 / 1000, 16 / 1000))
    assert m.locator.width(1) / m.locator.epsilon / 2 == pytest.approx(2 / (1 * 0.1 * 500))
    assert Locator(TUNED, 500, 0.1, math.inf).width(1) == pytest.approx(6.7, abs=0.1)
