"""Each sampler, as the mechanism calls it, has its stated scale; and noise is keyed as the proof needs."""

import copy
import hashlib
import math
import struct
from decimal import Decimal

import numpy as np
import pytest

from cpd_flow import Detector, Reading, Settings
from cpd_flow.core import noise
from cpd_flow.methods.window.alarm import AboveThreshold, draw_by_provenance
from cpd_flow.methods.window.mechanism import Mechanism
from cpd_flow.operators.context import Context
from tests.support.adaptive import method_of
from tests.support.flows import into_one_shard

DRAWS = 4000


def fits(draws, scale, one_sided):
    """A Kolmogorov-Smirnov test at the level 1e-4."""
    x = np.sort(draws) / scale
    expected = 1 - np.exp(-np.maximum(x, 0)) if one_sided else 0.5 + np.sign(x) * (1 - np.exp(-np.abs(x))) / 2
    return np.abs(expected - (np.arange(len(x)) + 0.5) / len(x)).max() < math.sqrt(math.log(2e4) / 2 / len(x))


def alarm_for(mechanism, seed):
    return AboveThreshold(mechanism, *[noise.seed_for(b"k" * 32, b"%d" % seed)] * 2)


def bars_of(alarm, checks):
    return alarm.bars(np.zeros(checks, np.uint64))


def threshold_noise(mechanism):
    alarms = [alarm_for(mechanism, seed) for seed in range(DRAWS)]
    for alarm in alarms:
        bars_of(alarm, 1)
    return np.array([alarm._level - mechanism.bar for alarm in alarms])


def query_noise(mechanism):
    alarm = alarm_for(mechanism, 0)
    bars = bars_of(alarm, DRAWS // 2)
    return (alarm._level - bars).ravel()


def locator_noise(mechanism):
    flat = np.zeros(mechanism.n)
    return np.concatenate(
        [mechanism.locator.noisy_scores(flat, ("up",), bytes([i]) * 32) for i in range(10)]
    ).ravel()


S_PER_U = 500**2 / 2


@pytest.mark.parametrize(
    ("method", "epsilon", "sampler", "scale"),
    [
        ("paper", 1, threshold_noise, 8 / 500 * S_PER_U),
        ("paper", 1, query_noise, 16 / 500 * S_PER_U),
        ("paper", 1, locator_noise, 2 * 2 / (0.5 * 0.1 * 500)),  # the score is 2V - 1
        ("tuned", 1, threshold_noise, 2 / 500 / 0.15 * S_PER_U),
        ("tuned", 1, query_noise, 4 / 500 / 0.40 * S_PER_U),
        ("tuned", 1, locator_noise, 2 * 499 / 0.45),
        ("tuned", 5, locator_noise, 6.6 / (0.45 * 5)),
    ],
)
def test_a_sampler_accepts_its_scale_and_rejects_one_30_percent_off(method, epsilon, sampler, scale):
    draws = sampler(Mechanism(Settings(epsilon=epsilon, method=method)))
    assert [fits(draws, scale * factor, method == "tuned") for factor in (0.7, 1, 1.3)] == [
        False,
        True,
        False,
    ]


def test_draws_are_found_by_counter_and_are_unrelated():
    seed = bytes(32)
    whole = noise.draw(seed, noise.QUERY, 0, 20_000, 1.0, False)
    assert len(set(whole)) == len(whole)
    for first, count in [(0, 1), (255, 2), (256, 256), (700, 1500)]:
        assert (
            noise.draw(seed, noise.QUERY, first, count, 1.0, False).tolist()
            == whole[first : first + count].tolist()
        )
    for other in (whole[::-1], np.roll(whole, 1), noise.draw(seed, noise.LOCATOR, 0, 20_000, 1.0, False)):
        assert abs(np.corrcoef(whole, other)[0, 1]) < 0.03
    assert len({noise.THRESHOLD, noise.QUERY, noise.LOCATOR}) == 3


def seed_of(secret="s", key="k", epsilon=1.0, value=0.0, timestamp=None, position=None):
    detector = Detector(Settings(epsilon=epsilon, method="tuned"), key=key, secret=secret)
    detector.update(value, timestamp, position)
    return method_of(detector).watches[0].alarm.seed


def test_noise_is_keyed_by_public_facts_and_the_secret_alone():
    assert seed_of() == seed_of(value=99.0) == seed_of(secret=b"s", epsilon=1)
    others = [
        {"secret": "t"},
        {"secret": None},
        {"secret": None},
        {"key": "l"},
        {"epsilon": 2},
        {"timestamp": 5},
    ]
    others += [{"position": ("t", 0, 0)}, {"position": ("t", 0, 1)}, {"position": ("t", 1, 0)}]
    assert len({seed_of(), *(seed_of(**other) for other in others)}) == 1 + len(others)


def test_runs_within_one_message_do_not_share_noise():
    detector, seeds = Detector(Settings(epsilon=50, window=40, threshold=0.6), secret="s"), set()
    for _ in range(5):
        detector.extend(range(44), position=("t", 0, 0))
        assert method_of(detector).watches[0].alarm is None
        seeds.add(seed_of_next_run(detector))
    assert len(seeds) == 5


def seed_of_next_run(detector):
    twin = copy.deepcopy(detector)
    twin.update(0.0, position=("t", 0, 0))
    return method_of(twin).watches[0].alarm.seed


def test_other_interleavings_of_two_partitions_get_other_noise():
    """Otherwise a replay could ask about other data with the same noise, which no epsilon covers."""

    def noise_after(partitions):
        send = into_one_shard(Context(Settings(epsilon=1, method="tuned"), secret="s"))
        for step, partition in enumerate(partitions):
            send([("a", Reading(1.0, None, ("t", int(partition), partitions[:step].count(partition))))])
        (cohort,) = send.shard.keys.cohorts
        alarm = cohort.method.watches[0].alarm
        bars = alarm.bars(cohort.ledger.used["provenance"].copy())
        return alarm._level, bars[0, 0]

    thresholds, bars = zip(*map(noise_after, ["0000", "0011", "0101", "0110", "0001", "0011"]), strict=True)
    assert (len(set(thresholds)), len(set(bars))) == (1, 5)


@pytest.mark.parametrize("one_sided", [True, False])
def test_a_checks_draws_are_made_from_blake2b_as_exactly_as_all_others(one_sided):
    seed, provenances = bytes(range(32)), np.arange(500, dtype=np.uint64) * 77
    for check, draws in enumerate(draw_by_provenance(seed, 9, provenances, 3.0, one_sided)):
        block = seed + struct.pack("<QQ", 9 + check, provenances[check])
        words = struct.unpack_from("<QQ", hashlib.blake2b(block.ljust(128, b"\0")).digest())
        for draw, word in zip(draws, words, strict=True):
            exact = -3 * (Decimal((word >> 11) + 1) / 2**53).ln() * (-1 if word & 1 and not one_sided else 1)
            assert abs(Decimal(draw) / exact - 1) < 2**-49


def test_each_check_and_direction_has_a_draw_of_its_own():
    alarm = alarm_for(Mechanism(Settings(epsilon=1, method="tuned")), 0)
    first, alarm.checks = bars_of(alarm, 100), 100
    assert len({*first.ravel(), *bars_of(alarm, 100).ravel()}) == 400
