"""Telling the log of rejections: which sensor and field, where, and what to do.

A sensor's name is published with its events. A field is named only as the options or that name have it,
since a message's other field names could be values, as a histogram's are.
"""

import logging
from collections import Counter, defaultdict

from cpd_flow.core.readings import Rejected
from cpd_flow.formats.decoding import TopicDecoder
from cpd_flow.formats.message_format import Unnamed, as_fields
from cpd_flow.worker.decoder import WorkerDecoder

log = logging.getLogger("cpd_flow")

_SENSORS_LOGGED = 5  # the most sensors that are logged for each topic and reason
_OF_A_VALUE = {"no_value", "not_a_number", "not_finite", "ambiguous_number", "ambiguous_array", "missing"}
_ADVICE = {
    "ambiguous_array": "name that field outright if it holds readings in turn, or add .* for its channels",
    "ambiguous_date": "give --date-order",
    "ambiguous_number": "give --decimal",
    "bad_key": "it is not text, as when Java's LongSerializer writes it; name a field with --key",
    "other_unit": "one name comes in several units, so give --key u to tell them apart",
    "bad_utf8": "a binary payload needs --format registry or a --decoder",
    "key_too_long": "see --max-key-bytes",
    "long_interval": "a meter must report at least once a bin, so widen every if this is common",
    "no_key": "give the message a Kafka key, or name the sensor's field with --key",
    "too_large": "see --max-message-bytes",
    "too_many_keys": "see --max-keys",
    "unknown_schema": "check that --schema-registry is the producer's registry",
}


class RejectionLog:
    """Logs the first few rejections of each kind: which sensor and field, at what offset, and what to do.

    A sensor's name is safe to log, since it is published with its events. A field's name is logged only if it
    is in the options or in the sensor's name. Other field names could be values, as a histogram's are.
    """

    def __init__(self, decoder: WorkerDecoder) -> None:
        self._decoder = decoder
        self._logged: defaultdict[tuple[str, str], set[str]] = defaultdict(set)

    def note(self, key: str, rejected: Rejected) -> None:
        if rejected.position is None:  # a pool refused it, and the step for pools has logged that
            return
        topic, partition, offset = rejected.position
        logged = self._logged[topic, rejected.reason]
        if len(logged) >= _SENSORS_LOGGED or key in logged:
            return
        logged.add(key)
        concerns = _concerns(key, rejected.reason, self._decoder.of_topic(topic))
        advice = _ADVICE.get(rejected.reason)
        log.log(
            logging.INFO if rejected.reason == "missing" else logging.WARNING,
            "rejected a message (%s) at %s/%d offset %d%s%s; more of that kind are counted, not logged",
            rejected.reason, topic, partition, offset, concerns, f": {advice}" if advice else "",
        )  # fmt: skip

    def conclude(self, accepted: int, rejected: Counter[str]) -> str:
        """Warn of configured fields that never appeared.

        Return any text to add to the worker's last log line.
        """
        for topic in self._decoder.topics.values():
            topic.adviser.review_fields(least=1)
        if accepted or not rejected.total():
            return ""
        return (
            f"; NOTHING WAS ACCEPTED: every message was rejected, mostly as {rejected.most_common(1)[0][0]}"
        )


def _concerns(key: str, reason: str, topic: TopicDecoder) -> str:
    """Say what a rejection is about, such as ", sensor 'p1', field 'flow'".

    If several fields are read from each message, a key ends in the name of its field, as in "p1/flow".
    """
    form = topic.form
    fields: tuple[str, ...] = ()
    if reason in ("no_key", "bad_key"):
        fields = as_fields(form.key_field)
    elif reason == "no_records":
        fields = as_fields(form.records)
    elif topic.format.names_sensors:
        named = reason == "no_value" and not isinstance(form.value_fields, Unnamed)
        fields = tuple(form.value_fields) if named else ()
    elif reason in ("bad_timestamp", "ambiguous_date"):
        fields = as_fields(form.time_field)
    elif reason in _OF_A_VALUE and len(form.value_fields) == 1:
        fields = tuple(form.value_fields)
    elif reason in _OF_A_VALUE:
        fields = tuple(field for field in form.value_fields if key.endswith(f"/{field}"))[:1]
        key = key.removesuffix(f"/{fields[0]}") if fields else key
    sensor = f", sensor {key!r}" if key else ""
    return sensor + (f", field {' and '.join(map(repr, fields))}" if fields else "")
