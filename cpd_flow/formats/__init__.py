"""Turns the bytes of a Kafka message, or of a line in a file, into readings.

Start at `message_format.py`, whose `MessageFormat` says where the readings are, and then `decoding.py`, which
applies it to Kafka records. The work has two stages. A `Format` in `codecs/` parses bytes into records, and
the `Picker` in `fields/` takes the values, keys, times and labels from them. `spelling/` reads numbers and
dates that are written as text.

The result is a list in which each item is a `Found` (a key with its value and time) or a `Refusal` (a reason,
and never a value):

>>> from cpd_flow.formats.message_format import MessageFormat
>>> from cpd_flow.formats.fields.picking import Picker
>>> from cpd_flow.formats.codecs.base import open_format
>>> options = MessageFormat(records="rows", key_field=["site", "id"], value_fields=["f.*"], missing=[-200])
>>> Picker(options).pick({"site": "north", "rows": [{"id": 7, "f": {"flow": 3.5, "temp": -200}}]})
[Found('north/7/flow', <hidden>), Refusal(reason='missing', key='north/7/temp', count=1)]
>>> open_format(MessageFormat(format="line")).read(b"pump,device=p1 flow=32 1741932000")
[Found('pump,device=p1/flow', <hidden>)]
"""
