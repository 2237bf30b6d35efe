"""The formats that there are. Each is a class in `codecs/`."""

# A payload's format is guessed in this order, so the most general comes last.
FORMATS = {
    "registry": "registry.Registry",
    "senml": "senml.SenML",
    "line": "line_protocol.LineProtocol",
    "json": "plain_json.Json",
}
NAME_THEIR_SENSORS = {"senml", "line"}  # these do without a Kafka key
