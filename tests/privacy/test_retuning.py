"""Under other settings, an adaptive key keeps what it has learned, and none of its readings or its noise."""

import math

import numpy as np
import pytest
from bytewax.testing import TestingSource as Source

from cpd_flow import Settings
from cpd_flow.operators import Stats
from cpd_flow.operators.context import Context
from cpd_flow.operators.shard import Shard
from tests.support.adaptive import adaptive, eventful, noise, step
from tests.support.flows import detect, into_one_shard

pytestmark = pytest.mark.slow

SECRET = "the secret of these tests"
RETUNINGS = [
    {"epsilon": 0.5},
    {"epsilon": 4},
    {"epsilon": math.inf},
    {"min_change": 2},
    {"direction": "up"},
    {"false_alarm_every": 1e7},
]


def across_a_restart(store, streams, cut, first, second, secrets=(SECRET, SECRET), **options):
    """What each of two runs publishes, and how many keys the second started afresh."""
    parts = [
        [(key, values[own]) for key, values in streams.items()] for own in (slice(cut), slice(cut, None))
    ]
    items, stats = [*parts[0], Source.EOF(), *parts[1]], Stats()
    runs = [
        detect(items, settings, recovery=store, secret=secret, stats=stats, **options)
        for settings, secret in zip((first, second), secrets, strict=True)
    ]
    return *runs, stats.restarted_keys


@pytest.mark.parametrize("changed", RETUNINGS, ids=str)
def test_a_step_just_after_a_reload_is_caught(changed, tmp_path):
    streams = {str(seed): step(seed, 6) for seed in range(40)}
    _, after, restarted = across_a_restart(tmp_path, streams, 1995, adaptive(), adaptive(**changed))
    found = after["change_points"]
    assert restarted == 0 and len(found) == len({change.key for change in found}) >= 39
    assert np.median([abs(change.index - 2000) for change in found]) < 15


@pytest.mark.parametrize("changed", RETUNINGS, ids=str)
def test_a_reload_raises_no_alarm(changed, tmp_path):
    streams = {str(seed): np.exp(noise(seed, 5000)) for seed in range(60)}
    _, after, _ = across_a_restart(tmp_path, streams, 2503, adaptive(), adaptive(**changed))
    assert len(after["alarms"]) <= 2


@pytest.mark.parametrize(("first", "second"), [(0.2, 5), (0.5, 4), (4, 0.5)])
def test_a_cycle_stays_quiet_under_blocks_of_another_length(first, second, tmp_path):
    wave = 10 * np.sin(2 * np.pi * np.arange(24_000) / 288)
    streams = {str(seed): noise(seed, len(wave)) + wave for seed in range(30)}
    _, after, _ = across_a_restart(tmp_path, streams, 20_000, adaptive(first), adaptive(second))
    assert len(after["alarms"]) <= 6


@pytest.mark.parametrize(("first", "second", "cut"), [(1, 4, 2065), (4, 0.25, 2015), (0.25, 4, 2250)])
def test_a_step_from_before_the_reload_is_placed_where_it_was(first, second, cut, tmp_path):
    streams = {str(seed): step(seed, 6, length=3500) for seed in range(40)}
    _, after, _ = across_a_restart(tmp_path, streams, cut, adaptive(first), adaptive(second))
    errors = [abs(change.index - 2000) for change in after["change_points"]]
    assert len(errors) >= 36 and np.median(errors) < 20


def test_a_step_after_a_reload_is_not_taken_for_part_of_one_long_before(tmp_path):
    later = 6 * (np.arange(11_000) >= 10_040)
    streams = {str(seed): step(seed, 6, at=4000, length=11_000) + later for seed in range(20)}
    _, after, _ = across_a_restart(tmp_path, streams, 10_000, adaptive(0.25), adaptive(1))
    assert len(after["change_points"]) >= 19


def test_no_alarm_goes_out_in_a_direction_that_is_no_longer_wanted(tmp_path):
    streams = {str(seed): step(seed, -1) for seed in range(30)}
    before, after, _ = across_a_restart(
        tmp_path, streams, 2120, adaptive(watch="any"), adaptive(watch="any", direction="up")
    )
    assert len(before["alarms"]) < 20 and not after["alarms"]


def test_a_pending_alarm_gets_its_change_point(tmp_path):
    before, after, _ = across_a_restart(tmp_path, {"a": step(0, 6)}, 2065, adaptive(), adaptive(2))
    ((alarm,), (change,)) = before["events"], after["events"]
    assert (change.alarm_id, alarm.epsilon, change.epsilon) == (alarm.id, 1, 2)


@pytest.mark.parametrize(
    ("first", "second", "secrets"),
    [
        (adaptive(), adaptive(transform="cbrt"), (SECRET, SECRET)),
        (adaptive(), adaptive(watch="any"), (SECRET, SECRET)),
        (adaptive(math.inf), adaptive(), (SECRET, SECRET)),
        (adaptive(), adaptive(2), (SECRET, SECRET + "!")),
        (Settings(epsilon=1, method="tuned"), adaptive(), (SECRET, SECRET)),
    ],
)
def test_other_changes_start_afresh(first, second, secrets, tmp_path):
    _, after, restarted = across_a_restart(tmp_path, {"a": step(0, 6)}, 1995, first, second, secrets)
    assert (restarted, after["events"]) == (1, [])


def method_after(settings, values, retuned):
    send = into_one_shard(Context(settings, secret=SECRET))
    send([("a", values)])
    return Shard(Context(retuned, secret=SECRET), send.shard.snapshot()).keys.cohorts[0].method


@pytest.mark.parametrize("case", eventful())
def test_the_open_release_is_forgotten_and_the_seed_is_new(case):
    """Its points were scored for other noise, which the new noise might not cover."""
    settings, values = eventful()[case]
    retuned = Settings(**vars(settings) | {"epsilon": 0.3})
    for cut in (50, 150, 707, 1505, 2555):
        same, other = (method_after(settings, values[:cut], own) for own in (settings, retuned))
        (was,), (held,) = same._used["held"].used, other._used["held"].used
        assert was["taken"] or was["filled"] or was["has_first"]
        assert not any(held[name] for name in held.dtype.names if name != "seed")
        assert not other._buffers.cells.any() and (held["seed"] != was["seed"]).all()


def test_a_tuned_key_never_publishes_levels_by_default():
    send = into_one_shard(Context(Settings(epsilon=1, method="tuned")))
    send([("a", 1.0)])
    with pytest.raises(ValueError, match="publishes levels"):
        Shard(Context(Settings(epsilon=1)), send.shard.snapshot())
