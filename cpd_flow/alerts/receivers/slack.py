"""Slack's incoming webhooks."""

import html
import re
from typing import Any

from cpd_flow.alerts.http import Endpoint
from cpd_flow.alerts.options import NotifyOptions
from cpd_flow.alerts.receivers.digest import Digest, DigestReceiver
from cpd_flow.alerts.wording import Wording

_MOST_LINES = 20
_LONGEST_TEXT = 3000  # Slack refuses a whole message that has a longer text in a block


class Slack(DigestReceiver):
    """Every block is `plain_text`, in which Slack finds no mention, link or formatting."""

    name = "slack"
    pause_seconds = 1.0  # Slack allows a webhook one message a second

    def __init__(self, url: str, options: NotifyOptions, wording: Wording) -> None:
        super().__init__(options, wording)
        self._endpoint = Endpoint("slack_url", url)

    def send(self, digest: Digest) -> None:
        title = _escaped(digest.title)
        blocks: list[dict[str, Any]] = [{"type": "section", "text": _plain_text(title)}]
        footer = f"Times are in {self.wording.timezone}."
        if len(digest.lines) > 1:
            lines = [_escaped(f"• {line}") for line in digest.lines[:_MOST_LINES]]
            while len("\n".join(lines)) > _LONGEST_TEXT:
                lines.pop()
            blocks.append({"type": "section", "text": _plain_text("\n".join(lines))})
            if left_out := len(digest.lines) - len(lines):
                footer = f"And {left_out:,} more, which cpd-flow events lists. {footer}"
        blocks.append({"type": "context", "elements": [_plain_text(footer)]})
        # `text` is what a phone's notification shows. It is not a block, so its parsing is turned off here.
        unparsed = {"mrkdwn": False, "parse": "none", "unfurl_links": False, "unfurl_media": False}
        self._endpoint.post({"text": title, "blocks": blocks, **unparsed})


def _plain_text(text: str) -> dict[str, Any]:
    return {"type": "plain_text", "text": text, "emoji": False}


def _escaped(text: str) -> str:
    """Slack's three control characters are &, < and >. A cut never leaves half of an entity."""
    text = html.escape(text, quote=False)
    return text if len(text) <= _LONGEST_TEXT else re.sub(r"&[a-z]*$", "", text[: _LONGEST_TEXT - 1]) + "…"
