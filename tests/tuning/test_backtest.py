"""Scoring settings on history."""

import math
import re

import numpy as np
import pytest

from cpd_flow import Detector, Settings
from cpd_flow.cli import progress
from cpd_flow.cli.variants import each_method
from cpd_flow.config import Sensors
from cpd_flow.config.options import Options
from cpd_flow.tuning.backtest.labels import place_labels, read_labels
from cpd_flow.tuning.backtest.runs import Backtest, Size
from cpd_flow.tuning.history import SensorHistory
from cpd_flow.tuning.trials import Incident, plant, score, total
from tests.support.commands import cpd_flow, json_lines
from tests.tuning.samples import DAY, START, meter, noise, stamp, write

ROWS = np.arange(2880)  # two days, at a reading a minute
TIMES = START + 60.0 * ROWS
EXACT = Settings(epsilon=math.inf, window=100)


def stepping(*rows, seed=0):
    return noise(len(ROWS), seed) + sum(8.0 * (row <= ROWS) for row in rows)


def alarms_of(values, settings=EXACT):
    return [event.detected_index for event in Detector(settings).extend(values) if event.type == "alarm"]


def backtest(histories, truth, settings=EXACT, tolerance=None, runs=4, **more):
    test = Backtest([lambda key: settings], truth, tolerance, runs, 0, **more)
    return test.run(histories, lambda: None), test.notes


@pytest.mark.parametrize(
    ("rows", "delays", "false_alarms", "repeats"),
    [
        ([], [], 0, 0),
        ([99, 351], [], 2, 0),
        ([100, 350], [0, 50], 0, 0),
        ([130, 110, 120], [10], 2, 2),
        ([310, 320], [210, 20], 0, 0),
    ],
)
def test_an_incident_is_hit_once_and_every_other_alarm_is_false(rows, delays, false_alarms, repeats):
    found = score(rows, [Incident(300, 300, 350), Incident(100, 270, 320)])
    assert ([hit.delay for hit in found.hits], found.misses) == (delays, 2 - len(delays))
    assert (found.false_alarms, found.repeats) == (false_alarms, repeats)
    assert total([found, found]).misses == 2 * found.misses


def test_labels_give_hits_misses_false_alarms_a_day_and_delay(tmp_path):
    pump, fan = stepping(1000, 2000), stepping(500, seed=1)
    history = write(tmp_path / "h.csv", {"pump": pump, "fan": fan})
    labels = tmp_path / "labels.csv"
    labels.write_text(f"sensor,start,end\npump,{stamp(TIMES[1000])},{stamp(TIMES[1010])}\nfan,1500,1510\n")
    done = cpd_flow("backtest", history, labels=labels, epsilon="inf", window=100, runs=2, json=True)
    delay = alarms_of(pump)[0] - 1000
    names = (
        "key",
        "incidents",
        "hits",
        "misses",
        "false_alarms",
        "false_alarms_a_day",
        "delay",
        "delay_seconds",
    )
    assert [[record[name] for name in names] for record in json_lines(done.stdout)] == [
        ["pump", 1, 1, 0, 1, 0.5, delay, 60 * delay],
        ["fan", 1, 0, 1, 1, 0.5, None, None],
        [None, 2, 1, 1, 2, 1.0, delay, 60 * delay],
    ]
    assert "NOT PRIVATE" in done.stderr


@pytest.mark.slow
def test_epsilons_and_methods_stand_side_by_side(tmp_path):
    history = write(tmp_path / "h.csv", {"a\x1b[2J": noise(3000), "b": 100 * noise(3000, 1)})
    done = cpd_flow("backtest", history, inject="4sigma", epsilon=["0.05,1", "8"], method="tuned,paper")
    totals = {
        (method, epsilon): (float(hits), int(delay))
        for method, epsilon, hits, delay in re.findall(
            r"in all +(\w+) +(\S+) +2 +(\S+) +\S+ +\S+ +\S+ +(\d+)", done.stdout
        )
    }
    assert list(totals) == [("tuned", "1"), ("tuned", "8"), ("paper", "1"), ("paper", "8")]
    assert all(hits > 1.8 for hits, _ in totals.values())
    assert totals["tuned", "8"][1] < totals["tuned", "1"][1] < totals["paper", "1"][1]
    assert "left out tuned at epsilon 0.05" in done.stderr
    assert "NOT PRIVATE" in done.stdout and "\x1b" not in done.stdout


def test_each_method_of_a_comparison_takes_the_settings_that_it_has():
    options = Options(epsilon=2, window=200, season="1d", sensors=({"match": "a", "method": "paper"},))
    tuned, adaptive = (Sensors(one).settings_of("a") for one in each_method(options, ["tuned", "adaptive"]))
    assert (tuned, adaptive) == (
        Settings(epsilon=2, window=200),
        Settings(epsilon=2, method="adaptive", season="1d"),
    )


