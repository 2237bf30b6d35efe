"""What `detect` prints and draws."""

import re
from datetime import UTC, datetime

import numpy as np
import pytest

from cpd_flow import Settings
from cpd_flow.cli.event_lines import event_line
from cpd_flow.core.events import ChangePoint
from tests.support.commands import SECRET
from tests.support.report import data_of

WITH_SECRET = {"CPD_FLOW_SECRET": SECRET}
START = 1_741_932_000  # 2025-03-14T06:00:00Z


def table(path, values, seconds=60):
    path.write_text("time,flow\n" + "".join(f"{START + seconds * i},{v:.3f}\n" for i, v in enumerate(values)))
    return path


def step(count, at, size=6):
    return 20 + np.random.default_rng(0).normal(size=count) + size * (np.arange(count) >= at)


def chart_in(page):
    (chart,) = data_of(page.read_text())["sensors"]
    return chart


def test_bins_are_counted_printed_and_drawn(run, tmp_path):
    data, page = table(tmp_path / "data", step(3000, 1500)), tmp_path / "page"
    done = run("detect", data, "--epsilon=inf", "--window=100", "--every=10m", "--report", page)
    assert "change-point, level went up at bin 150 (2025-03-15T07:00:00Z)" in done.stdout
    assert "mean in bins of 10m" in page.read_text()
    assert (chart_in(page)["first"], chart_in(page)["changes"][0]["at"]) == (START, 150 * 600)
    assert '<ul id="sentences"><li>flow: the level rose at 07:00 on 15 Mar 2025</li>' in page.read_text()

    hourly = run("detect", data, "--epsilon=inf", "--window=100", "--every=1h")
    assert "1 series too short to test (under one window of 100 bins): 'flow'" in hourly.stderr


def test_a_counter_is_watched_and_drawn_as_its_rate(run, tmp_path):
    totals = np.cumsum(60 * step(3000, 1500))
    totals[700:] -= totals[699]  # a reset
    data, page = table(tmp_path / "data", totals), tmp_path / "page"
    done = run("detect", data, "--epsilon=inf", "--window=100", "--counter", "--report", page)
    assert re.findall(r"went (\w+) at reading (\d+)", done.stdout) == [("up", "1500")]
    chart = chart_in(page)
    assert chart["unit"] == "a second" and chart["neverNegative"]
    assert (
        10 < min(chart["lows"]) < 20 < max(chart["highs"]) < 31
    )  # the reset is not drawn as a fall in the rate


def test_bins_of_readings_with_no_times_say_what_is_lacking(run, tmp_path):
    (data := tmp_path / "data").write_text("1\n2\n3\n")
    done = run("detect", data, "--epsilon=inf", "--every=1m", "--report", tmp_path / "page")
    assert "left out 3 readings (with no time; see --time)" in done.stderr
    assert chart_in(tmp_path / "page")["lows"] == []


def test_a_line_gives_the_size_and_the_interval():
    def at(minute):
        return datetime(2025, 3, 14, 6, minute, tzinfo=UTC)

    event = ChangePoint(
        id="", alarm_id="", key="pump", watch="level", direction="up", epsilon=1, detected_index=50,
        detected_at=at(50), index=20, timestamp=at(20), before=20.0412, after=26.1234,
        earliest_index=18, latest_index=25, earliest_at=at(18), latest_at=at(25),
    )  # fmt: skip
    assert event_line(event, Settings(epsilon=1, method="tuned")) == (
        "pump: change-point, level went up at reading 20 (2025-03-14T06:20:00Z), from about 20.0 to 26.1; "
        "90% interval 18 to 25 (2025-03-14T06:18:00Z to 2025-03-14T06:25:00Z)"
    )


@pytest.mark.parametrize("transform", [False, True])
def test_adaptive_prints_and_draws_the_level_and_the_interval(run, tmp_path, transform):
    data, page = table(tmp_path / "data", step(3000, 1500)), tmp_path / "page"
    flags = ["--epsilon=inf", "--method=adaptive"] + ["--transform=sqrt"] * transform
    done = run("detect", data, *flags, "--report", page, env=WITH_SECRET)
    (found,) = re.findall(r"from about ([\d.]+) to ([\d.]+); 90% interval (\d+) to (\d+)", done.stdout)
    before, after, first, last = map(float, found)
    assert (before, after) == pytest.approx((20, 26), abs=1.5) and 1400 < first <= last < 1600
    assert done.stdout == run("detect", data, *flags, env=WITH_SECRET).stdout  # no summary is printed

    chart = chart_in(page)
    assert (chart["changes"][0]["from"], chart["changes"][0]["to"]) == (60 * first, 60 * last)
    levels = chart["levels"]
    assert (np.median(levels[:30]), np.median(levels[-30:])) == pytest.approx((20, 26), abs=0.5)
    assert (
        "Settings: method = adaptive, epsilon = inf" in page.read_text()
        and "counter_kind" not in page.read_text()
    )


def test_a_spread_under_a_transform_is_said_to_be_on_its_scale(run, tmp_path):
    logs = 5 + np.random.default_rng(0).normal(size=3000) * np.where(np.arange(3000) < 1500, 0.1, 0.4)
    flags = ["--epsilon=inf", "--method=adaptive", "--watch=spread", "--transform=log"]
    done = run("detect", table(tmp_path / "data", np.exp(logs)), *flags, env=WITH_SECRET)
    (sizes,) = re.findall(r"from about ([\d.]+) to ([\d.]+) on the log scale;", done.stdout)
    assert [float(size) for size in sizes] == pytest.approx([0.1, 0.4], rel=0.5)


@pytest.mark.parametrize(("count", "is_short"), [(50, True), (450, False)])
def test_adaptive_needs_its_warm_up_and_no_window(run, tmp_path, count, is_short):
    done = run("detect", table(tmp_path / "data", step(count, count)), "--epsilon=5", "--method=adaptive")
    assert ("too short to test" in done.stderr) == is_short and "window" not in done.stderr
