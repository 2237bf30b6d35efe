"""Planning, comparing the methods, and config to paste."""

import math
import re
import tomllib
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from cpd_flow import Detector, Settings, config
from cpd_flow.core.options import is_default
from cpd_flow.methods.interface import needs_of
from cpd_flow.tuning import power
from cpd_flow.tuning.advice import Requirements, advise, compare
from cpd_flow.tuning.config_text import fleet_toml
from cpd_flow.tuning.history import SensorHistory
from cpd_flow.tuning.methods import PROFILES
from cpd_flow.tuning.people import Person
from cpd_flow.tuning.plan import CannotPlan, Question
from cpd_flow.tuning.sample import lengthened, study
from cpd_flow.tuning.text import one_sensor, record_of
from tests.support.commands import cpd_flow
from tests.tuning.samples import HOUR, START, meter, noise, office, wander, write

SIMULATOR = power.Simulator()  # shared, so that no test repeats another's runs
BOTH = ("tuned", "adaptive")


def wishes(**given):
    nothing = dict.fromkeys(["shift", "sigma", "seconds_per_false_alarm", "person_epsilon"])
    return Requirements(**nothing | {"sensors": 1, "person": Person(1, "1h", None)} | given)


def summed_up(runs):
    """The share caught, the median delay of the alarm, and the mean error."""
    runs = list(runs)
    alarms, _, errors = np.array([catch for catch in runs if catch]).T
    return len(alarms) / len(runs), np.median(alarms), errors.mean()


@pytest.mark.slow
def test_a_large_shift_goes_to_the_sooner_method_whose_config_is_printed():
    advice = advise({"epsilon": 1}, wishes(), None, SIMULATOR)
    record = record_of(advice, wishes())
    methods = record["comparison"]["methods"]
    assert record["comparison"]["take"] == "adaptive"
    assert (
        methods["adaptive"]["alarm_delay"] < methods["tuned"]["alarm_delay"] < methods["paper"]["alarm_delay"]
    )
    released = {"settings", "sigma", "sample", "smallest_shift", "outcomes", "bytes_per_key", "warnings"}
    assert released | {"config", "sensors", "seconds_per_false_alarm"} <= record.keys()

    pasted = "\n".join(one_sensor(advice, wishes())).partition("# Config to paste")[2]
    assert (
        pasted.strip().splitlines() == ["epsilon = 1", 'method = "adaptive"'] == record["config"].splitlines()
    )


@pytest.mark.long
def test_a_small_shift_goes_to_a_long_window():
    found = compare(Question({"epsilon": 1}, shift=0.1), SIMULATOR, BOTH)
    assert (found.best.method, found.best.settings.window > 5000) == ("tuned", True)
    assert "adaptive does not" in found.reason


def test_the_delay_that_is_planned_for_adaptive_is_the_one_that_it_has():
    settings, delays = Settings(epsilon=1, method="adaptive"), []
    for at in range(2000, 2040):
        values = noise(2500) + 5 * (np.arange(2500) >= at)
        delays.append(Detector(settings, secret=f"secret {at}").extend(values)[0].detected_index - at)
    assert SIMULATOR.try_shift(settings, 5.0).alarm_delay == pytest.approx(np.median(delays), rel=0.3)


@pytest.mark.slow
def test_adaptive_at_a_small_epsilon_is_scaled_from_a_larger_one(monkeypatch):
    settings = Settings(epsilon=0.03, method="adaptive")
    scaled = summed_up(islice(SIMULATOR.runs(settings, 2), 40))
    monkeypatch.setitem(PROFILES, "adaptive", replace(PROFILES["adaptive"], least_epsilon_run=0))
    assert scaled[:2] == pytest.approx(summed_up(islice(SIMULATOR.runs(settings, 2), 40))[:2], rel=0.25)


def test_a_window_too_long_to_simulate_is_refused_before_any_run():
    simulator = power.Simulator(lambda: pytest.fail("a run was made"))
    with pytest.raises(CannotPlan, match="would take too long to simulate"):
        compare(Question({"epsilon": 1, "window": 10_000_000}), simulator)


