"""Each event is delivered once, whatever fails, and its offset is committed only afterwards."""

import random
import re
import subprocess
import sys
import urllib.request

import pytest

from cpd_flow.alerts import progress, stream
from tests.alerts.conftest import Notifier
from tests.support.broker import free_port
from tests.support.commands import cpd_flow, environment, flags
from tests.support.events import alarm, change_of, silent, summary
from tests.support.receivers import Process
from tests.support.topics import wait_until


def test_repeats_foreign_messages_and_transactions(topics, client, server, caplog):
    notifier, first = Notifier(topics, client, partitions=2), alarm()
    notifier.publish(first, summary(), first)
    topics.send(notifier.topic, [("k", {"value": 31.4159}), ("k", None), (None, b"\xff")])
    notifier.run(webhook_url=server.url)
    assert server.ids == [first.id]
    assert "not a cpd-flow event" in caplog.text and "31.4159" not in caplog.text

    producer = topics.producer(**{"transactional.id": notifier.group})
    producer.init_transactions(60)
    for events, end in (
        ([silent()], producer.abort_transaction),
        ([first, change_of(first)], producer.commit_transaction),
    ):
        producer.begin_transaction()
        notifier.publish(*events, producer=producer)
        end(60)
    with notifier.running(webhook_url=server.url):
        wait_until(lambda: len(server.ids) > 1)
    notifier.run(webhook_url=server.url)  # it ends, though the last offset holds no record
    assert server.ids == [first.id, change_of(first).id]
    assert server.taken[1]["title"].startswith("Follow-up: ")
    assert notifier.committed("webhook") >= 11 and topics.committed(notifier.group) == 0


def test_a_receiver_that_is_down_neither_holds_up_nor_floods_another(notifier, new_server):
    webhook, slack = new_server(), new_server()
    slack.answer = lambda body: 503
    options = {"webhook_url": webhook.url, "slack_url": slack.url}
    notifier.publish(alarm("a"))
    with notifier.running(**options):
        wait_until(lambda: slack.requests and webhook.ids)
        notifier.publish(alarm("b"))
        wait_until(lambda: len(slack.requests) > 1 and len(webhook.ids) == 2)
    assert (notifier.committed("webhook"), notifier.committed("slack")) == (2, 0)

    slack.answer = lambda body: (404, {}, "no_service")
    notifier.publish(alarm("c"))
    for _ in range(2):
        with pytest.raises(RuntimeError, match=r"slack: it answered 404 \(no_service\)"):
            notifier.run(**options)
    slack.answer_in_turn()
    notifier.run(**options)
    assert webhook.ids == [alarm(key).id for key in "abc"]
    assert [body["text"] for body in slack.taken] == ["3 sensors changed"]


def test_a_refused_message_does_not_repeat_those_before_it(notifier, server):
    server.answer = lambda body: 400 if body["labels"] == {"site": "b"} else 200
    notifier.publish(*(alarm(f"p{number}", labels={"site": site}) for number, site in enumerate("aba")))
    for _ in range(2):
        with pytest.raises(RuntimeError, match="400"):
            notifier.run(webhook_url=server.url)
    assert len(server.taken) == 1 and notifier.committed("webhook") == 1


def test_only_what_is_in_flight_repeats_after_kills_in_a_storm(notifier, server, tmp_path):
    def answer(body):
        if len(server.requests) in (3, 7):
            running[-1].process.kill()
        return 200

    sites = random.Random(0).choices("abcdefghij", k=3000)
    events = [alarm(f"p{number}", labels={"site": site}) for number, site in enumerate(sites)]
    notifier.publish(*events)
    server.answer, running = answer, []
    options = {"brokers": notifier.topics.address, "topic": notifier.topic, "group": notifier.group}
    for _ in range(2):
        with Process(
            tmp_path, "notify", {"CPD_FLOW_WEBHOOK_URL": server.url}, backlog=True, group_wait="1s", **options
        ) as one:
            running.append(one)
            assert one.process.wait(60) == -9
    notifier.run(webhook_url=server.url)
    assert set(server.ids) == {event.id for event in events}
    assert len(server.ids) - len(events) <= sum(len(server.requests[n].body["events"]) for n in (3, 7))


@pytest.mark.parametrize(("end", "share"), [(10, 0.5), (12_000, 0.5), (200_000, 0.5), (10**8, 1e-7)])
def test_a_note_of_what_is_due_fits_and_loses_nothing(end, share):
    due = set(random.Random(0).sample(range(end), int(end * share)))
    note = progress._as_marks(due, end)
    *noted, noted_end = progress._from_marks(note.partition(":")[2], min(due))
    assert len(note) < 4050 and noted == sorted(offset for offset in due if offset < noted_end)
    assert noted_end == end or end > 12_000


