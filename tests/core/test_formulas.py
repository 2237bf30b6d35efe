"""With privacy off, the fast code equals the formulas."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpd_flow import Detector, Settings, locate, nonprivate_curve
from cpd_flow.methods.window import statistic
from tests.support import reference

methods = st.sampled_from(["tuned", "paper"])
directions = st.sampled_from(["both", "up", "down"])
watches = st.sampled_from(["level", "trend", "spread"])


@st.composite
def series(draw, length):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    values = rng.normal(size=length) + np.repeat(rng.normal(0, 2, 6), length // 6 + 1)[:length]
    tied = draw(st.sampled_from([0, 0.01, 0.5, 1]))
    return np.where(rng.random(length) < tied, values.round(), values).tolist()


@st.composite
def any_settings(draw, epsilon):
    watch = draw(watches)
    return Settings(
        epsilon=epsilon,
        window=draw(st.sampled_from([2, 4, 10, 30, 42, 66])) * (2 if watch != "level" else 1) + 4,
        gamma=draw(st.sampled_from([0.01, 0.1, 0.2, 0.249])),
        method=draw(methods),
        direction=draw(directions),
        watch=watch,
        threshold=draw(st.sampled_from([0.5, 0.6, 0.7, 0.75, 0.9])),
        min_change=draw(st.sampled_from([0, 0, 0.3, 1])),
    )


@pytest.mark.slow
@settings(max_examples=250)
@given(any_settings(math.inf), series(420))
def test_detector_equals_brute_force(chosen, values):
    assert reference.brief(Detector(chosen).extend(values)) == reference.events(values, chosen)


@pytest.mark.slow
@settings(max_examples=150)
@given(any_settings(3.0), series(900), st.lists(st.integers(0, 900), max_size=12), st.booleans())
def test_events_do_not_depend_on_batches_or_pickling(chosen, values, cuts, timed):
    times = [1.7e9 + i / 3 if timed else None for i in range(len(values))]
    single = Detector(chosen, secret=b"s")
    expected = [
        event for value, time in zip(values, times, strict=True) for event in single.update(value, time)
    ]
    detector, found = Detector(chosen, secret=b"s"), []
    edges = [0, *sorted(cuts), len(values)]
    for number, (start, stop) in enumerate(zip(edges, edges[1:], strict=False)):
        found += detector.extend(values[start:stop], times[start:stop] if timed else None)
        if number % 2:
            detector = pickle.loads(pickle.dumps(detector))
    assert found == expected
    assert detector.count == len(values)


@pytest.mark.parametrize("seed", range(12))
def test_single_readings_batches_and_pickles_mix_at_any_point(seed):
    rng, chosen = np.random.default_rng(seed), Settings(epsilon=20, window=120, min_change=seed % 2 / 2)
    values = (rng.normal(size=4000) + 6 * (np.arange(4000) // 700 % 2)).tolist()
    # Times begin partway through, and then come and go.
    times = [1.7e9 + i if i > 300 * seed and rng.random() < 0.8 else None for i in range(4000)]
    whole, mixed, found = Detector(chosen, secret=b"s"), Detector(chosen, secret=b"s"), []
    while (start := mixed.count) < len(values):
        part = slice(start, start + rng.integers(1, 40))
        if rng.random() < 0.3:
            found += mixed.extend(values[part], times[part])
        else:
            found += [e for pair in zip(values[part], times[part], strict=True) for e in mixed.update(*pair)]
        assert mixed.count == min(part.stop, len(values))
        if rng.random() < 0.2:
            mixed = pickle.loads(pickle.dumps(mixed))
    assert len(found) >= 8
    assert found == whole.extend(values, times)


@pytest.mark.parametrize("method", ["tuned", "paper"])
def test_one_long_batch_equals_single_readings(method):
    rng = np.random.default_rng(1)
    values = rng.normal(size=150_000) + 4 * (np.arange(150_000) // 32_700 % 2)
    chosen = Settings(epsilon=4, method=method)
    single = Detector(chosen, secret=b"s")
    expected = [event for value in values.tolist() for event in single.update(value)]
    assert len(expected) == 8
    assert Detector(chosen, secret=b"s").extend(values) == expected


SHAPES = {
    "normal": lambda rng, size: rng.normal(size=size),
    "rising": lambda rng, size: np.arange(size) + 30 * rng.normal(size=size),
    "falling": lambda rng, size: -np.arange(size, dtype=float),
    "rare ties": lambda rng, size: rng.integers(0, size * size // 20, size).astype(float),
    "extremes": lambda rng, size: rng.choice([-np.inf, -1e308, -0.0, 0.0, 5e-324, 1, np.inf], size),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("delta", [0.0, 0.5])
@pytest.mark.parametrize(("n", "stride"), [(2, 1), (70, 1), (46, 2), (200, 10), (1400, 70)])
def test_statistic_is_exact_at_every_check(shape, delta, n, stride):
    values = SHAPES[shape](np.random.default_rng(n), 4 * n + 200)
    points, memo = values, statistic.new_memo(n, stride)
    ends = range(n, len(values) + 1, stride)
    halves = [(values[end - n : end - n // 2, None], values[end - n // 2 : end]) for end in ends]
    sums = np.array([int((a > b + delta).sum()) - int((b > a + delta).sum()) for a, b in halves], float)
    # Neither S > S nor -S > -S holds only if S is exact. The last bar is lowered, so that it must fire.
    bars = np.column_stack([sums, -sums])
    bars[-1, 1] -= 1
    scan, scratch = statistic.scanner(stride == 1), statistic.new_scratch(n, stride)
    assert scan(points, n, n, stride, delta, memo, scratch, bars, 0, len(bars)) == 2 * len(bars) - 1


@settings(max_examples=150)
@given(st.integers(8, 70).flatmap(series), methods, directions, watches, st.sampled_from([0.1, 0.3, 0.01]))
def test_locate_equals_brute_force(values, method, direction, watch, gamma):
    watched = ["down", "up"] if direction == "both" else [direction]
    k, way = reference.best_split(reference.points_of(values, watch), gamma, method, watched)
    found = locate(values, epsilon=math.inf, gamma=gamma, method=method, direction=direction, watch=watch)
    assert (found.index, found.direction) == (k * (1 if watch == "level" else 2), way)


@given(series(30))
def test_curve_is_the_share_of_falling_pairs(values):
    ks, curve = nonprivate_curve(values)
    assert ks.tolist() == list(range(3, 28))
    assert curve == pytest.approx(
        [0.5 + reference.cross_sum(values, k) / (2 * k * (30 - k)) for k in ks.tolist()]
    )
