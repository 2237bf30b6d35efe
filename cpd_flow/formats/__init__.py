"""Private. From bytes to readings, for Kafka messages and files alike.

A `MessageFormat` says where the readings are. Two things put it to use, and both give a list in which each
item is a `Found` (a key with its value, time and labels) or a `Refusal` (a reason, and never a value):

    open_format(form).read(payload, sensor)     for bytes: a message, or a line of a file
    Picker(form).pick(document, sensor)         for what is already parsed, such as a JSON record

`sensor` is the name that came with the payload, such as its Kafka key. Key fields take its place. With
neither, as in a file of one sensor, a series is named after its field.

>>> from cpd_flow.formats.message_format import MessageFormat
>>> from cpd_flow.formats.fields.picking import Picker
>>> from cpd_flow.formats.codecs.by_name import open_format
>>> form = MessageFormat(records="rows", key_field=["site", "id"], value_fields=["f.*"], missing=[-200])
>>> Picker(form).pick({"site": "north", "rows": [{"id": 7, "f": {"flow": 3.5, "temp": -200}}]})
[Found('north/7/flow', <hidden>), Refusal(reason='missing', key='north/7/temp', count=1)]
>>> open_format(MessageFormat(format="line")).read(b"pump,device=p1 flow=32 1741932000")
[Found('pump,device=p1/flow', <hidden>)]

Records, key fields, patterns, missing codes, labels and times are all the `Picker`'s work, and its
`absent()` lists the named fields that no record has had. A format only parses: it is a subclass of
`codecs.base.Format` in a file of its own, and a line in `catalogue.py`. `decoding.Decoder` runs one over
Kafka records.
"""
