"""Payloads come from Confluent's own serializers, and schemas from a stand-in for the registry."""

import json
import logging
import threading
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from cpd_flow.config.options import Options
from cpd_flow.formats.codecs import schemas
from cpd_flow.formats.decoding import Decoder
from cpd_flow.formats.fields.found import CannotRead
from cpd_flow.kafka import Message, MessageFormat
from cpd_flow.worker.decoder import WorkerDecoder
from tests.support.broker import free_port
from tests.support.messages import RECEIVED, SIX, read
from tests.support.registry import Registry
from tests.support.topics import wait_until

MOMENT = datetime.fromtimestamp(SIX, UTC)


def record(name, **types):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": kind} for n, kind in types.items()],
    }


@pytest.fixture
def registry():
    with Registry() as server:
        server.read = lambda payload, key=b"k", **fields: read(
            payload, key, **{"format": "registry", "schema_registry": server.url} | fields
        )
        yield server


def test_json(registry):
    assert registry.read(registry.json()({"value": 20.39, "timestamp": SIX})) == [("k", 20.39, SIX)]


def test_avro_unions_and_logical_types(registry):
    money = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
    times = {"timestamp": {"type": "long", "logicalType": "timestamp-millis"}}
    times["local"] = {"type": "long", "logicalType": "local-timestamp-micros"}
    write = registry.avro(record("Reading", value=["null", "double"], price=money, on="boolean", **times))
    row = {"value": 1.5, "price": Decimal("2.25"), "on": True, "timestamp": MOMENT}
    row["local"] = datetime(2025, 3, 14, 7)
    assert registry.read(write(row), value_fields="*") == [
        ("k/value", 1.5, SIX), ("k/price", 2.25, SIX), ("k/on", 1, SIX),
    ]  # fmt: skip
    assert registry.read(write(row), time_field="local", timezone="Europe/Oslo") == [("k", 1.5, SIX)]
    assert registry.read(write(row | {"value": None})) == ["no_value"]
    assert registry.read(registry.avro({"type": "double"})(2.5)) == [("k", 2.5, RECEIVED)]


def test_avro_references_that_meet_again(registry):
    unit = {"plant.Level": record("plant.Level", value="double")}
    sides = {f"plant.{side}": (record(f"plant.{side}", level="plant.Level"), unit) for side in ("In", "Out")}
    write = registry.avro(record("plant.Tank", a="plant.In", b="plant.Out"), sides)
    payload = write({"a": {"level": {"value": 1.0}}, "b": {"level": {"value": 2.0}}})
    assert registry.read(payload, value_fields="*.level.value") == [
        ("k/a", 1, RECEIVED),
        ("k/b", 2, RECEIVED),
    ]


def test_avro_whose_schema_is_a_union_of_references(registry):
    kinds = {"Flow": record("Flow", value="double"), "Note": record("Note", text="string")}
    assert registry.read(registry.avro(["Note", "Flow"], kinds)({"value": 3.0})) == [("k", 3, RECEIVED)]


def test_framed_keys(registry):
    payload = registry.json()({"value": 1})
    assert registry.read(payload, registry.avro({"type": "string"})("p1"))[0][0] == "p1"
    write = registry.avro(record("Key", site="string", id="int"))
    assert registry.read(payload, write({"site": "north", "id": 7}))[0][0] == "north/7"
    assert registry.read(payload, bytes(7) + b"\x07") == ["bad_key"]


def test_a_protobuf_zero_is_a_reading_but_not_a_time(registry):
    write = registry.protobuf("plant.Simple")
    assert registry.read(write({"value": 2.5, "timestamp": SIX * 1000})) == [("k", 2.5, SIX)]
    assert registry.read(write({"value": 0})) == [("k", 0, RECEIVED)]


