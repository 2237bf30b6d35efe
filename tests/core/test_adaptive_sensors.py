"""The adaptive method on ordinary sensors that are easy to get wrong, and what it leaves unsaid."""

import math

import numpy as np
import pytest

from benchmarks import sensors
from benchmarks.sensors import Trial
from cpd_flow import Detector, Settings
from cpd_flow.core.status.sentences import on_warm_up
from cpd_flow.tuning.plan import remedy_for_misses
from tests.support.adaptive import adaptive, changes, detector, eventful, noise, of_type, step

pytestmark = pytest.mark.slow


def test_a_step_while_a_key_is_new_neither_deafens_it_nor_is_missed():
    new = sensors.new_sensor(Trial(100))
    assert sensors.early_step(Trial(300)).share >= 0.96 and new.share >= 0.95 and new.delay <= 60


def test_error_codes_hide_neither_a_step_nor_its_levels():
    caught, levels_right = sensors.error_codes(Trial(200))
    assert caught.share >= 0.97 and levels_right >= 0.92


@pytest.mark.parametrize(("epsilon", "most"), [(1, 3.6), (2, 6), (4, 6), (math.inf, 6)])
def test_a_fridge_raises_a_few_alarms_at_any_epsilon(epsilon, most):
    assert sensors.fridge(Trial(40), epsilon) <= most


def test_a_short_fault_is_told_with_its_end():
    runs = [changes(step(seed, 10) - 10 * (np.arange(2700) >= 2160), adaptive(), seed) for seed in range(60)]
    assert sum([change.direction for change in run] == ["up", "down"] for run in runs) >= 57


def test_a_large_step_leaves_no_echo():
    """The blocks from before it, and the rough ones that followed it, are no part of any later reference."""
    runs = [
        changes(step(seed, 10**size, length=4000), adaptive(), seed) for seed in range(60) for size in (1, 3)
    ]
    assert sum(len(run) == 1 for run in runs) >= 117


def test_a_spike_that_is_over_before_it_is_measured_has_no_level_after():
    told = []
    for seed in range(60):
        values = step(seed, 0)
        values[2000:2045] += 50
        told += [change for change in changes(values, adaptive(), seed) if change.direction == "up"]
    assert len(told) >= 50 and all(abs(change.before - 20) < 1 for change in told)
    assert sum(change.after is None for change in told) >= 0.7 * len(told)
    assert '"after":null' in next(change for change in told if change.after is None).to_json()


def test_a_shift_that_is_seen_by_signs_alone_claims_only_the_tied_value():
    share, told = np.where(np.arange(3500) < 3000, 0, 0.4), []
    for seed in range(30):
        told += changes(5 + 3.0 * (np.random.default_rng(seed).random(3500) < share), adaptive(), seed)
    assert len(told) >= 29 and sum((change.before, change.after) == (5, None) for change in told) >= 28


@pytest.mark.parametrize("low", [0.0, float(np.float32(20.1)), 1 / 3])
def test_a_switch_gets_levels_in_its_own_units_whatever_its_values(low):
    share, right = np.where(np.arange(5000) < 4000, 0.25, 0.8), 0
    for seed in range(40):
        found = changes(low + (np.random.default_rng(seed).random(5000) < share), adaptive(), seed)
        right += len(found) == 1 and (found[0].after or 0) - low == pytest.approx(0.8, abs=0.3)
    assert right >= 34


@pytest.mark.parametrize("case", eventful())
def test_with_no_privacy_two_runs_give_the_same_events(case):
    settings, values = eventful()[case]
    settings = Settings(**vars(settings) | {"epsilon": math.inf})
    one, other = (Detector(settings, summaries=True).extend(values) for _ in range(2))
    assert one == other and any(event.type == "change_point" for event in one)


@pytest.mark.parametrize("method", ["adaptive", "tuned"])
def test_with_no_privacy_nothing_advises_a_larger_epsilon(method):
    for advise in (on_warm_up, remedy_for_misses):
        assert "epsilon" in advise(Settings(epsilon=1, method=method))
        assert "epsilon" not in advise(Settings(epsilon=math.inf, method=method))
    watcher = detector(adaptive(math.inf))
    watcher.extend(noise(0, 5), 86_400.0 * np.arange(1, 6))
    assert watcher.status().advice and "epsilon" not in " ".join(watcher.status().advice)


@pytest.mark.parametrize("level", [10_000_005.0, 1_000_000_200.0])
def test_min_change_does_not_stop_a_key_from_finding_further_digits(level):
    runs = [changes(step(seed, 10, level=level), adaptive(min_change=1), seed) for seed in range(20)]
    assert sum(len(run) == 1 for run in runs) >= 19


def test_the_rounding_of_a_centre_is_not_told_as_a_level():
    (change,) = changes([1e9] * 3000 + [1e9 - 3] * 3000, adaptive())
    assert change.before == 1e9 and change.after in (None, 1e9 - 3)


def test_a_gap_that_is_no_longer_used_does_not_deafen_a_key():
    heard = 0
    for seed in range(20):
        switch = 1000.0 * (np.random.default_rng(seed).random(4000) < 0.3)
        found = changes([*switch, *step(seed, 30, at=16_000, length=16_500, level=170)], adaptive(), seed)
        heard += any(abs(change.index - 20_000) < 50 for change in found)
    assert heard >= 18


def test_a_block_that_was_mostly_clipped_is_no_summary():
    """Each run has four such blocks. Noise can still make one look as if it were not."""
    runs = (detector(adaptive(), seed, summaries=True).extend(step(seed, 1000)) for seed in range(40))
    later = [event for run in runs for event in of_type("summary", run) if event.first_index >= 2000]
    assert len(later) > 800 and sum(abs(summary.level - 1020) > 10 for summary in later) <= 2
