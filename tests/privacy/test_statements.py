"""What the commands say that a person gets holds for every key that the config allows."""

import itertools
import json
import re
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from cpd_flow import Settings
from cpd_flow.cli.main import app
from cpd_flow.core import budget
from cpd_flow.tuning.people import Person, statement

CHOICES = [
    {"epsilon": 1},
    {"epsilon": 3, "protect": 10},
    {"epsilon": 2, "counter": True},
    {"epsilon": 20, "every": "1h", "protect": "1h"},
    {"epsilon": 4, "every": "1m", "protect": "1h", "counter": True},
    {"epsilon": 5, "every": "1d"},
]


@pytest.mark.parametrize("chosen", list(itertools.combinations(CHOICES, 2)), ids=str)
def test_each_figure_holds_for_both_kinds_of_key(chosen):
    person, both = Person(2, "1h", 1 / 60), [Settings(method="adaptive", **fields) for fields in chosen]
    first, second, *_ = statement(person, both)
    epsilon, covered = re.search(r"= (\S+) covers any (.+) of one", first).groups()
    for settings in both:
        of_a_reading = budget.per_point(settings) * (1 + settings.counter)
        assert float(epsilon) >= (of_a_reading if covered == "reading" else settings.epsilon)
        assert covered in ("reading", f"span of {settings.protect}")
        assert float(re.search(r"= (\S+) for any", second)[1]) >= person.epsilon(settings) - 1e-9


@pytest.mark.parametrize("chosen", list(itertools.combinations(CHOICES, 2)), ids=str)
def test_the_settings_that_are_advised_give_both_kinds_of_key_the_wanted_epsilon(chosen):
    person, both = Person(2, "1h", 1 / 3600), [Settings(method="adaptive", **fields) for fields in chosen]
    advised = person.settings_for(1.5, *both)
    assert 1.49 < max(person.epsilon(replace(settings, **advised)) for settings in both) <= 1.5 + 1e-9


@pytest.mark.slow
def test_run_check_and_plan_count_a_table_that_is_less_private(tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("cpd_flow.worker.monitoring.logs.set_up", lambda *_: None)
    monkeypatch.setattr("cpd_flow.worker.monitoring.logs.hold_back", lambda: None)
    (config := tmp_path / "c.toml").write_text(
        'epsilon = 1\ntopic = "a"\noutput_topic = "b"\nrate = "1/1h"\n'
        '[[sensors]]\nmatch = "home-*"\nepsilon = 20\nevery = "1h"\nprotect = "1h"\n'
    )
    said = CliRunner().invoke(app, ["run", "--check", "--config", config]).stderr
    assert "epsilon = 10 covers any reading" in said and "gets epsilon = 20 for any hour" in said
    planned = CliRunner().invoke(app, ["plan", "--json", "--config", config]).stdout
    assert json.loads(planned)["person"]["epsilon"] == 20
