"""What the webhook and Slack are sent, and what is made of their answers."""

import json
import ssl
import subprocess
import time
import traceback
from email.utils import formatdate

import pytest

from cpd_flow.alerts.http import Endpoint, TooLarge, TryLater, Undeliverable, seconds_to_wait
from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.alerts.parsing import Received
from cpd_flow.alerts.receivers import receivers_for
from cpd_flow.alerts.wording import Wording
from tests.support.broker import free_port
from tests.support.commands import ROOT
from tests.support.events import NOON, alarm, change_of, resumption_of, silent
from tests.support.pages import blocks_in
from tests.support.receivers import SECRET_PATH

NORTH, SOUTH = {"site": "north"}, {"site": "south"}


def receiver(**options):
    return receivers_for(NotifyOptions(**options), Wording(today=NOON.date()))[0]


def send(receiver, *events):
    for message in receiver.divide([Received(event, ("t", 0), 0, NOON) for event in events]):
        receiver.deliver(message)


def test_events_with_the_same_labels_share_a_message(server):
    north = [alarm(f"n{number}", labels=NORTH) for number in range(37)]
    send(
        receiver(webhook_url=server.url), *north, alarm("s", labels=SOUTH), silent("t", labels=SOUTH), alarm()
    )
    assert [body["title"] for body in server.taken] == [
        "37 sensors at site north changed",
        "2 sensors at site south: 1 changed, 1 went silent",
        "pump-7: flow has fallen, noticed at 12:00",
    ]
    assert server.taken[0]["events"] == [event.to_dict() for event in north]
    assert server.taken[0]["labels"] == NORTH
    assert server.requests[0].headers["Content-Type"] == "application/json"


def test_group_by_and_the_limit_on_messages(server):
    events = [alarm(f"p{n}", labels={"serial": str(n)} | (NORTH if n % 2 else SOUTH)) for n in range(40)]
    send(receiver(webhook_url=server.url, group_by=("site",)), *events)
    send(receiver(webhook_url=server.url), *events)
    titles = ["20 sensors at site south changed", "20 sensors at site north changed", "40 sensors changed"]
    assert [body["title"] for body in server.taken] == titles


def test_a_sensor_whose_labels_change_keeps_its_order(server):
    stop = silent(labels=SOUTH)
    events = [alarm(labels=NORTH), stop, resumption_of(stop, labels=NORTH)]
    send(receiver(webhook_url=server.url), *events)
    assert server.ids == [event.id for event in events]


def test_a_change_point_replaces_its_alarm_or_follows_it_up(server):
    webhook, first, second = receiver(webhook_url=server.url), alarm("a"), alarm("b")
    send(webhook, first, change_of(first, sized=False))
    send(webhook, second)
    send(webhook, change_of(second, sized=False))
    assert [body["lines"] for body in server.taken] == [
        ["a: the level fell at 11:59"],
        ["b: the level has fallen, noticed at 12:00"],
        ["Follow-up: b: the level fell at 11:59"],
    ]
    assert len(server.ids) == 4


def slack_texts(body):
    objects = [text for block in body["blocks"] for text in block.get("elements") or [block["text"]]]
    assert all(text["type"] == "plain_text" and text["emoji"] is False for text in objects)
    assert all(1 <= len(text["text"]) <= 3000 for text in objects)
    return [text["text"] for text in objects]


def test_names_stay_text_in_slack(server):
    send(receiver(slack_url=server.url), silent("<!channel> & co", None, labels={"site": "<@U1>"}))
    (body,) = server.taken
    sentence = "&lt;!channel&gt; &amp; co (site &lt;@U1&gt;): the sensor has been silent"
    assert slack_texts(body) == [sentence, "Times are in UTC."]
    assert (body["text"], body["mrkdwn"], body["parse"], body["unfurl_links"]) == (
        sentence,
        False,
        "none",
        False,
    )