def test_a_method_that_needs_too_long_a_window_is_left_out_with_the_reason():
    found = compare(Question({"epsilon": 0.002}), SIMULATOR)
    assert [entry.method for entry in found.entries] == ["adaptive"] and "tuned" not in found.reason
    assert "would take too long to simulate" in str(found.unable["tuned"])


def test_a_window_too_long_to_simulate_is_still_tried_on_a_sample(monkeypatch):
    monkeypatch.setattr("cpd_flow.tuning.plan.LONGEST_WINDOW_RUN", 100)
    chosen = {"epsilon": 2, "window": 500}
    sample = study(SensorHistory.of(noise(3000)), chosen)
    assert compare(Question(chosen, sigma=1.0, sample=sample), SIMULATOR, []).main.outcome.caught == 1


def test_false_alarms_that_hide_every_step_are_named_as_the_cause():
    chosen = {"epsilon": 1, "window": 500, "false_alarm_every": 10}
    assert "false alarms come first" in compare(Question(chosen), SIMULATOR, []).main.warnings[0]


def test_a_budget_too_small_for_the_default_window_gets_a_longer_one():
    assert compare(Question({"epsilon": 0.05, "method": "tuned"}), SIMULATOR, []).main.settings.window > 2000
    with pytest.raises(ValueError, match="use a window of"):
        compare(Question({"epsilon": 0.05, "window": 500}), SIMULATOR)
    with pytest.raises(CannotPlan):
        compare(Question({"epsilon": 1e-6, "method": "tuned"}, shift=1), SIMULATOR, BOTH)


@pytest.mark.slow
def test_a_wanted_epsilon_costs_delay_in_proportion():
    wanted = wishes(person=Person(12, "1h", 1 / 60), person_epsilon=1)
    record = record_of(advise({"epsilon": 1}, wanted, None, SIMULATOR, brief=True), wanted)
    assert record["person"]["epsilon"] == 720
    for method, after in record["person"]["comparison"]["methods"].items():
        assert 200 < after["alarm_delay"] / record["comparison"]["methods"][method]["alarm_delay"] < 1100
        assert tomllib.loads(after["config"]).items() >= {"epsilon": 0.0833, "protect": 60}.items()


def test_a_wanted_epsilon_that_no_method_can_work_with_is_still_answered():
    wanted = wishes(person=Person(12, "365d", 1.0), person_epsilon=1)
    printed = "\n".join(one_sensor(advise({"epsilon": 1}, wanted, None, SIMULATOR, brief=True), wanted))
    assert "protect = 31536000" in printed and "No method can then catch" in printed


def test_a_sample_that_drifts_is_tried_as_it_is():
    advice = advise({"epsilon": 2}, wishes(), SensorHistory.of(*office()), SIMULATOR, brief=True)
    tuned, adaptive = (next(e for e in advice.comparison.entries if e.method == name) for name in BOTH)
    assert tuned.settings.window % 48 == 0 and adaptive.settings.season in ("1d", "7d")
    assert advice.comparison.on_the_sample and advice.hertz == 1 / HOUR
    assert adaptive.smallest_shift > 3 * SIMULATOR.smallest_shift(
        power.for_simulation(adaptive.settings, advice.comparison.question.sigma, HOUR)
    )