def test_retry_after_is_honoured_and_a_large_message_is_halved(notifier, server):
    server.answer_in_turn((429, {"Retry-After": "2"}, ""), 413)
    events = [alarm(f"p{number}") for number in range(5)]
    notifier.publish(*events)
    notifier.run(webhook_url=server.url)
    first, second = server.requests[:2]
    assert second.at - first.at >= 2 and first.body == second.body
    assert len(server.taken) == 2 and server.ids == [event.id for event in events]


def test_until_end_does_not_wait_past_the_outage_timeout(notifier, server):
    server.answer_in_turn((429, {"Retry-After": "3600"}, ""))
    notifier.publish(alarm())
    with pytest.raises(RuntimeError, match="429, and outage_timeout"):
        notifier.run(webhook_url=server.url)
    assert notifier.committed("webhook") == 0


def test_new_partitions_and_expired_events(topics, client, server, caplog, monkeypatch):
    monkeypatch.setattr(stream, "_CHECK_TOPICS_EVERY", 0.2)
    notifier = Notifier(topics, client)
    notifier.run(webhook_url=server.url, backlog=False)
    notifier.publish(alarm("expired"), alarm("kept"))
    topics.expire(notifier.topic, 1)
    topics.grow(notifier.topic, 2)
    notifier.publish(alarm("while stopped"), partition=1)
    with notifier.running(webhook_url=server.url, backlog=False):
        wait_until(lambda: len(server.ids) == 2)
        topics.grow(notifier.topic, 3)
        notifier.publish(alarm("while running"), partition=2)
        wait_until(lambda: len(server.ids) == 3)
    assert sorted(server.ids) == [alarm(key).id for key in ("kept", "while running", "while stopped")]
    assert "has expired, so some events were missed" in caplog.text


def test_the_command_from_a_first_start_through_a_kill_to_sigterm(notifier, server, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text(
        f'brokers = "{notifier.topics.address}"\ntopic = "raw"\noutput_topic = "{notifier.topic}"\n'
        f'group = "{notifier.group}"\nstart = "earliest"\ntimezone = "Asia/Tokyo"\nepsilon = 1\n'
    )
    env = {"CPD_FLOW_WEBHOOK_URL": server.url, "CPD_FLOW_WEBHOOK_TOKEN": "t0ken", "CPD_FLOW_TOPIC": "raw"}
    notifier.publish(alarm("old"))
    with Process(tmp_path, "notify", env, config=config) as first:
        first.wait_for("delivering")
    notifier.publish(alarm("new"))
    notifier.topics.send(notifier.topic, [("k", b"its warning shows that the event before it was read")])
    with Process(tmp_path, "notify", env, config=config, group_wait="1h", log_level="debug") as second:
        second.wait_for("skipping offset 2")
        assert server.requests == [] and notifier.committed("webhook") == 1
        second.stop()
    assert server.ids == [alarm("new").id] and "noticed at 21:00" in server.taken[0]["title"]
    assert notifier.committed("webhook") == 3

    server.answer_in_turn((403, {}, f"{server.url} t0ken"))
    notifier.publish(alarm("refused"))
    third = cpd_flow("notify", config=config, group_wait="10ms", env=env, code=1)
    assert "error: webhook: it answered 403; check webhook_url and its credentials" in third.stderr
    for secret in ("s3cret", "t0ken", str(server.http.server_port)):
        assert secret not in first.log + second.log + third.stderr


def test_mistakes_are_named(topics, server):
    env = {"CPD_FLOW_SLACK_URL": server.url, "CPD_FLOW_TOPIC": "raw"}
    assert "output_topic" in cpd_flow("notify", env=env, code=2).stderr
    assert "give a receiver" in cpd_flow("notify", topic="t", code=2).stderr
    assert "No such option" in cpd_flow("notify", slack_url=server.url, code=2).stderr
    assert (
        "does not exist" in cpd_flow("notify", topic="absent", brokers=topics.address, env=env, code=1).stderr
    )


def test_a_receiver_that_fails_shows_in_the_metrics_until_it_works_again(notifier, server):
    server.answer = lambda body: 503
    notifier.publish(alarm())
    options = {"brokers": notifier.topics.address, "topic": notifier.topic, "group": notifier.group}
    options |= {"backlog": True, "group_wait": 0.1, "notify_port": (port := free_port())}
    env = environment(CPD_FLOW_WEBHOOK_URL=server.url)
    with subprocess.Popen([sys.executable, "-m", "cpd_flow", "notify", *flags(options)], env=env) as process:

        def failing_seconds():
            with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as answer:
                text = answer.read().decode()
            assert "process_start_time_seconds" in text
            return float(
                re.search(r'^cpd_flow_notify_failing_seconds{receiver="webhook"} (.*)', text, re.M)[1]
            )

        try:
            wait_until(lambda: server.requests and failing_seconds() > 0)
            server.answer_in_turn()
            wait_until(lambda: failing_seconds() == 0)
        finally:
            process.terminate()