def test_steps_come_after_a_season_is_learned_and_untimed_readings_are_passed_over():
    times = START + 300.0 * np.arange(8000)
    values = noise(8000) + 10 * np.sin(2 * np.pi * times / DAY)
    times[::50] = np.nan
    settings = Settings(epsilon=2, method="adaptive", season="1d")
    (result, _), _ = backtest({"a": SensorHistory.of(values, times)}, Size(8, False), settings, runs=10)
    assert len(result.score.hits) >= 9 and result.score.false_alarms <= 2


def test_runs_differ_in_their_noise_and_a_seed_repeats_them():
    histories, settings = (
        {"a": SensorHistory.of(noise(2880) + 0.9 * (ROWS >= 1000))},
        Settings(epsilon=1, method="tuned"),
    )
    first, again = (backtest(histories, {"a": [(1000, 1000)]}, settings, runs=40)[0][0] for _ in range(2))
    assert 4 < len(first.score.hits) < 36 and first == again


@pytest.mark.parametrize(("size", "hits"), [("6", 0), ("600", 4), ("-600", 4), ("6σ", 4), ("0.06 sigma", 0)])
def test_a_step_is_in_the_sensors_units_or_in_sigmas(size, hits):
    (result, _), _ = backtest({"a": SensorHistory.of(100 * noise(2000))}, Size.parse(size))
    assert (len(result.score.hits), result.score.incidents, result.score.false_alarms) == (hits, 4, 0)


@pytest.mark.parametrize(
    "fields", [{"watch": "trend"}, {"watch": "spread"}, {"counter": True}, {"every": "3m"}], ids=str
)
def test_what_is_added_suits_what_is_watched(fields):
    values = meter(2880) if "counter" in fields else noise(2880)
    settings = Settings(epsilon=math.inf, window=200, **fields)
    (result, _), _ = backtest({"a": SensorHistory.of(values, TIMES)}, Size(10, True), settings, tolerance=400)
    assert (len(result.score.hits), result.score.false_alarms) == (4, 0)


def test_a_counter_gets_the_step_in_its_rate_across_a_reset():
    history, settings = (
        SensorHistory.of(meter(2880), TIMES),
        Settings(epsilon=1, method="tuned", counter=True),
    )
    changed = plant(history, ROWS - 1000, 0.5, settings, np.random.default_rng(0))
    added = changed.points(settings).values - history.points(settings).values
    is_a_rate = np.diff(history.values) >= 0
    assert not is_a_rate.all()
    assert added[is_a_rate] == pytest.approx(0.5 * (ROWS[1:] >= 1000)[is_a_rate], abs=1e-5)


@pytest.mark.parametrize(
    "fields", [{"every": "5m"}, {"counter": True}, {"every": "5m", "counter": True}], ids=str
)
def test_an_alarm_is_placed_at_the_reading_that_raised_it(fields):
    """Repeated timestamps are dropped, and bins count as one, so indices are not rows."""
    times, values = TIMES - 60 * (ROWS % 7 == 0), 20 + stepping(1500)
    values = np.cumsum(values) if "counter" in fields else values
    settings = Settings(epsilon=math.inf, window=100, **fields)
    detector = Detector(settings)
    raised = [
        row for row in ROWS for event in detector.update(values[row], times[row]) if event.type == "alarm"
    ]
    assert raised and [one.row for one in SensorHistory.of(values, times).detections(settings, "")] == raised


def test_the_tolerance_is_a_count_or_a_duration():
    values = stepping(1000)
    delay = alarms_of(values)[0] - 1000
    for history, hertz in ((SensorHistory.of(values, TIMES), None), (SensorHistory.of(values), 1 / 60)):
        for tolerance, hits in ((delay, 1), (delay - 1, 0), (f"{delay}m", 1), (f"{delay - 1}m", 0)):
            results, _ = backtest(
                {"a": history}, {"a": [(1000, 1000)]}, tolerance=tolerance, runs=1, hertz=hertz
            )
            assert (len(results[0].score.hits), results[0].false_alarms_a_day) == (hits, 0.5 * (1 - hits))


def test_a_wrong_clock_does_not_hide_false_alarms_or_labels():
    times = TIMES.copy()
    times[[0, 700]] = 0, START + 4000 * DAY
    history = SensorHistory.of(stepping(), times)
    assert history.seconds < 4.1 * DAY and np.searchsorted(history.clock, TIMES[1000]) == 1000


def test_what_could_not_be_tested_is_said():
    histories = {"long": SensorHistory.of(noise(2000)), "short": SensorHistory.of(noise(300))}
    results, notes = backtest(histories, Size(5, False))
    assert [result.key for result in results] == ["long", None] and "left out 'short'" in notes[0]
    with pytest.raises(ValueError, match="no series can be tested.*no room"):
        backtest({"short": histories["short"]}, Size(5, False))
    _, notes = backtest(histories, {"long": [(50, 60)], "short": []})
    assert "1 incident of 'long' began before row 99" in notes[0]
    assert "give --counter" in backtest({"a": SensorHistory.of(meter())}, {"a": []}, runs=1)[1][0]


