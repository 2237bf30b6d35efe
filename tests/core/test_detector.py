import math
import pickle
import secrets
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from cpd_flow import Detector, Reading, Settings, locate

EXACT = Settings(epsilon=math.inf, window=100)
STEP = [0.0] * 200 + [1.0] * 100
MOMENT = datetime(2026, 3, 1, 10, 23, 23, tzinfo=UTC)


@pytest.mark.parametrize(
    "bad", [math.nan, math.inf, None, "7345.9", b"7345.9", True, [7345.9], 10**400, 7345.9j]
)
def test_a_bad_value_raises_unseen_and_changes_nothing(bad):
    detector = Detector(EXACT)
    detector.extend(STEP[:150])
    before = pickle.dumps(detector)
    for attempt in (
        lambda: detector.update(bad),
        lambda: detector.extend([7345.9, bad]),
        lambda: locate([7345.9, bad] * 9, epsilon=1),
    ):
        with pytest.raises(ValueError, match="not a finite number") as error:
            attempt()
        assert "7345" not in repr(error.value) + repr(error.value.__context__)
    assert pickle.dumps(detector) == before


def test_a_bad_timestamp_changes_nothing():
    detector = Detector(EXACT)
    for attempt in (
        lambda: detector.update(1.0, "noon"),
        lambda: detector.extend([1, 2], [0]),
        lambda: detector.extend([1], [1e30]),
    ):
        with pytest.raises(ValueError, match="timestamp"):
            attempt()
    assert detector.count == 0


@pytest.mark.parametrize(
    "timestamp",
    [
        MOMENT,
        MOMENT.replace(tzinfo=None),
        MOMENT.astimezone(timezone(timedelta(hours=2))),
        "2026-03-01T10:23:23Z",
        np.datetime64("2026-03-01T10:23:23", "ns"),
        pd.Timestamp(MOMENT),
        *(int(MOMENT.timestamp()) * 1000**power for power in range(4)),
        MOMENT.timestamp() * 1000,
    ],
)
def test_every_kind_of_timestamp_means_the_same(timestamp):
    single = Detector(EXACT)
    events = [event for value in STEP for event in single.update(value, timestamp)]
    assert events == Detector(EXACT).extend(STEP, [timestamp] * len(STEP))
    assert events[1].timestamp == MOMENT
    assert events[1].to_dict()["timestamp"] == "2026-03-01T10:23:23Z"


def test_events_carry_the_times_of_their_own_readings():
    detector = Detector(EXACT, key="pump")
    detector.extend(STEP[:190])
    alarm, change = detector.extend(STEP[190:], 1e9 + np.arange(190, 300))
    assert (change.index, change.timestamp.timestamp()) == (200, 1e9 + 200)
    assert [event.detected_at.timestamp() - 1e9 for event in (alarm, change)] == [
        alarm.detected_index,
        alarm.detected_index + 10,
    ]
    assert (change.alarm_id, change.key, change.epsilon) == (alarm.id, "pump", None)
    assert change.id != alarm.id and not hasattr(alarm, "index")


@pytest.mark.parametrize(
    "convert",
    [
        tuple,
        iter,
        pd.Series,
        np.float32,
        np.int8,
        lambda v: [Decimal(x) for x in v],
        lambda v: np.repeat(v, 2)[::2],
    ],
)
def test_any_sequence_of_numbers_will_do(convert):
    assert Detector(EXACT).extend(convert(STEP))[1].index == 200


def test_no_repr_shows_a_value_or_the_secret():
    detector = Detector(EXACT, secret="7345 secret")
    detector.update(7345.9)
    assert "7345" not in repr(detector) + repr(Reading(7345.9)) + str(Reading([7345.9]))


@pytest.mark.parametrize(
    ("transform", "curve"), [("log", np.exp), ("exp", np.log), ("sqrt", np.square), ("root5", lambda x: x**5)]
)
def test_a_transform_undoes_its_curve(transform, curve):
    time = np.arange(2000)
    line = (
        5 + 0.01 * time + 0.03 * np.maximum(time - 1200, 0) + np.random.default_rng(0).normal(0, 0.002, 2000)
    )
    settings = Settings(epsilon=math.inf, window=200, watch="trend", transform=transform)
    assert [(e.direction, e.index) for e in Detector(settings).extend(curve(line))[1::2]] == [("up", 1200)]
    assert locate(curve(line), epsilon=math.inf, watch="trend", transform=transform).index == 1200


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("transform", [None, "log", "exp", "sqrt", "cbrt"])
def test_no_finite_value_is_refused_or_warned_about(transform):
    extremes = np.random.default_rng(0).choice([-1.7e308, -1, 0, 5e-324, 1.7e308], 1000)
    detector = Detector(
        Settings(epsilon=math.inf, window=200, watch="spread", transform=transform, min_change=1e308)
    )
    assert (detector.extend(extremes), detector.count) == ([], 1000)


def test_locate_draws_fresh_noise_and_refuses_too_little(monkeypatch):
    monkeypatch.setattr(secrets, "token_bytes", np.random.default_rng(0).bytes)
    assert len({locate(STEP, epsilon=0.1).index for _ in range(20)}) > 1
    with pytest.raises(ValueError, match="too few"):
        locate([1.0], epsilon=1)
