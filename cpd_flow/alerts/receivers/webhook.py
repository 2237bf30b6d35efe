"""Any service that takes JSON."""

import hashlib
import json

from cpd_flow.alerts.http import Endpoint
from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.alerts.parsing import Received
from cpd_flow.alerts.receivers.base import in_parts
from cpd_flow.alerts.receivers.digest import Digest, DigestReceiver
from cpd_flow.alerts.wording import Wording


class Webhook(DigestReceiver):
    name = "webhook"

    def __init__(self, url: str, options: NotifyOptions, wording: Wording) -> None:
        super().__init__(options, wording)
        self._endpoint = Endpoint("webhook_url", url, options.webhook_token)

    def divide(self, entries: list[Received]) -> list[list[Received]]:
        return [part for group in super().divide(entries) for part in in_parts(group)]

    def send(self, digest: Digest) -> None:
        ids = json.dumps([event.id for event in digest.events])
        self._endpoint.post(
            {
                "schema": 1,
                "id": hashlib.blake2b(ids.encode(), digest_size=16).hexdigest(),
                "title": digest.title,
                "lines": digest.lines,
                "timezone": self.wording.timezone,
                "labels": digest.labels,
                "events": [event.to_dict() for event in digest.events],
            }
        )
