"""Decoding single messages, and the shapes that gateways send."""

import json

import numpy as np

from cpd_flow.formats.decoding import Decoder
from cpd_flow.kafka import Message, MessageFormat

SIX = 1741932000  # 2025-03-14T06:00:00Z
RECEIVED = 1741939999.0


def as_bytes(payload):
    if isinstance(payload, bytes):
        return payload
    return (payload if isinstance(payload, str) else json.dumps(payload)).encode()


def decode(payload, key=b"k", topic_id=0, **fields):
    message = Message(key, as_bytes(payload), "t", 0, 7, int(RECEIVED * 1000), topic_id)
    return Decoder(MessageFormat(**fields)).decode([message])


def read(payload, key=b"k", **fields):
    """The key, value and time of each reading, and then the reason for each rejection."""
    out = decode(payload, key, **fields)
    readings = [(key, np.asarray(r.value, object).tolist(), r.timestamp) for key, r in out.readings]
    return readings + [rejected.reason for _, rejected in out.rejected]


def values(payload, key=b"k", **fields):
    """Each key's value, from a message of which nothing is rejected."""
    found = read(payload, key, **fields)
    assert not any(isinstance(one, str) for one in found), found
    assert len({key for key, _, _ in found}) == len(found)
    return {key: value for key, value, _ in found}
