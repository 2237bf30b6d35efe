"""Alerts in a real Alertmanager, from a real topic."""

import json
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import yaml

from tests.alerts.conftest import Notifier
from tests.support.alertmanager import Alertmanager
from tests.support.commands import ROOT
from tests.support.events import alarm, change_of, resumption_of, silent, summary
from tests.support.topics import wait_until


def time_left(alert):
    return datetime.fromisoformat(alert["endsAt"]) - datetime.now(UTC)


def test_an_alarm_and_its_change_point_are_one_alert_across_a_restart(notifier, alertmanager):
    first = alarm(
        labels={"site": "north", "key": "mine", "alertname": "x", "1st floor": "é", "__name__": "y"}
    )
    notifier.publish(first, summary())
    notifier.run(alertmanager=[alertmanager.url])
    (before,) = alertmanager.firing()
    assert before["labels"] == {
        "alertname": "SensorChanged", "key": "pump-7/flow", "topic": notifier.topic, "event_id": first.id,
        "watch": "level", "direction": "down", "site": "north",
        "exported_key": "mine", "exported_alertname": "x", "_1st_floor": "é", "exported___name__": "y",
    }  # fmt: skip
    assert timedelta(minutes=50) < time_left(before) <= timedelta(hours=1)

    notifier.publish(change_of(first, labels={"site": "moved"}))
    notifier.run(alertmanager=[alertmanager.url])
    (after,) = alertmanager.firing()
    assert after["fingerprint"] == before["fingerprint"]
    assert "flow fell from about 32.0 to 30.1 at 11:59" in after["annotations"]["summary"]
    assert after["annotations"]["after"] == "30.0987"


def test_a_restart_does_not_end_an_alert_that_was_delivered_late(notifier, alertmanager):
    written = datetime.now(UTC) - timedelta(minutes=65)
    notifier.publish(alarm("late"), timestamp=int(written.timestamp() * 1000))
    for _ in range(2):
        notifier.run(alertmanager=[alertmanager.url])
        assert alertmanager.keys() == ["late"]


def test_a_change_ends_but_a_silence_outlasts_restarts_until_resumed(notifier, alertmanager):
    stop, brief = silent("dead", labels={"site": "north"}), silent("back")
    options = {"alertmanager": [alertmanager.url], "alert_for": 1.5, "resend_every": 0.2}
    notifier.publish(stop, alarm("changed"), brief, resumption_of(brief))
    with notifier.running(**options):
        wait_until(lambda: alertmanager.keys() == ["dead"])  # and so resolve_timeout has passed too
        alertmanager.stop()
        alertmanager.start()
        wait_until(lambda: alertmanager.keys() == ["dead"])
    assert time_left(alertmanager.firing()[0]) > timedelta(days=6)

    alertmanager.stop()
    alertmanager.start()
    with notifier.running(**options):
        wait_until(lambda: alertmanager.keys() == ["dead"])
        notifier.publish(resumption_of(stop, labels={"site": "moved"}))
        wait_until(lambda: alertmanager.keys() == [])
    notifier.publish(stop)  # a repeat
    notifier.run(**options)
    assert alertmanager.keys() == []


def test_a_silence_outlasts_its_event_and_can_be_ended_as_the_manual_says(notifier, alertmanager):
    stop = silent(labels={"site": "north"})
    notifier.publish(stop)
    notifier.run(alertmanager=[alertmanager.url])
    (before,) = alertmanager.firing()
    notifier.topics.expire(notifier.topic, 1)
    with notifier.running(alertmanager=[alertmanager.url], resend_every=0.2):
        wait_until(lambda: alertmanager.firing()[0]["endsAt"] > before["endsAt"])
        alertmanager.stop()
        alertmanager.start()
        (after,) = wait_until(alertmanager.firing)
        assert [after[part] for part in ("labels", "annotations")] == [
            before["labels"],
            before["annotations"],
        ]
        (line,) = re.findall(r'^\{.*"retired-.*', (ROOT / "docs/alerts.md").read_text(), re.MULTILINE)
        notifier.topics.send(notifier.topic, [(stop.key, json.loads(line) | {"silent_id": stop.id})])
        wait_until(lambda: alertmanager.keys() == [])