def test_protobuf_references_maps_lists_and_well_known_types(registry):
    write = registry.protobuf("plant.Report")
    report = {"device": {"id": "p1"}, "at": {"seconds": SIX, "nanos": 500_000_000}, "level": {"value": 0}}
    report |= {"state": "ON", "samples": [{"value": 1.5}, {}], "fields": {"flow": 3}, "burst": [4, -5]}
    fields = {"key_field": "device.id", "time_field": "at"}
    found = registry.read(write(report), value_fields=["level", "state", "fields.*", "burst"], **fields)
    assert {key: value for key, value, _ in found} == {
        "p1/level": 0, "p1/state": 1, "p1/flow": 3, "p1/burst": [4, -5],
    }  # fmt: skip
    assert registry.read(write(report), records="samples", **fields) == [
        ("p1", 1.5, SIX + 0.5), ("p1", 0, SIX + 0.5),
    ]  # fmt: skip
    assert registry.read(write({}), value_fields="level") == ["no_value"]


def test_a_nested_protobuf_message_and_a_code_in_single_precision(registry):
    write = registry.protobuf("plant.Report.Sample")
    assert registry.read(write({"value": 1.5})) == [("k", 1.5, RECEIVED)]
    assert registry.read(write({"value": -999.9}), missing=-999.9) == ["missing"]


def test_bad_payloads_are_rejected(registry):
    avro = registry.avro(record("Reading", value="double"))({"value": 1.0})
    proto, plain = registry.protobuf("plant.Simple")({"value": 1}), registry.json()({"value": 1})
    for payload in (
        avro[:-1],
        avro + b"x",
        proto[:-1],
        proto[:5],
        proto[:5] + b"\x02\x7e",
        proto[:5] + b"\x01",
    ):
        assert registry.read(payload) == ["undecodable"]
    assert registry.read(plain[:-1]) == ["bad_json"]
    assert registry.read(b'{"value":1}') == registry.read(b"\0\0") == ["bad_framing"]


def test_each_id_is_asked_for_once_and_an_unknown_one_is_rejected(registry, monkeypatch):
    monkeypatch.setattr(schemas, "_REPLICA_LAG_SECONDS", 0)
    messages = [Message(b"k", registry.json()({"value": 1})), Message(b"k", b"\0\0\0\0\x63{}")] * 20
    out = Decoder(MessageFormat(format="registry", schema_registry=registry.url)).decode(messages)
    assert (len(out.readings), registry.requests) == (20, 2)
    assert [rejected.reason for _, rejected in out.rejected] == ["unknown_schema"] * 20


@pytest.mark.parametrize("code", [40401, 40403])
def test_either_code_for_an_unknown_schema_rejects_the_message(registry, monkeypatch, code):
    monkeypatch.setattr(schemas, "_REPLICA_LAG_SECONDS", 0)
    registry.unknown = code
    assert registry.read(b"\0\0\0\0\x63{}", outage_timeout=1) == ["unknown_schema"]


def test_an_id_is_looked_up_in_the_context_of_the_topics_subject(registry):
    registry.add("other-value", {"schema": '"string"'})
    registry.contexts["t-value"] = [{"schema": '"long"'}]
    assert registry.read(b"\0\0\0\0\x01\x0e") == [("k", 7, RECEIVED)]
    registry.add("plant.Reading", {"schema": '"int"'})  # a subject may be named for its record
    assert registry.read(b"\0\0\0\0\x02\x0e") == [("k", 7, RECEIVED)]


def test_a_missing_permission_stops_the_flow_and_rejects_nothing(registry):
    payload, registry.hides = registry.json()({"value": 1}), True
    with pytest.raises(CannotRead, match="does not let this user read the subject 't-value'"):
        registry.read(payload)


def test_a_field_that_is_not_asked_for_cannot_stop_a_reading(registry):
    schema = record("R", value="long", seen={"type": "long", "logicalType": "timestamp-millis"})
    schema["fields"][0]["default"] = None
    registry.add("s", {"schema": json.dumps(schema)})
    payload = b"\0\0\0\0\x01\x0e" + b"\xfe" + b"\xff" * 8 + b"\x01"  # 7, and the largest long
    assert registry.read(payload) == [("k", 7, RECEIVED)]
    assert registry.read(payload, time_field="seen") == ["bad_timestamp"]


def after_two_requests(registry, action):
    threading.Thread(target=lambda: wait_until(lambda: registry.requests >= 2) and action()).start()