def weekly(weeks):
    """A quarter of an hour apart, with a daily cycle and quiet weekends."""
    count = np.arange(672 * weeks)
    values = noise(len(count)) + 2 * np.sin(2 * np.pi * count / 96) - 6 * (count // 96 % 7 > 4)
    return SensorHistory.of(values, START + 900.0 * count)


@pytest.mark.slow
@pytest.mark.parametrize("weeks", [4, 12])
def test_the_config_for_a_sample_is_the_advised_one_and_does_what_was_promised(weeks):
    advice = advise({"epsilon": 2}, wishes(), weekly(weeks), SIMULATOR, brief=True)
    printed = "\n".join(one_sensor(advice, wishes()))
    settings = Settings(**tomllib.loads(printed.partition("# Config to paste")[2]))
    assert settings == advice.comparison.best.settings and 'watch = "any"' in printed
    assert (settings.method, settings.season) == ("adaptive", "7d")

    shift = float(re.search(r"Smallest shift +([\d.]+)", printed)[1]) * advice.comparison.question.sigma
    later, caught = weekly(16), []
    for run, at in enumerate(range(6000, 10_000, 100)):
        stepped = SensorHistory(later.values + shift * (np.arange(len(later)) >= at), later.times)
        caught.append(any(at <= row <= at + 500 for row, *_ in stepped.detections(settings, f"other {run}")))
    assert np.mean(caught) >= 0.75 and shift < 8


LONG = np.arange(8000)
WANDERING = noise(8000) + wander(8000, 0.99, 1)
# The settings, the sample, and what a shift in sigmas or in units makes of it from a place on.
CHANGED = {
    "transform": (
        {"transform": "log"},
        np.exp(0.2 * WANDERING + 5),
        lambda values, at, _, units: values + units * (at <= LONG),
    ),
    "trend": (
        {"watch": "trend"},
        noise(8000).cumsum(),
        lambda values, at, _, units: values + units * np.maximum(LONG - at, 0),
    ),
    "spread": (
        {"watch": "spread"},
        noise(8000) * np.exp(0.3 * wander(8000, 0.995, 1)),
        lambda values, at, sigmas, _: values * np.where(at <= LONG, 1 + sigmas, 1),
    ),
    "spread under a transform": (
        {"watch": "spread", "transform": "log"},
        np.exp(noise(8000)),
        lambda values, at, sigmas, _: values ** np.where(at <= LONG, 1 + sigmas, 1),
    ),
    "trend under a transform": (
        {"watch": "trend", "transform": "log"},
        np.exp(0.01 * noise(8000) + 0.002 * LONG),
        lambda values, at, _, slope: values * np.exp(slope * np.maximum(LONG - at, 0)),
    ),
    "a fall under a transform": (
        {"direction": "down", "transform": "log"},
        np.exp(noise(8000) + 5),
        lambda values, at, _, units: values * np.where(at <= LONG, 1 - units / math.exp(5), 1),
    ),
    "rare events": ({}, 1.0 * (noise(8000) > 2), lambda values, at, _, units: values + units * (at <= LONG)),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", CHANGED)
def test_the_smallest_shift_is_that_of_the_sample_whatever_is_watched(kind):
    chosen, values, change = CHANGED[kind]
    chosen = {"epsilon": 2, "method": "adaptive"} | chosen
    advice = advise(chosen, wishes(), SensorHistory.of(values), SIMULATOR, brief=True)
    printed = "\n".join(one_sensor(advice, wishes()))
    assert "steps added to the sample" in printed
    sigmas, units = map(float, re.search(r"Smallest shift +([\d.]+) .*\((\S+) [io]n", printed).groups())

    def caught(share):
        places = range(2000, 7000, 200)
        runs = (SensorHistory.of(change(values, at, share * sigmas, share * units)) for at in places)
        found = [
            run.detections(advice.comparison.main.settings, str(at))
            for at, run in zip(places, runs, strict=True)
        ]
        return np.mean(
            [any(0 <= row - at <= 1000 for row, *_ in own) for at, own in zip(places, found, strict=True)]
        )

    assert caught(1.3) >= 0.75 and (kind == "rare events" or caught(0.3) < 0.75)


@pytest.mark.slow
@pytest.mark.parametrize("watch", ["spread", "trend"])
def test_a_change_is_planted_in_bins_as_it_is_in_readings(watch):
    def smallest(values, seconds, **chosen):
        sample = SensorHistory.of(values, START + seconds * np.arange(len(values)))
        chosen |= {"epsilon": 2, "method": "adaptive", "watch": watch}
        return advise(chosen, wishes(), sample, SIMULATOR, brief=True).comparison.main.smallest_shift

    assert 0.5 <= smallest(noise(30_000), 6.0, every="1m") / smallest(noise(3000), 60.0) <= 2


def test_a_counter_is_known_though_some_readings_were_sent_again():
    rows = np.concatenate([np.arange(700), np.arange(640, 1400), np.arange(1390, 3000)])
    sample = study(SensorHistory.of(meter()[rows], START + 60.0 * rows), {"epsilon": 1})
    assert sample.facts.counter and sample.facts.noise == pytest.approx(1 / 60, rel=0.15)


def test_a_season_that_is_given_is_simulated_too():
    assert power.for_simulation(Settings(epsilon=1, season="7d"), None, 900).season == 672


def test_a_season_that_is_a_duration_is_learned_in_the_readings_that_it_holds():
    daily = Settings(epsilon=1, method="adaptive", season="1d")
    assert needs_of(daily, interval=1.0).warm_up > 86_400 > needs_of(daily, interval=60.0).warm_up


@pytest.mark.parametrize("fields", [{}, {"epsilon": 0.1}, {"season": 288}], ids=str)
def test_an_adaptive_key_stays_within_the_memory_that_is_planned(fields):
    settings = Settings(**{"epsilon": 1, "method": "adaptive"} | fields)
    detector, sizes = Detector(settings), []
    for part in np.array_split(noise(2 * needs_of(settings).warm_up), 100):
        detector.extend(part)
        sizes.append(len(detector.__getstate__()[1]["stored"]))
    assert max(sizes) - min(sizes) < needs_of(settings).bytes_per_key < 4 * max(sizes)


@pytest.mark.slow
def test_the_tables_for_several_sensors_paste_and_pass_the_check(tmp_path):
    odd = 'flow "[m3/h]"\\*\x7f'
    sensors = {"office": office(), "meter": meter(), odd: noise(3000), "new": noise(10)}
    done = cpd_flow("plan", sample=write(tmp_path / "s.csv", sensors), epsilon=2)
    path = tmp_path / "c.toml"
    path.write_text(done.stdout.partition("# Config to paste")[2], encoding="utf-8")
    assert "valid" in cpd_flow("run", check=True, config=path, topic="in", output_topic="out").stderr
    settings = config.Sensors(config.load(str(path), {})).settings_of
    assert settings("meter").counter and not settings("office").counter and "cycle of 1d" in done.stdout
    assert settings("office").season or settings("office").window % 48 == 0
    assert settings(odd).method == "adaptive" and not is_default(settings(odd).method)
    assert is_default(settings('flow "m"\\x\x7f').method)
    assert "left out 'new'" in done.stderr and "\x7f" not in done.stdout


def test_keys_with_no_table_get_settings_that_work(tmp_path):
    sensors = {"a": Settings(epsilon=0.05, window=9000), "b": Settings(epsilon=0.05, method="adaptive")}
    path = tmp_path / "c.toml"
    for some in (["a"], ["a", "b"]):
        path.write_text("\n".join(fleet_toml({"epsilon": 0.05}, {key: (sensors[key], "") for key in some})))
        settings = config.Sensors(config.load(str(path), {})).settings_of
        assert all(settings(key) == sensors[key] for key in some) and settings("c") in sensors.values()


@pytest.mark.slow
def test_the_demo_shows_both_methods_on_request():
    alone, both = cpd_flow("demo").stdout, cpd_flow("demo", method="tuned,adaptive").stdout
    tuned, _, adaptive = both.partition("\nMethod adaptive\n")
    assert tuned.startswith("Method tuned\n") and adaptive == alone
    first = adaptive.splitlines()[1].split()
    assert (float(first[-3]), float(first[-1])) == pytest.approx((20, 25), abs=1)


def test_a_net_meter_still_runs_backwards_when_its_sample_is_repeated():
    longer = lengthened(SensorHistory.of(noise(200).cumsum()), 5, None, "net")
    assert len(longer) >= 1000 and np.mean(np.diff(longer.values) < 0) == pytest.approx(0.5, abs=0.1)


def test_a_season_by_the_clock_needs_a_sample_with_times():
    with pytest.raises(ValueError, match="name a --time column"):
        advise({"epsilon": 1, "season": "1d"}, wishes(), SensorHistory.of(noise(600)), SIMULATOR, brief=True)


def test_min_change_bounds_a_fall_in_spread_as_it_does_for_the_detector():
    """Noise of deviation 1 cannot fall by 1.5."""
    falls = Settings(epsilon=5, window=500, watch="spread", direction="down")
    assert power.Simulator().try_shift(falls, 5).caught > 0.9
    assert power.Simulator().try_shift(replace(falls, min_change=1.5), 5).caught < 0.1
