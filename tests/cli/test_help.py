"""`--help` goes by topic."""

import re

import pytest
import typer
from typer.testing import CliRunner

from cpd_flow.cli.main import app

COMMANDS = typer.main.get_command(app).commands


def sections(*arguments, short=False):
    """Each heading's flags or commands."""
    flag = "--help-all" if arguments == ("run",) and not short else "--help"
    text = CliRunner().invoke(app, [*arguments, flag]).stdout
    parts = re.split(r"^(\S.*):$", text, flags=re.M)[1:]
    return {
        heading: re.findall(r"^  (?:-h, )?([\w-]+)", body, re.M)
        for heading, body in zip(parts[::2], parts[1::2], strict=True)
    }


@pytest.fixture(autouse=True)
def _keep_the_interrupt_handler(monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)


def test_every_command_is_listed_once():
    listed = [name for heading, names in sections().items() if heading != "Options" for name in names]
    assert sorted(listed) == sorted(COMMANDS)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_is_listed_once_and_no_topic_is_long(command):
    found = sections(command)
    found.pop("Arguments", None)
    flags = [one.opts[0] for one in COMMANDS[command].params if one.param_type_name == "option"]
    assert sorted(flag for names in found.values() for flag in names) == sorted([*flags, "--help"])
    assert (len(found) > 1 or not flags) and max(map(len, found.values())) <= 14


def test_a_flag_goes_with_its_kind():
    found = sections("run")
    assert "--protect" in found["Privacy"] and "--tls-ca-file" in found["Kafka security"]
    assert "--check" in found["Options"] and "--summary-topic" in found["Kafka"]
    assert "--rate" in sections("feed")["Options"]  # its own, and not the option of that name


def test_the_worker_leads_with_what_a_first_run_needs_and_gives_durations_as_people_write_them():
    first, *_ = sections("run").values()
    assert first[:4] == ["--brokers", "--topic", "--output-topic", "--epsilon"] and len(first) <= 8
    text = " ".join(CliRunner().invoke(app, ["run", "--help-all"]).stdout.split())
    assert "[default: never]" in text and "[default: 7d]" in text and "infs" not in text


def test_the_workers_usual_help_is_short_and_counts_the_rest():
    shown, every = (sum(map(len, sections("run", short=short).values())) for short in (True, False))
    text = CliRunner().invoke(app, ["run", "--help"]).stdout
    assert shown <= 12 and f"--help-all shows the other {every - shown} options" in text