def test_a_silence_from_before_the_first_start_never_pages(topics, client, alertmanager):
    notifier = Notifier(topics, client)
    notifier.publish(silent("old"))
    notifier.run(alertmanager=[alertmanager.url], backlog=False)
    notifier.publish(silent("new"))
    notifier.run(alertmanager=[alertmanager.url], backlog=False)
    alertmanager.stop()
    alertmanager.start()
    notifier.run(alertmanager=[alertmanager.url], backlog=False)
    assert alertmanager.keys() == ["new"]


def test_a_proxy_that_only_takes_posts(notifier, server):
    server.answer = lambda body: 405 if body is None else 200
    notifier.publish(*(silent(f"p{number}") for number in range(501)))
    notifier.run(alertmanager=[server.url], alertmanager_token="t0ken")
    assert [len(body) for body in server.taken[:2]] == [500, 1]
    assert {request.headers["Authorization"] for request in server.requests} == {"Bearer t0ken"}


def test_a_resend_that_is_too_large_is_halved(notifier, server):
    server.answer = lambda body: 405 if body is None else 413 if len(body) > 3 else 200
    notifier.publish(*(silent(f"p{number}") for number in range(10)))
    for _ in range(2):  # the second run only sends them again
        server.requests.clear()
        notifier.run(alertmanager=[server.url])
        assert len({alert["labels"]["key"] for body in server.taken for alert in body}) == 10


def test_the_shipped_routes_bring_a_site_to_a_person_in_one_notification(notifier, server, tmp_path):
    config = yaml.safe_load((ROOT / "deploy/alertmanager/alertmanager.yml").read_text())
    config["route"]["routes"][0] |= {"group_wait": "1s", "group_interval": "1s"}
    config["receivers"][1]["webhook_configs"] = [{"url": server.url}]
    stops = [silent(f"p{number}", labels={"site": "north"}) for number in range(3)]
    with Alertmanager(tmp_path, config) as alertmanager, notifier.running(alertmanager=[alertmanager.url]):
        notifier.publish(*stops)
        wait_until(lambda: server.taken and len(server.taken[-1]["alerts"]) == 3)
        assert server.taken[-1]["groupLabels"] == {"alertname": "SensorSilent", "site": "north"}
        notifier.publish(*map(resumption_of, stops))
        wait_until(lambda: server.taken[-1]["status"] == "resolved")
    assert "came back" in server.taken[-1]["alerts"][0]["annotations"]["summary"]


def test_the_alerts_of_a_pool_fire_until_it_is_back(notifier, alertmanager):
    first, deeper, other = (alarm(key, members=50) for key in ("feeder=south", "feeder=south", "feeder=west"))
    deeper = replace(deeper, id="a deeper fall")
    notifier.publish(first, change_of(first, members=50), deeper, other)
    notifier.run(alertmanager=[alertmanager.url])
    assert sorted(alertmanager.keys()) == ["feeder=south", "feeder=south", "feeder=west"]
    assert time_left(alertmanager.firing()[0]) > timedelta(days=6)
    back = replace(first, id="the return", direction="up", ends_id=first.id, is_back=True)
    notifier.publish(back, change_of(back, members=50, ends_id=first.id, is_back=True))
    for _ in range(2):  # a restart does not bring them back
        notifier.run(alertmanager=[alertmanager.url])
        wait_until(lambda: alertmanager.keys() == ["feeder=west"])
    past = replace(other, id="an overshoot", direction="up", ends_id=other.id, is_back=False)
    notifier.publish(past, change_of(past, members=50, ends_id=other.id, is_back=False))
    notifier.run(alertmanager=[alertmanager.url])
    wait_until(lambda: [one["labels"]["direction"] for one in alertmanager.firing()] == ["up"])
