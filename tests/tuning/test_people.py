"""The epsilon that a person gets."""

import numpy as np
import pytest

from cpd_flow import Settings
from cpd_flow.core import budget
from cpd_flow.core.prepare.chain import prepare_series
from cpd_flow.tuning.people import Person, statement
from tests.support.commands import cpd_flow
from tests.tuning.samples import START, noise

HOUSEHOLD = Person(12, "1h", 1 / 60)


def settings(**fields):
    return Settings(**{"epsilon": 1, "window": 1_000_000} | fields)


@pytest.mark.parametrize(
    ("fields", "epsilon"),
    [
        ({}, 720),
        ({"protect": 60}, 12),
        ({"counter": True}, 720),
        ({"every": "10m"}, 84),
        ({"every": "10m", "protect": "1h"}, 12),
    ],
    ids=str,
)
def test_a_household_gets_the_sum_over_its_sensors_and_readings(fields, epsilon):
    assert HOUSEHOLD.epsilon(settings(**fields)) == pytest.approx(epsilon)
    stricter = settings(**fields | HOUSEHOLD.settings_for(1, settings(**fields)))
    assert 0.99 < HOUSEHOLD.epsilon(stricter) <= 1


@pytest.mark.parametrize("every", [None, "10m", "7m", "2h"])
@pytest.mark.parametrize("counter", [False, True])
def test_no_hour_reaches_more_points_than_are_charged(every, counter):
    chosen, times = settings(every=every, counter=counter), START + 60.0 * np.arange(600)
    values = np.cumsum(10 + noise(600))
    points = prepare_series(values, times, chosen).values
    reached = []
    for first in range(120, 240):
        other = values.copy()
        other[first : first + 60] += noise(60, first)
        reached.append(np.count_nonzero(prepare_series(other, times, chosen).values != points))
    assert 0 < 12 * max(reached) * budget.per_point(chosen) <= HOUSEHOLD.epsilon(chosen)


def test_the_statement_is_about_the_least_private_settings_and_owns_up_to_a_guess():
    assert "gets epsilon = 1,440 for any hour" in statement(HOUSEHOLD, [settings(), settings(epsilon=2)])[1]
    assert "NOT PRIVATE" in statement(HOUSEHOLD, [settings(), settings(epsilon=float("inf"))])[0]
    assert "That rate is an example" in statement(Person(1, "1h", None), [settings()])[-1]
    assert len(statement(HOUSEHOLD, [settings(epsilon=0.1, protect=60)])) == 2


@pytest.mark.slow
def test_run_check_and_plan_make_the_same_statement(tmp_path):
    config = tmp_path / "c.toml"
    config.write_text(
        'epsilon = 1\ntopic = "a"\noutput_topic = "b"\nrate = "1/1m"\nsensors_per_person = 12\n'
    )
    valid, *said = cpd_flow("run", check=True, config=config).stderr.splitlines()
    assert "A person with 12 sensors, at one reading every minute, gets epsilon = 720 for any hour." in said
    planned = cpd_flow("plan", config=config, person_epsilon=1).stdout
    assert valid == "the options are valid" and all(line in planned for line in said)
    assert "set epsilon = 0.0833 and protect = 60" in planned
    assert "span must be a duration" in cpd_flow("run", check=True, config=config, span=60, code=2).stderr


def test_a_member_is_told_the_worst_epsilon_for_a_year():
    town = Settings(epsilon=2, method="pooled", pool_by="feeder", every="1h", season="1d", protect="1d")
    assert statement(Person(1, "1h", None), [town])[1].endswith("that is epsilon = 57.2 for any year.")
