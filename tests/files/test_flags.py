"""The flags that the commands share."""

import pytest

from tests.support.commands import json_lines


@pytest.fixture
def local(tmp_path):
    rows = [
        f"14.07.2025;{8 + i // 60}:{i % 60:02};{-200 if i < 5 else i % 3 + 9 * (i >= 60)}\n"
        for i in range(200)
    ]
    (tmp_path / "local.csv").write_text("Tag;Zeit;Wert\n" + "".join(rows))
    return tmp_path / "local.csv", "--timezone=Europe/Berlin", "--missing=-200"


def test_a_repeated_flag_keeps_its_last_value(run, local):
    (found,) = json_lines(run("locate", *local, "--epsilon=inf", "--epsilon=8", "--json").stdout)
    assert found["epsilon"] == 8


def test_locate_takes_a_timezone_and_missing_codes(run, local):
    (found,) = json_lines(run("locate", *local, "--epsilon=inf", "--epsilon=inf", "--json").stdout)
    assert (found["index"], found["timestamp"]) == (55, "2025-07-14T07:00:00Z")
    assert "cannot apply counter" in run("locate", *local, env={"CPD_FLOW_COUNTER": "true"}, code=2).stderr


def test_feed_takes_them_too(run, local, monkeypatch):
    sent = []
    monkeypatch.setattr(
        "cpd_flow.cli.commands.feed.send", lambda _, batches, __: sent.extend(*batches) or len(sent)
    )
    assert "wrote 195 readings" in run("feed", *local, "--topic=t").stderr
    assert sent[0][1].timestamp == 1_752_473_100  # 06:05 UTC
    assert "IANA name" in run("feed", local[0], "--topic=t", "--timezone=Berlin", code=2).stderr


def test_plan_takes_them_too(run, local):
    assert "skipped 5 (missing)" in run("plan", "--epsilon=2", "--sample", *local).stderr


def test_one_of_a_thing_is_singular(run, tmp_path):
    (tmp_path / "one").write_text("5\n")
    assert "1 reading in 1 series: 0 alarms" in run("detect", tmp_path / "one", "--epsilon=1").stderr
