"""The SenML format (RFC 8428), in JSON.

A message is a "pack": a list of records such as `{"n": "temp", "u": "Cel", "v": 23.1, "t": 60}`, with a name,
a unit, a value and a time. Base fields, such as `bn` and `bt`, are added to the name or time of their own
record and of all that follow it.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from cpd_flow.core.readings import ArrivalTime
from cpd_flow.formats.codecs.base import Format
from cpd_flow.formats.codecs.json_documents import BadDocument, load
from cpd_flow.formats.fields.found import Found, Outcome, Refusal, Refused
from cpd_flow.formats.fields.paths import matched_by
from cpd_flow.formats.message_format import MessageFormat

_RELATIVE_BELOW = 2**28  # a smaller time counts from now
_LATEST_VERSION, _WITH_SECONDARY_UNITS = 10, 26
_BASES = ("bn", "bt", "bu", "bv", "bs", "bver")
_UNITS_REMEMBERED, _LONGEST_UNIT = 1_000_000, 32


@dataclass(repr=False)
class _Resolved:
    """A record with its base fields applied."""

    base_name: str
    name: str
    value: Any
    time: float
    tags: dict[str, Any]


class SenML(Format):
    title = "SenML"
    unused_options = ("time",)

    def __init__(self, options: MessageFormat) -> None:
        super().__init__(options)
        if self.picker.key_fields not in ((), ("u",)):
            raise ValueError(
                f"SenML has no use for --key {self.picker.key_fields[0]}: it takes only u, the unit"
            )
        self.picker.note_present("u")
        self._units: dict[str, str] = {}  # the unit with which each series was first seen

    @staticmethod
    def recognises(payload: bytes) -> bool:
        try:
            pack = _records_of(load(payload))
        except BadDocument:
            return False
        fields = {field for record in pack or [] for field in record}
        named = any(isinstance(record.get("bn", record.get("n")), str) for record in pack or [])
        return bool(named and fields & {"v", "vb", "vs", "s"})

    def parse(self, payload: bytes) -> Any:
        return load(payload)

    def read_document(self, document: Any, sensor: str | None, received: float | None) -> list[Outcome]:
        """Read a pack. One malformed record rejects all of it, since later records may rely on its base
        fields.
        """
        if self.options.records is not None:
            document = self.picker.find(document, None, self.options.records)
        try:
            records = _resolve(_records_of(document))
        except Refused as refusal:
            return [Refusal(str(refusal))]
        _tell_units_apart(records, always=bool(self.picker.key_fields))
        out: list[Outcome] = []
        for record in sorted(records, key=lambda record: record.time):  # a pack may be in any order
            try:
                out += self._read_record(record, sensor, received)
            except Refused as refusal:
                out.append(Refusal(str(refusal)))
        return out or [Refusal("no_value")]

    def _read_record(self, record: _Resolved, sensor: str | None, received: float | None) -> list[Outcome]:
        whole = record.base_name + record.name
        if not whole and sensor is None:
            raise Refused("no_key")
        if record.time < _RELATIVE_BELOW:
            seconds = None if received is None else ArrivalTime(received + record.time)
        else:
            seconds = self.picker.read_time(record.time, None)
        # A name such as `temp` or LwM2M's `/3303/0/5700` does not say whose it is, so the Kafka key does.
        owner = ""
        if sensor is not None and ":" not in whole and record.base_name[:1] in ("", "/"):
            owner = sensor if whole[:1] in ("", "/") else sensor + "/"
        if any(matched_by(field, whole) for field in self.options.value_fields):
            start, field = owner, whole
        else:
            start, field = owner + record.base_name, record.name
        found = self.picker.pick_fields(start, {field: record.value}, record.tags, seconds)
        return [self._in_its_unit(one, record.tags["u"]) for one in found]

    def _in_its_unit(self, outcome: Outcome, unit: Any) -> Outcome:
        """Refuse a reading whose unit differs from the first that its series had.

        After a restart, the other unit may come first and be accepted. So the unit is put on the reading,
        where it keys the noise.
        """
        if not isinstance(outcome, Found) or not isinstance(unit, str):
            return outcome
        if len(self._units) >= _UNITS_REMEMBERED:
            self._units = {}
        outcome.unit = unit = unit[:_LONGEST_UNIT]
        is_as_before = self._units.setdefault(outcome.key, unit) == unit
        return outcome if is_as_before else Refusal("other_unit", outcome.key)


def _records_of(document: Any) -> list[dict[str, Any]] | None:
    """A pack's records, or None if the document is not a pack.

    It also accepts a single record, and the layout of the RFC's drafts, which has the records under `e`.
    """
    if isinstance(document, dict):
        entries = document.get("e")
        bases = {field: document[field] for field in _BASES if field in document}
        document = [bases, *entries] if isinstance(entries, list) else [document]
    sound = isinstance(document, list) and all(isinstance(record, dict) for record in document)
    return document if sound else None


def _resolve(pack: list[dict[str, Any]] | None) -> list[_Resolved]:
    """Apply the base fields to each record that has a value. Raises `Refused` for an invalid pack."""
    if pack is None:
        raise Refused("bad_senml")
    base: dict[str, Any] = {}
    resolved = []
    for record in map(_in_the_rfcs_words, pack):
        base.update({field: record[field] for field in _BASES if field in record})
        version, base_name, name = _number(base, "bver"), base.get("bn", ""), record.get("n", "")
        must_be_understood = any(str(field).endswith("_") for field in record)
        if must_be_understood or (version > _LATEST_VERSION and version != _WITH_SECONDARY_UNITS):
            raise Refused("bad_senml")
        if not isinstance(base_name, str) or not isinstance(name, str):
            raise Refused("bad_senml")
        value: Any
        if "v" in record:
            value = _number(base, "bv") + _number(record, "v")
        elif "vb" in record or "vs" in record:
            value = record.get("vb", record.get("vs"))
            if not isinstance(value, bool | str):
                raise Refused("bad_senml")
        elif "s" in record:  # a running total is another series than the value
            name, value = name + "/sum", _number(base, "bs") + _number(record, "s")
        else:
            continue
        tags = {"bn": base_name, "n": name, "u": record.get("u", base.get("bu"))}
        resolved.append(_Resolved(base_name, name, value, _number(base, "bt") + _number(record, "t"), tags))
    return resolved


def _in_the_rfcs_words(record: dict[str, Any]) -> dict[str, Any]:
    """Rename the fields of the drafts, which LwM2M still uses: `bv` for a boolean value, and `sv`
    for text.
    """
    names = {"sv": "vs", "bv": "vb" if isinstance(record.get("bv"), bool) else "bv"}
    return {names.get(field, field): content for field, content in record.items()}


def _tell_units_apart(records: list[_Resolved], always: bool) -> None:
    """Add the unit to each name that has several units in this pack, or with `always` to every name.

    One name may measure several things, such as humidity and latitude in section 5.1.3 of the RFC.
    """
    units: defaultdict[str, set[str]] = defaultdict(set)
    with_units = [record for record in records if isinstance(record.tags["u"], str)]
    for record in with_units:
        units[record.base_name + record.name].add(record.tags["u"])
    for record in with_units:
        if always or len(units[record.base_name + record.name]) > 1:
            record.name += f"/{record.tags['u']}"


def _number(record: dict[str, Any], field: str) -> float:
    number = record.get(field, 0)
    if type(number) not in (int, float) or (type(number) is int and abs(number) >= 1 << 1000):
        raise Refused("bad_senml")
    return float(number)
