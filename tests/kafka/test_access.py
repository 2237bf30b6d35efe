"""OAUTHBEARER, and the ACLs that docs/kafka.md lists, on a broker whose authorizer is on."""

import json
import re
import time
import uuid
from base64 import urlsafe_b64decode
from contextlib import closing

import pytest
from confluent_kafka import admin

from cpd_flow.kafka import Connection, KafkaSink, Message
from cpd_flow.kafka.clients import client_for
from cpd_flow.kafka.repeats import RepeatFilter
from tests.support.commands import ROOT
from tests.support.flows import stepping
from tests.support.tokens import CLIENT_SECRET, TokenEndpoint
from tests.support.topics import Topics, wait_until


def documented(resource):
    """The operations in the row of the manual's table of ACLs."""
    row = re.search(rf"^\| {resource} \| ([\w, ]+) \|", (ROOT / "docs/kafka.md").read_text(), re.MULTILINE)
    return row[1].upper().split(", ")


@pytest.fixture
def guarded(broker):
    return Topics(broker.address)


@pytest.fixture
def endpoint():
    with TokenEndpoint() as endpoint:
        yield endpoint


def user_with(topics, rights):
    """A new user. `rights` maps (kind, name) to operations."""
    user = f"user-{uuid.uuid4().hex[:8]}"
    literal, allow = admin.ResourcePatternType.LITERAL, admin.AclPermissionType.ALLOW
    bindings = [
        admin.AclBinding(kind, name, literal, f"User:{user}", "*", operation, allow)
        for (kind, name), operations in rights.items()
        for operation in operations
    ]
    for created in topics.admin.create_acls(bindings).values():
        created.result(60)
    mine = admin.AclBindingFilter("any", None, "any", f"User:{user}", None, "any", "any")
    wait_until(lambda: len(topics.admin.describe_acls(mine).result(60)) == len(bindings))
    return user


def connection(broker, endpoint, client, user):
    return Connection(
        broker.oauth_address, client=client, sasl_mechanism="oauthbearer", oauth_token_url=endpoint.url,
        sasl_username=user, sasl_password=CLIENT_SECRET,
    )  # fmt: skip


@pytest.mark.usually_on("kafka-python")
def test_the_documented_acls_and_what_a_missing_one_does(new_job, broker, guarded, endpoint):
    source = guarded.create()
    guarded.send(source, [*stepping(1, 600, every=400), ("s0", "not a number")])

    def start(secret=CLIENT_SECRET, **fewer):
        rejected = guarded.create()
        job = new_job(
            topics=guarded, topic=source, rejected_topic=rejected, until_end=True, log_level="debug"
        )
        rights = {
            ("topic", source): fewer.get("input", documented("Input topics")),
            ("topic", job.output): fewer.get("output", documented("Output topics")),
            ("topic", rejected): fewer.get("rejected", documented("Output topics")),
            ("group", job.group): fewer.get("group", documented("The group")),
        }
        job.options |= {
            "brokers": broker.oauth_address, "sasl_mechanism": "OAUTHBEARER", "oauth_scope": "kafka",
            "sasl_username": user_with(guarded, rights), "oauth_token_url": endpoint.url,
            "oauth_extension": ["logicalCluster=lkc-1"],
        }  # fmt: skip
        job.start(env={"CPD_FLOW_SASL_PASSWORD": secret})
        return job

    def log_of(job, code):
        log = job.workers[-1].finish(code)
        assert not any(secret in log for secret in [CLIENT_SECRET, "wrong-secret", *endpoint.tokens])
        assert len(job.events()) == (0 if code else 2)
        return log

    wrong = start("wrong-secret-9027")
    allowed, least = start(), start(output=["WRITE"], group=[])
    unwritable, unwritable_rejected = start(output=["READ"]), start(rejected=["DESCRIBE"])
    unreadable = start(input=["DESCRIBE"])

    log = log_of(allowed, 0)
    assert "not allowed" not in log and "cannot commit" not in log
    assert guarded.committed(allowed.group) == 601
    log = log_of(least, 0)
    assert log.count("not allowed to read topic") == 1 and "without the right to read group" in log
    again = least.run(silent_after="1h", env={"CPD_FLOW_SASL_PASSWORD": CLIENT_SECRET})  # which reads it too
    assert again.count("not allowed") == 1
    for job, topic in [(unwritable, "output_topic"), (unwritable_rejected, "rejected_topic")]:
        log = log_of(job, 1)
        assert f"cannot write to topic '{job.options[topic]}': this user has no Write" in log.splitlines()[-1]
        assert "with state in" not in log  # it never began to read
    assert re.search("cannot read.*authorization", log_of(unreadable, 1).splitlines()[-1], re.IGNORECASE)
    assert "no OAuth token was issued" in log_of(wrong, 1).splitlines()[-1]
    assert all(form == {"grant_type": "client_credentials", "scope": "kafka"} for form in endpoint.forms)


def test_repeats_are_found_with_no_right_to_any_group_and_a_refusal_is_a_warning(
    broker, guarded, endpoint, client, caplog
):
    topic = guarded.create()
    guarded.send(topic, [(b"a", b"once")])
    messages = [Message(b"a", b"once", topic)]
    for rights, expected in [(documented("Output topics"), []), (["WRITE"], messages)]:
        user = user_with(guarded, {("topic", topic): rights})
        with closing(
            RepeatFilter(client_for(connection(broker, endpoint, client, user)), topic, 30)
        ) as found:
            assert [found.unwritten(messages) for _ in range(2)] == [expected, messages]
    assert caplog.text.count("not allowed to read topic") == 1


def has_expired(token):
    claims = json.loads(urlsafe_b64decode(token.split(".")[1] + "=="))
    return time.time() > claims["exp"]


def test_a_token_is_renewed_before_it_expires(broker, guarded, endpoint, client):
    endpoint.lifetime, topic = 3, guarded.create()
    user = user_with(guarded, {("topic", topic): ["WRITE"]})
    with closing(KafkaSink(connection(broker, endpoint, client, user), topic).build("", 0, 1)) as writer:
        first = set(endpoint.tokens)
        wait_until(lambda: all(map(has_expired, first)))  # and the producer has yet to reach the leader
        writer.write_batch([Message(b"a", b"late")])
    assert guarded.read(topic) == [b"late"] and set(endpoint.tokens) > first
