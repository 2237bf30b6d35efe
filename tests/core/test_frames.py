"""`find_changes`, on frames of pandas and of Polars."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest

from cpd_flow import Detector, Settings, find_changes
from tests.support.pools import POOLED, fleet, pairs

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
EXACT, SECRET = Settings(epsilon=math.inf), "a secret for these tests"
TIMES = pd.date_range("2026-03-01", periods=2000, freq="min", name="at")
EPOCHS = TIMES.as_unit("s").asi8
DAYS = pd.date_range("2020", periods=2000).strftime("%Y%m%d").astype(int)


def wide():
    noise, after = np.random.default_rng(0).normal(20, 1, (3, 2000)), np.arange(2000) >= 1200
    return pd.DataFrame({"up": noise[0] + 8 * after, "flat": noise[1], "down": noise[2] - 8 * after}, TIMES)


def long():
    return wide().reset_index().melt("at", var_name="sensor", value_name="flow")


def beside(**columns):
    return wide().reset_index(drop=True).assign(**columns)


def staggered(devices):
    """Only two devices of the site report in any one second."""
    parts = (wide()[["up"]].shift(n // 2, "s").assign(device=name) for n, name in enumerate(devices))
    return pd.concat(parts).assign(site="north")


def told(found):
    return sorted(zip(found["key"], found["direction"], strict=True))


BOTH = [("down", "down"), ("up", "up")]


def test_it_finds_what_a_detector_does():
    found = find_changes(wide(), EXACT).set_index("key")
    for key in ("up", "down"):
        _, change = Detector(EXACT).extend(wide()[key])
        assert change.timestamp == TIMES[change.index].tz_localize("UTC")  # it has used the index
        assert found.loc[key, ["index", "row", "before", "after", "timestamp"]].tolist() == [
            change.index, change.index, change.before, change.after, TIMES[change.index],
        ]  # fmt: skip
    assert len(found) == 2


@pytest.mark.parametrize(
    ("frame", "names"),
    [
        (lambda: wide().reset_index(), {}),
        (lambda: wide().reset_index(drop=True), {}),
        (lambda: wide().astype("Float64").assign(note="x"), {}),
        (lambda: wide().to_period(), {}),
        (lambda: wide().to_period().reset_index()[::-1], {}),
        (lambda: wide().tz_localize("dateutil/Europe/Paris")[::-1], {}),
        (lambda: wide().assign(tags=[[1]] * 2000), {"value": wide().columns}),
        (lambda: wide().reset_index(drop=True).assign(Timestamp=TIMES.astype("M8[ms]").asi8), {}),
        (lambda: wide().set_axis(EPOCHS)[::-1], {}),
        (lambda: wide().set_axis(EPOCHS).sample(frac=1, random_state=0), {}),
        (lambda: wide().set_axis(pd.Index(EPOCHS, name="time")).sample(frac=1, random_state=0), {}),
        (lambda: beside(TS=EPOCHS)[::-1], {"time": "TS"}),
        (lambda: wide().replace({wide()["flat"].iloc[-1]: np.inf}), {}),
        (long, {"key": "sensor"}),
        (lambda: long().sample(frac=1, random_state=0), {"key": "sensor"}),
        (
            lambda: long().astype({"sensor": "category"}).assign(n=1),
            {"key": "sensor", "value": "flow", "time": "at"},
        ),
        (lambda: long().set_index(["sensor", "at"])["flow"], {"key": "sensor"}),
        (lambda: pl.from_pandas(long()), {"key": "sensor"}),
        (lambda: pl.from_pandas(wide().reset_index()), {}),
    ],
)
def test_every_shape_gives_the_same_changes_in_a_frame_of_its_own_kind(frame, names):
    found = find_changes(frame(), EXACT, **names)
    assert told(found) == BOTH and list(found["index"]) == [pytest.approx(1200, abs=10)] * 2
    assert type(found).__module__[:6] == type(frame()).__module__[:6]


def test_keys_are_joined_as_in_files_and_a_series_goes_by_its_name():
    frame = long().assign(site=7, head=lambda rows: -rows["flow"]).query("sensor == 'up'")
    found = find_changes(frame, EXACT, key=["site", "sensor"], value=["flow", "head"])
    assert told(found) == [("7/up/flow", "up"), ("7/up/head", "down")]
    assert told(find_changes(wide()["up"].rename(None), EXACT)) == [("value", "up")]
    assert told(find_changes(pl.Series("flow", wide()["up"].to_numpy()), EXACT)) == [("flow", "up")]
    assert told(find_changes(pd.DataFrame(wide().to_numpy()), EXACT)) == [("0", "up"), ("2", "down")]


@pytest.mark.parametrize("fields", [{}, {"every": "2m"}, {"counter": True}], ids=str)
def test_row_is_the_place_in_the_frame_whatever_was_skipped_or_shuffled(fields):
    frame = long().query("sensor == 'up'")
    frame["flow"] = frame["flow"].cumsum() if "counter" in fields else frame["flow"]
    frame.loc[100:300:3, "flow"] = np.nan
    frame = pd.concat([frame, frame[500:520]]).sample(frac=1, random_state=0)
    with pytest.warns(UserWarning, match="left out 20 readings \\(repeated timestamp"):
        (change,) = find_changes(frame, replace(EXACT, **fields), key="sensor").itertuples()
    assert frame["at"].iloc[change.row] == change.timestamp
    assert abs(change.timestamp - TIMES[1200]) < pd.Timedelta("20min")


def test_times_come_back_as_they_were_given():
    naive, berlin = find_changes(wide(), EXACT), replace(EXACT, timezone="Europe/Berlin")
    zoned = find_changes(wide().tz_localize("Asia/Tokyo"), EXACT)
    assert zoned["timestamp"].dt.tz_localize(None).tolist() == naive["timestamp"].tolist()
    assert find_changes(wide(), berlin)["timestamp"].tolist() == naive["timestamp"].tolist()
    _, change = Detector(EXACT).extend(wide().tz_localize("Asia/Tokyo")["up"])
    assert change.timestamp == zoned["timestamp"][0]
    with pytest.raises(ValueError, match="skips or repeats"):
        find_changes(wide().shift(28, "D"), berlin)


def test_pools_go_by_columns():
    rows = [(key, one.labels["site"], one.timestamp, one.value) for key, one in pairs(fleet())]
    frame = pd.DataFrame(rows, columns=["home", "site", "time", "kwh"])
    frame.loc[frame["time"] == frame["time"].min(), "site"] = "mistyped at first"
    frame.loc[0, "site"] = None
    with pytest.warns(UserWarning, match="left out 1 row with no key, time or label"):
        (change,) = find_changes(frame, POOLED, key="home").itertuples()
    assert (change.key, change.direction, change.members, change.is_back) == ("site=south", "down", 25, False)
    assert change.timestamp == pd.Timestamp("2026-03-02 16:00") and change.ratio < 1 and change.ratio_is_bound


def test_a_result_with_no_change_has_its_columns_and_says_what_was_too_short():
    with pytest.warns(UserWarning, match="3 series too short to test"):
        found = find_changes(wide()[:50], EXACT)
    assert (
        found.empty and found.dtypes.to_dict().keys() == find_changes(wide(), EXACT).dtypes.to_dict().keys()
    )
    assert find_changes(long()[:0], EXACT, key="sensor").empty
    with pytest.warns(UserWarning, match="too near the end"):
        find_changes(wide()[:1270], Settings(epsilon=math.inf, window=200, gamma=0.24))


@pytest.mark.parametrize(
    ("frame", "names", "words"),
    [
        (long, {}, "several sensors; .* such as 'sensor'"),
        (lambda: long().drop(columns="at"), {}, "several sensors"),
        (lambda: long().assign(at=pd.date_range("2026", periods=6000, freq="s")), {}, "several sensors"),
        (lambda: long().assign(sensor=np.arange(6000) // 2000).drop(columns="at"), {}, "several sensors"),
        (lambda: long().assign(site="a"), {"key": "site"}, "add 'sensor' to key="),
        (lambda: long().assign(sensor=None, pump=np.arange(6000) // 2000), {}, "add 'pump' to key="),
        (lambda: long().assign(timestamp=1.7e9), {"key": "sensor"}, "name one with time="),
        (
            lambda: pd.DataFrame({"a": ["x/y", "x"], "b": ["z", "y/z"], "value": 1.0}),
            {"key": ["a", "b"]},
            "names of two series are the same",
        ),
        (long, {"key": "sensors"}, "no column 'sensors'.*'sensor'"),
        (lambda: long().assign(n=1), {"key": "sensor"}, "name the readings with value="),
        (long, {"key": "flow", "value": "flow"}, "are published"),
        (lambda: long().astype({"flow": str}), {"key": "sensor", "value": "flow"}, "not numbers"),
        (lambda: long().assign(seen=long()["at"]), {"key": "sensor"}, "name one with time="),
        (lambda: long().astype({"at": str}), {"key": "sensor", "time": "at"}, "convert it to times"),
        (lambda: long().astype({"at": str}), {"key": "sensor"}, "'at'.*convert it to times"),
        (lambda: wide().set_axis(TIMES.astype(str).rename(None))[::-1], {}, "'index'.*convert it to times"),
        (lambda: wide().set_axis(TIMES.strftime("%d %b %Y %Hh%M")), {}, "convert it to times"),
        (lambda: wide().reset_index(drop=True).rename(columns={"up": "time"}), {}, "if it holds readings"),
        (lambda: long().assign(sensor=np.arange(6000) // 2000 + 1.0), {"value": "flow"}, "several sensors"),
        (lambda: beside(time=lambda rows: rows["up"] * 5e7), {}, "if it holds readings"),
        (lambda: beside(time=[*range(1999), 1.7e9]), {}, "if it holds readings"),
        (lambda: beside(time=TIMES.strftime("%Y%m%d%H%M").astype(int)), {}, "if it spells dates"),
        (lambda: beside(TS=EPOCHS)[::-1], {"value": "up"}, "'TS' holds. Name it with time="),
        (lambda: beside(time=TIMES - TIMES[0]), {}, "add the time at which they start"),
        (lambda: beside(day=pd.date_range("2020", periods=2000).strftime("%a %d/%m/%Y")), {}, "convert it"),
        (lambda: beside(day=pd.date_range("2020", periods=2000).strftime("%b-%d-%Y")), {}, "convert it"),
        (lambda: wide().assign(sensor=np.repeat(["1.1", "1.2"], 1000)), {"value": "up"}, "several sensors"),
        (lambda: wide().assign(sensor=np.repeat([1.1, 1.2], 1000)), {"value": "up"}, "several sensors"),
        (lambda: wide().assign(sensor=np.repeat([1.1, 1.2], [1900, 100])), {}, "several sensors"),
        (lambda: wide().assign(sensor=[1.1, 1.2] * 1000), {}, "several sensors"),
        (lambda: beside(epoch=EPOCHS).sample(frac=1, random_state=0), {"value": "up"}, "'epoch' holds"),
        (lambda: beside(day=DAYS)[::-1], {"value": "up"}, "'day' holds.*if it spells dates"),
        (lambda: wide().set_axis(DAYS)[::-1], {}, "'index' holds.*if it spells dates"),
        (lambda: staggered("abcdefgh"), {"key": "site"}, "add 'device' to key="),
        (lambda: staggered(range(8)), {"key": "site", "value": "up"}, "add 'device' to key="),
        (lambda: long().drop(columns="sensor"), {}, "times repeat, as if of several sensors"),
    ],
)
def test_a_frame_that_could_be_misread_is_refused_and_no_cell_is_quoted(frame, names, words):
    with pytest.raises(ValueError, match=words) as raised:
        find_changes(frame(), EXACT, **names)
    assert "20." not in str(raised.value) and raised.value.__context__ is None


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (lambda: wide().set_axis([f"r{row}" for row in range(2000)]), "'index'.*taken to run oldest first"),
        (
            lambda: wide().astype({"flat": object}).replace({wide()["flat"].iloc[0]: "ERR"}),
            "left out \\['flat'",
        ),
        (lambda: beside(note=[None] * 200 + [f"n{row}" for row in range(1800)]), "left out \\['note'"),
        (lambda: wide().set_axis(TIMES - TIMES[0]), "'at'.*taken to run oldest first"),
    ],
)
def test_what_may_have_been_meant_otherwise_gets_a_warning(frame, words):
    with pytest.warns(UserWarning, match=words) as warned:
        find_changes(frame(), EXACT)
    assert "left out" not in str(warned[0].message) or "reading" not in str(warned[0].message)


def test_what_is_named_is_taken_at_its_word_with_a_warning():
    with pytest.warns(UserWarning, match="does not look like epoch times"):
        assert told(find_changes(wide().assign(time=range(2000))[::-1], EXACT, time="time")) == BOTH
    twice_a_second = wide()[["up"]].set_axis(TIMES[:1000].repeat(2)).assign(ms=[0, 500] * 1000)
    with pytest.warns(UserWarning, match="with a repeated time|repeated timestamp"):
        assert told(find_changes(twice_a_second, EXACT, key=[], value="up")) == [("up", "up")]


def test_readings_that_differ_within_a_timestamp_are_not_proposed_as_a_key():
    frame = wide().set_axis(TIMES[:1000].repeat(2)).assign(pump="a", rpm=lambda rows: rows["flat"] * 20 // 1)
    with pytest.warns(UserWarning, match="with a repeated time|repeated timestamp"):
        assert told(find_changes(frame, EXACT, key="pump", value="up")) == [("a", "up")]


@pytest.mark.parametrize("name", ["Ts", "meter"])
def test_readings_whose_name_suggests_a_time_or_a_key_are_watched(name):
    readings = pd.Series(wide()["up"].round().astype(int).tolist(), name=name)
    assert told(find_changes(readings, EXACT)) == [(name, "up")]


def test_rounded_readings_in_a_column_named_sensor_are_not_proposed_as_a_key():
    readings = np.random.default_rng(0).normal(20, 1, 20_000).round(1) + 3 * (np.arange(20_000) >= 19_000)
    frame = pd.DataFrame({"sensor": readings, "reference": readings + 0.03})
    assert told(find_changes(frame, EXACT)) == [("reference", "up"), ("sensor", "up")]


def test_columns_that_cannot_be_counted_are_passed_over():
    odd = {"note": [None] * 2000, "thing": pl.Series([object()] * 2000, dtype=pl.Object)}
    frame = pl.DataFrame({"at": TIMES.to_numpy(), "up": wide()["up"].to_numpy(), **odd})
    assert told(find_changes(frame, EXACT)) == [("up", "up")]


def test_noise_repeats_only_with_a_secret_and_no_two_series_share_it():
    frame, settings = long().assign(copy=long()["flow"]), Settings(epsilon=1)

    def levels(value="flow", **options):
        return find_changes(frame, settings, key="sensor", value=value, **options)["after"].tolist()

    assert levels(secret=SECRET) == levels(secret=SECRET) != levels("copy", secret=SECRET)
    assert levels() != levels()
    assert frame.equals(long().assign(copy=long()["flow"]))


@pytest.mark.slow
def test_pandas_stays_optional():
    code = "import sys; from cpd_flow import find_changes; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
