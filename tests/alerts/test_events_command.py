"""`cpd-flow events`: its table, its JSON and its page."""

from datetime import UTC, datetime, timedelta

import pytest

from cpd_flow.alerts.listing import Selection
from cpd_flow.alerts.parsing import Received
from cpd_flow.alerts.wording import Wording
from cpd_flow.report.page import Page
from tests.support.commands import ROOT, cpd_flow, json_lines
from tests.support.events import NOON, alarm, change_of, fleet, publish, silent, summary
from tests.support.receivers import Process
from tests.support.report import data_of


def entries(*events):
    return [Received(event, ("t", 0), offset, NOON) for offset, event in enumerate(events)]


def page_of(tmp_path, *events, **wording):
    page = Page("Topic changes", Wording(**wording))
    for entry in entries(*events):
        page.add(entry)
    page.write(tmp_path / "page.html")
    return (tmp_path / "page.html").read_text()


def test_the_table_json_and_since(topics):
    topic, first = topics.create(3), alarm(labels={"site": "north"})
    recent = alarm("fan\x1b[2J", datetime.now(UTC))
    others = [
        alarm(f"pump-7{number}/flow", NOON - timedelta(hours=1, minutes=number)) for number in range(60)
    ]
    publish(topics, topic, recent, first, change_of(first), first, summary(), *others)
    env = {"CPD_FLOW_BROKERS": topics.address, "CPD_FLOW_OUTPUT_TOPIC": topic, "CPD_FLOW_TOPIC": "raw"}

    table = cpd_flow("events", key="pump-7", env=env).stdout
    assert len(table.splitlines()) == 3 and table in (ROOT / "docs/alerts.md").read_text()
    latest = cpd_flow("events", env=env | {"CPD_FLOW_KEY": "a.field"})
    assert len(latest.stdout.splitlines()) == 51 and "latest 50 of 63" in latest.stderr
    assert "fan�[2J" in latest.stdout.splitlines()[-1]
    assert json_lines(cpd_flow("events", json=True, since="1h", env=env).stdout) == [recent.to_dict()]
    local = cpd_flow("events", json=True, since="2024-03-01T13:00:10", timezone="Europe/Paris", env=env)
    assert json_lines(local.stdout) == [change_of(first).to_dict(), recent.to_dict()]
    assert "--since takes" in cpd_flow("events", since="yesterday", env=env, code=2).stderr


def test_follow(topics, client, tmp_path):
    topic = topics.create(2)
    with Process(
        tmp_path, "events", brokers=topics.address, topic=topic, client=client, follow=True
    ) as shown:
        shown.wait_for("no events yet")
        publish(topics, topic, alarm("p"), alarm("p"), silent("p"))
        shown.wait_for("has been silent").stop()
    assert [line.split()[4] for line in shown.log.splitlines()[1:]] == ["EVENT", "alarm", "silent"]


@pytest.mark.parametrize(
    ("wanted", "keys"),
    [("p1", ["p1", "p1/flow"]), ("*/flow", ["p1/flow"]), ("p?", ["p1", "p1/flow"]), ("a[0]", ["a[0]"])],
)
def test_keys_and_patterns(wanted, keys):
    picked = Selection([wanted], None, summaries=False).pick(
        entries(*map(alarm, ["p1", "p1/flow", "p10", "a[0]"]))
    )
    assert [entry.event.key for entry in picked] == keys


@pytest.mark.parametrize("apart", [False, True], ids=["one topic", "two topics"])
def test_the_report(topics, tmp_path, apart):
    topic, made, path = topics.create(2), list(fleet(8)), tmp_path / "page.html"
    summaries = topics.create() if apart else topic
    publish(topics, topic, *(event for event in made if event.type != "summary"))
    publish(topics, summaries, *(event for event in made * 2 if event.type == "summary"))
    done = cpd_flow("events", brokers=topics.address, topic=topic, summary_topic=summaries, report=path)
    assert "4 of 8 sensors changed, and 1 is silent" in done.stderr
    data = data_of(path.read_text())
    (sensor,) = [sensor for sensor in data["sensors"] if sensor["key"] == "pump-0/flow"]
    levels = [event.level for event in made if event.type == "summary" and event.key == sensor["key"]]
    assert sensor["levels"] == pytest.approx(levels, abs=0.01)
    assert [change["at"] for change in sensor["changes"]] == [16 * 3600]
    assert sensor["last"] - sensor["first"] == 86_400


def test_a_long_history_is_averaged_down(tmp_path):
    made = [summary(at=NOON + timedelta(minutes=n), level=10.0 if n < 2048 else 20.0) for n in range(4096)]
    (sensor,) = data_of(page_of(tmp_path, *made))["sensors"]
    assert sensor["levels"] == [10] * 512 + [20] * 512
    assert sensor["times"][:2] == [120, 360]


def test_learning_gaps_between_summaries_and_the_wait_for_a_change_point_are_shaded(tmp_path):
    def block(first):
        at = NOON + timedelta(seconds=first + 19)
        return summary(at=at, seconds=19, first_index=first, last_index=first + 19)

    raised = alarm("other", NOON + timedelta(seconds=100))
    made = [block(246), block(266), block(338), raised, change_of(raised)]
    blind = [sensor["blind"] for sensor in data_of(page_of(tmp_path, *made))["sensors"]]
    assert blind == [[[0, 246], [285, 338]], [[70, 100]]]


def test_a_meters_chart_is_by_the_hour(tmp_path):
    (sensor,) = data_of(page_of(tmp_path, summary(level=0.001), is_counter=lambda _: True))["sensors"]
    assert (sensor["levels"], sensor["unit"]) == ([3.6], "an hour")


def test_a_transformed_spread_is_not_drawn_around_a_level(tmp_path):
    text = page_of(tmp_path, summary("plain"), summary("logged"), transform_of={"logged": "log"}.get)
    assert [sensor["spreads"] for sensor in data_of(text)["sensors"]] == [[0.512], [0]]


def test_names_stay_text_and_a_page_without_privacy_says_so(tmp_path):
    name = "</script><b>$data"
    text = page_of(tmp_path, alarm(name, labels={name: name}))
    assert name not in text and data_of(text)["sensors"][0]["labels"] == [[name, name]]
    assert "<h1>1 sensor changed</h1>" in text and "Not private" not in text and "innerHTML" not in text
    assert "Not private" in page_of(tmp_path, alarm(), summary(epsilon=None))
    assert "<h1>No events</h1>" in page_of(tmp_path)
