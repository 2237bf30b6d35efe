import json

import pytest

from cpd_flow.formats.decoding import Decoder
from cpd_flow.kafka import Message, MessageFormat
from tests.support.messages import RECEIVED, SIX, as_bytes, decode, read, values

PACK = [{"bn": "urn:dev:p1:", "bt": SIX, "n": "flow", "v": 32.0}, {"n": "voltage", "t": 5, "v": 244.1}]
READINGS = [("urn:dev:p1:flow", 32, SIX), ("urn:dev:p1:voltage", 244.1, SIX + 5)]


def senml(pack, key=None, **fields):
    return read(pack, key, format="senml", **fields)


def test_base_fields_carry_on_until_replaced():
    assert senml(PACK) == senml(PACK, b"gateway") == READINGS
    pack = [{"bn": "a:", "bt": SIX, "bv": 100}, {"n": "x", "v": 1}, {"bn": "b:x", "bv": 0, "t": 1, "v": 2}]
    assert senml(pack) == [("a:x", 101, SIX), ("b:x", 2, SIX + 1)]


def test_records_are_read_oldest_first():
    pack = [{"bn": "a:x", "bt": SIX, "v": 3}, {"t": -2, "v": 1}, {"t": -1, "v": 2}]
    assert senml(pack) == [("a:x", 1, SIX - 2), ("a:x", 2, SIX - 1), ("a:x", 3, SIX)]


def test_one_name_in_several_units_is_several_series():
    """As in the RFC's example of multiple measurements, first as sent and then resolved."""
    sent = [{"bn": "a:x", "bt": SIX, "bu": "%RH", "v": 20}, {"u": "lon", "v": 24.3}, {"t": 60, "v": 20.3}]
    expected = [("a:x/%RH", 20, SIX), ("a:x/lon", 24.3, SIX), ("a:x/%RH", 20.3, SIX + 60)]
    resolved = [{"n": "a:x", "u": key[4:], "v": value, "t": time} for key, value, time in expected]
    assert senml(sent) == senml(resolved) == expected
    assert senml([sent[0], sent[2]]) == [("a:x", 20, SIX), ("a:x", 20.3, SIX + 60)]


def test_small_times_count_from_when_the_message_arrived():
    pack = [{"n": "a:x", "v": 1}, {"n": "a:x", "t": -60, "v": 2}, {"n": "a:x", "t": 2**28, "v": 3}]
    assert [time for _, _, time in senml(pack)] == [2**28, RECEIVED - 60, RECEIVED]


def test_kinds_of_value():
    pack = [{"bn": "a:", "n": "open", "vb": True}, {"n": "note", "vs": "7"}, {"n": "blob", "vd": "aGk"}]
    pack += [{"n": "energy", "bs": 10, "s": 5}, {"n": "power", "v": 2, "s": 9}]
    assert values(pack, format="senml") == {"a:open": 1, "a:energy/sum": 15, "a:power": 2}
    assert senml([{"n": "a:note", "vs": "text"}]) == senml([]) == ["no_value"]


@pytest.mark.parametrize(
    "fault",
    [{"v": "1"}, {"v": True}, {"v": 10**400}, {"vb": 1}, {"v": 1, "t": "5"}, {"v": 1, "n": 7}]
    + [{"v": 1, "scale_": 10}, {"bver": 11}, 5],
)
def test_a_fault_rejects_the_pack(fault):
    assert senml([*PACK, fault]) == ["bad_senml"]


def test_a_name_that_does_not_say_whose_it_is_takes_the_kafka_key():
    assert values([{"n": "temp", "v": 1}], b"p1", format="senml") == {"p1/temp": 1}
    assert values([{"bn": "/3303/0/", "n": "5700", "v": 1}], b"p1", format="senml") == {"p1/3303/0/5700": 1}
    assert values([{"v": 1}], b"p1", format="senml") == {"p1": 1}
    assert values([{"n": "temp", "v": 1}], None, format="senml") == {"temp": 1}
    assert senml([{"v": 1}]) == ["no_key"]


def test_wrapped_and_decoded_packs():
    assert senml({"bn": "urn:dev:p1:", "bt": SIX, "e": [{"n": "flow", "v": 32}]}) == READINGS[:1]
    assert senml(PACK[0]) == READINGS[:1]
    assert senml({"data": PACK}, records="data") == READINGS
    assert senml(json.dumps(PACK)[::-1], decoder=lambda raw: json.loads(raw[::-1])) == READINGS


def test_choosing_records_and_labels():
    for field in ("flow", "*:flow", "urn:dev:p1:flow"):
        assert senml(PACK, value_fields=field) == READINGS[:1]
    out = decode([PACK[0] | {"bu": "l/s"}, PACK[1] | {"u": "V"}], format="senml", label_fields=["u", "v"])
    assert [reading.labels for _, reading in out.readings] == [{"u": "l/s"}, {"u": "V"}]


def test_the_drafts_boolean_is_no_base_value():
    pack = {"bn": "urn:a:", "e": [{"n": "door", "bv": True}, {"n": "t", "v": 20}, {"n": "note", "sv": "x"}]}
    assert values(pack, format="senml") == {"urn:a:door": 1, "urn:a:t": 20}


def test_one_name_in_two_units_is_never_one_series():
    packs = [Message(b"k", as_bytes([{"n": "urn:a:t", "u": unit, "v": 20}])) for unit in ("Cel", "K", "Cel")]
    out = Decoder(MessageFormat(format="senml")).decode(packs)
    assert [key for key, _ in out.readings] == ["urn:a:t"] * 2
    assert [one.reason for _, one in out.rejected] == ["other_unit"]
    ((_, kelvin),) = Decoder(MessageFormat(format="senml")).decode(packs[1:2]).readings
    assert kelvin.source != out.readings[0][1].source  # as after a restart, so it needs its own noise
    out = Decoder(MessageFormat(format="senml", key_field="u")).decode(packs)
    assert [key for key, _ in out.readings] == ["urn:a:t/Cel", "urn:a:t/K", "urn:a:t/Cel"]
