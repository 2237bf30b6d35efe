"""What `detect` and `backtest` say of blind series, and what they do with late and repeated readings."""

import re

import numpy as np
import pytest

from tests.support.adaptive import noise
from tests.support.commands import cpd_flow, json_lines
from tests.support.report import data_of

pytestmark = pytest.mark.slow

COUNT = np.arange(6000)


def write(path, rows):
    lines = (f'"{key}",{1_772_323_200 + 900 * time},{value:.3f}\n' for key, time, value in rows)
    path.write_text("sensor,time,flow\n" + "".join(lines), encoding="utf-8")
    return path


def series(key, values, times=COUNT):
    return [(key, time, value) for time, value in zip(times, values, strict=False)]


@pytest.fixture
def seeded(run):
    """A command with a fixed secret."""

    def seeded(command, file, **options):
        flags = [f"--{name}" if value is True else f"--{name}={value}" for name, value in options.items()]
        env = {"CPD_FLOW_SECRET": "a secret for this test"}
        return run(*command, file, "--key=sensor", "--epsilon=1", *flags, env=env)

    return seeded


@pytest.mark.parametrize(
    "command", [["detect"], ["backtest", "--seed=1", "--inject=3", "--runs=1", "--tolerance=50"]]
)
def test_blind_and_cycling_series_are_named_at_the_end(seeded, tmp_path, command):
    daily = noise(1, 6000) + 9 * np.sin(2 * np.pi * COUNT / 96)
    rows = series("long", noise(0, 6000)) + series("brief", noise(2, 470)) + series("daily", daily)
    told = seeded(command, write(tmp_path / "s.csv", rows), method="adaptive").stderr
    brief, daily = [line for line in told.splitlines() if "this secret" not in line][-2:]
    assert re.match(r"'brief' .*was blind for 6\d% of its length. It would be ready sooner", brief)
    assert (
        re.match(r"'daily' .*has a daily cycle, which its alarms allow for", daily) and "'long'" not in told
    )


@pytest.mark.parametrize(("method", "learned", "rest"), [("tuned", 500, 500), ("adaptive", 287, None)])
def test_the_report_shades_blind_stretches_and_keeps_names_plain(seeded, tmp_path, method, learned, rest):
    rows = series("a\u202eb\x1b", noise(0, 3000) + 9 * (COUNT[:3000] >= 1500))
    report = tmp_path / "r.html"
    done = seeded(["detect"], write(tmp_path / "s.csv", rows), method=method, report=report, json=True)
    page = report.read_text(encoding="utf-8")
    alarm, located = (event["detected_index"] for event in json_lines(done.stdout)[:2])
    (chart,) = data_of(page)["sensors"]
    shaded = np.array(chart["blind"]) / (chart["last"] - chart["first"]) * 2999
    after_the_alarm = [[alarm, located + rest]] if rest else []  # `adaptive` goes on testing
    assert shaded == pytest.approx(np.array([[0, learned], *after_the_alarm]), abs=10)
    assert "\u202e" not in page and "\x1b" not in page


@pytest.mark.parametrize(
    ("option", "times"),
    [
        ("late", [*range(500), *np.arange(300) // 6 + 440, *range(500, 900)]),
        ("duplicates", [*range(500), *[499] * 300, *range(500, 900)]),
    ],
    ids=["late", "duplicates"],
)
def test_both_commands_leave_out_what_the_worker_would(tmp_path, option, times):
    values = np.concatenate([noise(0, 500), np.full(300, 9.0), noise(1, 400) + 9 * (COUNT[:400] >= 200)])
    file, exact = (
        write(tmp_path / "s.csv", series("a", values, times)),
        {"epsilon": "inf", "window": 100, "json": True},
    )
    (labels := tmp_path / "labels.csv").write_text("sensor,start,end\na,1000,1000\n")

    def outcome(**options):
        events = json_lines(cpd_flow("detect", file, key="sensor", **exact, **options).stdout)
        score = json_lines(
            cpd_flow("backtest", file, key="sensor", labels=labels, runs=1, **exact, **options).stdout
        )[0]
        return (
            [event["index"] for event in events[1::2]],
            score["readings"],
            score["hits"],
            score["false_alarms"],
        )

    assert outcome(**{"duplicates": "keep", option: "drop"}) == ([700], 900, 1, 0)
    assert outcome(duplicates="keep") == ([500, 800, 1000], 1200, 1, 2)


def test_an_interval_never_runs_backwards_though_the_times_do(tmp_path):
    times = [*range(5000, 6000), *range(1000, 0, -1)[:200], *range(6000, 6800)]
    file = write(tmp_path / "s.csv", series("a", noise(0, 2000) + 5 * (COUNT[:2000] >= 1100), times))
    done = cpd_flow("detect", file, key="sensor", epsilon="inf", method="adaptive", json=True)
    change = json_lines(done.stdout)[1]
    assert change["earliest_at"] <= change["timestamp"] <= change["latest_at"] != change["earliest_at"]
    assert "time went back at 200 readings" in done.stderr