def placed(tmp_path, text, keys=("pump",), times=TIMES, order=None, zone=None):
    path, notes = tmp_path / "labels.csv", []
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    histories = {key: SensorHistory.of(np.zeros(len(ROWS)), times) for key in keys}
    return place_labels(read_labels(str(path), order, zone), histories, notes), notes


@pytest.mark.parametrize(
    ("text", "more", "rows"),
    [
        ("sensor,start,end\npump,60,90", {}, (60, 90)),
        ("start,end\n60.0,90.0", {"times": None}, (60, 90)),
        ("start\n2026-01-01 01:00", {}, (60, 60)),
        (
            "# the log\nEnd Time;Note;Device ID;Start Time\n\n01.01.2026 01:30;a, b;pump;01.01.2026 01:00",
            {},
            (60, 90),
        ),
        ("sensor\tfrom\tto\npump\t2026-01-01T02:00+01:00\t".encode("utf-16"), {}, (60, 60)),
        (
            "\ufeffkey,start,end\r\np*,2026-01-01 02:00,2026-01-01 02:30\r\n",
            {"zone": "Europe/Oslo"},
            (60, 90),
        ),
        (f"sensor,start,end\npump,{START + 3600},{(START + 5400) * 1000}", {}, (60, 90)),
        ("sensor,start,end\npump,02/01/2026,02/01/2026", {"order": "dmy"}, (1440, 2879)),
        ("sensor,start,end\npump,02/01/2026 00:00,13/01/2026 00:00", {}, (1440, 2879)),
        ("start_time,end_time\n600,900", {"times": 10.0 * ROWS}, (60, 90)),
        ("start_row,end_row\n600,900", {"times": 10.0 * ROWS}, (600, 900)),
    ],
)
def test_labels_are_read_as_people_write_them(tmp_path, text, more, rows):
    assert placed(tmp_path, text, **more) == ({"pump": [rows]}, [])


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        ("pump,60,90", {}, "line 1: this is not a table of labels"),
        ("machine,start\npump,60", {}, "is 'machine' the sensor"),
        ("sensor,start,end\n,60,90", {}, "line 2: the sensor is empty"),
        ("sensor,start,end\npump,90,60", {}, "line 2: the incident ends before it starts"),
        ("sensor,start,end\npump,soon,", {}, "line 2: 'soon' is neither a time nor a row"),
        ("sensor,start,end\npump,1,000,1,200", {}, "more cells than the header"),
        ("sensor,start,end\npump,60,2026-01-01 03:00", {}, "both be times, or both be rows"),
        ("sensor,start\npump,02/01/2026", {}, "give --date-order"),
        ("sensor,start\npump,2026-01-01", {"times": None}, "'pump' has no timestamps"),
        ("sensor,start\npump,600", {"times": 10.0 * ROWS}, "could be rows or times"),
        ("sensor,start\npumb,60", {}, "no series is named 'pumb'; did you mean 'pump'"),
        ("sensor,start\npump,2025-01-01", {}, "outside the readings of 'pump'"),
    ],
)
def test_a_label_that_could_be_misread_is_refused(tmp_path, text, more, message):
    with pytest.raises(ValueError, match=message):
        placed(tmp_path, text, **more)


def test_a_label_reaches_each_field_of_its_sensor_and_strays_are_reported(tmp_path):
    text = "sensor,start\npump,60\npump/flow,60\nfan,70\npump-2,99999"
    found, notes = placed(tmp_path, text, keys=("pump/flow", "pump/heat", "pump-2"))
    assert found == {"pump/flow": [(60, 60)], "pump/heat": [(60, 60)], "pump-2": []}
    assert [re.search("line (.).*(twice|named|outside)", note).groups() for note in notes] == [
        ("3", "twice"),
        ("4", "named"),
        ("5", "outside"),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--epsilon 1", "either --labels"),
        ("--inject 5", "give --epsilon"),
        ("--inject big --epsilon 1", "--inject takes a size"),
        ("--inject 5 --epsilon 1,x", "--epsilon takes positive numbers"),
        ("--inject 5 --epsilon 1 --tolerance 1.5", "--tolerance takes"),
    ],
)
def test_bad_usage_is_refused_before_any_reading(arguments, message):
    assert message in cpd_flow("backtest", "missing.csv", *arguments.split(), code=2).stderr


def test_progress_is_shown_where_there_is_no_terminal(monkeypatch, capsys):
    with progress.progress("backtesting", 4) as advance:
        monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", math.inf)
        advance(1)
        monkeypatch.setattr(progress, "SECONDS_BETWEEN_LINES", 0)
        advance(2)
    assert re.fullmatch(r"backtesting: 75% done after \d+s\n", capsys.readouterr().err)
