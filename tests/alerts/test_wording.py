"""Every event reads as a sentence, and comes back whole from its JSON."""

import json
from datetime import UTC, date, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpd_flow.alerts.parsing import parse
from cpd_flow.alerts.wording import Wording, numbers
from cpd_flow.cli.event_topic import wording_for
from cpd_flow.config.options import Options
from tests.support.commands import ROOT
from tests.support.events import alarm, change_of, resumption_of, silent, summary

AT = datetime(2024, 3, 1, 10, 24, tzinfo=UTC)
THAT_DAY = Wording(today=AT.date())
NORTH = {"site": "north"}
MARGIN = "at 10:23, give or take 10 s"
DOCUMENTED = {
    "pump-7 (site north): flow has fallen, noticed at 10:24": alarm(at=AT, labels=NORTH),
    "pump-7 (site north): flow fell at 10:23": change_of(alarm(at=AT, labels=NORTH), sized=False),
    f"pump-7 (site north): flow fell from about 32.0 to 30.1 {MARGIN}": change_of(alarm(at=AT, labels=NORTH)),
    f"pump-7: the slope of flow rose from about 0.001 to 0.024 per reading {MARGIN}": change_of(
        alarm(at=AT, watch="trend", direction="up"), before=0.00071, after=0.02391
    ),
    f"pump-7: the noise in flow rose from about 0.5 to 1.6 {MARGIN}": change_of(
        alarm(at=AT, watch="spread", direction="up"), before=0.51, after=1.62
    ),
    "pump-7: the level fell from about 32.0 to 30.1 at reading 1,140, give or take 10 readings": change_of(
        alarm("pump-7", None)
    ),
    "pump-7 (site north): flow has been silent since 10:24": silent("pump-7/flow", AT, labels=NORTH),
    "pump-7 (site north): flow came back at 10:36, after 12 min of silence": resumption_of(
        silent("pump-7/flow", AT, labels=NORTH)
    ),
}
OTHERS = {
    "line/3: the level has risen, noticed at reading 1,200": alarm("line/3", None, direction="up"),
    f"p: the level went from about 1.0 to 2.0 {MARGIN}": change_of(alarm("p", AT), before=1.0, after=2.0),
    "p: the level fell from about 32.0 to 30.1 at 10:23:50, give or take 10 s": change_of(
        alarm("p", AT + timedelta(seconds=50))
    ),
    "p: the sensor has been silent": silent("p", None),
    "p: the sensor is reporting again": resumption_of(silent("p", None)),
    "p: the level was about 32.04 at 10:24, with noise of about 0.51": summary("p", AT),
    "p: the slope was about -0.020 per reading at reading 17": summary("p", None, watch="trend", level=-0.02),
    "a�b�[2J�: the sensor has been silent": silent("a\nb\x1b[2J\u202e", None),
}


@pytest.mark.parametrize(
    ("sentence", "event"), (DOCUMENTED | OTHERS).items(), ids=range(len(DOCUMENTED | OTHERS))
)
def test_sentences(sentence, event):
    assert THAT_DAY.sentence(event) == sentence
    assert parse(event.to_json().encode()) == event


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (change_of(alarm("p", None)), "from about 32.0 to 30.1 at"),
        (change_of(alarm("p", None, watch="spread")), "from about 32.0 to 30.1 on the log scale at"),
        (change_of(alarm("root", None, watch="trend")), "30.1 per reading on the root2 scale at"),
        (summary("p", None, spread=90), "about 32.04 at reading 17, with noise of about 90 on the log scale"),
        (summary("p", None, watch="trend"), "about 32 per reading on the log scale at"),
    ],
)
def test_under_the_configs_transform_only_a_level_is_in_the_sensors_units(event, words):
    options = Options(transform="log", sensors=({"match": "root", "transform": "sqrt"},))
    assert words in wording_for(options).sentence(event)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (change_of(alarm("m"), before=0.000_31, after=0.000_11), "from about 1.12 to 0.40 an hour at"),
        (change_of(alarm("m"), before=2e-5, after=0.0), "from about 1.7 to 0.0 a day at"),
        (change_of(alarm("m")), "from about 32.0 to 30.1 a second at"),
        (change_of(alarm("m", None), before=0.31, after=0.11), "from about 0.31 to 0.11 at"),
        (change_of(alarm("other"), before=0.31, after=0.11), "from about 0.31 to 0.11 at"),
        (
            summary("m", level=0.0003, spread=0.0001),
            "about 1.08 an hour at 12:00 on 1 Mar 2024, with noise of about 0.36",
        ),
    ],
)
def test_a_meters_rate_is_told_over_a_time_that_reads_well(event, words):
    assert words in wording_for(Options(sensors=({"match": "m", "counter": True},))).sentence(event)


def test_a_wide_interval_has_no_false_precision():
    change = change_of(alarm(at=AT), earliest_at=AT - timedelta(hours=41.2))
    assert THAT_DAY.sentence(change).endswith("give or take 2 days")


def test_the_manual_shows_real_sentences():
    page = (ROOT / "docs/alerts.md").read_text()
    assert [sentence for sentence in DOCUMENTED if f"| {sentence} |" not in page] == []


@pytest.mark.parametrize(
    ("wording", "expected"),
    [
        (Wording("Asia/Kolkata", today=AT.date()), "15:54"),
        (Wording("Pacific/Kiritimati", today=AT.date()), "00:24 on 2 Mar"),
        (Wording(today=date(2025, 3, 1)), "10:24 on 1 Mar 2024"),
        (Wording(always_dated=True, today=AT.date()), "10:24 on 1 Mar 2024"),
    ],
)
def test_clock_times(wording, expected):
    assert wording.sentence(silent("p", AT)).endswith(f"since {expected}")


def test_a_time_at_the_edge_of_the_calendar():
    assert "1 Jan 1" in Wording("America/Lima").sentence(silent("p", datetime(1, 1, 1, tzinfo=UTC)))


@given(st.floats(allow_nan=False, allow_infinity=False), st.floats(allow_nan=False, allow_infinity=False))
def test_two_sizes_are_short_and_can_be_told_apart(before, after):
    first, second = numbers(before, after)
    assert max(len(first), len(second)) <= 23
    if abs(before - after) > 1e-14 * max(abs(before), abs(after)):
        assert first != second


@pytest.mark.parametrize(
    "wrong",
    [
        {"schema": 2},
        {"type": "other"},
        {"key": 7},
        {"labels": {"a": 1}},
        {"detected_at": "2024-03-01T10:00:00"},
    ],
)
def test_a_message_with_a_wrong_field_is_no_event(wrong):
    assert parse(json.dumps(alarm().to_dict() | wrong).encode()) is None


def test_foreign_messages_are_no_events_but_later_fields_are_allowed():
    deep = b'{"type":"alarm","x":' + b"[" * 100_000
    for payload in (None, b"", b"\xff", b"3.5", b'{"value": 3.5}', b'{"schema":1,"type":"alarm"}', deep):
        assert parse(payload) is None
    assert parse(json.dumps(alarm().to_dict() | {"later": [1]}).encode()) == alarm()


def test_released_events_come_back_whole():
    released = json.loads((ROOT / "tests/fixtures/state-1-events.json").read_text())
    assert [parse(json.dumps(event).encode()).to_dict() for event in released] == released