def test_a_replica_that_lags_is_waited_for(registry, monkeypatch):
    monkeypatch.setattr(schemas, "_REPLICA_LAG_SECONDS", 60)
    after_two_requests(registry, lambda: registry.add("s", {"schemaType": "JSON", "schema": "{}"}))
    assert registry.read(b"\0\0\0\0\x015") == [("k", 5, RECEIVED)]


def test_an_outage_is_ridden_out(registry, caplog):
    payload, registry.failing = registry.json()({"value": 1}), 503
    after_two_requests(registry, lambda: setattr(registry, "failing", None))
    with caplog.at_level(logging.INFO, "cpd_flow"):
        assert registry.read(payload) == [("k", 1, RECEIVED)]
    assert "reading is paused" in caplog.text and "answers again" in caplog.text


@pytest.mark.parametrize("status", [404, 429, 500, 200, None])
def test_a_registry_that_stays_down_stops_the_flow_and_rejects_nothing(registry, status, caplog):
    payload, registry.failing = registry.json()({"value": 1}), status
    url = (registry.url if status else f"http://127.0.0.1:{free_port()}").replace("//", "//me:hunter2@")
    with pytest.raises(CannotRead, match="at 127.0.0.1:.* has not given schema 1") as caught:
        registry.read(payload, schema_registry=url, outage_timeout=0.2)
    assert "hunter2" not in str(caught.value) + caplog.text + repr(MessageFormat(schema_registry=url))
    assert caught.value.__context__ is None


def test_a_schema_that_cannot_be_used_stops_the_flow(registry):
    registry.add("s", {"schema": '"no_such_type"'})
    with pytest.raises(CannotRead, match="cannot use the registry's AVRO schema 1"):
        registry.read(b"\0\0\0\0\x01\0")


def test_a_registry_that_cannot_compile_protobuf_is_explained(registry):
    registry.add("s", {"schemaType": "PROTOBUF", "schema": 'syntax = "proto3";'})
    with pytest.raises(CannotRead, match="gave .proto text .* --decoder"):
        registry.read(b"\0\0\0\0\x01\0")


def self_signed(path, password):
    """Writes a certificate with its key, and gives the path of the key under a password."""
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=registry")
    now, day, pem = datetime.now(UTC), timedelta(days=1), serialization.Encoding.PEM
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    address = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
    certificate = builder.add_extension(address, False).sign(key, hashes.SHA256())
    plain, locked = (
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock)
        for lock in (serialization.NoEncryption(), serialization.BestAvailableEncryption(password.encode()))
    )
    path.write_bytes(certificate.public_bytes(pem) + plain)
    path.with_suffix(".key").write_bytes(locked)
    return str(path.with_suffix(".key"))


def test_the_workers_credentials_and_certificates(tmp_path):
    certificate, password = tmp_path / "registry.pem", tmp_path / "password"
    key_file = self_signed(certificate, "open sesame")
    password.write_text("pass:word\n")
    given = {"username": "me", "password_file": str(password), "ca_file": str(certificate)}
    given |= {"cert_file": str(certificate), "key_file": key_file, "key_password": "open sesame"}

    def readings(**changed):
        own = {f"schema_registry_{name}": value for name, value in (given | changed).items()}
        options = Options(
            topic=("t",), format="registry", schema_registry=server.url, outage_timeout=1, **own
        )
        return WorkerDecoder(options).topics["t"].codec.read(b"\0\0\0\0\x015", "k")

    with Registry(certificate) as server:
        server.login = "me:pass:word"
        server.add("s", {"schemaType": "JSON", "schema": "{}"})
        assert readings()[0].value == 5
        with pytest.raises(CannotRead, match=r"refused us \(HTTP 401\)"):
            readings(username="other")
        with pytest.raises(CannotRead, match="certificate is not trusted"):
            readings(ca_file=None)
        for wrong in ({"key_password": "wrong"}, {"ca_file": str(tmp_path / "absent")}):
            with pytest.raises(ValueError, match="cannot set up the schema registry"):
                readings(**wrong)
