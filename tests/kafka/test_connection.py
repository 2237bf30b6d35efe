"""What is refused before any connection is made, and how the fetch size follows the traffic."""

import socket
import sys
from types import SimpleNamespace

import pytest

from cpd_flow.kafka import Connection, KafkaError
from cpd_flow.kafka.clients import client_for, fetch_size
from cpd_flow.kafka.clients.oauth import ClientCredentials
from tests.support.commands import cpd_flow
from tests.support.tokens import CLIENT_SECRET, TokenEndpoint

OAUTH = {"sasl_mechanism": "OAUTHBEARER", "sasl_username": "me", "sasl_password": CLIENT_SECRET}


def checked(client, **fields):
    return client_for(Connection("127.0.0.1:1", client=client, **fields))


@pytest.mark.parametrize(
    "options",
    [
        {"topic.auto.offset.reset": "earliest"},
        {"topic.acks": 0},
        {"topic.request.required.acks": 0},
        {"topic.enable.auto.commit": True},
        {"auto.commit.enable": True},
        {"topic.partitioner": "random"},
        {"default.topic.config": {"auto.offset.reset": "earliest"}},
        {"default.topic.config": {"topic.acks": 0}},
        {"delivery.report.only.error": True},
    ],
)
def test_no_spelling_of_a_reserved_option_gets_through(options):
    with pytest.raises(ValueError, match="is set by cpd-flow"):
        checked("librdkafka", options=options)


@pytest.mark.parametrize(
    ("client", "options", "message"),
    [
        ("librdkafka", {"fetch.max.byte": 1}, "fetch.max.byte"),
        ("librdkafka", {"default.topic.config": {"compresion.type": "lz4"}}, "compresion.type"),
        ("librdkafka", {"default.topic.config": "acks=0"}, "must be a table"),
        ("librdkafka", {"compression.type": "zip"}, "compression.codec"),
        ("librdkafka", {"sasl.mechanisms": "PLANE"}, "no sasl_mechanism 'PLANE'"),
        ("kafka-python", {"fetch_max_byte": 1}, "did you mean 'fetch_max_bytes'"),
        ("kafka-python", {"fetch_max_bytes": "1MB"}, "must be a number"),
        ("kafka-python", {"ssl_check_hostname": "false"}, "must be true or false"),
        ("kafka-python", {"compression_type": "zip"}, "must be one of gzip"),
    ],
)
def test_a_misspelt_client_option_is_refused(client, options, message):
    with pytest.raises(ValueError, match=message):
        checked(client, options=options)


def test_amazons_login_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "botocore", None)
    with pytest.raises(ValueError, match="pip install botocore"):
        checked("kafka-python", sasl_mechanism="AWS_MSK_IAM")


@pytest.mark.parametrize(
    ("client", "remedy"), [("kafka-python", "pip install gssapi"), ("librdkafka", "wheel was not")]
)
def test_kerberos_is_refused_where_the_client_lacks_it(client, remedy, monkeypatch):
    monkeypatch.setitem(sys.modules, "gssapi", None)
    with pytest.raises(ValueError, match=remedy):
        checked(client, sasl_mechanism="gssapi")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (OAUTH | {"sasl_mechanism": "SCRAM-SHA512"}, "did you mean 'scram-sha-512'"),
        (OAUTH | {"sasl_mechanism": "Kerberos"}, "use one of .*GSSAPI"),
        (OAUTH, "need oauth_token_url"),
        ({"oauth_scope": "kafka"}, "need oauth_token_url"),
        ({"oauth_token_url": "https://127.0.0.1/token"}, "needs sasl_mechanism OAUTHBEARER"),
        (OAUTH | {"oauth_token_url": "127.0.0.1/token"}, "must be an https or http URL"),
        (OAUTH | {"oauth_token_url": f"https://me:{CLIENT_SECRET}@127.0.0.1/"}, "no user or password"),
        (OAUTH | {"oauth_token_url": "https://127.0.0.1/", "oauth_extensions": {"a": ""}}, "name=value"),
    ],
)
def test_wrong_sasl_settings_are_refused(client, fields, message):
    with pytest.raises(ValueError, match=message) as raised:
        checked(client, **fields)
    assert CLIENT_SECRET not in str(raised.value)


def test_check_touches_neither_the_broker_nor_the_token_endpoint(client, tmp_path):
    config = tmp_path / "config.toml"
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"

        def check(code, client_options):
            config.write_text(f"[client_options]\n{client_options}")
            return cpd_flow(
                "run", check=True, code=code, config=config, client=client, topic="in", output_topic="out",
                epsilon=1, brokers=address, sasl_mechanism="OAUTHBEARER", sasl_username="me",
                oauth_token_url=f"http://{address}/token", env={"CPD_FLOW_SASL_PASSWORD": CLIENT_SECRET},
            ).stderr  # fmt: skip

        check(0, {"librdkafka": '"topic.compression.type" = "lz4"', "kafka-python": "linger_ms = 1"}[client])
        assert "lingre" in check(2, "lingre = 1")
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_token_is_kept_until_it_nears_its_end_and_a_refusal_quotes_nothing():
    with TokenEndpoint() as endpoint:
        tokens = ClientCredentials(Connection("127.0.0.1:1", **OAUTH, oauth_token_url=endpoint.url))
        assert [tokens.token(), tokens.token()] == endpoint.tokens * 2
        wrong = Connection(
            "127.0.0.1:1", **OAUTH | {"sasl_password": "hunter2"}, oauth_token_url=endpoint.url
        )
        with pytest.raises(KafkaError, match="it answered 401") as raised:
            ClientCredentials(wrong).token()
    assert "hunter2" not in str(raised.value) and raised.value.__context__ is None


def test_a_token_is_fetched_whatever_else_the_proxy_variables_hold(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1,fd00::/8,[::1]")
    monkeypatch.setenv("all_proxy", "socks5://127.0.0.1:1")
    with TokenEndpoint() as endpoint:
        tokens = ClientCredentials(Connection("127.0.0.1:1", **OAUTH, oauth_token_url=endpoint.url))
        assert [tokens.token()] == endpoint.tokens


def test_fetches_grow_only_for_small_records_that_come_quickly(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(fetch_size, "time", SimpleNamespace(monotonic=lambda: clock.now))
    size = fetch_size.FetchSize()

    def after(seconds, records_a_second, bytes_each):
        for _ in range(seconds):
            clock.now += 1
            size.note(records_a_second, records_a_second * bytes_each)
        return size.bytes

    assert after(60, 300, 50) == 16 << 10  # a slow link
    assert after(60, 100, 1_000_000) == 16 << 10
    assert after(21, 100_000, 50) == 8 << 20
    assert after(60, 30_000, 50) == 8 << 20
    assert after(1, 1, 1_000_000) == 16 << 10
    assert after(21, 1000, 10_000) == 128 << 10
    assert after(41, 0, 0) == 16 << 10
