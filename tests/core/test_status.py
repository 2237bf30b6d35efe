"""What a key says of itself: whether it is watching, when it will be, and what is wrong."""

import json
import math
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest

from cpd_flow import Detector, Settings
from tests.support.adaptive import adaptive, detector, noise

COUNT = np.arange(20_000)
START = 1_772_323_200.0
QUARTERS = START + 900.0 * COUNT


def after(values, settings, times=None, seed=0):
    watcher = detector(settings, seed)
    watcher.extend(values, None if times is None else times[: len(values)])
    return watcher.status()


@pytest.mark.parametrize("others", [{}, {"method": "paper"}, {"every": "1s"}], ids=str)
def test_a_window_goes_through_its_stages_and_knows_to_the_reading_when_it_will_watch(others):
    watcher, seen = Detector(Settings(epsilon=math.inf, window=100, **others)), []
    for index in range(500):
        watcher.update(float(index >= 200), START + index)
        seen.append(watcher.status())
        assert (seen[-1].readings, seen[-1].last_heard_at.timestamp()) == (index + 1, START + index)
    stages = [status.stage for status in seen]
    assert list(dict.fromkeys(stages)) == ["learning", "watching", "locating", "resting"]
    for index, status in enumerate(seen[1:], 1):
        assert status.watching_in == stages.index("watching", index) - index, index


def test_a_status_is_frozen_and_has_the_fields_of_its_json():
    status = Detector(Settings(epsilon=math.inf, method="tuned"), key="a").status()
    assert json.loads(status.to_json()) == {
        "key": "a", "method": "tuned", "epsilon": None, "labels": None, "stage": "learning", "readings": 0,
        "last_heard_at": None, "watching_in": 500, "smallest_change": None, "advice": [], "worked_out": [],
    }  # fmt: skip
    with pytest.raises(FrozenInstanceError):
        status.stage = "watching"


@pytest.mark.parametrize("method", ["tuned", "adaptive"])
def test_asking_changes_no_event_and_a_pickle_gives_the_same_answer(method):
    values, settings = noise(0, 3000) + 5 * (COUNT[:3000] >= 1500), Settings(epsilon=2, method=method)
    asked, events = detector(settings), []
    for part in np.array_split(values, 60):
        events += asked.extend(part)
        assert pickle.loads(pickle.dumps(asked)).status() == asked.status()
    assert events == detector(settings).extend(values) != []


@pytest.mark.parametrize(
    "others", [{}, {"epsilon": 4}, {"watch": "trend"}, {"season": 96}, {"season": "7d"}], ids=str
)
@pytest.mark.parametrize("so_far", [10, 200])
def test_adaptive_watches_when_it_said_that_it_would(others, so_far):
    right = 0
    for seed in range(10):
        values, settings = noise(seed, 3000), adaptive(**others)
        at = so_far + after(values[:so_far], settings, QUARTERS, seed).watching_in
        stages = [
            after(values[:end], settings, QUARTERS, seed).stage for end in (int(0.8 * at), int(1.2 * at))
        ]
        right += stages[1] == "watching" and (stages[0] == "learning" or at == so_far)
    assert right >= 8


def test_a_meter_on_its_tenth_day_says_why_it_would_miss_a_step_and_until_when():
    values, settings = noise(0, len(COUNT)) + 3 * np.sin(2 * np.pi * COUNT / 96), adaptive(season="1d")
    tenth = after(values[:960], settings, QUARTERS)
    assert tenth.stage == "watching" and tenth.smallest_change > 2.5
    (advice,) = tenth.advice
    assert "(11 days) more to learn its season" in advice
    assert after(values[: 96 * 20], settings, QUARTERS).advice
    later = after(values[: 96 * 30], settings, QUARTERS)
    assert later.smallest_change < 2 and not later.advice


@pytest.mark.parametrize(
    ("values", "settings", "times", "advice"),
    [
        (noise(0, 9000), adaptive(), QUARTERS, None),
        (noise(0, 9000) > 1, adaptive(), QUARTERS, None),
        (noise(0, 9000) + 9 * np.sin(2 * np.pi * COUNT[:9000] / 96), adaptive(), QUARTERS, None),
        (noise(0, 9000) + 9 * np.sin(2 * np.pi * COUNT[:9000] / 300), adaptive(), None, "seems to cycle"),
        (noise(0, 9000) + 9 * np.sin(2 * np.pi * COUNT[:9000] / 96), adaptive(season=96), None, None),
        (noise(0, 9000).cumsum(), adaptive(), None, "nearly deaf"),
        (noise(0, 20), Settings(epsilon=1, method="tuned"), START + 86_400.0 * COUNT, "slow to learn"),
        (noise(0, 9000), adaptive(every="1m"), np.full(9000, START), "Check its clock"),
        (noise(0, 9000) + 100 * (COUNT[:9000] // 1200 % 2), adaptive(season=96), None, "keeps starting"),
    ],
    ids=["steady", "a switch", "daily", "cycling", "its season", "a walk", "slow", "stuck", "restless"],
)
def test_advice(values, settings, times, advice):
    found = after(values.astype(float), settings, times).advice
    assert found == () if advice is None else any(advice in sentence for sentence in found), found


@pytest.mark.parametrize("others", [{"transform": "log"}, {"counter": True}], ids=str)
def test_the_smallest_change_is_in_the_sensors_units(others):
    values = 1000 + 10 * noise(0, 5000)
    given = (900 * values).cumsum() if "counter" in others else values
    assert 1 < after(given, adaptive(**others), QUARTERS).smallest_change < 15