@pytest.mark.parametrize(("name", "listed"), [("p", 20), ("&" * 250, 1)], ids=["short", "long"])
def test_a_flood_is_one_message_within_slacks_limits(server, name, listed):
    send(receiver(slack_url=server.url), *(alarm(f"{name}{n}", labels={"a": name}) for n in range(5000)))
    (body,) = server.taken
    title, lines, footer = slack_texts(body)
    assert title.startswith("5,000 sensors at a ")
    assert len(lines.splitlines()) == listed and footer.startswith(f"And {5000 - listed:,} more")


def failure_of(url, kind):
    with pytest.raises(kind) as caught:
        Endpoint("webhook_url", url, "t0ken").post({})
    told = "".join(traceback.format_exception(caught.value)[1:]).replace(__file__, "")
    assert "s3cret" not in told and "127.0.0.1" not in told and "t0ken" not in str(caught.value)
    return caught.value


@pytest.mark.parametrize(
    ("status", "kind"),
    [(408, TryLater), (429, TryLater), (500, TryLater), (503, TryLater), (413, TooLarge)]
    + [(status, Undeliverable) for status in (400, 401, 404, 501)],
)
def test_statuses(server, status, kind):
    server.answer_in_turn((status, {}, f"Cannot POST {SECRET_PATH} with t0ken"), (status, {}, "s3cret_part"))
    assert str(status) in str(failure_of(server.url, kind))
    failure_of(server.url, kind)


def test_slacks_reason_is_shown(server):
    server.answer_in_turn((410, {}, "channel_is_archived"))
    assert "410 (channel_is_archived); check webhook_url" in str(failure_of(server.url, Undeliverable))


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_no_redirect_is_followed(new_server, status):
    first, second = new_server(), new_server()
    first.answer_in_turn((status, {"Location": second.url}, ""))
    assert "redirect" in str(failure_of(first.url, Undeliverable))
    assert first.requests[0].headers["Authorization"] == "Bearer t0ken" and second.requests == []


def test_a_closed_port_may_pass(server):
    assert "nothing listens" in str(failure_of(f"http://127.0.0.1:{free_port()}{SECRET_PATH}", TryLater))


def test_a_certificate_must_be_trusted(server, tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    server.http.socket = context.wrap_socket(server.http.socket, server_side=True)
    url = server.url.replace("http:", "https:")
    assert "certificate" in str(failure_of(url, Undeliverable))
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    Endpoint("webhook_url", url).post([1])
    assert server.taken == [[1]]


def test_a_user_and_password_go_in_a_header(server):
    Endpoint("alertmanager", server.url.replace("//", "//me:p%40ss@") + "/\n", path="/api").post({})
    (request,) = server.requests
    assert (request.path, request.headers["Authorization"]) == (f"{SECRET_PATH}/api", "Basic bWU6cEBzcw==")


@pytest.mark.parametrize(
    "url",
    ["s3cret", "ftp://127.0.0.1/s3cret", "http:///s3cret", "http://127.0.0.1:s3cret", "http://[s3cret/a b"],
)
def test_a_wrong_url_is_refused_without_being_quoted(url):
    assert "webhook_url must be a URL" in str(failure_of(url, ValueError))


def test_retry_after_in_both_forms():
    assert seconds_to_wait(" 120 ") == 120
    assert 3000 < seconds_to_wait(formatdate(time.time() + 3600, usegmt=True)) <= 3600
    assert [seconds_to_wait(text) for text in ("", "soon", "-1", "nan", "Sun Nov  6 08:49:37 1994")] == [
        0
    ] * 5
    assert seconds_to_wait("9" * 400) == 86_400


def test_the_manual_shows_the_webhooks_fields(server):
    send(receiver(webhook_url=server.url), alarm())
    blocks = blocks_in("alerts.md", (ROOT / "docs/alerts.md").read_text())
    (shown,) = [json.loads(block.code) for block in blocks if '"lines"' in block.code]
    assert list(shown) == list(server.taken[0])
